"""Which file, and which of its rows, hold the --regressors of a run."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ....errors import DataError, MissingInputError, listing
from ....io.read.study import EntityColumn, entity_columns, plain_label
from ....io.records import RunRecord
from ...assembly.events import events_of
from ...assembly.joins import joined_entity
from ...assembly.stimuli import difference
from ...group import Group
from .regressor_names import Mark, marks_in, named_alike

_ENTITIES = ("ses", "task", "acq", "dir", "run")
_REPEATS = ("ses", "run")

# The plain label of each entity that tells a person's runs apart.
Labels = dict[str, str]


class Source(NamedTuple):
    """`rows` selects by entity and label. A file that is `named` for the run needs no column for it."""

    path: Path
    rows: tuple[tuple[str, str], ...]
    named: frozenset[str]


def sources_of(group: Group) -> list[Source]:
    """Return the sources of a group, or of one joined part. There are several if --group-by pools runs."""
    found, faults = [], list[DataError | MissingInputError]()
    for labels, runs in _kinds(group.members, group):
        try:
            found.append(_source(labels, runs[-1], group))
        except (DataError, MissingInputError) as error:
            faults.append(error)
        else:
            _warn_if_shared(found[-1], labels, runs, group)
    if not found:
        raise faults[0]
    if faults:
        group.warnings.add(f"Runs of this group that have no regressors get those of the others. {faults[0]}")
    return list(dict.fromkeys(found))


def _labels(entities: Mapping[str, str], group: Group) -> Labels:
    keys = {*_ENTITIES, joined_entity(group.options)}
    return {key: plain_label(key, label) for key, label in sorted(entities.items()) if key in keys}


def _kinds(runs: Iterable[RunRecord], group: Group) -> list[tuple[Labels, list[RunRecord]]]:
    kinds = defaultdict(list)
    for run in runs:
        kinds[tuple(_labels(run.entities, group).items())].append(run)
    return [(dict(labels), own) for labels, own in kinds.items()]


def _in_dataset(group: Group, *entities: str) -> set[tuple[str, ...]]:
    """Return the combinations of these entities' labels that runs of the dataset have, whether selected or not."""
    scans = [*group.dataset.scans, *(run.entities for run in (*group.members, *group.other_runs))]
    found = {tuple(scan[key] for key in entities) for scan in scans if all(key in scan for key in entities)}
    return {tuple(map(plain_label, entities, labels)) for labels in found}


def _known(entity: str, group: Group) -> set[str]:
    return {label for (label,) in _in_dataset(group, entity)}


def _source(labels: Labels, run: RunRecord, group: Group) -> Source:
    given = group.options.regressors
    assert given is not None
    marks = marks_in(given, labels, group.dataset.root)
    named = [mark for mark in marks if mark.sure or _varies(mark, given, marks)]
    own = [path for path, theirs in named_alike(given, named) if theirs.items() <= labels.items()]
    if all(mark.label == labels[mark.entity] for mark in named):
        own = [given]
    if len(own) > 1:
        raise DataError(f"{own[0]} and {own[1]} are named for the same run. Keep one.")
    path, entities = own[0] if own else given, frozenset(mark.entity for mark in named)
    rows = _rows(path, labels, entities if own else frozenset(), run, group)
    for mark in marks:
        if mark.label != labels[mark.entity] and mark.entity not in rows and not (own and mark in named):
            _check_misnamed(given, mark, mark in named, run, group)
    return Source(path, tuple(rows.items()), entities)


def _varies(mark: Mark, given: Path, marks: list[Mark]) -> bool:
    return any(labels[mark.entity] != mark.label for _, labels in named_alike(given, marks))


def _check_misnamed(given: Path, mark: Mark, binding: bool, run: RunRecord, group: Group) -> None:
    """Refuse a file that is named for another run, or warn where the name may mean something else."""
    entity, text = mark.entity, mark.match[0]
    if not binding:
        if mark.label in _known(entity, group):
            group.warnings.add(
                f"{given} seems to be named for {text}, and is used for {entity}-{run.entities[entity]}."
            )
    elif entity != "task" or entity == joined_entity(group.options) or mark.label in _known(entity, group):
        raise MissingInputError(
            f"{given}: it is named for {text}, and no file beside it is named alike for "
            f"{entity}-{run.entities[entity]}. Add one, or leave those runs out with {_selection(entity)}. If it "
            f"serves them all, take {text} out of its name."
        )
    else:
        group.warnings.add(f"{given.name} is named for a task that the dataset lacks, and is used for this one.")


def _selection(entity: str) -> str:
    return {"task": "--task-id", "ses": "--session-label"}.get(entity, "--bids-filter-file")


