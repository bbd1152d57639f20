"""Compiled circular-shift nulls.

A kernel turns a measure into integer scores, `UNIT` to a value of 1, for the observed data and for each
shift by the same arithmetic. Integers add up and merge exactly, so results do not depend on how features
are divided among threads or machines.

One feature's subjects stay in cache across shifts. A packed series repeats after `period` frames, which for
a phase is twice its length: the second half is what a shift wraps around, turned to join the seam. Then comes a
copy of its start, so `BLOCK` shifted frames are one load, and they stay in registers while the subjects are
added. Cosine and sine are interleaved int16. Packed data are shaped (features, subjects, planes, padded frames, 2); a
phase has one plane, and a window of W frames has W/2.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled, inner
from . import coupling, stretches
from .simd import (
    Lanes,
    absolute,
    aligned,
    convert,
    largest,
    load,
    maximum,
    minimum,
    pair_products,
    sqrt,
    store,
    total,
    view,
    zeros,
)

BLOCK = 64
PAIRED = 2 * BLOCK
UNIT = 32000  # leaves room for rounding below the int16 limit
N_SCORES = 65536
ZERO_SCORE = 32768  # where score 0 sits in a histogram
# At most this many subjects share an int16 sum; more would cost precision.
SUM_SIZE = 16
# Shifts that take a block of frames in turn, while the side that is not shifted stays in cache.
TOGETHER = 16
LARGE_GROUP, TOGETHER_IN_LARGE_GROUP = 32, 64  # see `_fill_resultants`
# Fisher's z is infinite at 1, so correlations are clipped here first.
MAX_CORRELATION = 0.9999

KINDS = RESULTANT, DISTANCE, COUPLING, SUM, PAIR_MEAN, FISHER = range(6)


@njit(inline="always")
def _start(shifts: NDArray, subject: int, frame: int, period: int) -> int:
    position = shifts[np.uintp(subject)] + frame
    return position - period if position >= period else position


@njit(inline="always")
def _add_subjects(data: NDArray, base: int, step: int, shifts: NDArray, lo: int, hi: int, t: int, n: int) -> Lanes:
    added = zeros(np.int16, PAIRED)
    for s in range(lo, hi):
        added += load(data, base + s * step + 2 * _start(shifts, s, t, n), PAIRED)
    return added


@njit(inline="always")
def _some_subjects(
    data: NDArray, base: int, step: int, shifts: NDArray, lo: int, t: int, n: int
) -> tuple[Lanes, Lanes]:
    """The sums of the cosines and of the sines of up to `SUM_SIZE` subjects from `lo`, in int32."""
    both = view(_add_subjects(data, base, step, shifts, lo, min(lo + SUM_SIZE, len(shifts)), t, n), np.int32)
    return (both << 16) >> 16, both >> 16


@njit(inline="always")
def _squared_length(real: Lanes, imaginary: Lanes) -> Lanes:
    x, y = convert(real, np.float32), convert(imaginary, np.float32)
    return x * x + y * y


@njit(inline="always")
def _power(data: NDArray, base: int, step: int, shifts: NDArray, t: int, n: int) -> Lanes:
    """The squared length of the sum of one plane over subjects."""
    if len(shifts) <= SUM_SIZE:
        added = _add_subjects(data, base, step, shifts, 0, len(shifts), t, n)
        return convert(pair_products(added, added), np.float32)
    real, imaginary = zeros(np.int32, BLOCK), zeros(np.int32, BLOCK)
    for lo in range(0, len(shifts), SUM_SIZE):
        cosines, sines = _some_subjects(data, base, step, shifts, lo, t, n)
        real, imaginary = real + cosines, imaginary + sines
    return _squared_length(real, imaginary)


@inner
def _fill_resultants(
    data: NDArray, shifts: NDArray, n: int, period: int, gain: float, sums: NDArray, rows: NDArray
) -> None:
    """Score one feature of a large group, in a row for each shift. `sums` is room of twice that size.

    All its subjects would not stay in the nearest cache, so a few at a time do while the shifts pass.
    """
    count, step = len(shifts), data[0].size
    sums[: 2 * count * rows.shape[1]] = 0
    for lo in range(0, len(data), SUM_SIZE):
        for t in range(0, n, BLOCK):
            for i in range(count):
                cosines, sines = _some_subjects(data, 0, step, shifts[i], lo, t, period)
                at = 2 * (t * count + i * BLOCK)
                store(sums, at, load(sums, at, BLOCK) + cosines)
                store(sums, at + BLOCK, load(sums, at + BLOCK, BLOCK) + sines)
    for t in range(0, n, BLOCK):
        for i in range(count):
            at = 2 * (t * count + i * BLOCK)
            power = _squared_length(load(sums, at, BLOCK), load(sums, at + BLOCK, BLOCK))
            store(rows, i * rows.shape[1] + t, convert(sqrt(power) * gain, np.int32))


@njit(inline="always")
def _distance(data: NDArray, base: int, step: int, shifts: NDArray, t: int, n: int) -> Lanes:
    """The sum over subject pairs of the angle between them, 2048 to pi, so that 31 fit in 16 bits."""
    distance = zeros(np.float32, BLOCK)
    for i in range(len(shifts) - 1):
        left = load(data, base + i * step + _start(shifts, i, t, n), BLOCK)
        for lo in range(i + 1, len(shifts), 31):
            added = zeros(np.uint16, BLOCK)
            for j in range(lo, min(lo + 31, len(shifts))):
                other = load(data, base + j * step + _start(shifts, j, t, n), BLOCK)
                added += view(absolute(other - left), np.uint16) >> 4
            distance += convert(convert(added, np.int32), np.float32)
    return distance


@njit(inline="always")
def _products(data: NDArray, fixed: int, moved: int) -> Lanes:
    return pair_products(load(data, fixed, PAIRED), load(data, moved, PAIRED))


@njit(inline="always")
def _fisher(r: Lanes) -> Lanes:
    """arctanh r, to 1e-6: half the logarithm of (1 + r) / (1 - r), from its exponent and a series."""
    r = maximum(minimum(r, MAX_CORRELATION), -MAX_CORRELATION)
    bits = view((r + 1) / (r * -1 + 1), np.int32)
    exponent = (bits - 0x3F3504F3) >> 23  # leaves a mantissa between sqrt(1/2) and sqrt(2)
    mantissa = view(bits - (exponent << 23), np.float32)
    x = (mantissa - 1) / (mantissa + 1)
    return convert(exponent, np.float32) * (0.5 * np.log(2)) + x * (x * x * (x * x * 0.2 + 1 / 3) + 1)


@njit(inline="always")
def _add_floats(data: NDArray, base: int, step: int, shifts: NDArray, t: int, n: int) -> Lanes:
    added = zeros(np.float32, BLOCK)
    for s in range(len(shifts)):
        added += view(load(data, base + s * step + 2 * _start(shifts, s, t, n), PAIRED), np.float32)
    return added


@njit(inline="always")
def block_scores(
    kind: int, data: NDArray, feature: int, shifts: NDArray, t: int, n: int, gain: float, bias: float
) -> Lanes:
    """The scores of `BLOCK` frames from `t`, with subject s advanced by `shifts[s]`. `n` is the period."""
    plane = data.shape[3] * data.shape[4]
    step = data.shape[2] * plane
    base = feature * data.shape[1] * step
    if kind == RESULTANT:
        return sqrt(_power(data, base, step, shifts, t, n)) * gain
    if kind == DISTANCE:
        return _distance(data, base, step, shifts, t, n) * gain + bias
    if kind == SUM:
        return maximum(minimum(_add_floats(data, base, step, shifts, t, n) * gain, UNIT), -UNIT)
    result = zeros(np.float32, BLOCK)
    if kind == PAIR_MEAN:
        for p in range(data.shape[2]):
            result += _power(data, base + p * plane, step, shifts, t, n)
        return result * gain + bias
    half = data.shape[2] // 2  # FISHER: the first half of the planes stay, the second half are shifted
    for s in range(len(shifts)):
        product = zeros(np.int32, BLOCK)
        moved = half * plane + 2 * _start(shifts, s, t, n)
        for p in range(half):
            product += _products(data, base + s * step + p * plane + 2 * t, base + s * step + p * plane + moved)
        result += _fisher(convert(product, np.float32) * (1 / UNIT**2))
    return result * gain


@njit(inline="always")
def _summarise(row: NDArray, live: NDArray, n: int, two_sided: bool) -> tuple[int, int]:
    """Return the sum and the largest of a row's scores, or for a two-sided row the largest size."""
    # `live` masks the lanes past the last frame. The maximum is taken above the lowest score, so that 0 is safe.
    added, high = zeros(np.int32, 16), zeros(np.int32, 16)
    for t in range(0, n, BLOCK):
        scores, mask = load(row, t, BLOCK), load(live, t, BLOCK)
        added += total(scores & mask, 16)
        if two_sided:
            scores = absolute(scores)
        high = maximum(high, largest((scores + ZERO_SCORE) & mask, 16))
    return total(added, 1), largest(high, 1) - ZERO_SCORE


