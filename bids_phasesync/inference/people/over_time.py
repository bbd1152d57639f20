"""A design at each moment: the term's own statistic and nulls at every frame, and cluster mass over them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...measures.phase_chunk import PhaseChunk, consecutive
from ...parallel import Chunks, Pool, spans
from ..corrections.cluster_mass import OF_MASS, ClusterAccumulator, Clusters, Stretches, forming_p
from ..corrections.neighbourhood import Neighbourhood
from ..description import Description
from ..driver import Store, drive
from ..repeated_runs import People
from .design import StudyDesign
from .terms import TermChunk, Values
from .time_courses import beyond_the_common_course, design_courses, pooled_courses

DIFFERENCE, SPECIFIC = "difference", "specific"
TESTS = {
    DIFFERENCE: "The term's effect on each person's synchrony with the others, at each frame",
    SPECIFIC: "The same after a constant, the others' mean time course and its square were regressed out of each "
    "person's or pair's, which removes a difference that lasts throughout. It counts only as far as the first test "
    "shows it too.",
}
_POOLED = (
    "What was permuted was each person's synchrony with the others in all conditions together, and the observed "
    "statistic was at most the jackknife t of synchrony within the conditions."
)
_OF_PAIRS = (
    "In the second test, the observed statistic was at most that with a standard error for pairs who share a person "
    "(Aronow et al., 2015)."
)
REGIONS_IN_CHUNK = 16
_DRAWS_AT_ONCE, _PAIRS_AT_ONCE = 2_000_000, 20_000_000

# A test of `TESTS`, and the label of a term's test.
Key = tuple[str, str]


@dataclass(frozen=True)
class OverTime:
    """`people` are those of each condition's chunk, and `segments` the frames of the run or of each joined run."""

    design: StudyDesign
    people: Sequence[People]
    segments: tuple[int, ...]
    in_space: bool = False

    @property
    def thresholds(self) -> list[float]:
        """The cluster-forming threshold of each term's statistic."""
        return [float(term.critical(forming_p(self.in_space))) for term in self.design.tests]

    @property
    def families(self) -> Iterator[tuple[str, list[str], list[int]]]:
        """Yield each test of each term, with the labels that are corrected together and the draws of each null."""
        return ((test, term.labels, term.n_draws) for test in TESTS for term in self.design.tests)

    @property
    def descriptions(self) -> list[Description]:
        joined = ", joined with their neighbours in space" * self.in_space
        details = (
            "A stretch was a run of frames at which that statistic passed a two-sided p of "
            f"{forming_p(self.in_space):g} in one direction{joined}, and its cluster mass was the total by which they "
            "exceeded that threshold. It was tested "
            "twice: as it was ('difference'), and after a constant, the others' mean time course and its square were "
            "regressed out of each time course ('specific'), where the observed statistic was at most the first."
        )
        value = "mean cosine of the phase difference with each other person, at each frame"
        fitted = zip(self.design.descriptions(value, "ips"), self.design.tests, self.design.terms, strict=True)
        return [
            replace(
                test,
                tested=f"each stretch of time of {test.tested}",
                statistic=f"the mass of {test.statistic}",
                correction=OF_MASS,
                details=" ".join(
                    filter(None, [test.details, details, _POOLED * term.of_conditions, _OF_PAIRS * factors[0].of_pairs])
                ),
            )
            for test, term, factors in fitted
        ]


class TimedEffects(NamedTuple):
    clusters: dict[Key, Clusters]
    effects: dict[Key, Store]  # (frames, features)
    parts: list[slice]

    def found(self, alpha: float) -> Iterator[tuple[Key, Clusters, pd.DataFrame]]:
        """Yield each test's clusters that pass, and their rows of `Clusters.describe`."""
        for key, clusters in self.clusters.items():
            passing = clusters.significant(alpha)
            yield key, passing, passing.describe(self.effects[key], self.parts)

    def strongest(self, labels: Sequence[str], alpha: float) -> list[int]:
        """Return the peak features of a term's clusters that pass, the clearest first, or else of the nearest one."""
        own = [(key, clusters) for key, clusters in self.clusters.items() if key[1] in labels and len(clusters.mass)]
        if not own:
            return []
        level = max(alpha, min(clusters.p_fwe.min() for _, clusters in own))
        rows = pd.concat([clusters.significant(level).describe(self.effects[key], self.parts) for key, clusters in own])
        features = rows.sort_values(["p_fwe", "mass"], ascending=[True, False])["feature"].drop_duplicates()
        return list(map(int, features[: None if level == alpha else 1]))


