"""The report's section on episodes, with their timeline against the events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....io import catalog
from ....io.spaces import Grid
from ....reports.course_figures import event_kinds
from ....reports.figures import COLOURS, MISSING, WIDTH, literal, shade
from ....reports.findings import counted, p_text, peak_title, plain_name
from ....reports.page import SORTABLE, Finding, Item, Section, picture, table
from ....reports.region_names import pair_title
from ....reports.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLACES, _ROW_INCHES = 20, 0.16
_CLAIM = "The p is about an episode as a whole: its edges, and any one frame or place in it, are not tested."


def span_text(onset: float, duration: float) -> str:
    return f"{onset:.0f} to {onset + duration:.0f} s"


def episode_features(result: Result, rows: pd.DataFrame) -> list[int]:
    """Return the region, or the voxel or vertex of the peak, of each episode."""
    if not result.dense:
        return list(map(result.item_names.index, rows["network" if result.networks else "region"]))
    layout = result.layout
    if not isinstance(layout.space, Grid):
        return list(map(layout.named, rows["place"]))
    points = layout.space.coordinates(layout.positions)
    return [int(np.abs(points - peak).sum(axis=1).argmin()) for peak in rows[["x", "y", "z"]].to_numpy(float)]


def episode_places(written: Result, most: int | None = None) -> list[str]:
    """Return what a reader would call the place of each row in a table of stretches."""
    if written.dense:
        return [peak_title(row) for _, row in written.table_of_places[:most].iterrows()]
    rows, titles = written.table[:most], dict(zip(written.item_names, written.region_titles, strict=True))
    first = rows["network" if written.networks else "region"].map(titles)
    return list(map(pair_title, first, rows["other"].map(titles)) if "other" in rows else first)


def episodes_section(result: Result, name: str, alpha: float, rank: float, minor: bool) -> Section:
    written, title = result.other(catalog.EPISODES), f"Episodes of {name}, {result.where}"
    rows = written.table
    if rows.empty:
        text = f"No episode of {name} in the {result.where} passes family-wise p \u2264 {alpha:g}."
        return Section(title, [], text, [Finding(text, False, rank)], minor=True)
    places, first = episode_places(written), rows.iloc[0]
    among = result.where.replace("s of ", " of ", len(set(places)) == 1)
    count = counted(len(rows), "episode") + ("" if result.dense else f" in {len(set(places)):,} {among}")
    where = f"over {first['size']:,} {result.where} around {places[0]}" if result.dense else f"in {places[0]}"
    during = "" if pd.isna(first["events"]) else f" (which overlaps {first['events']})"
    text = (
        f"{plain_name(name)} stands out in {count}. The strongest is {where}, from "
        f"{span_text(first['onset'], first['duration'])}{during}: peak {first['peak']:.2f}, family-wise "
        f"{p_text(first['pfwe'])}."
    )
    timeline = result.record.timeline
    figure = plot_episodes(
        rows.assign(name=places), timeline.times, timeline.frames, getattr(result.record, "events", ())
    )
    reading = (
        f"Each bar is an episode of one of the {min(len(set(places)), _MOST_PLACES)} strongest places, and the curve "
        "counts all. Grey times are not valid. BOLD follows an event by about 5 s."
    )
    items: list[Item] = [
        picture("Timeline", figure, reading, written.table_address),
        table(
            "Episodes",
            written.table_of_places,
            f"By mass: the summed excess over the threshold. {SORTABLE}",
            written.table_address,
        ),
    ]
    return Section(title, items, f"{text} {_CLAIM}", [Finding(text, True, rank, "time courses")], minor=minor)


def plot_episodes(
    rows: pd.DataFrame, times: NDArray, valid: NDArray, events: Sequence[Mapping[str, Any]], noun: str = "Episodes"
) -> Figure:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    kinds = event_kinds(events)
    places = list(dict.fromkeys(rows["name"]))[:_MOST_PLACES]
    heights = [0.8, _ROW_INCHES * (len(kinds) + len(places) + 1)]
    height = sum(heights) + 0.85
    figure = Figure((WIDTH, height))
    margins = {"left": 0.3, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.1 / height}
    curve, bars = figure.subplots(2, sharex=True, height_ratios=heights, gridspec_kw={**margins, "hspace": 0.1})

    onsets, ends = rows["onset"].to_numpy(), (rows["onset"] + rows["duration"]).to_numpy()
    just_after = times + (times[1] - times[0]) / 2
    under_way = np.searchsorted(np.sort(onsets), just_after) - np.searchsorted(np.sort(ends), just_after)
    curve.fill_between(times, under_way, step="post", color=COLOURS[0], linewidth=0)
    curve.set_ylabel(f"{noun}\nunder way", rotation=0, ha="right", va="center", fontsize=8)
    curve.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    for row, kind in enumerate(kinds):
        spans = [(e["onset"], max(e["duration"], np.ptp(times) / 400)) for e in events if e["trial_type"] == kind]
        bars.broken_barh(spans, (row - 0.35, 0.7), color=COLOURS[2], linewidth=0)
    for row, place in enumerate(places, len(kinds)):
        own = rows[rows["name"] == place]
        colours = [COLOURS[1] if peak < 0 else COLOURS[0] for peak in own["peak"]]
        bars.broken_barh(own[["onset", "duration"]].to_numpy(), (row - 0.35, 0.7), color=colours, linewidth=0)
    labels = ["events" if kind == "n/a" else f"event: {kind}" for kind in kinds] + places
    bars.set_yticks(range(len(labels)), [literal(label, 52) for label in labels], fontsize=7)
    bars.set(xlabel="Time (s)", xlim=(times[0], times[-1]), ylim=(len(labels) - 0.3, -0.7))
    for axes in (curve, bars):
        shade(axes, times, ~np.isin(np.arange(len(times)), valid), facecolor=MISSING, alpha=0.5, zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
