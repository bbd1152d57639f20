"""The report's section on an atlas's networks: which lead, and how each goes with the events."""

import numpy as np

from ....inference.description import capitalised
from ....io import catalog
from ....reports.drawing import paint
from ....reports.findings import (
    NEVER,
    POPULATION,
    finding,
    fwe_text,
    lowered,
    number,
    plain_name,
    result_items,
    sized_as,
)
from ....reports.network_figures import plot_courses
from ....reports.page import Finding, Item, Section, picture
from ....reports.region_names import network_title
from ....reports.results import Result
from ..base import Finished
from .episode_report import episodes_section
from .explorer import explorer

_MOST_COURSES = 20
_GUESSED = (
    "The atlas gives no networks, so they are guessed from the regions' positions. To use published ones, give a table "
    "with a column network as --labels."
)


def network_sections(finished: Finished) -> list[Section]:
    result, name = finished.result, finished.measure_name
    sections = [_of_links(finished) if result.linked else _ranked(finished)]
    if result.other(catalog.THRESHOLDS).table["correction"].eq("fwe").any():
        sections.append(episodes_section(result, name, finished.alpha, NEVER, minor=True))
    return sections


def _of_links(finished: Finished) -> Section:
    result, name, alpha = finished.result, finished.measure_name, finished.alpha
    items = result_items(result, "mean", f"{name} over the run", name, alpha, "diverging", "")
    found = finding(result, "mean", alpha, f"{name} was beyond chance", sized_as("it", alpha), NEVER)
    return Section(f"{name}, {result.where}", items, findings=[found], minor=True)


def _ranked(finished: Finished) -> Section:
    """Rank by the population's effect, which does not depend on the size of the group, or else by the time mean."""
    result, name, alpha = finished.result, finished.measure_name, finished.alpha
    population = result.other(catalog.POPULATION) if finished.sibling("population") else None
    ranked, stat = (population, "effect") if population else (result, "mean")
    label = ("Mean cosine" if name == "IPS" else f"Mean {name}") if population else f"Time-mean {name}"
    meaning = "The value is the mean over people of their synchrony with each other person; chance is 0."
    ranking, rows = result_items(ranked, stat, "Ranking", label, alpha, "sequential", meaning * bool(population))
    items, details, values = [ranking, _over_time(finished, ranked, stat), rows], list[Item](), ranked.values(stat)
    assert values is not None
    if painted := paint(ranked, values, int(np.nanargmax(values)), label, "sequential"):
        items.insert(1, picture("On the brain", painted, "Each region has its network's value.", ranked.address(stat)))
    if name == "IPS":
        # A network's thresholds are in standard deviations of its own null, so they cannot hide values of IPS.
        details.append(explorer(result, int(np.nanargmax(values)), {}, finished.explorer_values)[0])
    found = _finding(ranked, stat, f"the {lowered(label)}", finished)
    scope = "The test holds for the population." if population else "The test holds for these participants only."
    text = " ".join([scope, "The order of the networks is not tested.", _GUESSED * result.guessed]).strip()
    return Section(f"{name}, {result.where}", items, text, [found], details, minor=name == "ISBPS")


def _finding(ranked: Result, stat: str, quantity: str, finished: Finished) -> Finding:
    values, p, significant = ranked.values(stat), ranked.corrected_p, ranked.significant(finished.alpha)
    assert values is not None
    best, worst, what = int(np.nanargmax(values)), int(np.nanargmin(values)), plain_name(finished.measure_name)
    low, high = (np.nan if (end := ranked.values(name)) is None else end[best] for name in ("low", "high"))
    evidence = "" if p is None else fwe_text(p[best]) if np.isfinite(p[best]) else "not tested"
    titles, n_all = ranked.region_titles, np.isfinite(values).sum()
    order = (
        f"highest in {_the(titles[best])}, where "
        f"{sized_as(quantity, finished.alpha)((values[best], low, high), evidence)}, "
        f"and lowest in {_the(titles[worst])}, at {number(values[worst])}."
    )
    if significant is None or p is None:
        return Finding(f"The {n_all} {ranked.where} were not tested. {capitalised(what)} was {order}", False, NEVER)
    n_tested, rank = np.isfinite(p).sum(), NEVER if finished.measure_name == "ISBPS" else POPULATION + 0.5
    among = f"{n_tested} {ranked.where}" + " that enough people have for a test" * bool(n_tested < n_all)
    if not significant.any():
        brief = f"{what} was beyond chance in any of the {among}"
        return Finding(f"There was no evidence that {brief}. It was {order}", False, rank, brief=brief)
    text = f"{capitalised(what)} was beyond chance in {significant.sum()} of {among}. It was {order}"
    return Finding(text, True, rank, "map")


def _the(title: str) -> str:
    return title if title.startswith("network ") else f"the {title}"


def _over_time(finished: Finished, ranked: Result, stat: str) -> Item:
    group, result, values = finished.group, finished.result, ranked.values(stat)
    assert values is not None
    order = np.argsort(-values, kind="stable")[: min(np.isfinite(values).sum(), _MOST_COURSES)]
    names, series = result.names("mean"), group.numbers(**result.entities)
    titles = {name: network_title(name, result.guessed) for name in names}
    of_surges = finished.sibling("surges") is not None
    found = result.other(catalog.SURGES if of_surges else catalog.EPISODES).table
    episodes = {
        titles[str(name)]: list(zip(own["onset"], own["duration"], strict=True))
        for name, own in found.groupby("network")
    }
    courses = {titles[names[i]]: series[:, i] for i in order}
    figure = plot_courses(group.timeline.times, courses, episodes, group.events, finished.measure_name, of_surges)
    reading = "All networks are on one scale, in the order of the ranking."
    reading += f" Shaded stretches are significant {'surges' if of_surges else 'episodes'}." * bool(episodes)
    reading += " BOLD follows an event by about 5 s." * bool(group.events)
    return picture("Over time", figure, reading, group.address(group.file("timeseries", ".tsv", **result.entities)))
