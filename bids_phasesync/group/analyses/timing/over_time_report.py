"""The report's section on a design over time: each group's time course, with the stretches in which a term matters."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ....inference.description import capitalised
from ....inference.people.over_time import DIFFERENCE, SPECIFIC
from ....io import catalog
from ....io.result_files import as_given
from ....reports.course_figures import Course, Panel, plot_panels
from ....reports.findings import ASKED, fwe_text, plain_name
from ....reports.page import SORTABLE, Finding, Item, Section, picture, table
from ....reports.results import Result
from ....reports.terms import WrittenTerm
from ..base import Finished
from ..synchrony.episode_report import episode_places, where_and_when

_MEANING = (
    "A stretch of the test 'difference' is a time at which a term matters. A group that is less synchronous throughout "
    "differs most wherever synchrony peaks, so only the test 'specific' says that something is special to that time."
)


def over_time_section(finished: Finished) -> Section:
    result, name = finished.result, finished.measure_name
    written = result.other(catalog.DESIGN + catalog.EPISODES)
    terms = finished.group.sidecar("stats", **written.entities)["Terms"]
    rows = written.table.assign(title=episode_places(written))
    rows["term"] = as_given(rows["term"])
    items, details, findings = list[Item](), list[Item](), []
    for term in dict.fromkeys(about["Term"] for about in terms.values()):
        labels = [label for label, about in terms.items() if about["Term"] == term]
        # Of three or more groups, the test of any difference speaks for the term.
        written_term = WrittenTerm.alone(labels[0], terms[labels[0]])
        found = _finding(rows[rows["term"] == labels[0]], result, plain_name(name), written_term, finished.alpha)
        findings.append(replace(found, term=term, figure=f"Time courses by {term}"))
        (items if found.significant else details).extend(_figure(result, term, rows[rows["term"].isin(labels)]))
    if len(rows):
        items.append(table("Stretches", written.table_of_places, SORTABLE, written.table_address))
    return Section(f"{name} and the design over time, {result.where}", items, _MEANING, findings, details)


def _finding(rows: pd.DataFrame, result: Result, what: str, term: WrittenTerm, alpha: float) -> Finding:
    claim = term.claim(what)
    if rows.empty:
        brief = f"{claim} in any one stretch of time, in any of the {result.where}"
        return Finding(f"There was no evidence that {brief}.", False, ASKED + 0.5, brief=brief)
    different, specific = (rows[rows["test"] == test] for test in (DIFFERENCE, SPECIFIC))
    best = (different if specific.empty else specific).iloc[0]
    count = len(different if specific.empty else specific)
    strongest = f"{'The strongest' if count > 1 else 'It'} was {where_and_when(result, best, best['title'])}"
    size = term.sentence("synchrony", (best["effect"], np.nan, np.nan), alpha, fwe_text(best["pfwe"]))
    if specific.empty:
        text = (
            f"{capitalised(claim)} in {_stretches(count)} of time. {strongest}. There, {size}. There was no evidence "
            "that this is special to those times: a difference that lasts throughout could show there too."
        )
    else:
        text = (
            f"{capitalised(claim)} in a way that was special to {_stretches(count)} of time. {strongest}. There, "
            f"beyond any lasting difference, {size}."
        )
    return Finding(text, True, ASKED + 0.5)


def _stretches(count: int) -> str:
    return "one stretch" if count == 1 else f"{count:,} stretches"


def _figure(result: Result, term: str, stretches: pd.DataFrame) -> list[Item]:
    written = result.other(catalog.DESIGN + catalog.COURSES)
    about, rows = result.record.sidecar("stats", **written.entities), written.table
    rows = rows.assign(**{name: as_given(rows[name]) for name in ("term", "place", "group")})
    rows = rows[rows["term"] == term]
    if rows.empty:
        return []
    tr, first = about["RepetitionTime"], rows["time"].min()
    frames = np.rint((rows["time"] - first) / tr).astype(int)
    times, panels = first + tr * np.arange(frames.max() + 1), []
    place_of = stretches["peak_place" if result.dense else "network" if result.networks else "region"]
    titles = dict(zip(place_of, stretches["title"], strict=True))
    titles |= {} if result.dense else dict(zip(result.item_names, result.region_titles, strict=True))
    for place, of_place in rows.set_index(frames).groupby("place", sort=False):
        courses, own = {}, stretches[place_of == place]
        for group, values in of_place.groupby("group", sort=False):
            mean, low, high = values[["mean", "low", "high"]].reindex(range(len(times))).to_numpy(float).T
            courses[str(group)] = Course(mean, (low, high))
        marked = {
            test: own.loc[own["test"] == test, ["onset", "duration"]].to_numpy() for test in (DIFFERENCE, SPECIFIC)
        }
        panels.append(Panel(titles.get(place, str(place)), courses, marked))
    which = (
        "the strongest stretches, which are marked" if len(stretches) else "the strongest trend, which does not pass"
    )
    reading = (
        f"{about['Description']} Bands are confidence intervals, uncorrected. The panels are of {which}. A "
        "place that is "
        "chosen for its difference makes that look too large."
    )
    figure = plot_panels(times, panels, about["Events"], "Synchrony\n(mean cosine)")
    return [picture(f"Time courses by {term}", figure, reading, written.table_address)]
