"""The plan of a circular-shift test of a group measure. `scoring` applies it to a chunk, and `results` to all."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels.shift import N_SCORES, UNIT, ZERO_SCORE
from ...measures.circular import ParametricTest
from ...measures.group import GROUP_MEASURES, Correlation, Coupling, GroupMeasure
from ..repeated_runs import People
from ..series import positions, series_memory
from .nulls import RELATIVE_TO_AVERAGE, IpsNull, NetworkNull, ShiftNull, shift_null_of

# The pooled null of frames counts every value, or of several times so many an even sample. That sample moves a p by
# less than the rounding of the scores does.
POOLED_VALUES = 1_000_000_000
TRIAL_PERCENTILE = 0.05  # weights by trial put each feature's 95th percentile at this value
FEWEST_FOR_SIGNS = 6  # fewer people have too few patterns of signs for a p of 0.05
ENOUGH_FOR_SIGNS = 10  # fewer people have so few patterns of signs that a test loses power
IN_TIME, IN_SPACE = "time", "space and time"
# An episode is made of frames that chance gives about so often: 5% of the time, or 0.25% where it may spread in space.
CLUSTER_FORMING_P = {IN_TIME: math.exp(-3), IN_SPACE: math.exp(-6)}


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

    frame_max: NDArray  # each shift's largest at each frame
    counts: NDArray  # the histogram of the pooled null
    masses: NDArray  # each shift's largest mass of an episode in time

    @property
    def peaks(self) -> NDArray:
        """Each shift's largest."""
        return self.frame_max.max(axis=1)

    def raise_to(self, other: "FrameNull") -> None:
        """Take on the maxima of another null where they are higher."""
        np.maximum(self.frame_max, other.frame_max, out=self.frame_max)
        np.maximum(self.masses, other.masses, out=self.masses)

    def maxima(self) -> "FrameNull":
        """Return a copy without the pooled null."""
        return FrameNull(self.frame_max.copy(), self.counts[:0], self.masses.copy())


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
    of_networks: bool = False  # see `network_draws`

    @property
    def measure(self) -> GroupMeasure:
        return GROUP_MEASURES[self.name]

    @property
    def timing(self) -> bool:
        return self.sbps_null == "timing" and isinstance(self.measure, Coupling)

    @property
    def fewest_people(self) -> int:
        return FEWEST_FOR_SIGNS if self.of_networks and not self.timing else fewest_people(self.name, self.sbps_null)

    @property
    def too_few_people(self) -> bool:
        return (self.timing or self.of_networks) and len(self.people) < self.fewest_people

    @property
    def parametric(self) -> ParametricTest | None:
        """None holds for a mean over regions that depend on each other."""
        return None if self.of_networks else self.measure.parametric

    @property
    def spatial_clusters(self) -> bool:
        return self.episodes == IN_SPACE

    @property
    def of_envelope(self) -> bool:
        return isinstance(self.measure, Correlation) and self.measure.of_envelope

    @property
    def flips(self) -> bool:
        """Whether draws are flips, which leave a burst in its place.

        Of the envelope measures, only episodes of coupling need them: shifts gave 0.07.
        """
        if self.of_networks and not self.timing:
            return True
        if self.of_envelope:
            return self.measure.linked and bool(self.episodes) and not self.timing
        return self.burst is not None or (self.spatial_clusters and not self.timing)

    @property
    def quarter_cycles(self) -> bool:
        """Whether the flips of a network are joined by rotations of a quarter cycle.

        Six people have only 32 patterns of signs, but 1,024 of quarter cycles. Envelopes and coupling take signs alone,
        and so does a shared burst, which would not keep its shape.
        """
        of_phase = not (isinstance(self.measure, Coupling) or self.of_envelope)
        return self.of_networks and of_phase and len(self.people) < ENOUGH_FOR_SIGNS and self.burst is None

    @cached_property
    def people(self) -> People:
        return self.repeats or People.of(range(self.n_subjects))

    @cached_property
    def null(self) -> ShiftNull:
        if self.of_networks:
            return NetworkNull(self.people, self.window, self.flips, self.measure.two_sided)
        return shift_null_of(self.measure, self.timing, self.people, self.window, self.flips)

    @property
    def rescaling(self) -> str:
        """How the pooled tests make features alike, or nothing if they are so already."""
        return RELATIVE_TO_AVERAGE if self.weighs_by_trial else self.null.rescaling

    @property
    def weighs_by_trial(self) -> bool:
        """A person's runs may resemble each other in some features and not in others, which no formula foresees."""
        return self.people.repeated and not (self.timing or self.of_networks)

    @property
    def tests_mean(self) -> bool:
        return self.n_permutations > 0 and not self.timing and not self.pool_only

    @cached_property
    def episode_limit(self) -> float:
        """The weighted score beyond which a frame is part of an episode."""
        if not self.episodes or not self.n_permutations or self.pool_only:
            return np.inf
        threshold = self.null.threshold(CLUSTER_FORMING_P[self.episodes])
        if self.weighs_by_trial:
            threshold *= TRIAL_PERCENTILE / float(
                self.null.value(np.array(UNIT * self.null.threshold(CLUSTER_FORMING_P[IN_TIME])))
            )
        return UNIT * threshold

    def reported_mass(self, mass: NDArray) -> NDArray:
        """Put the kernel's masses on a scale where the threshold is -ln p. For IPS, they then sum S x IPS ** 2."""
        threshold = self.episode_limit ** (2 if isinstance(self.null, IpsNull) else 1)
        return mass * -math.log(CLUSTER_FORMING_P[self.episodes]) / threshold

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
        return positions(self.measure, self.window, self.segments or [self.n_frames])

    @cached_property
    def pooled_step(self) -> int:
        """The pooled null takes one in so many (feature, shift) pairs. It shares no factor with the shifts."""
        if self.of_networks:
            return 1
        step = max(1, self.n_features * self.n_permutations * self.n_positions // POOLED_VALUES)
        while math.gcd(step, self.n_permutations) > 1:
            step -= 1
        return step

    def shifts(self, length: int, segment: int = 0) -> NDArray:
        """Return (1 + permutations, subjects) shifts, uniform below `length` and one per person; row 0 is no shift.

        A flip is a shift by `length` itself.
        """
        if self.null.flips:
            return length * draw_shifts(self.seed, self.n_permutations, self.people, 2, segment)
        return draw_shifts(self.seed, self.n_permutations, self.people, length, segment)

    def rotations(self) -> NDArray:
        """Return the (1 + permutations, subjects) factors of the phasors in a network's null; row 0 is all 1."""
        factors = np.array([1, 1j, -1, -1j], np.complex64) if self.quarter_cycles else np.array([1, -1], np.float32)
        return factors[draw_shifts(self.seed, self.n_permutations, self.people, len(factors), 0)]

    def pooled(self, first: int, count: int) -> NDArray:
        """Mark the (feature, shift) pairs of the pooled null: evenly spread, whatever the chunks."""
        marks = np.zeros((count, self.n_permutations + 1), bool)
        if self.n_permutations and not self.spatial_clusters:
            step = self.pooled_step
            chosen = np.arange(-first * self.n_permutations % step, count * self.n_permutations, step)
            marks[chosen // self.n_permutations, 1 + chosen % self.n_permutations] = True
        return marks

    def memory(self, size: int) -> float:
        """Return roughly the bytes that a chunk of `size` features takes until it is merged."""
        if self.of_networks:
            return 2e8 + 60 * self.n_positions * self.n_permutations
        per_shift = 24 + (30 + self.n_frames // 10) * self.spatial_clusters
        of_series = series_memory(self.measure, self.window, self.n_subjects, self.n_frames, size)
        return of_series + (size * per_shift + 12 * self.n_positions) * self.n_permutations

    def empty_null(self) -> FrameNull:
        """Return a null of no features. Its row 0 is that of the observed data."""
        n_rows = 1 if self.pool_only or self.spatial_clusters else 1 + self.n_permutations
        return FrameNull(
            np.full((n_rows, self.n_positions), -ZERO_SCORE, np.int32),
            np.zeros(N_SCORES, np.int64),
            np.zeros(1 + self.n_permutations, np.float32),
        )


@lru_cache(maxsize=64)
def draw_shifts(seed: int, n_permutations: int, people: People, length: int, segment: int) -> NDArray:
    fractions = np.random.default_rng([seed, segment] if segment else seed).random((n_permutations, len(people)))
    return people.for_runs(np.vstack([np.zeros(len(people)), fractions * length]).astype(np.int32))
