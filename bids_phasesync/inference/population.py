"""Whether an effect holds in the population that the people were drawn from."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..parallel import Pool
from .block import Block
from .clusters import as_maps
from .corrections import Exceedances, StepDown, benjamini_hochberg
from .description import FALSE_DISCOVERY, STEP_DOWN, Description
from .driver import Chunks, Store, drive
from .group_measures import GROUP_MEASURES, Coupling
from .people import People
from .person_values import independent_values, person_values, value_description
from .term_tests import TIE_TOLERANCE

# Fewer have values with the others that cannot be told apart.
FEWEST_PEOPLE = 3
# Fewer people or blocks have so few patterns of signs that a two-sided p cannot reach 0.05.
FEWEST_TESTED = 6
# The distances of fewer from their own mean cannot give as large a t as chance does, so their values are flipped.
FEWEST_CENTRED = 12


class Estimates(NamedTuple):
    """An effect, its confidence interval, its tests, and how many people or blocks it rests on. NaN is not tested."""

    effect: NDArray
    low: NDArray
    high: NDArray
    p: NDArray
    q: NDArray
    p_fwe: NDArray
    n: NDArray


def false_discovery(p: NDArray) -> NDArray:
    """Return Benjamini-Hochberg q over the p values that are not NaN."""
    q, tested = np.full(p.shape, np.nan), np.isfinite(p)
    if tested.any():
        q[tested] = benjamini_hochberg(p[tested])
    return q


class _Chunk(NamedTuple):
    effect: NDArray
    error: NDArray
    n: NDArray
    exceedances: Exceedances
    maps: NDArray | None  # of t, (1 + draws, features)


@dataclass(frozen=True)
class PopulationTest:
    """A t test of the mean over people, with its jackknife error. `blocks` take their place if given."""

    name: str
    people: People
    n_permutations: int = 1000
    seed: int = 0
    alpha: float = 0.05
    blocks: People | None = None

    def run(self, chunks: Chunks[Block], pool: Pool, values: Store, title: str = "", maps: Store = None) -> Estimates:
        """Test all chunks, and fill the (people, features) `values` and any `maps` of t for TFCE."""

        def each_chunk() -> Iterator[_Chunk]:
            memory = 1.5e8 + 32 * chunks.size * self.n_permutations
            for part, (of_people, chunk) in drive(
                partial(self._analyse, maps is not None), chunks, pool, memory, title
            ):
                values[:, part] = of_people.T.astype(np.float32)
                if maps is not None:
                    maps[:, part] = chunk.maps
                yield chunk

        return self._merged(each_chunk())

    def of_values(self, values: NDArray) -> Estimates:
        """Test (features, people) values that are at hand."""
        return self._merged([self._test(values)])

    def description(self, found: Estimates) -> Description:
        """Say what the test that gave these estimates did."""
        units, measure = "blocks" if self.blocks else "people", GROUP_MEASURES[self.name]
        tested, sizes = f"the mean over {units}", found.n[np.isfinite(found.p)]
        common = Description(tested, two_sided=measure.two_sided, value=value_description(self.name))
        if self.blocks:
            common = replace(common, sample=f"The people of each of the {len(self.blocks)} blocks were averaged first.")
        if not len(sizes):
            return replace(common, details=f"A test needs {FEWEST_TESTED} or more {units}.")
        statistic = "its t statistic" + ", with a jackknife standard error," * (not isinstance(measure, Coupling))
        if not self.n_permutations:
            return replace(common, statistic=statistic, scheme="Student's t distribution", correction=FALSE_DISCOVERY)
        flipped = "their values" if sizes.max() < FEWEST_CENTRED else "their distances from the mean"
        if sizes.min() < FEWEST_CENTRED <= sizes.max():
            flipped += f", or of their values where fewer than {FEWEST_CENTRED} had a feature"
        return replace(
            common,
            statistic=statistic,
            scheme=f"random sign flips of {flipped}",
            n_draws=self.n_permutations,
            correction=STEP_DOWN,
            details="Intervals and uncorrected p values came from Student's t distribution.",
        )

    def _merged(self, chunks: Iterable[_Chunk]) -> Estimates:
        step_down, parts = StepDown(self.n_permutations), []
        for chunk in chunks:
            parts.append(chunk[:3])
            step_down.add(chunk.exceedances)
        effect, error, n = map(np.concatenate, zip(*parts, strict=True))
        with np.errstate(divide="ignore", invalid="ignore"):
            t = effect / error
        measure = GROUP_MEASURES[self.name]
        p = 2 * special.stdtr(n - 1, -np.abs(t)) if measure.two_sided else special.stdtr(n - 1, -t)
        margin = error * special.stdtrit(n - 1, 1 - self.alpha / 2)
        p_fwe = np.maximum(step_down.result().p_fwe, p) if self.n_permutations else np.full(len(p), np.nan)
        low, high = np.clip([effect - margin, effect + margin], -measure.largest_value, measure.largest_value)
        return Estimates(effect, low, high, p, false_discovery(p), p_fwe, n)

    def _analyse(self, with_maps: bool, block: Block, first: int) -> tuple[NDArray, _Chunk]:
        measure = GROUP_MEASURES[self.name]
        of_people = person_values(measure, block, self.people)
        return of_people, self._test(
            person_values(measure, block, self.blocks) if self.blocks else of_people, with_maps
        )

    def _test(self, values: NDArray, with_maps: bool = False) -> _Chunk:
        """The family-wise null is the largest t under a random sign for each person.

        Flipping their distances from the mean keeps true effects out of the null, which gains power. In a small group
        the values themselves are flipped: see `FEWEST_CENTRED`.
        """
        measure = GROUP_MEASURES[self.name]
        n = np.isfinite(values).sum(axis=1)
        count = np.where(n, n, np.nan)[:, None]
        effect = np.nansum(values, axis=1, keepdims=True) / count
        independent = values if isinstance(measure, Coupling) else independent_values(values)
        small = count < FEWEST_CENTRED
        flipped = np.nan_to_num(independent - np.where(small, 0, effect))

        def squares(of: NDArray) -> NDArray:
            return np.where(count >= FEWEST_TESTED, np.nansum(of**2, axis=1, keepdims=True), np.nan)

        signs = np.random.default_rng(self.seed).choice([-1.0, 1.0], (values.shape[1], 1 + self.n_permutations))
        means, observed = flipped @ signs / count, squares(independent - effect)
        spreads = np.maximum(squares(flipped) - count * means**2, 1e-20)
        means[:, :1], spreads[:, :1] = effect, np.maximum(observed, 1e-20)
        t = np.nan_to_num(means / np.sqrt(spreads / (count * (count - 1) + 1e-300)))
        # A draw that changes no sign, or all, repeats the observed t, whatever the rounding.
        t[:, :1] *= 1 - TIE_TOLERANCE * small
        error = np.sqrt(observed / (count * (count - 1) + 1e-300))
        exceedances = Exceedances.of(np.abs(t) if measure.two_sided else t)
        return _Chunk(effect[:, 0], error[:, 0], n, exceedances, as_maps(t) if with_maps else None)
