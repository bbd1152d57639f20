"""The repeats of a group's runs that lie in other groups, such as a second session whose states are not pooled."""

import numpy as np
from numpy.typing import NDArray

from ....errors import listing
from ....io import catalog, names
from ....io.provenance import differences
from ....io.records import PER_RUN, RunRecord
from ...group import Group
from ..people.retest import repeated_runs
from .inputs import shares_window, state_window, windowed_states


def repeats_elsewhere(group: Group) -> list[RunRecord]:
    """Return the other groups' runs of the same people and task, if enough people have one."""
    kinds = {_kind(run) for run in group.members}
    found = [run for run in group.other_members if _kind(run) in kinds]
    return found if found and repeated_runs([*group.members, *found]) else []


def _kind(run: RunRecord) -> tuple:
    return tuple(run.entities.get(key) for key in ("sub", "task", "tpl", *names.SPATIAL))


def comparable_repeats(group: Group, atlas: str, present: NDArray) -> list[RunRecord]:
    """Return the repeats that states of the `present` regions can label, and warn of the others."""
    obstacles = [(run, _obstacle(run, group, atlas, present)) for run in repeats_elsewhere(group)]
    for reason in dict.fromkeys(reason for _, reason in obstacles if reason):
        which = listing(run.name for run, own in obstacles if own == reason)
        group.warnings.add(
            f"The test-retest reliability of the states of {atlas} leaves out runs that {reason}: {which}."
        )
    return [run for run, reason in obstacles if not reason]


def _obstacle(run: RunRecord, group: Group, atlas: str, present: NDArray) -> str:
    if options := differences(run.parameters, group.parameters, PER_RUN):
        return f"were made with {'; '.join(options)}"
    if run.atlases.get(atlas) != group.atlases[atlas]:
        return "have other regions"
    if windowed_states(group) and (not shares_window(run.tr, group.tr) or run.timeline.n_valid <= state_window(group)):
        return "have another TR, or are too short for the window"
    phases = run.numbers(atlas=atlas, desc=catalog.PHASE)[run.timeline.valid]
    return "" if np.isfinite(phases[:, present]).all() else "lack some of its regions"
