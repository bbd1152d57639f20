"""The viewer of IPS in time: across the brain at each moment, and in one place against the events."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ....io import catalog
from ....io.spaces import Grid
from ....reports.figures import colour_scale, event_kinds
from ....reports.page import MOST_ROWS, Viewer
from ....reports.results import Result
from ....reports.sheets import packed
from ....reports.viewer import controls, places_data, sheet_of, values_data
from .episode_report import EPISODE, SURGE, episode_features, episode_places, explorer_key, span_text

TITLE = "Synchrony, moment by moment"
MAX_FRAMES, MOST_STRETCHES = 1200, 4 * MOST_ROWS
_UNCORRECTED = ("everything", "uncorrected", "parametric")


def _sampled(result: Result, most: float) -> tuple[NDArray, NDArray]:
    """Return the features whose series the page can hold, and for every feature the one that stands for it."""
    count = len(result.layout) if result.dense else len(result.item_names)
    every = np.arange(count)
    if count <= most or not result.dense:
        return every, every
    space, positions = result.layout.space, result.layout.positions
    if isinstance(space, Grid):  # each cube of voxels is shown by the one nearest its middle
        voxels, side = np.column_stack(np.unravel_index(positions, space.shape, order="F")), int(np.cbrt(count / most))
        while len(np.unique(cubes := np.ravel_multi_index(tuple(voxels.T // side), space.shape))) > most:
            side += 1
        by_nearness = np.argsort(np.abs(voxels % side - (side - 1) / 2).sum(axis=1), kind="stable")
        kept = by_nearness[np.unique(cubes[by_nearness], return_index=True)[1]]
        return kept, np.unique(cubes, return_inverse=True)[1]
    kept = every[:: int(1 + count // most)]
    points = result.geometry.coordinates(positions) if result.geometry else every[:, None]
    return kept, KDTree(points[kept]).query(points)[1]


def _stretches(result: Result) -> dict[str, pd.DataFrame]:
    found = {}
    for kind, ending in ((SURGE, catalog.SURGES), (EPISODE, catalog.EPISODES)):
        if (written := result.other(ending)).has_table and len(rows := written.table.head(MOST_STRETCHES)):
            found[kind] = rows.assign(feature=episode_features(result, rows), name=episode_places(written, len(rows)))
    return found


def explorer(result: Result, peak: int, thresholds: dict[str, float], budget: float) -> tuple[Viewer, NDArray, NDArray]:
    """Return the viewer, and from the same reading of the series that of the `peak` and the mean of all.

    `budget` bounds how many values it holds. The peak of every stretch is a place of its own.
    """
    stretches, sheet = _stretches(result), sheet_of(result)
    kept, place_of = _sampled(result, max(budget / min(result.record.timeline.n_valid, MAX_FRAMES), 100))
    added = np.setdiff1d([peak, *(feature for rows in stretches.values() for feature in rows["feature"])], kept)
    features, place_of = np.concatenate([kept, added]), place_of.copy()
    place_of[added] = len(kept) + np.arange(len(added))
    series, average = result.series(features)
    timeline = result.record.timeline
    frames = timeline.frames[:: -(-timeline.n_valid // MAX_FRAMES)]
    data = {
        **places_data(result, sheet.renumbered(place_of), sheet.anchors(len(place_of))[features], features),
        **values_data(series[frames], colour_scale(np.array([0.0, 1.0]), "sequential"), 255, "IPS"),
        **_moments(result, frames),
        **_threshold_choices(thresholds, float(np.nanmax(series))),
        "first": int(place_of[peak]),
        "stretches": {kind: _listed(rows, place_of) for kind, rows in stretches.items()},
    }
    shading = " and ".join({SURGE: "surges are yellow", EPISODE: "episodes are blue"}[kind] for kind in stretches)
    reading = (
        f"The map shows IPS at the time of the slider, and the curve shows it in one place. {controls(sheet)}"
        + f" To keep the page small, {len(features):,} of the {result.where} stand for their neighbours."
        * (len(features) < len(place_of))
        + f" On the curve{' of their peak' * result.dense}, {shading}; a row of their table leads here."
        * bool(stretches)
        + " BOLD follows an event by about 5 s." * bool(data["events"])
        + " On the right, each dot is one run's phase at the strongest place, and the orange line is their mean, "
        "whose length is the IPS." * bool(data["runs"])
    )
    record = result.record
    file = (
        record.image("bold", **result.entities)
        if result.dense
        else record.file("timeseries", ".tsv", **result.entities)
    )
    return Viewer(TITLE, reading, data, record.address(file), explorer_key(result)), series[:, place_of[peak]], average


def _listed(rows: pd.DataFrame, place_of: NDArray) -> list[dict[str, Any]]:
    return [
        {"place": int(place_of[row.feature]), "onset": row.onset, "end": row.onset + row.duration}
        | {"peak": row.peak_time, "text": f"{span_text(row.onset, row.duration)}: {row.name}"}
        for row in rows.itertuples()
    ]


def _moments(result: Result, frames: NDArray) -> dict[str, Any]:
    timeline, events = result.record.timeline, getattr(result.record, "events", ())
    strongest = result.other(catalog.PEAK).entities
    has_phases = result.record.has(result.record.file("timeseries", ".tsv", **strongest))
    phases = result.record.numbers(**strongest)[frames] if has_phases else np.zeros((len(frames), 0))
    phases = phases[:, np.isfinite(phases[0])]  # of those who have the place
    return {
        "times": timeline.times[frames].round(3).tolist(),
        "joins": np.searchsorted(frames, timeline.first_frames[1:]).tolist(),
        "phases": packed(np.rint(phases * 128 / np.pi).astype(np.int64).astype(np.uint8)),
        "runs": phases.shape[1],
        "events": [
            (
                "events" if kind == "n/a" else kind,
                [(each["onset"], each["onset"] + each["duration"]) for each in events if each["trial_type"] == kind],
            )
            for kind in event_kinds(events)
        ],
    }


def _threshold_choices(thresholds: dict[str, float], highest: float) -> dict[str, Any]:
    """Start at the strictest corrected threshold that anything passes, or else at the mildest corrected one."""
    choices = [("everything", 0.0), *((name, value) for name, value in thresholds.items() if np.isfinite(value))]
    corrected = [index for index, (name, _) in enumerate(choices) if name not in _UNCORRECTED]
    passed = [index for index in corrected if choices[index][1] <= highest]
    return {"thresholds": choices, "firstThreshold": (passed[-1:] or corrected or [len(choices) - 1])[0]}
