"""The tables that describe a stimulus: events and regressors."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, MissingInputError, hint, listing
from ...signal.design import Events
from .. import names
from .datasets import Dataset
from .metadata import applicable
from .ratings import is_recording
from .tables import MISSING, Table, key, read_table

ALL = "all"
_UNTYPED = ("", "n/a")
_FILL_IN = "Fill it in, or use other conditions."
# An instant in place of an event this long gives a wrong response, not just a weaker one.
BLOCK_SECONDS = 4.0
# What may follow an entity in the name of its column, as in run_id.
_COLUMN_ENDINGS = ("", "_id", "_number", "_name", "_label", "_num", "_no", "_nr", "_idx", "_index")


@dataclass(frozen=True)
class EventTable:
    """The rows of an events file. BIDS allows n/a anywhere, so any number may be NaN until its event is used."""

    path: Path
    onsets: NDArray
    durations: NDArray
    amplitudes: NDArray
    types: list[str]
    lines: list[int]
    stim_files: list[str]  # empty where there is none

    def _chosen(self, condition: str) -> NDArray:
        """Mark the events of one trial type; `all` is every event, unless a trial type has that name."""
        chosen = np.array([kind == condition for kind in self.types])
        if not chosen.any():
            if condition != ALL:
                present = sorted(set(self.types))
                raise DataError(
                    f"{self.path}: no event of trial_type {condition!r}.{hint(condition, present)} "
                    f"It has {listing(present)}. Name one of those."
                )
            chosen[:] = True
        return chosen

    def _refuse(self, faulty: NDArray, fault: str) -> None:
        if faulty.any():
            row = int(np.argmax(faulty))
            raise DataError(f"{self.path}, line {self.lines[row]}: an event of trial_type {self.types[row]!r} {fault}")

    def first_onset(self, condition: str) -> float:
        chosen = self._chosen(condition)
        self._refuse(chosen & ~np.isfinite(self.onsets), f"has no onset. {_FILL_IN}")
        return float(self.onsets[chosen].min())

    def of(self, condition: str) -> Events:
        """Return the events of a condition. A duration that is n/a counts as 0, unless its like are blocks."""
        chosen, unknown = self._chosen(condition), np.isnan(self.durations)
        self._refuse(chosen & ~np.isfinite(self.onsets), f"has no onset. {_FILL_IN}")
        self._refuse(chosen & ~np.isfinite(self.amplitudes), f"has no modulation. {_FILL_IN}")
        for kind in sorted({self.types[row] for row in np.flatnonzero(chosen & unknown)}):
            alike = np.array(self.types) == kind
            if (alike & ~unknown).any() and (usual := np.median(self.durations[alike & ~unknown])) >= BLOCK_SECONDS:
                self._refuse(alike & unknown, f"has no duration, and others like it last {usual:g} s. {_FILL_IN}")
        order = np.argsort(self.onsets[chosen], kind="stable")
        columns = (self.onsets, np.nan_to_num(self.durations), self.amplitudes)
        return Events(*(values[chosen][order] for values in columns))

    def conditions(self) -> list[str]:
        return sorted({kind for kind in self.types if kind not in _UNTYPED}) or [ALL]

    def cautions(self, conditions: Sequence[str], end: float) -> Iterator[str]:
        """Yield what a user should know of how these conditions are read, for a run that ends at `end`."""
        late, timed = int((self.onsets > end).sum()), int(np.isfinite(self.onsets).sum())
        if late > 0.75 * timed:
            raise DataError(
                f"{self.path}: {late} of {timed} events begin after the run ends at {end:g} s. Give onsets in seconds."
            )
        if late:
            yield f"{late} of {timed} events begin after the run ends, and are not used."
        if ALL not in conditions and (untyped := sum(kind in _UNTYPED for kind in self.types)):
            yield f"{untyped} events have no trial_type, and are not used."
        folded = {condition.casefold() for condition in conditions}
        if alike := sorted({kind for kind in self.types if kind.casefold() in folded and kind not in conditions}):
            yield f"The trial_type {listing(map(repr, alike))} differs in case from a condition, and is not used."
        for condition in conditions:
            if np.isnan(self.durations[self._chosen(condition)]).any():
                yield (
                    f"Events of condition {condition!r} have n/a as their duration, and count as instants. If they "
                    "lasted longer, fill it in."
                )


def _events(table: Table) -> EventTable:
    onsets, durations = table.numbers([table.index("onset"), table.index("duration")], missing=True).T
    if table.ends_in_summary() and len(table) > 2 and np.isclose(onsets[-1], np.nansum(onsets[:-1])):
        raise table.summary_fault()
    kind, weight = table.find("trial_type"), table.find("modulation")
    amplitudes = np.ones(len(table)) if weight is None else table.numbers([weight], missing=True)[:, 0]
    types = ["n/a"] * len(table) if kind is None else table.text(kind)
    if (faulty := np.isinf(durations) | (durations < 0)).any():
        raise DataError(
            f"{table.path}, line {table.lines[np.argmax(faulty)]}: a negative or infinite duration. Mend it."
        )
    shown = table.find("stim_file")
    files = [""] * len(table) if shown is None else ["" if t.casefold() in MISSING else t for t in table.text(shown)]
    return EventTable(table.path, onsets, durations, amplitudes, types, table.lines, files)


def read_events(path: Path) -> EventTable:
    return _events(read_table(path, "onset"))


def locate_events(dataset: Dataset, entities: Mapping[str, str]) -> Path | None:
    """Return the most specific events file of the first dataset that has one for this run."""
    found = (applicable(root, entities, "events", ".tsv") for root in dataset.event_roots())
    return dataset.own_events(entities) or next((paths[-1] for paths in found if paths), None)


def find_events(dataset: Dataset, entities: Mapping[str, str]) -> EventTable:
    path = locate_events(dataset, entities)
    if path is None:
        expected = names.stem(names.without(entities, *names.SPATIAL))
        raise MissingInputError(
            f"{expected}_events.tsv: not in {listing(dataset.event_roots())}, nor inherited there. "
            "Give the raw dataset with --events-dir, or with --files a table that has a column events."
        )
    return read_events(path)


def plain_label(entity: str, text: str) -> str:
    """Spell an entity's label as it is compared: run-01, Run 1 and 1.0 are all 1."""
    prefixes = "|".join(map(re.escape, _spellings(entity)))
    label = re.sub(rf"^({prefixes})([-_ ]|(?=\d+$))", "", text.casefold()).removesuffix(".0")
    return label.lstrip("0") or label[:1] if label.isdecimal() else label


