"""`load`: the results in an output folder of any release, listed and found by name."""

import os
import warnings
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import MissingInputError, SelectionError, hint, listing
from ..group.people_table import people_table
from ..io import names, records
from ..io.records import Record
from ..options import Options
from . import files
from .standing import Standing

# What `get` takes when it is given no kind, before the series.
_STATISTICS = ("stats", "boldmap", "relmat")
_FIRST = ["name", "kind", "stat", "level"]


def load(output_dir: os.PathLike | str) -> "Results":
    """Open the results that the app wrote into a folder. Nothing is written, and data are read only when asked for.

    Parameters
    ----------
    output_dir : path
        The OUTPUT_DIR of any release.

    Returns
    -------
    Results

    Raises
    ------
    PhaseSyncError
        If the folder holds no results.
    """
    return Results(Path(os.path.expanduser(output_dir)).resolve())


class Results:
    """The results in an output folder.

    Attributes
    ----------
    index : DataFrame
        A row per result: its `name`, `kind`, `stat` and `level`, its entities, a `description`, why it is or may be
        `outdated`, and its `path` in the folder.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self._runs, self._groups = records.read_runs(root, records.finished_runs(root)), records.read_groups(root)
        if not self._runs and not self._groups:
            raise MissingInputError(f"{root} holds no results of this app. Give the OUTPUT_DIR of a finished job.")
        self._standing = Standing(root)
        self._owners: dict[str, Record] = {
            name: record for record in (*self._runs, *self._groups) for name in _files_of(record)
        }

    def __repr__(self) -> str:
        return f"<Results: {len(self._runs)} runs and {len(self._groups)} groups in {self.root}>"

    @cached_property
    def index(self) -> pd.DataFrame:
        table, described = pd.DataFrame(self._rows()), dict[tuple, str]()
        last = ["description", "outdated", "path"]
        for row in table.itertuples():
            if (like := (row.name, row.kind, row.stat, row.level)) not in described:
                described[like] = files.description(self.root / row.path)
        table["description"] = [described[like] for like in zip(*(table[name] for name in _FIRST), strict=True)]
        entities = names.parse(names.stem(dict.fromkeys(table.columns.drop([*_FIRST, *last]), "x"))).entities
        return table[[*_FIRST, *entities, *last]].fillna("")

    def _rows(self) -> Iterator[dict[str, str]]:
        for path, record in self._owners.items():
            entities, suffix, extension = names.parse(Path(path).name)
            yield {
                **{"space" if key == "tpl" else key: label for key, label in names.without(entities, "desc").items()},
                "name": entities["desc"],
                "kind": "timeseries" if extension == ".h5" else suffix,
                "stat": entities.get("stat", ""),
                "level": "participant" if "sub" in entities else "group",
                "outdated": self._standing.of(record, path),
                "path": path,
            }

    def get(self, name: str, kind: str | None = None, stat: str | None = None, **entities: Any) -> Any:
        """Return one result, with its labels.

        Parameters
        ----------
        name : str
            As in `index`, such as "ips" or "ipsPopulation".
        kind : str, optional
            "timeseries" for the values at each frame. By default, the statistics. With `atlas`, "boldmap" for
            a statistic that is painted into it.
        stat : str, optional
            One statistic, such as "effect" or "pfwe". Without `atlas`, that of the voxels if there are any.
        **entities
            Whatever tells results apart, such as `atlas="A"`, `task="film"` or `sub="01"`. "" asks for a result
            without that entity. Without `sub`, the group's result comes before those of single runs.

        Returns
        -------
        DataFrame, Series or nibabel image
            Regions have a table, or with `stat` a Series. Links have a matrix with `stat`, and otherwise one for each
            statistic side by side, so that `["mean"]` picks one. Series are indexed by time in seconds. Voxels and
            vertices have an image.

        Raises
        ------
        PhaseSyncError
            If nothing matches, or several results do. The message says what tells them apart.
        """
        rows = self._matching(name, kind, stat, {names.LONG_NAMES.get(key, key): entities[key] for key in entities})
        differing = [key for key in rows.columns.drop(["description", "outdated", "path"]) if rows[key].nunique() > 1]
        if differing and (differing != ["stat"] or set(rows["kind"]) != {"relmat"}):
            choices = "; ".join(f"{key}= {listing(map(repr, rows[key].unique()))}" for key in differing)
            raise SelectionError(f"{len(rows)} results are named {name!r}. Tell them apart with {choices}.")
        for reason in filter(None, rows["outdated"].unique()):
            warnings.warn(f"{name}: {reason}", stacklevel=2)
        read = {row.stat: files.read(self._owners[row.path], row.path) for row in rows.itertuples()}
        if stat is None and set(rows["kind"]) == {"relmat"} and "" not in read:
            return pd.concat(read, axis=1, names=["stat"])
        (found,) = read.values()
        return files.column(found, stat, name) if stat and "" in read else found

    def _matching(self, name: str, kind: str | None, stat: str | None, entities: dict[str, Any]) -> pd.DataFrame:
        rows = self.index[self.index["name"] == name]
        if rows.empty:
            known = list(self.index["name"].unique())
            raise SelectionError(f"{self.root} has no result {name!r}.{hint(name, known)} It has {listing(known, 40)}.")
        for key, value in {**entities, "kind": kind}.items():
            if value is not None:
                rows = _with(rows, key, str(value), name)
        if stat:
            has_it = (rows["stat"] == stat) | (rows["kind"] == "stats")  # a table has its statistics as columns
            rows = rows[has_it] if has_it.any() else _with(rows, "stat", stat, name)
        preferences = [rows["level"] == "group", rows["kind"].isin(_STATISTICS), rows["kind"] != "mask"]
        if stat and "atlas" in rows:
            preferences.append(rows["atlas"] == "")
        if "atlas" in rows:  # a region's statistic comes before its painted image
            preferences.append((rows["atlas"] == "") | (rows["kind"] != "boldmap"))
        for preferred in preferences:
            rows = rows[preferred[rows.index]] if preferred[rows.index].any() else rows
        return rows

    def people(self) -> pd.DataFrame:
        """Return one long table of people's values, without those that are outdated.

        Returns
        -------
        DataFrame
            `participant_id`, the entities, the covariates, `measure`, `place` and `value`. It is the table that the
            group level writes, as it was then. Where there is none, or results have been outdated since, it is made
            now, with the input's covariates if the input is still there.
        """
        reasons = self.index.query("level == 'group' and outdated != ''")["outdated"]
        if len(reasons):
            warnings.warn(f"Some of the group's results are or may be outdated. {reasons.iloc[0]}", stacklevel=2)
        elif (self.root / names.PEOPLE_FILES[0]).is_file():
            return files.people(self.root / names.PEOPLE_FILES[0])
        groups = [current for group in self._groups if (current := self._standing.current(group))]
        runs = [run for run in self._runs if not run.skipped and not run.broken()]
        return people_table(groups, runs, self._standing.dataset, Options(self.root, self.root, "group"))


def _files_of(record: Record) -> list[str]:
    return [name for name in dict.fromkeys([*record.sizes, record.record_file[:-4] + "tsv"]) if name[-5:] != ".json"]


def _with(rows: pd.DataFrame, key: str, value: str, name: str) -> pd.DataFrame:
    """Keep the rows that have an entity's label, or a kind or a statistic."""
    key = {"participant_id": "sub", "tpl": "space"}.get(key, key)
    if key not in rows:
        raise SelectionError(f"No result has the entity {key!r}.{hint(key, rows.columns)} Leave it out.")
    wanted = {names.plain(key, value.removeprefix(f"{key}-")), *["bold"] * ((key, value) == ("kind", "timeseries"))}
    fits = rows[key].map(lambda label: names.plain(key, label) in wanted)
    if not fits.any():
        raise SelectionError(f"No {name!r} has {key}={value!r}. There is {listing(map(repr, rows[key].unique()))}.")
    return rows[fits]
