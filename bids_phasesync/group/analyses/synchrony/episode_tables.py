"""Writing episodes: where, when, how strong, and during which events."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....inference.corrections.cluster_mass import Clusters
from ....inference.shift.nulls import IpsNull
from ....inference.shift.plan import CLUSTER_FORMING_P
from ....inference.shift.results import ShiftOutcome
from ....io.places import ANATOMY
from ....io.records import ShownEvent
from ....io.timeline import Timeline
from ....io.write.layouts import Layout, LinkLayout, RegionLayout
from ....io.write.outputs import Outputs
from ....kernels.stretches import FEATURE, START, STOP
from ....messages import log
from ...assembly.events import shared_events
from ...assembly.joins import part_label
from ...assembly.nuisance import shared_nuisance
from ...assembly.phases import GroupPhases
from ...assembly.places import GroupMap
from ...group import Group

Columns = dict[str, Any]


def write_episodes(
    outcome: ShiftOutcome, layout: Layout, timeline: Timeline, phases: GroupPhases, out: Outputs
) -> None:
    """Write those that pass family-wise alpha, the heaviest first. `timeline` has the measure's frames."""
    group, test = phases.group, outcome.test
    alpha = group.options.alpha
    episodes = outcome.episodes.significant(alpha)
    found = episodes.describe(outcome.series, outcome.parts)
    first, last, peak = (
        timeline.frames[found[name] - back] for name, back in (("start", 0), ("stop", 1), ("frame", 0))
    )
    onsets, durations = timeline.times[first], timeline.tr * (last + 1 - first)
    before, after, described = _where(layout, found)
    columns = {
        **before,
        "onset": onsets,
        "duration": durations,
        "peak": found["peak"],
        "mass": found["mass"],
        "pfwe": found["p_fwe"],
        "peak_time": timeline.times[peak],
        **_runs(first, timeline, group),
        "events": overlapping_events(onsets, durations, shared_events(group)),
        **after,
    }
    if nuisance := shared_nuisance(phases):
        columns["nuisance"] = nuisance.during(onsets, durations)
        columns["anatomy"] = columns.pop("anatomy")  # which ends every table of places
        described["nuisance"] = {
            "Description": "The nuisance signals that people share at that time; see desc-nuisance"
        }
    out.table("stats", columns, _about(outcome) | described)
    if isinstance(layout, GroupMap):
        about = {"Description": "Each episode's number in the table; 0 outside them", "Units": "arbitrary"}
        layout.series(out, EpisodeNumbers(episodes, (test.n_positions, len(layout))), timeline, about)
    if test.n_permutations:
        log.info("  %d episodes (FWE %g)", len(found), alpha)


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


def _about(outcome: ShiftOutcome) -> Columns:
    test = outcome.test
    scaled = -np.log(CLUSTER_FORMING_P[test.episodes])
    excess = "the squared value" if isinstance(test.null, IpsNull) else "the value"
    excess += " in standard deviations of the network's null" * test.of_networks
    threshold = test.episode_limit / (outcome.frames.pooled_weight if outcome.frames else 1)
    return {
        "Description": "Episodes that pass family-wise Alpha as a whole. No single frame or place of one need do so.",
        "Threshold": float(test.null.value(np.array(threshold))) if test.n_permutations else None,
        "ThresholdScale": "That of the uncorrected threshold of frames",
        "onset": {"Description": "Time of the first frame. BOLD follows its cause by about 5 s.", "Units": "s"},
        "duration": {"Units": "s"},
        "peak": {"Description": f"The most extreme {test.measure.title} in the episode"},
        "mass": {"Description": f"Summed excess of {excess}, on a scale where the Threshold is {scaled:g}"},
        "pfwe": {"Description": "Share of the null's draws whose heaviest episode, anywhere, is at least as heavy"},
        "peak_time": {"Units": "s"},
        "events": {"Description": "The trial types that it overlaps, if all runs have the same events"},
    }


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
