"""The repeats of a group's runs that lie in other groups, such as a second session whose states are not pooled."""

import zlib
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....io import catalog, names
from ....io.provenance import differences
from ....io.records import PER_RUN, RunRecord
from ...group import Group
from ..people.retest import repeated_runs
from .inputs import state_window, windowed_states


def repeats_elsewhere(group: Group, atlas: str) -> list[RunRecord]:
    """Return the other runs of the same people and task that the group's states can label, if enough have one."""
    kinds = {_kind(run) for run in group.members}
    found = [
        run
        for run in group.other_runs
        if _kind(run) in kinds
        and run.atlases.get(atlas) == group.atlases[atlas]
        and not differences(run.parameters, group.parameters, PER_RUN)
        and (not windowed_states(group) or _fits_window(run, group))
    ]
    return found if found and repeated_runs([*group.members, *found]) else []


def _kind(run: RunRecord) -> tuple:
    return tuple(run.entities.get(key) for key in ("sub", "task", "tpl", *names.SPATIAL))


def _fits_window(run: RunRecord, group: Group) -> bool:
    return abs(run.tr / group.tr - 1) <= 0.01 and run.timeline.n_valid > state_window(group)


def has_regions(run: RunRecord, atlas: str, present: NDArray) -> bool:
    return bool(np.isfinite(run.numbers(atlas=atlas, desc=catalog.PHASE)[run.timeline.valid][:, present]).all())


def runs_digest(runs: Sequence[RunRecord]) -> str:
    return f"{zlib.crc32(repr(sorted((run.name, run.digest()) for run in runs)).encode()):08x}"
