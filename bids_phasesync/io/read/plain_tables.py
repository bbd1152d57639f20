"""Reading a large table of numbers quickly, where it is exactly as a program writes one.

Anything else is left to `tables.py`, which gives the same numbers for these, and explains what is wrong with others.
"""

import io
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...limits import MAX_TABLE_BYTES
from .tables import is_datum, require

_PIECE_BYTES = 4_000_000
_AS_ZEROS = bytes.maketrans(b"123456789.", b"0" * 10)
_IN_NUMBERS = b"0123456789.eE+-\t\n"


def read_plain_table(path: Path) -> tuple[list[str], NDArray] | None:
    """Return the names and the (rows, columns) numbers of tab-separated UTF-8 that holds only numbers and n/a."""
    require(path)
    if path.stat().st_size > MAX_TABLE_BYTES:
        return None
    with open(path, "rb") as file:
        header = _names(file.readline())
        if header is None:
            return None
        start, n_rows = file.tell(), sum(1 for _ in file)
        file.seek(start)
        if not 0 < 2 * n_rows * len(header) <= path.stat().st_size:
            return None
        values, done = np.empty((n_rows, len(header))), 0
        while lines := file.readlines(_PIECE_BYTES):
            text, shape = b"".join(lines), (len(lines), len(header))
            text = text.replace(b"\r\n", b"\n") if b"\r" in text else text
            if (piece := _numbers(text)) is None or piece.shape != shape:
                return None
            values[done : done + len(lines)] = piece
            done += len(lines)
    return header, values


def _names(line: bytes) -> list[str] | None:
    try:
        names = unicodedata.normalize("NFC", line.decode("utf-8-sig")).removesuffix("\n").removesuffix("\r").split("\t")
    except UnicodeDecodeError:
        return None
    tidy = all(name and name == name.strip() and name.isprintable() and '"' not in name for name in names)
    numbers = [int(name) for name in names if name.isdecimal() and len(name) < 10]
    label_numbers = len(numbers) == len(names) and numbers == sorted(set(numbers))
    plain = (
        len(names) > 1 and not names[0].startswith(("#", "sep=")) and (label_numbers or not any(map(is_datum, names)))
    )
    return names if tidy and plain else None


def _numbers(text: bytes) -> NDArray | None:
    if text.replace(b"n/a", b"").translate(None, _IN_NUMBERS) or not text.strip() or b"-n" in text or b"+n" in text:
        return None
    # The quick parser of pandas rounds correctly only up to 15 digits and small exponents.
    is_short = b"0" * 16 not in text.translate(_AS_ZEROS) and text.lower().count(b"e") == text.count(b"e-0")
    try:
        if is_short:
            layout = {"sep": "\t", "header": None, "skip_blank_lines": False}
            return pd.read_csv(
                io.BytesIO(text), dtype=float, na_values="n/a", keep_default_na=False, **layout
            ).to_numpy()
        return np.loadtxt(io.StringIO(text.replace(b"n/a", b"nan").decode()), delimiter="\t", comments=None, ndmin=2)
    except ValueError:
        return None
