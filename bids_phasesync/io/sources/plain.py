"""Plain files that --files names: matrices of region series, and images from any program."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError, UsageError
from .. import names
from ..read import metadata
from ..read.atlases import distinct
from ..read.gifti import SurfacePair
from ..read.images import open_image
from ..read.matrices import read_matrix
from ..read.parcel_series import ParcelSeries
from ..read.plain_dataset import ATLAS, PlainDataset
from ..read.runs import PARCELS, Run
from ..read.tables import read_table
from ..read.time_axes import AXES, refuse_connectivity
from ..time_origin import UNRECORDED_START, TimeOrigin
from .recording import Recording, RegionSeries
from .region_tables import check_size, read_series


def read(run: Run, dataset: PlainDataset) -> Recording:
    sidecar, warnings, notes = _sidecar(run.path), list[str](), list[str]()
    reading, regions, reread, header_tr = dict[str, Any](), {}, None, 0.0
    if run.format != "regions":
        image = open_image(run.path)
        image.verify()
        if image.n_frames == 1:
            raise DataError(
                f"{run.path}: it holds one volume. Join each run's volumes into a 4D file, as fslmerge does."
            )
        if isinstance(image, SurfacePair) and run.entities.get("space", "fsnative") not in names.NATIVE_SPACES:
            image.require_one_mesh()
        n_frames, header_tr = image.n_frames, image.header_tr
        if run.format == "nifti" and run.mask is None:
            reading["Mask"] = "computed"
            notes.append("No mask is given, so one is computed from the image.")
    else:
        if names.has_extension(run.path, PARCELS):
            series, header_tr = read_series(run.path), ParcelSeries(run.path).step or 0
        else:
            series, reading = _read_matrix(run.path, dataset, warnings, notes)
        n_frames, regions, reread = len(series.values), {ATLAS: series}, partial(_reread, run.path, dataset)
    tr = _repetition_time(run, dataset, sidecar, header_tr, warnings, notes)
    _refuse_removed_volumes(run.path, n_frames)
    start = metadata.number(sidecar, "StartTime", run.path)
    if start:
        notes.append(f"The first volume is at {start:g} s, as the file's sidecar says.")
    origin = TimeOrigin(
        start or 0.0, start_doubt=UNRECORDED_START * bool(start is None and sidecar.get("SliceTimingCorrected"))
    )
    kept = {key: sidecar[key] for key in ("SoftwareFilters",) if key in sidecar}
    censored, volumes = np.zeros(n_frames, bool), np.arange(n_frames)
    for table in regions.values():
        censored |= np.isnan(table.values).all(axis=1)
    return Recording(kept, tr, origin, censored, volumes, 0, regions, tuple(warnings), reread, reading, tuple(notes))


def _read_matrix(
    path: Path, dataset: PlainDataset, warnings: list[str], notes: list[str]
) -> tuple[RegionSeries, dict[str, Any]]:
    matrix = read_matrix(path, dataset.options.variable)
    refuse_connectivity(path, matrix)
    (axis, reason), doubt = dataset.time_axes.of(path, matrix)
    values = np.ascontiguousarray(np.moveaxis(matrix.values, axis, 0))
    check_size(path, *values.shape)
    values[np.isinf(values)] = np.nan
    warnings += filter(None, [doubt])
    if matrix.variable and not dataset.options.variable:
        notes.append(f"The series are the variable {matrix.variable}, the file's only matrix.")
    notes += [f"Each {AXES[axis][:-1]} is taken as a volume, since {reason}."]
    notes += [f"In the file, {note}." for note in matrix.notes]
    labels = (matrix.column_names, matrix.row_names)[axis]
    numbers = range(1, values.shape[1] + 1)
    if labels is None or labels == [str(number - 1) for number in numbers]:  # pandas counts from 0
        labels = [""] * len(numbers)
    reading = {"TimeAxis": AXES[axis], **({"Variable": matrix.variable} if matrix.variable else {})}
    return RegionSeries(distinct(labels, numbers), values), reading


def _reread(path: Path, dataset: PlainDataset) -> dict[str, RegionSeries]:
    is_cifti = names.has_extension(path, PARCELS)
    return {ATLAS: read_series(path) if is_cifti else _read_matrix(path, dataset, [], [])[0]}


def _sidecar(path: Path) -> dict[str, Any]:
    """Return the JSON file of the same name, as XCP-D and dcm2niix write it."""
    stem = re.sub(r"(\.(nii|dtseries|ptseries|func))?\.\w+$", "", path.name, flags=re.IGNORECASE)
    beside = path.with_name(f"{stem}.json")
    return metadata.read_json(beside) if beside.is_file() else {}


def _repetition_time(
    run: Run, dataset: PlainDataset, sidecar: dict[str, Any], header_tr: float, warnings: list[str], notes: list[str]
) -> float:
    """Return the TR of --tr or the table, or else of a sidecar. A header is never trusted with it."""
    assert run.listed is not None
    given, listed = dataset.options.tr, run.listed.tr
    if given and listed and not np.isclose(given, listed):
        raise UsageError(
            f"{run.path}: its tr in {dataset.listing.source} is {listed:g}, and --tr is {given:g}. Give one."
        )
    tr, stated = listed or given, metadata.number(sidecar, "RepetitionTime", run.path)
    if tr is None and stated is None:
        said = f" Its header says {header_tr:g}, but headers are often wrong." * (header_tr not in (0, 1))
        raise UsageError(
            f"{run.path}: its TR is not known.{said} Give --tr SECONDS, or a column tr in a table of files."
        )
    if tr is None:
        tr = metadata.repetition_time(sidecar, run.path)
        notes.append(f"The TR is {tr:g} s, as the file's sidecar says.")
    for source, other in (("header", header_tr * (header_tr != 1)), ("sidecar", stated)):
        if other and not np.isclose([tr, 1000 * tr], other, rtol=1e-3).any():
            warnings.append(f"The {source} gives a TR of {other:.4g}, and {tr:g} s is used. Check which is right.")
    return tr


def _refuse_removed_volumes(path: Path, n_frames: int) -> None:
    """XCP-D's linc mode takes censored volumes out of its series, which leaves the others unevenly spaced."""
    entities = names.parse(path.name).entities
    for outliers in sorted(path.parent.glob("sub-*_outliers.tsv")) if "sub" in entities else ():
        if names.parse(outliers.name).entities.items() <= entities.items():
            censored = read_table(outliers).numbers([0])[:, 0] > 0
            if censored.any() and n_frames == (~censored).sum():
                raise DataError(
                    f"{path}: it lacks the {censored.sum()} volumes that {outliers.name} lists as censored, and a "
                    "phase needs evenly spaced ones. Give XCP-D's interpolated series, or its region series without "
                    "--files."
                )
