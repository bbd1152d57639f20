"""Figures of recurring states: what they are, when they occur, and how they are used."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .figures import COLOURS, MISSING, SEQUENTIAL, WIDTH, canvas, colour_bar, legend, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STABILITY = "Stability (adjusted Rand index)"
MOST_NAMED_REGIONS = 130
_MOST_NAMED_RUNS = 60


def plot_region_bars(patterns: NDArray, regions: Sequence[str], label: str) -> Figure:
    """Draw a column of bars for each of the (states, regions) patterns, with the regions' names on the left."""
    from matplotlib.collections import PolyCollection

    n, size = len(regions), np.nanmax(np.abs(patterns))
    figure, panels = canvas(1.0 + min(0.2, 10 / n) * n, len(patterns), left=1.9, right=0.2)
    for state, (axes, pattern) in enumerate(zip(panels, np.nan_to_num(patterns), strict=True), 1):
        bars = [[(0, y - 0.4), (x, y - 0.4), (x, y + 0.4), (0, y + 0.4)] for y, x in enumerate(pattern)]
        axes.add_collection(
            PolyCollection(bars, facecolors=np.where(pattern > 0, COLOURS[1], COLOURS[0]), linewidths=0)
        )
        axes.set(xlim=(-1.1 * size, 1.1 * size), ylim=(n - 0.3, -0.7), yticks=[])
        axes.set_title(f"State {state}", fontsize=10)
        axes.locator_params("x", nbins=2)
        axes.tick_params(labelsize=7)
        axes.spines["left"].set_position("zero")
    for row, name in enumerate(regions):
        where = panels[0].get_yaxis_transform()
        panels[0].text(
            -0.03, row, literal(name, 34), transform=where, size=6.5 if n > 70 else 8, ha="right", va="center"
        )
    figure.supxlabel(label, y=0.1 / figure.get_figheight(), fontsize=10)
    return figure


def plot_sequences(
    sequences: NDArray, times: NDArray, names: Sequence[str], conditions: Sequence[str], k: int
) -> Figure:
    """Draw (time, runs) states, numbered from 1. The runs of a condition are next to each other."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap
    from matplotlib.ticker import MaxNLocator

    named = len(names) <= _MOST_NAMED_RUNS
    figure, (axes,) = canvas(0.9 + max(1.5, 0.13 * len(names) if named else 5), left=1.4)
    colours = ListedColormap(COLOURS[:k] if k <= len(COLOURS) else colormaps[SEQUENTIAL](np.linspace(0, 1, k)))
    half = (times[1] - times[0]) / 2
    image = axes.imshow(
        sequences.T, colours.with_extremes(bad=MISSING), vmin=0.5, vmax=k + 0.5, aspect="auto",
        interpolation="none", extent=(times[0] - half, times[-1] + half, len(names) - 0.5, -0.5),
    )  # fmt: skip
    axes.set(xlabel="Time (s)", yticks=[])
    if named:
        axes.set_yticks(range(len(names)), [literal(name, 16) for name in names], fontsize=7)
    for condition, rows in pd.Series(range(len(names))).groupby(list(conditions), sort=False):
        place = (-1.1 / (WIDTH - 3.3), rows.mean())
        axes.text(
            *place, literal(str(condition)), transform=axes.get_yaxis_transform(), rotation=90, va="center", size=9
        )
        axes.axhline(rows.min() - 0.5, color="white", linewidth=3 * bool(rows.min()))
    colour_bar(figure, image, "State")
    figure.axes[-1].yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def plot_use(use: pd.DataFrame) -> Figure:
    """`use` has each run's `condition`, and its `occupancy (%)` and `dwell time (s)` in each `state`."""
    figure, panels = canvas(3.0, 2, right=1.6)
    conditions = use["condition"].unique()
    for axes, column in zip(panels, ("occupancy (%)", "dwell time (s)"), strict=True):
        for (index, condition), colour in zip(enumerate(conditions), cycle(COLOURS)):
            own, width = use[use["condition"] == condition], 0.8 / len(conditions)
            offset, means = width * (index + 0.5) - 0.4, own.groupby("state")[column].mean()
            x = own["state"] + offset + width * np.random.default_rng(0).uniform(-0.25, 0.25, len(own))
            axes.scatter(x, own[column], 10, colour, linewidths=0, alpha=0.7, label=literal(condition, 20))
            axes.hlines(means, means.index + offset - 0.45 * width, means.index + offset + 0.45 * width, "#111111")
        axes.set(xlabel="State", ylabel=column.capitalize(), ylim=(0, None), xticks=sorted(set(use["state"]))[:12])
    if len(conditions) > 1:
        legend(panels[-1])
    return figure


def plot_choice(rows: pd.DataFrame, shown: int) -> Figure:
    """Draw each other column of a table against its `k`, and mark the k that is `shown`."""
    from matplotlib.ticker import MaxNLocator

    columns = list(rows.columns.drop("k"))
    figure, panels = canvas(2.6, len(columns), right=0.3, width=1.5 + 4 * len(columns))
    for axes, column in zip(panels, columns, strict=True):
        known = rows.dropna(subset=column)
        axes.plot(known["k"], known[column], "o-", color="#555555", label=column)
        axes.plot(
            known["k"][known["k"] == shown], known[column][known["k"] == shown], "D", color=COLOURS[1], markersize=9
        )
        axes.set(xlabel="Number of states", ylabel=column, xlim=(rows["k"].min() - 0.5, rows["k"].max() + 0.5))
        if column == STABILITY:
            axes.set_ylim(min(0, known[column].min()), 1.05)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
