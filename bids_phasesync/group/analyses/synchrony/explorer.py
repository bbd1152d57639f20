"""The data of the time slider: IPS across the brain, and the runs' phases, at each moment."""

import base64
import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....io import catalog
from ....reports.figures import SEQUENTIAL
from ....reports.page import Explorer
from ....reports.results import Result
from .episode_report import episode_features, episode_places, span_text

MAX_FRAMES, MOST_EPISODES = 1200, 30
_UNCORRECTED = ("everything", "uncorrected", "parametric")


@dataclass(frozen=True)
class Cells:
    """The features that the slider shows, and where on its canvas. One may show in several places."""

    features: NDArray
    places: NDArray
    size: float = 1
    labels: list[tuple[float, str]] = field(default_factory=list)
    background: NDArray | None = None
    named: bool = False
    extent: tuple[int, ...] = ()


def _choose_cells(result: Result, peak: int, budget: float) -> Cells:
    """Lay out slices or surfaces, regions at their coordinates, or else tiles. `budget` bounds the values."""
    most = max(budget / min(result.record.timeline.n_valid, MAX_FRAMES), 100)
    pixel = 3.0
    while mosaic := result.mosaic(peak, pixel):
        rows, columns = np.nonzero(np.isin(mosaic.positions, result.layout.positions))
        features = np.searchsorted(result.layout.positions, mosaic.positions[rows, columns])
        if len(np.unique(features)) <= most:
            background, extent = (result.mosaic(peak) or mosaic).background, mosaic.positions.shape[::-1]
            return Cells(features, np.column_stack([columns, rows]), 1, mosaic.labels, background, extent=extent)
        pixel *= max(1.1, np.sqrt(len(np.unique(features)) / most))
    mean = result.values("mean")
    assert mean is not None
    features = np.flatnonzero(np.isfinite(mean))[:: int(1 + len(mean) // most)]
    if not result.dense and np.isfinite(result.places.centres[features]).all():
        x, y, z = result.places.centres[features].T
        above = np.column_stack([x - x.min(), y.max() - y])
        side = np.column_stack([np.ptp(x) + 40 + y - y.min(), z.max() - z + max(np.ptp(y) - np.ptp(z), 0) / 2])
        labels = [
            (np.ptp(x) / 2, "from above, left is left"),
            (np.ptp(x) + 40 + np.ptp(y) / 2, "from the side, front is right"),
        ]
        return Cells(np.tile(features, 2), np.vstack([above, side]), 6, labels)
    across = int(np.ceil(np.sqrt(3 * len(features))))
    places = np.column_stack(np.divmod(np.arange(len(features)), across)[::-1])
    named = not result.dense and len(features) <= 50
    return Cells(features, places, 0.94, [(across / 2, f"{result.where}, in order")], None, named)


def _text(values: NDArray) -> str:
    return base64.b64encode(np.rint(values).astype(np.int64).astype(np.uint8).tobytes()).decode()


def _heaviest(result: Result | None) -> pd.DataFrame:
    if result is None or not (written := result.other(catalog.EPISODES)).has_table:
        return pd.DataFrame()
    rows = written.table.head(MOST_EPISODES)
    return rows.assign(feature=episode_features(result, rows), name=episode_places(written, MOST_EPISODES))


def explorer(
    result: Result, peak: int, regions: Result | None, thresholds: dict[str, float], budget: float
) -> tuple[Explorer, NDArray, NDArray]:
    """Return the explorer, and from the same reading of the series that of the `peak` and the mean of all.

    If voxels have no episodes, it offers those of the `regions`.
    """
    cells, own = _choose_cells(result, peak, budget), _heaviest(result)
    features = list(dict.fromkeys([peak, *cells.features.tolist(), *own.get("feature", ())]))
    series, average = result.series(np.array(features))
    place_of, names = {feature: place for place, feature in enumerate(features)}, result.titles(features)
    episodes = _listed(own, [place_of[feature] for feature in own.get("feature", ())])
    if regions is not None and own.empty and not (others := _heaviest(regions)).empty:
        added = list(dict.fromkeys(others["feature"]))
        series, names = np.hstack([series, regions.series(np.array(added))[0]]), names + regions.titles(added)
        episodes = _listed(others, [len(features) + added.index(feature) for feature in others["feature"]])

    data = {
        **_canvas(cells),
        **_moments(result, series),
        **_threshold_choices(thresholds, float(np.nanmax(series[:, : len(features)]))),
        "cells": [
            [*place, place_of[feature]]
            for place, feature in zip(cells.places.round(1).tolist(), cells.features, strict=True)
        ],
        "places": [name[0].upper() + name[1:] if result.dense else name for name in names],
        "names": [result.names("mean")[feature][:14] for feature in features] if cells.named else [],
        "thresholded": len(features),
        "episodes": episodes,
    }
    shaded = f" and shading any of the {len(episodes)} heaviest episodes" * bool(episodes)
    reading = (
        f"Drag the slider, or click the trace, for IPS at a moment. Click a place{' or an episode' * bool(episodes)} "
        f"for its time course, where a line marks the threshold{shaded}. On the right, each dot is one run's phase "
        "at the strongest place, and the length of the orange line is its IPS."
    )
    return Explorer("Synchrony, moment by moment", reading, data), series[:, 0], average


def _listed(rows: pd.DataFrame, places: list[int]) -> list[dict[str, Any]]:
    return [
        {"place": place, "onset": row.onset, "end": row.onset + row.duration, "peak": row.peak_time}
        | {"text": f"{row.name}, {span_text(row.onset, row.duration)}"}
        for place, row in zip(places, rows.itertuples(), strict=True)
    ]


def _canvas(cells: Cells) -> dict[str, Any]:
    from matplotlib import colormaps, colors
    from matplotlib.image import imsave

    width, height = cells.extent or (cells.places.max(axis=0) + cells.size).tolist()
    background = None
    if cells.background is not None:
        buffer = io.BytesIO()
        imsave(buffer, cells.background, 0, 1, "gray", "png", metadata={"Software": ""})
        background = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
    return {
        "size": cells.size,
        "width": width,
        "height": height,
        "labels": [(float(x), text) for x, text in cells.labels],
        "colours": [colors.to_hex(colour) for colour in colormaps[SEQUENTIAL](np.arange(256))],
        "background": background,
    }


def _moments(result: Result, series: NDArray) -> dict[str, Any]:
    timeline = result.record.timeline
    frames = timeline.frames[:: -(-timeline.n_valid // MAX_FRAMES)]
    phases = result.record.numbers(**result.other(catalog.PEAK).entities)[frames]
    phases = phases[:, np.isfinite(phases[0])]  # of those who have the place
    return {
        "times": timeline.times[frames].round(3).tolist(),
        "joins": np.searchsorted(frames, timeline.first_frames[1:]).tolist(),
        "values": _text(255 * np.clip(np.nan_to_num(series[frames]), 0, 1)),
        "phases": _text(phases * 128 / np.pi),
        "runs": phases.shape[1],
    }


def _threshold_choices(thresholds: dict[str, float], highest: float) -> dict[str, Any]:
    """Start at the strictest corrected threshold that anything passes, or else at the mildest corrected one."""
    choices = [("everything", 0.0), *((name, value) for name, value in thresholds.items() if np.isfinite(value))]
    corrected = [index for index, (name, _) in enumerate(choices) if name not in _UNCORRECTED]
    passed = [index for index in corrected if choices[index][1] <= highest]
    return {"thresholds": choices, "firstThreshold": (passed[-1:] or corrected or [len(choices) - 1])[0]}