def run_over_time(
    plan: OverTime,
    chunks: Chunks[list[PhaseChunk]],
    pool: Pool,
    allocate: Callable[..., Store] = np.empty,
    title: str = "",
    neighbourhood: Neighbourhood | None = None,
) -> TimedEffects:
    shape, accumulators = (sum(plan.segments), chunks.parts[-1].stop), {}
    for test, labels, n_draws in plan.families:
        for label in labels:
            accumulators[test, label] = [ClusterAccumulator(count, neighbourhood) for count in n_draws]
    effects = {key: allocate(shape, np.float32) for key in accumulators}
    for part, found in drive(partial(_analyse, plan), chunks, pool, _memory(plan), title):
        for key, (values, of_nulls) in found.items():
            effects[key][:, part] = values
            for accumulator, stretches in zip(accumulators[key], of_nulls, strict=True):
                accumulator.add(stretches)
    clusters = dict[Key, Clusters]()
    for test, labels, _ in plan.families:
        results = [[accumulator.result(pool) for accumulator in accumulators[test, label]] for label in labels]
        nulls = [np.max([each.heaviest for each in of_null], axis=0) for of_null in zip(*results, strict=True)]
        clusters |= {(test, label): own[0].against(nulls) for label, own in zip(labels, results, strict=True)}
    return TimedEffects(clusters, effects, chunks.parts)


def _sizes(plan: OverTime) -> tuple[int, int]:
    """Return how many statistics one feature has under a term's nulls, and how many values of pairs."""
    n_frames, terms = sum(plan.segments), plan.design.for_engine
    n_draws = max(len(term.labels) * (1 + max(term.n_draws)) for term in terms)
    return n_frames * max(n_draws, len(plan.design.rows)), n_frames * max(term.n_pairs for term in terms)


def _memory(plan: OverTime) -> float:
    n_draws, n_pairs = _sizes(plan)
    return 1e8 + 40 * max(n_draws, _DRAWS_AT_ONCE) + 20 * max(n_pairs, _PAIRS_AT_ONCE) * bool(n_pairs)


def _analyse(plan: OverTime, chunks: list[PhaseChunk], first: int) -> dict[Key, tuple[NDArray, list[Stretches]]]:
    """Return each test's (frames, features) effects in a chunk, and its stretches under each null."""
    n_draws, n_pairs = _sizes(plan)
    size = max(1, min(_DRAWS_AT_ONCE // n_draws, _PAIRS_AT_ONCE // max(1, n_pairs)))
    batches = [
        dict(_of_batch(plan, [chunk.part(part) for chunk in chunks], first + part.start))
        for part in spans(len(chunks[0]), size)
    ]
    return {
        key: (
            np.hstack([batch[key][0] for batch in batches]),
            list(map(Stretches.together, zip(*(batch[key][1] for batch in batches), strict=True))),
        )
        for key in batches[0]
    }


def _of_batch(
    plan: OverTime, chunks: list[PhaseChunk], first: int
) -> Iterator[tuple[Key, tuple[NDArray, list[Stretches]]]]:
    design, shape = plan.design, (len(chunks[0]), sum(plan.segments), -1)
    courses = [design_courses(design, plan.people, chunks)]
    if any(term.of_conditions for term in design.tests):
        courses.append(pooled_courses(design, plan.people, chunks))
    differences = {}
    for test in TESTS:
        if test == SPECIFIC:
            courses = [
                beyond_the_common_course(each, design.rows.person, consecutive(plan.segments)) for each in courses
            ]
        for number, threshold in enumerate(plan.thresholds):
            tested = _at_each_frame(design, number, test, [each.as_values() for each in courses])
            if test == DIFFERENCE:
                differences[number] = tested.nulls[0][..., 0].copy()
            else:
                # A real scene also tilts the regression, which leaves residuals at times when nothing differs.
                _capped(tested, np.maximum(differences[number] * np.sign(tested.nulls[0][..., 0]), 0))
            for index, label in enumerate(design.tests[number].labels):
                nulls = (null[:, index].reshape(shape).swapaxes(1, 2) for null in tested.nulls)
                stretches = [Stretches.of(null, threshold, True, plan.in_space, first, plan.segments) for null in nulls]
                yield (test, label), (tested.effect[:, index].reshape(shape[:2]).T.astype(np.float32), stretches)


def _at_each_frame(design: StudyDesign, number: int, test: str, values: Sequence[Values]) -> TermChunk:
    """Test one of the terms. `values` are those within conditions, and then any with the others in all conditions.

    Two kinds of term must also pass their parametric test, which allows for values that depend on each other:

    - Conditions. At single frames, people's values within one depend too much on each other to be exchanged, which
      gave an error of 0.18. Their values with the others in all conditions are exchanged instead.
    - Pairs, in the `SPECIFIC` test. In a noisier group, a person's pairs vary together, which gave an error of 0.22.
    """
    fitted, term = design.tests[number], design.for_engine[number]
    if fitted.of_conditions:
        tested = design.without_permutations.for_engine[number].test(values[0])
        pooled = term.test(values[1])
        p = np.where(pooled.effect * tested.effect > 0, tested.parametric_p, 1)
        return _capped(tested._replace(nulls=pooled.nulls), fitted.critical(p))
    tested = term.test(values[0])
    of_pairs = design.terms[number][0].of_pairs
    return _capped(tested, fitted.critical(tested.parametric_p)) if of_pairs and test == SPECIFIC else tested


def _capped(tested: TermChunk, limits: NDArray) -> TermChunk:
    for null in tested.nulls:
        null[..., 0] = np.copysign(np.fmin(np.abs(null[..., 0]), limits), null[..., 0])
    return tested
