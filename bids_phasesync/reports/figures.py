"""Plots of arrays. Each returns a matplotlib Figure, and none touches pyplot's global state."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..parallel import evenly

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# The Okabe-Ito palette, which stays distinct with any common colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")
SEQUENTIAL, DIVERGING, CYCLIC = "viridis", "RdBu_r", "twilight"
MISSING = "#c9ced4"
WIDTH = 10.0
MOST_EVENT_TYPES = 8
_THRESHOLD_STYLES = (":", "-.", "--", "-")  # the last and strictest threshold is always solid
_MAX_TICK_NAMES = 30
_MOST_CELLS = (2400, 1000)  # across and down a carpet, which is about what print can show


def literal(text: str, most: int = 28) -> str:
    """Shorten a name, and keep matplotlib from reading it as a formula."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return (text if len(text) <= most else text[: most - 1] + "\u2026").replace("$", r"\$")


def event_kinds(events: Sequence[Mapping[str, Any]]) -> list[str]:
    """Return the kinds of event that are drawn, in the order that gives each its colour in every figure."""
    return list(dict.fromkeys(event["trial_type"] for event in events))[:MOST_EVENT_TYPES]


def canvas(
    height: float, columns: int = 1, left: float = 0.9, right: float = 1.9, bottom: float = 0.55, width: float = WIDTH
) -> tuple[Figure, list[Axes]]:
    """Make a figure with margins in inches; automatic layout would double the time it takes to draw."""
    from matplotlib.figure import Figure

    figure = Figure((width, height))
    figure.subplots_adjust(left / width, bottom / height, 1 - right / width, 1 - 0.3 / height, wspace=0.3)
    axes = list(figure.subplots(1, columns, squeeze=False)[0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def legend(axes: Axes) -> None:
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8, borderaxespad=0)


def colour_bar(figure: Figure, image: Any, label: str, cyclic: bool = False) -> None:
    box, left, width = figure.axes[0].get_position(), 1 - 1.5 / WIDTH, 0.014
    if not cyclic:
        fitted = textwrap.fill(label, max(12, int(11 * box.height * figure.get_figheight())))
        # Each tick has its whole number, since a common factor above the bar would not fit in the margin.
        figure.colorbar(image, cax=figure.add_axes((left, box.y0, width, box.height)), label=fitted, format="%.4g")
        return
    # Every run's report has one of these, and axes of its own would take a fifth of that report's time.
    from matplotlib.image import BboxImage
    from matplotlib.transforms import Bbox, TransformedBbox

    place = TransformedBbox(Bbox.from_bounds(left, box.y0, width, box.height), figure.transFigure)
    figure.add_artist(BboxImage(place, cmap=image.cmap, origin="lower", data=np.linspace(0, 1, 128)[:, None]))
    for height, text in ((0, "\u2212\u03c0"), (0.5, "0"), (1, "\u03c0")):
        figure.text(left + width + 0.006, box.y0 + height * box.height, text, va="center")
    figure.text(left + width + 0.04, box.y0 + box.height / 2, label, rotation=90, va="center")


def _place_labels(axes: Axes) -> None:
    """Put the axis labels where short tick labels leave room. Measuring those would take a tenth of the time."""
    box = axes.bbox.transformed(axes.figure.dpi_scale_trans.inverted())
    axes.xaxis.set_label_coords(0.5, -0.3 / box.height)
    axes.yaxis.set_label_coords(-0.55 / box.width, 0.5)


def colour_scale(values: NDArray, kind: str) -> dict[str, Any]:
    """Return `imshow` arguments for a `sequential`, `diverging` or `cyclic` quantity."""
    from matplotlib import colormaps

    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.array([0.0, 1.0])
    size = max(float(np.abs(finite).max()), 1e-9)
    name, low, high = {
        "sequential": (SEQUENTIAL, finite.min(), max(finite.max(), finite.min() + 1e-9)),
        "diverging": (DIVERGING, -size, size),
        "cyclic": (CYCLIC, -np.pi, np.pi),
    }[kind]
    return {"cmap": colormaps[name].with_extremes(bad=MISSING), "vmin": low, "vmax": high}


def _name_ticks(axis: Any, names: Sequence[str] | None, count: int, **style: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    if names is not None and count <= _MAX_TICK_NAMES:
        axis.set_ticks(np.arange(1, count + 1), [literal(name, 18) for name in names], fontsize=7, **style)
    else:
        axis.set_major_locator(MaxNLocator(6, integer=True))


def _extent(times: NDArray, rows: int) -> tuple[float, float, float, float]:
    half = (times[1] - times[0]) / 2
    return times[0] - half, times[-1] + half, rows + 0.5, 0.5


def shade(axes: Axes, times: NDArray, where: NDArray, **style: Any) -> None:
    """Shade the stretches of time in which `where` holds."""
    half, edges = (times[1] - times[0]) / 2, np.flatnonzero(np.diff(np.r_[0, where, 0])).reshape(-1, 2)
    bars = [(times[a] - half, times[b - 1] - times[a] + 2 * half) for a, b in edges]
    if bars:
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), linewidth=0, **style)


