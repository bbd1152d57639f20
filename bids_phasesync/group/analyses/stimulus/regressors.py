"""The stimulus regressors of --regressors, at every frame of a group."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError
from ....io import names
from ....io.read.study import EventTable, read_regressors
from ....io.timeline import Timeline
from ....signal.design import response
from ....signal.tested_share import caution_of_trimming
from ...assembly.joins import joined_entity, part_label
from ...group import Group
from .regressor_files import Source, sources_of

# Each regressor at every frame of the group.
Design = dict[str, NDArray]


def read_design(group: Group) -> Design:
    path, timeline = group.options.regressors, group.timeline
    assert path is not None and timeline is not None
    group.warn_of_origins("the regressors")
    design, of_events = _of_joined_runs(path, group) if group.parts else _of_part(sources_of(group), group)
    for name, values in design.items():
        if not (known := np.isfinite(values[timeline.frames])).all():
            row = f"row {timeline.frames[np.argmin(known)] + 1}{' of the joined runs' * bool(group.parts)}"
            raise DataError(f"{path}: {name!r} has no value in {row}, which is a valid frame. Fill it in.")
        finite = values[np.isfinite(values)]
        if np.ptp(values[timeline.frames]) <= 1e-9 * np.abs(finite).max():
            trimmed = ", only in the trimmed ones" * bool(np.ptp(finite))
            raise DataError(
                f"{path}: {name!r} does not vary over the valid frames of {group.name}{trimmed}. Remove it."
            )
        amounts = values if of_events or 0 in finite else values - finite.min()
        if caution := caution_of_trimming(f"The regressor {name!r}", amounts, timeline.frames):
            group.warnings.add(caution)
    names.camel_labels(design, "regressors")
    return design


def _read(source: Source, group: Group) -> EventTable | Design:
    return read_regressors(source.path, not group.options.align_event, source.rows)


def _of_part(sources: list[Source], part: Group) -> tuple[Design, bool]:
    """Return the regressors of runs that share a time axis, and whether they are made from events."""
    tables = [_read(source, part) for source in sources]
    design, *others = (_on_frames(table, source.path, part) for table, source in zip(tables, sources, strict=True))
    for other, source in zip(others, sources[1:], strict=True):
        if other.keys() != design.keys() or not all(np.allclose(other[k], design[k], equal_nan=True) for k in design):
            one, another = (" ".join([each.path.name, *map("-".join, each.rows)]) for each in (sources[0], source))
            raise DataError(
                f"{source.path.parent}: the regressors of {one} and {another} differ, and --group-by puts their runs "
                f"together in {part.name}. Leave it out, or give one table that serves them all."
            )
    return design, isinstance(tables[0], EventTable)


def _of_joined_runs(path: Path, group: Group) -> tuple[Design, bool]:
    entity, parts = str(joined_entity(group.options)), group.parts
    sources = [sources_of(part) for part in parts]
    if entity in (first := sources[0][0]).named or entity in dict(first.rows):
        found = [_of_part(own, part) for own, part in zip(sources, parts, strict=True)]
    else:
        tables = _divided_rows(first, group)
        found = [(_from_rows(table, first.path, part), False) for table, part in zip(tables, parts, strict=True)]
    columns = list(dict.fromkeys(name for design, _ in found for name in design))
    for (design, of_events), part in zip(found, parts, strict=True):
        for name in (name for name in columns if name not in design):
            if not of_events:
                label = part_label(part.first, group.options)
                raise DataError(f"{path}: the regressors of {entity}-{label} lack {name!r}. Give all runs the same.")
            design[name] = np.zeros(_timeline(part).n_frames)  # no such event in this run
    return {name: np.concatenate([design[name] for design, _ in found]) for name in columns}, found[0][1]


def _divided_rows(source: Source, group: Group) -> list[Design]:
    path, table, timeline = source.path, _read(source, group), _timeline(group)
    if isinstance(table, EventTable) or len(next(iter(table.values()))) != timeline.n_frames:
        entity = joined_entity(group.options)
        raise DataError(
            f"{path}: it does not say which of the joined runs each row is for. Add a column {entity!r}, or give each "
            f"run a file with {entity}-<label> in its name, or give a row for each of all {timeline.n_frames} volumes."
        )
    spans = zip(timeline.first_frames, timeline.parts, strict=True)
    return [{name: values[first : first + part.n_frames] for name, values in table.items()} for first, part in spans]


def _timeline(group: Group) -> Timeline:
    assert group.timeline is not None
    return group.timeline


def _on_frames(table: EventTable | Design, path: Path, group: Group) -> Design:
    return _from_events(table, group) if isinstance(table, EventTable) else _from_rows(table, path, group)


def _from_events(table: EventTable, group: Group) -> Design:
    event, origin, times = group.options.align_event, 0.0, _timeline(group).times
    if event in table.types:
        origin = table.first_onset(str(event))
    elif event:
        group.warnings.add(
            f"{table.path.name} has no {event!r} event, so its onsets are taken to count from that event."
        )
    for text in table.cautions(table.conditions(), origin + times[-1]):
        group.warnings.add(f"{table.path.name}: {text}")
    return {condition: response(table.of(condition), origin + times) for condition in table.conditions()}


def _from_rows(columns: Design, path: Path, group: Group) -> Design:
    timeline, rows = _timeline(group), len(next(iter(columns.values())))
    like_a_run = any(rows == member.n_volumes for member in group.members)
    if not group.options.align_event:
        if not like_a_run:
            label = part_label(group.first, group.options)
            which = f"{joined_entity(group.options)}-{label} of {group.name}" if label else group.name
            raise DataError(
                f"{path}: {rows} rows, but {which} has {timeline.n_frames} volumes. Give one row per volume, "
                "dummy scans included." + (f" {doubt}." if (doubt := group.first.origin.first_volume_doubt) else "")
            )
    elif not timeline.valid.stop <= rows <= max(member.n_volumes for member in group.members) or (
        like_a_run and rows != timeline.n_frames and min(group.offsets) > 0.5
    ):
        raise DataError(
            f"{path}: {rows} rows. With --align-event, the first row is the event's onset, not the scan's start. "
            f"Give the {timeline.n_frames} rows from that event on."
        )
    return {
        name: np.append(values, np.full(timeline.n_frames, np.nan))[: timeline.n_frames]
        for name, values in columns.items()
    }
