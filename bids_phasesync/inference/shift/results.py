"""Running the shift test over all chunks, and turning their merged nulls into p values."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ...kernels.shift import N_SCORES, UNIT, ZERO_SCORE
from ...measures.networks import NetworkChunk
from ...measures.phase_chunk import PhaseChunk
from ...parallel import Chunks, Pool
from ..corrections.cluster_mass import NO_CLUSTERS, ClusterAccumulator, Clusters, Stretches
from ..corrections.fdr import benjamini_hochberg, false_discovery
from ..corrections.neighbourhood import Neighbourhood
from ..corrections.step_down import MaximumNull, Significance, StepDown
from ..corrections.tfce import TfceAccumulator
from ..driver import Store, drive
from .group_burst import find_burst
from .network_scoring import score_network
from .nulls import RELATIVE_TO_AVERAGE
from .plan import FrameNull, ShiftTest
from .scoring import ShiftChunk, score_chunk

CORRECTIONS = ("uncorrected", "fdr", "fwe_space", "fwe")


def scale_of(correction: str) -> int:
    """Return which of a chunk's scales a correction applies to."""
    return 0 if correction.startswith("fwe") else -1


def _p_of_counts(counts: NDArray) -> NDArray:
    """Return (1 + the count of nulls at least as large) / (1 + nulls) for every score, given their histogram."""
    return (1 + np.cumsum(counts[::-1])[::-1]) / (1 + counts.sum())


