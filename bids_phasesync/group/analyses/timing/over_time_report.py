"""The report's section on a design over time: each group's time course, with the stretches in which a term matters."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....inference.people.over_time import DIFFERENCE, SPECIFIC
from ....io import catalog
from ....io.result_files import as_given
from ....reports.course_figures import Course, Panel, plot_panels
from ....reports.findings import ASKED, effect_name, lowered, number, p_text, plain_name, term_claim
from ....reports.page import SORTABLE, Finding, Item, Section, picture, table
from ....reports.results import Result
from ..base import Finished
from ..synchrony.episode_report import episode_places, span_text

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
    items, findings = list[Item](), []
    for term in dict.fromkeys(about["Term"] for about in terms.values()):
        labels = [label for label, about in terms.items() if about["Term"] == term]
        # Of three or more groups, the test of any difference speaks for the term.
        findings.append(
            _finding(rows[rows["term"] == labels[0]], result, plain_name(name), labels[0], terms[labels[0]])
        )
        items += _figure(result, term, rows[rows["term"].isin(labels)])
    if len(rows):
        items.append(table("Stretches", written.table_of_places, SORTABLE, written.table_address))
    text = " ".join([*(each.text for each in findings), _MEANING])
    return Section(f"{name} and the design over time, {result.where}", items, text, findings)


def _finding(rows: pd.DataFrame, result: Result, what: str, label: str, term: Mapping[str, Any]) -> Finding:
    claim = term_claim(what, label, term)
    if rows.empty:
        text = f"There is no evidence that {lowered(claim)} in any one stretch of time, in any of the {result.where}."
        return Finding(text, False, ASKED + 0.5)
    different, specific = (rows[rows["test"] == test] for test in (DIFFERENCE, SPECIFIC))
    best = (different if specific.empty else specific).iloc[0]
    during = "" if pd.isna(best["events"]) else f", during the response to {best['events']}"
    where = f"over {best['size']:,} {result.where} around {best['title']}" if result.dense else f"in {best['title']}"
    when = f"{where}, from {span_text(best['onset'], best['duration'])}{during}"
    size = f"{effect_name(term)} {number(best['effect'])}, family-wise {p_text(best['pfwe'])}"
    if specific.empty:
        text = (
            f"{claim} in {_stretches(len(different))} of time. The strongest is {when}: {size}. There is no evidence "
            "that this is special to those times, since a difference that lasts throughout could show there too."
        )
    else:
        text = (
            f"{claim} in a way that is special to {_stretches(len(specific))} of time. The strongest is {when}: "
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
        f"{about['Description']} Bands are confidence intervals, uncorrected. The panels are of {which}. Being chosen "
        "makes a difference look too large."
    )
    figure = plot_panels(times, panels, about["Events"], "Mean cosine")
    return [picture(f"Time courses by {term}", figure, reading, written.table_address)]
