"""What a name in --design, --blocks or --compare stands for, and its value for each run."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...errors import DataError, MissingInputError, PhaseSyncError, hint, listing
from ...inference.people.formula import Factor, design_option, parse_formula, with_groups
from ...inference.people.labels import group_names, refuse_numbers_as_text
from ...io import names
from ...io.read.datasets import Dataset
from ...io.read.participants import PeopleTable, Value
from ...io.records import RunRecord
from ...messages import log
from ...options import Options
from ..group import Group
from .ages import coarse_age, holds_ages

MEAN_FD = "mean_fd"


def entity_named(column: str, runs: Sequence[RunRecord]) -> str | None:
    """Return the entity that a name stands for, if the runs differ in it."""
    entity = names.LONG_NAMES.get(column, column)
    labels = {names.plain(entity, run.entities[entity]) for run in runs if entity in run.entities}
    return entity if len(labels) > 1 and entity not in ("sub", *names.SPATIAL) else None


def participants_tables(dataset: Dataset, options: Options) -> list[PeopleTable]:
    own = dataset.own_people_tables(of_sessions=False)
    if options.participants_file:
        return [PeopleTable(options.participants_file), *own]
    return own + [PeopleTable(path) for root in dataset.roots if os.path.lexists(path := root / "participants.tsv")]


def sessions_tables(run: RunRecord, dataset: Dataset) -> list[PeopleTable]:
    own = f"sub-{run.subject}/sub-{run.subject}_sessions.tsv"
    paths = (root / name for root in dataset.roots for name in (own, "sessions.tsv"))
    tables = dataset.own_people_tables(of_sessions=True) + [
        PeopleTable(path) for path in paths if os.path.lexists(path)
    ]
    return tables if "ses" in run.entities else []


def _has(table: PeopleTable, column: str, dataset: Dataset) -> bool:
    """Whether a table has a column. One of a linked raw dataset is passed over if it cannot be read."""
    try:
        return table.has(column)
    except (PhaseSyncError, OSError) as error:
        folder = table.path.parent
        root = folder.parent if folder.name.startswith("sub-") else folder
        if root == dataset.raw or root not in dataset.raws:
            raise
        log.warning("Column %r is not sought in a table of the raw dataset. %s", column, error)
        return False


def is_session_column(column: str, runs: Sequence[RunRecord], dataset: Dataset, options: Options) -> bool:
    """Where both tables have a column, that of sessions is the more exact, unless the other was given by name."""
    if options.participants_file and PeopleTable(options.participants_file).has(column):
        return False
    return any(_has(table, column, dataset) for run in runs for table in sessions_tables(run, dataset))


def participants_table(group: Group, column: str, option: str) -> PeopleTable:
    """Return the first table that has a column, or else the last, whose error will say what it has."""
    tables = participants_tables(group.dataset, group.options)
    if not tables:
        candidates = listing(root / "participants.tsv" for root in group.dataset.roots)
        raise MissingInputError(
            f"{candidates}: no such file, and {option} needs it. Give one with --participants-file."
        )
    return next(table for table in tables if table is tables[-1] or table.has(column))


def values_of_people(group: Group, column: str, option: str, as_number: bool = False) -> dict[str, Value]:
    """Return each subject's value in participants.tsv."""
    table, subjects = participants_table(group, column, option), sorted({run.subject for run in group.members})
    values = {subject: table.of_subject(column, subject, subjects, as_number) for subject in subjects}
    return _understood(values, column, as_number, group, str(table.path))


def _understood(values: dict[str, Value], column: str, as_number: bool, group: Group, source: str) -> dict[str, Value]:
    """Read a column's text as ages or as the names of groups, and say how. `source` names its table in errors."""
    texts = sorted({value for value in values.values() if isinstance(value, str)})
    meanings: Mapping[str, Value] = {text: coarse_age(text) for text in texts}
    if texts and as_number and holds_ages(column) and None not in meanings.values():
        _note_ages(meanings, list(values.values()), column, group)
    else:
        try:
            if texts and as_number:
                _refuse_mixed(list(values.values()), column, str(group.options.design))
            meanings = group_names(column, (value for value in values.values() if isinstance(value, str)))
        except DataError as error:
            raise DataError(f"{source}: {error}") from None
        if merged := [f"{text!r} as {name}" for text, name in meanings.items() if text != name]:
            group.warnings.add(f"Column {column!r} uses BIDS's synonyms, which are merged: {listing(merged)}.")
    return {key: meanings[value] if isinstance(value, str) else value for key, value in values.items()}


