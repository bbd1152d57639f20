"""A half-width pass over the shifts of IPS and ISBPS.

The null is limited by its loads and additions, so this pass holds cosine and sine in one byte each. Their
rounding averages out of a time mean (to about 6e-5, against a null spread near 1e-2), and the observed
mean goes through the same arithmetic, so that test stays exact. It does not average out of a single frame.
The pass therefore only bounds each shift's largest frame, and the full-width kernel recomputes the few
shifts that could hold a maximum.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled
from .simd import (
    Lanes,
    aligned,
    convert,
    first_lane,
    interleave,
    largest,
    load,
    maximum,
    pair_products,
    sqrt,
    store,
    total,
    zeros,
)
from .strides import Samples, deal

SCALE = 63  # two subjects add up within a byte
FOR_SUMS = (SCALE, 0)  # what `summed_bytes` needs the low and the high byte to be raised by
BLOCK = 64
PAIRED = 2 * BLOCK
# Below this, most shifts reach the bound; above it, the sum leaves 16 bits.
FEWEST = 8
SUBJECTS = range(FEWEST, 32767 // (SCALE + 1))
# Different people round independently, and their sum passes this many standard deviations once in 1e10 frames.
DEVIATIONS = 7
# The bound on a stretch's mass adds up the excess of this many frames at a time.
SPAN = 4 * BLOCK
# Of a large group, so many subjects at a time stay in the nearest cache while so many shifts pass.
IN_CACHE, TOGETHER = 16, 64


class Rounding(NamedTuple):
    """In steps of a byte: the most that one person's values move, and the share of that which does not average out."""

    worst: float
    steady: float

    def of_mean(self, n_people: float) -> float:
        """Return by how much rounding can change the length of a mean over so many people."""
        return float(min(self.worst, DEVIATIONS / math.sqrt(12 * n_people) + self.steady) / SCALE)


# Rounding moves a phasor by at most sqrt(2) / 2 steps; the rest allows for the full-width kernel's own.
ROUNDING = Rounding(0.75, 0.02)


@njit(inline="always")
def row_offsets(shifts: NDArray, length: int) -> NDArray:
    """Return where each shifted subject starts, in rows of `length`. An empty row makes their number even."""
    n_subjects = shifts.shape[1]
    offsets = np.empty((len(shifts), n_subjects + n_subjects % 2), np.uint32)
    for k in range(len(shifts)):
        for s in range(offsets.shape[1]):
            offsets[k, s] = s * length + (shifts[k, s] if s < n_subjects else 0)
    return offsets


@njit(inline="always")
def _two(words: NDArray, first: int, offsets: NDArray, s: int, width: int) -> Lanes:
    return load(words, first + offsets[np.uintp(s)], width) + load(words, first + offsets[np.uintp(s + 1)], width)


@njit(inline="always")
def summed_bytes(
    words: NDArray, first: int, offsets: NDArray, n_subjects: int, fewest: int, width: int
) -> tuple[Lanes, Lanes]:
    """Return the sums over subjects of the low and of the high bytes, at a constant `width` of places from `first`.

    Low bytes are stored raised by `SCALE`, so that two add up without a carry. `fewest` is an even constant: that
    many subjects are added without a loop.
    """
    both, high = zeros(np.int16, width) - SCALE * n_subjects, zeros(np.int16, width)
    for s in range(0, fewest, 2):
        two = _two(words, first, offsets, s, width)
        both, high = both + two, high + (two >> 8)
    for s in range(fewest, len(offsets), 2):
        two = _two(words, first, offsets, s, width)
        both, high = both + two, high + (two >> 8)
    return both - (high << 8), high


@njit(inline="always")
def squared_lengths(x: Lanes, y: Lanes) -> Lanes:
    """They come in some order, but the first stays first."""
    parts = interleave(x, y)
    return pair_products(parts, parts)


@njit(inline="always")
def _in_order_of_lengths(weights: NDArray) -> NDArray:
    """Put a number for each frame in the order that `squared_lengths` gives."""
    padded, result = np.zeros(len(weights) + BLOCK, np.int16), aligned(len(weights) + BLOCK, np.float32)
    for t in range(len(weights)):
        padded[t] = weights[t]
    for t in range(0, len(weights), BLOCK):
        store(result, t, sqrt(convert(squared_lengths(load(padded, t, BLOCK), zeros(np.int16, BLOCK)), np.float32)))
    return result


@njit(inline="always")
def to_bytes(phasors: NDArray, factor: np.float32, words: NDArray, raised: tuple[int, int]) -> None:
    """Fill each word with a cosine in its low byte and a sine in its high byte, each `raised` by so much."""
    source = phasors.reshape(-1).view(np.int32)
    for t in range(min(len(source), len(words))):
        cosine, sine = np.float32(np.int16(source[t])), np.float32(np.int16(source[t] >> 16))
        low, high = np.int32(np.rint(cosine * factor)) + raised[0], np.int32(np.rint(sine * factor)) + raised[1]
        words[t] = (low & 0xFF) | (high << 8)


