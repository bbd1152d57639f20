"""Images from fMRIPrep, or laid out like its output. It keeps every volume of the scan."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import DataError, PhaseSyncError
from ...limits import MAX_FRAMES
from .. import names
from ..read import metadata
from ..read.datasets import Dataset
from ..read.gifti import SurfacePair, both_hemispheres
from ..read.images import open_image
from ..read.runs import Run
from ..time_origin import UNRECORDED_START, TimeOrigin
from .recording import Recording

PATTERNS = {
    "*_desc-preproc_*bold.nii.gz": "nifti",
    "*_desc-preproc_*bold.nii": "nifti",
    "*_bold.dtseries.nii": "cifti",
    "*_bold.func.gii": "gifti",
    "*_hemi-[LR].func.gii": "gifti",  # before 20.0
}
# Up to this release it moved the slices to the middle of the volume, and wrote nothing about it.
LAST_SILENT_RELEASE = (20, 2, 3)
_TIMING = ("RepetitionTime", "StartTime", "SliceTimingCorrected")


def wrote(run: Run, dataset: Dataset) -> bool:
    return True


def read(run: Run, dataset: Dataset) -> Recording:
    entities = names.parse(run.path.name).entities
    sidecar = metadata.inherited(dataset.root, entities, "bold")
    if run.format == "gifti":
        sidecar = _with_timing_of_both_hemispheres(run, dataset)
    if run.format != "nifti":
        sidecar = _with_timing_of_volumes(sidecar, run)
    sidecar = with_raw_timing(sidecar, run, dataset)
    tr = metadata.repetition_time(sidecar, run.path)
    image = open_image(run.path)
    image.verify()
    if isinstance(image, SurfacePair) and entities.get("space", "fsnative") not in names.NATIVE_SPACES:
        image.require_one_mesh()
    agrees = any(np.isclose(image.header_tr, value, rtol=1e-3) for value in (tr, 1000 * tr, 1, 0))
    mismatch = f"The header gives a TR of {image.header_tr:g} and the sidecar {tr:g} s; the sidecar's is used."
    return Recording(
        sidecar,
        tr,
        slice_timing(sidecar, run, dataset, run.confounds),
        censored=np.zeros(image.n_frames, bool),
        volumes=np.arange(image.n_frames),
        warnings=() if agrees else (mismatch,),
    )


def _with_timing_of_both_hemispheres(run: Run, dataset: Dataset) -> dict[str, Any]:
    """Return the left hemisphere's sidecar, with any timing that only the right one's has. They must not disagree."""

    def sidecar(path: Path) -> dict[str, Any]:
        own = path.with_name(path.name[: -len(".func.gii")] + ".json")  # before 20.0, it had no suffix to inherit by
        inherited = metadata.applicable(dataset.root, names.parse(path.name).entities, "bold", ".json")
        return metadata.merged(dict.fromkeys([*inherited, *[own] * own.is_file()]))

    paths = both_hemispheres(run.path)
    left, right = map(sidecar, paths)
    for key in ("RepetitionTime", "StartTime"):
        first, second = metadata.number(left, key, paths[0]), metadata.number(right, key, paths[1])
        if first is not None and second is not None and not np.isclose(first, second, rtol=1e-5, atol=1e-6):
            raise DataError(
                f"{paths[0]} has a {key} of {first:g} s, and {paths[1].name} of {second:g} s. The hemispheres of a "
                "run have the same timing. Mend the sidecar that is wrong."
            )
    return {key: right[key] for key in _TIMING if key in right} | left


def _with_timing_of_volumes(sidecar: dict[str, Any], run: Run) -> dict[str, Any]:
    """Older releases left timing out of the sidecars of surfaces. Those of the run's volumes have it."""
    acquisition = names.without(run.source_entities, *names.SPATIAL)
    volumes = [
        path
        for path in sorted(run.path.parent.glob("*_desc-preproc_bold.json"))
        if names.without(names.parse(path.name).entities, *names.SPATIAL, "desc") == acquisition and path.is_file()
    ]
    volumes.sort(key=lambda path: "_space-" not in path.name)
    own = run.path.with_suffix(".json")  # fMRIPrep 20.0 to 20.2.0 wrote _bold.dtseries.json
    others = metadata.merged([*volumes[:1], *[own] * own.is_file()])
    wanted = _TIMING[:1] if sidecar.get("SliceTimingCorrected") is False else _TIMING
    return {key: others[key] for key in wanted if key in others} | sidecar


def _raw_sidecar(run: Run, dataset: Dataset) -> dict[str, Any]:
    return next(filter(None, (metadata.inherited(raw, run.entities, "bold") for raw in dataset.raws)), {})


def with_raw_timing(sidecar: dict[str, Any], run: Run, dataset: Dataset) -> dict[str, Any]:
    """Complete a sidecar that has no timing from the raw run's."""
    if not dataset.raws or sidecar.keys() & {"RepetitionTime", "SamplingFrequency", "VolumeTiming"}:
        return sidecar
    raw = _raw_sidecar(run, dataset)
    return {**sidecar, **{key: raw.get(key) for key in ("RepetitionTime", "VolumeTiming")}}


def slice_timing(sidecar: Mapping[str, Any], run: Run, dataset: Dataset, confounds: Path | None) -> TimeOrigin:
    """Return the time of the first volume, for fMRIPrep's output and for whatever was made from it."""
    start = metadata.number(sidecar, "StartTime", run.path)
    if start is not None and abs(start) > MAX_FRAMES * metadata.MAX_TR:
        raise DataError(f"{run.path}: its StartTime is {start:g}. Give it in seconds from the start of the scan.")
    if start is not None:
        return TimeOrigin(start)
    if "SliceTimingCorrected" in sidecar:
        return TimeOrigin(start_doubt=UNRECORDED_START if sidecar["SliceTimingCorrected"] else "")
    if _is_silent_release(dataset, confounds) and not _raw_lacks_slice_times(run, dataset):
        return TimeOrigin(start_doubt="fMRIPrep up to 20.2.3 corrects slice timing, but the sidecar has no StartTime")
    return TimeOrigin()


def _is_silent_release(dataset: Dataset, confounds: Path | None) -> bool:
    release = re.match(r"v?(\d+)\.(\d+)(?:\.(\d+))?", dataset.generators.get("fmriprep", ""))
    if release:
        return tuple(int(part or 0) for part in release.groups()) <= LAST_SILENT_RELEASE
    return confounds is not None and confounds.name.endswith("_regressors.tsv")  # its name before 20.2


def _raw_lacks_slice_times(run: Run, dataset: Dataset) -> bool:
    """With no SliceTiming in the raw run's sidecar, fMRIPrep had nothing to correct."""
    try:
        raw = _raw_sidecar(run, dataset)
    except (PhaseSyncError, OSError):  # as when DataLad has not fetched it, and then the doubt stays
        return False
    return "RepetitionTime" in raw and not raw.get("SliceTiming")
