"""Which of a group's runs can have surrogates, and how far their excess can be trusted."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ....errors import listing
from ....inference.dynamics import RestingRun, fcd_gap, why_no_surrogates, with_earlier_filters
from ....inference.excess import most_runs_compared, slow_cycles
from ....io import catalog
from ....io.records import RunRecord
from ....signal.filters import BandPass
from ...assembly.refiltered import NEEDS_CLEANED, has_cleaned
from ...group import Group
from ..people.design_table import blocks_of_runs


def bandpass_of(run: RunRecord, group: Group) -> BandPass:
    low, high = group.parameters["band"]
    return BandPass(group.parameters["filter"], run.tr, (low, high))


def resting_run(run: RunRecord, group: Group, atlas: str, present: NDArray) -> RestingRun:
    """Read the denoised series of the `present` regions."""
    cleaned = run.numbers(atlas=atlas, desc=catalog.CLEANED)[:, present].astype(float)
    known, valid = np.flatnonzero(np.isfinite(cleaned[:, 0])), run.timeline.valid
    return RestingRun(cleaned[known], bandpass_of(run, group), slice(valid.start - known[0], valid.stop - known[0]))


def cycles_of(runs: Sequence[RunRecord], group: Group) -> list[float]:
    return [slow_cycles(run.timeline.n_valid, bandpass_of(run, group)) for run in runs]


def runs_with_surrogates(group: Group, atlas: str, present: NDArray) -> list[RunRecord]:
    """Warn of the others."""
    if not group.options.n_permutations:
        return []
    if not has_cleaned(group, atlas):
        group.warnings.add(f"The dynamics of {atlas} have no surrogates, since those need {NEEDS_CLEANED}")
        return []
    runs = group.members
    reasons = [
        why_no_surrogates(run.timeline.n_valid, bandpass_of(run, group), run.censored()[run.timeline.valid])
        for run in runs
    ]
    reasons = with_earlier_filters(reasons, lambda index: resting_run(runs[index], group, atlas, present))
    for reason in dict.fromkeys(filter(None, reasons)):
        lacking = [run.name for run, own in zip(runs, reasons, strict=True) if own == reason]
        where = f" in {listing(lacking)}" if len(lacking) < len(runs) else ""
        group.warnings.add(f"The dynamics of {atlas} have no surrogates{where}, since {reason}.")
    compared = [run for run, reason in zip(runs, reasons, strict=True) if not reason]
    if any(run.edge_trim_frames < fcd_gap(bandpass_of(run, group)) for run in compared):
        group.warnings.add(
            "--edge-trim is below its default, so an artefact at the start or end of a run can pass for an excess "
            "over the surrogates."
        )
    return compared


def count_units(runs: Sequence[RunRecord], group: Group) -> int:
    """Count the people, or the blocks, that these of the group's runs come from."""
    names, units = {run.name for run in runs}, blocks_of_runs(group).of_run
    return len({unit for unit, run in zip(units, group.members, strict=True) if run.name in names})


def excess_is_decisive(runs: Sequence[RunRecord], group: Group) -> bool:
    """Tell whether a design's effect in these runs' excess rules out static connectivity, and warn if not."""
    most = most_runs_compared(cycles_of(runs, group))
    if len(runs) > most:
        group.warnings.add(
            "At this run length and band, the excess over surrogates can rule out static connectivity in a design of "
            f"up to {most} runs, and this one has {len(runs)}. A small effect in the excess may still be only a "
            "difference in static connectivity."
        )
    return len(runs) <= most