@njit(inline="always")
def lowest_of(scores: NDArray) -> int:
    low = scores[0]
    for t in range(len(scores)):
        low = min(low, scores[t])
    return low


@inner
def _choose(pooled: NDArray, pooled_only: bool, first: int, size: int, chosen: NDArray) -> int:
    """List in `chosen` the shifts that `size` features from `first` need, and return how many those are."""
    count = 0
    for k in range(len(chosen)):
        needed = k == 0 or not pooled_only
        for feature in range(first, first + size):
            needed |= pooled[feature, k]
        chosen[count] = k
        count += needed
    return count


@cache
def shift_null(kind: int) -> Callable[..., tuple[NDArray, NDArray, NDArray]]:
    """Return the kernel for one kind of measure, compiled apart so that no other kind takes up registers.

    It evaluates packed features under the rows of `shifts`, of which row 0 is no shift, and returns the
    observed scores (features, frames) and their sums over frames (features, shifts). It also raises `frame_max`
    (shifts, frames), as far as that has rows, to the largest score of any feature. It adds to `histogram` the scores
    of the (feature, shift) pairs that `pooled` marks, times the feature's entry in `weights`. With `pooled_only`, it
    evaluates no other shifts, and the sums mean nothing.

    Stretches of weighted scores beyond `limit` raise `masses` (shifts,) to their largest mass. Those of the first
    `n_listed` rows are returned instead, as a table.
    For `COUPLING`, `moved` has each link's row of shifted data.
    """
    most_features = coupling.LINKS if kind == COUPLING else 1
    usually_together = {COUPLING: coupling.SHIFTS, FISHER: TOGETHER}.get(kind, 1)

    def kernel(
        data: NDArray,
        moved: NDArray,
        period: int,
        gain: float,
        bias: float,
        two_sided: bool,
        shifts: NDArray,
        pooled: NDArray,
        pooled_only: bool,
        weights: NDArray,
        frame_max: NDArray,
        histogram: NDArray,
        limit: float,
        n_listed: int,
        masses: NDArray,
    ) -> tuple[NDArray, NDArray, NDArray]:
        n, large_group = frame_max.shape[1], kind == RESULTANT and data.shape[1] > LARGE_GROUP
        together = TOGETHER_IN_LARGE_GROUP if large_group else usually_together
        live = aligned(n + BLOCK, np.int32)
        live[:n] = -1
        rows = aligned(most_features * together * (n + -n % BLOCK), np.int32).reshape(most_features * together, -1)
        room = aligned(rows.size if kind == COUPLING else 2 * rows.size * large_group, np.int32)
        m = len(weights)
        observed, sums = np.empty((m, n), np.int16), np.zeros((m, len(shifts)), np.int32)
        found, squared = [(0, 0, 0, 0, 0.0) for _ in range(0)], kind == RESULTANT
        lowest = aligned(len(shifts), np.int32)  # of each row of `frame_max`
        for k in range(len(shifts)):
            lowest[k] = lowest_of(frame_max[k]) if k < len(frame_max) else N_SCORES

        def tally(row: NDArray, feature: int, k: int) -> None:
            weight = weights[feature]
            sums[feature, k], peak = _summarise(row, live, n, two_sided)
            if peak * weight > limit and k < n_listed:
                stretches.scan(row, 0, n, weight, limit, squared, two_sided, found, k, feature)
            elif peak * weight > limit and stretches.mass_bound(row, live, n, weight, limit, squared) > masses[k]:
                mass = stretches.scan(row, 0, n, weight, limit, squared, two_sided, found, -1, feature)
                masses[k] = max(masses[k], mass)
            if two_sided and (k == 0 or peak > lowest[k] or pooled[feature, k]):
                for t in range(n):
                    row[t] = abs(row[t])
            if peak > lowest[k]:
                maxima = frame_max[k]
                for t in range(n):
                    maxima[t] = max(maxima[t], row[t])
                lowest[k] = lowest_of(maxima)
            if k == 0:
                for t in range(n):
                    observed[feature, t] = row[t]
            elif pooled[feature, k]:
                for t in range(n):
                    row[t] = np.int32(max(min(row[t] * weight, 32767.0), -32767.0)) + ZERO_SCORE
                for t in range(n):
                    histogram[np.uint32(row[t])] += 1

        first, chosen = 0, aligned(len(shifts), np.int32)
        while first < m:
            size = coupling.sharing(moved, first, most_features)
            n_chosen = _choose(pooled, pooled_only, first, size, chosen)
            for start in range(0, n_chosen, together):
                waiting = chosen[start : min(start + together, n_chosen)]
                count = len(waiting)
                if kind == COUPLING:
                    offsets = coupling.offsets_of(shifts[waiting], data[0], 2)
                    coupling.fill_rows(data[first : first + size], data[moved[first]], offsets, n, gain, room, rows)
                elif kind == RESULTANT and large_group:
                    _fill_resultants(data[first], shifts[waiting], n, period, gain, room, rows)
                else:
                    for t in range(0, n, BLOCK):
                        for i in range(count):
                            block = block_scores(kind, data, first, shifts[waiting[i]], t, period, gain, bias)
                            store(rows, i * rows.shape[1] + t, convert(block, np.int32))
                for j in range(size):
                    for i in range(count):
                        tally(rows[j * together + i], first + j, waiting[i])
            first += size
        return observed, sums, stretches.as_table(found)

    kernel.__qualname__ = f"shift_null_{kind}"  # a cache file each: parallel jobs must not share one
    return compiled(error_model="numpy")(kernel)
