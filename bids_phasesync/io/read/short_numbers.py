"""Parsing rows of decimal numbers of up to 15 digits, several times as fast as NumPy and beside other threads.

Such digits and a power of ten up to 22 are both exact in floating point, so one multiplication or division rounds
as `float` does (Clinger 1990).
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...compiled import compiled

_POWERS = np.array([float(10**power) for power in range(23)])
_TOO_LONG = 10**15
_ZERO, _POINT, _MINUS, _PLUS, _SMALL_E, _LARGE_E, _TAB, _NEWLINE, _N, _SLASH, _A = b"0.-+eE\t\nn/a"


@njit
def _digits(text: NDArray, at: int, number: int) -> tuple[int, int]:
    """Append the digits from `at` on to a number. Return where they end, and the number."""
    end, longer = at, number
    while (text[np.uintp(end)] >= _ZERO) & (text[np.uintp(end)] <= _ZERO + 9):
        if longer < _TOO_LONG:
            longer = 10 * longer + text[np.uintp(end)] - _ZERO
        end += 1
    return end, longer


@njit(inline="always")
def _sign(text: NDArray, at: int) -> tuple[int, int]:
    first = text[np.uintp(at)]
    return at + ((first == _MINUS) | (first == _PLUS)), 1 - 2 * (first == _MINUS)


@njit(inline="always")
def _number(text: NDArray, at: int) -> tuple[int, float]:
    """Return where a number ends and its value, or -1 if none starts here that can be read exactly."""
    if text[at] == _N and text[at + 1] == _SLASH and text[at + 2] == _A:
        return at + 3, np.nan
    start, sign = _sign(text, at)
    at, digits = _digits(text, start, 0)
    count, power = at - start, 0
    if text[at] == _POINT:
        end, digits = _digits(text, at + 1, digits)
        at, count, power = end, count + end - at - 1, at + 1 - end
    if text[at] == _SMALL_E or text[at] == _LARGE_E:
        start, direction = _sign(text, at + 1)
        at, exponent = _digits(text, start, 0)
        count, power = count * (at > start), power + direction * exponent
    if not count or digits >= _TOO_LONG or abs(power) >= len(_POWERS):
        return -1, np.nan
    return at, sign * (digits * _POWERS[power] if power > 0 else digits / _POWERS[-power])


@compiled(error_model="numpy")
def _fill(text: NDArray, values: NDArray) -> bool:
    at = 0
    for row in values:
        for column in range(len(row)):
            if at >= len(text):
                return False
            at, row[column] = _number(text, at)
            if at < 0 or text[at] != (_TAB if column + 1 < len(row) else _NEWLINE):
                return False
            at += 1
    return at == len(text)


def short_numbers(text: bytes, shape: tuple[int, int]) -> NDArray | None:
    """Return the values of lines of such numbers and n/a between tabs, or None if they are anything else."""
    values, ended = np.empty(shape), text if text.endswith(b"\n") else text + b"\n"  # every scan stops at a line's end
    return values if _fill(np.frombuffer(ended, np.uint8), values) else None
