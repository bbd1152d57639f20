"""Bivariate empirical mode decomposition (Rilling et al. 2007, IEEE Signal Processing Letters 14:936)."""

from __future__ import annotations

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from ..compiled import compiled

DIRECTIONS = 8
SIFTS = 10  # a fixed number, which keeps the decomposition a dyadic filter bank
_MIRRORED = 2


@compiled(error_model="numpy")
def add_spline(knots: NDArray, values: NDArray, total: NDArray) -> None:
    """Add to `total`, at 0, 1, 2 and so on, the natural cubic spline through whole-numbered knots around it."""
    n = len(knots)
    curvature, factor = np.zeros(n, values.dtype), np.zeros(n)
    for i in range(1, n - 1):
        before, after = knots[i] - knots[i - 1], knots[i + 1] - knots[i]
        bend = (values[i + 1] - values[i]) * (6 / after) - (values[i] - values[i - 1]) * (6 / before)
        pivot = 1 / (2 * (before + after) - before * factor[i - 1])
        factor[i], curvature[i] = after * pivot, (bend - before * curvature[i - 1]) * pivot
    for i in range(n - 3, 0, -1):
        curvature[i] -= factor[i] * curvature[i + 1]
    for i in range(n - 1):
        step = knots[i + 1] - knots[i]
        slope = (values[i + 1] - values[i]) * (1 / step) - (2 * curvature[i] + curvature[i + 1]) * (step / 6)
        half, third = curvature[i] * 0.5, (curvature[i + 1] - curvature[i]) * (1 / (6 * step))
        for t in range(max(knots[i], 0), min(knots[i + 1], len(total))):
            x = float(t - knots[i])
            total[t] += values[i] + x * (slope + x * (half + x * third))


@compiled()
def _local_mean(signal: NDArray) -> NDArray:
    """Average the envelopes in all directions. The result is empty when too few extrema are left."""
    n = len(signal)
    total, knots = np.zeros(n, np.complex128), np.empty(n + 2 * _MIRRORED, np.int64)
    values = np.empty(len(knots), np.complex128)
    for direction in range(DIRECTIONS):
        angle = 2 * np.pi * (direction + 0.5) / DIRECTIONS  # off the diagonals, where equal series would cancel
        projection = signal.real * np.cos(angle) + signal.imag * np.sin(angle)
        end = _MIRRORED
        for t in range(1, n - 1):
            knots[end], values[end] = t, signal[t]
            end += (projection[t] > projection[t - 1]) & (projection[t] >= projection[t + 1])
        if end < 2 * _MIRRORED:
            return total[:0]
        for i in range(_MIRRORED):  # reflect maxima about both ends
            knots[_MIRRORED - 1 - i], values[_MIRRORED - 1 - i] = -knots[_MIRRORED + i], values[_MIRRORED + i]
            knots[end + i], values[end + i] = 2 * (n - 1) - knots[end - 1 - i], values[end - 1 - i]
        add_spline(knots[: end + _MIRRORED], values[: end + _MIRRORED], total)
    return total / DIRECTIONS


@compiled()
def _decompose(signal: NDArray) -> NDArray:
    modes = np.zeros((int(np.log2(len(signal))) + 2, len(signal)), np.complex128)
    rest, count = signal.copy(), 0
    while count < len(modes) - 1:
        mode, sifts = rest.copy(), 0
        while sifts < SIFTS:
            mean = _local_mean(mode)
            if len(mean) == 0:
                break
            mode -= mean
            sifts += 1
        if sifts == 0:
            break
        modes[count] = mode
        rest -= mode
        count += 1
    modes[count] = rest
    return modes[: count + 1]


def bemd(pair: ArrayLike) -> NDArray:
    """Split two series into oscillations that they share, by bivariate empirical mode decomposition (BEMD).

    This is a data-driven alternative to a band-pass with fixed edges. The series are decomposed together, so that
    each mode covers the same frequencies in both.

    Parameters
    ----------
    pair : array (time, 2)
        The two series, with at least 8 frames and no NaN.

    Returns
    -------
    array (modes, time, 2)
        The modes, with the fastest first and the residual last. They add up to ``pair``.

    Notes
    -----
    Each series is scaled to unit variance, and the two are taken as the real and imaginary part of one signal. Each
    mode is found by 10 sifts, each of which subtracts the mean of the cubic spline envelopes in 8 directions.

    References
    ----------
    Rilling G, Flandrin P, Gonçalves P, Lilly JM (2007). Bivariate empirical mode decomposition. IEEE Signal
    Processing Letters 14:936-939.

    Honari H, Choe AS, Lindquist MA (2021). Evaluating phase synchronization methods in fMRI: a comparison study and
    new approaches. NeuroImage 228:117704.

    Examples
    --------
    The first mode recovers the faster of two waves.

    >>> angle = 2 * np.pi * np.arange(400)[:, None]
    >>> fast, slow = np.cos(0.1 * angle + [0, 1]), np.cos(0.02 * angle + [0, 2])
    >>> modes = ps.bemd(fast + slow)
    >>> print(np.corrcoef(modes[0, :, 0], fast[:, 0])[0, 1].round(1))
    1.0
    >>> np.allclose(modes.sum(axis=0), fast + slow)
    True
    """
    series = np.asarray(pair, float)
    if series.ndim != 2 or series.shape[1] != 2 or len(series) < 8 or not np.isfinite(series).all():
        raise ValueError("bemd takes finite values of shape (time, 2), with at least 8 frames")
    spread = np.where(series.std(axis=0) > 0, series.std(axis=0), 1)  # neither series may dominate the projections
    modes = _decompose(series[:, 0] / spread[0] + 1j * series[:, 1] / spread[1])
    return np.stack([modes.real, modes.imag], axis=-1) * spread


def nearest_mode(pair: NDArray, tr: float, frequency: float) -> NDArray:
    """Return the (time, 2) analytic signal of the mode whose mean frequency is nearest; NaN if there is none."""
    modes = bemd(pair)[:-1]
    if not len(modes):
        return np.full(pair.shape, np.nan, complex)
    analytic = scipy.signal.hilbert(modes - modes.mean(axis=1, keepdims=True), axis=1)
    turns = np.angle((analytic[:, 1:] * analytic[:, :-1].conj()).sum(axis=1)).mean(axis=1)
    return analytic[np.argmin(np.abs(turns / (2 * np.pi * tr) - frequency))]
