"""Which states of separately clustered groups resemble each other."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy.optimize import linear_sum_assignment

from ....io.records import GroupRecord
from .written import WrittenStates


def matches_between_groups(groups: Sequence[GroupRecord]) -> list[str]:
    """Return a warning for each group that was clustered apart from the first, with the best matching."""
    comparable = defaultdict(list)
    for group in groups:
        for analysis in (each for each in group.analyses.values() if each.key == "states" and each.outputs):
            states = WrittenStates(group, analysis.entities)
            comparable[states.atlas, states.features, tuple(states.regions)].append(states)
    return [_matching(first, other) for first, *others in comparable.values() for other in others]


def _matching(first: WrittenStates, other: WrittenStates) -> str:
    ours, theirs = (states.centroids(states.ks[-1]) for states in (other, first))
    shared = np.isfinite(ours[0]) & np.isfinite(theirs[0])
    with np.errstate(all="ignore"):
        r = np.corrcoef(ours[:, shared], theirs[:, shared])[: len(ours), len(ours) :] if shared.sum() > 1 else None
    text = (
        f"States of {first.atlas} were found apart in {other.group.name} and {first.group.name}, so equal numbers are "
        "not the same state. To compare them, add --pool-states."
    )
    if r is None:
        return text
    pairs = zip(*linear_sum_assignment(np.nan_to_num(r), maximize=True), strict=True)
    matches = ", ".join(f"{a + 1} with {b + 1} (r {r[a, b]:.2f})" for a, b in pairs)
    return f"{text} The best matching of the first's with the second's is {matches}."
