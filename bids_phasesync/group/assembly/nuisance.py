"""What a group's people share in head motion and in their tissue signals, on the group's time axis."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...inference.description import Description
from ...inference.nuisance.shared import Motion, check_nuisance
from ...io.read.confounds import DISPLACEMENT, NUISANCE
from ...io.records import RunRecord
from ...io.timeline import Timeline
from ...measures.phase_chunk import PhaseChunk
from ...signal.angles import angle_codes
from ...signal.denoise import Cleaner
from ...signal.filters import BandPass
from ...signal.phase import PhaseExtractor
from ..group import Group
from .phases import GroupPhases, run_places

WHOLE_RUN, EPISODE, JERK = "whole run", "episode", "jerk"


class Nuisance(NamedTuple):
    series: dict[str, NDArray]  # at all the group's frames
    table: pd.DataFrame  # a row for each signal's whole run, and for each episode and jerk that passes
    tests: list[Description]
    reach: float  # the seconds by which the filter spreads a jerk to either side

    def during(self, onsets: NDArray, durations: NDArray) -> list[str | None]:
        """List the shared signals that each stretch of time overlaps."""
        timed = self.table[self.table["test"] != WHOLE_RUN]
        margins = np.where(timed["test"] == JERK, self.reach, 0)
        starts, stops = timed["onset"] - margins, timed["onset"] + timed["duration"] + margins
        listed = {
            (onset, duration): ", ".join(timed["signal"][(starts < onset + duration) & (stops > onset)].unique())
            for onset, duration in set(zip(onsets, durations, strict=True))
        }
        return [listed[span] or None for span in zip(onsets, durations, strict=True)]


def _who_has(group: Group) -> dict[str, NDArray]:
    """Mark the tracks that have each signal, of those that two or more people have."""
    has = {
        name: np.array([all(name in run.nuisance_signals for run in track) for track in group.tracks])
        for name in NUISANCE
    }
    return {name: marks for name, marks in has.items() if marks.any() and len(group.people.among(marks)) > 1}


def signals_of(group: Group) -> list[str]:
    """Name the signals that can be checked."""
    return list(_who_has(group))


def shared_nuisance(phases: GroupPhases) -> Nuisance | None:
    """None if the input gave no such signals."""
    if Nuisance not in phases.derived:
        has = _who_has(phases.group)
        phases.derived[Nuisance] = _check(phases, has) if has else None
    return phases.derived[Nuisance]


def _analytic(run: RunRecord, series: NDArray) -> NDArray:
    """Filter (volumes) as the run's own series were. No confounds are removed, since these are they."""
    outside = np.ones(run.n_volumes, bool)
    outside[run.timeline.trimmed(-run.edge_trim_frames).valid] = False
    bandpass = BandPass(run.filter, run.tr, (run.parameters["band"][0], run.parameters["band"][1]))
    extractor = PhaseExtractor(Cleaner(run.n_volumes, censored=outside), bandpass, edge_trim=0)
    filled = pd.DataFrame(series).interpolate(limit_direction="both").fillna(0).to_numpy()
    return np.nan_to_num(extractor.in_place(extractor.transform(extractor.cleaner(filled))))


def _phases(phases: GroupPhases, has: dict[str, NDArray]) -> PhaseChunk:
    timeline, present = phases.timeline, np.array(list(has.values()))
    codes = np.empty((*present.shape, timeline.n_valid), np.int16)
    for place in run_places(phases.group, timeline):
        own, lacking = place.run.nuisance_signals, np.zeros(place.run.n_volumes)
        series = np.column_stack([own.get(name, lacking) for name in has])
        analytic = phases.aligned(_analytic(place.run, series), place).T
        codes[:, place.track, place.frames] = angle_codes(analytic.real, analytic.imag)
    return PhaseChunk(codes, present=None if present.all() else present, segments=timeline.segments)


def _motion(group: Group, tracks: NDArray, timeline: Timeline) -> Motion:
    displacement = np.full((len(tracks), timeline.n_valid), np.nan)
    for place in run_places(group, timeline):
        if tracks[place.track]:
            volumes = np.clip(round(place.first) + np.arange(place.length), 0, place.run.n_volumes - 1)
            displacement[place.track, place.frames] = place.run.nuisance_signals[DISPLACEMENT][volumes]
    return Motion(displacement[tracks], group.people.among(tracks), timeline.segments, timeline.tr)


def _times(found: pd.DataFrame, timeline: Timeline) -> dict[str, NDArray]:
    start, stop, peak = (found[name].to_numpy(int) for name in ("start", "stop", "frame"))
    times = timeline.times[timeline.frames]
    return {"onset": times[start], "duration": timeline.tr * (stop - start), "peak_time": times[peak]}


def _on_all_frames(values: NDArray, timeline: Timeline) -> NDArray:
    return timeline.rows(values[:, None], slice(0, timeline.n_frames), slice(None))[:, 0]


def _check(phases: GroupPhases, has: dict[str, NDArray]) -> Nuisance:
    group, timeline, names = phases.group, phases.timeline, np.array(list(has), object)
    options, (low, high) = group.options, group.parameters["band"]
    reach = 1 / (high - low) if phases.centre else timeline.tr
    # Most of a jerk just outside the valid frames still reaches into them.
    wider = timeline.trimmed(-min(round(reach / 2 / timeline.tr), *(run.edge_trim_frames for run in group.members)))
    motion = _motion(group, has[DISPLACEMENT], wider) if DISPLACEMENT in has else None
    found = check_nuisance(
        _phases(phases, has), group.people, motion, options.n_permutations, options.random_seed, options.alpha
    )

    series = {name: _on_all_frames(values, timeline) for name, values in zip(has, found.series.T, strict=True)}
    episodes, jerks = found.episodes, found.jerks
    rows = [
        {"signal": names, "test": WHOLE_RUN, "value": found.mean, "pfwe": found.p_of_mean},
        {"signal": names[episodes["feature"].to_numpy(int)], "test": EPISODE, **_times(episodes, timeline)}
        | {"value": episodes["peak"], "pfwe": episodes["p_fwe"]},
    ]
    if motion:
        median = pd.DataFrame(motion.displacement).median().to_numpy()
        series["median_displacement"] = _on_all_frames(median, wider)
        sizes = {"value": median[jerks["frame"].to_numpy(int)], "pfwe": jerks["p_fwe"]}
        rows.append({"signal": DISPLACEMENT, "test": JERK, **_times(jerks, wider), **sizes})
    table = pd.concat([each for each in map(pd.DataFrame, rows) if len(each)], ignore_index=True)
    columns = ["signal", "test", "onset", "duration", "peak_time", "value", "pfwe"]
    return Nuisance(series, table.reindex(columns=columns), found.tests, reach)
