"""A design: the terms of a formula, and the values of people and pairs in its conditions."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import DataError
from ...measures.group import GROUP_MEASURES, Coupling
from ...measures.phase_chunk import PhaseChunk
from ...parallel import Chunks, Pool
from ..corrections.neighbourhood import Neighbourhood
from ..corrections.step_down import MaximumNull
from ..description import FALSE_DISCOVERY, STEP_DOWN, Description
from ..repeated_runs import People
from .design_matrix import is_numeric, refuse_collinear, regressors_of
from .engine import results_of, run_terms
from .formula import Factor, Factors, term_name
from .pair_terms import PairTerm, pair_regressor
from .permutations import ExchangeabilityBlocks
from .person_terms import PersonTerm
from .population import FEWEST_PEOPLE
from .power import detectable_effects
from .terms import Estimates, FittedTerm, Term, TermChunk, Values, by_pattern, untested
from .values import jackknife_pseudovalues, likeness, pair_values, person_values, values_with

# A feature that fewer people have cannot be significant, and its wild statistics would hide other features' effects.
FEWEST_REMAINING = 6
FEWEST_REMAINING_IN_A_GROUP = 3


class StudyDesign:
    """The tests of a formula's terms. `table` has the values of their columns for each of the `rows`."""

    def __init__(
        self,
        terms: Sequence[Factors],
        table: pd.DataFrame,
        rows: ExchangeabilityBlocks,
        n_permutations: int,
        seed: int,
        alpha: float,
    ) -> None:
        self.terms, self.table, self.rows, self.alpha = terms, table.reset_index(drop=True), rows, alpha
        self._settings: dict[str, Any] = {"n_permutations": n_permutations, "seed": seed, "alpha": alpha}
        self.tests = [self.fitted(term, np.ones(len(rows), bool), None) for term in terms]
        for test in self.tests:
            if test.smallest_p > alpha:
                raise DataError(
                    f"The people can be ordered in so few ways that no p of {test.name} can fall below "
                    f"{test.smallest_p:.2g}. It needs more people, or more blocks."
                )

    @property
    def powerless(self) -> list[FittedTerm]:
        """The terms whose people or blocks have too few patterns of signs for any p to reach alpha."""
        return [test for test in self.tests if test.smallest_p_of_signs > self.alpha]

    @property
    def about_pairs(self) -> bool:
        return any(term[0].of_pairs for term in self.terms)

    @property
    def for_engine(self) -> list[Term]:
        return [_DesignTerm(self, term, whole) for term, whole in zip(self.terms, self.tests, strict=True)]

    @cached_property
    def without_permutations(self) -> "StudyDesign":
        """The same design, which gives effects and intervals with parametric p values."""
        return StudyDesign(self.terms, self.table, self.rows, 0, 0, self.alpha)

    def is_grouping(self, factor: Factor) -> bool:
        return factor.function == "C" or not is_numeric(self.table[factor.column])

    def fitted(self, term: Factors, kept: NDArray, like: FittedTerm | None) -> FittedTerm:
        """Fit a term to the rows that are `kept`, with as many draws as it has `like` this in all."""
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

    def values_of(self, name: str, people: Sequence[People], chunks: Sequence[PhaseChunk]) -> Values:
        """Take a measure's values from a chunk for each condition, whose people are that condition's rows in turn."""
        measure, conditions = GROUP_MEASURES[name], list(zip(chunks, people, strict=True))
        if isinstance(measure, Coupling):
            return self.own_values(np.hstack([person_values(measure, chunk, who) for chunk, who in conditions]))
        references = self.references(conditions)
        by_condition = [
            values_with(measure, *condition, reference)
            for condition, reference in zip(conditions, references, strict=True)
        ]
        pairs = (
            self.mean_pairs([pair_values(measure, *condition) for condition in conditions])
            if self.about_pairs
            else None
        )
        return Values(
            np.hstack(by_condition), np.hstack(list(map(jackknife_pseudovalues, by_condition, references))), pairs
        )

    def references(self, conditions: Sequence[tuple[PhaseChunk, People]]) -> list[NDArray]:
        """Mark "the others" of each condition, as (features, its people): those who have a feature in every one.

        If those who stayed away from one condition counted in another, they would change everyone's value there alone.
        """
        of_condition = [self.rows.person[self.rows.condition == each] for each in np.unique(self.rows.condition)]
        everywhere = np.tile(self.rows.complete, (len(conditions[0][0]), 1))
        for (chunk, who), persons in zip(conditions, of_condition, strict=True):
            everywhere[:, persons] &= who.sums(chunk.who_has().astype(int)) > 0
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
        return Values(rows, rows, self.mean_pairs(list(map(likeness, conditions))) if self.about_pairs else None)

    def mean_pairs(self, by_condition: list[NDArray]) -> NDArray:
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


