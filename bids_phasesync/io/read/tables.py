"""The one reader of tables, as programs write them and as people and spreadsheets save them."""

import codecs
import csv
import io
import os
import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...containers import mount_advice
from ...errors import DataError, MissingInputError, hint, listing
from ...limits import MAX_TABLE_BYTES
from ...messages import log

MISSING = frozenset({"", "n/a", "na", "nan", "#n/a"})
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf)", re.IGNORECASE | re.ASCII)
_NUMERIC_CELL = re.compile("[+\u2212-]?[\\d.,]*\\d[\\d.,]*(e[+-]?\\d+)?", re.IGNORECASE)
_GROUPED = re.compile("[+\u2212-]?[1-9]\\d{0,2}[.,]\\d{3}")
_SUMMARY = re.compile(r"((grand |sub-?)?totals?|sum|mean|average):?", re.IGNORECASE)
Rows = list[tuple[int, list[str]]]


def how_to_fetch(path: Path) -> str:
    return f"Fetch it: datalad get {shlex.quote(str(path))}"


def require(path: Path, remedy: str = "Check the path.") -> None:
    """Raise unless `path` is a file with its content present."""
    if path.is_symlink() and not path.exists():
        target = Path(os.path.realpath(path))
        annex, in_annex, _ = str(target).partition("/.git/annex/")
        unfetched = in_annex and os.path.isdir(f"{annex}/.git")
        advice = "" if unfetched else mount_advice(Path(annex) if in_annex else target.parent)
        raise MissingInputError(f"{path}: a link to content that is not here. {how_to_fetch(path)}{advice}")
    if not path.is_file():
        raise MissingInputError(f"{path}: no such file. {remedy}{mount_advice(path.parent)}")


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32; other bytes are taken as Windows-1252, with a warning."""
    require(path)
    if path.stat().st_size > MAX_TABLE_BYTES:
        raise DataError(f"{path}: larger than the {MAX_TABLE_BYTES >> 20} MiB limit for a table. Check that it is one.")
    data = path.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise DataError(f"{path}: a workbook or archive, not text. Save it as tab- or comma-separated text.")
    if data.startswith(b"/annex/objects/"):
        raise MissingInputError(f"{path}: a placeholder for content that is not here. {how_to_fetch(path)}")
    return decoded(path, data)


def decoded(path: Path, data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
        odd = next((word for word in re.split(r"[\s,;]", text) if not word.isascii()), "")
        log.warning(
            "%s is not Unicode; read as Windows-1252, it holds %r. If that is wrong, save it as UTF-8.", path, odd[:40]
        )
    if "\0" in text:
        raise DataError(f"{path}: not a text file. Save it as tab- or comma-separated text.")
    return unicodedata.normalize("NFC", text).rstrip("\x1a")


def key(name: str) -> str:
    """Return a column name without its case, spaces and underscores."""
    return re.sub(r"[\s_-]", "", name).casefold()


def is_number(cell: str) -> bool:
    return bool(_NUMERIC_CELL.fullmatch(cell))


def is_datum(cell: str) -> bool:
    """Whether a cell is a number, or stands in for one."""
    return (
        is_number(cell)
        or cell.casefold().lstrip("+-") in {*MISSING, "inf"} - {""}
        or bool(re.fullmatch(r"#\S+[!?]", cell))
    )


@dataclass(frozen=True)
class Table:
    """Cells as text. `lines` holds each row's line in the file, for messages."""

    path: Path
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    blank_line: int | None  # the first empty line between the header and the last row

    def __len__(self) -> int:
        return len(self.rows)

    def refuse_blank_rows(self) -> None:
        """For a table whose rows are volumes, where skipping one would shift time."""
        if self.blank_line:
            raise DataError(
                f"{self.path}, line {self.blank_line}: an empty row, which is ambiguous. Remove it, or if it is a "
                "volume, fill it with n/a."
            )

    def lacks_header(self) -> bool:
        """Whether the first row holds values, missing ones included, where names should be."""
        return all(is_datum(cell) or not cell for cell in self.header)

    def ends_in_summary(self) -> bool:
        """Whether the last row is titled like one that a spreadsheet adds below a table."""
        return len(self) > 1 and any(map(_SUMMARY.fullmatch, self.rows[-1]))

    def summary_fault(self) -> DataError:
        return DataError(f"{self.path}, line {self.lines[-1]}: a total or mean of the rows above. Remove or rename it.")

    def find(self, *names: str) -> int | None:
        """Return the column that has the first of `names` present, preferring an exact spelling."""
        for name in names:
            found = [i for i, column in enumerate(self.header) if column == name]
            found = found or [i for i, column in enumerate(self.header) if key(column) == key(name)]
            if len(found) > 1:
                raise DataError(f"{self.path}: {len(found)} columns are named {name!r}. Keep one.")
            if found:
                return found[0]
        return None

    def index(self, *names: str) -> int:
        found = self.find(*names)
        if found is None:
            raise DataError(
                f"{self.path}: no column {names[0]!r}.{hint(names[0], self.header)} Its columns are "
                f"{listing(self.header)}. Add or rename the column."
            )
        return found

    def text(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, columns: Sequence[int], missing: bool = False) -> NDArray:
        """Return (rows, columns) numbers. A missing or infinite value is an error unless `missing` allows it."""
        values = np.empty((len(self.rows), len(columns)))
        for i, row in enumerate(self.rows):
            cells = [row[column] for column in columns]
            try:
                if self._marks != {"."} or "_" in "".join(cells):
                    raise ValueError
                values[i] = [np.nan if cell == "n/a" else float(cell) for cell in cells]
            except ValueError:
                values[i] = [self.number(i, column) for column in columns]
        if not missing and not np.isfinite(values).all():
            i, j = np.argwhere(~np.isfinite(values))[0]
            raise self._fault(i, columns[j], "where a number is needed. Fill it in.")
        return values

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks that the table shows beyond doubt: 1,5 and 0,250 do, and 1,250 does not."""
        if not any("," in "".join(row) for row in self.rows):
            return {"."}
        cells = [cell for row in self.rows for cell in row if is_number(cell)]
        if not any("," in cell for cell in cells):
            return {"."}
        marks = {
            max(".,", key=cell.rfind) for cell in cells if not _GROUPED.fullmatch(cell) and re.search("[.,]", cell)
        }
        return marks | {"?"}

    def number(self, row: int, column: int) -> float:
        cell = self.rows[row][column]
        if cell.casefold() in MISSING:
            return np.nan
        marks = self._marks - {"?"}
        if _GROUPED.fullmatch(cell) and marks != {cell[-4]}:
            raise self._fault(
                row, column, f"which is ambiguous: {cell[-4]!r} may mark decimals or thousands. Write decimals with a "
                "point and thousands with no mark."
            )  # fmt: skip
        text = cell.replace("\u2212", "-").replace(",", ".")
        if not _NUMBER.fullmatch(text):
            raise self._fault(row, column, "which is not a plain number. Write one like 1234.5, with no unit.")
        return float(text)

    def _fault(self, row: int, column: int, rest: str) -> DataError:
        cell = self.rows[row][column]
        return DataError(f"{self.path}, line {self.lines[row]}: column {self.header[column]!r} holds {cell!r}, {rest}")


def _split(text: str, separator: str, quoted: bool = True) -> Rows:
    """Return the rows that hold anything, each with its line and without its trailing empty cells."""
    quoting: Any = csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE
    lines = io.StringIO(text, newline=None)
    reader, rows = csv.reader(lines, delimiter=separator, quoting=quoting, skipinitialspace=True, strict=True), Rows()
    try:
        for cells in reader:
            if reader.line_num > len(rows) + 1 and any("\n" in cell and separator in cell for cell in cells):
                raise csv.Error(f"one cell runs over several rows, up to line {reader.line_num}")
            cells = [cell.strip() for cell in cells]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows.append((reader.line_num, cells))
    except csv.Error:
        if separator != "\t" or not quoted:
            raise
        return _split(text, separator, quoted=False)  # between tabs, a stray quotation mark is just text
    return rows


def _header_row(rows: Rows, wanted: set[str]) -> int:
    """Skip titles and comments: the header is the first row that names a wanted column or is full enough."""
    for index, (_, cells) in enumerate(rows[:20]):
        if wanted & set(map(key, cells)):
            return index
    width = Counter(len(cells) for _, cells in rows[-50:]).most_common(1)[0][0]
    for index, (_, cells) in enumerate(rows[:20]):
        if any(map(is_datum, cells)) and index and (width == 1 or len(rows[index - 1][1]) >= width):
            return index - 1
        if width > 1 and len(cells) >= width and not cells[0].startswith("# "):
            return index
    return 0


def _separator(text: str, wanted: set[str]) -> str:
    """Choose the separator that reveals a wanted column, or else that splits header and rows alike."""
    sample = "".join(text.splitlines(keepends=True)[:60])

    def score(separator: str) -> tuple[bool, bool, bool]:
        try:
            rows = _split(sample, separator)
        except csv.Error:
            rows = _split(sample[:100_000], separator, quoted=False)
        rows = rows[_header_row(rows, wanted) :] if rows else [(0, [])]
        width = len(rows[0][1])
        splits = width > 1 and any(len(cells) > 1 for _, cells in rows[1:])
        if separator == "," and rows[0][0] > 1 and all(cell.lstrip("-").isdigit() for cell in rows[0][1]):
            splits = False  # one column of decimal commas, whose header would pass for a title
        return bool(wanted & set(map(key, rows[0][1]))), splits, splits and all(len(c) <= width for _, c in rows)

    return max("\t;,| ", key=score)


def read_table(path: Path, *wanted: str) -> Table:
    """Read a table with a header. `wanted` are column names by which to recognise it below a title."""
    return parse_table(path, read_text(path), *wanted)


def parse_table(path: Path, text: str, *wanted: str) -> Table:
    keys = set(map(key, wanted))
    declared = re.match(r'"?sep=(.)"?[^\S\n]*\r?\n', text)  # Excel's hint
    separator = declared[1] if declared else _separator(text, keys)
    try:
        rows = _split("\n" + text[declared.end() :] if declared else text, separator)
    except csv.Error as error:
        raise DataError(f"{path}: its quotation marks do not pair up ({error}). Remove or close them.") from None
    if len(rows) < 2:
        raise DataError(f"{path}: no rows. It needs a header and at least one row.")
    (first, header), *body = rows[_header_row(rows, keys) :]
    if not body:
        raise DataError(f"{path}: no rows below the header. Add them.")
    for line, cells in body:
        if len(cells) > len(header):
            raise DataError(
                f"{path}, line {line}: {len(cells)} cells under a header of {len(header)}, which is ambiguous. Name "
                "every column; if commas mark both decimals and columns, save it with tabs."
            )
    padded = [cells + [""] * (len(header) - len(cells)) for _, cells in body]
    lines = [line for line, _ in body]
    return Table(
        path, header, padded, lines, next((due for due, line in enumerate(lines, first + 1) if line != due), None)
    )
