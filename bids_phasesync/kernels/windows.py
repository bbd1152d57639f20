"""Windows of series, each with mean 0 and length 1. A flat one is 0.

Of (features, subjects, frames) float32 series, `BLOCK` windows at a time stay in registers.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled, inner
from .simd import WIDE, Lanes, aligned, convert, fused, largest, load, maximum, sqrt, store, zeros

BLOCK = 64 if WIDE else 32  # at most that of `shift`, for which packed data leave room
# Of some windows: their first frame, their mean counted from that, and one over their length.
Moments = tuple[Lanes, Lanes, Lanes]


@inner
def _fill(padded: NDArray, series: NDArray) -> None:
    """Copy a series into a row that ends in zeros, scaled by a power of two so that its squares cannot overflow."""
    for t in range(len(series)):
        padded[t] = series[t]
    size = zeros(np.float32, BLOCK)
    for t in range(0, len(series), BLOCK):
        values = load(padded, t, BLOCK)
        size = maximum(size, maximum(values, values * -1))
    factor = np.float32(math.ldexp(1.0, -math.frexp(max(largest(size, 1), 1e-30))[1]))
    for t in range(len(series)):
        padded[t] *= factor


@njit(inline="always")
def _moments(padded: NDArray, t: int, window: int) -> Moments:
    """Counting from a window's first frame leaves a flat one at exactly 0."""
    origin, mean, squares = load(padded, t, BLOCK), zeros(np.float32, BLOCK), zeros(np.float32, BLOCK)
    for w in range(window):
        mean += load(padded, t + w, BLOCK) - origin
    mean *= 1 / window
    for w in range(window):
        deviation = load(padded, t + w, BLOCK) - origin - mean
        squares += deviation * deviation
    return origin, mean, (zeros(np.float32, BLOCK) + 1) / sqrt(maximum(squares, 1e-30))


@njit(inline="always")
def _standardised(padded: NDArray, t: int, moments: Moments) -> Lanes:
    return (load(padded, t, BLOCK) - moments[0] - moments[1]) * moments[2]


@njit(inline="always")
def _rounded(values: Lanes) -> Lanes:
    return convert(values + 32768.5, np.int32) - 32768


@compiled(error_model="numpy")
def pack(series: NDArray, window: int, scale: float, packed: NDArray, first: int) -> None:
    """Pack all windows with the length `scale`, from plane `first` on. Two frames of a window share a plane."""
    m, n_subjects, n_frames = series.shape
    n, length = n_frames - window + 1, packed.shape[3]
    padded, words = np.zeros(n_frames + BLOCK + 1, np.float32), packed.reshape(-1).view(np.int32)
    for feature in range(m):
        for s in range(n_subjects):
            _fill(padded, series[feature, s])
            start = ((feature * n_subjects + s) * packed.shape[2] + first) * length
            for t in range(0, n, BLOCK):
                origin, mean, factor = _moments(padded, t, window)
                scaled = origin, mean, factor * scale
                for w in range(0, window, 2):
                    both = _rounded(_standardised(padded, t + w, scaled)) & 0xFFFF
                    if w + 1 < window:
                        both += _rounded(_standardised(padded, t + w + 1, scaled)) << 16
                    store(words, start + w // 2 * length + t, both)
            for plane in range((window + 1) // 2):
                row = words[start + plane * length :][:length]
                for t in range(n, length):
                    row[t] = row[t - n]


@compiled(error_model="numpy")
def mean_correlation(series: NDArray, window: int) -> NDArray:
    """Return (features, positions): the mean over pairs of subjects of their windows' dot product."""
    m, n_subjects, n_frames = series.shape
    n, padded = n_frames - window + 1, np.zeros((n_subjects, n_frames + BLOCK), np.float32)
    sums, result = aligned(window * BLOCK, np.float32), np.empty((m, n + -n % BLOCK), np.float32)
    for feature in range(m):
        for s in range(n_subjects):
            _fill(padded[s], series[feature, s])
        for t in range(0, n, BLOCK):
            sums[:], products = 0, zeros(np.float32, BLOCK)
            for s in range(n_subjects):  # each with the sum of those before
                moments, own = _moments(padded[s], t, window), zeros(np.float32, BLOCK)
                for w in range(window):
                    unit, earlier = _standardised(padded[s], t + w, moments), load(sums, w * BLOCK, BLOCK)
                    own = fused(unit, earlier, own)
                    store(sums, w * BLOCK, earlier + unit)
                products += own
            store(result, feature * result.shape[1] + t, products * (2 / (n_subjects * (n_subjects - 1))))
    return result[:, :n]


@compiled(error_model="numpy")
def sampled(series: NDArray, window: int, step: int) -> NDArray:
    """Return every so many windows, as (features, subjects, positions, window)."""
    m, n_subjects, n_frames = series.shape
    n, padded = n_frames - window + 1, np.zeros(n_frames + BLOCK, np.float32)
    moments = np.empty((3, n + BLOCK), np.float32)
    result = np.empty((m, n_subjects, (n + step - 1) // step, window), np.float32)
    for feature in range(m):
        for s in range(n_subjects):
            _fill(padded, series[feature, s])
            for t in range(0, n, BLOCK):
                for which, values in enumerate(_moments(padded, t, window)):
                    store(moments, which * moments.shape[1] + t, values)
            for t in range(0, n, step):
                source, target = padded[t:], result[feature, s, t // step]
                origin, mean, factor = moments[0, t], moments[1, t], moments[2, t]
                for w in range(window):
                    target[w] = (source[w] - origin - mean) * factor
    return result


@compiled(error_model="numpy")
def unit_windows(series: NDArray, window: int) -> NDArray:
    """Turn (series, time) into (series, window, position), each window with mean 0 and length 1.

    The correlation of two windows is then their dot product. A flat window becomes zeros.
    """
    n = series.shape[1] - window + 1
    result = np.empty((len(series), window, n), series.dtype)
    mean, scale = np.empty(n), np.empty(n)
    for row in range(len(series)):
        mean[:] = 0
        scale[:] = 0
        for w in range(window):
            part = series[row, w : w + n]
            for t in range(n):
                mean[t] += part[t]
        mean /= window
        for w in range(window):
            part = series[row, w : w + n]
            for t in range(n):
                scale[t] += (part[t] - mean[t]) ** 2
        for t in range(n):
            scale[t] = 0.0 if scale[t] <= 1e-24 * mean[t] ** 2 else 1 / np.sqrt(scale[t])
        for w in range(window):
            part, target = series[row, w : w + n], result[row, w]
            for t in range(n):
                target[t] = (part[t] - mean[t]) * scale[t]
    return result
