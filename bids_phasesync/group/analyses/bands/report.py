"""The report's sections on --bands."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....inference.description import capitalised
from ....io import catalog
from ....reports.drawing import draw
from ....reports.figures import COLOURS, canvas, colour_bar, colour_scale, event_kinds, literal
from ....reports.findings import ASKED, NEVER, fwe_text, plain_name, sized_as
from ....reports.methods import joined
from ....reports.page import Finding, Item, Section, picture, table
from ....reports.results import Result
from ....reports.terms import WrittenTerm
from ....signal.bands import ALL_BANDS
from ..base import Finished
from ..people.report import what_is_tested

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWN_TERMS = 4
_ALL_TOGETHER = "All bands together"
_NO_PLACE = "No single place was significant after correction."
_READING = (
    "The effect is the mean over all places. n_significant counts the single places that pass one correction over all "
    "bands and places."
)


def _places(rows: pd.DataFrame, among: str) -> str:
    """Count the places that pass, given a row for each band and then one for all."""
    singly = [f"{row.n_significant:,.0f} at {row.band} Hz" for row in rows.iloc[:-1].itertuples() if row.n_significant]
    if not (together := rows["n_significant"].iloc[-1]):
        return f"some of the {among} in single bands ({joined(singly)}), but in none with the bands taken together"
    in_single = joined(singly or ["none in a single band"])
    return f"{together:,.0f} of {among} with the bands taken together, and in {in_single}"


def _in_best_band(rows: pd.DataFrame, alpha: float) -> tuple[str, tuple[float, float, float], str]:
    """Return where the mean over places passes, in all bands together or else in the clearest; its size; and its p."""
    together = rows.iloc[-1]
    best = together if together["pfwe"] <= alpha else rows.loc[rows["pfwe"].idxmin()]
    band = "over the bands together" if best["band"] == ALL_BANDS else f"at {best['band']} Hz"
    return f"On average over places and {band}", (best["effect"], best["low"], best["high"]), fwe_text(best["pfwe"])


def _together(tests: Result, term: str | None, term_label: str) -> Result:
    """Return the statistics of all bands together."""
    if tests.dense:
        return tests.other(term_label + ALL_BANDS.capitalize())
    return replace(tests.other("", term), band=ALL_BANDS)


def _agreement(rows: pd.DataFrame, alpha: float) -> str:
    single = rows.iloc[:-1]
    holding = (single["pfwe"] <= alpha) & (single["effect"] * rows["effect"].iloc[-1] > 0)
    count = f"{holding.sum() or 'none'} of the {len(single)}"
    return f"The mean over places is significant in {count} single bands, corrected for their number."


def bands_section(finished: Finished) -> Section:
    group, name, alpha = finished.group, finished.measure_name, finished.alpha
    series, tests = finished.result.other(catalog.BANDS), finished.result.other(catalog.BANDS + catalog.POPULATION)
    overall = tests.other(catalog.OVERALL)
    rows, among = overall.table, f"{group.sidecar('stats', **overall.entities)['NumberOfFeatures']:,} {tests.where}"
    if rows["n_significant"].isna().all():
        found = Finding(f"The bands of {name} have no permutation test.", False, NEVER)
    elif rows["n_significant"].any():
        text = f"{capitalised(plain_name(name))} was beyond chance in {_places(rows, among)}."
        found = Finding(text, True, ASKED + 0.5, trust=_agreement(rows, alpha), figure=_ALL_TOGETHER)
    elif (rows["pfwe"] <= alpha).any():
        where, estimate, p = _in_best_band(rows, alpha)
        size = sized_as("its mean over people", alpha)(estimate, p)
        text = f"{where}, {plain_name(name)} was beyond chance: {size}. {_NO_PLACE}"
        found = Finding(text, True, ASKED + 0.5, trust=_agreement(rows, alpha), figure="Each band")
    else:
        brief = f"{plain_name(name)} was beyond chance in any band, in any of the {among}"
        found = Finding(f"There was no evidence that {brief}.", False, ASKED + 0.5, figure="Each band", brief=brief)
    by_time = plot_bands(group.table("timeseries", **series.entities), group.timeline.times, group.events, name)
    reading = (
        "The mean over places in each band. Grey times are not valid, and a slow band loses more of them. "
        "No moment of this picture is tested."
    )
    figure, shown = draw(_together(tests, None, ""), "effect", "Effect, all bands", alpha)
    items: list[Item] = [
        picture(
            "By band and time", by_time, reading, group.address(group.file("timeseries", ".tsv", **series.entities))
        ),
        picture(_ALL_TOGETHER, figure, shown),
        table("Each band", rows.drop(columns="q"), _READING, overall.table_address),
    ]
    return Section(f"{name} by band, {tests.where}", items, findings=[found], minor=tests.networks)


def _term_finding(rows: pd.DataFrame, what: str, term: WrittenTerm, among: str, alpha: float) -> Finding:
    passing = rows[rows["pfwe"] <= alpha]
    if rows["pfwe"].isna().all():
        return Finding(f"The bands have no permutation test of {term.label}.", False, NEVER)
    if passing.empty and not rows["n_significant"].any():
        brief = f"{term.claim(what)} in any band"
        return Finding(f"There was no evidence that {brief}.", False, ASKED + 0.5, brief=brief)
    places = f"The effect was significant in {_places(rows, among)}." if rows["n_significant"].any() else _NO_PLACE
    if passing.empty:
        text = f"{capitalised(term.claim(what))} in {_places(rows, among)}."
    else:
        where, estimate, p = _in_best_band(rows, alpha)
        text = f"{where}, {term.sentence(what, estimate, alpha, p)}. {places}"
    return Finding(text, True, ASKED + 0.5, term=term.label, trust=_agreement(rows, alpha))


def bands_design_section(finished: Finished) -> Section:
    name, alpha, tests = finished.measure_name, finished.alpha, finished.result.other(catalog.BANDS + catalog.DESIGN)
    overall, table_title = tests.other(catalog.OVERALL), "Each term and band"
    about = finished.group.sidecar("stats", **overall.entities)
    among, findings, items = f"{about['NumberOfFeatures']:,} {tests.where}", [], list[Item]()
    for entry, (_, rows) in zip(about["Terms"].items(), overall.table.groupby("term", sort=False), strict=True):
        term, title = WrittenTerm.alone(*entry), table_title
        if rows["n_significant"].iloc[-1] > 0 and len(items) < _MOST_DRAWN_TERMS:
            together, title = (
                _together(tests, term.label, term.about["Label"]),
                f"Effect of {term.label}, all bands together",
            )
            items.append(picture(title, *draw(together, "effect", literal(term.effect_name, 40), alpha, "diverging")))
        findings.append(
            replace(_term_finding(rows, what_is_tested(name, term), term, among, alpha), term=term.label, figure=title)
        )
    items.append(table(table_title, overall.table.drop(columns="q"), _READING, overall.table_address))
    return Section(f"{name} by band and the design, {tests.where}", items, findings=findings, minor=tests.networks)


def plot_bands(series: pd.DataFrame, times: NDArray, events: Sequence[Mapping[str, Any]], label: str) -> Figure:
    """Draw a column for each band as a row of colours, with the slowest at the bottom and the events below."""
    kinds, n_bands = event_kinds(events), series.shape[1]
    figure, (axes,) = canvas(1.0 + max(1.2, 0.4 * n_bands) + 0.17 * len(kinds), left=1.7)
    values, half = series.to_numpy(float).T, (times[1] - times[0]) / 2
    extent = (times[0] - half, times[-1] + half, 0, n_bands)
    image = axes.imshow(
        values, aspect="auto", interpolation="none", origin="lower", extent=extent, **colour_scale(values, "sequential")
    )
    rows = -0.4 * (np.arange(len(kinds)) + 0.7)
    for number, (row, kind) in enumerate(zip(rows, kinds, strict=True)):
        spans = [(e["onset"], max(e["duration"], np.ptp(times) / 400)) for e in events if e["trial_type"] == kind]
        axes.broken_barh(spans, (row - 0.15, 0.3), color=COLOURS[(number + 2) % len(COLOURS)], linewidth=0)
    names = [f"{band} Hz" for band in series] + [
        "events" if kind == "n/a" else f"event: {literal(kind, 16)}" for kind in kinds
    ]
    axes.set_yticks([*(np.arange(n_bands) + 0.5), *rows], names, fontsize=8)
    axes.set(xlabel="Time (s)", xlim=extent[:2], ylim=(rows[-1] - 0.25 if kinds else 0, n_bands))
    colour_bar(figure, image, label)
    return figure
