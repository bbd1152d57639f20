"""Whether the runs of a group keep the same lag to a task."""

import numpy as np
from numpy.typing import NDArray

from ..corrections.step_down import Exceedances
from ..description import STEP_DOWN, Description
from ..driver import Effects
from ..repeated_runs import People


def describe_lag_consistency(n_permutations: int) -> Description:
    tested = "the consistency of the lag across runs"
    if not n_permutations:
        return Description(tested, details="There were no permutations.")
    scheme = "rotations of each person's lags by one random angle"
    return Description(tested, "the length of their mean phasor", scheme, n_permutations, STEP_DOWN)


def lag_consistency(lags: NDArray, n_permutations: int, seed: int, people: People | None = None) -> Effects:
    """Return the mean phasor of (subjects, features) lags, and the test of its length.

    With no common lag, turning all of a person's maps by one random angle changes nothing; so that is the null.
    """
    people = people or People.of(range(len(lags)))
    turns = people.for_runs(np.exp(2j * np.pi * np.random.default_rng(seed).random((1 + n_permutations, len(people)))))
    turns[0] = 1
    counts = np.isfinite(lags).sum(axis=0)[:, None]  # a run that lacks a feature has NaN
    means = np.nan_to_num(np.exp(1j * lags.T.astype(float))) @ turns.T / counts
    return Effects(means[:, 0], Exceedances.of(np.abs(means) * np.sqrt(counts / len(lags))))
