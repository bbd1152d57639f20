"""Putting a group's runs on one time axis."""

import math
from collections import defaultdict
from dataclasses import replace

from ...errors import DataError, PhaseSyncError, listing
from ...io.read.study import ALL, find_events
from ...io.records import RunRecord
from ...io.time_origin import TIME_TOLERANCE
from ...io.timeline import Timeline
from ...signal.phase import MIN_VALID_FRAMES
from ..group import Group
from .breaks import MOST_CROPPED, find_breaks
from .checks import Faults, odd_ones, unlike
from .joins import joined_entity, part_label


def timing_faults(group: Group) -> Faults:
    """Yield each run whose frames cannot be matched with the others'."""
    yield from unlike(
        group,
        "TR",
        lambda member: member.tr,
        "Runs that share a stimulus need one TR.",
        lambda member, tr: abs(member.tr - tr) * member.n_volumes <= TIME_TOLERANCE,
    )
    paused = dict(_paused_runs(group))
    yield from paused.items()
    by_part = defaultdict(list)
    for member in (member for member in group.members if member.name not in paused):
        by_part[part_label(member, group.options)].append(member)
    for members in by_part.values():
        yield from _faults_within_part(replace(group, members=members))


def _paused_runs(group: Group) -> Faults:
    """Yield the joined runs of those whose breaks fell elsewhere, since cropping would misalign all that follows."""
    entity, aligned = joined_entity(group.options), bool(group.options.align_event)
    try:
        offsets = {member.name: round(_offset(member, group)) if aligned else 0 for member in group.members}
    except PhaseSyncError:  # which is reported for its run
        return
    breaks = entity and find_breaks(group.members, entity, lambda run: run.n_volumes - offsets[run.name], aligned)
    if not breaks:
        return
    if aligned and breaks.moved <= MOST_CROPPED:
        group.warnings.add(f"{breaks.description} Check that --align-event marks the same moment of it in everyone.")
        return
    error = DataError(
        f"{group.name}: {breaks.description} --join-runs needs each run to start at the same moment of the stimulus in "
        "everyone. Select people with the same breaks with --participant-label, or cut everyone's series at the same "
        "moments before the participant level. If an event marks the same moment in each run, use --align-event."
    )
    yield from ((run.name, error) for run in breaks.odd)


def _faults_within_part(group: Group) -> Faults:
    yield from unlike(
        group,
        "StartTime",
        lambda member: "not recorded, though slice timing may be corrected" if member.origin.start_doubt else "known",
        "Add StartTime to the sidecars that lack it.",
    )
    if group.options.align_event:
        for member in group.members:
            try:
                _offset(member, group)
            except PhaseSyncError as error:
                yield member.name, error
        return
    yield from unlike(
        group,
        "StartTime",
        lambda member: member.start_time,
        "One second is 25 degrees at 0.07 Hz; preprocess the runs alike, or use --align-event.",
        lambda member, start: abs(member.start_time - start) <= TIME_TOLERANCE,
    )
    doubt = next(filter(None, (member.origin.first_volume_doubt for member in group.members)), None)
    remedy = "Check that it is the same stimulus; --align-event allows any lengths."
    if doubt:
        remedy = (
            f"{doubt}. Rerun the participant level with the raw dataset as --events-dir, or have the source remove "
            "the same number from all."
        )

    def fits(member: RunRecord, length: int) -> bool:
        return abs(member.n_volumes - length) <= (0 if doubt else max(3, min(MOST_CROPPED, length // 20)))

    yield from unlike(group, "number of volumes", lambda member: member.n_volumes, remedy, fits)


def _offset(member: RunRecord, group: Group) -> float:
    """Return the position, in frames, of the first aligning event."""
    table = find_events(group.dataset, member.entities)
    onset = table.first_onset(group.options.align_event or ALL)
    offset = round(float(onset - member.start_time) / member.tr, 6)
    if not -member.n_volumes < offset < member.valid_frames[1] - MIN_VALID_FRAMES:
        raise DataError(
            f"{table.path}: the event at {onset:g} s leaves too little of {member.name}. "
            "Check that onsets are in seconds."
        )
    return float(offset)


def share_time(group: Group) -> None:
    """Find the frames that are valid in every run. Joined runs are aligned and cropped one by one."""
    if not group.parts:
        _share_frames(group)
        return
    group.timeline = Timeline.joined([_share_frames(part) for part in group.parts])
    group.offsets = [offset for part in group.parts for offset in part.offsets]
    if not group.options.align_event and any(len({run.n_volumes for run in p.members}) > 1 for p in group.parts[:-1]):
        group.warnings.add(
            "Joined runs differ in length, and each is taken to start at the same moment of the stimulus in everyone. "
            "If it was paused and resumed at each person's own breaks, the later runs are misaligned."
        )


def _share_frames(group: Group) -> Timeline:
    aligned, lines = group.options.align_event, [member.timeline for member in group.members]
    group.offsets = [_offset(member, group) if aligned else 0.0 for member in group.members]
    runs = list(zip(lines, group.offsets, strict=True))
    n_frames = min(line.n_frames - math.ceil(offset) for line, offset in runs)
    valid = slice(
        max(0, *(line.valid.start - math.floor(offset) for line, offset in runs)),
        min(line.valid.stop - math.ceil(offset) for line, offset in runs),
    )
    if valid.stop - valid.start < MIN_VALID_FRAMES:
        raise DataError(
            f"{group.name}: fewer than {MIN_VALID_FRAMES} frames are valid in all its runs. "
            "Leave out the runs with the fewest."
        )
    longer = [label for label, line in zip(group.labels, lines, strict=True) if line.n_frames > n_frames]
    if longer and not aligned:
        group.warnings.add(f"Trailing volumes beyond the shortest run's {n_frames} are cropped from {listing(longer)}.")
    if aligned:
        group.warn_of_origins("the alignment to the event")
    elif doubt := next(filter(None, (member.origin.first_volume_doubt for member in group.members)), None):
        group.warnings.add(f"{doubt}. These runs are equally long, so they are taken to have lost equally many.")
    start = 0.0 if aligned else odd_ones(group, lambda member: member.start_time)[0]
    group.timeline = Timeline(n_frames, group.tr, start, valid)
    return group.timeline
