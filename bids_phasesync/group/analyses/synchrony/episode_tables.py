"""Writing episodes: where, when, how strong, and during which events."""

import numpy as np

from ....inference.shift.nulls import IpsNull
from ....inference.shift.plan import CLUSTER_FORMING_P
from ....inference.shift.results import ShiftOutcome
from ....io.timeline import Timeline
from ....io.write.layouts import Layout
from ....io.write.outputs import Outputs
from ....messages import log
from ...assembly.events import shared_events
from ...assembly.phases import GroupPhases
from ..stretch_tables import Columns, StretchTable


def write_episodes(
    outcome: ShiftOutcome, layout: Layout, timeline: Timeline, phases: GroupPhases, out: Outputs
) -> None:
    """Write those that pass family-wise alpha, the heaviest first. `timeline` has the measure's frames."""
    alpha = phases.group.options.alpha
    episodes = outcome.episodes.significant(alpha)
    found = episodes.describe(outcome.series, outcome.parts)
    table = StretchTable(layout, timeline, [phases], shared_events(phases.group))
    columns, described = table.columns(found, {"peak": found["peak"]})
    out.table("stats", columns, _about(outcome) | described)
    table.write_numbers(episodes, "episode", out)
    if outcome.test.n_permutations:
        log.info("  %d episodes (FWE %g)", len(found), alpha)


def _about(outcome: ShiftOutcome) -> Columns:
    test = outcome.test
    scaled = -np.log(CLUSTER_FORMING_P[test.episodes])
    excess = "the squared value" if isinstance(test.null, IpsNull) else "the value"
    excess += " in standard deviations of the network's null" * test.of_networks
    threshold = test.episode_limit / (outcome.frames.pooled_weight if outcome.frames else 1)
    return {
        "Description": "Episodes that pass family-wise Alpha as a whole. No single frame or place of one need do so.",
        "Threshold": float(test.null.value(np.array(threshold))) if test.n_permutations else None,
        "ThresholdScale": "That of the uncorrected threshold of frames",
        "peak": {"Description": f"The most extreme {test.measure.title} in the episode"},
        "mass": {"Description": f"Summed excess of {excess}, on a scale where the Threshold is {scaled:g}"},
        "pfwe": {"Description": "Share of the null's draws whose heaviest episode, anywhere, is at least as heavy"},
    }
