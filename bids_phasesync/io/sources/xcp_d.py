"""Region series from XCP-D. It can remove dummy scans without saying how many, and it can concatenate runs."""

import contextlib
from dataclasses import replace
from pathlib import Path, PurePosixPath

import numpy as np
from numpy.typing import NDArray

from ...errors import PhaseSyncError
from .. import names
from ..read import metadata
from ..read.datasets import Dataset
from ..read.parcel_series import ParcelSeries
from ..read.runs import PARCELS, Run
from ..read.tables import read_text
from . import fmriprep, region_tables
from .recording import Recording
from .region_tables import Tables, denoised_sidecars, read_series, read_sidecar
from .upstream import find_upstream

PATTERNS = region_tables.PATTERNS
# The entities that it drops from the name of a concatenation.
_JOINED = ("run", "dir")
_COMPARED_REGIONS = 8
_SCORE_TOLERANCE = 0.02  # in standard deviations, for rounding


def wrote(run: Run, dataset: Dataset) -> bool:
    return "xcpd" in dataset.generators or read_sidecar(run, dataset).get("SamplingFrequency") == "TR"


def read(run: Run, dataset: Dataset) -> Recording:
    tables, upstream = Tables.of(run, dataset), find_upstream(run, dataset)
    removed, warnings = tables.stated_count(), tuple[str, ...]()
    # Without the list of censored volumes, rows may be missing from anywhere.
    lost_list = run.outliers is None and any(name.endswith("_outliers.tsv") for name in _source_names(run))
    if removed is None and upstream and not lost_list:
        removed = tables.recovered_count(upstream)
        if removed and run.outliers is None and removed != upstream.non_steady:
            warnings = (
                "The volumes that the scan has more than the table are taken to be dummy scans. If XCP-D censored "
                "any, put its _outliers.tsv beside the table, or the times will be wrong.",
            )
    doubt = "XCP-D does not say how many leading volumes it removed as dummy scans" if removed is None else ""
    origin = fmriprep.slice_timing(tables.timing_fields(upstream), run, dataset, run.confounds)
    return tables.recording(removed or 0, replace(origin, first_volume_doubt=doubt), warnings)


def reason_to_skip(run: Run, dataset: Dataset) -> str | None:
    if is_concatenation(run, dataset):
        return "It is XCP-D's concatenation, which repeats the single runs, and a band-pass must not cross their joins."
    return None


def is_concatenation(run: Run, dataset: Dataset) -> bool:
    """Whether a table joins several runs, as its sources or the tables beside it show."""
    with contextlib.suppress(PhaseSyncError, OSError):  # the run's own check reports a file that is not readable
        acquisitions = [names.parse(name).entities for name in _source_names(run) if "_task-" in name]
        if any(
            len({source[key] for source in acquisitions if key in source}) > 1 for key in _JOINED - run.entities.keys()
        ):
            return True
        parts = _parts(run.path)
        if len(parts) == 1:  # it concatenates a single run too, and a user may have deleted the other parts
            return wrote(run, dataset) and (parts[0].name in _source_names(run) or _contains(run.path, parts[0]))
        return bool(parts) and _n_rows(run.path) >= sum(map(_n_rows, parts))
    return False


def _source_names(run: Run) -> list[str]:
    own = run.path.with_name(run.path.name.removesuffix(names.parse(run.path.name).extension) + ".json")
    sidecars = [path for path in (own, *denoised_sidecars(run)) if path.is_file()]
    listed = [metadata.read_json(path).get("Sources") for path in sidecars]
    return [PurePosixPath(str(uri)).name for uris in listed if isinstance(uris, list) for uri in uris]


def _parts(table: Path) -> list[Path]:
    """Return the tables that are named like this one, with a run or a direction added."""
    joined, suffix, extension = names.parse(table.name)
    added = [key for key in _JOINED if key not in joined]
    found = [
        (names.parse(path.name).entities, path)
        for path in table.parent.glob(f"sub-*_{suffix}{extension}")
        if path != table
    ]
    return [path for entities, path in found if names.without(entities, *added) == joined]


def _contains(table: Path, part: Path) -> bool:
    """Whether some rows of the table are the part's, but for each column's mean and scale: since 26.0 it z-scores."""
    whole, piece = read_series(table).values, read_series(part).values
    if whole.shape[1] != piece.shape[1]:
        return False
    rows = np.flatnonzero(np.isfinite(piece).any(axis=1))
    varying = [column for column, values in enumerate(piece[rows].T) if len(rows) > 2 and np.ptp(values) > 0]
    columns = varying[:: 1 + len(varying) // _COMPARED_REGIONS]
    if not columns:
        return False
    whole, wanted = whole[:, columns], _scored(piece[rows][:, columns])
    starts = range(len(whole) - len(piece) + 1)
    return any(np.abs(_scored(whole[start + rows]) - wanted).max() < _SCORE_TOLERANCE for start in starts)


def _scored(values: NDArray) -> NDArray:
    with np.errstate(all="ignore"):
        return (values - values.mean(axis=0)) / values.std(axis=0)


def _n_rows(table: Path) -> int:
    if names.has_extension(table, PARCELS):
        return ParcelSeries(table).n_frames
    return len(read_text(table).strip().splitlines()) - 1
