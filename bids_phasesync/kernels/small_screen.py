"""The pass of `screen.py` for a small group and a short run, which takes `FEATURES` features side by side.

All features get the same shifts. With a frame of each in one register, no shifted load straddles two cache lines, no
frame is padding, and sums and maxima stay in their lanes. But that many features must then fit in the second cache.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled
from .screen import FEWEST, FOR_SUMS, SCALE, SPAN, excess_floor, row_offsets, squared_lengths, summed_bytes, to_bytes
from .simd import WIDE, aligned, convert, load, maximum, sqrt, store, zeros
from .strides import Samples

MOST_FEATURES = 32
FEATURES = MOST_FEATURES if WIDE else 16
MOST_VALUES = 10_000  # subjects x frames


def suits(n_subjects: int, samples: Samples) -> bool:
    """Beyond `SPAN` samples, `screen.py` has a tighter bound on a stretch's mass."""
    return n_subjects * samples.n_frames <= MOST_VALUES and samples.size <= SPAN


@njit(inline="always")
def _feature_in_each_lane() -> NDArray:
    """Return the order that `squared_lengths` gives."""
    numbers, squares = np.arange(FEATURES).astype(np.int16), np.empty(FEATURES, np.int32)
    store(squares, 0, squared_lengths(load(numbers, 0, FEATURES), zeros(np.int16, FEATURES)))
    return np.rint(np.sqrt(squares)).astype(np.int64)


@njit
def _side_by_side(packed: NDArray, factor: np.float32, samples: Samples, words: NDArray) -> None:
    """Fill (subjects, frames dealt into piles, features) with bytes."""
    in_order = np.zeros((FEATURES, words.shape[1] + 16), np.int16)
    for s in range(packed.shape[1]):
        for feature in range(len(packed)):
            to_bytes(packed[feature, s], factor, in_order[feature], FOR_SUMS)
        for pile in range(samples.stride):
            for t in range(samples.pile):
                target, frame = words[s, pile * samples.pile + t], np.uintp(pile + t * samples.stride)
                for feature in range(FEATURES):
                    target[feature] = in_order[feature, frame]


@njit
def _scan(words: NDArray, offsets: NDArray, n_subjects: int, weights: NDArray, floors: NDArray, found: NDArray) -> None:
    """Fill (shifts, 3, lanes) with the summed length, the largest length, and the squared lengths' summed excess."""
    floor, bounded = load(floors, 0, FEATURES), floors[0] < np.inf
    for k in range(len(offsets)):
        lengths = highest = excess = zeros(np.float32, FEATURES)
        for t in range(len(weights)):
            cosine, sine = summed_bytes(words, t * FEATURES, offsets[k], n_subjects, FEWEST, FEATURES)
            squared = convert(squared_lengths(cosine, sine), np.float32)
            lengths, highest = lengths + sqrt(squared) * weights[t], maximum(highest, squared)
            if bounded:
                excess += maximum(squared, floor) - floor
        store(found, 3 * k * FEATURES, lengths)
        store(found, (3 * k + 1) * FEATURES, sqrt(highest))
        store(found, (3 * k + 2) * FEATURES, excess)


@compiled(error_model="numpy")
def screen(
    packed: NDArray, samples: Samples, weights: NDArray, scale: float, starts: NDArray, limits: NDArray, errors: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Do as `screen.screen` does."""
    n_subjects, length = packed.shape[1], samples.stride * samples.pile
    offsets, whole = row_offsets(starts * FEATURES, length * FEATURES), SCALE * n_subjects
    words = aligned(offsets.shape[1] * length * FEATURES, np.int16).reshape(-1, length, FEATURES)
    found = aligned(len(starts) * 3 * FEATURES, np.float32).reshape(-1, 3, FEATURES)
    sums, peaks, masses = np.empty((3, len(packed), len(starts)), np.float32)
    order, per_length = _feature_in_each_lane(), np.float32(1 / whole)
    floors, per_mass = np.empty(FEATURES, np.float32), np.empty(FEATURES, np.float32)
    for first in range(0, len(packed), FEATURES):
        _side_by_side(packed[first : first + FEATURES], np.float32(SCALE / scale), samples, words)
        for lane in range(FEATURES):
            feature = min(first + order[lane], len(packed) - 1)
            floors[lane], per_mass[lane] = excess_floor(limits[feature], errors[feature], whole, samples.stride)
        _scan(words, offsets, n_subjects, weights.astype(np.float32), floors, found)
        for lane in range(FEATURES):
            feature = first + order[lane]
            if feature < len(packed):
                for k in range(len(starts)):
                    sums[feature, k], peaks[feature, k] = found[k, 0, lane] * per_length, found[k, 1, lane] * per_length
                    masses[feature, k] = found[k, 2, lane] * per_mass[lane]
    return sums, peaks, masses
