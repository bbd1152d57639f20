"""Sums within the two groups of many splits of the same people.

A split only chooses which people to add. So the sums of every subset of `GROUP` people are made once, and a split
looks up one for each such group, in place of a matrix product.
"""

import numpy as np
from numpy.typing import NDArray

from ...compiled import compiled
from .simd import aligned, load, store, total, zeros

GROUP, LANES = 4, 16
SUBSETS = 2**GROUP


def as_subsets(members: NDArray) -> tuple[NDArray, NDArray]:
    """Turn (people, splits) marks of the first group into the two arrays that `group_sums` takes."""
    marks = np.ascontiguousarray(np.pad(members.T, ((0, 0), (0, -len(members) % LANES))), np.float32)
    subsets = marks.reshape(len(marks), -1, GROUP) @ 2 ** np.arange(GROUP)
    places = LANES * (subsets + SUBSETS * np.arange(subsets.shape[1]))
    return marks, np.ascontiguousarray(places[:, : -(-len(members) // GROUP)], np.uint32)


@compiled()
def group_sums(pairs: NDArray, marks: NDArray, places: NDArray) -> NDArray:
    """Return, for one group and then the other, the sum and the sum of squares of each member's sum over it.

    `pairs` is symmetric float32 (people, people), and the result is (4, splits).
    """
    n_people, (n_splits, n_groups) = len(pairs), places.shape
    table, sums = aligned(n_groups * SUBSETS * LANES, np.float32), aligned(n_splits * 4 * LANES, np.float32)
    padded = np.zeros((marks.shape[1], marks.shape[1]), np.float32)
    for person in range(n_people):
        for other in range(n_people):
            padded[person, other] = pairs[person, other]
    for first in range(0, n_people, LANES):
        with_all = zeros(np.float32, LANES)
        for person in range(n_groups * GROUP):  # each person doubles the subsets of their group
            start, so_far = person // GROUP * SUBSETS * LANES, LANES << person % GROUP
            row = load(padded, person * len(padded) + first, LANES)
            for place in range(start, start + so_far, LANES):
                store(table, place + so_far, load(table, place, LANES) + row)
            with_all += row
        for k in range(n_splits):
            with_first, at = zeros(np.float32, LANES), 4 * LANES * k
            for place in places[k]:
                with_first += load(table, place, LANES)
            is_first = load(marks, k * marks.shape[1] + first, LANES)
            a, b = with_first * is_first, (with_first - with_all) * (is_first - 1)
            store(sums, at, load(sums, at, LANES) + a)
            store(sums, at + LANES, load(sums, at + LANES, LANES) + a * a)
            store(sums, at + 2 * LANES, load(sums, at + 2 * LANES, LANES) + b)
            store(sums, at + 3 * LANES, load(sums, at + 3 * LANES, LANES) + b * b)
    result = np.empty((4, n_splits))
    for k in range(n_splits):
        for which in range(4):
            result[which, k] = total(load(sums, (4 * k + which) * LANES, LANES), 1)
    return result
