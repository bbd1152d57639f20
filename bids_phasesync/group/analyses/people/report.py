"""The report's sections about people: the population test and designs, with each person as a point."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd

from ....inference.description import capitalised
from ....io import catalog
from ....io.records import GroupRecord, read_groups
from ....measures.group import GROUP_MEASURES, Coupling
from ....reports.figures import MISSING, canvas
from ....reports.findings import (
    ASKED,
    BESIDES,
    common_sign,
    finding,
    fwe_text,
    number,
    p_text,
    plain_name,
    result_items,
    sized_as,
)
from ....reports.page import Finding, Item, Section, picture, table
from ....reports.people_figures import dots_in_groups, plot_term, term_reading
from ....reports.results import Result
from ....reports.terms import WrittenTerm

_MOST_DRAWN_TESTS = 8
_MEANS = "Mean over all {}"
MEAN_COSINE = (
    "A person's synchrony is the mean cosine of their phase difference with each other person, which is lower than "
    "the group's IPS."
)


def _axis(name: str) -> str:
    """A person's value is not on the scale of the group's IPS."""
    return "Synchrony (mean cosine)" if name == "IPS" else name


def _claim(measure: str, name: str) -> str:
    """Say what a measure above chance means."""
    claims = {"ips": "people were synchronous", "ipc": "regions were connected across people"}
    claims["isfc"] = claims["ipc"]
    return f"{claims[measure]} ({name})" if measure in claims else f"{plain_name(name)} was beyond chance"


def population_section(
    result: Result, tests: Result, stat: str, measure: str, name: str, alpha: float, two_sided: bool, rank: float
) -> Section:
    """`tests` holds the effect under the name `stat`, and the people's values lie beside the `result`."""
    kind, meaning = "diverging" if two_sided else "sequential", "Chance is 0, whatever the size of the group."
    title, meaning = f"{name}, as a mean over people", f"{MEAN_COSINE} " * (name == "IPS") + meaning
    items = result_items(tests, stat, title, _axis(name), alpha, kind, meaning, viewer=measure != "isbps")
    size = sized_as("the mean cosine between people" if name == "IPS" else "the mean over people", alpha)
    found = finding(tests, stat, alpha, _claim(measure, name), size, rank)
    (test,) = tests.sidecar(stat).get("Tests") or [{"Scheme": "not recorded"}]
    scope = (
        "This test treats the participants as a sample, so its findings hold for the population that they came from."
    )
    text = scope if "Scheme" in test else test["Details"]
    findings = [replace(found, rests_on="map")]
    return Section(
        f"{name} in the population, {result.where}", items, text, findings, [_each_person(result, tests, stat, name)]
    )


def _each_person(result: Result, tests: Result, stat: str, name: str) -> Item:
    overall = result.other(catalog.PEOPLE_OVERALL)
    about = result.record.sidecar("stats", **overall.entities)
    figure, (axes,) = canvas(3.0, right=0.3, width=5.5)
    people = overall.table.melt("participant_id", ["mean", "strongest"])
    places = people["variable"].map({"mean": "mean of all places", "strongest": "strongest place"}).to_numpy(str)
    axes.axhline(0, color=MISSING, linewidth=1, zorder=0)
    dots_in_groups(axes, places, people["value"].to_numpy(float))
    axes.set_ylabel(_axis(name))
    effect = tests.values(stat)
    place = "not known" if effect is None else tests.titles([int(np.nanargmax(np.abs(effect)))])[0]
    reading = (
        f"{about['Description']}; the bar is the mean. The strongest place is {place}. It was chosen for its "
        "effect, so it "
        "looks stronger than it is."
    )
    return picture("Each person", figure, reading, overall.table_address)


def _tested_rows(design: Result, of_pairs: bool) -> Result:
    return design.other(catalog.OVERALL_PAIRS if of_pairs else catalog.OVERALL_PEOPLE)


def written_terms(design: Result, entries: dict[str, dict]) -> list[WrittenTerm]:
    """Return the `Terms` of a design's sidecar, each with the people or the pairs that it was tested on."""
    record, kinds = design.record, {about["OfPairs"] for about in entries.values()}
    entities = {kind: _tested_rows(design, kind).entities for kind in kinds}
    rows = {kind: (record.texts("stats", **own), record.sidecar("stats", **own)) for kind, own in entities.items()}
    return [WrittenTerm.of(label, about, *rows[about["OfPairs"]]) for label, about in entries.items()]


def _term_finding(
    tests: Result, overall: pd.Series, what: str, term: WrittenTerm, r: float | None, alpha: float, figure: str
) -> Finding:
    """Lead with the mean over all features if that passes, and otherwise with the places."""
    one_way, rank = common_sign(tests, "effect", alpha) or 0, ASKED + 0.25 * term.is_pairwise
    claim, permuted = term.claim(what, one_way or None), tests.corrected_p is not None
    in_places = finding(
        tests, "effect", alpha, claim, lambda estimate, p: term.sentence("it", estimate, alpha, p, like=one_way), rank
    )
    in_places = replace(in_places, figure=_map_title(term))
    if tests.networks:  # the mean over all is told of the regions
        return in_places
    p = overall["pfwe"] if term.is_pairwise and permuted else overall["p"]
    kind = (
        "FWE " if term.is_pairwise and permuted else "uncorrected " * term.is_pairwise + "parametric " * (not permuted)
    )
    evidence = kind + p_text(p) + (f", partial r = {number(round(r, 2))}" if r is not None else "")
    on_average = f"on average over the {tests.where}, {what}"
    mean = capitalised(term.sentence(on_average, overall[["effect", "low", "high"]], alpha, evidence))
    if not p <= alpha:
        return replace(in_places, text=f"{in_places.text} {mean}, which is not significant.")
    places = "No single place was significant after correction." if permuted else "Single places had no FWE test."
    if in_places.significant:
        places = in_places.text.replace(capitalised(claim), "That held", int(one_way * overall["effect"] > 0))
    if pd.notna(overall.get("same")):
        means = f"{number(overall['same'])} and {number(overall['different'])}"
        places += f" Over all places, the plain means of the two kinds of pair were {means}."
    return Finding(f"{mean}. {places}", True, rank, figure=figure)