class _DesignTerm(Term):
    """Tests features that some people lack among the others, where the design still allows."""

    def __init__(self, design: StudyDesign, factors: Factors, whole: FittedTerm) -> None:
        self._design, self._factors, self._whole = design, factors, whole
        self._people = People(tuple(design.rows.person))
        self.labels, self.n_draws, self.n_pairs = (
            whole.labels,
            whole.n_draws,
            len(self._people) ** 2 * design.about_pairs,
        )

    def test(self, values: Values) -> TermChunk:
        present = np.isfinite(values.rows) & np.isfinite(values.pseudovalues)
        found = self._whole.test(values) if present.all() else self._by_pattern(present, values)
        n_people = (self._people.sums(np.isfinite(values.rows).astype(int)) > 0).sum(axis=1, keepdims=True)
        return found._replace(n=np.broadcast_to(n_people, found.effect.shape))

    def _by_pattern(self, present: NDArray, values: Values) -> TermChunk:
        chunk = untested(self, len(present))
        for features, kept, theirs in by_pattern(present, values, self._design.rows.person):
            if found := self._among(kept, theirs):
                for target, source in zip([*chunk[:4], *chunk.nulls], [*found[:4], *found.nulls], strict=True):
                    target[features] = source
        return chunk

    def _among(self, kept: NDArray, values: Values) -> TermChunk | None:
        if kept.sum() < 3 or self._thins_a_group(kept):
            return None
        try:
            term = self._whole if kept.all() else self._design.fitted(self._factors, kept, self._whole)
        except DataError:
            return None
        lacks_pairs = self._factors[0].of_pairs and (values.pairs is None or not np.isfinite(values.pairs).all())
        if term.n_units < min(self._whole.n_units, FEWEST_REMAINING) or term.labels != self.labels or lacks_pairs:
            return None
        return term.test(values)

    def _thins_a_group(self, kept: NDArray) -> bool:
        """Tell whether the `kept` rows leave too few people in one of the groups that the term compares."""
        design = self._design
        if self._factors[0].of_pairs:
            return False
        columns = [design.table[factor.column] for factor in self._factors if design.is_grouping(factor)]
        if not columns:
            return False
        people = pd.Series(design.rows.person)
        before, after = (own.groupby(columns, observed=True).nunique() for own in (people, people.where(kept)))
        return bool((after < before.clip(upper=FEWEST_REMAINING_IN_A_GROUP)).any())


class DesignOutcome(NamedTuple):
    """The estimates of each test by its label: for every feature, and `overall` for their `mean`."""

    features: dict[str, Estimates]
    overall: dict[str, Estimates]
    mean: Values
    p_tfce: dict[str, NDArray]
    nulls: dict[str, list[MaximumNull]]
    overall_nulls: dict[str, list[MaximumNull]]

    def detectable(self, design: StudyDesign) -> dict[str, NDArray]:
        """Return the smallest effect that each test would find in each feature."""
        return detectable_effects(design.tests, self.features, self.nulls, design.alpha)

    def overall_detectable(self, design: StudyDesign) -> dict[str, NDArray]:
        return detectable_effects(design.tests, self.overall, self.overall_nulls, design.alpha)


def run_design(
    design: StudyDesign,
    values_of: Callable[[Any], Values],
    chunks: Chunks[Any],
    pool: Pool,
    title: str = "",
    neighbourhood: Neighbourhood | None = None,
    n_means: int = 1,
) -> DesignOutcome:
    each = run_terms(design.for_engine, values_of, chunks, pool, title, neighbourhood, n_means=n_means)
    assert each.mean is not None
    overall = results_of(design.for_engine, each.mean)
    return DesignOutcome(each.features, overall.features, each.mean, each.p_tfce, each.nulls, overall.nulls)


def _level(pairs: NDArray, people: NDArray) -> NDArray:
    """Return each feature's mean over the pairs of the marked people."""
    counted = np.triu(np.outer(people, people), 1) & np.isfinite(pairs)
    return pairs.sum(axis=(1, 2), where=counted) / np.maximum(counted.sum(axis=(1, 2)), 1)


def _corrected(test: Description) -> Description:
    if test.n_draws:
        return replace(test, correction=STEP_DOWN)
    return replace(test, scheme="Student's t distribution", correction=FALSE_DISCOVERY, details="")