def _spellings(entity: str) -> list[str]:
    return [entity, *(long for long, short in names.LONG_NAMES.items() if short == entity)]


def _entity_column(table: Table, entity: str) -> int | None:
    """A direction or an acquisition may well be the stimulus's, so only their short names count."""
    spellings = _spellings(entity) if entity == "ses" else [entity]
    return table.find(*(name + end for end in _COLUMN_ENDINGS for name in spellings))


class EntityColumn(NamedTuple):
    """A column's header, and the plain label in each row."""

    name: str
    labels: list[str]


def entity_columns(path: Path, entities: Iterable[str]) -> dict[str, EntityColumn]:
    """Return each column of a table of regressors or events that is named for one of some entities."""
    if is_recording(path):
        return {}
    table = read_table(path, "onset")
    columns = {entity: _entity_column(table, entity) for entity in sorted(entities)}
    return {
        entity: EntityColumn(table.header[column], [plain_label(entity, text) for text in table.text(column)])
        for entity, column in columns.items()
        if column is not None
    }


def _rows_of_run(table: Table, entity: str, label: str) -> Table:
    """Return the rows that a column named for an entity gives to one run, without that column."""
    column = _entity_column(table, entity)
    assert column is not None
    labels = [plain_label(entity, text) for text in table.text(column)]
    if blank := [line for line, found in zip(table.lines, labels, strict=True) if found in MISSING]:
        raise DataError(f"{table.path}, line {blank[0]}: column {table.header[column]!r} has no value. Fill it in.")
    rows = [row for row, found in enumerate(labels) if found == label]
    if not rows:
        raise DataError(
            f"{table.path}: no rows for {entity}-{label}, only for {listing(sorted(set(labels)))}. Add them."
        )
    header, *cells = ([*row[:column], *row[column + 1 :]] for row in [table.header, *(table.rows[i] for i in rows)])
    return replace(table, header=header, rows=cells, lines=[table.lines[row] for row in rows])


def read_regressors(
    path: Path, counted: bool = True, rows: Iterable[tuple[str, str]] = ()
) -> EventTable | dict[str, NDArray]:
    """Read BIDS events, or columns with one row per volume. Blank rows are skipped only if the rest are `counted`.

    Each of `rows` is an entity and a plain label, and keeps the rows that have this label in that entity's column.
    """
    table = read_table(path, "onset")
    for entity, label in rows:
        table = _rows_of_run(table, entity, label)
    if table.find("onset") is not None:
        try:
            table.index("duration")
        except DataError as error:
            raise DataError(f"{error} If it holds ratings over time, rename 'onset' to 'time'.") from None
        return _events(table)
    if not counted:
        table.refuse_blank_rows()
    if table.lacks_header():
        raise DataError(f"{path}: the first row holds numbers, not names. Add a header that names each regressor.")
    columns = [i for i, name in enumerate(table.header) if name]  # a nameless column is a row index
    if len({key(table.header[i]) for i in columns}) < len(columns):
        raise DataError(f"{path}: two columns have the same name. Rename one.")
    return dict(zip((table.header[i] for i in columns), table.numbers(columns, missing=True).T, strict=True))
