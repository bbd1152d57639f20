"""A cheap bound on the largest windowed ISC under each shift, so that few shifts need the exact kernel.

Windows of a band-passed series lie close to a space of a few dimensions. Each is stored as its coordinates there and
the length of what is left over, a byte each. The length of a sum of windows is then at most that of the sum of these,
plus the most that rounding can take off. Only the blocks of frames whose bound reaches a maximum are computed, so it
changes no result.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled, inner
from .shift import BLOCK, PAIR_MEAN, PAIRED, block_scores, lowest_of
from .simd import (
    Lanes,
    aligned,
    convert,
    interleave,
    largest,
    load,
    maximum,
    minimum,
    pair_products,
    sqrt,
    store,
    view,
    zeros,
)

SCALE = 63  # two subjects add up within a byte
MOST_PLANES = 4  # of two bytes each, one of which is for what is left over
# With more subjects, or with windows that the dimensions hold less of, most shifts would reach the bound.
MOST_SUBJECTS, LEAST_SHARE = 150, 0.93
SAMPLED_SUBJECTS, SAMPLE_STEP = 12, 61  # the basis comes from every so many windows of so many subjects
# In steps of a byte, the most that rounding moves one window: half a step per coordinate, and the exact kernel's own.
ROUNDING = 0.5 * np.sqrt(2 * MOST_PLANES - 1) + 0.1
_BASIS_SCALE = 32000
_BASIS_SLACK = 1e-3  # of a squared length, for a basis that is rounded and so not quite orthonormal


class Scoring(NamedTuple):
    """From packed windows to scores: the fields of `Packed`."""

    period: int
    scale: float
    gain: float
    bias: float


def basis_of(packed: NDArray) -> NDArray | None:
    """Return the main directions of some packed windows as (dimensions, planes) pairs of int16, if they are of use."""
    if packed.shape[2] <= MOST_PLANES + 1 or packed.shape[1] > MOST_SUBJECTS:
        return None
    sample = (
        packed[:, :SAMPLED_SUBJECTS, :, ::SAMPLE_STEP].swapaxes(2, 3).reshape(-1, 2 * packed.shape[2]).astype(float)
    )
    variances, directions = np.linalg.eigh(sample.T @ sample)
    for count in range(3, 2 * MOST_PLANES, 2):
        if variances[-count:].sum() > LEAST_SHARE * variances.sum():
            return np.ascontiguousarray(np.rint(directions[:, -count:].T * _BASIS_SCALE), np.int16).view(np.int32)
    return None


@njit(inline="always")
def _coordinate(packed: NDArray, first: int, direction: NDArray) -> Lanes:
    added = zeros(np.int32, BLOCK)
    for p in range(len(direction)):
        both = view(zeros(np.int32, BLOCK) + direction[p], np.int16)
        added += pair_products(load(packed, first + 2 * p * packed.shape[3], PAIRED), both)
    return convert(added, np.float32)


@njit(inline="always")
def _bytes(low: Lanes, high: Lanes, raised: float) -> Lanes:
    """Round two values of up to 1, raising the second. The first is stored as non-negative; see `_summed_bytes`."""
    second = convert(high * SCALE + (SCALE + raised), np.int32) - SCALE
    return convert(convert(low * SCALE + (SCALE + 0.5), np.int32) + (second << 8), np.int16)


@inner
def _reduce(packed: NDArray, feature: int, period: int, scale: float, basis: NDArray, data: NDArray) -> None:
    """Fill (planes, subjects, positions) with a feature's windows, two bytes to a position."""
    n_subjects, n_planes, length = packed.shape[1:4]
    per_unit = 1 / (scale * _BASIS_SCALE)
    for s in range(n_subjects):
        for t in range(0, data.shape[2], BLOCK):
            first = 2 * ((feature * n_subjects + s) * n_planes * length + min(t % period, length - BLOCK))
            squared = zeros(np.int32, BLOCK)
            for p in range(n_planes):
                frames = load(packed, first + 2 * p * length, PAIRED)
                squared += pair_products(frames, frames)
            left = convert(squared, np.float32) * (1 / scale**2) + _BASIS_SLACK
            for plane in range(len(data)):
                low = _coordinate(packed, first, basis[2 * plane]) * per_unit
                left -= low * low
                if plane < len(data) - 1:
                    high = _coordinate(packed, first, basis[2 * plane + 1]) * per_unit
                    left, both = left - high * high, _bytes(low, high, 0.5)
                else:
                    both = _bytes(low, minimum(sqrt(maximum(left, 0)), 1), 0.999)
                store(data, (plane * data.shape[1] + s) * data.shape[2] + t, both)


