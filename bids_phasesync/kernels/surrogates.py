"""From innovations to the phase of a surrogate, in time that grows with the run's length.

A strip of `STRIP` features goes through every step together, one to a lane: the noise model, the run's cleaning,
its filter and the Hilbert transform. A strip's frames are the rows of a flat float32 array.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled, inner
from ..signal.angles import angle_code
from .convolution import WIDTH, convolve
from .entropy import entropy_terms, index_of_terms
from .simd import WIDE, Lanes, aligned, convert, fused, joined, load, minimum, store, zeros

STRIP = WIDTH
SECTIONS_AT_ONCE, DIRECTIONS_AT_ONCE, EDGES_AT_ONCE = 3, 4, 4
FILTERED = STRIP if WIDE else 8  # the lanes whose band-pass stays in registers
_EDGE_LANES = EDGES_AT_ONCE * STRIP
State = tuple[Lanes, Lanes]


@njit(inline="always")
def _row(rows: NDArray, t: int) -> Lanes:
    return load(rows, t * STRIP, STRIP)


@njit(inline="always")
def _at_rest() -> State:
    return zeros(np.float32, STRIP), zeros(np.float32, STRIP)


@njit(inline="always")
def _section(x: Lanes, state: State, sections: NDArray, s: int) -> tuple[Lanes, State]:
    """Pass a frame through one of (sections, 4, lanes): b1, b2, -a1 and -a2, as SciPy has them where b0 is 1."""
    y = x + state[0]
    now = fused(y, _row(sections, 4 * s + 2), fused(x, _row(sections, 4 * s), state[1]))
    return y, (now, fused(y, _row(sections, 4 * s + 3), x * _row(sections, 4 * s + 1)))


@inner
def _colour(rows: NDArray, start: int, stop: int, sections: NDArray) -> None:
    """Filter rows in place, each lane by its own noise model."""
    for s in range(0, len(sections), SECTIONS_AT_ONCE):
        first = second = third = _at_rest()
        for t in range(start, stop):
            x, first = _section(_row(rows, t), first, sections, s)
            x, second = _section(x, second, sections, s + 1)
            x, third = _section(x, third, sections, s + 2)
            store(rows, t * STRIP, x)


@njit(inline="always")
def _resonate(x: Lanes, before: Lanes, state: State, poles: tuple[float, float]) -> State:
    """Return a band-pass section's last two outputs, given its input now and two frames `before`."""
    return x - fused(state[0], poles[0], fused(state[1], poles[1], before)), state[0]


@njit(inline="always")
def _pair(values: NDArray) -> tuple[float, float]:
    return values[0], values[1]


@inner
def _band_pass(rows: NDArray, start: int, stop: int, step: int, poles: NDArray, gain: float) -> None:
    """Filter rows in place, as if the first had held forever. Each of the five sections has its zeros at 1 and -1."""
    own = _pair(poles[0]), _pair(poles[1]), _pair(poles[2]), _pair(poles[3]), _pair(poles[4])
    for lane in range(0, STRIP, FILTERED):
        edge, rest = load(rows, start * STRIP + lane, FILTERED) * gain, zeros(np.float32, FILTERED)
        inputs = edge, edge
        a = b = c = d = e = rest, rest
        for t in range(start, stop, step):
            x = load(rows, t * STRIP + lane, FILTERED) * gain
            new_a = _resonate(x, inputs[1], a, own[0])
            new_b = _resonate(new_a[0], a[1], b, own[1])
            new_c = _resonate(new_b[0], b[1], c, own[2])
            new_d = _resonate(new_c[0], c[1], d, own[3])
            e = _resonate(new_d[0], d[1], e, own[4])
            inputs, a, b, c, d = (x, inputs[0]), new_a, new_b, new_c, new_d
            store(rows, t * STRIP + lane, e[0])


@inner
def _aligned_copy(values: NDArray) -> NDArray:
    copy = aligned(values.size, np.float32)
    for i, value in enumerate(values.ravel()):
        copy[i] = value
    return copy


@inner
def _clean(rows: NDArray, first: int, basis: NDArray, gaps: NDArray) -> None:
    """Take the orthonormal rows of `basis` out, four at a time, and bridge the `gaps`.

    Each of those is a frame, and the kept ones before and after it.
    """
    for i in range(0, len(basis), DIRECTIONS_AT_ONCE):
        one, two, three, four = basis[i], basis[i + 1], basis[i + 2], basis[i + 3]
        a = b = c = d = zeros(np.float32, STRIP)
        for t in range(len(one)):
            x = _row(rows, first + t)
            a, b, c, d = fused(x, -one[t], a), fused(x, -two[t], b), fused(x, -three[t], c), fused(x, -four[t], d)
        for t in range(len(one)):
            x = fused(b, two[t], fused(a, one[t], _row(rows, first + t)))
            store(rows, (first + t) * STRIP, fused(d, four[t], fused(c, three[t], x)))
    for t, before, after in gaps:
        start, end = _row(rows, first + before), _row(rows, first + after)
        store(rows, (first + t) * STRIP, start + (end - start) * ((t - before) / (after - before)))


