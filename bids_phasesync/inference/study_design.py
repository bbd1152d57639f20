"""One engine for designs: it tests each term of a formula on the values of people and pairs, whatever they measure."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import DataError
from ..parallel import Pool
from .block import Block
from .clusters import Clustering, as_maps
from .corrections import Exceedances, StepDown
from .description import FALSE_DISCOVERY, STEP_DOWN, Description
from .design_matrix import is_numeric, refuse_collinear, regressors_of
from .driver import Chunks, drive
from .formula import Factor, Term, term_name
from .group_measures import GROUP_MEASURES, Coupling
from .orders import Rows
from .pair_terms import PairTerm, pair_regressor
from .people import People
from .person_terms import PersonTerm
from .person_values import independent_values, likeness, pair_values, person_values, values_with
from .population import FEWEST_PEOPLE, Estimates, false_discovery
from .term_tests import TermChunk, TermTest, Values

Data = TypeVar("Data")
# A feature that fewer people have cannot be significant, and its wild statistics would hide other features' effects.
FEWEST_REMAINING = 6


class StudyDesign:
    """The tests of a formula's terms. `table` has the values of their columns for each of the `rows`."""

    def __init__(
        self, terms: Sequence[Term], table: pd.DataFrame, rows: Rows, n_permutations: int, seed: int, alpha: float
    ) -> None:
        self.terms, self.table, self.rows = terms, table.reset_index(drop=True), rows
        self._settings: dict[str, Any] = {"n_permutations": n_permutations, "seed": seed, "alpha": alpha}
        self.tests = [self._test_of(term, np.ones(len(rows), bool), None) for term in terms]
        for test in self.tests:
            if test.smallest_p > alpha:
                raise DataError(
                    f"The people can be ordered in so few ways that no p of {test.name} can fall below "
                    f"{test.smallest_p:.2g}. It needs more people, or more blocks."
                )

    @property
    def about_pairs(self) -> bool:
        return any(term[0].of_pairs for term in self.terms)

    def is_grouping(self, factor: Factor) -> bool:
        return factor.function == "C" or not is_numeric(self.table[factor.column])

    def _test_of(self, term: Term, kept: NDArray, like: TermTest | None) -> TermTest:
        table, rows = self.table[kept], self.rows.among(kept)
        of_people = {each: regressors_of(each, table, rows.person) for each in self.terms if not each[0].of_pairs}
        refuse_collinear(list(of_people.values()))
        if term in of_people:
            others = [regressors for each, regressors in of_people.items() if each != term]
            return PersonTerm(of_people[term], others, rows, like=like, **self._settings)

        first = np.unique(rows.person, return_index=True)[1]
        for each in (each for each in self.terms if each[0].of_pairs):
            if (table[each[0].column].groupby(rows.person).nunique() > 1).any():
                raise DataError(f"{term_name(each)} needs one value per person, and the column changes within people.")
        of_pairs = {each: pair_regressor(each[0], table.iloc[first]) for each in self.terms if each[0].of_pairs}
        # Synchrony multiplies: what raises two people's values raises their pair's by more than the sum.
        people = People(tuple(rows.person))
        columns = [people.means(column, 0) for regressors in of_people.values() for column in regressors.values.T]
        products = [np.outer(a, b) + np.outer(b, a) for a, b in combinations_with_replacement(columns, 2)]
        regressor = of_pairs.pop(term)
        return PairTerm(
            term[0], regressor, [*of_pairs.values()], products, rows.block[first], like=like, **self._settings
        )

    def test(self, values: Values) -> list[TermChunk]:
        """Test each term. Features that some people lack are tested among the others, where the design still allows."""
        present = np.isfinite(values.rows) & np.isfinite(values.independent)
        if present.all():
            return [test.test(values) for test in self.tests]
        chunks = [_untested(test, len(present)) for test in self.tests]
        patterns, which = np.unique(present, axis=0, return_inverse=True)
        for number, kept in enumerate(patterns):
            features = np.flatnonzero(which == number)
            for term, whole, chunk in zip(self.terms, self.tests, chunks, strict=True):
                if found := self._test_among(term, whole, kept, _features(values, features)):
                    for target, source in zip([*chunk[:4], *chunk.nulls], [*found[:4], *found.nulls], strict=True):
                        target[features] = source
        return chunks

    def _test_among(self, term: Term, whole: TermTest, kept: NDArray, values: Values) -> TermChunk | None:
        if kept.sum() < 3:
            return None
        try:
            test = whole if kept.all() else self._test_of(term, kept, whole)
        except DataError:
            return None
        if test.n_units < min(whole.n_units, FEWEST_REMAINING):
            return None
        people = list(dict.fromkeys(self.rows.person[kept]))
        pairs = None if values.pairs is None else values.pairs[:, people][:, :, people]
        if test.labels != whole.labels or (term[0].of_pairs and (pairs is None or not np.isfinite(pairs).all())):
            return None
        return test.test(Values(values.rows[:, kept], values.independent[:, kept], pairs))

    def values_of(self, name: str, people: Sequence[People], blocks: Sequence[Block]) -> Values:
        """Take a measure's values from a block for each condition, whose people are that condition's rows in turn."""
        measure, conditions = GROUP_MEASURES[name], list(zip(blocks, people, strict=True))
        if isinstance(measure, Coupling):
            return self.own_values(np.hstack([person_values(measure, block, who) for block, who in conditions]))
        references = self._references(conditions)
        by_condition = [
            values_with(measure, *condition, reference)
            for condition, reference in zip(conditions, references, strict=True)
        ]
        pairs = (
            self._mean_pairs([pair_values(measure, *condition) for condition in conditions])
            if self.about_pairs
            else None
        )
        return Values(
            np.hstack(by_condition), np.hstack(list(map(independent_values, by_condition, references))), pairs
        )

    def _references(self, conditions: Sequence[tuple[Block, People]]) -> list[NDArray]:
        """Mark "the others" of each condition, as (features, its people): those who have a feature in every one.

        If those who stayed away from one condition counted in another, they would change everyone's value there alone.
        """
        of_condition = [self.rows.person[self.rows.condition == each] for each in np.unique(self.rows.condition)]
        everywhere = np.tile(self.rows.complete, (len(conditions[0][0]), 1))
        for (block, who), persons in zip(conditions, of_condition, strict=True):
            everywhere[:, persons] &= who.sums(block.who_has().astype(int)) > 0
        return [everywhere[:, persons] for persons in of_condition]

    def check_references(self) -> None:
        """Refuse synchrony between people if too few of them have every condition."""
        counts = np.bincount(self.rows.condition, self.rows.complete[self.rows.person])
        if not self.rows.complete.all() and counts.max() < FEWEST_PEOPLE:
            raise DataError(
                f"Only {self.rows.complete.sum()} people have every condition. Synchrony must be with the same people "
                f"in each, and that needs {FEWEST_PEOPLE} or more. Leave out the conditions that few people have."
            )

    def descriptions(self, value: str, measure: str = "") -> list[Description]:
        """Say what the test of each term does, given what a person's `value` is, and of which group measure if any."""
        with_others = bool(measure) and not isinstance(GROUP_MEASURES[measure], Coupling)
        sample = self._sample() + self._others() * with_others
        return [replace(_corrected(test.description), value=value, sample=sample) for test in self.tests]

    def _sample(self) -> str:
        n_people, n_blocks = self.rows.person.max() + 1, self.rows.block.max() + 1
        return f"The design had {n_people} people{f' in {n_blocks} blocks' * bool(n_blocks < n_people)}."

    def _others(self) -> str:
        """Say with whom a person's synchrony was taken."""
        n_conditions, most, complete = (
            self.rows.condition.max() + 1,
            np.bincount(self.rows.person).max(),
            self.rows.complete,
        )
        if n_conditions == 1:
            return " Synchrony was taken among them."
        which = "who were given the same in the same session" if 1 < most < n_conditions else "in the same condition"
        counted = f", counting only the {complete.sum()} who lacked no condition" * (not complete.all())
        return f" Synchrony was taken with the others {which}{counted}."

    def own_values(self, rows: NDArray) -> Values:
        """Take (features, rows) values that each run has by itself."""
        conditions = (rows[:, self.rows.condition == each] for each in np.unique(self.rows.condition))
        return Values(rows, rows, self._mean_pairs(list(map(likeness, conditions))) if self.about_pairs else None)

    def _mean_pairs(self, by_condition: list[NDArray]) -> NDArray:
        """Average each pair over the conditions that both have.

        A pair who lack a condition must not seem close or distant for that, so the conditions are put on one level.
        """
        if len(by_condition) == 1:
            return by_condition[0]
        n = self.rows.person.max() + 1
        sums, counts = np.zeros((2, len(by_condition[0]), n, n), np.float32)
        members = [self.rows.person[self.rows.condition == condition] for condition in range(len(by_condition))]
        levels = np.array(
            [_level(pairs, self.rows.complete[who]) for pairs, who in zip(by_condition, members, strict=True)]
        )
        offsets = levels - levels.mean(axis=0)
        for pairs, who, offset in zip(by_condition, members, offsets, strict=True):
            sums[:, who[:, None], who] += np.nan_to_num(pairs - offset[:, None, None])
            counts[:, who[:, None], who] += np.isfinite(pairs)
        return sums / np.where(counts, counts, np.nan)