@njit(inline="always")
def _row_offsets(shifts: NDArray, length: int) -> NDArray:
    """Return where each shifted subject starts, in rows of `length`. An empty row makes their number even."""
    n_subjects = shifts.shape[1]
    offsets = np.empty((len(shifts), n_subjects + n_subjects % 2), np.uint32)
    for k in range(len(shifts)):
        for s in range(offsets.shape[1]):
            offsets[k, s] = s * length + (shifts[k, s] if s < n_subjects else 0)
    return offsets


@njit(inline="always")
def _summed_bytes(words: NDArray, first: int, offsets: NDArray, n_subjects: int) -> tuple[Lanes, Lanes]:
    """Return the sums over subjects of the low and of the high bytes, at `BLOCK` places from `first`.

    Low bytes are stored raised by `SCALE`, so that two add up without a carry.
    """
    both, high = zeros(np.int16, BLOCK) - SCALE * n_subjects, zeros(np.int16, BLOCK)
    for s in range(0, len(offsets), 2):
        two = load(words, first + offsets[np.uintp(s)], BLOCK) + load(words, first + offsets[np.uintp(s + 1)], BLOCK)
        both, high = both + two, high + (two >> 8)
    return both - (high << 8), high


@njit(inline="always")
def _squared_lengths(data: NDArray, offsets: NDArray, n_subjects: int, t: int, in_order: bool) -> Lanes:
    """Return those of one block's sums of windows. It is quicker if they need not be `in_order` of their frames."""
    power = zeros(np.int32, BLOCK)
    for plane in range(len(data)):
        low, high = _summed_bytes(data, plane * data.shape[1] * data.shape[2] + t, offsets, n_subjects)
        if in_order:
            x, y = convert(low, np.int32), convert(high, np.int32)
            power += x * x + y * y
        else:
            power += pair_products(interleave(low, high), interleave(low, high))
    return power


@njit(inline="always")
def _highest_scores(power: Lanes, n_subjects: int, scoring: Scoring) -> Lanes:
    """Turn squared lengths of sums of bytes into scores that the exact ones do not reach."""
    length = (sqrt(convert(power, np.float32)) + n_subjects * ROUNDING) * (scoring.scale / SCALE)
    return convert(length * length * scoring.gain + (scoring.bias + 2), np.int32)


@njit(inline="always")
def _any_above(scores: NDArray, maxima: NDArray) -> bool:
    above = False
    for t in range(len(maxima)):
        above |= scores[t] > maxima[t]
    return above


@compiled(error_model="numpy")
def raise_maxima(packed: NDArray, scoring: Scoring, basis: NDArray, shifts: NDArray, frame_max: NDArray) -> None:
    """Raise (shifts, frames) maxima as `shift_null` does."""
    n_subjects, n = packed.shape[1], frame_max.shape[1]
    length = (shifts.max() + n + 2 * BLOCK) // BLOCK * BLOCK
    offsets, scores = _row_offsets(shifts, length), aligned(BLOCK, np.int32)
    data = aligned((len(basis) + 1) // 2 * offsets.shape[1] * length, np.int16).reshape(-1, offsets.shape[1], length)
    lowest = np.empty((len(shifts), (n + BLOCK - 1) // BLOCK), np.int32)  # of the maxima in each block
    for k, block in np.ndindex(lowest.shape):
        lowest[k, block] = lowest_of(frame_max[k, block * BLOCK : (block + 1) * BLOCK])
    for feature in range(len(packed)):
        _reduce(packed, feature, scoring.period, scoring.scale, basis, data)
        for k in range(len(shifts)):
            for block, t in enumerate(range(0, n, BLOCK)):
                # The last block runs on past the end, which only loosens its first bound.
                power = largest(_squared_lengths(data, offsets[k], n_subjects, t, False), 8)
                if largest(_highest_scores(power, n_subjects, scoring), 1) <= lowest[k, block]:
                    continue
                power_of_frames = _squared_lengths(data, offsets[k], n_subjects, t, True)
                store(scores, 0, _highest_scores(power_of_frames, n_subjects, scoring))
                maxima = frame_max[k, t : t + BLOCK]
                if _any_above(scores, maxima):
                    exact = block_scores(
                        PAIR_MEAN, packed, feature, shifts[k], t, scoring.period, scoring.gain, scoring.bias
                    )
                    store(scores, 0, convert(exact, np.int32))
                    for i in range(len(maxima)):
                        maxima[i] = max(maxima[i], scores[i])
                    lowest[k, block] = lowest_of(maxima)
