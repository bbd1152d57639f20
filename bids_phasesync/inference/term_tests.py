"""What the test of any term of a design looks like from outside."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .description import Description

# The observed statistic is lowered by this share, so that an order that equals it but for rounding counts as a tie.
TIE_TOLERANCE = 1e-4
ALL_ORDERS = " Every distinct permutation was used."


class Values(NamedTuple):
    """Some features' values: (features, rows), and (features, people, people) if any term is about pairs.

    `independent` gives the errors of `rows` where conditions are compared as a whole; see `independent_values`.
    """

    rows: NDArray
    independent: NDArray
    pairs: NDArray | None


class TermChunk(NamedTuple):
    """A term's results, each (features, tests). `nulls` has (features, tests, 1 + draws) t values for each null."""

    effect: NDArray
    low: NDArray
    high: NDArray
    parametric_p: NDArray
    nulls: list[NDArray]


class TermTest(ABC):
    """A term has one test, or for three or more groups an overall one and then one for each pair of them."""

    name: str
    labels: list[str]  # of its tests
    meanings: list[str]  # of their effects
    null: str  # in words
    description: Description  # of the permutation test, before any correction
    n_draws: list[int]  # of each null
    n_units: int  # the people or blocks that bear on it
    smallest_p: float = 0  # that its orders allow, where all of them are used

    @abstractmethod
    def test(self, values: Values) -> TermChunk:
        """Test features that nobody lacks."""


def with_ties(statistics: NDArray) -> NDArray:
    statistics[..., 0] *= 1 - TIE_TOLERANCE
    return np.nan_to_num(statistics, copy=False)