def _note_ages(ages: Mapping[str, Value], values: Sequence[Value], column: str, group: Group) -> None:
    formula, sizes = str(group.options.design), Counter(value for value in values if value is not None).values()
    grouped = with_groups(formula, column)
    group.warnings.add(
        f"Column {column!r} is taken as a number, with the middle of each band and the lowest of an open one: "
        f"{listing((f'{text!r} as {age:g}' for text, age in ages.items()), 20)}."
        + f" To compare them as groups, write {design_option(grouped)}"
        * (grouped != formula and len(sizes) > 1 and min(sizes) > 1)
    )


def _refuse_mixed(values: Sequence[Value], column: str, formula: str) -> None:
    """Refuse a column that should hold numbers, with advice that fits the whole formula."""
    known = pd.Series([value for value in values if value is not None], name=column)
    if any(Factor(column, "distance") in term for term in parse_formula(formula)):
        text = next(value for value in values if isinstance(value, str))
        raise DataError(
            f"distance() needs numbers, and column {column!r} holds text such as {text!r}. Make each a plain number "
            "or n/a."
        )
    refuse_numbers_as_text(known, design_option(with_groups(formula, column)))


def values_of_runs(group: Group, column: str, as_number: bool) -> dict[str, Value]:
    """Return a design column's value for each run, by its name."""
    runs, dataset = group.members, group.dataset
    if entity := entity_named(column, runs):
        return {run.name: names.plain(entity, run.entities.get(entity, "")) or None for run in runs}
    if is_session_column(column, runs, dataset, group.options):
        values = {run.name: _session_value(run, dataset, column, as_number) for run in runs}
        return _understood(values, column, as_number, group, f"The sessions.tsv files of {group.name}")
    tables = participants_tables(dataset, group.options)
    if not any(_has(table, column, dataset) for table in tables):
        if column == MEAN_FD:
            return _mean_displacements(runs)
        if names.LONG_NAMES.get(column, column) in ("task", "ses", "run"):
            raise DataError(f"--design names {column}, but the runs of {group.name} do not differ in it. Leave it out.")
        if tables:
            of_sessions = sessions_tables(group.first, dataset)
            known = [*dict.fromkeys(name for table in tables + of_sessions for name in table.columns), MEAN_FD]
            known = [Factor(name).typed for name in known if name]
            raise DataError(
                f"{tables[-1].path}: no column {column!r}.{hint(column, [*known, 'task', 'ses', 'run'])} "
                f"A design can name {listing(known, 20)}, or an entity that varies."
            )
    of_people = values_of_people(group, column, "--design", as_number)
    return {run.name: of_people[run.subject] for run in runs}


def _session_value(run: RunRecord, dataset: Dataset, column: str, as_number: bool) -> Value:
    table = next((table for table in sessions_tables(run, dataset) if table.has(column)), None)
    if table is None:
        raise DataError(
            f"sub-{run.subject}/sub-{run.subject}_sessions.tsv: no such file, or no column {column!r}, which other "
            "subjects have. Add it; n/a leaves a session out."
        )
    return table.of_session(column, run.subject, run.entities["ses"], as_number)


def _mean_displacements(runs: Sequence[RunRecord]) -> dict[str, Value]:
    """Return each run's mean framewise displacement, without its dummy scans."""
    found: dict[str, Value] = {}
    for run in runs:
        values = run.displacement()[run.dummy_scans :]
        found[run.name] = float(np.nanmean(values)) if np.isfinite(values).any() else None
    if not any(value is not None for value in found.values()):
        raise DataError(
            f"--design names {MEAN_FD}, but no run came with framewise displacement. Add a column {MEAN_FD} to "
            "participants.tsv, or leave the term out."
        )
    return found
