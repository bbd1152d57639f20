"""The events of a group's runs, on its time axis."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from ...errors import PhaseSyncError, listing
from ...io.read.study import find_events, locate_events, read_events
from ...io.records import RunRecord, ShownEvent
from ..group import Group
from .joins import joined_entity
from .stimuli import Event, RunEvents, caution_of_stimuli, difference


def _read(group: Group) -> tuple[list[RunEvents], list[str]]:
    """Return the events of the runs that have them, and why any table could not be read."""
    found, faults, read = [], [], cache(read_events)
    for member, offset in zip(group.members, group.offsets, strict=False):
        origin = member.start_time + offset * member.tr if group.options.align_event else 0
        try:
            if path := locate_events(group.dataset, member.entities):
                found.append(RunEvents.of(member, read(path), origin))
        except (PhaseSyncError, OSError) as error:  # no test depends on the events, so this is no reason to stop
            faults.append(str(error))
    return found, faults


def _span(group: Group) -> tuple[float, float]:
    assert group.timeline is not None
    return float(group.timeline.times[0]), float(group.timeline.times[-1] + group.timeline.tr)


def warn_of_events(group: Group) -> None:
    """Say where the runs' events differ, and why episodes may list none, or the wrong ones."""
    aligned, joined = bool(group.options.align_event), joined_entity(group.options) if group.parts else None
    for part in group.parts or [group]:
        runs, faults = _read(part)
        if caution := caution_of_stimuli(runs, *_span(part), aligned, joined):
            group.warnings.add(caution)
        elif faults:
            group.warnings.add(f"Episodes list no events, and the runs' stimuli are not all compared. {faults[0]}")
        elif 0 < len(runs) < len(part.members):
            lacking = sorted({member.name for member in part.members} - {each.run.name for each in runs})
            group.warnings.add(f"Episodes list no events, since there is no events file for {listing(lacking, 3)}.")
        elif runs:
            part.warn_of_origins("the events that episodes list")


def events_of(run: RunRecord, group: Group) -> RunEvents | None:
    """Return what a run of any group was shown, from any aligning event on, if the dataset tells."""
    event = group.options.align_event
    try:
        table = find_events(group.dataset, run.entities)
        events = RunEvents.of(run, table, table.first_onset(event) if event else 0)
    except (PhaseSyncError, OSError):
        return None
    return events if events.shown else None


def shared_events(group: Group) -> list[ShownEvent]:
    """Return the events on the group's time axis; none unless all runs have the same trial types at the same times."""
    if group.parts and group.timeline:
        starts = group.timeline.times[group.timeline.first_frames] - [part.start for part in group.timeline.parts]
        return [
            {**event, "onset": round(event["onset"] + float(start), 1)}
            for part, start in zip(group.parts, starts, strict=True)
            for event in _events_within(part)
        ]
    runs = _read(group)[0] if group.timeline else []
    if len(runs) < len(group.members):
        return []
    (first, *others), (start, end) = runs, _span(group)
    shown = list(map(_rounded, first.events))
    if all(list(map(_rounded, other.events)) == shown for other in others):
        return shown
    if any(difference(first, other, start, end) for other in others):
        return []
    return [
        _rounded(event)
        for event in first.shown
        if all(
            event.trial_type in (each.trial_type for each in other.counterparts(event, first, end)) for other in others
        )
    ]


def _rounded(event: Event) -> ShownEvent:
    onset, duration = np.round([event.onset, np.nan_to_num(event.duration)], 1)
    return {"onset": onset, "duration": duration, "trial_type": event.trial_type}


def _events_within(part: Group) -> Iterator[ShownEvent]:
    """Cut a joined run's events to its own volumes, so that none reaches into another run."""
    first, last = _span(part)
    for event in shared_events(part):
        onset, end = max(event["onset"], first), min(event["onset"] + event["duration"], last)
        if onset < end or first <= event["onset"] < last:
            yield {**event, "onset": onset, "duration": round(end - onset, 1)}
