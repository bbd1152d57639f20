"""A term is one question about people's values: their mean, a difference between groups, or a term of a design."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..corrections.fdr import false_discovery
from ..corrections.step_down import Significance
from ..description import Description

# The observed statistic is lowered by this share, so that an order that equals it but for rounding counts as a tie.
TIE_TOLERANCE = 1e-4
ALL_ORDERS = " Every distinct permutation was used."


class Values(NamedTuple):
    """Some features' values: (features, rows), and (features, people, people) if any term is about pairs.

    The `pseudovalues` give the errors of a mean over `rows`; see `jackknife_pseudovalues`. Whoever lacks one has NaN.
    """

    rows: NDArray
    pseudovalues: NDArray
    pairs: NDArray | None = None


class TermChunk(NamedTuple):
    """A term's results, each (features, tests). `nulls` has (features, tests, 1 + draws) t values for each null."""

    effect: NDArray
    low: NDArray
    high: NDArray
    parametric_p: NDArray
    n: NDArray  # of the people or blocks that each rests on
    nulls: list[NDArray]


class Estimates(NamedTuple):
    """An effect, its confidence interval, its tests, and how many people or blocks it rests on. NaN is not tested."""

    effect: NDArray
    low: NDArray
    high: NDArray
    p: NDArray
    q: NDArray
    p_fwe: NDArray
    n: NDArray


class Term(ABC):
    """What `engine.run_terms` tests. Three or more groups have an overall test, and then one for each pair of them."""

    labels: list[str]  # of its tests
    n_draws: list[int]  # of each null
    two_sided = True
    n_pairs = 0  # the values of pairs that it needs of each feature

    @abstractmethod
    def test(self, values: Values) -> TermChunk: ...

    def significance(self, effect: NDArray, parametric_p: NDArray, permuted: Significance | None) -> Significance:
        """Return the p values that count, given those of the permutations if there were any."""
        if permuted is None:
            return Significance(parametric_p, false_discovery(parametric_p), np.full(effect.shape, np.nan))
        p, _, p_fwe = np.where(np.isnan(effect), np.nan, permuted)
        return Significance(p, false_discovery(p), p_fwe)


class FittedTerm(Term):
    """A term of a design, fitted to certain people. It tests features that none of them lacks."""

    name: str
    meanings: list[str]  # of the effects of its tests
    null: str  # in words
    description: Description  # of the permutation test, before any correction
    n_units: int  # the people or blocks that bear on it
    of_conditions = False  # whether it is the same for everyone in a condition
    smallest_p_of_signs: float = 0  # that sign flips allow, where they are a second null
    smallest_p: float = 0  # that its permutations allow, where all of them are used
    degrees: NDArray  # of freedom, of the statistic of each test once it is `as_student`

    def as_student(self, statistics: NDArray) -> NDArray:
        """Turn the sizes of its statistic into an effect over its standard error."""
        return statistics

    def critical(self, p: NDArray | float) -> NDArray:
        """Return the size that its statistic passes with a chance of about `p`."""
        return -special.stdtrit(self.degrees.min(), np.maximum(p, 1e-30) / 2)

    @abstractmethod
    def noise(self, rng: np.random.Generator, n_features: int) -> Values:
        """Return independent Gaussian values, of the kind that it tests."""

    @abstractmethod
    def unit_effect(self, index: int) -> Values:
        """Return what adds 1 to the effect of one of its tests, when it is added to one feature's values."""


def untested(term: Term, n_features: int) -> TermChunk:
    effect, low, high, p, n = np.full((5, n_features, len(term.labels)), np.nan)
    return TermChunk(effect, low, high, p, n, [np.zeros((*p.shape, 1 + count), np.float32) for count in term.n_draws])


def with_ties(statistics: NDArray) -> NDArray:
    statistics[..., 0] *= 1 - TIE_TOLERANCE
    return np.nan_to_num(statistics, copy=False)


def by_pattern(
    present: NDArray, values: Values, person: NDArray | None = None
) -> Iterator[tuple[NDArray, NDArray, Values]]:
    """Yield the features that the same rows are (features, rows) `present` in, those rows, and just their values.

    `person` numbers whose each row is, if some have several.
    """
    if present.all():
        yield np.arange(len(present)), present[0], values
        return
    patterns, which = np.unique(present, axis=0, return_inverse=True)
    for number, kept in enumerate(patterns):
        features = np.flatnonzero(which == number)
        people = np.flatnonzero(kept) if person is None else np.array(list(dict.fromkeys(person[kept])), int)
        pairs = None if values.pairs is None else values.pairs[np.ix_(features, people, people)]
        yield features, kept, Values(values.rows[features][:, kept], values.pseudovalues[features][:, kept], pairs)