def _p_of_scores(null: NDArray) -> NDArray:
    pieces = np.array_split(null.ravel(), 1 + null.size // 2**20)  # counting copies its input
    return _p_of_counts(reduce(np.add, (np.bincount(piece + ZERO_SCORE, minlength=N_SCORES) for piece in pieces)))


@dataclass(frozen=True)
class FrameTests:
    """For each correction, the p of every score; and how many observed frames have each score, on each scale."""

    test: ShiftTest
    tables: dict[str, NDArray]
    observed_counts: NDArray
    pooled_weight: float  # the second scale's scores over those that its thresholds are given in

    def p(self, correction: str, scores: NDArray) -> NDArray:
        return self.tables[correction].take(scores.astype(np.int32) + ZERO_SCORE)

    def critical_score(self, correction: str, alpha: float) -> int | None:
        """Return the lowest significant score, if there is one."""
        rescaled = self.test.n_scales > 1 and scale_of(correction)  # only then can a score exceed UNIT
        passing = np.flatnonzero(self.tables[correction][: None if rescaled else ZERO_SCORE + UNIT + 1] <= alpha)
        return int(passing[0]) - ZERO_SCORE if len(passing) else None

    def threshold(self, correction: str, alpha: float) -> float:
        """Return the value, or for a two-sided measure its size, from which a frame is significant."""
        score = self.critical_score(correction, alpha)
        weight = self.pooled_weight if scale_of(correction) else 1
        return np.nan if score is None else float(self.test.null.value(np.array(score / weight)))

    def percent(self, correction: str, alpha: float) -> float:
        """Return the percentage of significant frames over all features."""
        counts = self.observed_counts[scale_of(correction)]
        return float(100 * counts[self.tables[correction] <= alpha].sum() / counts.sum())


class MergedChunks:
    """What is kept of a test's chunks, taken in feature order."""

    def __init__(self, test: ShiftTest) -> None:
        self.test = test
        self.null = test.empty_null()
        self.observed_counts = np.zeros((test.n_scales, N_SCORES), np.int64)
        self._means: list[NDArray] = []
        self._counts: list[NDArray] = []
        self._weights: list[NDArray] = []
        self._tested: list[NDArray] = []
        self._step_down = StepDown(test.n_permutations)
        self.turned = False  # see `ShiftChunk`

    def add(self, chunk: ShiftChunk) -> None:
        self._means.append(chunk.mean)
        self._counts.append(chunk.counts)
        self._weights.append(chunk.weights)
        self._tested.append(np.full(len(chunk.mean), chunk.tested))
        if chunk.exceedances is not None:
            self._step_down.add(chunk.exceedances)
        self.null.raise_to(chunk.null)
        self.null.counts[:] += chunk.null.counts
        self.observed_counts += chunk.observed_counts
        self.turned = self.turned or chunk.turned

    def mean(self) -> NDArray:
        return np.concatenate(self._means)

    def counts(self) -> NDArray:
        return np.concatenate(self._counts)

    def tested(self) -> NDArray:
        return np.concatenate(self._tested)

    def mean_tests(self) -> Significance | None:
        if not (self.test.tests_mean and self.test.of_networks):
            return self._step_down.result() if self.test.tests_mean else None
        # Networks are few, and a small group has too few patterns of signs for a p below that of the draws.
        p, _, p_fwe = np.where(self.tested(), self._step_down.result(pooled=False), np.nan)
        return Significance(p, false_discovery(p), p_fwe)

    def mean_null(self) -> MaximumNull | None:
        """Return the null of the time means, on the scale of the measure where its statistic has that."""
        if not self.test.tests_mean:
            return None
        test, null = self.test, self._step_down.null()
        if test.of_networks:
            return null
        if not test.measure.windowed:
            return MaximumNull(*(test.null.value(values / test.n_positions) for values in null))
        return MaximumNull(*map(np.tanh, null)) if test.name == "sbc" else null

    def frame_tests(self) -> FrameTests | None:
        if not self.test.n_permutations or not self.tested().any():
            return None
        p = _p_of_counts(self.null.counts)
        tables = {"uncorrected": p}
        if not self.test.pool_only:
            # Highest score first, so that a run of tied p values ends at its full rank.
            tables["fdr"] = benjamini_hochberg(p[::-1], self.observed_counts[-1, ::-1])[::-1]
            tables["fwe"] = _p_of_scores(self.null.peaks[1:])
            # A corrected p is never below the uncorrected one, nor above that corrected over time as well.
            over_space = np.minimum(_p_of_scores(self.null.frame_max[1:]), tables["fwe"])
            tables["fwe_space"] = np.maximum(over_space, p if self.test.n_scales == 1 else 0)
        relative = self.test.rescaling == RELATIVE_TO_AVERAGE
        weight = float(1 / np.mean(1 / np.concatenate(self._weights))) if relative else 1.0
        return FrameTests(self.test, tables, self.observed_counts, weight)


@dataclass(frozen=True)
class ShiftOutcome:
    """A finished test. `frames` and `mean_tests` are None where there were no permutations for them."""

    test: ShiftTest
    parts: list[slice]
    series: Store
    scores: list[Store]
    merged: MergedChunks
    frames: FrameTests | None
    mean: NDArray
    counts: NDArray  # of the people who have each feature
    mean_tests: Significance | None
    episodes: Clusters
    p_tfce: NDArray | None  # of the time mean

    def scores_for(self, correction: str) -> Store:
        return self.scores[scale_of(correction)]

    def parametric_p(self, values: NDArray, features: slice = slice(None)) -> NDArray:
        """Return the parametric p of (frames, features) values of the measure; NaN if it has no such test."""
        parametric = self.test.parametric
        return parametric.p(values, self.counts[features]) if parametric else np.full(values.shape, np.nan)

    def parametric_threshold(self, alpha: float) -> float:
        values = np.linspace(0, 1, 100_001)
        assert self.test.parametric is not None
        p = self.test.parametric.p(values, self.test.people.effective_number)
        return float(values[np.argmax(p <= alpha)]) if p[-1] <= alpha else np.nan

    def percent(self, alpha: float) -> NDArray | None:
        """Return each feature's percentage of significant frames, uncorrected; with no permutations, parametric."""
        if self.frames:
            critical, scores = self.frames.critical_score("uncorrected", alpha), self.scores_for("uncorrected")
            passing = (scores[:, part] >= (np.inf if critical is None else critical) for part in self.parts)
        elif self.test.parametric and not self.test.timing:  # the V test asks about coupling
            passing = (self.parametric_p(self.series[:, part], part) <= alpha for part in self.parts)
        else:
            return None
        return np.where(self.merged.tested(), 100 * np.concatenate([marks.mean(axis=0) for marks in passing]), np.nan)


def allowing_for_a_burst(test: ShiftTest, chunks: Chunks[PhaseChunk]) -> ShiftTest:
    """For a measure of envelopes, a shared burst is a true effect."""
    only_signs = test.of_networks and not (test.timing or test.quarter_cycles)
    looks = test.n_permutations and not test.of_envelope and not only_signs
    return replace(test, burst=find_burst(chunks, test.people)) if looks else test


def run_shift_test(
    test: ShiftTest,
    chunks: Chunks[PhaseChunk],
    pool: Pool,
    allocate: Callable[[tuple[int, int], DTypeLike], Store] = np.empty,
    title: str = "",
    neighbourhood: Neighbourhood | None = None,
) -> ShiftOutcome:
    """Run a test on all chunks. `allocate` makes room for the values of every frame.

    A test of episodes in space needs the `neighbourhood`, and then also enhances the time mean. With too few people
    for its null, it runs without permutations.
    """
    test = allowing_for_a_burst(replace(test, n_permutations=0) if test.too_few_people else test, chunks)
    shape = (test.n_positions, test.n_features)
    series, scores = allocate(shape, np.float32), [allocate(shape, np.int16) for _ in range(test.n_scales)]
    plain = replace(test, episodes="")
    tests = [plain, test] if test.spatial_clusters or test.flips != plain.flips else [test]
    merged = [MergedChunks(each) for each in tests]  # the first has the frames and means, and the last the episodes
    in_space = neighbourhood if test.spatial_clusters else None
    clusters = ClusterAccumulator(test.n_permutations, in_space) if test.episodes and test.n_permutations else None
    tfce = (
        TfceAccumulator(in_space, test.n_permutations, test.measure.two_sided) if in_space and test.tests_mean else None
    )
    memory = sum(each.memory(chunks.size) for each in tests)

    def read(part: slice) -> tuple[PhaseChunk, list[FrameNull]]:
        return chunks.read(part), [each.null.maxima() for each in merged]

    for part, scored in drive(partial(_score, tests), Chunks(chunks.parts, read), pool, memory, title):
        for store, values in zip((series, *scores), (scored[0].series, *scored[0].scores), strict=True):
            store[:, part] = values
        for so_far, each in zip(merged, scored, strict=True):
            so_far.add(each)
        if clusters:
            clusters.add(Stretches(scored[-1].stretches, scored[-1].null.masses))
        if tfce and scored[-1].maps is not None:
            tfce.add(part, scored[-1].maps)
    episodes = clusters.result(pool) if clusters else NO_CLUSTERS
    return ShiftOutcome(
        test,
        chunks.parts,
        series,
        scores,
        merged[0],
        merged[0].frame_tests(),
        merged[0].mean(),
        merged[0].counts(),
        merged[0].mean_tests(),
        replace(episodes, mass=test.reported_mass(episodes.mass)) if clusters else episodes,
        tfce.result(pool, title)[0] if tfce else None,
    )


def _score(tests: list[ShiftTest], data: tuple[PhaseChunk, list[FrameNull]], first: int) -> list[ShiftChunk]:
    chunk, reached = data
    if isinstance(chunk, NetworkChunk):
        return [score_network(test, chunk, first) for test in tests]
    return [score_chunk(test, chunk, first, maxima) for test, maxima in zip(tests, reached, strict=True)]
