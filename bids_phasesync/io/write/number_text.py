"""Rows of numbers as text, as "%.7g" gives them. What is not finite becomes n/a.

With `numpy.savetxt`, the participant level of 138 region tables takes 1.4 times as long.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ...compiled import compiled

DIGITS = 7
_WIDEST = 16  # -1.234567e-308 and a tab
_POWERS = np.array([float(f"1e{power}") for power in range(-300, 309)])
_ZERO, _POINT, _MINUS, _PLUS, _EXPONENT, _TAB, _NEWLINE = b"0.-+e\t\n"
_TEN = np.uint32(10)
_MISSING = np.frombuffer(b"n/a", np.uint8)


@njit(inline="always")
def _significant(size: float) -> tuple[int, int]:
    """Return the leading digits of a positive number as a whole one, and the power of ten of the first."""
    exponent = int(np.floor(np.log10(size)))
    shift = DIGITS - 1 - exponent
    digits = int(np.rint(size * _POWERS[300 + shift] if shift >= 0 else size / _POWERS[300 - shift]))
    return (digits // 10, exponent + 1) if digits >= 10**DIGITS else (digits, exponent)


@njit(inline="always")
def _put_digits(text: NDArray, at: int, number: int, count: int, decimals: int) -> int:
    """Write the last `count` digits of a number, with a point before the last `decimals`. Return where they end."""
    rest, point = np.uint32(number), count - decimals if decimals else count  # unsigned division is the fast one
    for place in range(count - 1, -1, -1):
        text[np.uintp(at + place + (place >= point))] = _ZERO + rest % _TEN
        rest //= _TEN
    if decimals:
        text[np.uintp(at + point)] = _POINT
    return at + count + (decimals > 0)


@njit(inline="always")
def _put_number(text: NDArray, at: int, value: float) -> int:
    text[at], at = _MINUS, at + np.signbit(value)  # a digit overwrites it if it is not needed
    digits, exponent = _significant(abs(value)) if abs(value) > 1e-290 else (0, 0)
    scientific = not -4 <= exponent < DIGITS
    decimals = DIGITS - 1 - (0 if scientific else exponent)
    count = max(DIGITS, decimals + 1)
    while decimals and digits % 10 == 0:
        digits, decimals, count = digits // 10, decimals - 1, count - 1
    at = _put_digits(text, at, digits, count, decimals)
    if not scientific:
        return at
    text[at], text[at + 1] = _EXPONENT, _MINUS if exponent < 0 else _PLUS
    return _put_digits(text, at + 2, abs(exponent), 2 + (abs(exponent) > 99), 0)


@compiled(error_model="numpy")
def _rows(values: NDArray) -> NDArray:
    text, at = np.empty(values.size * _WIDEST, np.uint8), 0
    for row in values:
        for value in row:
            if np.isfinite(value):
                at = _put_number(text, at, value)
            else:
                text[at], text[at + 1], text[at + 2], at = _MISSING[0], _MISSING[1], _MISSING[2], at + 3
            text[at], at = _TAB, at + 1
        text[at - 1] = _NEWLINE
    return text[:at]


def number_rows(values: NDArray) -> bytes:
    """Return a line for each of (rows, columns) values."""
    return _rows(np.array(values, float, order="C")).tobytes()
