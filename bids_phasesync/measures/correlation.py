"""Steps that the correlation measures share."""

import numpy as np
from numpy.typing import NDArray

from ..kernels.shift import MAX_CORRELATION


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


def pearson(first: NDArray, second: NDArray) -> NDArray:
    """Return the correlation along the last axis; NaN where either is constant."""
    a, b = (values - values.mean(axis=-1, keepdims=True) for values in (first, second))
    scale = np.sqrt(np.einsum("...t,...t->...", a, a) * np.einsum("...t,...t->...", b, b))
    return np.einsum("...t,...t->...", a, b) / np.where(scale > 0, scale, np.nan)
