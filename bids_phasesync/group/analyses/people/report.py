"""The report's sections about people: the population test and designs, with each person as a point."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....io import catalog
from ....reports.figures import COLOURS, MISSING, canvas, literal
from ....reports.findings import (
    ASKED,
    BESIDES,
    common_sign,
    effect_name,
    finding,
    lowered,
    number,
    p_text,
    plain_name,
    result_items,
    term_claim,
    with_interval,
)
from ....reports.page import Finding, Item, Section, picture, table
from ....reports.results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_DRAWN_TESTS = 8


def _axis(name: str) -> str:
    """A person's value is not on the scale of the group's IPS."""
    return "Mean cosine" if name == "IPS" else name


def _dots_in_groups(axes: Axes, groups: NDArray, values: NDArray, people: NDArray | None = None) -> None:
    """Draw a dot for each value and a bar for each group's mean. Lines join a person's dots."""
    names, place = np.unique(groups, return_inverse=True)
    x = place + np.random.default_rng(0).uniform(-0.15, 0.15, len(values))
    for person in () if people is None else np.unique(people):
        own = np.flatnonzero(people == person)
        own = own[np.argsort(place[own])]
        axes.plot(x[own], values[own], color=MISSING, linewidth=0.6, zorder=1)
    axes.scatter(x, values, 18 if len(values) <= 300 else 3, COLOURS[0], linewidths=0, alpha=0.7, zorder=2)
    means = pd.Series(values).groupby(place).mean()
    axes.hlines(means, means.index - 0.25, means.index + 0.25, COLOURS[1], linewidth=2, zorder=3)
    axes.set_xticks(range(len(names)), [literal(str(name)) for name in names])
    axes.set_xlim(-0.5, len(names) - 0.5)


def _claim(measure: str, name: str) -> str:
    """Say what a measure above chance means."""
    claims = {"ips": "people are synchronous", "ipc": "regions are connected across people"}
    claims["isfc"] = claims["ipc"]
    claim = f"{claims[measure]} ({name})" if measure in claims else f"{lowered(plain_name(name))} is beyond chance"
    return f"In the population, {claim}"


def population_section(
    result: Result, tests: Result, stat: str, measure: str, name: str, alpha: float, two_sided: bool, rank: float
) -> Section:
    """`tests` holds the effect under the name `stat`, and the people's values lie beside the `result`."""
    kind, meaning = "diverging" if two_sided else "sequential", "Chance is 0, whatever the size of the group."
    meaning += " The mean cosine is with one other person, so it is lower than the group's IPS." * (name == "IPS")
    items = result_items(tests, stat, "Effect", f"{_axis(name)}, over people", alpha, kind, meaning)
    overall = result.other(catalog.PEOPLE_OVERALL)
    about = result.record.sidecar("stats", **overall.entities)
    figure, (axes,) = canvas(2.6)
    people = overall.table.melt("participant_id", ["mean", "strongest"])
    places = people["variable"].map({"mean": "mean of all", "strongest": "strongest"}).to_numpy(str)
    axes.axhline(0, color=MISSING, linewidth=1, zorder=0)
    _dots_in_groups(axes, places, people["value"].to_numpy(float))
    axes.set_ylabel(_axis(name))
    reading = (
        f"{about['Description']}; the bar is the mean. {about['strongest']['Description']}. Being chosen as the "
        "largest makes it look too large."
    )
    found = finding(tests, stat, alpha, _claim(measure, name), "mean cosine" if name == "IPS" else "effect", rank)
    each = picture("Each person", figure, reading, overall.table_address)
    (test,) = tests.sidecar(stat).get("Tests") or [{"Scheme": "not recorded"}]
    text = found.text if "Scheme" in test else f"{found.text} {test['Details']}"
    return Section(f"{name} in the population, {result.where}", items, text, [replace(found, rests_on="map")], [each])


def _term_finding(
    tests: Result, overall: pd.Series, what: str, label: str, term: Mapping[str, Any], alpha: float
) -> Finding:
    """Lead with the mean over all features if that passes, and otherwise with the places."""
    one_way = common_sign(tests, "effect", alpha)
    quantity = effect_name(term)
    in_places = finding(tests, "effect", alpha, term_claim(what, label, term, one_way), quantity, ASKED)
    if tests.networks:  # the mean over all is told of the regions
        return in_places
    size = f"{quantity} {with_interval(overall[['effect', 'low', 'high']], alpha)}, {p_text(overall['p'])}"
    if pd.notna(overall.get("same")):
        means = f"{number(overall['same'])} against {number(overall['different'])}"
        size = f"{means}; allowing for each person's own mean, {size}"
    if not overall["p"] <= alpha:
        return replace(in_places, text=f"{in_places.text} Their mean is not significant: {size}.")
    claim = term_claim(what, label, term, overall["effect"])
    places = (
        in_places.text.replace(f"{claim} in", "Place by place, that holds in", 1)
        if in_places.significant
        else "No single one passes correction."
    )
    return Finding(f"{claim}, on average over the {tests.where}: {size}. {places}", True, ASKED)


