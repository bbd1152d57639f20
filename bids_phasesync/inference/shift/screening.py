"""Cheap passes over all the shifts, which leave the exact kernel only those that could hold a maximum.

In a large test of slowly moving phases, the pass takes every few frames. They give each shift's time mean to within a
few percent of the null's spread, and bound the frames in between by how far the phases move. What they leave out of
the observed mean is put back, so p follows the mean that is reported.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...kernels import coupling_screen, screen, small_screen, window_screen
from ...kernels.shift import COUPLING, N_SCORES, RESULTANT, UNIT
from ...kernels.strides import Samples, advances
from ...measures.phase_chunk import Endpoints
from ..repeated_runs import People
from .nulls import Packed

STRIDES = (5, 3)
# A smaller test is quick enough with every frame, and its maxima are too low to gain much.
FEWEST_FEATURES, FEWEST_SAMPLES = 2000, 40
MOST_DRIFT = 0.35  # radians in half a stride; see `drift`
# The bounds allow for so many times that drift: in one frame, and in all those of a stretch at once.
DRIFTS_IN_A_FRAME, DRIFTS_IN_A_STRETCH = 4, 1
# In scores, (features, shifts): the sum over frames, and bounds on the largest frame and on the mass of a stretch.
Scores = tuple[NDArray, NDArray, NDArray]


class ScreenBounds(NamedTuple):
    """What a screen leaves to the exact kernel. The bounds are (features, shifts)."""

    bounds: NDArray  # on the largest score
    masses: NDArray  # bounds on the mass of a stretch
    frame_max: NDArray  # the rows that are still to be raised
    sums: NDArray | None = None  # of each shift's scores, if the screen has them
    samples: Samples | None = None  # that those sums come from, unless it is every frame

    @classmethod
    def everything(cls, shape: tuple[int, int], frame_max: NDArray) -> "ScreenBounds":
        return cls(np.full(shape, N_SCORES, np.int32), np.full(shape, np.inf, np.float32), frame_max)

    @classmethod
    def nothing(cls, shape: tuple[int, int], frame_max: NDArray) -> "ScreenBounds":
        """Only the observed data and the pooled null."""
        return cls(np.full(shape, -N_SCORES, np.int32), np.zeros(shape, np.float32), frame_max[:1])


def drift(endpoints: Endpoints, lag: int, coupled: bool) -> NDArray:
    """Return by how much, in radians, each feature's shifted phases move apart in `lag` frames: a root mean square.

    An advance that all share changes no score. A shift puts each subject's jumps, and the seam, at a random frame.
    But of two `coupled` regions the second is not shifted, so a frame at which everyone jumps counts for more.
    """
    moments = [nodes.per_node(advances, lag) for nodes in endpoints]
    means, squares = ([each[:, power] for each in moments] for power in (0, 1))
    shared, square = (np.mean([each.mean(axis=1) for each in ends], axis=0) for ends in (means, squares))
    variance = np.maximum(square - shared**2, 0)
    if coupled:
        roughest = (squares[1] - shared[:, None] * (2 * means[1] - shared[:, None])).max(axis=1)
        variance = np.maximum(2 * variance, (variance + roughest) / 3)
    return np.sqrt(variance + lag / endpoints[0].codes.shape[2])


@dataclass
class Screens:
    """The screens of the features that some `people` have, whose scores are multiplied by `shrink`.

    Attributes
    ----------
    peaks : each shift's largest score so far
    limit : the weighted score beyond which a frame is part of an episode
    spatial_clusters : whether episodes spread in space, so that every stretch is needed
    strides : those that the test may take, of which any that the data turn out too rough for is dropped
    """

    people: People
    shrink: float
    peaks: NDArray
    limit: float
    spatial_clusters: bool
    strides: list[int]
    _basis: NDArray | None = None  # of ISC's windows; any gives a true bound, so the first one serves all
    _starts: dict[tuple[int, int], NDArray] = field(default_factory=dict)  # by segment and stride

    def _widest_stride(self, endpoints: Endpoints, coupled: bool) -> tuple[int, NDArray]:
        """Return a stride that suits all these features, and their drift in half of it."""
        for stride in self.strides[:]:
            if endpoints[0].codes.shape[2] >= stride * FEWEST_SAMPLES:
                drifts = drift(endpoints, stride // 2, coupled)
                if drifts.max() <= MOST_DRIFT:
                    return stride, drifts
                self.strides.remove(stride)
        return 1, np.zeros(len(endpoints[0]))

    def of_phases(
        self, endpoints: Endpoints, packed: Packed, shifts: NDArray, segment: int, weights: NDArray, frame_max: NDArray
    ) -> ScreenBounds:
        """Screen IPS, ISBPS or SBPS, if that saves work."""
        coupled = packed.kind == COUPLING
        if packed.kind not in (RESULTANT, COUPLING) or not (coupled or shifts.shape[1] in screen.SUBJECTS):
            return ScreenBounds.everything((len(weights), len(shifts)), frame_max)
        stride, drifts = self._widest_stride(endpoints, coupled)
        if coupled and stride == 1:
            return ScreenBounds.everything((len(weights), len(shifts)), frame_max)
        samples = Samples.of(frame_max.shape[1], stride)
        if (segment, stride) not in self._starts:
            self._starts[segment, stride] = samples.offsets(shifts)
        wander = drifts / np.sqrt(2 * self.people.effective_number)  # of the measure, in half a stride
        run = self._of_coupling if coupled else self._of_lengths
        sums, highest, masses = run(packed, samples, self._starts[segment, stride], weights, wander)
        return ScreenBounds(highest.astype(np.int32), masses, frame_max, sums, samples if stride > 1 else None)

    def _of_lengths(
        self, packed: Packed, samples: Samples, starts: NDArray, weights: NDArray, wander: NDArray
    ) -> Scores:
        per_length, rounding = self.shrink * UNIT, screen.ROUNDING.of_mean(self.people.effective_number)
        limits = self.limit / (weights * per_length)
        bounded = np.full(len(limits), np.inf) if self.spatial_clusters else limits
        errors = rounding + DRIFTS_IN_A_STRETCH * wander
        kernel = small_screen.screen if small_screen.suits(starts.shape[1], samples) else screen.screen
        sums, highest, masses = kernel(
            packed.data, samples, samples.weights(), float(packed.scale), starts, bounded, errors
        )
        highest += _column(np.hypot(rounding, DRIFTS_IN_A_FRAME * wander))
        if self.spatial_clusters:
            masses[:] = highest > limits[:, None]
        masses *= _column((weights * per_length) ** 2)
        sums *= per_length
        highest *= per_length
        return sums, highest, masses

    def _of_coupling(
        self, packed: Packed, samples: Samples, starts: NDArray, weights: NDArray, wander: NDArray
    ) -> Scores:
        per_unit, n_subjects = self.shrink * UNIT, starts.shape[1]
        rounding = coupling_screen.rounding(n_subjects, self.people.effective_number)
        floors = self.limit / (weights * per_unit) - np.hypot(rounding, DRIFTS_IN_A_STRETCH * wander)
        sums, highest, masses = coupling_screen.screen(
            packed.data, packed.moved, samples, samples.weights(), float(packed.scale), starts, floors
        )
        highest += _column(np.hypot(rounding, DRIFTS_IN_A_FRAME * wander))
        return sums * per_unit, highest * per_unit, masses * _column(weights * per_unit)

    def of_windows(self, packed: Packed, shifts: NDArray, frame_max: NDArray) -> ScreenBounds:
        """Raise the maxima of windowed ISC here, if its windows have few dimensions and there are no episodes."""
        shape = len(packed.data), len(shifts)
        if self._basis is None and self.limit == np.inf:
            self._basis = window_screen.basis_of(packed.data)
        if self._basis is None:
            return ScreenBounds.everything(shape, frame_max)
        error = len(self.people.of_run) * window_screen.ROUNDING.of_mean(self.people.effective_number)
        gain, bias = packed.gain * self.shrink, packed.bias * self.shrink
        scoring = window_screen.Scoring(packed.period, packed.scale, gain, bias, error)
        window_screen.raise_maxima(packed.data, scoring, self._basis, shifts, self.peaks, frame_max)
        return ScreenBounds.nothing(shape, frame_max)


def _column(values: NDArray) -> NDArray:
    return values.astype(np.float32)[:, None]
