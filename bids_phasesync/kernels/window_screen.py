"""A cheap bound on the largest windowed ISC under each shift, so that few shifts need the exact kernel.

Windows of a band-passed series lie close to a space of a few dimensions. Each is stored as its coordinates there and
the length of what is left over, a byte each. The length of a sum of windows is then at most that of the sum of these,
plus their rounding. Only the blocks of frames whose bound reaches a maximum are computed, so it changes no result.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled
from .screen import BLOCK, PAIRED, SCALE, Rounding, row_offsets, squared_lengths, summed_bytes
from .shift import PAIR_MEAN, ZERO_SCORE, block_scores
from .simd import Lanes, aligned, convert, largest, load, maximum, minimum, pair_products, sqrt, store, view, zeros

MOST_PLANES = 4  # of two bytes each, one of which is for what is left over
# With more subjects, or with windows that the dimensions hold less of, most shifts would reach the bound.
MOST_SUBJECTS, LEAST_SHARE = 150, 0.93
SAMPLED_SUBJECTS, SAMPLE_STEP = 12, 61  # the basis comes from every so many windows of so many subjects
ROUNDING = Rounding(0.5 * np.sqrt(2 * MOST_PLANES - 1) + 0.1, 0.1)
_BASIS_SCALE = 32000
_BASIS_SLACK = 1e-3  # of a squared length, for a basis that is rounded and so not quite orthonormal


class Scoring(NamedTuple):
    """From packed windows to scores: the fields of `Packed`, and the most that rounding takes off a sum of windows."""

    period: int
    scale: float
    gain: float
    bias: float
    error: float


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
    """Round two values of up to 1, raising the second. The first is stored as non-negative, as in `screen`."""
    second = convert(high * SCALE + (SCALE + raised), np.int32) - SCALE
    return convert(convert(low * SCALE + (SCALE + 0.5), np.int32) + (second << 8), np.int16)


@njit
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
def _highest_scores(power: Lanes, scoring: Scoring) -> Lanes:
    """Turn squared lengths of sums of bytes into scores that the exact ones do not reach."""
    length = sqrt(convert(power, np.float32)) * (scoring.scale / SCALE) + scoring.error * scoring.scale
    return convert(length * length * scoring.gain + (scoring.bias + 2), np.int32)


@njit(inline="always")
def _may_pass(power: Lanes, scoring: Scoring, peak: int) -> bool:
    return largest(_highest_scores(power, scoring), 1) > peak


@njit(inline="always")
def _exact(packed: NDArray, feature: int, shifts: NDArray, t: int, scoring: Scoring) -> Lanes:
    return convert(
        block_scores(PAIR_MEAN, packed, feature, shifts, t, scoring.period, scoring.gain, scoring.bias), np.int32
    )


@njit(inline="always")
def _bound_blocks(data: NDArray, offsets: NDArray, n_subjects: int, n: int, powers: NDArray) -> Lanes:
    """Keep 16 numbers for each block of one shift, whose largest is its largest squared length. Return their maxima.

    The last block runs on past the `n` frames, which only loosens its bound.
    """
    highest = zeros(np.int32, 16)
    for t in range(0, n, BLOCK):
        power = zeros(np.int32, BLOCK)
        for plane in range(len(data)):
            low, high = summed_bytes(data, plane * data.shape[1] * data.shape[2] + t, offsets, n_subjects, 2, BLOCK)
            power += squared_lengths(low, high)
        store(powers, t, largest(power, 16))
        highest = maximum(highest, largest(power, 16))
    return highest


@njit(inline="always")
def _bound_frames(data: NDArray, offsets: NDArray, n_subjects: int, t: int) -> Lanes:
    """Return the squared lengths of one block, in the order of its frames."""
    power = zeros(np.int32, BLOCK)
    for plane in range(len(data)):
        for sums in summed_bytes(data, plane * data.shape[1] * data.shape[2] + t, offsets, n_subjects, 2, BLOCK):
            wide = convert(sums, np.int32)
            power += wide * wide
    return power


@compiled(error_model="numpy")
def raise_maxima(
    packed: NDArray, scoring: Scoring, basis: NDArray, shifts: NDArray, peaks: NDArray, frame_max: NDArray
) -> None:
    """Raise `peaks` and `frame_max` as `shift_null` does."""
    n_subjects, n = packed.shape[1], frame_max.shape[1]
    length = (shifts.max() + n + 2 * BLOCK) // BLOCK * BLOCK
    offsets, live = row_offsets(shifts, length), np.where(np.arange(n + BLOCK) < n, -1, 0).astype(np.int16)
    data = aligned((len(basis) + 1) // 2 * offsets.shape[1] * length, np.int16).reshape(-1, offsets.shape[1], length)
    powers = aligned(n + BLOCK, np.int32)
    leaders = np.zeros((len(frame_max), n + BLOCK), np.int32)
    leaders[:, :n] = frame_max

    def raise_block(feature: int, k: int, t: int) -> None:
        mask = convert(load(live, t, BLOCK), np.int32)
        to_pass = zeros(np.int32, BLOCK) + peaks[k]
        if k < len(leaders):
            to_pass = minimum(to_pass, load(leaders[k], t, BLOCK))
        bounds = _highest_scores(_bound_frames(data, offsets[k], n_subjects, t), scoring)
        if largest((bounds - to_pass) & mask, 1) > 0:
            scores = _exact(packed, feature, shifts[k], t, scoring)
            peaks[k] = max(peaks[k], largest((scores + ZERO_SCORE) & mask, 1) - ZERO_SCORE)
            if k < len(leaders):
                store(leaders[k], t, maximum(load(leaders[k], t, BLOCK), scores))

    for feature in range(len(packed)):
        _reduce(packed, feature, scoring.period, scoring.scale, basis, data)
        for k in range(len(shifts)):
            leading = k < len(leaders)
            if leading or _may_pass(_bound_blocks(data, offsets[k], n_subjects, n, powers), scoring, peaks[k]):
                for t in range(0, n, BLOCK):
                    if leading or _may_pass(load(powers, t, 16), scoring, peaks[k]):
                        raise_block(feature, k, t)
    frame_max[:] = leaders[:, :n]