def what_is_tested(name: str, term: WrittenTerm) -> str:
    """`name` is a group measure's, or that of a run's own value."""
    measure = GROUP_MEASURES.get(name.split()[0].lower())
    return term.of_own(plain_name(name)) if measure is None or isinstance(measure, Coupling) else plain_name(name)


def _map_title(term: WrittenTerm) -> str:
    return f"Effect of {term.label}"


def design_section(result: Result, name: str, alpha: float, few: bool) -> Section:
    """`few` is for a table of a few values of different kinds, with no mean over them."""
    design = result.other(catalog.DESIGN)
    if few:
        return _kuramoto_section(design, alpha)
    overall = design.other(catalog.OVERALL)
    about = result.record.sidecar("stats", **overall.entities)
    terms, stacked = written_terms(design, about["Terms"]), not result.dense and not result.linked
    rows = overall.table.assign(term=list(about["Terms"]), contrast=[term.about["Effect"] for term in terms])
    items, details, findings, scatters = list[Item](), list[Item](), [], dict[tuple, Item]()
    for index, term in enumerate(terms):
        tests = result.other(catalog.DESIGN, term.label) if stacked else design.other(term.about["Label"])
        own, kind = list[Item](), (term.of_pairs, *term.about["Columns"])
        if kind not in scatters and not result.networks and term.about["OfGroups"].count(False) < 2:
            scatters[kind] = points_by_term(design, term, _axis(name))
            own.append(scatters[kind])
        effect, scatter = tests.values("effect"), scatters[kind].title if kind in scatters else ""
        if index < _MOST_DRAWN_TESTS and effect is not None and np.isfinite(effect).any():
            meaning = f"The effect is given as: {term.effect_name}."
            own += result_items(tests, "effect", _map_title(term), term.effect_name, alpha, "diverging", meaning)
        r = term.partial_r("mean_value", terms)
        found = _term_finding(
            tests, rows.iloc[index], what_is_tested(name, term), term, r, alpha, scatter or _MEANS.format(result.where)
        )
        findings.append(replace(found, rests_on="people", term=term.label, step=term.step))
        if found.significant or len(terms) == 1:
            items += own
        else:
            details += own
    if not result.networks:
        means = rows.drop(columns=["q"] if any(term.is_pairwise for term in terms) else ["q", "pfwe"])
        items.append(table(_MEANS.format(result.where), means, about["Value"], overall.table_address))
    return Section(f"{name} and the design, {result.where}", items, MEAN_COSINE * (name == "IPS"), findings, details)


def _kuramoto_section(design: Result, alpha: float) -> Section:
    rows, entries = design.table, design.record.sidecar("stats", **design.entities)["Terms"]
    terms, findings = [WrittenTerm.alone(label, about) for label, about in entries.items()], []
    for term, (_, row) in zip(cycle(terms), rows.iterrows()):
        if row["pfwe"] <= alpha:
            what = "metastability" if row["measure"] == "metastability" else "the mean Kuramoto order"
            text = term.sentence(term.of_own(what), row[["effect", "low", "high"]], alpha, fwe_text(row["pfwe"]))
            trust = "this may be only a difference in static connectivity, which --dynamics can check"
            findings.append(Finding(f"{capitalised(text)}.", True, BESIDES, trust=trust))
    reading = "The measures are the mean of the Kuramoto order, and its standard deviation over time (metastability)."
    items = [table("Terms", rows, reading, design.table_address)]
    text = "No term is significant. " * (not findings) + "The correction here is for these two measures alone."
    if _dynamics_have_the_design(design):
        text += (
            " The findings go by the section on resting dynamics, which corrects them together with its other measures."
        )
        findings = []
    return Section(
        f"Kuramoto order and the design, {design.entities['atlas']}", items, text, findings, minor=not findings
    )


def _dynamics_have_the_design(design: Result) -> bool:
    """They may belong to a larger group, as they pool all of a person's runs."""
    if not isinstance(design.record, GroupRecord):
        return False
    runs = design.record.run_digests.items()
    groups = (group for group in read_groups(design.record.root) if runs <= group.run_digests.items())
    analyses = (each for group in groups if not group.superseded for each in group.analyses.values())
    return any(
        each.key == "dynamics"
        and each.outputs
        and "design" in each.fingerprint.extras
        and each.entities["atlas"] == design.entities["atlas"]
        for each in analyses
    )


def points_by_term(design: Result, term: WrittenTerm, axis: str) -> Item:
    reading = term_reading(term)
    if term.of_pairs and not term.is_slope:
        same = term.rows[term.label] == "1"
        reading += f" {same.sum():,} of the {len(same):,} pairs share their {term.column}."
    title = f"{'Pairs' if term.of_pairs else 'People'} by {term.label}, over all {design.where}"
    return picture(
        title, plot_term(term, {"mean_value": axis}), reading, _tested_rows(design, term.of_pairs).table_address
    )
