"""Region series in tables or CIFTI: what all their sources share, and the reader for an unknown source."""

import re
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, PhaseSyncError
from ...limits import MAX_FRAMES, MAX_REGIONS
from ...signal.orientation import is_numbering
from .. import names
from ..read import metadata
from ..read.atlases import distinct
from ..read.cut_tables import ends_in_line_break, refuse_cut_row
from ..read.datasets import Dataset
from ..read.parcel_series import ParcelSeries
from ..read.plain_tables import read_plain_table
from ..read.runs import PARCELS, Run
from ..read.tables import Table, is_datum, key, read_table
from ..read.time_axes import VOLUME
from ..time_origin import TimeOrigin
from . import fmriprep
from .recording import Recording, RegionSeries
from .upstream import Upstream, find_upstream

PATTERNS = dict.fromkeys(
    ("*_atlas-*_timeseries.tsv", "*_seg-*_timeseries.tsv", "*_timeseries.ptseries.nii", "*_bold.ptseries.nii"),
    "regions",
)
_COUNT_KEYS = ("NumberOfVolumesDiscardedByNonsteadyStatesDetector", "DummyScans")
# A longer gap to the upstream run is not put down to dummy scans.
MAX_REMOVED_SECONDS = 60.0
_CLOCK_TIME = re.compile(r"[\d.]+ ?s|.*\d:\d\d.*")
_R_NAME = re.compile(r"[VX]\d+")  # R makes these up for volumes and regions alike
_REGION_NUMBERS = re.compile(r"(roi|region|parcel|node|label)s?(id|idx|index|no|nr|num|number)?")
_FEWEST_VOLUMES = 30  # a few regions may be called T1 or T2


def wrote(run: Run, dataset: Dataset) -> bool:
    return True


def read(run: Run, dataset: Dataset) -> Recording:
    """Take the rows to be the scan's volumes, unless the sidecar or the upstream run says otherwise."""
    tables = Tables.of(run, dataset)
    removed, doubt, upstream = tables.stated_count(), "", find_upstream(run, dataset)
    if removed is None and upstream and upstream.n_volumes != tables.n_frames:
        doubt = "The tables differ in length from their scan, and no sidecar says how many leading volumes they lost"
    origin = fmriprep.slice_timing(tables.timing_fields(upstream), run, dataset, run.confounds)
    return tables.recording(removed or 0, replace(origin, first_volume_doubt=doubt))


