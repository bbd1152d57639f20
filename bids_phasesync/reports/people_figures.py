"""Figures in which each person, or each pair of people, is a dot."""

from __future__ import annotations

from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .figures import COLOURS, MISSING, canvas, legend, literal
from .terms import WrittenTerm

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MANY_DOTS, _MOST_NAMED_GROUPS = 300, 12


def dots_in_groups(axes: Axes, groups: NDArray, values: NDArray, people: NDArray | None = None) -> None:
    """Draw a dot for each value and a bar for each group's mean. Lines join a person's dots."""
    names, place = np.unique(groups, return_inverse=True)
    named = len(names) <= _MOST_NAMED_GROUPS
    if not named:  # as families are: they go in the order of their means, and lines join their members
        place, people = pd.Series(values).groupby(place).mean().rank(method="first").to_numpy()[place] - 1, place
        place = np.nan_to_num(place).astype(int)
    x = place + np.random.default_rng(0).uniform(-0.15, 0.15, len(values))
    for person in () if people is None else np.unique(people):
        own = np.flatnonzero(people == person)
        own = own[np.argsort(place[own])]
        axes.plot(x[own], values[own], color=MISSING, linewidth=0.6, zorder=1)
    few = np.bincount(place)[place] <= _MANY_DOTS
    axes.scatter(x, values, np.where(few, 18, 3), COLOURS[0], linewidths=0, alpha=0.7, zorder=2)
    means = pd.Series(values).groupby(place).mean()
    axes.hlines(means, means.index - 0.25, means.index + 0.25, COLOURS[1], linewidth=2, zorder=3)
    labels = [literal(str(name), 28 if len(names) < 4 else 12) for name in names] * named
    axes.set_xticks(range(len(labels)), labels, fontsize=10 if sum(map(len, labels)) < 36 else 7)
    axes.set_xlim(-0.5, len(names) - 0.5)


def dots_with_line(axes: Axes, x: NDArray, y: NDArray, colour: str = COLOURS[0], label: str | None = None) -> None:
    """Draw a scatter plot with its least-squares line."""
    many = len(y) > _MANY_DOTS
    axes.scatter(x, y, 3 if many else 18, colour, linewidths=0, alpha=0.4 if many else 1, label=label)
    known = np.isfinite(x) & np.isfinite(y)
    if known.sum() > 2 and np.ptp(x[known]):
        ends = np.array([x[known].min(), x[known].max()])
        fitted = np.polynomial.Polynomial.fit(x[known], y[known], 1)(ends)
        axes.plot(ends, fitted, color=colour if label else COLOURS[1], linewidth=1.6)


def plot_term(term: WrittenTerm, panels: dict[str, str], scale: float = 1) -> Figure:
    """Draw columns of a term's rows against the term. `panels` has each column's axis label."""
    rows, columns = term.rows, term.columns_in_table
    groupings = [column for column, of_groups in zip(columns, term.about["OfGroups"], strict=True) if of_groups]
    numbers = [column for column in columns if column not in groupings]
    with_legend = bool(numbers and groupings)
    width = 2.6 + 1.1 * with_legend + 2.2 * len(panels)
    figure, all_axes = canvas(3.0, len(panels), left=1.0, right=1.4 if with_legend else 0.3, width=width)
    groups = np.array([", ".join(cell.removeprefix("'") for cell in row) for row in rows[groupings].to_numpy()])
    for axes, (value, label) in zip(all_axes, panels.items(), strict=True):
        values = scale * term.numbers(value).to_numpy()
        if numbers:
            x = term.numbers(numbers[0]).to_numpy(float)
            for group, colour in zip(np.unique(groups), cycle(COLOURS)):
                dots_with_line(axes, x[groups == group], values[groups == group], colour, literal(group) or None)
        elif term.of_pairs:
            dots_in_groups(axes, np.where(groups == "1", "same", "different"), values)
        else:
            dots_in_groups(axes, groups, values, rows["participant_id"].to_numpy(str) if term.repeated else None)
        across = numbers[0] if numbers else ", ".join(groupings)
        if term.of_pairs:
            across = f"Difference in {term.column}" if numbers else f"The pair's {term.column}"
        axes.set(xlabel=literal(across, 60), ylabel=literal(label, 44))
    figure.subplots_adjust(wspace=0.45)
    if with_legend:
        legend(all_axes[-1])
    return figure


def term_reading(term: WrittenTerm) -> str:
    """Return the caption of `plot_term`."""
    slope = not all(term.about["OfGroups"])
    marks = "The line is a least-squares fit" if slope else "Bars are means"
    joined = " Grey lines join one person's values." * (term.repeated and not slope)
    unit = "pair of people" if term.of_pairs else "person"
    many = not (slope or term.of_pairs) and len(term.rows[term.columns_in_table].drop_duplicates()) > _MOST_NAMED_GROUPS
    ordered = " The groups are in the order of their means, and grey lines join their members." * many
    return f"Each dot is one {unit}.{ordered or joined} {marks}, not adjusted for other terms."
