"""Scoring one chunk of features, and all its shifts. `results` merges the chunks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels import stretches, window_screen
from ...kernels.observed import transposed
from ...kernels.shift import N_SCORES, ZERO_SCORE, shift_null
from ...measures.group import Coupling, Isc
from ...measures.phase_chunk import Endpoints, PhaseChunk, by_segment, consecutive, mean_over_segments
from ..corrections.step_down import Exceedances
from ..corrections.tfce import as_maps
from ..series import by_presence, features_at_once
from .nulls import Packed, shift_null_of
from .plan import TRIAL_PERCENTILE, FrameNull, ShiftTest, draw_shifts

TRIAL_SHIFTS = 32


class ShiftChunk(NamedTuple):
    """The result for a chunk.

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
    maps: NDArray | None  # for TFCE: `as_maps` of the time means, each feature's standardised
    turned: bool = False  # whether some whole-run nulls turned the phase in place of a shift
    tested: bool = True  # not a network that too few people have


def score_chunk(test: ShiftTest, chunk: PhaseChunk, first: int = 0, reached: FrameNull | None = None) -> ShiftChunk:
    """Observe and test a chunk whose features start at index `first`.

    Its maxima start from those `reached` by other chunks, which spares work and changes no merged result.
    """
    fits = chunk.codes.shape[1:] == (test.n_subjects, test.n_frames) and chunk.segments == test.segments
    if not fits or min(test.positions) < 1:
        raise ValueError(f"a chunk of shape {chunk.codes.shape} does not fit {test}")  # kernels check no bounds
    shape, pooled, null = (len(chunk), test.n_positions), test.pooled(first, len(chunk)), test.empty_null()
    if reached:
        null.raise_to(reached)
    series, scores = np.full(shape, np.nan, np.float32), np.zeros(shape, np.int16)
    mean, counts = np.full(len(chunk), np.nan), np.zeros(len(chunk))
    weights, statistics = np.ones(len(chunk)), np.zeros(pooled.shape)
    tables, turned = [np.zeros((0, 5), np.int32)], False
    for features, subjects, complete in by_presence(chunk, test.people):
        shifter = _Shifter(test, subjects, null)
        counts[features] = shifter.people.effective_number
        for part, endpoints in complete.batches(features_at_once(test.measure, test.window, chunk)):
            rows = features[part]
            series[rows] = observed = test.measure.joined_series(endpoints, test.window)
            mean[rows] = test.measure.summary(endpoints, observed.astype(np.float32, copy=False))
            weights[rows] = shifter.pool_weights(endpoints)
            scores[rows], statistics[rows], table = shifter.shift(endpoints, pooled[rows], weights[rows])
            table[:, stretches.FEATURE] = first + rows[table[:, stretches.FEATURE]]
            tables.append(table)
        turned = turned or shifter.turned
    scales = [transposed(scores)]
    if test.rescaling:
        scales.append(np.clip(scales[0] * weights, -32767, 32767).astype(np.int16))
    sizes = np.abs(statistics) if test.measure.two_sided else statistics
    exceedances = Exceedances.of(sizes) if test.tests_mean and not test.spatial_clusters else None
    maps = (
        as_maps(standardised(statistics, test.measure.two_sided)[:, None])
        if test.tests_mean and test.spatial_clusters
        else None
    )
    histograms = np.array([_histogram(scale) for scale in scales])
    table = np.vstack(tables)
    table = table[np.lexsort((table[:, stretches.FEATURE], table[:, stretches.DRAW]))]
    return ShiftChunk(
        transposed(series), scales, mean, counts, weights, exceedances, null, histograms, table, maps, turned
    )


def standardised(statistics: NDArray, two_sided: bool) -> NDArray:
    """The observed value counts towards the mean and the spread like any other, which keeps the test exact."""
    centred = statistics if two_sided else statistics - statistics.mean(axis=1, keepdims=True)
    spread = np.sqrt(np.einsum("fk,fk->f", centred, centred) / centred.shape[1])
    return centred / np.where(spread > 0, spread, 1)[:, None]


class _Shifter:
    """Shifts features that the marked `subjects` have, and adds their scores to `null`.

    Fewer subjects have a wider null, so their scores are shrunk to what the whole group's would be.
    """

    def __init__(self, test: ShiftTest, subjects: NDArray, null: FrameNull) -> None:
        self.test, self.subjects, self.null = test, subjects, null
        self.people = test.people.among(subjects)
        self.form = shift_null_of(test.measure, test.timing, self.people, test.window, test.flips)
        self.shrink = self.form.spread(test.n_subjects) / self.form.spread(len(self.people.of_run))
        self.turned = False
        self._basis: NDArray | None = None  # of ISC's windows; any gives a true bound, so the first one serves all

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
            for shifts in draw_shifts(test.seed + 1, TRIAL_SHIFTS, self.people, endpoints[0].codes.shape[2], 0)[1:]
        ]
        values = np.abs(np.hstack(trials)) if measure.two_sided else np.hstack(trials)
        return TRIAL_PERCENTILE / np.maximum(self.shrink * np.quantile(values, 0.95, axis=1), 0.01)

    def shift(self, endpoints: Endpoints, pooled: NDArray, weights: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return the observed scores, each shift's statistic of the whole run, and the stretches.

        Joined runs are shifted apart.
        """
        test, parts = self.test, by_segment(endpoints)
        results = [self._shift_frames(part, segment, pooled, weights) for segment, part in enumerate(parts)]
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
        self, endpoints: Endpoints, segment: int, pooled: NDArray, weights: NDArray
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Return one run's observed scores, each shift's sum of scores, and the stretches."""
        test, packed = self.test, self.form.pack(endpoints)
        shifts, frames = self._shifts(packed.reach, segment), consecutive(test.positions)[segment]
        frame_max = np.ascontiguousarray(self.null.frame_max[:, frames])
        gain, bias = packed.gain * self.shrink, packed.bias * self.shrink
        screened = self._may_screen(packed)
        if screened:
            scoring = window_screen.Scoring(packed.period, packed.scale, gain, bias)
            window_screen.raise_maxima(packed.data, scoring, self._basis, shifts, frame_max)
        scores, sums, table = shift_null(packed.kind)(
            packed.data, packed.moved, packed.period, gain, bias, test.measure.two_sided, shifts, pooled,
            screened or test.pool_only, weights, frame_max, self.null.counts, test.episode_limit,
            len(shifts) if test.spatial_clusters else 1, self.null.masses,
        )  # fmt: skip
        if test.segments:  # otherwise the kernels wrote in place
            self.null.frame_max[:, frames] = frame_max
            table[:, [stretches.START, stretches.STOP]] += frames.start
        return scores, sums, table

    def _may_screen(self, packed: Packed) -> bool:
        """Whether most shifts are needed only for their maxima, as in a large test of ISC without episodes."""
        test = self.test
        if self._basis is None and isinstance(test.measure, Isc) and test.tests_mean and not test.episodes:
            self._basis = window_screen.basis_of(packed.data) if test.pooled_step > 1 else None
        return self._basis is not None


def _histogram(scores: NDArray) -> NDArray:
    return np.roll(np.bincount(scores.view(np.uint16).ravel(), minlength=N_SCORES), ZERO_SCORE)