def design_section(result: Result, name: str, alpha: float, few: bool) -> Section:
    """`few` is for a table of a few values of different kinds, with no mean over them."""
    design = result.other(catalog.DESIGN)
    if few:
        return _kuramoto_section(design, alpha)
    overall = design.other(catalog.OVERALL)
    about = result.record.sidecar("stats", **overall.entities)
    terms, stacked = about["Terms"], not result.dense and not result.linked
    rows = overall.table.assign(term=list(terms), contrast=[term["Effect"] for term in terms.values()])
    items, findings, drawn = list[Item](), [], set()
    for index, (label, term) in enumerate(terms.items()):
        tests = result.other(catalog.DESIGN, label, term["Label"]) if stacked else design.other(term["Label"])
        found = _term_finding(tests, rows.iloc[index], plain_name(name), label, term, alpha)
        findings.append(replace(found, rests_on="people", term=label))
        if (kind := (term["OfPairs"], *term["Columns"])) not in drawn and not result.networks:
            drawn.add(kind)
            items.append(points_by_term(design, label, term, name))
        effect = tests.values("effect")
        if index < _MOST_DRAWN_TESTS and effect is not None and np.isfinite(effect).any():
            items += result_items(
                tests, "effect", f"Effect of {label}", effect_name(term), alpha, "diverging", f"{term['Effect']}."
            )
    if not result.networks:
        means = rows.drop(columns=["q", "pfwe"])
        items.append(table(f"Mean over all {result.where}", means, about["Value"], overall.table_address))
    return Section(f"{name} and the design, {result.where}", items, " ".join(each.text for each in findings), findings)


def _kuramoto_section(design: Result, alpha: float) -> Section:
    rows, terms = design.table, design.record.sidecar("stats", **design.entities)["Terms"]
    findings = []
    for (label, term), (_, row) in zip(cycle(terms.items()), rows.iterrows()):
        if row["pfwe"] <= alpha:
            what = "Metastability" if row["measure"] == "metastability" else "The mean Kuramoto order"
            effect = f"{effect_name(term)} {with_interval(row[['effect', 'low', 'high']], alpha)}"
            size = f"{effect}, family-wise {p_text(row['pfwe'])}"
            findings.append(Finding(f"{term_claim(what, label, term, row['effect'])}: {size}.", True, BESIDES))
    reading = "The mean of the Kuramoto order, and its standard deviation over time."
    items = [table("Terms", rows, reading, design.table_address)]
    text = " ".join(each.text for each in findings) or "No term is significant."
    return Section(
        f"Kuramoto order and the design, {design.entities['atlas']}", items, text, findings, minor=not findings
    )


def points_by_term(design: Result, label: str, term: Mapping[str, Any], name: str) -> Item:
    which = "Pairs" if term["OfPairs"] else "People"
    values = design.other(catalog.OVERALL_PAIRS if term["OfPairs"] else catalog.OVERALL_PEOPLE)
    rows = design.record.texts("stats", **values.entities)
    renamed = design.record.sidecar("stats", **values.entities).get("RenamedColumns", {})
    columns = [renamed.get(column, column) for column in term["Columns"]]
    figure = plot_term(rows, "mean_value", label, {**term, "Columns": columns})
    figure.axes[0].set_ylabel(_axis(name))
    reading = f"Each dot is one {'pair' if term['OfPairs'] else 'person'}, with no other term taken out."
    if term["OfPairs"] and term["OfGroups"][0]:
        same = rows.rename(columns=lambda column: column.removeprefix("'"))[label] == "1"
        reading += f" {same.sum():,} of the {len(rows):,} pairs share their {term['Columns'][0]}."
    return picture(f"{which} by {label}, over all {design.where}", figure, reading, values.table_address)


def plot_term(rows: pd.DataFrame, value: str, label: str, term: Mapping[str, Any]) -> Figure:
    """Draw a column of a table of people or pairs against a term, which is an entry of a sidecar's `Terms`."""
    rows, of_pairs = rows.rename(columns=lambda column: column.removeprefix("'")), term["OfPairs"]
    columns = [label] if of_pairs else term["Columns"]
    groupings = [column for column, of_groups in zip(columns, term["OfGroups"], strict=True) if of_groups]
    numbers = [column for column in columns if column not in groupings]
    figure, (axes,) = canvas(2.8)
    values = pd.to_numeric(rows[value], errors="coerce").to_numpy()
    groups = np.array([", ".join(row) for row in rows[groupings].to_numpy()])
    if not numbers:
        groups = np.where(groups == "1", "same", "different") if of_pairs else groups
        repeated = not of_pairs and rows["participant_id"].duplicated().any()
        _dots_in_groups(axes, groups, values, rows["participant_id"].to_numpy(str) if repeated else None)
    else:
        x, size = rows[numbers[0]].str.removeprefix("'").to_numpy(float), 18 if len(values) <= 300 else 3
        for index, group in enumerate(np.unique(groups)):
            colour = COLOURS[index % len(COLOURS)]
            axes.scatter(x[groups == group], values[groups == group], size, colour, linewidths=0, label=literal(group))
        if groupings:
            axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)
    axes.set_xlabel(literal(numbers[0] if numbers else ", ".join(groupings), 60))
    return figure
