"""Sums within the two groups of many splits of the same people.

A split only chooses which people to add. So the sums of every subset of `GROUP` people are made once, and a split
looks up one for each such group, in place of a matrix product.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled
from .simd import aligned, convert, joined, load, pair_products, store, total, zeros

GROUP, LANES = 4, 32
SUBSETS, HALF = 2**GROUP, LANES // 2
SUMS = 4 * HALF  # the lanes in which a split adds up its four results


def as_subsets(members: NDArray) -> tuple[NDArray, NDArray]:
    """Turn (people, splits) marks of the first group into the two arrays that `group_sums` takes."""
    marks = np.pad(members.T, ((0, 0), (0, -len(members) % LANES))).astype(np.int16)
    subsets = marks.reshape(len(marks), -1, GROUP) @ 2 ** np.arange(GROUP)
    places = LANES * (subsets + SUBSETS * np.arange(subsets.shape[1]))
    masks = -marks.reshape(len(marks), -1, LANES).swapaxes(0, 1)
    return np.ascontiguousarray(masks), np.ascontiguousarray(places[:, : -(-len(members) // GROUP)], np.uint32)


@njit
def _as_integers(pairs: NDArray, padded: NDArray) -> float:
    """Fill `padded` with the pairs less their mean, which no difference depends on, and 0 on the diagonal.

    Return the value of a step. It is the finest at which a person's sum over any others stays within int16.
    """
    n = len(pairs)
    signed, sizes = np.zeros((2, n), np.float32)  # each person's, summed down the columns since that vectorises
    for row in pairs:
        for person in range(n):
            signed[person] += row[person]
    mean = np.float32((signed.sum() - np.trace(pairs)) / (n * (n - 1)))
    for row in pairs:
        for person in range(n):
            sizes[person] += abs(row[person] - mean)
    reach = 1e-30
    for person in range(n):
        own = pairs[person, person] - mean
        reach = max(reach, (sizes[person] - abs(own) + abs(signed[person] - n * mean - own)) / 2)
    per_step = np.float32((32700 - min(n / 2, 16000)) / reach)
    for person in range(n):
        row, target = pairs[person], padded[person]
        for other in range(n):
            target[other] = np.int32(np.rint((row[other] - mean) * per_step))
        target[person] = 0
    return float(1 / per_step)


@compiled()
def group_sums(pairs: NDArray, masks: NDArray, places: NDArray) -> NDArray:
    """Return, for one group and then the other, the sum and the sum of squares of each member's sum over it.

    `pairs` is symmetric (features, people, people), and the result is (features, 4, splits).
    """
    n_people, (n_splits, n_groups), width = pairs.shape[1], places.shape, len(masks) * LANES
    table, sums = aligned(n_groups * SUBSETS * LANES, np.int16), aligned(n_splits * SUMS, np.float32)
    padded, result = np.zeros((width, width), np.int16), np.empty((len(pairs), 4, n_splits))
    ones = zeros(np.int16, LANES) + 1
    for feature in range(len(pairs)):
        step = _as_integers(pairs[feature], padded)
        sums[:] = 0
        for first in range(0, n_people, LANES):
            with_all = zeros(np.int16, LANES)
            for person in range(n_groups * GROUP):  # each person doubles the subsets of their group
                start, so_far = person // GROUP * SUBSETS * LANES, LANES << person % GROUP
                row = load(padded, person * width + first, LANES)
                for place in range(start, start + so_far, LANES):
                    store(table, place + so_far, load(table, place, LANES) + row)
                with_all += row
            for k in range(n_splits):
                with_first, at = zeros(np.int16, LANES), SUMS * k
                for group in range(n_groups):
                    with_first += load(table, places[k, group], LANES)
                is_first = load(masks, first * n_splits + k * LANES, LANES)
                a, b = with_first & is_first, (with_all - with_first) & (is_first * -1 - 1)
                both = joined(joined(a, a), joined(b, b))
                found = pair_products(both, joined(joined(ones, a), joined(ones, b)))
                store(sums, at, load(sums, at, SUMS) + convert(found, np.float32))
        for k in range(n_splits):
            for which in range(4):
                added = total(load(sums, (4 * k + which) * HALF, HALF), 1)
                result[feature, which, k] = added * (step * step if which % 2 else step)
    return result