@dataclass(frozen=True)
class Tables:
    """A run's series by atlas, as written. `volumes` is the place of each row, not counting leading volumes."""

    run: Run
    sidecar: dict[str, Any]
    tr: float
    regions: dict[str, RegionSeries]
    censored: NDArray
    volumes: NDArray
    warnings: tuple[str, ...] = ()

    @classmethod
    def of(cls, run: Run, dataset: Dataset) -> "Tables":
        """Read the tables, and put back the rows that an `_outliers.tsv` lists as censored."""
        sidecar = _sidecar_with_timing(run, dataset)
        (tr, warnings), regions = _repetition_time(sidecar, run.path), read_all(run)
        n_rows = len(next(iter(regions.values())).values)
        if run.outliers is None:
            return cls(run, sidecar, tr, regions, np.zeros(n_rows, bool), np.arange(n_rows), warnings)
        censored = read_table(run.outliers).numbers([0])[:, 0] > 0
        if n_rows not in (len(censored), (~censored).sum()):
            raise DataError(
                f"{run.path}: {n_rows} rows, but {run.outliers.name} lists {len(censored)} volumes and keeps "
                f"{(~censored).sum()}. Rerun XCP-D for this run."
            )
        # XCP-D's linc mode removes the rows; its other modes keep them.
        volumes = np.arange(n_rows) if n_rows == len(censored) else np.flatnonzero(~censored)
        return cls(run, sidecar, tr, regions, censored, volumes, warnings)

    @property
    def n_frames(self) -> int:
        return len(self.censored)

    def stated_count(self) -> int | None:
        """Return how many leading volumes the sidecar says were removed."""
        key = next((key for key in _COUNT_KEYS if self.sidecar.get(key) not in (None, "auto")), None)
        count = None if key is None else int(metadata.number(self.sidecar, key, self.run.path) or 0)
        if count is not None and not 0 <= count <= MAX_FRAMES:
            raise DataError(
                f"{self.run.path}: its sidecar says that {count} leading volumes were removed. Mend the sidecar."
            )
        return count

    def timing_fields(self, upstream: Upstream | None) -> dict[str, Any]:
        """Return the sidecar, completed from fMRIPrep's, whose slice timing a source may not pass on."""
        return {**(upstream.preprocessed_sidecar() if upstream else {}), **self.sidecar}

    def recovered_count(self, upstream: Upstream | None) -> int | None:
        """Return how many volumes the upstream run has more, if dummy scans can explain them."""
        count = -1 if upstream is None else upstream.n_volumes - self.n_frames
        return count if 0 <= count * self.tr <= MAX_REMOVED_SECONDS else None

    def recording(self, removed: int, origin: TimeOrigin, warnings: tuple[str, ...] = ()) -> Recording:
        """Put the rows on the scan's axis, after `removed` leading volumes."""
        censored, volumes = np.pad(self.censored, (removed, 0)), removed + self.volumes
        for series in self.regions.values():
            censored[volumes] |= np.isnan(series.values).all(axis=1)
        regions = {label: series.at(volumes, len(censored)) for label, series in self.regions.items()}
        warnings, reread = self.warnings + warnings, partial(_reread, self.run, volumes, len(censored))
        return Recording(self.sidecar, self.tr, origin, censored, volumes, removed, regions, warnings, reread)


def _reread(run: Run, volumes: NDArray, n_frames: int) -> dict[str, RegionSeries]:
    return {label: rows.at(volumes, n_frames) for label, rows in read_all(run).items()}


def _header_step(path: Path) -> float | None:
    """Return the TR in a CIFTI header. The HCP's files have it only there, and 1 s is a default."""
    step = ParcelSeries(path).step if names.has_extension(path, PARCELS) else None
    return step if step and step != 1 and 0 < step <= metadata.MAX_TR else None


def _sidecar_with_timing(run: Run, dataset: Dataset) -> dict[str, Any]:
    """An unreadable raw sidecar stops only a run that has no other source for its TR."""
    sidecar = read_sidecar(run, dataset)
    try:
        return fmriprep.with_raw_timing(sidecar, run, dataset)
    except (PhaseSyncError, OSError):
        if _header_step(run.path) is None:
            raise
        return sidecar


def _repetition_time(sidecar: dict[str, Any], path: Path) -> tuple[float, tuple[str, ...]]:
    """Return the TR and any warning."""
    if (step := _header_step(path)) is None:
        return metadata.repetition_time(sidecar, path), ()
    if sidecar.get("RepetitionTime") is None and sidecar.get("SamplingFrequency") in (None, "TR"):
        tr = metadata.repetition_time({**sidecar, "RepetitionTime": round(step, 6)}, path)
        return tr, (f"No sidecar gives the RepetitionTime, so the header's {tr:g} s is used. Check it.",)
    tr = metadata.repetition_time(sidecar, path)
    mismatch = f"The header gives a TR of {step:g} and the sidecar {tr:g} s; the sidecar's is used."
    return tr, () if np.isclose(step, tr, rtol=1e-3) else (mismatch,)


def read_sidecar(run: Run, dataset: Dataset) -> dict[str, Any]:
    """Return a table's metadata. XCP-D keeps the timing in the sidecar of the run's denoised image."""
    entities = names.parse(run.path.name).entities
    images = metadata.merged(denoised_sidecars(run))
    table = metadata.inherited(dataset.root, entities, "timeseries")
    return {**metadata.inherited(dataset.root, entities, "bold"), **images, **table}


