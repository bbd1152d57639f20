"""A half-width pass over every few frames of the shifts of SBPS.

Links share their shifted loads as in `coupling.py`, and a cosine and a sine take a byte each as in `screen.py`. The
products of `SUBJECTS` people fit int16, and their sum loses as many low bits as lets that of the whole group fit too.
"""

import math

import numpy as np
from numba import njit
from numba.extending import register_jitable
from numpy.typing import NDArray

from ..compiled import compiled
from .coupling import LINKS, SHIFTS, SUBJECTS, offsets_of, sharing
from .screen import ROUNDING, SCALE, to_bytes
from .simd import Lanes, absolute, aligned, byte_products, convert, joined, largest, load, maximum, store, total, zeros
from .strides import Samples, deal, pick

FRAMES = 16
SUMS = LINKS * FRAMES
RAISED = 64  # is added to the shifted side's bytes, which have no sign
BOTH_RAISED = RAISED + (RAISED << 8)


@register_jitable
def dropped_bits(n_subjects: int) -> int:
    """Return how many make room for a coupling of 1 in everyone."""
    return max(0, math.ceil(np.log2(n_subjects * (SCALE + 1) ** 2 / 30000)))


def rounding(n_subjects: int, n_people: float) -> float:
    """Return by how much the bytes of both regions, and the dropped bits, can change the coupling of a frame."""
    most_dropped = 2 ** dropped_bits(n_subjects) // 2 * math.ceil(n_subjects / SUBJECTS)
    return 2 * ROUNDING.of_mean(n_people) + most_dropped / (n_subjects * SCALE**2)


@njit(inline="always")
def _words(row: NDArray) -> NDArray:
    """Return (subjects, frames), each a cosine and a sine."""
    return row.reshape(len(row), -1).view(np.int32)


@njit(inline="always")
def _of_links(fixed: NDArray, subject: int, t: int) -> Lanes:
    row, at = fixed[0].size, subject * fixed.shape[2] + t
    return joined(
        joined(load(fixed, at, FRAMES), load(fixed, row + at, FRAMES)),
        joined(load(fixed, 2 * row + at, FRAMES), load(fixed, 3 * row + at, FRAMES)),
    )


@njit(inline="always")
def _products(fixed: Lanes, moved: NDArray, offsets: NDArray, subject: int, t: int) -> Lanes:
    shifted = load(moved, offsets[np.uintp(subject)] + t, FRAMES)
    twice = joined(shifted, shifted)
    return byte_products(joined(twice, twice), fixed)


@njit
def _add_subjects(fixed: NDArray, moved: NDArray, offsets: NDArray, dropped: int, sums: NDArray) -> None:
    """Fill `sums` as (blocks of frames, shifts, links, frames), from (links, subjects, samples) and one moved row."""
    count, width, raised = len(offsets), fixed.shape[2], zeros(np.int16, SUMS) + BOTH_RAISED
    for place in range(0, width * LINKS * count, SUMS):
        store(sums, place, zeros(np.int16, SUMS))
    for s in range(0, len(moved), SUBJECTS):
        for t in range(0, width, FRAMES):
            a, b, c = _of_links(fixed, s, t), _of_links(fixed, s + 1, t), _of_links(fixed, s + 2, t)
            d, e, f = _of_links(fixed, s + 3, t), _of_links(fixed, s + 4, t), _of_links(fixed, s + 5, t)
            start = zeros(np.int16, SUMS) + (1 << dropped >> 1)  # rounds to the nearest, and takes out what was raised
            start = start - byte_products(raised, a) - byte_products(raised, b) - byte_products(raised, c)
            start = start - byte_products(raised, d) - byte_products(raised, e) - byte_products(raised, f)
            for i in range(count):
                own, place = offsets[i], t * LINKS * count + i * SUMS
                added = start + _products(a, moved, own, s, t) + _products(b, moved, own, s + 1, t)
                added = added + _products(c, moved, own, s + 2, t) + _products(d, moved, own, s + 3, t)
                added = added + _products(e, moved, own, s + 4, t) + _products(f, moved, own, s + 5, t)
                store(sums, place, load(sums, place, SUMS) + (added >> (dropped & 15)))


@njit(inline="always")
def _summarise(sums: NDArray, first: int, step: int, weights: NDArray, floor: int) -> tuple[int, int, int]:
    added = highest = excess = zeros(np.int32, FRAMES)
    for t in range(0, len(weights), FRAMES):
        scores = convert(load(sums, first + t * step, FRAMES), np.int32)
        added, highest = added + scores * load(weights, t, FRAMES), maximum(highest, absolute(scores))
        excess += maximum(absolute(scores) - floor, 0)
    return total(added, 1), largest(highest, 1), total(excess, 1)


@compiled(error_model="numpy")
def screen(
    data: NDArray, moved: NDArray, samples: Samples, weights: NDArray, scale: float, starts: NDArray, floors: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the weighted sum and the largest size of SBPS at the samples, and their sizes' excess over `floors`.

    Each is (links, shifts). `data` hold phasors of length `scale`. `starts` are the `samples.offsets` of the shifts,
    and each excess counts for a stride.
    """
    n_subjects, n_rows, n = starts.shape[1], data.shape[1], samples.size
    width, length = n + -n % FRAMES, samples.stride * samples.pile
    fixed = aligned(LINKS * n_rows * width, np.int16).reshape(LINKS, n_rows, width)
    dealt, in_order, picked = (
        np.zeros((n_rows, length + FRAMES), np.int16),
        np.empty(length, np.int16),
        np.empty(n, np.int32),
    )
    offsets, padded = offsets_of(starts, dealt, 1), np.zeros(width, np.int32)
    for t in range(n):
        padded[t] = weights[t]
    room, factor = aligned(LINKS * SHIFTS * width, np.int16), np.float32(SCALE / scale)
    dropped = dropped_bits(n_subjects)
    step = 2.0**dropped / (n_subjects * SCALE**2)
    sums, peaks, masses = np.empty((3, len(moved), len(starts)), np.float32)
    first = 0
    while first < len(moved):
        size = sharing(moved, first, LINKS)
        for j in range(size):
            for s, words in enumerate(_words(data[first + j])[:n_subjects]):
                pick(words, samples.first, samples.stride, picked)
                to_bytes(picked, factor, fixed[j, s, :n], (0, 0))
        if first == 0 or moved[first] != moved[first - 1]:
            for s in range(n_subjects):
                to_bytes(data[moved[first], s], factor, in_order, (RAISED, RAISED))
                deal(in_order, samples, dealt[s])
        for k in range(0, len(starts), SHIFTS):
            count = min(SHIFTS, len(starts) - k)
            _add_subjects(fixed, dealt, offsets[k : k + count], dropped, room)
            for j, link in enumerate(range(first, first + size)):
                floor = int(np.floor(min(floors[link] / step, 32767.0)))
                for i in range(count):
                    added, highest, excess = _summarise(room, i * SUMS + j * FRAMES, LINKS * count, padded, floor)
                    sums[link, k + i], peaks[link, k + i] = added * step, highest * step
                    masses[link, k + i] = excess * step * samples.stride
        first += size
    return sums, peaks, masses
