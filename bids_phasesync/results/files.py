"""Reading one result file into a labelled table or an image."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import h5py
import nibabel as nib
import numpy as np
import pandas as pd

from ..errors import DataError, PhaseSyncError, SelectionError, hint, listing
from ..io import names
from ..io.read.images import load_cifti
from ..io.read.metadata import read_json
from ..io.read.tables import require
from ..io.records import GroupRecord, Record
from ..io.result_files import TEXT_COLUMNS, listed_names

# The columns that tell a table's rows apart, where it has them.
_KEYS = (
    "participant_id",
    "run",
    "region",
    "other",
    "k",
    "state",
    "measure",
    "to",
    "term",
    "regressor",
    "band",
    "variant",
    "of",
    "signal",
    "test",
)


def _sidecar(path: Path) -> dict[str, Any]:
    with suppress(PhaseSyncError):
        return read_json(path.with_name(path.name.partition(".")[0] + ".json"))
    return {}


def description(path: Path) -> str:
    """Return what a file's sidecar says of it, or else of its first statistic."""
    about = _sidecar(path)
    if terms := listing(about.get("Terms", ()), 99) * ("Terms" in about):
        return f"The design's test of {terms}" + f": {about.get('Description')}" * ("Description" in about)
    of_columns = (item["Description"] for item in about.values() if isinstance(item, dict) and "Description" in item)
    return str(about.get("Description") or next(of_columns, ""))


def read(record: Record, name: str) -> Any:
    path = record.root / name
    require(path, "Rerun the level that wrote it.")
    if name in record.sizes and record.broken({name: record.sizes[name]}):
        raise DataError(f"{path}: it has changed since it was written. Rerun the level that wrote it.")
    _, suffix, extension = names.parse(path.name)
    if extension == ".h5":
        return _link_series(path)
    if extension != ".tsv":
        return load_cifti(path) if extension.startswith(".d") else nib.load(path)
    about = _sidecar(path)
    if suffix == "relmat":
        regions = pd.Index(listed_names(about), name="region" if "Regions" in about else "network")
        return pd.DataFrame(_table(path).iloc[:, 1:].to_numpy(float), regions, regions.rename("other"))
    table = _table(path, keep_text=suffix != "timeseries" or not listed_names(about))
    if suffix == "timeseries":
        table.columns = listed_names(about) or table.columns
        table.index = pd.Index(_times(record, name, about, len(table)), name="time")
    return table


def _table(path: Path, keep_text: bool = True) -> pd.DataFrame:
    text = dict.fromkeys(TEXT_COLUMNS if keep_text else (), str)
    return _as_given(
        pd.read_csv(path, sep="\t", dtype=text, keep_default_na=False, na_values="n/a", skip_blank_lines=False)
    )


def people(path: Path) -> pd.DataFrame:
    text = dict.fromkeys(("participant_id", "measure", "place", *names.ORDER), str)
    missing = dict.fromkeys(pd.read_csv(path, sep="\t", nrows=0).columns.drop("place"), "NA")  # a region may be NA
    return _as_given(pd.read_csv(path, sep="\t", dtype=text, keep_default_na=False, na_values=missing))


def _as_given(table: pd.DataFrame) -> pd.DataFrame:
    """Drop the apostrophe that keeps a spreadsheet from running a name as a formula."""
    guard = r"^'(?=[=+@-])"
    table.columns = table.columns.str.replace(guard, "", regex=True)
    for name in (name for name in table if pd.api.types.is_string_dtype(table[name].dropna())):
        table[name] = table[name].replace(guard, "", regex=True)
    return table


def _times(record: Record, name: str, about: dict[str, Any], n_frames: int) -> np.ndarray:
    """A run's state sequence is a group's result, on the run's own time axis."""
    if isinstance(record, GroupRecord) and name.startswith("sub-"):
        return about["StartTime"] + about["RepetitionTime"] * np.arange(n_frames)
    return record.timeline.times


def _link_series(path: Path) -> pd.DataFrame:
    with h5py.File(path, locking=False) as file:
        item = "region" if "regions" in file else "network"
        ends = file[f"{item}s"].asstr()[:][file["links"][:]]
        links = pd.MultiIndex.from_arrays(list(ends.T), names=[item, "other"])
        return pd.DataFrame(file["values"][:], pd.Index(file["time"][:], name="time"), links)


def column(table: pd.DataFrame, stat: str, name: str) -> pd.Series:
    """Return one statistic of a table, indexed by whatever tells its rows apart."""
    if stat not in table:
        raise SelectionError(f"{name} has no statistic {stat!r}.{hint(stat, table.columns)} It has {listing(table)}.")
    of_networks = ["network"] * (table.columns[0] == "network")
    of_contrasts = ["contrast"] * ("beta" in table)
    of_sizes = ["n"] * ("predicted" in table)
    keys = [key for key in (*of_networks, *_KEYS, *of_contrasts, *of_sizes) if key in table and key != stat]
    return (table.set_index(keys) if keys else table)[stat]
