"""`load`: the results in an output folder of any release, listed and found by name."""

from __future__ import annotations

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


def load(output_dir: os.PathLike | str) -> Results:
    """Open an output folder, to list its results and read them by name.

    Nothing is written, and data are read only when they are asked for.

    Parameters
    ----------
    output_dir : path
        The output folder of `run` or of the command line, from this release or an earlier one.

    Returns
    -------
    Results
        Its ``index`` lists the results, ``get`` reads one, and ``people`` gives a table of each person's values.

    Raises
    ------
    PhaseSyncError
        If the folder holds no results.

    Examples
    --------
    This opens the folder that the example of `run` writes.

    >>> results = ps.load("phasesync")
    >>> results.get("ips", atlas="Lab", stat="mean").idxmax()
    '1'
    """
    return Results(Path(os.path.expanduser(output_dir)).resolve())


class Results:
    """The results in an output folder, as `load` returns them.

    Parameters
    ----------
    root : pathlib.Path
        The output folder. `load` also takes it as a string.

    Attributes
    ----------
    index : DataFrame
        A row for each result.

    Examples
    --------
    >>> results = ps.load("phasesync")
    >>> results.get("ips", atlas="Lab", kind="timeseries").shape  # frames, regions
    (120, 4)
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
        """A table of all results, which shows what `get` can be asked for.

        Each row has a result's ``name``, ``kind``, ``stat`` and ``level``, its BIDS entities, a ``description``, the
        reason why it is or may be ``outdated``, and its ``path`` within the folder.

        Examples
        --------
        >>> index = ps.load("phasesync").index
        >>> sorted(set(index.query("name == 'ipsPopulation' and kind == 'boldmap'")["stat"]))
        ['effect', 'high', 'low', 'p', 'pfwe', 'q']
        """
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
        """Read one result, as a labelled table or an image.

        A result that is or may be outdated is returned with a warning.

        Parameters
        ----------
        name : str
            The result's name in ``index``, which is the ``desc`` of its files, such as "ips" or "ipsPopulation".
        kind : str, optional
            "timeseries" for the values at each frame. By default, the statistics over the whole run. With ``atlas``,
            "boldmap" gives an image in which each region is filled with its statistic.
        stat : str, optional
            One statistic, such as "effect" or "pfwe". Without ``atlas``, it is that of the voxels if there are any.
        **entities
            The BIDS entities that tell results apart, such as ``atlas="A"``, ``task="film"`` or ``sub="01"``. An
            empty string asks for a result without that entity. Without ``sub``, the group's result is preferred to
            those of single runs.

        Returns
        -------
        DataFrame, Series or nibabel image
            Regions have a table, or with ``stat`` a Series. Links have a matrix with ``stat``, and otherwise the
            matrices of all statistics side by side, so that ``["mean"]`` picks one. Time series are indexed by time
            in seconds. Voxels and vertices have an image.

        Raises
        ------
        PhaseSyncError
            If no result matches, or several do. The message says what tells them apart.

        Examples
        --------
        >>> results = ps.load("phasesync")
        >>> regions = results.get("ips", atlas="Lab")
        >>> regions.query("pfwe <= 0.01")["region"].tolist()
        ['1']
        >>> type(results.get("ipsPopulation", stat="effect")).__name__
        'Nifti1Image'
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
        """Collect every person's values in one long table, for statistics of your own.

        Values that are outdated are left out, with a warning.

        Returns
        -------
        DataFrame
            A row for each value, with the ``participant_id``, the BIDS entities, the covariates, the ``measure``, the
            ``place`` and the ``value``. It is the table that the group level wrote. If there is none, or results have
            become outdated since, it is made anew, with the covariates of the input dataset if that is still there.

        Examples
        --------
        >>> people = ps.load("phasesync").people()
        >>> ips = people.query("measure == 'ips' and atlas == 'Lab' and place == '1'")
        >>> ips["participant_id"].tolist()
        ['sub-01', 'sub-02', 'sub-03', 'sub-04', 'sub-05', 'sub-06']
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