def _rows(path: Path, labels: Labels, named: frozenset[str], run: RunRecord, group: Group) -> Labels:
    """Return the labels that select a run's rows. The file is the run's own in the entities that are `named`."""
    columns, rows = entity_columns(path, {*labels, *_REPEATS}), {}
    for entity, column in columns.items():
        found = set(column.labels)
        if entity not in labels:
            if len(found) > 1:
                group.warnings.add(
                    f"{path.name} has a column for {entity}, but the runs have no {entity} in their names, so all its "
                    "rows are used together. If they are of different scans, keep those of this one."
                )
        elif entity in named and len(found) == 1 and labels[entity] not in found:
            group.warnings.add(
                f"{path.name} is used for {entity}-{run.entities[entity]}, as it is named, though its column "
                f"{column.name!r} holds {column.labels[0]}."
            )
        elif _names_runs(path, entity, column, group):
            _check_counting(path, entity, column, group)
            if labels[entity] not in found:
                raise DataError(
                    f"{path}: no rows for {entity}-{run.entities[entity]}, only for {listing(sorted(found))}. Add "
                    f"them, or leave those runs out with {_selection(entity)}, or rename the column {column.name!r}."
                )
            rows[entity] = labels[entity]
    if rows:
        _warn_of_unused_rows(path, {entity: columns[entity] for entity in rows}, rows, group)
    return rows


def _names_runs(path: Path, entity: str, column: EntityColumn, group: Group) -> bool:
    """Whether a column holds an entity's labels. If not, warn where it might have told runs apart."""
    found, known = set(column.labels), _known(entity, group)
    shared = found & known
    # A task column often holds conditions, and the task may be called after one of them.
    conditions = entity == "task" and len(shared) == 1 and len(found) > 1
    if entity == joined_entity(group.options) or (shared and not conditions):
        return True
    if conditions or len(known) > 1 or (entity in _REPEATS and len(found) > 1):
        group.warnings.add(
            f"Column {column.name!r} of {path.name} holds {listing(sorted(found))}, and the dataset's {entity} labels "
            f"are {listing(sorted(known))}, so it selects no rows and all are used. If it tells runs apart, give it "
            "the dataset's labels, and remove the rows of other runs."
        )
    return False


def _check_counting(path: Path, entity: str, column: EntityColumn, group: Group) -> None:
    """Refuse a column that counts from 0 where the dataset does not, since each run would get the next one's rows."""
    found, known = set(column.labels), _known(entity, group)
    is_index = column.name.casefold().endswith(("idx", "index"))
    if "0" in found - known and (is_index or not known <= found):
        raise DataError(
            f"{path}: column {column.name!r} counts from 0, and the dataset's {entity} labels are "
            f"{listing(sorted(known))}. Give it the dataset's labels, or rename the column."
        )


def _warn_of_unused_rows(path: Path, columns: dict[str, EntityColumn], own: Labels, group: Group) -> None:
    rows, known = list(zip(*(column.labels for column in columns.values()), strict=True)), _in_dataset(group, *columns)

    def stem(row: Iterable[str]) -> str:
        return "_".join(map("-".join, zip(columns, row, strict=True)))

    if unknown := sorted(set(rows) - known):
        kept = tuple(own[entity] for entity in columns)
        group.warnings.add(
            f"{rows.count(kept)} of the {len(rows)} rows of {path.name} are kept for {stem(kept)}. Those for "
            f"{listing(map(stem, unknown))} belong to no run of the dataset. If the labels mean something else, "
            f"rename {listing(repr(column.name) for column in columns.values())}."
        )


def _warn_if_shared(source: Source, labels: Labels, runs: list[RunRecord], group: Group) -> None:
    """Warn if other groups' runs or sessions get the same rows, unless the dataset's events are the same in them."""
    apart = {*source.named, *dict(source.rows), joined_entity(group.options)}
    doubt = None
    for theirs, others in _kinds(group.other_runs, group):
        differing = {key for key in labels.keys() | theirs.keys() if labels.get(key) != theirs.get(key)}
        if differing & apart or not (entity := next((key for key in _REPEATS if key in differing), None)):
            continue
        pairs = ((run, other) for run in runs for other in others if run.subject == other.subject)
        pair = next(pairs, (runs[0], others[0]))
        one, another = (events_of(run, group) for run in pair)
        if not (one and another):
            doubt = entity, "no events of the dataset show that they had the same stimulus"
        elif how := difference(one, another, 0, min(run.n_volumes * run.tr for run in pair)):
            doubt = entity, f"their events differ: {how}"
            break
    if doubt:
        entity, reason = doubt
        group.warnings.add(
            f"{source.path.name} gives the same regressors to groups that differ in {entity}, and {reason}. If each "
            f"has its own, add a column {entity!r}, or give each a file with {entity}-<label> in its name."
        )