def _level(pairs: NDArray, people: NDArray) -> NDArray:
    """Return each feature's mean over the pairs of the marked people."""
    counted = np.triu(np.outer(people, people), 1) & np.isfinite(pairs)
    return pairs.sum(axis=(1, 2), where=counted) / np.maximum(counted.sum(axis=(1, 2)), 1)


def _corrected(test: Description) -> Description:
    if test.n_draws:
        return replace(test, correction=STEP_DOWN)
    return replace(test, scheme="Student's t distribution", correction=FALSE_DISCOVERY, details="")


def _features(values: Values, features: NDArray) -> Values:
    pairs = None if values.pairs is None else values.pairs[features]
    return Values(values.rows[features], values.independent[features], pairs)


def _untested(test: TermTest, n_features: int) -> TermChunk:
    effect, low, high, p = np.full((4, n_features, len(test.labels)), np.nan)
    return TermChunk(effect, low, high, p, [np.zeros((*p.shape, 1 + n), np.float32) for n in test.n_draws])


class _Reduced(NamedTuple):
    """A chunk's results without their nulls' values, and its share of the mean over all features."""

    terms: list[tuple[NDArray, list[Exceedances]]]
    n_people: NDArray
    sums: list[NDArray]
    counts: list[NDArray]
    maps: list[NDArray]  # for TFCE: of each term, null and test in turn


