"""One trial of each test about people, on viewers of one stimulus: draw some, invent a design, and test it.

A design's columns are random, so they have no effect unless one is planted in the first region. A trial returns the
family-wise p of its formula's first term: the smallest of any region, or that of the planted one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..api.measures import ips
from ..api.people import population_test
from ..inference.people.design import StudyDesign
from ..inference.people.design_matrix import regressors_of
from ..inference.people.engine import estimates_of
from ..inference.people.formula import Factors, parse_formula
from ..inference.people.pair_terms import pair_regressor
from ..inference.people.permutations import ExchangeabilityBlocks, numbered
from ..inference.people.population import POPULATION, PopulationMean
from ..inference.people.terms import Values
from ..inference.people.values import jackknife_pseudovalues, pair_values
from ..inference.repeated_runs import People
from ..measures.group import GROUP_MEASURES
from ..measures.phase_chunk import PhaseChunk
from ..signal.phase import encode

PERMUTATIONS = 199
# Planted effects per standard deviation of the term, in those of the people's values or of the pairs'.
PERSON_EFFECT, PAIR_EFFECT = 1.0, 0.6
POPULATION_EFFECT = 4.0  # in standard deviations of the people's values
N_SYNCHRONOUS, N_LINKED = 3, 10


@dataclass(frozen=True)
class Viewers:
    """(people, valid frames, regions) phases, and each person's family as a whole number."""

    phases: NDArray
    families: NDArray

    def _pairs(self, frames: slice) -> NDArray:
        """Return (regions, people, people) synchrony, less its mean over people of different families."""
        chunk = PhaseChunk(encode(np.ascontiguousarray(self.phases[:, frames].transpose(2, 0, 1))))
        pairs = pair_values(GROUP_MEASURES["ips"], chunk, People.of(range(len(self.phases))))
        return pairs - pairs[:, self.families[:, None] != self.families].mean(axis=1)[:, None, None]

    @cached_property
    def whole(self) -> list[NDArray]:
        return [self._pairs(slice(None))]

    @cached_property
    def halves(self) -> list[NDArray]:
        """Two conditions that do not differ in the whole sample."""
        middle = self.phases.shape[1] // 2
        return [self._pairs(slice(middle)), self._pairs(slice(middle, None))]

    @cached_property
    def by_synchrony(self) -> NDArray:
        """The regions, from the most synchronous."""
        return np.argsort(-np.nanmean(ips(self.phases), axis=0))

    def unrelated(self, rng: np.random.Generator, count: int) -> NDArray:
        families = rng.choice(self.families.max() + 1, count, replace=False)
        return np.array([rng.choice(np.flatnonzero(self.families == family)) for family in families])


def _means_with_others(pairs: NDArray) -> NDArray:
    return (pairs.sum(axis=2, dtype=float) - np.einsum("fss->fs", pairs)) / (pairs.shape[1] - 1)


def values_of_pairs(conditions: Sequence[NDArray], about_pairs: bool) -> Values:
    """Return a design's values, given each condition's (regions, people, people) synchrony."""
    means = [_means_with_others(pairs) for pairs in conditions]
    pseudovalues = [jackknife_pseudovalues(each) for each in means]
    return Values(np.hstack(means), np.hstack(pseudovalues), conditions[0] if about_pairs else None)


def _raised(pairs: NDArray, by: NDArray) -> NDArray:
    """Raise each person's value by about (regions, people) amounts."""
    return pairs + (by[:, :, None] + by[:, None, :]).astype(np.float32)


def random_columns(rng: np.random.Generator, families: NDArray) -> pd.DataFrame:
    n, score = len(families), rng.standard_normal(len(families))
    return pd.DataFrame(
        {
            "score": score,
            "skewed": rng.exponential(size=n),
            "nuisance": 0.6 * score + 0.8 * rng.standard_normal(n),
            "of_family": rng.standard_normal(families.max() + 1)[families],
            "two": rng.permutation(np.resize(["a", "b"], n)),
            "three": rng.permutation(np.resize(["a", "b", "c"], n)),
            "unequal": rng.permutation(np.resize(["a", "b", "b"], n)),
            "couple": rng.permutation(n) // 2,
        }
    )


