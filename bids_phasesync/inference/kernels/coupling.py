"""The scores of SBPS under shifts.

Links come in order of their first region, and that is the one shifted. So each shifted load, which straddles cache
lines, serves `LINKS` links, and the kernel is limited by its multiplications. Their other regions stay in registers for
`SUBJECTS` subjects at a time, while the shifts pass.

Packed data hold a row for each link's second region, and after those a row for each different first region.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...compiled import compiled
from .simd import (
    WIDE,
    Lanes,
    absolute,
    aligned,
    convert,
    joined,
    largest,
    load,
    maximum,
    pair_products,
    store,
    total,
    zeros,
)
from .strides import Samples, deal, pick

LINKS, SUBJECTS, FRAMES = 4, 6, 16 if WIDE else 8
PARTS, SUMS = 2 * FRAMES, LINKS * FRAMES
SHIFTS = 64  # that are taken together
SUMMED = 16  # frames at a time, the same on every processor since they add up as floats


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


@njit
def offsets_of(shifts: NDArray, moved: NDArray) -> NDArray:
    """Return where each subject starts in a `moved` row. Those who fill up the last are 0 on the fixed side."""
    offsets, plane = np.zeros((len(shifts), len(moved)), np.uint32), moved[0].size
    for k in range(len(shifts)):
        for s in range(shifts.shape[1]):
            offsets[k, s] = s * plane + 2 * shifts[k, s]
    return offsets


@njit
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


@njit(inline="always")
def _words(row: NDArray) -> NDArray:
    """Return (subjects, frames), each a cosine and a sine."""
    return row.reshape(len(row), -1).view(np.int32)


@compiled(error_model="numpy")
def screen(
    data: NDArray, moved: NDArray, samples: Samples, weights: NDArray, gain: float, starts: NDArray, floors: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the weighted sum and the largest size of the scores at the samples, and their sizes' excess over `floors`.

    Each is (links, shifts). `starts` are the `samples.offsets` of the shifts, and each excess counts for a stride.
    """
    n, n_subjects, width = samples.size, data.shape[1], samples.size + -samples.size % SUMMED
    fixed = aligned(LINKS * n_subjects * width * 2, np.int16).reshape(LINKS, n_subjects, 1, width, 2)
    dealt = aligned(data[0].size, np.int16).reshape(data.shape[1:])
    rows = aligned(LINKS * SHIFTS * width, np.int32).reshape(LINKS * SHIFTS, width)
    room = aligned(rows.size, np.int32)
    padded = np.zeros(rows.shape[1], np.int32)
    for t in range(n):
        padded[t] = weights[t]
    sums, peaks, masses = np.empty((3, len(moved), len(starts)), np.float32)
    first, offsets = 0, offsets_of(starts, dealt)
    while first < len(moved):
        size = sharing(moved, first, LINKS)
        for j in range(size):
            source, target = _words(data[first + j]), _words(fixed[j])
            for s in range(n_subjects):
                pick(source[s], samples.first, samples.stride, target[s, :n])
        if first == 0 or moved[first] != moved[first - 1]:
            source, target = _words(data[moved[first]]), _words(dealt)
            for s in range(n_subjects):
                deal(source[s], samples, target[s])
        for k in range(0, len(starts), SHIFTS):
            some = offsets[k : k + SHIFTS]
            fill_rows(fixed[:size], dealt, some, n, gain, room, rows)
            for link in range(first, first + size):
                for i in range(len(some)):
                    added, highest, excess = _summarise(rows, (link - first) * SHIFTS + i, padded, floors[link])
                    sums[link, k + i], peaks[link, k + i] = added, highest
                    masses[link, k + i] = excess * samples.stride
        first += size
    return sums, peaks, masses


@njit(inline="always")
def _summarise(rows: NDArray, row: int, weights: NDArray, floor: float) -> tuple[int, int, float]:
    added, highest, excess = zeros(np.int32, SUMMED), zeros(np.int32, SUMMED), zeros(np.float32, SUMMED)
    for t in range(0, len(weights), SUMMED):
        scores = load(rows, row * len(weights) + t, SUMMED)
        added, highest = added + scores * load(weights, t, SUMMED), maximum(highest, absolute(scores))
        excess += maximum(convert(absolute(scores), np.float32) - floor, 0)
    return total(added, 1), largest(highest, 1), total(excess, 1)
