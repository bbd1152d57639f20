"""Whether an effect holds in the population that the people were drawn from."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ...measures.group import Coupling, GroupMeasure
from ...measures.phase_chunk import PhaseChunk
from ..corrections.step_down import Significance
from ..description import FALSE_DISCOVERY, STEP_DOWN, Description
from ..repeated_runs import People
from .terms import TIE_TOLERANCE, Estimates, Term, TermChunk, Values
from .values import jackknife_pseudovalues, person_values

# Fewer have values with the others that cannot be told apart.
FEWEST_PEOPLE = 3
# Fewer people or blocks have so few patterns of signs that a two-sided p cannot reach 0.05.
FEWEST_TESTED = 6
# The distances of fewer from their own mean cannot give as large a t as chance does, so their values are flipped.
FEWEST_CENTRED = 12


POPULATION = "population"


@dataclass(frozen=True)
class OwnValue:
    """A value that each person has by themselves, in place of a group measure."""

    person_title: str
    two_sided: bool = True
    largest_value: float = np.inf


class PopulationMean(Term):
    """A t test of the mean over `units`, with its jackknife error. They are people, or their blocks.

    Where their errors are not independent, the variance of the mean is multiplied by the `design_effect` (Kish, 1965).
    """

    def __init__(
        self,
        measure: GroupMeasure | OwnValue,
        units: People,
        n_permutations: int,
        seed: int,
        alpha: float,
        in_blocks: bool = False,
        design_effect: float = 1.0,
    ) -> None:
        self.design_effect = design_effect
        self.measure, self.units, self.alpha, self.in_blocks = measure, units, alpha, in_blocks
        self.labels, self.n_draws, self.two_sided = [POPULATION], [n_permutations], measure.two_sided
        self._with_others = not isinstance(measure, Coupling | OwnValue)
        # One run's values can be too skewed for their distances from the mean to give a valid null.
        self._fewest_centred = np.inf if isinstance(measure, OwnValue) else FEWEST_CENTRED
        self._signs = np.random.default_rng(seed).choice([-1.0, 1.0], (len(units), 1 + n_permutations))

    def values_of(self, chunk: PhaseChunk) -> Values:
        assert isinstance(self.measure, GroupMeasure)
        return self.with_pseudovalues(person_values(self.measure, chunk, self.units))

    def with_pseudovalues(self, rows: NDArray) -> Values:
        return Values(rows, jackknife_pseudovalues(rows) if self._with_others else rows)

    def test(self, values: Values) -> TermChunk:
        """The family-wise null is the largest t under a random sign for each person.

        Flipping their distances from the mean keeps true effects out of the null, which gains power. In a small group
        the values themselves are flipped: see `FEWEST_CENTRED`.
        """
        n = np.isfinite(values.rows).sum(axis=1, keepdims=True)
        count = np.where(n, n, np.nan)
        effect, small = np.nansum(values.rows, axis=1, keepdims=True) / count, count < self._fewest_centred
        flipped = np.nan_to_num(values.pseudovalues - np.where(small, 0, effect))

        def squares(of: NDArray) -> NDArray:
            return np.where(count >= FEWEST_TESTED, np.nansum(of**2, axis=1, keepdims=True), np.nan)

        means, observed = flipped @ self._signs / count, self.design_effect * squares(values.pseudovalues - effect)
        spreads = np.maximum(squares(flipped) - count * means**2, 1e-20)
        means[:, :1], spreads[:, :1] = effect, np.maximum(observed, 1e-20)
        t = np.nan_to_num(means / np.sqrt(spreads / (count * (count - 1) + 1e-300)))
        # A draw that changes no sign, or all, repeats the observed t, whatever the rounding.
        t[:, :1] *= 1 - TIE_TOLERANCE * small
        error = np.sqrt(observed / (count * (count - 1) + 1e-300))
        return TermChunk(effect, *self._student(effect, error, n - 1), n, [t[:, None]])

    def _student(self, effect: NDArray, error: NDArray, degrees: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return the ends of the confidence interval, and the p."""
        with np.errstate(divide="ignore", invalid="ignore"):
            t = effect / error
        p = 2 * special.stdtr(degrees, -np.abs(t)) if self.two_sided else special.stdtr(degrees, -t)
        margin, largest = error * special.stdtrit(degrees, 1 - self.alpha / 2), self.measure.largest_value
        return np.clip(effect - margin, -largest, largest), np.clip(effect + margin, -largest, largest), p

    def significance(self, effect: NDArray, parametric_p: NDArray, permuted: Significance | None) -> Significance:
        found = super().significance(effect, parametric_p, None)
        return found._replace(p_fwe=np.maximum(permuted.p_fwe, parametric_p)) if permuted else found

    def description(self, found: Estimates) -> Description:
        """Say what the test that gave these estimates did."""
        units, measure = "blocks" if self.in_blocks else "people", self.measure
        tested, sizes = f"the mean over {units}", found.n[np.isfinite(found.p)]
        common = Description(tested, two_sided=measure.two_sided, value=measure.person_title)
        if self.in_blocks:
            common = replace(common, sample=f"The people of each of the {len(self.units)} blocks were averaged first.")
        if not len(sizes):
            return replace(common, details=f"A test needs {FEWEST_TESTED} or more {units}.")
        statistic = "its t statistic" + ", with a jackknife standard error," * self._with_others
        if not self.n_draws[0]:
            return replace(common, statistic=statistic, scheme="Student's t distribution", correction=FALSE_DISCOVERY)
        flipped = "their values" if sizes.max() < self._fewest_centred else "their distances from the mean"
        if sizes.min() < self._fewest_centred <= sizes.max():
            flipped += f", or of their values where fewer than {FEWEST_CENTRED} had a feature"
        return replace(
            common,
            statistic=statistic,
            scheme=f"random sign flips of {flipped}",
            n_draws=self.n_draws[0],
            correction=STEP_DOWN,
            details="Intervals and uncorrected p values came from Student's t distribution.",
        )