@inner
def _there_and_back(rows: NDArray, first: int, n: int, padding: int, poles: NDArray, gain: float) -> None:
    """Filter as `scipy.signal.sosfiltfilt` does."""
    last = first + n - 1
    for k in range(1, padding + 1):
        store(rows, (first - k) * STRIP, _row(rows, first) * 2 - _row(rows, first + k))
        store(rows, (last + k) * STRIP, _row(rows, last) * 2 - _row(rows, last - k))
    _band_pass(rows, first - padding, last + padding + 1, 1, poles, gain)
    _band_pass(rows, last + padding, first - 1, -1, poles, gain)


@inner
def _copy(source: NDArray, target: NDArray, n: int) -> None:
    for t in range(n):
        store(target, t * STRIP, _row(source, t))


@njit(error_model="numpy", fastmath={"contract"})
def _angles(real: NDArray, imaginary: NDArray, codes: NDArray) -> None:
    for i in range(len(codes)):
        codes[i] = angle_code(real[i], imaginary[i])


@compiled(error_model="numpy")
def surrogate_codes(
    models: NDArray,
    innovations: NDArray,
    orders: NDArray,
    basis: NDArray,
    gaps: NDArray,
    poles: NDArray,
    gain: float,
    padding: int,
    kernels: NDArray,
    turns: NDArray,
    trusted: tuple[int, int],
) -> NDArray:
    """Return the phase codes, (orders, trusted frames, lanes), of one strip's surrogates.

    `models` is (sections, 4, lanes) and `innovations` (frames, lanes). Each of the `orders` starts with a burn-in. The
    last of the `kernels` is the Hilbert transform's, and any before it is a filter's. `poles` holds a1 and a2 of each
    section of a Butterworth band-pass, if there is one.
    """
    n, length = len(innovations), orders.shape[1]
    first = padding + length - n
    rows, room = aligned((length + 2 * padding) * STRIP, np.float32), aligned(kernels.shape[2] * STRIP, np.float32)
    noise, source, result = _aligned_copy(models), _aligned_copy(innovations), aligned(n * STRIP, np.float32)
    series, valid = rows[first * STRIP :], slice(trusted[0] * STRIP, trusted[1] * STRIP)
    codes = np.empty((len(orders), trusted[1] - trusted[0], STRIP), np.int16)
    for k in range(len(orders)):
        for t in range(length):
            store(rows, (padding + t) * STRIP, _row(source, orders[k, t]))
        _colour(rows, padding, padding + length, noise.reshape(models.shape))
        _clean(rows, first, basis, gaps)
        if len(poles):
            _there_and_back(rows, first, n, padding, poles, gain)
        for index in range(len(kernels)):
            if index:
                _copy(result, series, n)
            convolve(series, n, kernels[index], turns, room, result)
        _angles(series[valid], result[valid], codes[k].reshape(-1))
    return codes


@compiled(error_model="numpy")
def entropy_indices(codes: NDArray, reference: NDArray, bins: int) -> NDArray:
    """Return `entropy.entropy_index` of (surrogates, frames, lanes) codes less the reference's codes.

    A bin's count follows from sums of the smaller of each frame's bin and an edge, which needs no scattered counting.
    """
    n, eta = codes.shape[1], np.empty((len(codes), STRIP))
    terms, places, counts = entropy_terms(n), aligned(n * STRIP, np.int16), np.empty(STRIP, np.int16)
    edges = np.repeat(np.arange(bins + EDGES_AT_ONCE), STRIP).astype(np.int16)
    capped = aligned(len(edges), np.int16)
    for k in range(len(codes)):
        for t in range(n):
            difference = convert(load(codes, (k * n + t) * STRIP, STRIP) - reference[t], np.int32)
            store(places, t * STRIP, convert(((difference + 32768) * bins) >> 16, np.int16))
        for first in range(STRIP, (bins + 1) * STRIP, EDGES_AT_ONCE * STRIP):
            some, sums = load(edges, first, _EDGE_LANES), zeros(np.int16, _EDGE_LANES)
            for t in range(n):
                twice = joined(_row(places, t), _row(places, t))
                sums += minimum(joined(twice, twice), some)
            store(capped, first, sums)
        total = eta[k]
        total[:] = 0
        from_here = zeros(np.int16, STRIP) + n  # the frames in this bin or a higher one
        for place in range(bins):
            higher = _row(capped, place + 1) - _row(capped, place)
            store(counts, 0, from_here - higher)
            from_here = higher
            for lane in range(STRIP):
                total[lane] += terms[np.uint16(counts[lane])]
    return index_of_terms(eta, n, bins)
