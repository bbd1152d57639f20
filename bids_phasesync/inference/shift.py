"""The circular-shift test of a group measure, on one chunk of features. `shift_results` merges the chunks."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .block import Block, Endpoints, batch_size, by_segment, chunk_size, consecutive, mean_over_segments
from .circular import PARAMETRIC_TESTS, ParametricTest
from .corrections import Exceedances
from .group_measures import GROUP_MEASURES, Correlation, Coupling, GroupMeasure, Isc
from .kernels import coupling, small_screen, stretches
from .kernels.observed import transposed
from .kernels.shift import N_SCORES, UNIT, ZERO_SCORE, shift_null
from .people import People
from .screening import FEWEST_FEATURES, STRIDES, LeftToDo, Screens
from .shift_nulls import RELATIVE_TO_AVERAGE, ShiftNull, shift_null_of

FEWEST_IN_BATCH = 8
POOLED_VALUES = 10_000_000
# The null of the maximum over space is pooled over the frames of as many shifts as give this many values.
SPATIAL_VALUES = 20_000
TRIAL_SHIFTS, TRIAL_PERCENTILE = 32, 0.05  # weights by trial put each feature's 95th percentile at this value
# An episode is made of frames that chance gives about exp(-rarity) of the time: 5%, or 0.25% where it may spread.
IN_TIME, IN_SPACE = "time", "space and time"
RARITY = {IN_TIME: 3.0, IN_SPACE: 6.0}


def fewest_people(name: str, sbps_null: str) -> int:
    """Return how many a measure's shift test needs.

    The timing null takes its spread from the people. With fewer, its frames had a family-wise error of up to 0.14.
    """
    measure = GROUP_MEASURES[name]
    if sbps_null != "timing" or not isinstance(measure, Coupling):
        return 2
    return 6 if measure.windowed else 3


class FrameNull(NamedTuple):
    """The scores of shifted frames, over all the features so far."""

    peaks: NDArray  # each shift's largest
    frame_max: NDArray  # the largest at each frame, for the leading shifts
    counts: NDArray  # the histogram of the pooled null
    masses: NDArray  # each shift's largest mass of an episode in time

    def raise_to(self, other: "FrameNull") -> None:
        """Take on the maxima of another null where they are higher."""
        for own, theirs in ((self.peaks, other.peaks), (self.frame_max, other.frame_max), (self.masses, other.masses)):
            np.maximum(own, theirs, out=own)

    def maxima(self) -> "FrameNull":
        """Return a copy without the pooled null."""
        return FrameNull(self.peaks.copy(), self.frame_max.copy(), self.counts[:0], self.masses.copy())


class ShiftChunk(NamedTuple):
    """The result for a block.

    `series` is (positions, features). `scores` holds such an array for each of the test's scales, and
    `observed_counts` a histogram of each.
    """

    series: NDArray
    scores: list[NDArray]
    mean: NDArray
    counts: NDArray  # of the people who have each feature, as `People.effective_number` counts them
    weights: NDArray  # from the first scale to the second
    exceedances: Exceedances | None
    null: FrameNull
    observed_counts: NDArray
    stretches: NDArray  # a table of the observed ones, and for episodes in space of all shifts', sorted
    maps: NDArray | None  # for TFCE: the (shifts, features) time means, each feature's standardised
    strided: bool = False  # whether some shifts were taken at every few frames
    turned: bool = False  # whether some whole-run nulls turned the phase in place of a shift


@dataclass(frozen=True)
class ShiftTest:
    """Everything about a test but the data. `n_frames` counts the valid frames."""

    name: str
    n_subjects: int
    n_frames: int
    n_features: int
    n_permutations: int = 1000
    seed: int = 0
    sbps_null: str = "coupling"
    window: int = 30
    pool_only: bool = False  # only the uncorrected test of frames, which is far cheaper
    repeats: People | None = None  # given when a person may have several of the subjects' runs
    segments: tuple[int, ...] = ()  # the valid frames of each run in turn, when several are joined
    episodes: str = ""  # IN_TIME or IN_SPACE, to test them; the latter tests nothing else but TFCE
    burst: int | None = None  # the frame at which everyone's variance bursts, if it does; see `group_burst`

    @property
    def measure(self) -> GroupMeasure:
        return GROUP_MEASURES[self.name]

    @property
    def timing(self) -> bool:
        return self.sbps_null == "timing" and isinstance(self.measure, Coupling)

    @property
    def fewest_people(self) -> int:
        return fewest_people(self.name, self.sbps_null)

    @property
    def too_few_people(self) -> bool:
        return self.timing and len(self.people) < self.fewest_people

    @property
    def spreads(self) -> bool:
        return self.episodes == IN_SPACE

    @property
    def of_envelope(self) -> bool:
        return isinstance(self.measure, Correlation) and self.measure.of_envelope

    @property
    def flips(self) -> bool:
        """Whether draws are flips, which leave a burst in its place.

        Of the envelope measures, only episodes of coupling need them: shifts gave 0.07.
        """
        if self.of_envelope:
            return self.measure.linked and bool(self.episodes) and not self.timing
        return self.burst is not None or (self.spreads and not self.timing)

    @cached_property
    def people(self) -> People:
        return self.repeats or People.of(range(self.n_subjects))

    @cached_property
    def null(self) -> ShiftNull:
        return shift_null_of(self.measure, self.timing, self.people, self.window, self.flips)

    @property
    def rescaling(self) -> str:
        """How the pooled tests make features alike, or nothing if they are so already."""
        return RELATIVE_TO_AVERAGE if self.weighs_by_trial else self.null.rescaling

    @property
    def weighs_by_trial(self) -> bool:
        """A person's runs may resemble each other in some features and not in others, which no formula foresees."""
        return self.people.repeated and not self.timing

    @property
    def parametric(self) -> ParametricTest | None:
        return PARAMETRIC_TESTS.get(self.name)

    @property
    def tests_mean(self) -> bool:
        return self.n_permutations > 0 and not self.timing and not self.pool_only

    @cached_property
    def episode_limit(self) -> float:
        """The weighted score beyond which a frame is part of an episode."""
        if not self.episodes or not self.n_permutations or self.pool_only:
            return np.inf
        threshold = self.null.threshold(RARITY[self.episodes])
        if self.weighs_by_trial:
            threshold *= TRIAL_PERCENTILE / float(
                self.null.value(np.array(UNIT * self.null.threshold(RARITY[IN_TIME])))
            )
        return UNIT * threshold

    @property
    def n_scales(self) -> int:
        """Scores have one scale for the family-wise tests and, for some measures, another for the pooled ones."""
        return 1 + bool(self.rescaling)

    @property
    def n_positions(self) -> int:
        """The length of the measure's series."""
        return sum(self.positions)

    @property
    def positions(self) -> list[int]:
        """Its length in each of the joined runs."""
        return [n - self.window + 1 if self.measure.windowed else n for n in self.segments or [self.n_frames]]

    @property
    def n_spatial_shifts(self) -> int:
        return (
            0
            if self.pool_only or self.spreads
            else min(self.n_permutations, math.ceil(SPATIAL_VALUES / self.n_positions))
        )

    def shifts(self, length: int, segment: int = 0) -> NDArray:
        """Return (1 + permutations, subjects) shifts, uniform below `length` and one per person; row 0 is no shift.

        A flip is a shift by `length` itself.
        """
        if self.null.flips:
            return length * _draw_shifts(self.seed, self.n_permutations, self.people, 2, segment)
        return _draw_shifts(self.seed, self.n_permutations, self.people, length, segment)

    def pooled(self, first: int, count: int) -> NDArray:
        """Mark the (feature, shift) pairs of the pooled null: evenly spread, whatever the chunks."""
        marks = np.zeros((count, self.n_permutations + 1), bool)
        if self.n_permutations and not self.spreads:
            stride = max(1, self.n_features * self.n_permutations * self.n_positions // POOLED_VALUES)
            while math.gcd(stride, self.n_permutations) > 1:
                stride -= 1
            chosen = np.arange(-first * self.n_permutations % stride, count * self.n_permutations, stride)
            marks[chosen // self.n_permutations, 1 + chosen % self.n_permutations] = True
        return marks

    def memory(self, size: int) -> float:
        """Return roughly the bytes that a chunk of `size` features takes until it is merged."""
        n_nodes = min(size, 2 * chunk_size(self.n_subjects, self.n_frames))  # see `Block.chunks`
        if self.measure.windowed:
            per_value = 20 * n_nodes + 20 * self.window * FEWEST_IN_BATCH
        else:
            per_value = 8 * n_nodes + 16 * FEWEST_IN_BATCH * self.measure.linked
        inputs = self.n_subjects * self.n_frames * per_value
        per_shift = 24 + (30 + self.n_frames // 10) * self.spreads
        return 1e7 + inputs + 2000 * self.n_frames + size * (40 * self.n_frames + per_shift * self.n_permutations)

    def empty_null(self) -> FrameNull:
        """Return a null of no features. Its row 0 is that of the observed data."""
        return FrameNull(
            np.full(1 + self.n_permutations, N_SCORES if self.spreads else -ZERO_SCORE, np.int32),
            np.full((1 + self.n_spatial_shifts, self.n_positions), -ZERO_SCORE, np.int32),
            np.zeros(N_SCORES, np.int64),
            np.zeros(1 + self.n_permutations, np.float32),
        )

    def _batch_size(self, block: Block) -> int:
        """Large features go a few at a time all the same, since each call from Python has its cost."""
        if self.measure.windowed:
            return max(batch_size(block, self.window), min(FEWEST_IN_BATCH, batch_size(block) // 2))
        size = 2 * batch_size(block)
        together = small_screen.MOST_FEATURES if size >= small_screen.MOST_FEATURES else coupling.LINKS
        return max(size + -size % together, FEWEST_IN_BATCH * (1 + self.measure.linked))

    def observe(self, block: Block) -> NDArray:
        """Return the measure's series, (positions, features); NaN where fewer than two people have a feature."""
        series = np.full((len(block), self.n_positions), np.nan, np.float32)
        for features, subjects, complete in block.by_presence():
            for part, endpoints in complete.batches(self._batch_size(block)) if self._enough(subjects) else ():
                series[features[part]] = self.measure.joined_series(endpoints, self.window)
        return transposed(series)

    def _enough(self, subjects: NDArray) -> bool:
        return bool(subjects.any()) and len(self.people.among(subjects)) > 1

    def analyse(self, block: Block, first: int = 0, reached: FrameNull | None = None) -> ShiftChunk:
        """Observe and test a block whose features start at index `first`.

        Its maxima start from those `reached` by other chunks, which spares work and changes no merged result.
        """
        fits = block.codes.shape[1:] == (self.n_subjects, self.n_frames) and block.segments == self.segments
        if not fits or min(self.positions) < 1:
            raise ValueError(f"a block of shape {block.codes.shape} does not fit {self}")  # kernels check no bounds
        shape, pooled, null = (len(block), self.n_positions), self.pooled(first, len(block)), self.empty_null()
        if reached:
            null.raise_to(reached)
        series, scores = np.full(shape, np.nan, np.float32), np.zeros(shape, np.int16)
        mean, counts = np.full(len(block), np.nan), np.zeros(len(block))
        weights, statistics = np.ones(len(block)), np.zeros(pooled.shape)
        tables, strided, turned = [np.zeros((0, 5), np.int32)], False, False
        for features, subjects, complete in block.by_presence():
            if not self._enough(subjects):
                continue
            shifter = _Shifter(self, subjects, null)
            counts[features] = shifter.people.effective_number
            for part, endpoints in complete.batches(self._batch_size(block)):
                rows = features[part]
                series[rows] = observed = self.measure.joined_series(endpoints, self.window)
                mean[rows] = self.measure.summary(endpoints, observed.astype(np.float32, copy=False))
                weights[rows] = shifter.pool_weights(endpoints)
                scores[rows], statistics[rows], table = shifter.shift(endpoints, observed, pooled[rows], weights[rows])
                table[:, stretches.FEATURE] = first + rows[table[:, stretches.FEATURE]]
                tables.append(table)
            strided, turned = strided or shifter.strided, turned or shifter.turned
        scales = [transposed(scores)]
        if self.rescaling:
            scales.append(np.clip(scales[0] * weights, -32767, 32767).astype(np.int16))
        sizes = np.abs(statistics) if self.measure.two_sided else statistics
        exceedances = Exceedances.of(sizes) if self.tests_mean and not self.spreads else None
        maps = self._standardised(statistics) if self.tests_mean and self.spreads else None
        histograms = np.array([_histogram(scale) for scale in scales])
        table = np.vstack(tables)
        table = table[np.lexsort((table[:, stretches.FEATURE], table[:, stretches.DRAW]))]
        return ShiftChunk(
            transposed(series),
            scales,
            mean,
            counts,
            weights,
            exceedances,
            null,
            histograms,
            table,
            maps,
            strided,
            turned,
        )

    def _standardised(self, statistics: NDArray) -> NDArray:
        """The observed value counts towards the mean and the spread like any other, which keeps the test exact."""
        centred = statistics if self.measure.two_sided else statistics - statistics.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.einsum("fk,fk->f", centred, centred) / centred.shape[1])
        return transposed((centred / np.where(spread > 0, spread, 1)[:, None]).astype(np.float32))


class _Shifter:
    """Shifts features that the marked `subjects` have, and adds their scores to `null`.

    Fewer subjects have a wider null, so their scores are shrunk to what the whole group's would be.
    """

    def __init__(self, test: ShiftTest, subjects: NDArray, null: FrameNull) -> None:
        self.test, self.subjects, self.null = test, subjects, null
        self.people = test.people.among(subjects)
        self.form = shift_null_of(test.measure, test.timing, self.people, test.window, test.flips)
        self.shrink = self.form.spread(test.n_subjects) / self.form.spread(len(self.people.of_run))
        strides = list(STRIDES) if test.n_features >= FEWEST_FEATURES and not test.flips else []
        self.screens = Screens(self.people, self.shrink, null.peaks, test.episode_limit, test.spreads, strides)
        self.strided = self.turned = False

    def _shifts(self, length: int, segment: int) -> NDArray:
        shifts = self.test.shifts(length, segment)
        return shifts if self.subjects.all() else shifts.compress(self.subjects, axis=1)

    def pool_weights(self, endpoints: Endpoints) -> NDArray:
        return mean_over_segments(
            self._tried_weights if self.test.weighs_by_trial else self.form.pool_weights, endpoints
        )

    def _tried_weights(self, endpoints: Endpoints) -> NDArray:
        """Return the factors that give all features' nulls one 95th percentile, judged by some trial shifts."""
        test, measure = self.test, self.test.measure
        fixed = endpoints[:1] if isinstance(measure, Coupling) else ()
        trials = [
            measure.series((*fixed, *(nodes.rolled(shifts) for nodes in endpoints[len(fixed) :])), test.window)
            for shifts in _draw_shifts(test.seed + 1, TRIAL_SHIFTS, self.people, endpoints[0].codes.shape[2], 0)[1:]
        ]
        values = np.abs(np.hstack(trials)) if measure.two_sided else np.hstack(trials)
        return TRIAL_PERCENTILE / np.maximum(self.shrink * np.quantile(values, 0.95, axis=1), 0.01)

    def shift(
        self, endpoints: Endpoints, series: NDArray, pooled: NDArray, weights: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return the observed scores, each shift's statistic of the whole run, and the stretches.

        Joined runs are shifted apart.
        """
        test, parts = self.test, by_segment(endpoints)
        results = [self._shift_frames(part, segment, series, pooled, weights) for segment, part in enumerate(parts)]
        scores, sums, tables = zip(*results, strict=True)
        statistics = np.sum(sums, axis=0, dtype=float) if test.segments else sums[0]
        if test.tests_mean and test.measure.windowed:
            lengths = [part[0].codes.shape[2] for part in parts]
            values = [self.form.whole_run(part, self._shifts(lengths[i], i)) for i, part in enumerate(parts)]
            self.turned = self.turned or any(len(self.form.bursting(part)) for part in parts)
            whole = self.form.whole_run_statistic(np.average(values, axis=0, weights=lengths))
            statistics = (self.shrink * whole).round(7)  # so that a repeated shift is an exact tie
        return np.hstack(scores), statistics, np.vstack(tables)

    def _shift_frames(
        self, endpoints: Endpoints, segment: int, series: NDArray, pooled: NDArray, weights: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return one run's observed scores, each shift's sum of scores, and the stretches."""
        test, packed = self.test, self.form.pack(endpoints)
        shifts, frames = self._shifts(packed.reach, segment), consecutive(test.positions)[segment]
        frame_max = np.ascontiguousarray(self.null.frame_max[:, frames])
        if not test.tests_mean:
            left = (LeftToDo.nothing if test.pool_only else LeftToDo.everything)(pooled.shape, frame_max)
        elif isinstance(test.measure, Isc):
            left = self.screens.of_windows(packed, shifts, frame_max)
        else:
            left = self.screens.of_phases(endpoints, packed, shifts, segment, weights, frame_max)
        scores, sums, table = shift_null(packed.kind)(
            packed.data, packed.moved, packed.period, packed.gain * self.shrink, packed.bias * self.shrink,
            test.measure.two_sided, shifts, pooled, weights, left.bounds, self.null.peaks, left.frame_max,
            self.null.counts, test.episode_limit, len(shifts) if test.spreads else 1, left.masses, self.null.masses,
        )  # fmt: skip
        if test.segments:  # otherwise the kernel wrote in place
            self.null.frame_max[:, frames] = frame_max
            table[:, [stretches.START, stretches.STOP]] += frames.start
        if left.samples and left.sums is not None:
            self.strided = True
            left.sums[:, 0] += self.shrink * UNIT * left.samples.left_out(series[:, frames])
        return scores, sums if left.sums is None else left.sums, table


@lru_cache(maxsize=64)
def _draw_shifts(seed: int, n_permutations: int, people: People, length: int, segment: int) -> NDArray:
    fractions = np.random.default_rng([seed, segment] if segment else seed).random((n_permutations, len(people)))
    return people.for_runs(np.vstack([np.zeros(len(people)), fractions * length]).astype(np.int32))


def _histogram(scores: NDArray) -> NDArray:
    return np.roll(np.bincount(scores.view(np.uint16).ravel(), minlength=N_SCORES), ZERO_SCORE)
