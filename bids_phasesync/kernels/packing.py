"""Putting a chunk's series into the packed form that `shift.py` describes."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled
from ..signal.angles import cosine, sine
from .shift import BLOCK


def empty_planes(m: int, n_subjects: int, planes: int, n: int) -> NDArray:
    """Make room for packed data. Every plane starts on a cache line, which doubles the rate of loads."""
    length = (n + BLOCK + 15) // 16 * 16
    room = np.empty(m * n_subjects * planes * length * 2 + 32, np.int16)
    first = -room.ctypes.data % 64 // 2
    return room[first : first + len(room) - 32].reshape(m, n_subjects, planes, length, 2)


@njit(inline="always")
def _word(real: np.float32, imaginary: np.float32) -> np.int32:
    """Two numbers, rounded to int16, as one int32."""
    return np.int32((np.int32(np.rint(real)) & 0xFFFF) | (np.int32(np.rint(imaginary)) << 16))


@compiled()
def pack_phasors(
    codes: NDArray, turns: NDArray, scale: int, packed: NDArray, plane: int, others: NDArray | None
) -> None:
    """Pack (features, subjects, frames) phase codes, and after them the same advanced by `turns`.

    Their phasors have the length `scale`, and are averaged with those of any `others`.
    """
    m, n_subjects, n = codes.shape
    length = np.float32(scale if others is None else scale / 2)
    real, imaginary = np.empty(n, np.float32), np.empty(n, np.float32)
    for feature in range(m):
        for s in range(n_subjects):
            source, target = codes[feature, s], packed[feature, s, plane].reshape(-1).view(np.int32)
            for t in range(n):
                real[t], imaginary[t] = cosine(source[t]) * length, sine(source[t]) * length
            if others is not None:
                source = others[feature, s]
                for t in range(n):
                    real[t] += cosine(source[t]) * length
                    imaginary[t] += sine(source[t]) * length
            x, y, turned = cosine(turns[feature, s]), sine(turns[feature, s]), target[n:]
            for t in range(n):
                target[t] = _word(real[t], imaginary[t])
            for t in range(n):
                turned[t] = _word(real[t] * x - imaginary[t] * y, real[t] * y + imaginary[t] * x)
            for t in range(n, len(turned)):
                turned[t] = 0


@compiled()
def pack_fixed_phasors(codes: NDArray, scale: int, packed: NDArray) -> None:
    """Pack phase codes that are never shifted, and so only once. Any further subjects in `packed` become 0."""
    m, n_subjects, n = codes.shape
    length = np.float32(scale)
    for feature in range(m):
        packed[feature, n_subjects:] = 0
        for s in range(n_subjects):
            source, target = codes[feature, s], packed[feature, s].reshape(-1).view(np.int32)
            for t in range(n):
                target[t] = _word(cosine(source[t]) * length, sine(source[t]) * length)


def pack_frames(values: NDArray) -> NDArray:
    """Pack (features, subjects, frames) of int16 or float32 as they are."""
    packed = np.concatenate([values, values[..., np.arange(BLOCK) % values.shape[2]]], axis=2)
    return np.ascontiguousarray(packed).view(np.int16).reshape(*values.shape[:2], 1, packed.shape[2], -1)
