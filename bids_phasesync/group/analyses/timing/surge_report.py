"""The report's section on surges: the strongest places' time courses, and all surges against the events."""

import numpy as np
import pandas as pd

from ....inference.description import capitalised
from ....io import catalog
from ....reports.course_figures import Course, Panel, plot_panels
from ....reports.findings import EPISODES, NEVER, POPULATION, fwe_text, plain_name
from ....reports.page import Finding, Item, Section, picture
from ....reports.results import Result
from ..base import Finished
from ..synchrony.episode_report import (
    SURGE,
    count_text,
    episode_features,
    episode_places,
    stretch_items,
    where_and_when,
)

_MOST_COURSES, _ENOUGH_PEOPLE = 4, 20
_CLAIM = (
    "A surge says that the response which people share is stronger then than usual. It does not say which event "
    "caused it, and its edges are not tested."
)


def surges_section(finished: Finished) -> Section:
    result, name = finished.result, finished.measure_name
    written, title = result.other(catalog.SURGES), f"Surges of {name}, {result.where}"
    rows, rank = written.table, EPISODES if result.networks else POPULATION + 0.25
    if rows.empty:
        brief = f"{name} rose above its usual level at any time, in any of the {result.where}"
        text = f"There was no evidence that {brief}."
        if finished.group.sidecar("stats", **written.entities)["NumberOfPeople"] < _ENOUGH_PEOPLE:
            text += f" With fewer than about {_ENOUGH_PEOPLE} people, only a very strong surge can be found."
        return Section(
            title, [], "", [Finding(text, False, NEVER if result.networks else rank, brief=brief)], minor=True
        )
    places, first = episode_places(written), rows.iloc[0]
    text = (
        f"{capitalised(plain_name(name))} rose above its usual level in {count_text(result, SURGE, places)}. "
        f"{'The strongest' if len(rows) > 1 else 'It'} was {where_and_when(result, first, places[0])}. It peaked at "
        f"{first['peak']:.2f}, against a usual level of {first['usual']:.2f} ({fwe_text(first['pfwe'])})."
    )
    items = [*_courses(finished, written, places), *stretch_items(result, written, SURGE, places)]
    return Section(title, items, _CLAIM, [Finding(text, True, rank, "time courses")])


def _courses(finished: Finished, written: Result, places: list[str]) -> list[Item]:
    if not finished.sibling("synchrony"):
        return []
    group, rows = finished.group, written.table.assign(name=places)
    strongest = rows.drop_duplicates("name").head(_MOST_COURSES)
    series = finished.result.series(np.array(episode_features(finished.result, strongest)))[0]
    panels = [
        Panel(
            row["name"],
            {"IPS": Course(values)},
            {"surge": rows.loc[rows["name"] == row["name"], ["onset", "duration"]].to_numpy()},
            row["usual"],
        )
        for (_, row), values in zip(strongest.iterrows(), series.T, strict=True)
    ]
    reading = "Each panel is a place, with its surges shaded. The dashed line is its usual level, the mean over time."
    reading += " BOLD follows an event by about 5 s." * bool(group.events)
    numbers = pd.DataFrame(series, columns=list(strongest["name"]))
    numbers.insert(0, "time", group.timeline.times, allow_duplicates=True)
    figure = plot_panels(group.timeline.times, panels, group.events, "IPS")
    return [picture("The strongest surges", figure, reading, numbers)]
