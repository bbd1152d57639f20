"""Figures of an atlas's networks: their ranking, and their time courses against the events."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from .course_figures import draw_events
from .figures import COLOURS, MISSING, WIDTH, canvas, event_kinds, legend, literal

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_ranking(
    titles: Sequence[str],
    values: NDArray,
    low: NDArray | None,
    high: NDArray | None,
    significant: NDArray | None,
    label: str,
) -> Figure:
    order = np.argsort(-values, kind="stable")[: np.isfinite(values).sum()]
    figure, (axes,) = canvas(0.9 + 0.22 * max(len(order), 3), left=4.4, right=1.2)
    rows, passes = np.arange(len(order)), np.zeros(len(order), bool) if significant is None else significant[order]
    if low is not None and high is not None:
        axes.hlines(rows, low[order], high[order], "#555555", linewidth=1)
    axes.axvline(0, color=MISSING, linewidth=1, zorder=0)
    axes.scatter(values[order][~passes], rows[~passes], 22, COLOURS[0], linewidths=0, zorder=3)
    axes.scatter(
        values[order][passes], rows[passes], 30, COLOURS[1], marker="D", linewidths=0, zorder=3, label="significant"
    )
    axes.set_yticks(rows, [literal(titles[i], 76) for i in order], fontsize=8)
    axes.set(xlabel=label, ylim=(len(order) - 0.4, -0.6))
    axes.locator_params("x", nbins=6)
    if passes.any():
        legend(axes)
    return figure


def plot_courses(
    times: NDArray,
    courses: Mapping[str, NDArray],
    episodes: Mapping[str, Sequence[tuple[float, float]]],
    events: Sequence[Mapping[str, Any]],
    label: str,
    of_surges: bool = False,
) -> Figure:
    """Draw a row for each network, all on one scale. `episodes` has each one's onsets and durations, or its surges'."""
    from matplotlib.figure import Figure

    kinds = event_kinds(events)
    heights = [0.16 * len(kinds) + 0.05] * bool(kinds) + [0.55] * len(courses)
    height = sum(heights) + 0.7
    figure = Figure((WIDTH, height))
    margins = {"left": 0.2, "right": 0.92, "bottom": 0.5 / height, "top": 1 - 0.1 / height, "hspace": 0.15}
    panels = list(
        figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=margins)[:, 0]
    )
    if kinds:
        draw_events(panels.pop(0), events, times)
    low, high = np.nanmin(list(courses.values())), np.nanmax(list(courses.values()))
    for panel, (name, values) in zip(panels, courses.items(), strict=True):
        panel.plot(times, values, color="#111111", linewidth=1.1, label=literal(name, 60))
        panel.broken_barh(
            episodes.get(name, []),
            (0, 1),
            transform=panel.get_xaxis_transform(),
            color=COLOURS[7 if of_surges else 5],
            alpha=0.35 if of_surges else 0.25,
            linewidth=0,
        )
        panel.set_ylabel(textwrap.fill(literal(name, 60), 22), rotation=0, ha="right", va="center", fontsize=8)
        panel.set_ylim(low - 0.05 * (high - low) - 1e-6, high + 0.05 * (high - low) + 1e-6)
        panel.tick_params(axis="y", labelsize=7, left=False, labelleft=False, right=True, labelright=True)
        panel.spines[["top", "left"]].set_visible(False)
    panels[-1].set(xlabel="Time (s)", xlim=(times[0], times[-1]))
    figure.text(0.975, (0.5 + 0.275 * len(courses)) / height, label, rotation=90, va="center")
    return figure