def denoised_sidecars(run: Run) -> list[Path]:
    acquisition = names.without(run.source_entities, *names.SPATIAL)
    return [
        path
        for path in sorted(run.path.parent.glob("*_desc-denoised_bold.json"))
        if names.without(names.parse(path.name).entities, *names.SPATIAL, "desc") == acquisition
    ]


def read_all(run: Run) -> dict[str, RegionSeries]:
    """Return the rows of each of a run's atlases, by its label."""
    regions = {names.label(atlas): read_series(path) for atlas, path in run.sources.items()}
    if len({len(series.values) for series in regions.values()}) > 1:
        raise DataError(f"{run.path}: this run's atlases differ in their number of rows. Make them again.")
    return regions


def check_size(path: Path, n_rows: int, n_columns: int) -> None:
    if n_rows > MAX_FRAMES or n_columns > MAX_REGIONS:
        raise DataError(
            f"{path}: {n_rows} rows of {n_columns} columns, above the limits of {MAX_FRAMES} frames and "
            f"{MAX_REGIONS} regions. Check that it has a row per volume."
        )


def _region_names(header: list[str]) -> list[str]:
    """XCP-D's multiverse layout ends every column's name with the hash of its configuration."""
    bare = [re.sub(r"_hash-[A-Za-z0-9+]+$", "", name) for name in header]
    return distinct(bare, range(1, len(bare) + 1))


def _refuse_regions_as_rows(table: Table) -> None:
    """A first column of text names the rows. Without a header it may be an index of volumes, such as t1, t2."""
    cells = table.text(0)
    if any(is_datum(cell) or not cell for cell in cells):
        return
    is_index = all(any(form.fullmatch(cell) for form in (VOLUME, _CLOCK_TIME, _R_NAME)) for cell in cells)
    if table.header[0] or not is_index:
        raise DataError(
            f"{table.path}: its first column holds text, such as {cells[0]!r}, and not a region's series. If that "
            "names a region, the table has time along its columns: transpose it. Otherwise remove the column."
        )


def _refuse_volumes_as_columns(path: Path, header: list[str]) -> None:
    if len(header) >= _FEWEST_VOLUMES and all(map(VOLUME.fullmatch, header)):
        raise DataError(
            f"{path}: its columns are named like volumes, from {header[0]!r} to {header[-1]!r}. If the table has time "
            "along its columns, transpose it. If they are regions, rename them."
        )


def _refuse_numbered_regions(path: Path, header: list[str], values: NDArray) -> None:
    if header and _REGION_NUMBERS.fullmatch(key(header[0])) and is_numbering(values[:, 0]):
        raise DataError(
            f"{path}: its first column, {header[0]!r}, numbers the rows as regions. If the table has time along its "
            "columns, transpose it. Otherwise remove the column."
        )


def read_series(path: Path) -> RegionSeries:
    if names.has_extension(path, PARCELS):
        parcels = ParcelSeries(path)
        return RegionSeries(_region_names(parcels.names), parcels.values())
    if (plain := read_plain_table(path)) and ends_in_line_break(path):
        check_size(path, *plain[1].shape)
        _refuse_volumes_as_columns(path, plain[0])
        _refuse_numbered_regions(path, *plain)
        return RegionSeries(_region_names(plain[0]), plain[1])
    table = read_table(path)
    check_size(path, len(table), len(table.header))
    table.refuse_blank_rows()
    refuse_cut_row(table)
    columns = list(range(table.header[0] == "", len(table.header)))  # a nameless first column is a row index
    regions = [table.header[column] for column in columns]
    # Regions may be named by their label numbers, which rise.
    numbers = [int(name) for name in regions if name.isdecimal()]
    if table.lacks_header() and not (len(numbers) == len(regions) and numbers == sorted(set(numbers))):
        raise DataError(f"{path}: the first row holds numbers, not region names. Add a header.")
    if table.ends_in_summary():
        raise table.summary_fault()
    _refuse_regions_as_rows(table)
    _refuse_volumes_as_columns(path, regions)
    values = table.numbers(columns, missing=True)
    _refuse_numbered_regions(path, regions, values)
    return RegionSeries(_region_names(regions), values)
