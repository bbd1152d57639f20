"""Reading a matrix of numbers from delimited text, with or without a header, as AFNI, FSL, SPM and NumPy write it."""

import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError
from .cut_tables import refuse_cut_row
from .tables import Table, is_datum, parse_table, read_text

_COMMENT = re.compile(r"[ \t]*(#(?!N/A|[A-Z/0]+[!?])|%)")
_TIME = re.compile(r"(t|time|onset|seconds|volume|frame|scan|index)s?([ _]?\(?s(ec)?\)?)?", re.IGNORECASE)
_AFNI_INDEX = ["File", "Sub-brick"]  # 3dROIstats starts each row with these


class Matrix(NamedTuple):
    """The numbers of a file, with the names that it gives its rows and columns. `notes` say what was left out."""

    values: NDArray
    variable: str = ""
    column_names: list[str] | None = None
    row_names: list[str] | None = None
    notes: tuple[str, ...] = ()
    skipped_columns: int = 0  # before the first of `values`


def read_text_matrix(path: Path) -> Matrix:
    text, comment = _without_comments(read_text(path))
    table = parse_table(path, text)
    table.refuse_blank_rows()
    if table.ends_in_summary():
        raise table.summary_fault()
    refuse_cut_row(table)
    notes = list[str]()
    n_labels = _columns_of_labels(table)
    columns = range(n_labels, len(table.header))
    if not columns:
        raise DataError(f"{path}: it holds no numbers. Give a matrix with a series in each row or column.")
    has_header = not all(is_datum(cell) or not cell for cell in table.header[n_labels:])
    if has_header and any(is_datum(cell) and re.search("[.,]", cell) for cell in table.header[n_labels:]):
        raise DataError(f"{path}: its first row mixes numbers and text. Make it all names, or all numbers.")
    whole = table if has_header else _with_header_as_row(table)
    _refuse_ragged(whole, text)
    if not has_header:
        _refuse_lost_rows(whole, text)
    _refuse_split_decimals(whole, text)
    values, header = whole.numbers(columns, missing=True), table.header[n_labels:] if has_header else None
    labels = whole.text(0) if n_labels == 1 else None
    if header is None and (
        _is_index(values[0], values[1:]) or (n_labels and not table.header[0] and _rises(values[0]))
    ):
        values, header, labels = values[1:], table.header[n_labels:], labels and labels[1:]
        notes.append("its first row only numbers the columns")
    if header is None and len(named := _names_in(comment, text)) == values.shape[1]:
        header = named
    if not n_labels and _is_index(values[:, 0], values[:, 1:]):
        values, header, labels = values[:, 1:], header and header[1:], whole.text(0)[-len(values) :]
        n_labels = 1
        notes.append("its first column only numbers the rows")
    if header and (times := [i for i, name in enumerate(header) if _TIME.fullmatch(name) and _rises(values[:, i])]):
        notes.append(f"the column {header[times[0]]} only gives times")
        values, header = np.delete(values, times, axis=1), [name for i, name in enumerate(header) if i not in times]
    return Matrix(values, "", header, labels, tuple(notes), n_labels)


def _without_comments(text: str) -> tuple[str, str]:
    """Blank the comments above and below the data, which keeps the numbers of lines. Also return the last one above."""
    lines, comment = re.split(r"\r\n|\r|\n", text), ""
    for order in (reversed(range(len(lines))), range(len(lines))):
        comment = ""
        for number in order:
            if _COMMENT.match(lines[number]):
                comment, lines[number] = lines[number], ""
            elif lines[number].strip():
                break
    return "\n".join(lines), comment


def _names_in(comment: str, text: str) -> list[str]:
    """NumPy and C-PAC write a header as a comment."""
    separator = next((mark for mark in "\t;," if mark in comment and mark in text), None)
    names = [name.strip("#% ") for name in comment.lstrip("#% ").split(separator)]
    is_prose = separator is None and not all(re.search(r"[\d_A-Z]", name) for name in names)
    return [] if is_prose or len(set(names)) < len(names) else names


def _columns_of_labels(table: Table) -> int:
    """Count the leading columns that name the rows."""
    if table.header[:2] == _AFNI_INDEX:
        return 2
    cells = table.text(0)
    if not any(is_datum(cell) or not cell for cell in cells):
        return 1
    # An empty corner stands above an index, as pandas and R write it, unless it is just a missing value.
    has_names = not all(is_datum(cell) or not cell for cell in table.header)
    return int(not table.header[0] and all(cells) and (has_names or _rises(table.numbers([0], missing=True)[:, 0])))


def _rises(values: NDArray) -> bool:
    return len(values) > 1 and bool(np.isfinite(values).all() and (np.diff(values) > 0).all())


def _with_header_as_row(table: Table) -> Table:
    numbers = [str(number) for number in range(1, len(table.header) + 1)]
    return replace(table, header=numbers, rows=[table.header, *table.rows], lines=[table.lines[0] - 1, *table.lines])


def _refuse_ragged(table: Table, text: str) -> None:
    """A value that is lacking within a row would move the later ones to other series."""
    widths = [next((i for i in range(len(row), 0, -1) if row[i - 1]), 0) for row in table.rows]
    lines = text.split("\n")
    counts = ({lines[line - 1].count(mark) for line in table.lines} for mark in "\t;,")
    if len(set(widths)) > 1 and {len(table.header) - 1} not in counts:  # empty cells keep their separators
        row = int(np.argmin(widths))
        raise DataError(
            f"{table.path}, line {table.lines[row]}: {widths[row]} values, where other rows have {max(widths)}. "
            "Give every row all its values; n/a marks a missing one."
        )


def _refuse_lost_rows(table: Table, text: str) -> None:
    """Without a header, a line of empty cells above the data may be a volume or a region that is missing."""
    for number, line in enumerate(text.split("\n")[: table.lines[0] - 1], 1):
        if re.fullmatch(r"[-\d\s.,;|]*", line) and line.strip(" "):
            raise DataError(
                f"{table.path}, line {number}: a row without its values, which is ambiguous. Remove it, or if it is a "
                "volume or a region, fill it with n/a."
            )


def _refuse_split_decimals(table: Table, text: str) -> None:
    cells = [cell for row in table.rows[:200] for cell in row[1::2]]
    if "," in text and not re.search("[.;\t]", text) and any(re.fullmatch(r"0\d+", cell) for cell in cells):
        raise DataError(f"{table.path}: its commas seem to mark decimals as well as columns. Save it with tabs.")


def _is_index(edge: NDArray, rest: NDArray) -> bool:
    """Whether a first row or column holds labels or times: whole numbers beside fractions, or a steady rise."""
    if len(edge) < 2 or not np.isfinite(edge).all() or not rest.size:
        return False
    is_whole, known = (edge == np.round(edge)).all(), rest[np.isfinite(rest)]
    if is_whole and len(set(edge)) == len(edge) and known.size and (known % 1 != 0).mean() > 0.95:
        return True
    if not _rises(edge):
        return False
    steps = np.diff(edge)
    counts = is_whole and (len(edge) >= 10 or (edge[0] in (0, 1) and (steps == 1).all()))
    return bool(counts or (len(edge) >= 8 and np.ptp(steps) <= 0.02 * steps.mean()))
