"""Which file, and which of its rows, hold the --regressors of a run."""

import glob
import re
from pathlib import Path
from typing import NamedTuple

from ..errors import DataError, MissingInputError, listing
from ..io import names
from ..io.read.study import entity_columns, plain_label
from ..io.records import RunRecord
from .group import Group
from .joins import joined_entity

_ENTITIES = ("ses", "task", "acq", "dir", "run")
_LOOSELY = {"run": "run", "ses": "ses(?:sion)?"}  # as in run2 or session_2
_LABEL = "[A-Za-z0-9]+"


class Source(NamedTuple):
    """`rows` selects by entity and label. A file that is `named` for the run needs no column for it."""

    path: Path
    rows: tuple[tuple[str, str], ...]
    named: frozenset[str]


def sources_of(group: Group) -> list[Source]:
    """Return the sources of a group, or of one joined part. There are several if --group-by pools runs."""
    keys = {*_ENTITIES, joined_entity(group.options) or "run"}
    kinds = {
        tuple((key, plain_label(key, label)) for key, label in sorted(run.entities.items()) if key in keys): run
        for run in group.members
    }
    found, faults = [], list[DataError | MissingInputError]()
    for labels, run in kinds.items():
        try:
            found.append(_source(dict(labels), run, group))
        except (DataError, MissingInputError) as error:
            faults.append(error)
    if not found:
        raise faults[0]
    if faults:
        group.warnings.add(f"Runs of this group that have no regressors get those of the others. {faults[0]}")
    return list(dict.fromkeys(found))


def _label_in(name: str, entity: str) -> re.Match | None:
    loose = rf"|{_LOOSELY[entity]}_?(?=\d+(?![A-Za-z0-9]|-\d))" if entity in _LOOSELY else ""
    spelt = _LOOSELY.get(entity, re.escape(entity))
    return re.search(rf"(?<![A-Za-z0-9])(?:{spelt}-{loose})({_LABEL})", name, re.IGNORECASE)


def _names_a_task(labels: set[str], group: Group) -> bool:
    """A task column or label may also be a condition, or a regressor."""
    folders = ("sub-*/func", "sub-*/ses-*/func")
    files = (path.name for folder in folders for path in group.dataset.root.glob(f"{folder}/*_task-*"))
    return any(plain_label("task", names.parse(name).entities.get("task", "")) in labels for name in files)


def _source(labels: dict[str, str], run: RunRecord, group: Group) -> Source:
    given = group.options.regressors
    assert given is not None
    named = {entity: match for entity in labels if (match := _label_in(given.name, entity))}
    others = {entity: label for entity, at in named.items() if (label := plain_label(entity, at[1])) != labels[entity]}
    own = _file_named_alike(given, named, labels) if others else given
    path, rows = own or given, []
    for entity, found in entity_columns(path, {*labels, "run", "ses"}).items():
        if entity not in labels:
            if len(found) > 1:
                group.warnings.add(
                    f"{path.name} has a column for {entity}, but the runs have no {entity} in their names, so all its "
                    "rows are used together. If they are of different scans, keep those of this one."
                )
        elif labels[entity] in found:
            rows.append((entity, labels[entity]))
            others.pop(entity, None)
        elif entity != "task" or entity == joined_entity(group.options) or _names_a_task(found, group):
            raise DataError(
                f"{path}: no rows for {entity}-{run.entities[entity]}, only for {listing(sorted(found))}. Add them, or "
                f"leave those runs out with {_selection(entity)}."
            )
    for entity, label in () if own else others.items():
        if entity != "task" or entity == joined_entity(group.options) or _names_a_task({label}, group):
            raise MissingInputError(
                f"{given}: it is named for {named[entity][0]}, and no file beside it is named alike for "
                f"{entity}-{run.entities[entity]}. Add one, or leave those runs out with {_selection(entity)}. If it "
                f"serves them all, take {named[entity][0]} out of its name."
            )
        group.warnings.add(f"{given.name} is named for a task that the dataset lacks, and is used for this one.")
    return Source(path, tuple(rows), frozenset(named))


def _selection(entity: str) -> str:
    return {"task": "--task-id", "ses": "--session-label"}.get(entity, "--bids-filter-file")


def _file_named_alike(given: Path, named: dict[str, re.Match], labels: dict[str, str]) -> Path | None:
    """Find the file whose name, and any folder such as ses-1 above it, has these labels in place of the given ones."""
    pattern, done = "", 0
    for match in sorted(named.values(), key=re.Match.start):
        pattern, done = f"{pattern}{re.escape(given.name[done : match.start(1)])}{_LABEL}", match.end(1)
    pattern += re.escape(given.name[done:])
    folders = {match[0]: entity for entity, match in named.items()}
    above = [
        f"{part[: -len(named[folders[part]][1])]}*" if part in folders else glob.escape(part) for part in given.parts
    ]

    def is_own(path: Path) -> bool:
        places = [(path.name, entity) for entity in named]
        places += [(own, folders[part]) for own, part in zip(path.parts, given.parts, strict=True) if part in folders]
        return all((at := _label_in(name, key)) and plain_label(key, at[1]) == labels[key] for name, key in places)

    beside = map(Path, sorted(glob.glob(str(Path(*above[:-1], "*")))))
    found = [path for path in beside if re.fullmatch(pattern, path.name) and is_own(path)]
    if len(found) > 1:
        raise DataError(f"{found[0]} and {found[1].name} are named for the same run. Keep one.")
    return found[0] if found else None
