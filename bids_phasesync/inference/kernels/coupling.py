"""The scores of SBPS under shifts.

Links come in order of their first region, and that is the one shifted. So each shifted load, which straddles cache
lines, serves `LINKS` links, and the kernel is limited by its multiplications. Their other regions stay in registers for
`SUBJECTS` subjects at a time, while the shifts pass.

Packed data hold a row for each link's second region, and after those a row for each different first region.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from .simd import Lanes, convert, joined, load, pair_products, store

LINKS, SUBJECTS, FRAMES = 4, 6, 16
PARTS, SUMS = 2 * FRAMES, LINKS * FRAMES
SHIFTS = 64  # that are taken together


@njit(inline="always")
def _fixed(data: NDArray, first: int, size: int, at: int) -> Lanes:
    """Load from `size` links. The last one fills the places that are left."""
    row, last = data[0].size, first + size - 1
    return joined(
        joined(load(data, first * row + at, PARTS), load(data, min(first + 1, last) * row + at, PARTS)),
        joined(load(data, min(first + 2, last) * row + at, PARTS), load(data, last * row + at, PARTS)),
    )


@njit(inline="always")
def _products(fixed: Lanes, data: NDArray, at: int) -> Lanes:
    moved = load(data, at, PARTS)
    twice = joined(moved, moved)
    return pair_products(fixed, joined(twice, twice))


@njit
def fill_rows(
    data: NDArray, first: int, size: int, moved: int, shifts: NDArray, n: int, gain: float, sums: NDArray, rows: NDArray
) -> None:
    """Score `size` links from `first` on, which share row `moved` of the data, under up to `SHIFTS` shifts.

    Link j under shift i goes into `rows[j * SHIFTS + i]`. `sums` is room of the same size.
    """
    count, plane = len(shifts), data.shape[3] * data.shape[4]
    offsets = np.zeros((count, SUBJECTS), np.int64)
    sums[: (n + FRAMES - 1) // FRAMES * count * SUMS] = 0
    for s in range(0, data.shape[1], SUBJECTS):
        for i in range(count):
            for j in range(min(SUBJECTS, shifts.shape[1] - s)):  # those who fill up the last are 0 on the fixed side
                offsets[i, j] = (moved * data.shape[1] + s + j) * plane + 2 * shifts[i, s + j]
        for t in range(0, n, FRAMES):
            at = s * plane + 2 * t
            a, b = _fixed(data, first, size, at), _fixed(data, first, size, at + plane)
            c, d = _fixed(data, first, size, at + 2 * plane), _fixed(data, first, size, at + 3 * plane)
            e, f = _fixed(data, first, size, at + 4 * plane), _fixed(data, first, size, at + 5 * plane)
            for i in range(count):
                own, place = offsets[i], t * LINKS * count + i * SUMS
                added = load(sums, place, SUMS)
                added = added + _products(a, data, own[0] + 2 * t) + _products(b, data, own[1] + 2 * t)
                added = added + _products(c, data, own[2] + 2 * t) + _products(d, data, own[3] + 2 * t)
                store(sums, place, added + _products(e, data, own[4] + 2 * t) + _products(f, data, own[5] + 2 * t))
    for i in range(count):
        for t in range(0, n, FRAMES):
            for j in range(size):
                added = load(sums, t * LINKS * count + i * SUMS + j * FRAMES, FRAMES)
                store(rows, (j * SHIFTS + i) * rows.shape[1] + t, convert(convert(added, np.float32) * gain, np.int32))
