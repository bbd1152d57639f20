"""Telling a cell that lists values, such as an age for each story in 25,26, from a number with a decimal comma."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .tables import MISSING, Table, is_datum, is_number

_DECIMAL_COMMA = re.compile(r"[+\u2212-]?\d*,\d+(e[+-]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+\u2212-]?[1-9]\d{0,2}((,\d{3})+(\.\d+)?|(\.\d{3})+,\d+)")
_SEPARATORS = ",;|"
_TWO_AGES = re.compile(r"([1-9]\d),([1-9]\d)")
# The halves of a decimal number are this close once in 13 times, so three such cells are no accident.
_CLOSE, _FEWEST_CLOSE = 3, 3


class Sign(NamedTuple):
    """A reason to think that commas in a column separate values. Only a `sure` one rules out decimals."""

    reason: str
    sure: bool = True


def _items(cell: str, separators: str = ",") -> list[str]:
    return [item.strip() for item in re.split(f"[{separators}]", cell)]


def _lists_numbers(cell: str) -> bool:
    """Whether a cell holds several numbers, and cannot be read as one."""
    one_number = _DECIMAL_COMMA.fullmatch(cell) or _THOUSANDS.fullmatch(cell)
    return "," in cell and not one_number and all(map(is_datum, _items(cell)))


def lists_names(cell: str) -> bool:
    """Whether a cell repeats a name or leaves one out, as F,F and a,n/a do."""
    items = _items(cell.casefold(), _SEPARATORS)
    if len(items) < 2 or not all(items) or is_number(cell):
        return False
    return len(set(items)) == 1 or not MISSING.isdisjoint(items)


def vary_in_length(cells: list[str]) -> bool:
    """Whether lists have different lengths. Those of one length, such as the genotype A,A, serve as names."""
    return len({len(_items(cell, _SEPARATORS)) for cell in cells if cell.casefold() not in MISSING}) > 1


def _paired(cells: list[str], others: list[str]) -> list[tuple[str, str]]:
    """Return the rows in which a column of numbers and another column both have a value."""
    rows = zip(cells, others, strict=True)
    return [(cell, other) for cell, other in rows if is_number(cell) and other.casefold() not in MISSING]


def _line_up(rows: list[tuple[str, str]]) -> bool:
    """Whether two columns have equally many items, row by row, and several in some row."""
    return any("," in cell for cell, _ in rows) and all(cell.count(",") == other.count(",") for cell, other in rows)


def _in_step(rows: list[tuple[str, str]]) -> bool:
    """Whether a column of text has as many items as a column of numbers, row by row."""
    listed = [other for _, other in rows if "," in other]
    if not _line_up(rows) or any(map(is_number, listed)):
        return False
    # A comma and a space in every row is prose, such as a town and its country.
    return len(listed) < len(rows) or not all(", " in other for other in listed)


def _signs(table: Table, column: int) -> Iterator[Sign]:
    def cell_at(row: int, index: int) -> str:
        return f"line {table.lines[row]} has {table.rows[row][index]!r} in column {table.header[index]!r}"

    cells = table.text(column)
    for index in dict.fromkeys([column, *range(len(table.header))]):
        others = table.text(index)
        rows = _paired(cells, others)
        in_step = index != column and _in_step(rows)
        # A list elsewhere, as in a column of notes, says little unless its items are those of the numbers.
        sure = index == column or in_step or (len(rows) > 1 and _line_up(rows))
        for row, other in enumerate(others):
            if "," in other and (in_step or _lists_numbers(other) or lists_names(other)):
                yield Sign(cell_at(row, index), sure)
    pairs = [_TWO_AGES.fullmatch(cell) for cell in cells if "," in cell]
    if pairs and all(pair and abs(int(pair[1]) - int(pair[2])) <= _CLOSE for pair in pairs):
        yield Sign("the numbers before and after each comma are nearly equal", len(pairs) >= _FEWEST_CLOSE)
    for row, cell in enumerate(cells):
        if is_number(cell) and "." in cell and "," not in cell:
            yield Sign(cell_at(row, column), sure=False)


def sign_of_lists(table: Table, column: int) -> Sign | None:
    """Return the strongest sign that the commas between a column's numbers separate values."""
    return max(_signs(table, column), key=lambda sign: sign.sure, default=None)