@njit(inline="always")
def excess_floor(limit: float, error: float, whole: int, stride: int) -> tuple[np.float32, np.float32]:
    """Return a floor for squared sums of length `whole` or less, and the factor from their excess over it to a mass."""
    # A length that is off by `error` has at most `slack` times the excess of its square over `floor`.
    slack = 1 + error / limit
    floor = (limit * (limit - error) - error * error) / slack * whole * whole
    return np.float32(floor), np.float32(stride * slack / whole**2)


@njit
def _add_early_subjects(words: NDArray, offsets: NDArray, n_early: int, n: int, sums: NDArray) -> None:
    """Fill a row of `sums` for each row of `offsets`, with a block of cosines and then its sines."""
    sums[:] = 0
    for s in range(0, n_early, IN_CACHE):
        for k in range(len(offsets)):
            some = offsets[k, s : s + IN_CACHE]
            for t in range(0, n, BLOCK):
                cosine, sine = summed_bytes(words, t, some, 0, IN_CACHE, BLOCK)
                at = k * sums.shape[1] + 2 * t
                store(sums, at, load(sums, at, BLOCK) + cosine)
                store(sums, at + BLOCK, load(sums, at + BLOCK, BLOCK) + sine)


@njit(inline="always")
def _scan(
    words: NDArray,
    offsets: NDArray,
    so_far: NDArray,
    n_subjects: int,
    live: NDArray,
    weights: NDArray,
    floor: np.float32,
) -> tuple[float, float, float]:
    """Return one shift's summed length, its largest squared length, and a bound on a stretch's excess over `floor`.

    `so_far` holds the sums of any early subjects, and `offsets` the places of the others.
    """
    n, lengths, highest = len(live) - BLOCK, zeros(np.float32, 16), zeros(np.float32, 16)
    chain = bound = np.float32(0)
    for first in range(0, n, SPAN):
        excess = zeros(np.float32, 16)
        for t in range(first, min(first + SPAN, n), BLOCK):
            cosine, sine = summed_bytes(words, t, offsets, n_subjects, FEWEST, BLOCK)
            if len(so_far):
                cosine, sine = cosine + load(so_far, 2 * t, BLOCK), sine + load(so_far, 2 * t + BLOCK, BLOCK)
            if t + BLOCK > n:
                cosine, sine = cosine & load(live, t, BLOCK), sine & load(live, t, BLOCK)
            squared = convert(squared_lengths(cosine, sine), np.float32)
            lengths += total(sqrt(squared) * load(weights, t, BLOCK), 16)
            highest = maximum(highest, largest(squared, 16))
            if floor < np.inf:
                excess += total(maximum(squared, floor), 16) - np.float32(4) * floor
                if t == first and first_lane(squared) <= floor:  # no stretch runs on from the last span
                    chain = np.float32(0)
        if floor < np.inf:
            chain += total(excess, 1)
            bound = max(bound, chain)
    return total(lengths, 1), largest(highest, 1), float(bound)


@compiled(error_model="numpy")
def screen(
    packed: NDArray, samples: Samples, weights: NDArray, scale: float, starts: NDArray, limits: NDArray, errors: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Return the weighted sum and the largest of the sampled mean resultant lengths, and a bound on a stretch's mass.

    Each is (features, shifts). `packed` holds phasors of length `scale`, laid out as in `packing.pack_phasors`, and
    `starts` are the `samples.offsets` of the shifts. A mass is of squared lengths over a feature's squared entry in
    `limits`, if that is finite, and allows each to be off by its entry in `errors`.
    """
    n_subjects, n = packed.shape[1], samples.size
    length = samples.stride * samples.pile + BLOCK  # each series is there twice over, so a shift is an offset
    offsets, whole = row_offsets(starts, length), SCALE * n_subjects
    words, in_order = np.zeros((offsets.shape[1], length), np.int16), np.zeros(length, np.int16)
    live = np.where(np.arange(n + BLOCK) < n, -1, 0).astype(np.int16)
    stands_for = _in_order_of_lengths(weights)
    sums, peaks, masses = np.empty((3, len(packed), len(starts)), np.float32)
    n_early = (n_subjects - FEWEST) // IN_CACHE * IN_CACHE
    early = aligned(TOGETHER * 2 * (n + -n % BLOCK), np.int16).reshape(TOGETHER, -1)
    for feature in range(len(packed)):
        for s in range(n_subjects):
            target = in_order if samples.stride > 1 else words[s]
            to_bytes(packed[feature, s], np.float32(SCALE / scale), target, FOR_SUMS)
            if samples.stride > 1:
                deal(in_order, samples, words[s])
        floor, per_mass = excess_floor(limits[feature], errors[feature], whole, samples.stride)
        added, highest, excess = sums[feature], peaks[feature], masses[feature]
        for k in range(len(starts)):
            if n_early and k % TOGETHER == 0:
                _add_early_subjects(words, offsets[k : k + TOGETHER], n_early, n, early)
            so_far = early[k % TOGETHER, : early.shape[1] if n_early else 0]
            added[k], highest[k], excess[k] = _scan(
                words, offsets[k, n_early:], so_far, n_subjects, live, stands_for, floor
            )
        per_length = np.float32(1 / whole)
        for k in range(len(starts)):  # apart, so that these roots do not hold up the others
            added[k] *= per_length
            highest[k], excess[k] = np.sqrt(highest[k]) * per_length, excess[k] * per_mass
    return sums, peaks, masses
