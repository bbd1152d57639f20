"""The report's section on episodes, with their timeline against the events."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....inference.description import capitalised
from ....io import catalog, names
from ....io.spaces import Grid
from ....reports.figures import COLOURS, MISSING, WIDTH, event_kinds, literal, shade
from ....reports.findings import counted, fwe_text, located, peak_title, plain_name
from ....reports.methods import joined
from ....reports.page import SORTABLE, Finding, Item, Section, picture, table
from ....reports.region_names import pair_title, short_title
from ....reports.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

EPISODE, SURGE = "episode", "surge"
_MOST_PLACES, _ROW_INCHES = 20, 0.16
_CLAIM = (
    "An episode is a stretch of time with more synchrony than chance gives. Its p value is for the episode as a whole, "
    "so its edges and its single frames or places are not tested."
)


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


def explorer_key(result: Result) -> str:
    """Name the viewer that shows the stretches of a measure in some places."""
    return names.stem(result.record.entities | result.entities)


def count_text(result: Result, noun: str, places: Sequence[str]) -> str:
    """Count some stretches, and the regions or networks that they are in."""
    count = len(set(places))
    among = re.sub(r"s\b", "", result.where, count=1) if count == 1 else result.where
    return counted(len(places), noun) + ("" if result.dense else f" in {count:,} {among}")


def where_and_when(result: Result, row: pd.Series, place: str, of_events: str = "during the response to") -> str:
    where = (
        located(place) if not result.linked or result.dense or place.startswith("within ") else f"in the link {place}"
    )
    extent = f", and covered {row['size']:,} {result.where}" if result.dense else ""
    kinds = {event["trial_type"] for event in getattr(result.record, "events", ())}
    listed = str(row["events"]).split(", ")
    quoted = [f"'{name}'" for name in (listed if kinds.issuperset(listed) else [row["events"]])]
    during = "" if pd.isna(row["events"]) else f", {of_events} {joined(quoted)} events"
    return f"{where}, from {span_text(row['onset'], row['duration'])}{during}{extent}"


def stretch_items(result: Result, written: Result, kind: str, places: list[str]) -> list[Item]:
    """Return the timeline and the table of episodes or surges."""
    timeline, events = result.record.timeline, getattr(result.record, "events", ())
    figure = plot_episodes(
        written.table.assign(name=places), timeline.times, timeline.frames, events, f"{kind.title()}s"
    )
    most = f"the {_MOST_PLACES} strongest places" if len(set(places)) > _MOST_PLACES else "the place on its left"
    reading = (
        f"Each bar is one {kind} in {most}, and the curve counts all {kind}s. Grey times have no valid phase."
        + " BOLD follows an event by about 5 s." * bool(events)
    )
    shown_by = (explorer_key(result), kind) if result.entities["desc"].removesuffix(catalog.NETWORKS) == "ips" else None
    order = f"The {kind}s are ordered by cluster mass. {SORTABLE}" + " Click a row to see it in time." * bool(shown_by)
    return [
        picture(f"Timeline of {kind}s", figure, reading, written.table_address),
        table(f"{kind.title()}s", written.table_of_places, order, written.table_address, shown_by),
    ]


def episodes_section(result: Result, name: str, alpha: float, rank: float, minor: bool) -> Section:
    written, title = result.other(catalog.EPISODES), f"Episodes of {name}, {result.where}"
    if written.table.empty:
        brief = f"{name} was beyond chance in any episode, in the {result.where}"
        return Section(
            title, [], "", [Finding(f"There was no evidence that {brief}.", False, rank, brief=brief)], minor=True
        )
    places, first = episode_places(written), written.table.iloc[0]
    text = (
        f"{capitalised(plain_name(name))} was beyond chance in {count_text(result, EPISODE, places)}. The strongest "
        f"was {where_and_when(result, first, places[0], 'overlapping')}. It peaked at {first['peak']:.2f} "
        f"({fwe_text(first['pfwe'])})."
    )
    items = stretch_items(result, written, EPISODE, places)
    return Section(title, items, _CLAIM, [Finding(text, True, rank, "time courses")], minor=minor)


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
    margins = {"left": 0.37, "right": 0.98, "bottom": 0.5 / height, "top": 1 - 0.1 / height}
    curve, bars = figure.subplots(2, sharex=True, height_ratios=heights, gridspec_kw={**margins, "hspace": 0.1})

    onsets, ends = rows["onset"].to_numpy(), (rows["onset"] + rows["duration"]).to_numpy()
    just_after = times + (times[1] - times[0]) / 2
    under_way = np.searchsorted(np.sort(onsets), just_after) - np.searchsorted(np.sort(ends), just_after)
    curve.fill_between(times, under_way, step="post", color=COLOURS[0], linewidth=0)
    curve.set_ylabel(f"{noun}\nunder way", rotation=0, ha="right", va="center", fontsize=8)
    curve.yaxis.set_major_locator(MaxNLocator(3, integer=True))
    for row, kind in enumerate(kinds):
        spans = [(e["onset"], max(e["duration"], np.ptp(times) / 400)) for e in events if e["trial_type"] == kind]
        bars.broken_barh(spans, (row - 0.35, 0.7), color=COLOURS[(row + 2) % len(COLOURS)], linewidth=0)
    for row, place in enumerate(places, len(kinds)):
        own = rows[rows["name"] == place]
        colours = [COLOURS[1] if peak < 0 else COLOURS[0] for peak in own["peak"]]
        bars.broken_barh(own[["onset", "duration"]].to_numpy(), (row - 0.35, 0.7), color=colours, linewidth=0)
    labels = ["events" if kind == "n/a" else f"event: {kind}" for kind in kinds] + places
    bars.set_yticks(range(len(labels)), [literal(short_title(label, 68), 68) for label in labels], fontsize=7)
    bars.set(xlabel="Time (s)", xlim=(times[0], times[-1]), ylim=(len(labels) - 0.3, -0.7))
    for axes in (curve, bars):
        shade(axes, times, ~np.isin(np.arange(len(times)), valid), facecolor=MISSING, alpha=0.5, zorder=0)
        axes.spines[["top", "right"]].set_visible(False)
    return figure
