"""Compiled steps between int16 phase codes and phasors. As polynomials they vectorise, which tables do not."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled

# arctan(x) / x on 0..1 as a polynomial in x squared, in phase codes (Abramowitz and Stegun 4.4.49, to 2e-8 rad).
_TERMS = tuple(
    np.float32(term * 32768 / np.pi)
    for term in (
        0.0028662257,
        -0.0161657367,
        0.0429096138,
        -0.07528964,
        0.1065626393,
        -0.1420889944,
        0.1999355085,
        -0.3333314528,
        1,
    )
)

# sin(x pi / 2) / x on -1..1 as a polynomial in x squared, to 1e-8.
_SINE = tuple(
    np.float32(term) for term in (0.00015148419, -0.00467376557, 0.07968967928, -0.64596371106, 1.57079631847)
)


@njit(inline="always")
def cosine(code: int) -> np.float32:
    x = np.float32(np.int32(16384 - np.int32(abs(np.int32(np.int16(code)))))) * np.float32(1 / 16384)
    square = x * x
    return x * (_SINE[4] + square * (_SINE[3] + square * (_SINE[2] + square * (_SINE[1] + square * _SINE[0]))))


@njit(inline="always")
def sine(code: int) -> np.float32:
    return cosine(code - 16384)


@compiled()
def _phasors(codes: NDArray) -> NDArray:
    parts = np.empty(2 * len(codes), np.float32)
    for i in range(len(codes)):
        parts[2 * i], parts[2 * i + 1] = cosine(codes[i]), sine(codes[i])
    return parts.view(np.complex64)


def phasors(codes: NDArray) -> NDArray:
    return _phasors(np.ascontiguousarray(codes).ravel()).reshape(codes.shape)


@compiled()
def _cosines(codes: NDArray) -> NDArray:
    values = np.empty(len(codes), np.float32)
    for i in range(len(codes)):
        values[i] = cosine(codes[i])
    return values


def cosines(codes: NDArray) -> NDArray:
    return _cosines(np.ascontiguousarray(codes).ravel()).reshape(codes.shape)


@njit(inline="always")
def angle_code(x: np.float32, y: np.float32) -> np.int16:
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), np.float32(1e-37))
    square, series = ratio * ratio, _TERMS[0]
    for i in range(1, len(_TERMS)):
        series = series * square + _TERMS[i]
    angle = series * ratio
    angle = np.float32(16384) - angle if abs(y) > abs(x) else angle
    angle = np.float32(32768) - angle if x < 0 else angle
    return np.int16(np.int32(np.rint(-angle if y < 0 else angle)))


@compiled(error_model="numpy")
def _codes(real: NDArray, imaginary: NDArray) -> NDArray:
    codes = np.empty(len(real), np.int16)
    for i in range(len(real)):
        codes[i] = angle_code(real[i], imaginary[i])
    return codes


def angle_codes(real: NDArray, imaginary: NDArray) -> NDArray:
    """Return `phase.encode` of the angle of finite complex numbers."""
    return _codes(*(np.ascontiguousarray(part, np.float32).ravel() for part in (real, imaginary))).reshape(real.shape)
