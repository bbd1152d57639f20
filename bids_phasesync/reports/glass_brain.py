"""Regions and links on nilearn's glass brain."""

from __future__ import annotations

import warnings
from collections import defaultdict
from functools import cache, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .figures import MISSING, WIDTH, colour_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.path import Path
    from matplotlib.text import Text

MOST_LINKS = 150


class _View(NamedTuple):
    """One of nilearn's views, kept to be drawn again. Its paths are joined by colour and width."""

    position: tuple[float, float, float, float]  # within the box of all the views
    limits: tuple[tuple[float, float], tuple[float, float]]
    paths: dict[tuple[Any, float], Path]
    labels: list[Text]


@cache
def _nilearn_views(directions: str, inches: tuple[float, float]) -> dict[str, _View]:
    """nilearn takes a second to draw its hundreds of patches, so it does that once for each size of picture."""
    from matplotlib.figure import Figure
    from matplotlib.path import Path
    from nilearn.plotting.displays import get_projector

    figure, views = Figure(inches), {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        display = get_projector(directions)(None, axes=figure.add_axes((0, 0, 1, 1)), black_bg=False, alpha=0.45)
        display.annotate(size=8)
    if "l" in display.axes:
        display.axes["l"].ax.invert_xaxis()  # as seen from the left
    figure.draw_without_rendering()
    for direction, view in display.axes.items():
        axes, alike = view.ax, defaultdict(list)
        for patch in axes.patches:
            in_mm = patch.get_path().transformed(patch.get_transform() - axes.transData)
            alike[patch.get_edgecolor(), patch.get_linewidth()].append(in_mm)
        paths = {style: Path.make_compound_path(*own) for style, own in alike.items()}
        views[direction] = _View(
            axes.get_position().bounds, (axes.get_xlim(), axes.get_ylim()), paths, list(axes.texts)
        )
    return views


def _outlines(figure: Figure, box: tuple[float, float, float, float], directions: str = "xz") -> dict[str, Axes]:
    from matplotlib.patches import PathPatch

    (left, bottom, width, height), display = box, {}
    inches = (width * figure.get_figwidth(), height * figure.get_figheight())
    for direction, view in _nilearn_views(directions, inches).items():
        x, y, across, up = view.position
        axes = display[direction] = figure.add_axes(
            (left + x * width, bottom + y * height, across * width, up * height)
        )
        axes.set(xlim=view.limits[0], ylim=view.limits[1])
        axes.set_axis_off()
        for (colour, line_width), path in view.paths.items():
            axes.add_artist(PathPatch(path, edgecolor=colour, linewidth=line_width, fill=False))
        for label in view.labels:
            alignment: dict[str, Any] = {"ha": label.get_horizontalalignment(), "va": label.get_verticalalignment()}
            axes.text(*label.get_position(), label.get_text(), transform=axes.transAxes, size=8, **alignment)
    return display


def _views(display: dict[str, Axes]) -> list[tuple[Any, Any]]:
    """Return each view's axes, with what takes (points, 3) coordinates to those that it shows and where."""

    def project(direction: str, points: NDArray) -> tuple[NDArray, NDArray]:
        shown = {"l": points[:, 0] <= 0, "r": points[:, 0] >= 0}.get(direction, np.ones(len(points), bool))
        return shown, points[:, {"z": [0, 1], "y": [0, 2]}.get(direction, [1, 2])]

    return [(axes, partial(project, direction)) for direction, axes in display.items()]


def _dots(display: Any, centres: NDArray, values: NDArray, scale: dict[str, Any]) -> Any:
    """Draw values on top of grey dots for the regions that have none."""
    size, order = float(np.clip(5000 / len(values), 9, 60)), np.argsort(np.nan_to_num(np.abs(values), nan=-1))
    for axes, project in _views(display):
        shown, points = project(centres[order])
        coloured = shown & np.isfinite(values[order])
        axes.scatter(*points[shown & ~coloured].T, size / 3, MISSING, linewidths=0, zorder=900)
        style = {"edgecolors": "#555555", "linewidths": 0.3, "zorder": 1000}
        dots = axes.scatter(*points[coloured].T, size, values[order][coloured], **scale, **style)
    return dots


def _figure() -> tuple[Figure, Any]:
    from matplotlib.figure import Figure

    figure = Figure((WIDTH, 2.7))
    return figure, _outlines(figure, (0.03, 0.03, 0.8, 0.94), "lzr")


def _colour_bar(figure: Figure, drawn: Any, label: str) -> None:
    figure.colorbar(drawn, cax=figure.add_axes((1 - 1.5 / WIDTH, 0.15, 0.014, 0.7)), label=label)


def plot_regions(centres: NDArray, values: NDArray, label: str, kind: str) -> Figure:
    """Regions whose value is NaN are small and grey."""
    figure, display = _figure()
    dots = _dots(display, centres, values, colour_scale(values, kind))
    if np.isfinite(values).any():
        _colour_bar(figure, dots, label)
    return figure


def plot_links(centres: NDArray, ends: NDArray, values: NDArray, label: str) -> Figure:
    """Draw the links between (links, 2) regions, the last on top. A side view shows those within its hemisphere."""
    from matplotlib.collections import LineCollection

    figure, display = _figure()
    scale, width = colour_scale(values, "diverging"), 1 if len(values) > 30 else 2
    for axes, project in _views(display):
        shown, points = project(centres)
        here = shown[ends].all(axis=1)
        lines = LineCollection(points[ends[here]], array=values[here], cmap=scale["cmap"], linewidths=width, zorder=950)
        lines.set_clim(scale["vmin"], scale["vmax"])
        axes.add_collection(lines, autolim=False)
        axes.scatter(*points[np.intersect1d(ends, np.flatnonzero(shown))].T, 8, "#333333", linewidths=0, zorder=1000)
    _colour_bar(figure, lines, label)
    return figure


def plot_patterns(titles: list[str], patterns: NDArray, centres: NDArray, size: float, label: str) -> Figure:
    """Draw titled (patterns, regions) values on one diverging scale, from the side and from above."""
    from matplotlib.figure import Figure

    rows = -(-len(titles) // 2)
    figure, scale = Figure((WIDTH, 2.0 * rows)), colour_scale(np.array([size]), "diverging")
    for index, (title, pattern) in enumerate(zip(titles, patterns, strict=True)):
        left, bottom = 0.01 + 0.41 * (index % 2), 1 - (1 + index // 2) / rows
        dots = _dots(_outlines(figure, (left, bottom, 0.39, 0.88 / rows)), centres, pattern, scale)
        figure.text(left + 0.2, bottom + 0.88 / rows, title, ha="center", fontsize=10)
    _colour_bar(figure, dots, label)
    return figure
