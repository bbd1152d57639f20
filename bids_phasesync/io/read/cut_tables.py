"""Noticing a table of numbers that was cut in its last row, as by a full disk or a broken copy."""

import os
from pathlib import Path

from ...errors import DataError
from .tables import Table, is_datum, is_number, read_text

_ROWS_COMPARED = 500
_FEWEST_NUMBERS = 100  # that show how long a number of the table is


def ends_in_line_break(path: Path) -> bool:
    with open(path, "rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read() in (b"\n", b"\r")


def refuse_cut_row(table: Table) -> None:
    if len(table) > 1 and (sign := _sign_of_a_cut(table)):
        raise DataError(
            f"{table.path}, line {table.lines[-1]}: the last row is cut short, as {sign}, so rows may be lost too. "
            "Copy or make the file again. If it is whole, give the row all its cells and end it with a line break."
        )


def _sign_of_a_cut(table: Table) -> str | None:
    text, last = read_text(table.path), table.rows[-1]
    above = table.rows[-_ROWS_COMPARED:-1]
    *earlier, line = [each for each in text.splitlines()[-_ROWS_COMPARED:] if each.strip()][-len(above) - 1 :]
    unfinished = not text.rstrip(" ").endswith(("\n", "\r"))
    if not last[-1]:
        # Empty cells stand for missing values, but a program that writes them also writes their separators.
        separator = next((mark for mark in "\t;|," if earlier and mark in earlier[-1]), None)
        fewer = all(len(line.split(separator)) < len(other.split(separator)) for other in earlier)
        if fewer or (unfinished and all(row[-1] for row in above)):
            return f"it has {sum(map(bool, last))} values for {len(last)} columns"
    elif unfinished:
        lengths = [len(cell.lstrip("-")) for row in above for cell in row[-20:] if is_number(cell)]
        shortened = is_number(last[-1]) and len(lengths) >= _FEWEST_NUMBERS and len(last[-1].lstrip("-")) < min(lengths)
        if shortened or not (is_datum(last[-1]) or last[-1] == above[-1][-1]):
            return f"the file ends within the value {last[-1]!r}"
    return None
