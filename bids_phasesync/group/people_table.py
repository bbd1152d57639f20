"""One long table of people's values: a row for each person, measure and place, with their covariates."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import pandas as pd

from ..errors import PhaseSyncError
from ..inference.people.formula import columns_in
from ..io import catalog, names
from ..io.read.datasets import Dataset
from ..io.read.participants import SUBJECT_COLUMNS, PeopleTable, Value
from ..io.read.tables import key
from ..io.records import AnalysisRecord, GroupRecord, RunRecord
from ..io.result_files import listed_names
from ..io.write.outputs import cell
from ..io.write.staging import Batch
from ..messages import log
from ..options import Options
from ..version import FORMAT_VERSION, NAME, VERSION
from .assembly.people_columns import participants_tables, sessions_tables
from .reruns.current import Current

EVERYWHERE = "all"
MOST_COVARIATES = 30
_LAST = ["measure", "place", "value"]
_OF_PEOPLE = {key(name) for name in (*SUBJECT_COLUMNS, "session_id", "session", "ses")}
_ABOUT = {
    "Description": "Every current value of each person. A missing cell is NA, which R and pandas both take as missing.",
    "measure": {"Description": "A group measure such as ips, a run's own value, or a use of a state"},
    "place": {
        "Description": f"A region, a network or a state, or {EVERYWHERE} for the whole of the voxels, regions or links"
    },
}


def people_table(
    groups: Sequence[GroupRecord], runs: Sequence[RunRecord], dataset: Dataset | None, options: Options
) -> pd.DataFrame:
    """Gather the values of these groups and runs. Without a dataset there are no covariates."""
    parts = [part for group in groups for each in group.analyses.values() for part in _of_analysis(group, each)]
    parts += [part for run in runs for part in _of_run(run)]
    table = pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=["participant_id", *_LAST])
    table = table.astype({"value": float}).dropna(subset="value").sort_values("participant_id", kind="stable")
    entities = list(
        names.parse(names.stem(dict.fromkeys(table.columns.drop(["participant_id", *_LAST]), "x"))).entities
    )
    covariates = _covariates(runs, dataset, options, _designed(groups)) if dataset and runs else {}
    visits = list(
        zip(table["participant_id"], table["ses"].fillna("") if "ses" in table else [""] * len(table), strict=True)
    )
    columns = {
        f"{name}_covariate" if name in (*entities, *_LAST) else name: [values.get(visit) for visit in visits]
        for name, values in covariates.items()
    }
    first = table[["participant_id", *entities]]
    return pd.concat([first, pd.DataFrame(columns, table.index), table[_LAST]], axis=1).reset_index(drop=True)


def write_people_table(current: Current, dataset: Dataset, options: Options) -> None:
    groups = [each.record for each in current.groups]
    runs = {run.name: run for group in groups for run in group.members()}
    table = people_table(groups, list(runs.values()), dataset, options)
    cells = {cell(name): _cells(column) for name, column in table.items()}
    lines = ["\t".join(cells), *map("\t".join, zip(*cells.values(), strict=True))]
    about: dict[str, Any] = {**_ABOUT, "Sources": [f"bids::{group.record_file}" for group in groups]}
    about |= {"SoftwareName": NAME, "SoftwareVersion": VERSION, "FormatVersion": FORMAT_VERSION}
    with Batch(options.output_dir) as batch:
        batch.text(names.PEOPLE_FILES[0], "\n".join(lines) + "\n")
        batch.json(names.PEOPLE_FILES[1], about)
        batch.commit()


def _cells(column: pd.Series) -> pd.Series:
    return column.map({value: cell(value) for value in column.dropna().unique()}).fillna("NA")


def _long(wide: pd.DataFrame, entities: names.Entities) -> pd.DataFrame:
    """Turn a table with a column for each measure into rows. Without a column `place`, they hold everywhere."""
    placed = wide if "place" in wide else wide.assign(place=EVERYWHERE)
    long = placed.melt(["participant_id", "place"], var_name="measure", value_name="value")
    spelt = {
        "space" if name == "tpl" else name: label for name, label in names.without(entities, "sub", "desc").items()
    }
    if spelt.get("space") == "unspecified":
        del spelt["space"]
    return long.assign(**spelt)


def _of_analysis(group: GroupRecord, analysis: AnalysisRecord) -> Iterator[pd.DataFrame]:
    desc = analysis.entities["desc"]

    def table(ending: str) -> pd.DataFrame | None:
        path = group.file("stats", ".tsv", **analysis.entities | {"desc": desc + ending})
        listed = path.relative_to(group.root).as_posix() in analysis.outputs
        return group.table("stats", **analysis.entities | {"desc": desc + ending}) if listed else None

    entities = group.entities | analysis.entities
    if analysis.key == "lag" and (lags := table(catalog.PEOPLE)) is not None:
        yield _long(lags, entities)
    elif (regions := table(catalog.PEOPLE)) is not None:
        places = listed_names(group.sidecar("stats", **analysis.entities | {"desc": desc + catalog.PEOPLE}))
        values = regions.iloc[:, 1:].to_numpy(float)
        rows = {"participant_id": regions.iloc[:, 0].repeat(len(places)), "place": places * len(regions)}
        yield _long(pd.DataFrame({**rows, desc: values.ravel()}), entities)
    if not analysis.networks and (overall := table(catalog.PEOPLE_OVERALL)) is not None:
        yield _long(overall[["participant_id", "mean"]].rename(columns={"mean": desc}), entities)
    if analysis.key == "dynamics":
        yield from _of_dynamics(group.texts("stats", **analysis.entities), analysis.entities)
    if analysis.key == "states" and (use := table("")) is not None:
        use["place"] = "state" + use["state"].astype(str) + ("K" + use["k"].astype(str) if "k" in use else "")
        for run, rows in use.groupby("run", sort=False):
            own = names.parse(str(run)).entities | analysis.entities
            yield _long(rows[["participant_id", "place", "occupancy", "dwell_time"]], own)


def _of_dynamics(rows: pd.DataFrame, entities: names.Entities) -> Iterator[pd.DataFrame]:
    """The prefix keeps them apart from a run's own metastability, which may be of more regions."""
    keys = list(rows.columns[: rows.columns.get_loc("network")])
    rows = rows.assign(place=rows["network"].str.removeprefix("'"))
    for labels, own in rows.groupby(keys, sort=False):
        of_run = {key: label for key, label in zip(keys[1:], labels[1:], strict=True) if label != "n/a"}
        wide = own.pivot(index=["participant_id", "place"], columns="measure", values=["value", "excess"])
        wide.columns = [f"{catalog.DYNAMICS}_{measure}" + "_excess" * (kind == "excess") for kind, measure in wide]
        yield _long(wide.replace("n/a", "nan").astype(float).reset_index(), of_run | entities)