def _analyse(
    design: StudyDesign, with_maps: bool, values_of: Callable[[Any], Values], data: Any, first: int
) -> _Reduced:
    values = values_of(data)
    chunks = design.test(values)
    terms = [
        (np.array(chunk[:4], float), [Exceedances.of(np.abs(null).reshape(-1, null.shape[2])) for null in chunk.nulls])
        for chunk in chunks
    ]
    maps = [as_maps(t) for chunk in chunks for null in chunk.nulls for t in null.swapaxes(0, 1)] if with_maps else []
    n_people = (People(tuple(design.rows.person)).sums(np.isfinite(values.rows).astype(int)) > 0).sum(axis=1)
    arrays = [array for array in values if array is not None]
    sums, counts = (
        [np.nansum(each, axis=0, dtype=float) for each in arrays],
        [np.isfinite(each).sum(axis=0) for each in arrays],
    )
    return _Reduced(terms, n_people, sums, counts, maps)


@dataclass(frozen=True)
class DesignOutcome:
    """The estimates of each test by its label: for every feature, and for the mean over features, given as `mean`."""

    features: dict[str, Estimates]
    overall: dict[str, Estimates]
    mean: Values
    p_tfce: dict[str, NDArray]


def run_design(
    design: StudyDesign,
    values_of: Callable[[Data], Values],
    chunks: Chunks[Data],
    pool: Pool,
    title: str = "",
    clustering: Clustering | None = None,
) -> DesignOutcome:
    """Test all chunks. The tests of one term, over all features, are one family."""
    n_people, n_draws = design.rows.person.max() + 1, sum(len(test.labels) * sum(test.n_draws) for test in design.tests)
    memory = 1.5e8 + chunks.size * (20 * n_draws + 24 * n_people**2 * design.about_pairs)
    merged = _Merged(design)
    maps = _NullMaps(design, clustering) if clustering and design.tests[0].n_draws[0] else None
    for part, chunk in drive(partial(_analyse, design, maps is not None, values_of), chunks, pool, memory, title):
        merged.add(chunk)
        if maps:
            maps.add(part, chunk.maps)
    mean, overall = merged.mean(), _Merged(design)
    overall.add(_analyse(design, False, lambda values: values, mean, 0))
    return DesignOutcome(merged.estimates(), overall.estimates(), mean, maps.p_tfce(pool, title) if maps else {})


