"""The scores of SBPS under shifts.

Links come in order of their first region, and that is the one shifted. So each shifted load, which straddles cache
lines, serves `LINKS` links, and the kernel is limited by its multiplications. Their other regions stay in registers for
`SUBJECTS` subjects at a time, while the shifts pass.

Packed data hold a row for each link's second region, and after those a row for each different first region.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import inner
from .simd import WIDE, Lanes, convert, joined, load, pair_products, store, zeros

LINKS, SUBJECTS, FRAMES = 4, 6, 16 if WIDE else 8
PARTS, SUMS = 2 * FRAMES, LINKS * FRAMES
SHIFTS = 64  # that are taken together


@njit(inline="always")
def _fixed(links: NDArray, at: int) -> Lanes:
    """Load from each link. The last one fills the places that are left."""
    row, last = links[0].size, len(links) - 1
    return joined(
        joined(load(links, at, PARTS), load(links, min(1, last) * row + at, PARTS)),
        joined(load(links, min(2, last) * row + at, PARTS), load(links, last * row + at, PARTS)),
    )


@njit(inline="always")
def _products(fixed: Lanes, data: NDArray, offsets: NDArray, subject: int, t: int) -> Lanes:
    moved = load(data, offsets[np.uintp(subject)] + 2 * t, PARTS)
    twice = joined(moved, moved)
    return pair_products(fixed, joined(twice, twice))


@inner
def offsets_of(shifts: NDArray, moved: NDArray, per_frame: int) -> NDArray:
    """Return where each subject starts in a `moved` row. Those who fill up the last are 0 on the fixed side."""
    offsets, plane = np.zeros((len(shifts), len(moved)), np.uint32), moved[0].size
    for k in range(len(shifts)):
        for s in range(shifts.shape[1]):
            offsets[k, s] = s * plane + per_frame * shifts[k, s]
    return offsets


@inner
def fill_rows(
    fixed: NDArray, moved: NDArray, offsets: NDArray, n: int, gain: float, sums: NDArray, rows: NDArray
) -> None:
    """Score up to `LINKS` rows of `fixed` data against one `moved` row, under the `offsets_of` up to `SHIFTS` shifts.

    Link j under shift i goes into `rows[j * SHIFTS + i]`. `sums` is room of the same size.
    """
    count, plane = len(offsets), fixed[0, 0].size
    for place in range(0, (n + FRAMES - 1) // FRAMES * count * SUMS, SUMS):
        store(sums, place, zeros(np.int32, SUMS))
    for s in range(0, len(moved), SUBJECTS):
        for t in range(0, n, FRAMES):
            at = s * plane + 2 * t
            a, b = _fixed(fixed, at), _fixed(fixed, at + plane)
            c, d = _fixed(fixed, at + 2 * plane), _fixed(fixed, at + 3 * plane)
            e, f = _fixed(fixed, at + 4 * plane), _fixed(fixed, at + 5 * plane)
            for i in range(count):
                own, place = offsets[i], t * LINKS * count + i * SUMS
                added = load(sums, place, SUMS)
                added = added + _products(a, moved, own, s, t) + _products(b, moved, own, s + 1, t)
                added = added + _products(c, moved, own, s + 2, t) + _products(d, moved, own, s + 3, t)
                store(sums, place, added + _products(e, moved, own, s + 4, t) + _products(f, moved, own, s + 5, t))
    for i in range(count):
        for t in range(0, n, FRAMES):
            for j in range(len(fixed)):
                added = load(sums, t * LINKS * count + i * SUMS + j * FRAMES, FRAMES)
                store(rows, (j * SHIFTS + i) * rows.shape[1] + t, convert(convert(added, np.float32) * gain, np.int32))


@njit(inline="always")
def sharing(moved: NDArray, first: int, most: int) -> int:
    """Return how many links from `first` on, up to `most`, have the same row of shifted data."""
    size = 1
    while size < most and first + size < len(moved) and moved[first + size] == moved[first]:
        size += 1
    return size
