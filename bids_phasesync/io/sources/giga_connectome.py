"""Region series from giga_connectome. It removes non-steady-state and scrubbed volumes, and counts them from 0.6."""

from dataclasses import replace

from ...errors import DataError
from .. import names
from ..read.datasets import Dataset
from ..read.runs import Run
from ..time_origin import TimeOrigin
from . import fmriprep, region_tables
from .recording import Recording
from .region_tables import Tables, read_sidecar
from .upstream import Upstream, find_upstream

PATTERNS = region_tables.PATTERNS
_SCRUBBED = "NumberOfVolumesDiscardedByMotionScrubbing"


def wrote(run: Run, dataset: Dataset) -> bool:
    """Before 0.6, the rate is all that its sidecars hold."""
    sidecar = read_sidecar(run, dataset)
    return "gigaconnectome" in dataset.generators or _SCRUBBED in sidecar or sidecar.keys() == {"SamplingFrequency"}


def read(run: Run, dataset: Dataset) -> Recording:
    tables, upstream = Tables.of(run, dataset), find_upstream(run, dataset)
    if _was_scrubbed(tables, upstream):
        raise DataError(
            f"{run.path}: scrubbing removed volumes, or may have, and the sidecar does not say which, so the rows "
            "have no times. Rerun giga_connectome with a strategy that does not scrub."
        )
    removed = tables.stated_count()
    if removed is None:
        removed = tables.recovered_count(upstream)
    doubt = "giga_connectome before 0.6 does not say how many leading volumes it removed as dummy scans"
    origin = _slice_timing(tables, upstream, dataset)
    return tables.recording(removed or 0, replace(origin, first_volume_doubt=doubt if removed is None else ""))


def _was_scrubbed(tables: Tables, upstream: Upstream | None) -> bool:
    if _SCRUBBED in tables.sidecar:
        return bool(tables.sidecar[_SCRUBBED])
    if upstream and upstream.n_volumes - tables.n_frames in (0, upstream.non_steady):
        return False
    if upstream and upstream.non_steady is not None and upstream.n_volumes - tables.n_frames > upstream.non_steady:
        return True
    return "scrubbing" in names.parse(tables.run.path.name).entities.get("desc", "").lower()


def _slice_timing(tables: Tables, upstream: Upstream | None, dataset: Dataset) -> TimeOrigin:
    """It passes on none of fMRIPrep's timing, so that comes from fMRIPrep's own sidecar."""
    sidecar = tables.timing_fields(upstream)
    if sidecar.keys() & {"StartTime", "SliceTimingCorrected"}:
        return fmriprep.slice_timing(sidecar, tables.run, dataset, None)
    return TimeOrigin(start_doubt="giga_connectome does not pass on the StartTime of slice timing correction")
