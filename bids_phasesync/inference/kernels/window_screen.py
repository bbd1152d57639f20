"""A cheap bound on the largest windowed ISC under each shift, so that few shifts need the exact kernel.

Windows of a band-passed series lie close to a space of a few dimensions. Each is stored as its coordinates there and
the length of what is left over, a byte each. The length of a sum of windows is then at most that of the sum of these,
plus their `rounding_error`. The bound changes no result.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...compiled import compiled
from .screen import BLOCK, DEVIATIONS, PAIRED, SCALE, row_offsets, squared_lengths, summed_bytes
from .simd import (
    Lanes,
    aligned,
    convert,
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

MOST_PLANES = 4  # of two bytes each, one of which is for what is left over
# With more subjects, or with windows that the dimensions hold less of, most shifts would reach the bound.
MOST_SUBJECTS, LEAST_SHARE = 150, 0.93
SAMPLED_SUBJECTS, SAMPLE_STEP = 12, 61  # the basis comes from every so many windows of so many subjects
_BASIS_SCALE = 32000
_BASIS_SLACK = 1e-3  # of a squared length, for a basis that is rounded and so not quite orthonormal


def rounding_error(n_people: float) -> float:
    """Return by how much rounding can change the length of a mean over so many people's windows."""
    return float(min(0.5 * np.sqrt(2 * MOST_PLANES - 1), DEVIATIONS / np.sqrt(12 * n_people)) + 0.1) / SCALE


def basis_of(packed: NDArray) -> NDArray | None:
    """Return the main directions of some packed windows as (dimensions, planes) pairs of int16, if they are of use."""
    if packed.shape[2] <= MOST_PLANES + 1 or packed.shape[1] > MOST_SUBJECTS:
        return None
    filled = packed.shape[3] - BLOCK - 16  # `packing.empty_planes` adds up to this much
    sample = (
        packed[:, :SAMPLED_SUBJECTS, :, :filled:SAMPLE_STEP]
        .swapaxes(2, 3)
        .reshape(-1, 2 * packed.shape[2])
        .astype(float)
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


@compiled(error_model="numpy")
def longest_sums(packed: NDArray, period: int, n: int, scale: float, basis: NDArray, shifts: NDArray) -> NDArray:
    """Return (features, shifts): but for rounding, a bound on the longest sum of unit windows at `n` positions."""
    n_subjects = packed.shape[1]
    length = (shifts.max() + n + 2 * BLOCK) // BLOCK * BLOCK
    offsets = row_offsets(shifts, length)
    n_rows, n_planes = offsets.shape[1], (len(basis) + 1) // 2
    data = aligned(n_planes * n_rows * length, np.int16).reshape(n_planes, n_rows, length)
    live = np.where(np.arange(n + BLOCK) < n, -1, 0).astype(np.int16)
    powers = np.empty((len(packed), len(shifts)))
    for feature in range(len(packed)):
        _reduce(packed, feature, period, scale, basis, data)
        for k in range(len(shifts)):
            highest, own = zeros(np.int32, 16), offsets[k]
            for t in range(0, n, BLOCK):
                power, mask = zeros(np.int32, BLOCK), load(live, t, BLOCK)
                for plane in range(n_planes):
                    low, high = summed_bytes(data, plane * n_rows * length + t, own, n_subjects, 2)
                    power += squared_lengths(low & mask, high & mask)
                highest = maximum(highest, largest(power, 16))
            powers[feature, k] = largest(highest, 1)
    return np.sqrt(powers) / SCALE