class _NullMaps:
    """The maps of t of each term, null and test."""

    def __init__(self, design: StudyDesign, clustering: Clustering) -> None:
        self._tests, self._clustering = design.tests, clustering
        self._maps = [[[clustering.maps(n) for _ in test.labels] for n in test.n_draws] for test in design.tests]

    def add(self, part: slice, maps: list[NDArray]) -> None:
        stores = (store for term in self._maps for null in term for store in null)
        for store, values in zip(stores, maps, strict=True):
            store[:, part] = values

    def p_tfce(self, pool: Pool, title: str) -> dict[str, NDArray]:
        """As for single features, the larger p of a term's nulls counts."""
        found: dict[str, NDArray] = {}
        for test, nulls in zip(self._tests, self._maps, strict=True):
            p = np.max([self._clustering.tfce_p(family, True, pool, title) for family in nulls], axis=0)
            found |= dict(zip(test.labels, p, strict=True))
        return found


class _Merged:
    def __init__(self, design: StudyDesign) -> None:
        self._tests = design.tests
        self._step_downs = [[StepDown(n) for n in test.n_draws] for test in design.tests]
        self._columns: list[list[NDArray]] = [[] for _ in design.tests]
        self._n_people: list[NDArray] = []
        self._sums: list[NDArray] = []
        self._counts: list[NDArray] = []

    def add(self, chunk: _Reduced) -> None:
        for (columns, nulls), kept, step_downs in zip(chunk.terms, self._columns, self._step_downs, strict=True):
            kept.append(columns)
            for step_down, exceedances in zip(step_downs, nulls, strict=True):
                step_down.add(exceedances)
        self._n_people.append(chunk.n_people)
        self._sums = list(map(np.add, self._sums, chunk.sums)) if self._sums else chunk.sums
        self._counts = list(map(np.add, self._counts, chunk.counts)) if self._counts else chunk.counts

    def mean(self) -> Values:
        means = [(total / np.where(n, n, np.nan))[None] for total, n in zip(self._sums, self._counts, strict=True)]
        return Values(means[0], means[1], means[2] if len(means) > 2 else None)

    def estimates(self) -> dict[str, Estimates]:
        found, n_people = {}, np.concatenate(self._n_people)
        for test, columns, step_downs in zip(self._tests, self._columns, self._step_downs, strict=True):
            effect, low, high, p = np.concatenate(columns, axis=1)
            p_fwe = np.full(p.shape, np.nan)
            if test.n_draws[0]:
                results = np.array([step_down.result() for step_down in step_downs]).max(axis=0)
                p, _, p_fwe = np.where(np.isnan(effect), np.nan, results.reshape(3, *effect.shape))
            q = false_discovery(p)
            for i, label in enumerate(test.labels):
                found[label] = Estimates(effect[:, i], low[:, i], high[:, i], p[:, i], q[:, i], p_fwe[:, i], n_people)
        return found
