"""Test-retest reliability of values that each run has by itself."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

FEWEST_RETESTED = 3


class Retest(NamedTuple):
    """ICC(3,1) with its confidence interval, and how many people it rests on."""

    icc: float
    low: float
    high: float
    n: int


def occasions_to_compare(n_runs: Sequence[int]) -> int:
    """Return how many of each person's runs to take, or 0 if too few people have two.

    People with fewer are left out, so it is the number that gives the error the most degrees of freedom.
    """
    having = {k: sum(own >= k for own in n_runs) for k in range(2, max(n_runs, default=0) + 1)}
    degrees = {k: (n - 1) * (k - 1) for k, n in having.items() if n >= FEWEST_RETESTED}
    return max(degrees, key=degrees.__getitem__, default=0)


def intraclass_correlation(values: NDArray, alpha: float) -> Retest:
    """Take (people, occasions) values. People who lack one are left out (Shrout and Fleiss, 1979)."""
    values = values[np.isfinite(values).all(axis=1)]
    n, k = values.shape
    if n < FEWEST_RETESTED or not np.ptp(values, axis=0).any():
        return Retest(np.nan, np.nan, np.nan, n)
    centred = values - values.mean(axis=0)
    of_people, of_error = n - 1, (n - 1) * (k - 1)
    between = k * (centred.mean(axis=1) ** 2).sum() / of_people
    within = ((centred - centred.mean(axis=1, keepdims=True)) ** 2).sum() / of_error
    quantiles = special.fdtri([of_people, of_error], [of_error, of_people], 1 - alpha / 2)
    scaled = between * np.array([1, 1 / quantiles[0], quantiles[1]])
    icc, low, high = (scaled - within) / (scaled + (k - 1) * within)
    return Retest(icc, low, high, n)
