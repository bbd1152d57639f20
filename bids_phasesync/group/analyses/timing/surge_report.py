"""The report's section on surges: the strongest places' time courses, and all surges against the events."""

import numpy as np
import pandas as pd

from ....io import catalog
from ....reports.course_figures import Course, Panel, plot_panels
from ....reports.findings import EPISODES, NEVER, POPULATION, counted, p_text, plain_name
from ....reports.page import SORTABLE, Finding, Item, Section, picture, table
from ....reports.results import Result
from ..base import Finished
from ..synchrony.episode_report import episode_features, episode_places, plot_episodes, span_text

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
        text = (
            f"There is no evidence that {name} rises above its usual level at any time, in any of the {result.where}."
        )
        if finished.group.sidecar("stats", **written.entities)["NumberOfPeople"] < _ENOUGH_PEOPLE:
            text += f" With fewer than about {_ENOUGH_PEOPLE} people, only a very strong surge can be found."
        return Section(title, [], text, [Finding(text, False, NEVER if result.networks else rank)], minor=True)
    places, first = episode_places(written), rows.iloc[0]
    among = result.where.replace("s of ", " of ", len(set(places)) == 1)
    count = counted(len(rows), "surge") + ("" if result.dense else f" in {len(set(places)):,} {among}")
    where = f"over {first['size']:,} {result.where} around {places[0]}" if result.dense else f"in {places[0]}"
    during = "" if pd.isna(first["events"]) else f", during the response to {first['events']}"
    text = (
        f"{plain_name(name)} rises above its usual level in {count}. The strongest is {where}, from "
        f"{span_text(first['onset'], first['duration'])}{during}: it peaks at {first['peak']:.2f} against a usual "
        f"{first['usual']:.2f}, family-wise {p_text(first['pfwe'])}."
    )
    group = finished.group
    timeline = plot_episodes(
        rows.assign(name=places), group.timeline.times, group.timeline.frames, group.events, "Surges"
    )
    reading = "Each bar is a surge of one of the strongest places, and the curve counts all. Grey times are not valid."
    items: list[Item] = [
        *_courses(finished, written, places),
        picture("Timeline", timeline, reading, written.table_address),
        table("Surges", written.table_of_places, f"The strongest first. {SORTABLE}", written.table_address),
    ]
    return Section(title, items, f"{text} {_CLAIM}", [Finding(text, True, rank, "time courses")])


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
    reading = "The places with the strongest surges, which are shaded. The dashed line is the usual level."
    reading += " BOLD follows an event by about 5 s." * bool(group.events)
    return [picture("Over time", plot_panels(group.timeline.times, panels, group.events, "IPS"), reading)]
