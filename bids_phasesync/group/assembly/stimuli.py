"""Whether the runs of a group had the same stimulus, as far as their events tell."""

import re
import shlex
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import median
from typing import NamedTuple

from ...errors import listing
from ...io.read.study import EventTable
from ...io.records import RunRecord

# In seconds: how far the same event may lie apart in two runs, singly and in the median, and how much longer it may
# last, since many events end with a response.
_JITTER, _USUAL_JITTER, _LONGER = 2.0, 1.0, 4.0
_MOST_STIMULI = 6
# A trial type that usually lasts this many seconds is a block, whatever its words.
_BLOCK = 10.0
# Words of a trial_type that mark what a person did, and how well, and not what they were shown.
_ACTS = re.compile(r"resp(onses?)?|(button|key)?press(es)?|buttons?|clicks?|answers?|ratings?|blinks?|saccades?|rt")
_OUTCOMES = re.compile(r"(in|un)?(correct|successful)|errors?|wrong|hits?|miss(es|ed)?|fail(ed|ure)?|success|timeout")


class Event(NamedTuple):
    """`kind` is the trial type. A brief one has no outcome in it, and is None for an act. A missing text is empty."""

    onset: float
    duration: float
    trial_type: str
    kind: str | None
    stim_file: str


def _words(trial_type: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", trial_type).casefold())


def _literal(trial_type: str) -> str:
    return "" if trial_type == "n/a" else " ".join(_words(trial_type)) + "".join(re.findall(r"[+-]+$", trial_type))


def _kind(trial_type: str, stim_file: str, brief: bool) -> str | None:
    words = _words(trial_type)
    if brief and not stim_file and any(map(_ACTS.fullmatch, words)):
        return None
    if brief and any(map(_OUTCOMES.fullmatch, words)):
        return " ".join(word for word in words if not _OUTCOMES.fullmatch(word))
    return _literal(trial_type)


def _block_types(table: EventTable) -> set[str]:
    durations = defaultdict[str, list[float]](list)
    for trial_type, duration in zip(table.types, table.durations.tolist(), strict=True):
        if duration >= 0:  # not NaN
            durations[trial_type].append(duration)
    return {trial_type for trial_type, own in durations.items() if median(own) >= _BLOCK}


@dataclass(frozen=True)
class RunEvents:
    """A run's events on its group's time axis, in the order of their table. A duration may be NaN."""

    run: RunRecord
    events: list[Event]

    @classmethod
    def of(cls, run: RunRecord, table: EventTable, origin: float) -> "RunEvents":
        files = [name.replace(f"sub-{run.subject}", "sub-*") for name in table.stim_files]
        rows = zip((table.onsets - origin).tolist(), table.durations.tolist(), table.types, files, strict=True)
        timed = (row for row in rows if abs(row[0]) < float("inf"))
        blocks = _block_types(table)
        events = [
            Event(at, lasts, name, _kind(name, file, name not in blocks), file) for at, lasts, name, file in timed
        ]
        return cls(run, events)

    @cached_property
    def shown(self) -> list[Event]:
        return sorted((event for event in self.events if event.kind is not None), key=lambda event: event.onset)

    @cached_property
    def _named(self) -> tuple[bool, bool]:
        return any(event.kind for event in self.shown), any(event.stim_file for event in self.shown)

    def counterparts(self, event: Event, of: "RunEvents", end: float) -> Iterator[Event]:
        """Yield the events that may be one of another run. A column that either run lacks is not compared."""
        by_kind, by_file = (a and b for a, b in zip(self._named, of._named, strict=True))
        first, last = (bisect_left(self.shown, event.onset + at, key=lambda e: e.onset) for at in (-_JITTER, _JITTER))
        for other in self.shown[first:last]:
            longer = abs(min(other.duration, end - other.onset) - min(event.duration, end - event.onset)) > _LONGER
            if not (
                longer or (by_kind and other.kind != event.kind) or (by_file and other.stim_file != event.stim_file)
            ):
                yield other


def difference(one: RunEvents, other: RunEvents, start: float, end: float) -> str | None:
    """Say how the stimuli of two runs differ between two times, if they do."""
    gaps, lone = [], []
    for own, theirs in ((one, other), (other, one)):
        for event in own.shown:
            if event.onset < end and (event.onset >= start or event.onset + event.duration > start):
                found = [abs(each.onset - event.onset) for each in theirs.counterparts(event, own, end)]
                if not found:
                    lone.append((event, own.run, theirs.run))
                    break
                gaps.append(min(found))
    if lone:
        event, has, lacks = min(lone, key=lambda each: each[0].onset)
        what = ", ".join(repr(text) for text in (event.trial_type, event.stim_file) if text not in ("", "n/a"))
        lasting = f" for {event.duration:g} s" * (event.duration > 0)
        return f"{has.name} has {what or 'an event'} at {event.onset:g} s{lasting}, and {lacks.name} does not"
    if gaps and median(gaps) > _USUAL_JITTER:
        return f"the events of {one.run.name} and {other.run.name} lie about {median(gaps):.1f} s apart"
    return None


def _by_stimulus(runs: Sequence[RunEvents], start: float, end: float) -> list[list[RunEvents]]:
    """Sort runs into sets with the same stimulus. Those that fit none of the first few sets are left out."""
    sets = defaultdict[int, list[RunEvents]](list)
    for run in runs:
        index = next((i for i, each in sets.items() if not difference(each[0], run, start, end)), len(sets))
        if index < _MOST_STIMULI:
            sets[index].append(run)
    return sorted(sets.values(), key=len, reverse=True)


def _scheduled(runs: Sequence[RunEvents]) -> list[RunEvents]:
    """Keep the events at moments when every run has one, each with its whole trial type as its kind."""

    def nearest(events: list[Event], onset: float) -> Event | None:
        first, last = (bisect_left(events, onset + at, key=lambda e: e.onset) for at in (-_USUAL_JITTER, _USUAL_JITTER))
        return min(events[first:last], key=lambda e: (abs(e.onset - onset), e.trial_type), default=None)

    ordered = [sorted(each.events, key=lambda event: event.onset) for each in runs]
    kept: list[list[Event]] = [[] for _ in runs]
    for onset in sorted({event.onset for event in ordered[0]}):
        found = [event for events in ordered if (event := nearest(events, onset))]
        if len(found) == len(runs):
            for own, event in zip(kept, found, strict=True):
                own.append(event._replace(kind=_literal(event.trial_type)))
    return [RunEvents(each.run, own) for each, own in zip(runs, kept, strict=True)]


def _by_literal_types(runs: Sequence[RunEvents], start: float, end: float) -> list[list[RunEvents]]:
    """Return the sets with the same trial types, if every run is in one with others.

    People's own acts and outcomes do not repeat exactly in others, so words that do so name conditions.
    """
    sets = _by_stimulus(_scheduled(runs), start, end) if runs else []
    return sets if sum(len(own) for own in sets if len(own) > 1) == len(runs) else []


def caution_of_stimuli(
    runs: Sequence[RunEvents], start: float, end: float, aligned: bool, joined: str | None
) -> str | None:
    """Name the runs whose stimuli differ, and say how to analyse them apart. `joined` is the entity of joined runs."""
    sets = _by_stimulus(runs, start, end)
    if len(sets) < 2:
        sets = _by_literal_types(runs, start, end)
    if len(sets) < 2:
        return None
    repeated = len({each.run.subject for each in runs}) < len(runs)
    named = [listing((each.run.name if repeated else f"sub-{each.run.subject}" for each in own), 50) for own in sets]
    rest = len(runs) - sum(map(len, sets))
    sentences = [
        "The runs' events differ, as with a counterbalanced order, and synchrony needs one stimulus at one time: "
        f"{difference(sets[0][0], sets[1][0], start, end)}. The sets with the same events are "
        f"{', '.join(f'({each})' for each in named)}{f', and {rest} more fit none of them' * bool(rest)}."
    ]
    if not aligned:
        sentences.append("If the stimulus only starts at different times, use --align-event.")
    if joined:
        sentences.append(
            f"To match the stimuli, rename the files so that each {joined} label is the same one in everyone, and run "
            "both levels into a new folder."
        )
    else:
        sentences.append(
            "To group the runs by stimulus, give each stimulus a task label of its own in the file names, and run both "
            "levels into a new folder with --group-by task."
        )
    if not repeated and len(sets[0]) > 1:
        largest = shlex.join(each.run.subject for each in sets[0])
        sentences.append(f"Or analyse each set in a folder of its own, as with --participant-label {largest}")
    return " ".join(sentences)