def _of_run(run: RunRecord) -> Iterator[pd.DataFrame]:
    person = f"sub-{run.subject}"
    for atlas, regions in run.atlases.items():
        entities = run.entities | {"atlas": atlas}
        if run.has(run.file("stats", ".tsv", atlas=atlas, desc=catalog.KURAMOTO)):
            order = run.table("stats", atlas=atlas, desc=catalog.KURAMOTO).rename(columns={"mean": catalog.KURAMOTO})
            yield _long(order.assign(participant_id=person), entities)
        for desc in (catalog.LOCKING + label for label in run.locking_conditions.values()):
            if run.has(run.file("stats", ".tsv", atlas=atlas, desc=desc)):
                locking = run.table("stats", atlas=atlas, desc=desc)[["eta", "plv", "lag"]].add_prefix(f"{desc}_")
                yield _long(locking.assign(participant_id=person, place=regions), entities)


def _designed(groups: Iterable[GroupRecord]) -> set[str]:
    """Return the columns that the analyses name."""
    settings = [each.settings | each.fingerprint.extras for group in groups for each in group.analyses.values()]
    named = [
        name for each in settings for name in (*columns_in(each.get("design")), each.get("blocks"), each.get("compare"))
    ]
    return {key(name) for name in named if name}


def _covariates(
    runs: Sequence[RunRecord], dataset: Dataset, options: Options, designed: set[str]
) -> dict[str, dict[tuple[str, str], Value]]:
    """Return each column's value by person and session, from the first table that has it. No session is ""."""
    subjects, visits = (
        sorted({run.subject for run in runs}),
        {(run.subject, run.entities.get("ses", "")): run for run in runs},
    )
    of_people = _columns(participants_tables(dataset, options))
    of_sessions = {visit: _columns(sessions_tables(run, dataset)) for visit, run in visits.items()}
    wanted = list(dict.fromkeys([*of_people, *(name for columns in of_sessions.values() for name in columns)]))
    if len(wanted) > MOST_COVARIATES:
        log.info("Of %d covariates, the table of people has only those that an analysis names", len(wanted))
        wanted = [name for name in wanted if key(name) in designed]
    found: dict[str, dict[tuple[str, str], Value]] = {name: {} for name in wanted}
    for name in wanted:
        for subject, session in dict.fromkeys([*visits, *((subject, "") for subject in subjects)]):
            with suppress(PhaseSyncError, KeyError):  # no analysis has accepted this column, so a fault is no error
                if table := of_sessions.get((subject, session), {}).get(name):
                    value = table.of_session(name, subject, session, as_number=True)
                else:
                    value = of_people[name].of_subject(name, subject, subjects, as_number=True)
                found[name][f"sub-{subject}", session] = value
    return found


def _columns(tables: Iterable[PeopleTable]) -> dict[str, PeopleTable]:
    found = dict[str, PeopleTable]()
    for table in tables:
        with suppress(PhaseSyncError, OSError):
            known = {*map(key, found), *_OF_PEOPLE, ""}
            found |= {name: table for name in table.columns if key(name) not in known}
    return found
