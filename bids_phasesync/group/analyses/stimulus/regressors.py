"""The stimulus regressors of --regressors, at every frame of a group."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError
from ....io import names
from ....io.read.ratings import Ratings, is_recording, read_recording
from ....io.read.study import EventTable, read_regressors
from ....io.timeline import Timeline
from ....signal.design import response, share_below
from ....signal.tested_share import caution_of_trimming
from ...assembly.joins import joined_entity, part_label
from ...group import Group
from .ratings import as_ratings, ratings_on_frames
from .regressor_files import Source, sources_of

# Each regressor at every frame of the group.
Design = dict[str, NDArray]
EVENTS, RATINGS, VOLUMES = "events", "ratings", "a row per volume"


class Regressors(NamedTuple):
    design: Design
    form: str  # in which they were given


def read_design(group: Group) -> Regressors:
    path, timeline = group.options.regressors, group.timeline
    assert path is not None and timeline is not None
    group.warn_of_origins("the regressors")
    design, form = found = _of_joined_runs(path, group) if group.parts else _of_part(sources_of(group), group)
    for name, values in design.items():
        if not (known := np.isfinite(values[timeline.frames])).all():
            row = f"row {timeline.frames[np.argmin(known)] + 1}{' of the joined runs' * bool(group.parts)}"
            raise DataError(f"{path}: {name!r} has no value in {row}, which is a valid frame. Fill it in.")
        finite = values[np.isfinite(values)]
        if np.ptp(values[timeline.frames]) <= 1e-9 * np.abs(finite).max():
            trimmed = ", only in the trimmed ones" * bool(np.ptp(finite) > 1e-9 * np.abs(finite).max())
            raise DataError(
                f"{path}: {name!r} does not vary over the valid frames of {group.name}{trimmed}. Remove it."
            )
        amounts = values if form == EVENTS or 0 in finite else values - finite.min()
        if caution := caution_of_trimming(f"The regressor {name!r}", amounts, timeline.frames):
            group.warnings.add(caution)
    names.camel_labels(design, "regressors")
    return found


def warn_if_too_fast(what: str, values: NDArray, group: Group) -> None:
    """Synchrony can change no faster than the width of its band allows."""
    timeline, (low, high) = _timeline(group), group.parameters["band"]
    runs = np.split(values[timeline.frames], np.cumsum(timeline.segments)[:-1])
    share = share_below(np.concatenate([run - run.mean() for run in runs]), timeline.tr, high - low)
    if group.parameters["filter"] != "none" and share < 0.5:
        group.warnings.add(
            f"{what} is mostly too fast to show in synchrony: only {int(100 * share)}% of its power is below "
            f"{high - low:.3g} Hz, the width of the band. Finding nothing then says little. A wider --band follows "
            "faster changes."
        )


def _read(source: Source, group: Group) -> EventTable | Ratings | Design:
    if is_recording(source.path):
        return read_recording(source.path)
    table = read_regressors(source.path, not group.options.align_event, source.rows)
    if isinstance(table, EventTable):
        return table
    return as_ratings(table, source.path, _fits_volumes(len(next(iter(table.values()))), group), group) or table


def _of_part(sources: list[Source], part: Group) -> Regressors:
    """Return the regressors of runs that share a time axis."""
    tables = [_read(source, part) for source in sources]
    found = [_on_frames(table, source.path, part) for table, source in zip(tables, sources, strict=True)]
    design = found[0].design
    for (other, _), source in zip(found[1:], sources[1:], strict=True):
        if other.keys() != design.keys() or not all(np.allclose(other[k], design[k], equal_nan=True) for k in design):
            one, another = (" ".join([each.path.name, *map("-".join, each.rows)]) for each in (sources[0], source))
            raise DataError(
                f"{source.path.parent}: the regressors of {one} and {another} differ, and --group-by puts their runs "
                f"together in {part.name}. Leave it out, or give one table that serves them all."
            )
    return found[0]


def _of_joined_runs(path: Path, group: Group) -> Regressors:
    entity, parts = str(joined_entity(group.options)), group.parts
    sources = [sources_of(part) for part in parts]
    if entity in (first := sources[0][0]).named or entity in dict(first.rows):
        found = [_of_part(own, part) for own, part in zip(sources, parts, strict=True)]
    else:
        found = [
            _on_frames(table, first.path, part) for table, part in zip(_divided_rows(first, group), parts, strict=True)
        ]
    if {VOLUMES, RATINGS} <= {form for _, form in found}:
        raise DataError(
            f"{path}: some runs have a row for each volume, which is used as it is, and others have ratings, which are "
            "convolved. Give all runs a BIDS _stim.tsv.gz, or all a row for each volume."
        )
    columns = list(dict.fromkeys(name for design, _ in found for name in design))
    for (design, form), part in zip(found, parts, strict=True):
        for name in (name for name in columns if name not in design):
            if form != EVENTS:
                label = part_label(part.first, group.options)
                raise DataError(f"{path}: the regressors of {entity}-{label} lack {name!r}. Give all runs the same.")
            design[name] = np.zeros(_timeline(part).n_frames)  # no such event in this run
    return Regressors({name: np.concatenate([design[name] for design, _ in found]) for name in columns}, found[0].form)


def _divided_rows(source: Source, group: Group) -> list[Design]:
    path, timeline = source.path, _timeline(group)
    table = None if is_recording(path) else read_regressors(path, not group.options.align_event, source.rows)
    if not isinstance(table, dict) or len(next(iter(table.values()))) != timeline.n_frames:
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


def _on_frames(table: EventTable | Ratings | Design, path: Path, group: Group) -> Regressors:
    if isinstance(table, EventTable):
        return Regressors(_from_events(table, group), EVENTS)
    if isinstance(table, Ratings):
        return Regressors(ratings_on_frames(table, group), RATINGS)
    return Regressors(_from_rows(table, path, group), VOLUMES)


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


def _fits_volumes(n_rows: int, group: Group) -> bool:
    """Whether so many rows can be one for each volume, or with --align-event for each from that event on."""
    timeline, lengths = _timeline(group), [member.n_volumes for member in group.members]
    if not group.options.align_event:
        return n_rows in lengths
    from_the_scan = n_rows in lengths and n_rows != timeline.n_frames and min(group.offsets) > 0.5
    return timeline.valid.stop <= n_rows <= max(lengths) and not from_the_scan


def _from_rows(columns: Design, path: Path, group: Group) -> Design:
    timeline, rows = _timeline(group), len(next(iter(columns.values())))
    if not _fits_volumes(rows, group):
        of_ratings = " For ratings at another rate, add a column 'time' in seconds."
        if group.options.align_event:
            raise DataError(
                f"{path}: {rows} rows. With --align-event, the first row is the event's onset, not the scan's start. "
                f"Give the {timeline.n_frames} rows from that event on.{of_ratings}"
            )
        label = part_label(group.first, group.options)
        which = f"{joined_entity(group.options)}-{label} of {group.name}" if label else group.name
        raise DataError(
            f"{path}: {rows} rows, but {which} has {timeline.n_frames} volumes. Give one row per volume, dummy scans "
            f"included.{of_ratings}" + (f" {doubt}." if (doubt := group.first.origin.first_volume_doubt) else "")
        )
    return {
        name: np.append(values, np.full(timeline.n_frames, np.nan))[: timeline.n_frames]
        for name, values in columns.items()
    }
