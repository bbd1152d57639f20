"""The report's sections on robustness."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ....io import catalog
from ....io.result_files import is_text
from ....reports.figures import COLOURS, MISSING, canvas, literal
from ....reports.findings import number
from ....reports.page import Item, Section, picture, table
from ..base import Finished
from .sampling import sample_sentence
from .variants import AS_ANALYSED
from .written import WrittenTable, range_of, span_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN_TERMS = 4
_NEXT_BANDS = "The bands next to the main one hold other signals, so results need not agree there."


class RobustnessTable(WrittenTable):
    @property
    def nearby(self) -> pd.DataFrame:
        """The rows of the variants that a finding should not depend on."""
        return self.rows[self.rows["variant"].isin(self.about["NearbyVariants"])]

    @property
    def choices(self) -> str:
        """Name the kinds of nearby variant that were tried."""
        names = self.about["NearbyVariants"]
        kinds = [
            "band" if name.endswith("Hz") else "filter" if name.endswith("filter") else "cleaning" for name in names
        ]
        *first, last = dict.fromkeys(kinds)
        listed = " or ".join(filter(None, [", ".join(first), last]))
        return f"other choices of {listed}" if len(names) > 1 else f"another choice of {listed}"

    def of_term(self, term: str) -> tuple[pd.Series, pd.DataFrame]:
        """Return a term's row as analysed, and its rows of nearby variants."""
        return self.rows[is_text(self.rows["term"], term)].iloc[0], self.nearby[is_text(self.nearby["term"], term)]

    def closing(self) -> str:
        """Say what was left out."""
        skipped = [f"Not tried: {name}, since {reason}." for name, reason in self.about["SkippedVariants"].items()]
        return " ".join([*skipped, sample_sentence(self.about, self.result.where)]).strip()

    def remark_on_next_bands(self) -> str:
        return f" {_NEXT_BANDS}" * (self.rows["variant"].nunique() > 1 + len(self.about["NearbyVariants"]))


def _is_minor(finished: Finished) -> bool:
    return not finished.leading or finished.analysis.linked or finished.analysis.networks


def robustness_section(finished: Finished) -> Section:
    result = finished.result
    written = RobustnessTable(result.other(catalog.ROBUSTNESS))
    nearby, text = written.nearby, ""
    if len(nearby):
        of_map = f"the map correlates at {span_of(nearby['map_r'])} with this one, " * bool(nearby["map_r"].count())
        text = (
            f"Under {len(nearby)} other reasonable choice{'s' * (len(nearby) > 1)} of analysis, {of_map}"
            f"{'and ' * bool(of_map)}one place's time course {'' if of_map else 'correlates '}at "
            f"{span_of(nearby['time_course_r'])}. "
        )
    reading = (
        "Each row repeats the analysis with one change. The correlations are with the results as analysed, over places "
        f"for the map and over time for the median place.{written.remark_on_next_bands()}"
    )
    item = table("Other choices of analysis", written.rows, reading, written.result.table_address)
    title = f"Robustness of {finished.measure_name}, {result.where}"
    return Section(title, [item], (text + written.closing()).strip(), minor=_is_minor(finished))


def design_robustness_section(finished: Finished) -> Section:
    result = finished.result
    written = RobustnessTable(result.other(catalog.DESIGN + catalog.ROBUSTNESS))
    sentences, items, address = [], list[Item](), written.result.table_address
    for term, rows in written.rows.groupby("term", sort=False):
        usual, nearby = written.of_term(str(term))
        if len(nearby):
            ends = range_of(nearby["effect"])
            sentences.append(
                f"The effect of {term}, in the unit of the tables, is {number(usual['effect'])} as analysed, and "
                f"{ends} under other choices."
            )
        if len(items) < _MOST_DRAWN_TERMS and not _is_minor(finished):
            reading = f"The effect on the mean over all places, with its interval.{written.remark_on_next_bands()}"
            items.append(
                picture(f"Effect of {term} under other choices", _plot_variants(rows, str(term)), reading, address)
            )
    items.append(table("Other choices of analysis", written.rows, "The p is parametric and uncorrected.", address))
    title = f"Robustness of the design on {finished.measure_name}, {result.where}"
    return Section(title, items, " ".join([*sentences, written.closing()]).strip(), minor=_is_minor(finished))


def _plot_variants(rows: pd.DataFrame, term: str) -> Figure:
    figure, (axes,) = canvas(0.9 + 0.24 * len(rows), left=2.0)
    lines, colours = np.arange(len(rows)), np.where(rows["variant"] == AS_ANALYSED, COLOURS[1], COLOURS[0])
    axes.axvline(0, color=MISSING, linewidth=1, zorder=0)
    axes.hlines(lines, rows["low"], rows["high"], "#555555", linewidth=1)
    axes.scatter(rows["effect"], lines, 26, colours, linewidths=0, zorder=3)
    axes.set_yticks(lines, rows["variant"], fontsize=9)
    axes.set(xlabel=f"Effect of {literal(term, 60)}", ylim=(len(rows) - 0.4, -0.6))
    return figure
