"""Convolution of many real series at once, by a Fourier transform whose lanes are the series.

A library's transform takes one series at a time, which leaves wide registers idle. Here a row holds a frame of
`WIDTH` series, half of them as real parts and half as imaginary parts, which a real kernel does not mix. The spectrum
stays in bit-reversed order, since it is only multiplied.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import inner
from .simd import WIDE, Lanes, fused, load, store, zeros

LANES = 16 if WIDE else 8
WIDTH = 2 * LANES
MOST_PARTS = 5
_ROWS_IN_CACHE = 128
Complex = tuple[Lanes, Lanes]
Four = tuple[Complex, Complex, Complex, Complex]


def parts_for(n_frames: int) -> tuple[int, int]:
    """Return the number and the length of the parts of a spectrum in which a convolution does not wrap around."""
    needed = 2 * n_frames - 1
    size = max(4, 1 << (-(-needed // MOST_PARTS) - 1).bit_length())
    return -(-needed // size), size


def turns_of(n_parts: int, size: int) -> NDArray:
    """Return the factors of a transform, and those of the way back."""
    turns = np.exp(-2j * np.pi * np.arange(n_parts * size) / (n_parts * size))
    return np.array([turns, turns.conj()], np.complex64)


def kernel_of(lags: NDArray, taps: NDArray, n_parts: int, size: int) -> NDArray:
    """Return the spectrum of taps at these lags, in the order and scale that `convolve` takes."""
    kernel = np.zeros(n_parts * size)
    kernel[lags] = taps
    spectrum = (np.fft.fft(kernel) / len(kernel)).reshape(*(2,) * (size.bit_length() - 1), n_parts)
    return np.ascontiguousarray(spectrum.T.reshape(n_parts, size), np.complex64)


@njit(inline="always")
def _get(rows: NDArray, t: int) -> Complex:
    return load(rows, t * WIDTH, LANES), load(rows, t * WIDTH + LANES, LANES)


@njit(inline="always")
def _put(rows: NDArray, t: int, value: Complex) -> None:
    store(rows, t * WIDTH, value[0])
    store(rows, t * WIDTH + LANES, value[1])


@njit(inline="always")
def _times(value: Complex, factor: complex) -> Complex:
    return fused(value[1], -factor.imag, value[0] * factor.real), fused(value[0], factor.imag, value[1] * factor.real)


@njit(inline="always")
def _add_times(added: Complex, value: Complex, factor: complex) -> Complex:
    real, imaginary = fused(value[0], factor.real, added[0]), fused(value[1], factor.real, added[1])
    return fused(value[1], -factor.imag, real), fused(value[0], factor.imag, imaginary)


@njit(inline="always")
def _butterfly(a: Complex, b: Complex) -> tuple[Complex, Complex]:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@njit(inline="always")
def _forward(a: Complex, b: Complex, c: Complex, d: Complex) -> Four:
    """A transform of four rows, in bit-reversed order."""
    (even, near), (odd, far) = _butterfly(a, c), _butterfly(b, d)
    zero, two = _butterfly(even, odd)
    return zero, two, (near[0] + far[1], near[1] - far[0]), (near[0] - far[1], near[1] + far[0])


@njit(inline="always")
def _back(zero: Complex, two: Complex, one: Complex, three: Complex) -> Four:
    """Undo `_forward`, up to a factor."""
    (even, odd), (near, far) = _butterfly(zero, two), _butterfly(one, three)
    a, c = _butterfly(even, near)
    return a, (odd[0] - far[1], odd[1] + far[0]), c, (odd[0] + far[1], odd[1] - far[0])


@njit(inline="always")
def _get_four(rows: NDArray, t: int, step: int) -> Four:
    return _get(rows, t), _get(rows, t + step), _get(rows, t + 2 * step), _get(rows, t + 3 * step)


@njit(inline="always")
def _put_four(rows: NDArray, t: int, step: int, values: Four) -> None:
    _put(rows, t, values[0])
    _put(rows, t + step, values[1])
    _put(rows, t + 2 * step, values[2])
    _put(rows, t + 3 * step, values[3])


@njit(inline="always")
def _turned(values: Four, turns: NDArray, j: int) -> Four:
    one, two, three = turns[np.uintp(j)], turns[np.uintp(2 * j)], turns[np.uintp(3 * j)]
    return values[0], _times(values[1], two), _times(values[2], one), _times(values[3], three)


@inner
def _split(rows: NDArray, first: int, stop: int, size: int, turns: NDArray) -> None:
    """Turn each transform of `size` rows into four of a quarter of the size."""
    quarter, stride = size // 4, len(turns) // size
    for start in range(first, stop, size):
        for j in range(quarter):
            a, b, c, d = _get_four(rows, start + j, quarter)
            _put_four(rows, start + j, quarter, _turned(_forward(a, b, c, d), turns, j * stride))


@inner
def _merge(rows: NDArray, first: int, stop: int, size: int, returns: NDArray) -> None:
    """Undo `_split`, up to a factor."""
    quarter, stride = size // 4, len(returns) // size
    for start in range(first, stop, size):
        for j in range(quarter):
            a, b, c, d = _turned(_get_four(rows, start + j, quarter), returns, j * stride)
            _put_four(rows, start + j, quarter, _back(a, b, c, d))


@inner
def _multiply(rows: NDArray, size: int, kernel: NDArray) -> None:
    """Finish transforms of two or four rows, apply the kernel, and start back."""
    for t in range(0, len(kernel), size):
        if size == 2:
            a, b = _butterfly(_get(rows, t), _get(rows, t + 1))
            a, b = _butterfly(_times(a, kernel[t]), _times(b, kernel[t + 1]))
            _put(rows, t, a)
            _put(rows, t + 1, b)
        else:
            a, b, c, d = _get_four(rows, t, 1)
            a, b, c, d = _forward(a, b, c, d)
            a, b = _times(a, kernel[t]), _times(b, kernel[t + 1])
            _put_four(rows, t, 1, _back(a, b, _times(c, kernel[t + 2]), _times(d, kernel[t + 3])))


@inner
def _convolve_circularly(rows: NDArray, kernel: NDArray, turns: NDArray) -> None:
    """Work in place. The small steps are taken on a piece at a time."""
    length = piece = len(kernel)
    while piece > _ROWS_IN_CACHE:
        _split(rows, 0, length, piece, turns[0])
        piece //= 4
    for first in range(0, length, piece):
        size = piece
        while size > 4:
            _split(rows, first, first + piece, size, turns[0])
            size //= 4
        _multiply(rows[first * WIDTH :], size, kernel[first : first + piece])
        while size < piece:
            size *= 4
            _merge(rows, first, first + piece, size, turns[1])
    while piece < length:
        piece *= 4
        _merge(rows, 0, length, piece, turns[1])


@njit(inline="always")
def _wrapped(index: int, length: int) -> int:
    """The remainder of an index below 3 x length, which is quicker so than by division."""
    return index - length * ((index >= length) + (index >= 2 * length))


@njit
def convolve(series: NDArray, n: int, kernel: NDArray, turns: NDArray, room: NDArray, result: NDArray) -> None:
    """Convolve `n` flat (frames, WIDTH) rows into `result`, with `room` for one part of the spectrum at a time.

    Part r holds every frequency that leaves r when divided by the number of parts. It is the transform of the series
    turned by that frequency and folded up to the part's length.
    """
    (n_parts, size), length = kernel.shape, turns.shape[1]
    for r in range(n_parts):
        for j in range(size):
            folded = zeros(np.float32, LANES), zeros(np.float32, LANES)
            for t in range(j, n, size):
                folded = _add_times(folded, _get(series, t), turns[0, np.uintp(_wrapped(r * t, length))])
            _put(room, j, folded)
        _convolve_circularly(room, kernel[r], turns)
        for first in range(0, n, size):
            for t in range(first, min(first + size, n)):
                so_far = _get(result, t) if r else (zeros(np.float32, LANES), zeros(np.float32, LANES))
                _put(result, t, _add_times(so_far, _get(room, t - first), turns[1, np.uintp(_wrapped(r * t, length))]))