def design(
    viewers: Viewers,
    rng: np.random.Generator,
    planted: bool,
    formula: str,
    n_people: int | None = 24,
    spread: float = 1,
    blocks: bool = False,
) -> dict[str, float]:
    """With no `n_people`, take everyone. `nuisance` has a real effect, and group a of `unequal` has `spread` times
    the spread of b."""
    who = np.arange(len(viewers.phases)) if n_people is None else viewers.unrelated(rng, n_people)
    terms, people, n = parse_formula(formula), random_columns(rng, viewers.families[who]), len(who)
    conditions = []
    for everyone in viewers.halves if "half" in formula else viewers.whole:
        pairs = everyone[:, who[:, None], who]
        own = _means_with_others(everyone)[:, who] if spread != 1 else _means_with_others(pairs)
        by = (spread - 1) * own * (people["unequal"] == "a").to_numpy()
        by = by + own.std(axis=1, keepdims=True) * people["nuisance"].to_numpy() * ("nuisance" in formula)
        conditions.append(_raised(pairs, by) if by.any() else pairs)
    table = pd.concat([people.assign(half=half) for half in "ab"[: len(conditions)]], ignore_index=True)
    person, condition = np.tile(np.arange(n), len(conditions)), np.repeat(np.arange(len(conditions)), n)
    if planted:
        _plant(conditions, terms[0], table, person)

    rows = ExchangeabilityBlocks(person, condition, numbered(viewers.families[who])[person] if blocks else person)
    study = StudyDesign(terms, table, rows, PERMUTATIONS, int(rng.integers(2**31)), 0.05)
    found = estimates_of(study.for_engine[:1], values_of_pairs(conditions, study.about_pairs))
    p = np.array([each.p_fwe for each in found.values()])
    return {"term": float(p[:, 0].min() if planted else p.min())}


def _plant(conditions: list[NDArray], term: Factors, table: pd.DataFrame, person: NDArray) -> None:
    first = conditions[0][:1]
    if term[0].of_pairs:
        regressor, upper = pair_regressor(term[0], table), np.triu_indices(len(table), 1)
        first += PAIR_EFFECT * first[0][upper].std() * regressor / regressor[upper].std()
        return
    column = regressors_of(term, table, person).values[:, 0]
    sizes = PERSON_EFFECT * _means_with_others(first).std() * (column - column.mean()) / column.std()
    for pairs, by in zip(conditions, np.split(sizes, len(conditions)), strict=True):
        pairs[:1] = _raised(pairs[:1], by[None])


def population(viewers: Viewers, rng: np.random.Generator, planted: bool, n_people: int) -> dict[str, float]:
    """Test against the whole sample's value. `coverage` is the share of regions whose interval holds that."""
    who = viewers.unrelated(rng, n_people)
    values = _means_with_others(viewers.whole[0][:, who[:, None], who])
    values[0] += POPULATION_EFFECT * values[0].std() * planted
    test = PopulationMean(GROUP_MEASURES["ips"], People.of(who), PERMUTATIONS, int(rng.integers(2**31)), 0.05)
    found = estimates_of([test], test.with_pseudovalues(values))[POPULATION]
    covered = (found.low <= 0) & (found.high >= 0)
    return {"effect": float(found.p_fwe[0] if planted else found.p_fwe.min()), "coverage": float(covered[1:].mean())}


def one_ended_links(viewers: Viewers, rng: np.random.Generator, planted: bool, n_people: int) -> dict[str, float]:
    """Keep the most synchronous regions, and shift the others apart in each person. Power is for the kept ones."""
    phases = viewers.phases[viewers.unrelated(rng, n_people)]
    strongest = viewers.by_synchrony[:N_SYNCHRONOUS]
    others = rng.choice(phases.shape[2], N_LINKED - N_SYNCHRONOUS)
    apart = np.array([np.roll(own[:, others], rng.integers(len(own)), axis=0) for own in phases])
    found = population_test(
        np.dstack([phases[:, :, strongest], apart]), "ipc", PERMUTATIONS, int(rng.integers(2**31)), nprocs=1
    )
    true = np.triu_indices(N_LINKED, 1)[1] < N_SYNCHRONOUS
    return {"links": float(found.p_fwe[true if planted else ~true].min())}
