"""The tables that describe people: participants.tsv, and sessions.tsv for what changes between visits."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ...errors import DataError
from ...messages import log
from .. import names
from .list_cells import Sign, lists_names, sign_of_lists, vary_in_length
from .tables import MISSING, Table, is_number, read_table

SUBJECT_COLUMNS = ("participant_id", "participant", "subject", "subject_id", "sub")
_SESSION_COLUMNS = ("session_id", "session", "ses")

# None is n/a.
Value = float | str | None


@dataclass(frozen=True)
class PeopleTable:
    """A table whose rows are told apart by subject, by session, or by both."""

    path: Path
    rows: Table | None = None  # if they are not the file's
    _signs: dict[int, Sign | None] = field(default_factory=dict, init=False, repr=False, compare=False)

    @cached_property
    def _table(self) -> Table:
        return self.rows or read_table(self.path, *SUBJECT_COLUMNS, *_SESSION_COLUMNS)

    @property
    def columns(self) -> list[str]:
        return self._table.header

    def has(self, column: str) -> bool:
        return self._table.find(column) is not None

    def _rows_named(self, label: str, among: Sequence[str], prefix: str, columns: Sequence[str]) -> set[int]:
        texts = self._table.text(self._table.index(*columns))
        labels = [text[len(prefix) :] if text.lower().startswith(prefix) else text for text in texts]
        rows = {row for row, found in enumerate(labels) if found == label}
        # --files makes P01 of P_01.
        if not rows and len(alike := {found for found in labels if found and names.label(found) == label}) == 1:
            return {row for row, found in enumerate(labels) if found in alike and not is_number(found)}
        if not rows and label.isdecimal() and sum(other.lstrip("0") == label.lstrip("0") for other in set(among)) == 1:
            return {row for row, found in enumerate(labels) if found == str(int(label))}  # a spreadsheet drops zeros
        return rows

    def of_subject(self, column: str, subject: str, subjects: Sequence[str], as_number: bool = False) -> Value:
        """Return one of the `subjects`' values. With `as_number` it is one, unless the cell holds other text."""
        rows = self._rows_named(subject, subjects, "sub-", SUBJECT_COLUMNS)
        return self._value(column, rows, f"sub-{subject}", "subject", as_number)

    def of_session(self, column: str, subject: str, session: str, as_number: bool = False) -> Value:
        rows = self._rows_named(session, [session], "ses-", _SESSION_COLUMNS)
        if self._table.find(*SUBJECT_COLUMNS) is not None:
            rows &= self._rows_named(subject, [subject], "sub-", SUBJECT_COLUMNS)
        return self._value(column, rows, f"sub-{subject} in ses-{session}", "session", as_number)

    def _value(self, column: str, rows: set[int], whose: str, unit: str, as_number: bool) -> Value:
        index = self._table.index(column)
        texts = {self._table.rows[row][index] for row in rows}
        if len(texts) > 1 and self.rows:
            raise DataError(
                f"{self.path}: column {column!r} changes between the runs of {whose}. To compare such runs, make it "
                "their task or ses, and name that in --design."
            )
        if len(texts) != 1:
            fault = "rows that disagree" if rows else "no row"
            raise DataError(f"{self.path}: {fault} for {whose}. Give each {unit} one row; n/a leaves one out.")
        text = texts.pop()
        if text.casefold() in MISSING:
            return None
        self._refuse_list(min(rows), index, unit)
        return self._table.number(min(rows), index) if as_number and is_number(text) else text

    def _refuse_list(self, row: int, column: int, unit: str) -> None:
        """Refuse a cell that lists several values, and warn of a number whose comma may do so."""
        table, text = self._table, self._table.rows[row][column]
        cell = f"{self.path}, line {table.lines[row]}: column {table.header[column]!r} holds {text!r}"
        remedy = f"Give each {unit} one value, with a point for any decimals."
        if lists_names(text) and vary_in_length(table.text(column)):
            raise DataError(f"{cell}, which lists several values. {remedy}")
        if "," not in text or not is_number(text):
            return
        if column not in self._signs:
            self._signs[column] = sign_of_lists(table, column)
        if (sign := self._signs[column]) and sign.sure:
            raise DataError(f"{cell}, whose comma seems to separate values, since {sign.reason}. {remedy}")
        if sign:
            log.warning(
                "%s: commas in column %r are read as decimal marks, though %s. If they separate values, give each "
                "%s one.",
                *(self.path, table.header[column], sign.reason, unit),
            )
