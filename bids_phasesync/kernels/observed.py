"""Compiled sums over subjects of int16 phase codes shaped (features, subjects, frames)."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled
from ..signal.angles import cosine, sine

_TILE_FRAMES, _TILE_FEATURES = 64, 512


@compiled()
def mean_phasor(codes: NDArray) -> NDArray:
    """Return (features, frames)."""
    m, n_subjects, n = codes.shape
    result = np.empty((m, n), np.complex64)
    for feature in range(m):
        real, imaginary = np.zeros(n, np.float32), np.zeros(n, np.float32)
        for s in range(n_subjects):
            series = codes[feature, s]
            for t in range(n):
                real[t] += cosine(series[t])
                imaginary[t] += sine(series[t])
        for t in range(n):
            result[feature, t] = complex(real[t] / n_subjects, imaginary[t] / n_subjects)
    return result


@compiled()
def difference_cosines(first: NDArray, second: NDArray) -> NDArray:
    """Return the cosine of the difference between two phases."""
    a, b, result = first.ravel(), second.ravel(), np.empty(first.size, np.float32)
    for i in range(len(result)):
        result[i] = cosine(a[i] - b[i])
    return result.reshape(first.shape)


@compiled()
def frame_coupling(first: NDArray, second: NDArray) -> NDArray:
    """Return the mean of `difference_cosines` over subjects, (features, frames)."""
    m, n_subjects, n = first.shape
    result = np.zeros((m, n), np.float32)
    for feature in range(m):
        added = result[feature]
        for s in range(n_subjects):
            a, b = first[feature, s], second[feature, s]
            for t in range(n):
                added[t] += cosine(a[t] - b[t])
        for t in range(n):
            added[t] /= np.float32(n_subjects)
    return result


@compiled()
def subject_coupling(first: NDArray, second: NDArray) -> NDArray:
    """Return their mean over frames, (features, subjects). They add up as integers, whose order does not matter."""
    m, n_subjects, n = first.shape
    result = np.empty((m, n_subjects))
    for feature in range(m):
        for s in range(n_subjects):
            a, b, added = first[feature, s], second[feature, s], np.int64(0)
            for t in range(n):
                added += np.int32(cosine(a[t] - b[t]) * np.float32(2**30))
            result[feature, s] = added / (n * 2**30)
    return result


@njit(inline="always")
def _distance(a: np.int16, b: np.int16) -> np.int32:
    return np.int32(abs(np.int32(np.int16(a - b))))


@compiled()
def mean_distance(codes: NDArray) -> NDArray:
    """Return the mean angle between two subjects in half turns, (features, frames)."""
    m, n_subjects, n = codes.shape
    result = np.zeros((m, n))
    row = np.empty(n, np.int32)
    for feature in range(m):
        for i in range(n_subjects - 1):
            row[:] = 0
            for j in range(i + 1, n_subjects):
                for t in range(n):
                    row[t] += _distance(codes[feature, i, t], codes[feature, j, t])
            result[feature] += row
    return result / (16384 * n_subjects * (n_subjects - 1))


@compiled()
def pair_consistency(codes: NDArray) -> NDArray:
    """Return the time-mean PPC of each pair, (features, subjects, subjects)."""
    m, n_subjects, n = codes.shape
    result = np.ones((m, n_subjects, n_subjects))
    for feature in range(m):
        for i in range(n_subjects - 1):
            for j in range(i + 1, n_subjects):
                distance = 0
                for t in range(n):
                    distance += int(_distance(codes[feature, i, t], codes[feature, j, t]))
                result[feature, i, j] = result[feature, j, i] = 1 - distance / (16384 * n)
    return result


@compiled()
def transposed(values: NDArray) -> NDArray:
    """Return a contiguous transpose. Taking a few rows at a time keeps both sides in cache."""
    result = np.empty(values.shape[::-1], values.dtype)
    for first in range(0, len(values), 32):
        rows = values[first : first + 32]
        for column in range(values.shape[1]):
            target = result[column, first : first + 32]
            for row in range(len(rows)):
                target[row] = rows[row, column]
    return result


@compiled()
def mean_steps(codes: NDArray) -> NDArray:
    """Return the mean advance of the phase from one frame to the next, (features, subjects), in codes."""
    m, n_subjects, n = codes.shape
    result = np.empty((m, n_subjects))
    for feature in range(m):
        for s in range(n_subjects):
            earlier, later, advance = codes[feature, s], codes[feature, s, 1:], np.int32(0)
            for t in range(n - 1):
                advance += np.int32(np.int16(later[t] - earlier[t]))
            result[feature, s] = advance / max(n - 1, 1)
    return result


@njit(inline="always")
def _as_stored(values: NDArray, per_code: float, target: NDArray) -> None:
    for i in range(len(values)):
        value = np.float64(values[i]) if np.isfinite(values[i]) else 0.0
        if per_code:  # without its whole turns it fits int32, to which more processors convert many at once
            code = np.rint(value * per_code)
            target[i] = np.int32(code - 65536 * np.floor(code / 65536))
        else:
            target[i] = value


@compiled()
def arranged(values: NDArray, frames: NDArray, features: NDArray, per_code: float, result: NDArray) -> NDArray:
    """Fill (features, subjects, frames) from (subjects, time, all features), with 0 for what is not finite.

    Unless `per_code` is 0, values are multiplied by it and rounded, as `signal.phase.encode` does.
    """
    tile = np.empty((_TILE_FRAMES, _TILE_FEATURES + 32), result.dtype)  # an odd width avoids clashes in the cache
    picked = np.empty(_TILE_FEATURES, values.dtype)
    for first in range(0, len(features), _TILE_FEATURES):
        some = features[first : first + _TILE_FEATURES]
        in_a_row = (some - some[0] == np.arange(len(some))).all()
        for s in range(len(values)):
            for start in range(0, len(frames), _TILE_FRAMES):
                times = frames[start : start + _TILE_FRAMES]
                for t, frame in enumerate(times):
                    row, target = values[s, frame], tile[t]
                    if in_a_row:
                        _as_stored(row[some[0] : some[0] + len(some)], per_code, target)
                        continue
                    for i in range(len(some)):
                        picked[i] = row[np.uintp(some[i])]
                    _as_stored(picked[: len(some)], per_code, target)
                for i in range(len(some)):
                    series = result[first + i, s, start:]
                    for t in range(len(times)):
                        series[t] = tile[t, i]
    return result
