"""Group correlations, over the whole run or in centred windows.

They take real series shaped (subjects, time, features): the band-passed signal or its envelope.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..compiled import compiled
from .arrays import as_group, centred, check_window, links

# Fisher's z is infinite at 1, so correlations are clipped here first.
MAX_CORRELATION = 0.9999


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


def unit_series(series: NDArray) -> NDArray:
    """Give series mean 0 and length 1 along the last axis. A flat one becomes zeros."""
    deviation = series - series.mean(axis=-1, keepdims=True, dtype=float)
    length = np.sqrt(np.einsum("...t,...t->...", deviation, deviation))[..., None]
    return deviation / np.where(length == 0, np.inf, length)


def fisher(r: NDArray) -> NDArray:
    return np.arctanh(np.clip(r, -MAX_CORRELATION, MAX_CORRELATION))


def mean_pair_product(units: NDArray) -> NDArray:
    """Average the dot products of all subject pairs in (..., subjects, window, position), in linear time."""
    n = units.shape[-3]
    total = units.sum(axis=-3)
    with_itself = np.einsum("...swt,...swt->...t", units, units)
    return (np.einsum("...wt,...wt->...t", total, total) - with_itself) / (n * (n - 1))


def isc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Intersubject correlation: the arithmetic mean of Pearson's r over all subject pairs.

    Returns (features,) over the frames that no subject lacks, or (time, features) given a window.
    """
    values = np.array([mean_pair_product(units) for units in _units(series, window)]).T
    return values[0] if window is None else centred(values, window)


def sbc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Seed-based correlation: r between two regions in each subject, averaged as Fisher's z.

    Returns (links,) over the frames that no subject lacks, or (time, links) given a window.
    """
    units = _units(series, window)
    means = [fisher(np.einsum("swt,swt->st", units[a], units[b])).mean(axis=0) for a, b in links(len(units))]
    values = np.tanh(np.array(means).T)
    return values[0] if window is None else centred(values, window)


def isfc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Intersubject functional correlation: the mean r between region a in one subject and region b in another.

    Returns (links,) over the frames that no subject lacks, or (time, links) given a window.
    """
    units = np.array(_units(series, window))
    (n_regions, n), totals = units.shape[:2], units.sum(axis=1)
    every, within = np.einsum("awt,bwt->tab", totals, totals), np.einsum("aswt,bswt->tab", units, units, optimize=True)
    values = (every - within)[:, *links(n_regions).T] / (n * (n - 1))
    return values[0] if window is None else centred(values, window)


def complete_part(group: NDArray) -> tuple[NDArray, NDArray]:
    """Return masks of the frames and features of (subjects, time, features) that all subjects have.

    A feature is absent when a subject has no value for it at all.
    """
    finite = np.isfinite(group)
    features = finite.any(axis=1).all(axis=0)
    return finite[:, :, features].all(axis=(0, 2)), features


def _units(series: ArrayLike, window: int | None) -> list[NDArray]:
    group = as_group(series)
    if window is None:
        group = group[:, complete_part(group)[0]]
        window = group.shape[1]
    check_window(window, group.shape[1])
    units = [unit_windows(np.ascontiguousarray(feature), window) for feature in group.transpose(2, 0, 1)]
    return [np.where(unit.any(axis=1, keepdims=True), unit, np.nan) for unit in units]
