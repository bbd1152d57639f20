"""Tables of stretches of time, such as episodes and surges: where, when, and during which events."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...inference.corrections.cluster_mass import Clusters
from ...io.places import ANATOMY
from ...io.records import ShownEvent
from ...io.timeline import Timeline
from ...io.write.layouts import Layout, LinkLayout, RegionLayout
from ...io.write.outputs import Outputs
from ...kernels.stretches import FEATURE, START, STOP
from ..assembly.joins import part_label
from ..assembly.nuisance import shared_nuisance
from ..assembly.phases import GroupPhases
from ..assembly.places import GroupMap
from ..group import Group

Columns = dict[str, Any]
HAEMODYNAMIC_DELAY = 5.0  # seconds from an event to the peak of its BOLD response


@dataclass(frozen=True)
class StretchTable:
    """`timeline` has the frames that were tested, of the runs of one or more `sources`.

    A stretch lists the events that it overlaps once it is moved back by `delay` seconds.
    """

    layout: Layout
    timeline: Timeline
    sources: Sequence[GroupPhases]
    events: Sequence[ShownEvent]
    delay: float = 0

    def columns(self, found: pd.DataFrame, values: Columns) -> tuple[Columns, Columns]:
        """Return the table's columns and their sidecar, given rows of `Clusters.describe` and their own `values`."""
        timeline = self.timeline
        first, last, peak = (
            timeline.frames[found[name] - back] for name, back in (("start", 0), ("stop", 1), ("frame", 0))
        )
        onsets, durations = timeline.times[first], timeline.tr * (last + 1 - first)
        before, after, described = _where(self.layout, found)
        columns = {
            **before,
            "onset": onsets,
            "duration": durations,
            **values,
            "mass": found["mass"],
            "pfwe": found["p_fwe"],
            "peak_time": timeline.times[peak],
            **_runs(first, timeline, self.sources[0].group),
            "events": overlapping_events(onsets - self.delay, durations, self.events),
            **after,
        }
        if shared := [each.during(onsets, durations) for each in map(shared_nuisance, self.sources) if each]:
            columns["nuisance"] = [_merged(lists) for lists in zip(*shared, strict=True)]
            columns["anatomy"] = columns.pop("anatomy")  # which ends every table of places
            described["nuisance"] = {
                "Description": "The nuisance signals that people share at that time; see desc-nuisance"
            }
        return columns, self._about_times() | described

    def _about_times(self) -> Columns:
        delayed = f" once it is moved back by a haemodynamic delay of {self.delay:g} s" * bool(self.delay)
        return {
            "onset": {"Description": "Time of the first frame. BOLD follows its cause by about 5 s.", "Units": "s"},
            "duration": {"Units": "s"},
            "peak_time": {"Units": "s"},
            "events": {"Description": f"The trial types that it overlaps{delayed}, if all runs have the same events"},
        }

    def write_numbers(self, clusters: Clusters, noun: str, out: Outputs) -> None:
        """For voxels and vertices, write an image of which cluster each belongs to at each frame."""
        if isinstance(self.layout, GroupMap):
            about = {"Description": f"Each {noun}'s number in the table; 0 outside them", "Units": "arbitrary"}
            numbers = EpisodeNumbers(clusters, (self.timeline.n_valid, len(self.layout)))
            self.layout.series(out, numbers, self.timeline, about)


def events_digest(events: Sequence[ShownEvent]) -> str:
    return f"{zlib.crc32(repr(events).encode()):08x}"


def _merged(lists: Sequence[str | None]) -> str | None:
    return ", ".join(dict.fromkeys(name for each in lists if each for name in each.split(", "))) or None


def _where(layout: Layout, found: pd.DataFrame) -> tuple[Columns, Columns, Columns]:
    """Return the columns that place the episodes: those that come first, those that come last, and their sidecar."""
    features = found["feature"].to_numpy(int)
    if isinstance(layout, GroupMap):
        where, described = layout.peak_columns(features)
        first = {"size": found["size"], **{name: where.pop(name) for name in ("x", "y", "z", "label")}}
        size = {"Description": "How many take part at any time", "Units": layout.space.unit}
        return {"episode": np.arange(1, len(found) + 1), **first}, where, {**described, "size": size}
    assert isinstance(layout, RegionLayout | LinkLayout) and layout.places is not None
    names = np.array(layout.names, object)
    if isinstance(layout, RegionLayout):
        regions = np.flatnonzero(layout.present)[features]
        where, last, described = layout.place_columns(regions)
        return {layout.item: names[regions]}, where | last, described | layout.listing
    ends = layout.ends[features].T
    first = {layout.item: names[ends[0]], "other": names[ends[1]]}
    if networks := layout.networks:
        return first, networks.last_columns(ends[1], "other_") | networks.last_columns(ends[0]), layout.listing
    one, other = (layout.places.take(end) for end in ends)
    last = {"network": one.networks, "other_network": other.networks, "label": one.labels, "other_label": other.labels}
    return first, last | other.last_columns("other_") | one.last_columns(), {"anatomy": ANATOMY} | layout.listing


def _runs(first_frames: NDArray, timeline: Timeline, group: Group) -> Columns:
    """Say in which of the joined runs each episode lies, and when in that."""
    if not timeline.parts:
        return {}
    run = np.searchsorted(timeline.first_frames, first_frames, "right") - 1
    labels = np.array([part_label(part.first, group.options) for part in group.parts], object)
    return {"run": labels[run], "onset_in_run": np.concatenate([part.times for part in timeline.parts])[first_frames]}


def overlapping_events(onsets: NDArray, durations: NDArray, events: Sequence[ShownEvent]) -> list[str | None]:
    """List the types of the events that each stretch of time overlaps, in the order in which they first begin."""
    ordered = sorted(events, key=lambda event: event["onset"])
    begins, lengths = (np.array([event[key] for event in ordered], float) for key in ("onset", "duration"))
    kinds = np.array(["event" if event["trial_type"] == "n/a" else event["trial_type"] for event in ordered], object)
    listed = {}
    for onset, duration in set(zip(onsets, durations, strict=True)):
        during = (begins < onset + duration) & ((begins + lengths > onset) | (begins >= onset))
        listed[onset, duration] = ", ".join(dict.fromkeys(kinds[during])) or None
    return [listed[span] for span in zip(onsets, durations, strict=True)]


@dataclass(frozen=True)
class EpisodeNumbers:
    """Reads like a (frames, features) matrix of each episode's number from 1, and 0 outside them."""

    episodes: Clusters
    shape: tuple[int, int]

    def __getitem__(self, index: tuple[slice, slice]) -> NDArray:
        (top, bottom, _), (left, right, _) = (part.indices(size) for part, size in zip(index, self.shape, strict=True))
        table = self.episodes.stretches
        here = (table[:, FEATURE] >= left) & (table[:, FEATURE] < right)
        here &= (table[:, START] < bottom) & (table[:, STOP] > top)
        steps = np.zeros((bottom - top + 1, right - left), np.float32)
        for edge, sign in ((START, 1), (STOP, -1)):
            places = (np.clip(table[here, edge], top, bottom) - top, table[here, FEATURE] - left)
            np.add.at(steps, places, sign * (1 + self.episodes.cluster[here]))
        return np.cumsum(steps[:-1], axis=0)
