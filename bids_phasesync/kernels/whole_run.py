"""Correlations over a whole run under shifts, of series that continue across their seam for as long again."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled
from .shift import BLOCK, SUM_SIZE
from .simd import convert, load, total, zeros

# A series' largest value, and the sum of the factors of `SUM_SIZE` subjects, in a product that drops 16 bits.
_PEAK, _FACTORS = 32767, 65000


@njit(error_model="numpy")
def _standardise(continued: NDArray, series: NDArray, means: NDArray, scales: NDArray) -> None:
    """Centre one series and scale it to a peak of 1, and find the mean and 1 / length of each stretch of it."""
    n, centre, peak = len(means), 0.0, 1e-300
    for t in range(n):
        centre += continued[t]
    centre /= n
    for t in range(2 * n):
        peak = max(peak, abs(continued[t] - centre))
    for t in range(2 * n):
        series[t] = (continued[t] - centre) * (1 / peak)
    added = squares = 0.0
    for t in range(n):
        added, squares = added + series[t], squares + series[t] ** 2
    for t in range(n):
        means[t], scales[t] = added * (1 / n), squares - added * added * (1 / n)
        added += series[n + t] - series[t]
        squares += series[n + t] ** 2 - series[t] ** 2
    for t in range(n):
        scales[t] = 1 / np.sqrt(scales[t]) if scales[t] > 1e-9 else 0.0


@compiled(error_model="numpy")
def standardised(continued: NDArray) -> tuple[NDArray, NDArray]:
    """Return (features, subjects, 2 x frames) series centred and scaled, and each stretch's 1 / length."""
    m, n_subjects, n = continued.shape[0], continued.shape[1], continued.shape[2] // 2
    series, means, scales = np.empty(continued.shape), np.empty(n), np.empty((m, n_subjects, n))
    for feature in range(m):
        for s in range(n_subjects):
            _standardise(continued[feature, s], series[feature, s], means, scales[feature, s])
    return series, scales


@njit(inline="always")
def _power(words: NDArray, starts: NDArray, factors: NDArray, offset: float, live: NDArray) -> float:
    """Return the squared length, less `offset`, of the sum of the stretches at `starts` times their factors."""
    squares = zeros(np.float32, 16)
    for t in range(0, len(live) - BLOCK, BLOCK):
        added = zeros(np.float32, BLOCK) - offset
        for first in range(0, len(starts), SUM_SIZE):
            some = zeros(np.int16, BLOCK)
            for s in range(first, min(first + SUM_SIZE, len(starts))):
                values = convert(load(words, starts[np.uintp(s)] + t, BLOCK), np.int32)
                some += convert(
                    (values * convert(zeros(np.int16, BLOCK) + factors[np.uintp(s)], np.int32)) >> 16, np.int16
                )
            added += convert(some, np.float32)
        added *= load(live, t, BLOCK)
        squares += total(added * added, 16)
    return total(squares, 1)


@compiled(error_model="numpy")
def summed_power(continued: NDArray, shifts: NDArray) -> NDArray:
    """Return (features, shifts): the squared length of the sum over subjects of their standardised, shifted series.

    It is added up in int16, which moves a mean correlation by about 1e-5. The observed one is rounded like the others.
    """
    m, n_subjects, n = continued.shape[0], continued.shape[1], continued.shape[2] // 2
    live = np.where(np.arange(n + BLOCK) < n, 1, 0).astype(np.float32)
    series, means, scales = np.empty(2 * n), np.empty((n_subjects, n)), np.empty((n_subjects, n))
    words, power = np.zeros((n_subjects, 2 * n + BLOCK), np.int16), np.empty((m, len(shifts)))
    starts, factors = shifts + np.arange(n_subjects) * words.shape[1], np.empty(shifts.shape, np.int16)
    offsets, steps = np.empty(len(shifts)), np.empty(len(shifts))
    for feature in range(m):
        for s in range(n_subjects):
            _standardise(continued[feature, s], series, means[s], scales[s])
            for t in range(2 * n):
                words[s, t] = np.int32(np.rint(series[t] * _PEAK))
        for k in range(len(shifts)):
            largest, offset = 1e-9, 0.0
            for s in range(n_subjects):
                largest = max(largest, scales[s, np.uintp(shifts[k, s])])
            per_scale = _FACTORS / (min(n_subjects, SUM_SIZE) * largest)
            for s in range(n_subjects):
                factor = np.rint(scales[s, np.uintp(shifts[k, s])] * per_scale)
                # Dropping the bits loses half a step on average.
                offset += means[s, np.uintp(shifts[k, s])] * factor * (_PEAK / 65536) - 0.5 * (factor > 0)
                factors[k, s] = np.int32(factor)
            offsets[k], steps[k] = offset, per_scale * (_PEAK / 65536)
        for k in range(len(shifts)):
            power[feature, k] = _power(words, starts[k], factors[k], offsets[k], live) / steps[k] ** 2
    return power
