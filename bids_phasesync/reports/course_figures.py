"""Time courses in a few places, one panel each, under the events."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .figures import COLOURS, WIDTH, event_kinds, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Events = Sequence[Mapping[str, Any]]
_MARKS: tuple[dict[str, Any], ...] = (
    {"facecolor": "#F0E442", "alpha": 0.35},
    {"facecolor": "none", "edgecolor": "#777777", "hatch": "///"},
)


class Course(NamedTuple):
    mean: NDArray
    interval: tuple[NDArray, NDArray] | None = None


class Panel(NamedTuple):
    """`stretches` has the (onset, duration) pairs of one or two kinds of stretch, and `level` is drawn as a line."""

    title: str
    courses: Mapping[str, Course]
    stretches: Mapping[str, NDArray]
    level: float | None = None


def draw_events(strip: Axes, events: Events, times: NDArray) -> None:
    """Draw a row of bars for each kind of event."""
    kinds = event_kinds(events)
    for row, kind in enumerate(kinds):
        spans = [(e["onset"], max(e["duration"], np.ptp(times) / 400)) for e in events if e["trial_type"] == kind]
        strip.broken_barh(spans, (row - 0.4, 0.8), color=COLOURS[(row + 2) % len(COLOURS)], linewidth=0)
    labels = ["events" if kind == "n/a" else f"event: {literal(kind, 22)}" for kind in kinds]
    strip.set_yticks(range(len(kinds)), labels, fontsize=7)
    strip.set_ylim(len(kinds) - 0.5, -0.5)
    strip.tick_params(bottom=False, left=False)
    strip.spines[:].set_visible(False)


def plot_panels(times: NDArray, panels: Sequence[Panel], events: Events, label: str) -> Figure:
    from matplotlib.figure import Figure

    n_kinds = len(event_kinds(events))
    heights = [0.16 * n_kinds + 0.05] * bool(n_kinds) + [1.2] * len(panels)
    height = sum(heights) + 0.35 * len(heights) + 0.5
    figure = Figure((WIDTH, height))
    margins = {"left": 0.14, "right": 0.81, "bottom": 0.5 / height, "top": 1 - 0.3 / height}
    grid = margins | {"hspace": 0.35 / np.mean(heights)}
    axes = figure.subplots(len(heights), 1, sharex=True, squeeze=False, height_ratios=heights, gridspec_kw=grid)[:, 0]
    if n_kinds:
        draw_events(axes[0], events, times)
    for own, panel in zip(axes[-len(panels) :], panels, strict=True):
        _draw_panel(own, times, panel)
        own.set_ylabel(label)
    axes[-1].set(xlabel="Time (s)", xlim=(times[0], times[-1]))
    return figure


def _draw_panel(axes: Axes, times: NDArray, panel: Panel) -> None:
    for (name, course), colour in zip(panel.courses.items(), cycle(COLOURS)):
        axes.plot(times, course.mean, color=colour, linewidth=1.3, label=literal(name, 24))
        if course.interval:
            axes.fill_between(times, *course.interval, color=colour, alpha=0.18, linewidth=0)
    if panel.level is not None:
        axes.axhline(panel.level, color="#555555", linestyle="--", linewidth=0.9, label="usual level")
    for (name, spans), style in zip(panel.stretches.items(), _MARKS, strict=False):
        if len(spans):
            axes.broken_barh(
                spans.tolist(), (0, 1), transform=axes.get_xaxis_transform(), linewidth=0, zorder=0, label=name, **style
            )
    axes.set_title(literal(panel.title, 110), fontsize=9, loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8, borderaxespad=0)
