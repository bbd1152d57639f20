"""What happened to a run, as its results show. An option says only what would have happened given the need."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import PhaseSyncError
from ..io.read.images import open_image
from ..io.records import RUN, RunRecord
from ..io.spaces import Grid


class LeftOut(NamedTuple):
    """How many volumes were left out for one cause, and how many of those lay within the run."""

    total: int = 0
    bridged: int = 0


class Volumes(NamedTuple):
    """The volumes that a run lost between its dummy scans and those of --drop-last."""

    deviant: LeftOut = LeftOut()
    moved: LeftOut = LeftOut()
    missing: LeftOut = LeftOut()  # in the input
    extra_trim: int = 0  # for a transient, at both ends together
    known: bool = True  # not if its table of frames cannot be read


def volumes_of(run: RunRecord) -> Volumes:
    frames = np.arange(run.n_volumes)
    analysed = (frames >= run.dummy_scans) & (frames < run.n_volumes - run.parameters["drop_last"])
    deviant = np.isin(frames, run.deviant_volumes)
    try:
        censored, moved = _censored(run)
    except (OSError, ValueError, PhaseSyncError):
        return Volumes(known=False)
    kept = np.flatnonzero(analysed & ~censored & ~deviant)
    within = (frames >= kept[0]) & (frames <= kept[-1])
    causes = (deviant, censored & moved & ~deviant, censored & ~moved & ~deviant)
    by_cause = [LeftOut(int((cause & analysed).sum()), int((cause & within).sum())) for cause in causes]
    # Release 0.1.0 did not look for transients.
    extra_trim = int(within.sum()) - 2 * run.edge_trim_frames - run.timeline.n_valid if run.revision else 0
    return Volumes(by_cause[0], by_cause[1], by_cause[2], extra_trim)


def _censored(run: RunRecord) -> tuple[NDArray, NDArray]:
    """Mark the censored volumes, and those at or above --fd-thresh, as far as the table's rounding tells."""
    threshold = run.parameters["fd_thresh"]
    if not threshold and run.input_format != "regions":
        return np.zeros(run.n_volumes, bool), np.zeros(run.n_volumes, bool)
    _time, _valid, censored, displacement = run.numbers(desc=RUN[0]).reshape(run.n_volumes, -1).T
    return censored > 0, displacement >= (threshold or np.inf) * (1 - 1e-4)


def has_subcortex(run: RunRecord) -> bool | None:
    """Whether a run's grayordinates include voxels; None if it has no image to tell by."""
    try:
        space = open_image(run.mask).space
    except (PhaseSyncError, OSError):
        return None
    return not isinstance(space, Grid) and bool(space.subcortex)
