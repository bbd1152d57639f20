"""Compiled steps of the entropy index, on (time, features) phase codes."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled, inner


@compiled(error_model="numpy")
def fitted_ratio(codes: NDArray, reference: NDArray) -> NDArray:
    """Return the slope of each feature's unwrapped phase on the reference's, which is unwrapped and in codes."""
    centred = reference - reference.mean()
    unwrapped, products = np.zeros(codes.shape[1], np.int32), np.zeros(codes.shape[1])
    for t in range(1, len(codes)):
        for f in range(codes.shape[1]):
            unwrapped[f] += np.int16(codes[t, f] - codes[t - 1, f])
            products[f] += unwrapped[f] * centred[t]
    return products / (centred * centred).sum()


@compiled(error_model="numpy")
def differences(codes: NDArray, reference: NDArray, fit: bool) -> NDArray:
    """Return the wrapped phase of each feature less that of the reference, times the fitted ratio if asked."""
    result = np.empty_like(codes)
    ratio = fitted_ratio(codes, reference) if fit else np.ones(0)
    for t in range(len(codes)):
        row, source, turn = result[t], codes[t], reference[t]
        if fit:
            for f in range(len(row)):
                cycles = ratio[f] * turn / 65536
                row[f] = source[f] - np.int32(np.rint((cycles - np.rint(cycles)) * 65536))
        else:
            whole = np.int16(np.int64(np.rint(turn)))
            for f in range(len(row)):
                row[f] = source[f] - whole
    return result


@inner
def entropy_terms(n: int) -> NDArray:
    """Return count x ln count as whole numbers, so that equal histograms give equal sums in any order of bins."""
    return np.rint(2.0**30 * np.arange(n + 1) * np.log(np.maximum(np.arange(n + 1), 1)))


@njit(error_model="numpy")
def index_of_terms(total: NDArray, n: int, bins: int) -> NDArray:
    return 1 - (np.log(n) - total / (2.0**30 * n)) / np.log(bins)


@compiled(error_model="numpy")
def entropy_index(difference: NDArray, bins: int) -> NDArray:
    """Return eta, (ln N - H) / ln N, of (time, features) phase codes in N equal bins from -pi to pi."""
    n, m = difference.shape
    counts, places = np.zeros(m * bins, np.uint16), np.empty(m, np.uint32)
    for t in range(n):
        row = difference[t]
        for f in range(m):
            places[f] = f * bins + (((np.int32(row[f]) + 32768) * bins) >> 16)
        for f in range(m):
            counts[places[f]] += np.uint16(1)
    terms, total = entropy_terms(n), np.zeros(m)
    for f in range(m):
        for count in counts[f * bins : (f + 1) * bins]:
            total[f] += terms[count]
    return index_of_terms(total, n, bins)