def plot_carpet(
    values: ArrayLike,
    times: ArrayLike,
    label: str = "Phase (rad)",
    kind: str = "cyclic",
    names: Sequence[str] | None = None,
    rows: str = "Region",
) -> Figure:
    """Draw (time, features) values as a carpet, with NaN hatched. `kind` is sequential, diverging or cyclic."""
    data = np.asarray(values, float)
    figure, (axes,) = canvas(3.4, left=1.4 if names is not None and len(names) <= _MAX_TICK_NAMES else 0.9)
    drawn = data[np.ix_(*map(evenly, data.shape, _MOST_CELLS))]
    scale, extent = colour_scale(drawn, kind), _extent(np.asarray(times), data.shape[1])
    image = axes.imshow(drawn.T, aspect="auto", interpolation="none", extent=extent, **scale)
    shade(axes, np.asarray(times), np.isnan(data).all(axis=1), facecolor=MISSING, hatch="///", edgecolor="white")
    axes.set(xlabel="Time (s)", ylabel=rows)
    _place_labels(axes)
    if names is not None and len(names) <= _MAX_TICK_NAMES:  # as plain text, which is far quicker than ticks
        axes.set_yticks([])
        axes.yaxis.set_label_coords(-1.15 / (WIDTH - 3.3), 0.5)
        for row, name in enumerate(names, 1):
            axes.text(
                -0.008, row, literal(name, 18), transform=axes.get_yaxis_transform(), size=7, ha="right", va="center"
            )
    else:
        _name_ticks(axes.yaxis, None, data.shape[1])
    colour_bar(figure, image, label, kind == "cyclic")
    return figure


def plot_series(
    times: ArrayLike,
    lines: Mapping[str, ArrayLike],
    label: str,
    thresholds: Mapping[str, float] | None = None,
    events: Sequence[Mapping[str, Any]] = (),
    two_sided: bool = False,
) -> Figure:
    """Draw named series over time, with thresholds and BIDS events (onset, duration, trial_type)."""
    figure, (axes,) = canvas(3.0)
    time = np.asarray(times, float)
    for (name, values), colour in zip(lines.items(), ("#111111", *COLOURS), strict=False):
        axes.plot(time, np.asarray(values, float), color=colour, linewidth=1.2, label=literal(name))
    levels = list((thresholds or {}).items())[: len(_THRESHOLD_STYLES)]
    for (name, value), style in zip(levels, _THRESHOLD_STYLES[-len(levels) :], strict=False):
        for sign in (1, -1)[: 1 + two_sided] if np.isfinite(value) else ():
            axes.axhline(
                sign * value, color=COLOURS[1], linestyle=style, linewidth=0.9, label=name if sign > 0 else None
            )
    for i, kind in enumerate(event_kinds(events)):
        bars = [(e["onset"], max(e["duration"], np.ptp(time) / 400)) for e in events if e["trial_type"] == kind]
        name = "events" if kind == "n/a" else f"event: {literal(kind, 18)}"
        axes.broken_barh(bars, (0, 0.05), transform=axes.get_xaxis_transform(), color=COLOURS[(i + 2) % 8], label=name)
    axes.set(xlabel="Time (s)", ylabel=label, xlim=(time[0], time[-1]))
    axes.margins(y=0.1)
    legend(axes)
    return figure


def plot_motion(
    times: NDArray, displacement: NDArray, censored: NDArray, valid: NDArray, limit: float | None
) -> Figure:
    figure, (axes,) = canvas(2.3)
    axes.plot(times, displacement, color="#111111", linewidth=1, label="displacement")
    shade(axes, times, ~valid, facecolor=MISSING, label="not valid")
    shade(axes, times, censored, facecolor=COLOURS[4], label="censored")
    if limit:
        axes.axhline(limit, color=COLOURS[1], linestyle="--", linewidth=0.9, label=f"limit, {limit:g} mm")
    axes.set(xlabel="Time (s)", ylabel="Displacement (mm)", xlim=(times[0], times[-1]), ylim=(0, None))
    legend(axes)
    return figure


def plot_spectrum(
    frequencies: ArrayLike, before: ArrayLike, after: ArrayLike, band: Sequence[float] | None = None
) -> Figure:
    """Draw power before and after a filter, with its band marked."""
    figure, (axes,) = canvas(2.5)
    x, top = np.asarray(frequencies), np.max(before)
    axes.plot(x, before, color="#555555", label="before the filter")
    if band:
        axes.plot(x, after, color=COLOURS[0], label="after the filter")
        axes.axvspan(
            band[0], band[1], color=COLOURS[5], alpha=0.25, linewidth=0, label=f"{band[0]:g}\u2013{band[1]:g} Hz"
        )
    axes.set(xlabel="Frequency (Hz)", ylabel="Relative power (1/Hz)", xlim=(0, x[-1]), ylim=(0, 1.1 * top))
    _place_labels(axes)
    legend(axes)
    return figure


