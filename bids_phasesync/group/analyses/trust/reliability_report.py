"""The report's section on reliability, with its curves."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ....inference.reliability.split_half import MAP, NETWORK_TIME_COURSE, PEOPLE, TIME_COURSE
from ....io import catalog
from ....reports.figures import COLOURS, MISSING, canvas, legend
from ....reports.page import Section, picture
from ..base import Finished
from .sampling import sample_sentence
from .written import ReliabilityTable, correlation

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLES = {
    MAP: "map",
    NETWORK_TIME_COURSE: "a network's time course",
    TIME_COURSE: "one place's time course",
    PEOPLE: "a person's value in one place",
}
_READING = (
    "Dots are measured, by splitting this sample into two groups. Dashed lines are predicted for larger groups, and "
    "the shading is their interval. The grey line marks this sample's size."
)


def reliability_section(finished: Finished) -> Section:
    result = finished.result
    written = ReliabilityTable(result.other(catalog.RELIABILITY))
    sentences = []
    for of in (MAP, NETWORK_TIME_COURSE, TIME_COURSE):
        if (row := written.nearest_own_size(of)) is not None:
            subject = "The map" if of == MAP else _TITLES[of].capitalize()
            sentences.append(f"{subject} {written.agreement(row, finished.alpha)}.")
    if (row := written.nearest_own_size(PEOPLE)) is not None:
        sentences.append(
            f"Between the {written.about['Occasions']}, a person's value repeats at r = {correlation(row['r'])} in one "
            f"place, and at {correlation(written.about['PeopleOverall']['r'])} as a mean over all."
        )
    sentences.append(sample_sentence(written.about, result.where))
    figure = plot_reliability(written.rows, finished.group.n_subjects)
    item = picture("Reliability against the number of people", figure, _READING, written.result.table_address)
    minor = not finished.leading or result.linked
    return Section(
        f"Reliability of {finished.measure_name}, {result.where}", [item], " ".join(sentences).strip(), minor=minor
    )


def plot_reliability(rows: pd.DataFrame, n_people: int) -> Figure:
    from matplotlib.ticker import NullFormatter

    figure, (axes,) = canvas(3.2, right=2.4)
    for (of, title), colour in zip(_TITLES.items(), COLOURS, strict=False):
        own = rows[rows["of"] == of]
        measured = own[own["predicted"] == 0]
        if len(own):
            axes.fill_between(own["n"], own["low"], own["high"], color=colour, alpha=0.15, linewidth=0)
            axes.plot(measured["n"], measured["r"], "o-", color=colour, markersize=4, label=title)
        if len(own) > len(measured):
            beyond = own.iloc[len(measured) - 1 :]
            axes.plot(beyond["n"], beyond["r"], "--", color=colour, linewidth=1.2, label=f"_{title}, predicted")
    axes.axhline(0, color=MISSING, linewidth=1, zorder=0)
    axes.axvline(n_people, color=MISSING, linewidth=2, zorder=0)
    axes.set(
        xscale="log",
        xlabel="People in each group",
        ylabel="Reliability (r)",
        ylim=(min(-0.1, rows["r"].min() - 0.05), 1),
    )
    ticks = [
        n
        for n in (2, 3, 5, 10, 20, 30, 50, 100, 200, 500, 1000)
        if rows["n"].min() <= n <= max(n_people, rows["n"].max())
    ]
    axes.set_xticks(ticks, map(str, ticks))
    axes.xaxis.set_minor_formatter(NullFormatter())
    legend(axes)
    return figure
