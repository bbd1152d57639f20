"""Dividing a group whose stimulus was split over runs into its parts, each with the same people."""

import re
from collections import defaultdict
from collections.abc import Sequence

from ...errors import DataError, listing
from ...io import names
from ...io.records import RunRecord
from ...options import Options
from ..group import Group


def joined_entity(options: Options) -> str | None:
    return options.join_runs and names.LONG_NAMES.get(options.join_runs, options.join_runs)


def part_label(run: RunRecord, options: Options) -> str:
    """Return which of the joined runs this is; nothing if none are, or if it lacks the entity."""
    entity = joined_entity(options) or ""
    return names.plain(entity, run.entities.get(entity, ""))


def _in_natural_order(label: str) -> list[str | int]:
    return [int(piece) if piece.isdecimal() else piece for piece in re.split(r"(\d+)", label)]


def _tracks_of(runs: Sequence[RunRecord], entity: str) -> dict[str, str]:
    """Name each run's track: its person, or if someone has a part twice, that repeat."""
    parts = {(run.subject, names.plain(entity, run.entities.get(entity, ""))) for run in runs}
    if len(parts) == len(runs):
        return {run.name: f"sub-{run.subject}" for run in runs}
    return {run.name: names.stem(names.normalised(names.without(run.entities, entity))) for run in runs}


def runs_by_track(runs: Sequence[RunRecord], entity: str) -> dict[str, dict[str, RunRecord]]:
    """Return each track's runs, in order and by their labels."""
    track_of, tracks = _tracks_of(runs, entity), defaultdict[str, dict[str, RunRecord]](dict)
    labelled = [(names.plain(entity, run.entities.get(entity, "")), run) for run in runs]
    for label, run in sorted(labelled, key=lambda each: _in_natural_order(each[0])):
        tracks[track_of[run.name]][label] = run
    return dict(tracks)


def divide_into_parts(group: Group) -> None:
    """Set a group's `parts`, and leave out whoever lacks one. A run that few have is left out instead."""
    entity, by_label = joined_entity(group.options), defaultdict(list)
    for member in group.members:
        by_label[part_label(member, group.options)].append(member)
    group.parts = []
    if entity is None or len(by_label) < 2:
        return
    if "" in by_label:
        raise DataError(
            f"{by_label[''][0].name} has no {entity} in its name, so --join-runs cannot tell which part it is. "
            "Rename it, or leave it out."
        )
    track_of = _tracks_of(group.members, entity)
    parts = {
        label: {track_of[run.name]: run for run in by_label[label]} for label in sorted(by_label, key=_in_natural_order)
    }
    most = max(map(len, parts.values()))
    for label in [label for label, runs in parts.items() if 2 * len(runs) < most]:
        for run in parts.pop(label).values():
            group.excluded[run.name] = f"Too few others have {entity}-{label} for it to be joined."
    for runs in parts.values():
        for track, run in list(runs.items()):
            if lacking := [f"{entity}-{label}" for label, others in parts.items() if track not in others]:
                group.excluded[run.name] = f"sub-{run.subject} lacks {listing(lacking)}, which --join-runs needs."
    tracks = [track for track in next(iter(parts.values())) if all(track in runs for runs in parts.values())]
    if len(tracks) < 2:
        raise DataError(
            f"{group.name}: fewer than two people have all of {listing(f'{entity}-{label}' for label in parts)}. "
            "Select the runs to join with --task-id, --session-label or --bids-filter-file."
        )
    group.members = [runs[track] for runs in parts.values() for track in tracks]
    for runs in parts.values() if len(parts) > 1 else ():
        part = Group(group.entities, [runs[track] for track in tracks], group.dataset, group.options)
        part.warnings, part.other_runs = group.warnings, group.other_runs
        group.parts.append(part)