def plot_null(values: ArrayLike, shares: Mapping[str, ArrayLike], label: str) -> Figure:
    """Draw histograms that share their bin centres, such as a null beside the observed values."""
    figure, (axes,) = canvas(2.6)
    x = np.asarray(values, float)
    step = max(1, len(x) // 60)
    starts = np.arange(0, len(x), step)
    centres = np.add.reduceat(x, starts) / np.diff(np.append(starts, len(x)))
    for (name, share), colour in zip(shares.items(), ("#111111", *COLOURS), strict=False):
        heights = 100 * np.add.reduceat(np.asarray(share, float), starts)
        axes.step(centres, np.where(heights > 0, heights, np.nan), where="mid", color=colour, label=literal(name))
    axes.set(xlabel=label, ylabel="Share of values (%)", yscale="log", ylim=(1e-3, 100))
    axes.set_yticks([1e-3, 1e-2, 0.1, 1, 10, 100], ["0.001", "0.01", "0.1", "1", "10", "100"])
    axes.minorticks_off()
    legend(axes)
    return figure


def _mark_networks(axes: Axes, networks: NDArray) -> None:
    """Draw lines between the networks of a sorted matrix, and name those that have room."""
    names, counts = np.unique(networks, return_counts=True)
    ends, roomy = np.cumsum(counts) + 0.5, counts >= len(networks) / 40
    for lines in (axes.hlines, axes.vlines):
        lines(ends[:-1], 0.5, ends[-1], "#333333", linewidth=0.3)
    labels = [literal(str(name), 28) for name in names[roomy]]
    axes.set_xticks((ends - counts / 2)[roomy], labels, fontsize=7, rotation=90 * any(len(each) > 2 for each in labels))
    axes.set_yticks((ends - counts / 2)[roomy], labels, fontsize=7)
    axes.set(xlabel="Network", ylabel="Network" * bool(axes.get_ylabel()))
    axes.tick_params(length=0)


def plot_matrices(
    matrices: Mapping[str, ArrayLike],
    label: str,
    kind: str = "diverging",
    names: Sequence[str] | None = None,
    networks: Sequence[str | None] | None = None,
    item: str = "Region",
    limits: ArrayLike | None = None,
) -> Figure:
    """Draw up to four titled region x region matrices on one colour scale, with NaN in grey.

    Given each region's network, regions are ordered by that. `item` labels the axes. Any `limits` set the colour scale.
    """
    data = np.array([np.asarray(matrix, float) for matrix in matrices.values()])
    named = names is not None and len(names) <= _MAX_TICK_NAMES and len(data) <= 2
    groups = np.array([network or "other" for network in networks] if networks and any(networks) else [], str)
    if len(groups):
        order = np.argsort(groups, kind="stable")
        data, names = data[:, order][:, :, order], None if names is None else [names[i] for i in order]
    longest = max(map(len, names if named and names is not None else groups), default=0)
    bottom = min(1.7, 0.55 + 0.06 * longest)
    figure, axes = canvas((3.65 if len(data) <= 2 else 1.9) + bottom, len(data), left=1.6, bottom=bottom)
    n, scale = data.shape[1], colour_scale(data if limits is None else np.asarray(limits), kind)
    for panel, title, matrix in zip(axes, matrices, data, strict=True):
        image = panel.imshow(matrix, interpolation="none", extent=(0.5, n + 0.5, n + 0.5, 0.5), **scale)
        panel.set(xlabel=item, ylabel=item if panel is axes[0] else None)
        panel.set_title(literal(title, 48), fontsize=10)
        _name_ticks(panel.xaxis, names if named else None, n, rotation=90 * (longest > 2))
        _name_ticks(panel.yaxis, names if named else None, n)
        if len(groups) and not named:
            _mark_networks(panel, groups)
        panel.tick_params(labelleft=panel is axes[0])
    axes[-1].set_anchor("E")  # beside the colour bar
    colour_bar(figure, image, label)
    return figure


def plot_values(
    values: Mapping[str, NDArray], marked: NDArray, label: str, names: Sequence[str] | None, items: str, meaning: str
) -> Figure:
    """Draw one or two values per item as dots, with the `marked` items standing out."""
    named = names is not None and len(names) <= _MAX_TICK_NAMES
    figure, axes = canvas(3.2 if named else 2.7, len(values), bottom=1.1 if named else 0.55)
    index = np.arange(1, len(marked) + 1)
    size = 22 if len(marked) <= 100 else 8 if len(marked) <= 2000 else 1
    for panel, (title, column) in zip(axes, values.items(), strict=True):
        panel.axhline(0, color=MISSING, linewidth=1, zorder=0)
        panel.scatter(
            index[~marked], column[~marked], size, COLOURS[0], linewidths=0, label="others" if marked.any() else None
        )
        panel.scatter(index[marked], column[marked], 1.3 * size, COLOURS[1], marker="D", linewidths=0, label=meaning)
        panel.set(xlabel=items, ylabel=title or label)
        _name_ticks(panel.xaxis, names, len(marked), rotation=90)
    if marked.any():
        legend(axes[-1])
    return figure
