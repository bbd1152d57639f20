"""How the shift test takes each group measure: the form in which a kernel can shift it, and what its scores mean."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special

from ...kernels import coupling, packing, whole_run, windows
from ...kernels import shift as kernels
from ...kernels.shift import UNIT
from ...measures.correlation import fisher, mean_pair_product, unit_series
from ...measures.group import Correlation, Coupling, GroupMeasure, Ips, Isbps, Isc, Ppc, Sbc, Sbps
from ...measures.phase_chunk import Endpoints, PhaseChunk
from ..repeated_runs import People
from .feature_bursts import share_bursts, turned_correlations, turned_power
from .seams import continued_envelope, continued_phases, continued_signal, envelope_loop, half_turns, seam_turns

# A score of UNIT stands for this many null standard deviations, or for this Fisher z.
TIMING_RANGE = 16
NETWORK_RANGE = 64
FISHER_RANGE = 5
FEWEST_TIMING_FRAMES = 10
RELATIVE_TO_AVERAGE = "in a feature whose null has the average spread"
# A whole-run correlation of envelopes in a short run lies near 1 or -1, and more so unshifted than shifted. Each
# shift's mean Fisher z is therefore divided by the subjects' root mean square, with this added in quadrature.
ENVELOPE_SPREAD_FLOOR = 0.4
MOST_SUBJECTS_IN_PAIRS, HARMONICS = 32, (1, 3, 5, 7)  # of the null of PPC
# In a very small group, chance often comes near the largest value that a measure has.
HIGHEST_EPISODE_THRESHOLD = 0.9


class Packed(NamedTuple):
    """The arguments of a kernel. Shifts lie below `reach`, and `scale` is the length of any packed phasor."""

    kind: int
    data: NDArray
    period: int
    reach: int
    gain: float
    bias: float = 0.0
    scale: float = 0.0
    moved: NDArray = np.zeros(0, np.int64)  # see `kernels.coupling`


@dataclass(frozen=True)
class ShiftNull(ABC):
    """With `flips`, a draw turns each person's phase by nothing or by half a cycle, in place of a shift in time.

    Joining the seam turns each feature by an angle of its own, so that neighbours are less alike than observed, and
    clusters would find too much. A flip is the same in all. In packed data, it is a shift by the whole length.
    """

    people: People
    window: int
    flips: bool

    # How features' nulls are made alike, if they differ too much to be pooled as they are; see `pool_weights`.
    rescaling: ClassVar[str] = ""

    @abstractmethod
    def pack(self, endpoints: Endpoints) -> Packed: ...

    def turns(self, endpoints: Endpoints) -> NDArray:
        """Return the angle between the two halves of packed phases."""
        return half_turns(endpoints) if self.flips else seam_turns(endpoints, self.people)

    def value(self, scores: NDArray) -> NDArray:
        """Return what scores stand for."""
        return scores / UNIT

    def pool_weights(self, endpoints: Endpoints) -> NDArray:
        """Return a factor per feature that makes their nulls alike."""
        return np.ones(len(endpoints[0]))

    @abstractmethod
    def threshold(self, p: float) -> float:
        """Return the weighted score, over `UNIT`, that chance passes in about a share `p` of the frames."""

    def whole_run(self, endpoints: Endpoints, shifts: NDArray) -> NDArray:
        """For a windowed measure, return its values over one whole run, (features, shifts, ...)."""
        raise NotImplementedError

    def bursting(self, endpoints: Endpoints) -> NDArray:
        """Return the features whose whole-run null turns the phase, and does not shift it in time."""
        return np.zeros(0, int)

    def whole_run_statistic(self, values: NDArray) -> NDArray:
        """Reduce those, or their mean over joined runs, to (features, shifts)."""
        return values

    def spread(self, n_subjects: int) -> float:
        """Return how the null's spread falls with the number of subjects, up to a factor."""
        return float(1 / np.sqrt(n_subjects))


def _spread_of_pairs(n_subjects: int) -> float:
    return float(1 / np.sqrt(n_subjects * (n_subjects - 1)))


def _of_pairs(p: float, pair_variance: float, people: People) -> float:
    """A mean over pairs grows with the squared length of a sum, and so its tail is about exponential."""
    return (-np.log(p) - 1) * float(np.sqrt(2 * pair_variance)) * _spread_of_pairs(len(people))


def _two_sided_z(p: float) -> float:
    return float(-special.ndtri(p / 2))


def _sum_scale(endpoints: Endpoints) -> int:
    return UNIT // min(endpoints[0].codes.shape[1], kernels.SUM_SIZE)


@dataclass(frozen=True)
class IpsNull(ShiftNull):
    measure: Ips | Isbps

    def pack(self, endpoints: Endpoints) -> Packed:
        (m, n_subjects, n), scale = endpoints[0].codes.shape, _sum_scale(endpoints)
        data, turns = packing.empty_planes(m, n_subjects, 1, 2 * n), self.turns(endpoints)
        others = endpoints[1].codes if self.measure.linked else None
        packing.pack_phasors(endpoints[0].codes, turns, scale, data, 0, others)
        return Packed(kernels.RESULTANT, data, 2 * n, n, UNIT / (scale * n_subjects), scale=scale)

    def threshold(self, p: float) -> float:
        return min(float(np.sqrt(-np.log(p) / len(self.people))), HIGHEST_EPISODE_THRESHOLD)


class IsbpsNull(IpsNull):
    rescaling = "divided by the square root of 1 + the link's time-mean SBPS"

    def threshold(self, p: float) -> float:
        return super().threshold(p) / np.sqrt(2)

    def pool_weights(self, endpoints: Endpoints) -> NDArray:
        """The null of ISBPS scales with the root of 1 + the link's mean SBPS, which no shift changes.

        Pooled as they are, the strongest links of resting data had 20% of their frames at p <= 0.05.
        """
        return 1 / np.sqrt(np.maximum(1 + Sbps().series(endpoints, 0).mean(axis=1, dtype=float), 0.01))


@dataclass(frozen=True)
class PpcNull(ShiftNull):
    measure: Ppc

    def pack(self, endpoints: Endpoints) -> Packed:
        _, n_subjects, n = endpoints[0].codes.shape
        if self.by_harmonics:
            return self._harmonics(endpoints)
        # The kernel drops four bits of each distance, which loses 15/32 of a step on average.
        gain, n_pairs = -2 * UNIT / 2048, n_subjects * (n_subjects - 1) / 2
        data = packing.pack_frames(continued_phases(endpoints[0], self.turns(endpoints)))
        return Packed(kernels.DISTANCE, data, 2 * n, n, gain / n_pairs, UNIT + gain * 15 / 32)

    @property
    def by_harmonics(self) -> bool:
        return len(self.people.of_run) > MOST_SUBJECTS_IN_PAIRS

    def _harmonics(self, endpoints: Endpoints) -> Packed:
        """A pair's PPC is 8 / pi ** 2 times the sum of cos(m x their difference) / m ** 2 over odd m.

        The mean of each term over pairs follows from one sum over subjects. The later terms that are left out have
        2% of the null's spread, and are left out of the observed scores too.
        """
        (count, n_subjects, n), scale = endpoints[0].codes.shape, _sum_scale(endpoints)
        data, turns = packing.empty_planes(count, n_subjects, len(HARMONICS), 2 * n), self.turns(endpoints)
        for plane, m in enumerate(HARMONICS):
            packing.pack_phasors(m * endpoints[0].codes, m * turns, round(scale / m), data, plane, None)
        gain = UNIT * 8 / np.pi**2 / (scale**2 * n_subjects * (n_subjects - 1))
        own = n_subjects * sum(round(scale / m) ** 2 for m in HARMONICS)
        return Packed(kernels.PAIR_MEAN, data, 2 * n, n, gain, -gain * own)

    def threshold(self, p: float) -> float:
        return min(_of_pairs(p, 1 / 3, self.people), HIGHEST_EPISODE_THRESHOLD**2)

    def spread(self, n_subjects: int) -> float:
        return _spread_of_pairs(n_subjects)


@dataclass(frozen=True)
class SbpsNull(ShiftNull):
    measure: Sbps

    def pack(self, endpoints: Endpoints) -> Packed:
        (first, second), (m, n_subjects, n) = endpoints, endpoints[0].codes.shape
        scale = int(min(UNIT, np.sqrt(2e9 / n_subjects)))  # the sum of products stays within int32
        moved, places = first.distinct()
        data = packing.empty_planes(m + len(moved), n_subjects + -n_subjects % coupling.SUBJECTS, 1, 2 * n)
        packing.pack_fixed_phasors(second.codes, scale, data)
        packing.pack_phasors(moved.codes, self.turns((moved,)), scale, data[m:], 0, None)
        return Packed(kernels.COUPLING, data, 2 * n, n, UNIT / (n_subjects * scale**2), scale=scale, moved=m + places)

    def threshold(self, p: float) -> float:
        return min(_two_sided_z(p) / float(np.sqrt(2 * len(self.people))), HIGHEST_EPISODE_THRESHOLD)


@dataclass(frozen=True)
class CorrelationNull(ShiftNull):
    """Windows are taken across the joined seam, so that a shifted measure is as smooth as the observed one.

    In a short run, an envelope's windows across the seam would correlate less than its own, so it turns back instead.
    """

    measure: Correlation

    rescaling = RELATIVE_TO_AVERAGE

    def _window_planes(self, endpoints: Endpoints, scale: int) -> tuple[NDArray, int, int]:
        """Return the packed windows, their period and the reach of shifts. Only a link's second end is shifted."""
        (m, n_subjects, n), planes = endpoints[0].codes.shape, (self.window + 1) // 2
        if self.measure.of_envelope:
            loop = envelope_loop(endpoints[-1], self.window)
            length = period = reach = loop.shape[2]
            moved = np.concatenate([loop, loop[..., : self.window - 1]], axis=2)
        else:
            moved, length, period, reach = self._with_seam_joined(endpoints[-1]), 2 * n - self.window + 1, 2 * n, n
        packed = packing.empty_planes(m, n_subjects, len(endpoints) * planes, length)
        for end, series in enumerate([*map(self.measure.signal, endpoints[:-1]), moved]):
            windows.pack(np.ascontiguousarray(series), self.window, scale, packed, end * planes)
        return packed, period, reach

    def _with_seam_joined(self, nodes: PhaseChunk) -> NDArray:
        if self.measure.of_envelope:
            return continued_envelope(nodes, self.people)
        return continued_signal(nodes, self.turns((nodes,)))

    def _window_covariances(self, nodes: PhaseChunk) -> NDArray:
        """Return the mean outer product of each series' standardised windows, flattened.

        The dot product of two of these is the variance of r between windows of the two series, taken at random.
        """
        units = windows.sampled(self.measure.signal(nodes), self.window, 1 + self.window // 8)
        return (units.swapaxes(2, 3) @ units).reshape(*units.shape[:2], -1) / units.shape[2]

    def _weights(self, variance: NDArray) -> NDArray:
        """Scale a null of this variance to that of white noise, which is about the least."""
        return 1 / np.sqrt(np.maximum(variance * (self.window - 1), 0.5))

    def bursting(self, endpoints: Endpoints) -> NDArray:
        if self.measure.of_envelope or self.flips:
            return super().bursting(endpoints)
        return np.flatnonzero(share_bursts(endpoints, self.people))

    def _bursting(self, endpoints: Endpoints, shifts: NDArray) -> tuple[NDArray, NDArray]:
        """Return those features, and the angle of each shift."""
        return self.bursting(endpoints), 2 * np.pi * shifts / endpoints[0].codes.shape[2]


class IscNull(CorrelationNull):
    def threshold(self, p: float) -> float:
        return _of_pairs(p, 1 / (self.window - 1), self.people)

    def spread(self, n_subjects: int) -> float:
        return _spread_of_pairs(n_subjects)

    def pack(self, endpoints: Endpoints) -> Packed:
        n, scale = endpoints[0].codes.shape[1], _sum_scale(endpoints)
        gain = UNIT / (scale**2 * n * (n - 1))
        return Packed(kernels.PAIR_MEAN, *self._window_planes(endpoints, scale), gain, -UNIT / (n - 1), float(scale))

    def pool_weights(self, endpoints: Endpoints) -> NDArray:
        """Slow series correlate more by chance than fast ones, and unfiltered features differ widely in that."""
        return self._weights(mean_pair_product(self._window_covariances(endpoints[0])[..., None])[:, 0])

    def whole_run(self, endpoints: Endpoints, shifts: NDArray) -> NDArray:
        if self.flips:
            signs, n = np.where(shifts, -1, 1), shifts.shape[1]
            power = np.einsum("fks,ks->fk", signs @ self.measure.pair_values(endpoints), signs)
            return (power - n) / (n * (n - 1))
        power = whole_run.summed_power(self._with_seam_joined(endpoints[0]), shifts)
        bursting, angles = self._bursting(endpoints, shifts)
        if len(bursting):
            power[bursting] = turned_power(endpoints[0].nodes(bursting), angles)
        n = shifts.shape[1]
        return (power - n) / (n * (n - 1))


class SbcNull(CorrelationNull):
    measure: Sbc

    def threshold(self, p: float) -> float:
        return _two_sided_z(p) / float(np.sqrt((self.window - 1) * len(self.people))) / FISHER_RANGE

    def pack(self, endpoints: Endpoints) -> Packed:
        gain = UNIT / (FISHER_RANGE * endpoints[0].codes.shape[1])
        if self.flips:  # which only change the sign of each subject's share
            z = self.measure.subject_series(endpoints, self.window).astype(np.float32)
            both = packing.pack_frames(np.concatenate([z, -z], axis=2))
            return Packed(kernels.SUM, both, 2 * z.shape[2], z.shape[2], gain)
        return Packed(kernels.FISHER, *self._window_planes(endpoints, UNIT), gain)

    def value(self, scores: NDArray) -> NDArray:
        return np.tanh(FISHER_RANGE * (scores / UNIT))

    def pool_weights(self, endpoints: Endpoints) -> NDArray:
        of_r = np.minimum(np.einsum("fsw,fsw->fs", *map(self._window_covariances, endpoints)), 0.9)
        return self._weights((of_r / (1 - of_r)).mean(axis=1))  # about the variance of Fisher's z

    def whole_run(self, endpoints: Endpoints, shifts: NDArray) -> NDArray:
        if self.flips:
            return np.where(shifts, -1, 1) * self.measure.subject_values(endpoints)[:, None]
        fixed = unit_series(self.measure.signal(endpoints[0]))
        moved, scales = whole_run.standardised(self._with_seam_joined(endpoints[1]))
        n, length = fixed.shape[2], fft.next_fast_len(moved.shape[2], real=True)
        by_lag = fisher(fft.irfft(fft.rfft(fixed, length).conj() * fft.rfft(moved, length), length)[..., :n] * scales)
        z, (bursting, angles) = by_lag[:, np.arange(shifts.shape[1]), shifts], self._bursting(endpoints, shifts)
        if len(bursting):
            z[bursting] = fisher(
                turned_correlations(endpoints[0].nodes(bursting), endpoints[1].nodes(bursting), angles)
            )
        return z

    def whole_run_statistic(self, values: NDArray) -> NDArray:
        spread = np.sqrt(ENVELOPE_SPREAD_FLOOR**2 + (values**2).mean(axis=2)) if self.measure.of_envelope else 1
        return values.mean(axis=2) / spread


@dataclass(frozen=True)
class TimingNull(ShiftNull):
    """Shifts both regions together. A score is the distance from the link's own mean, in null deviations.

    That keeps each link's static coupling. Without the standardisation, a null pooled over links would call
    every frame of a strongly coupled link significant. A series turns back at its end, since a seam would cut the
    null's episodes short.
    """

    measure: Coupling

    def pack(self, endpoints: Endpoints) -> Packed:
        loop = timing_scores(self.measure.subject_series(endpoints, self.window), self.people, self.flips)
        both, n = packing.pack_frames(loop), loop.shape[2] // 2
        return Packed(kernels.SUM, both, 2 * n, n if self.flips else 2 * n, UNIT / TIMING_RANGE)

    def value(self, scores: NDArray) -> NDArray:
        return TIMING_RANGE * scores / UNIT

    def threshold(self, p: float) -> float:
        return _two_sided_z(p) / TIMING_RANGE

    def spread(self, n_subjects: int) -> float:
        return 1.0


def timing_scores(shares: NDArray, people: People, flips: bool) -> NDArray:
    """Standardise each subject's (features, subjects, frames) share, and add what a shift or a flip reaches."""
    deviation = shares - shares.mean(axis=2, keepdims=True, dtype=float)
    spread = np.sqrt(_along_the_run((people.sums(deviation) ** 2).sum(axis=1)))
    standard = (deviation / np.maximum(spread, 1e-3)[:, None]).astype(np.float32)
    if shares.shape[2] < FEWEST_TIMING_FRAMES:
        standard[:] = 0  # no frame can stand out from so few
    return np.concatenate([standard, -standard if flips else standard[:, :, ::-1]], axis=2)


def _along_the_run(variance: NDArray) -> NDArray:
    """Smooth (features, frames) variances to a parabola about the middle of the run.

    A slow series lies farthest from its own mean at its ends. With one spread for all frames, runs of 100 s had
    a family-wise error of 0.3.
    """
    terms = np.vander(np.linspace(-1, 1, variance.shape[1]) ** 2, 2)
    fitted = np.einsum("fk,tk->ft", np.einsum("ft,kt->fk", variance, np.linalg.pinv(terms)), terms)
    return np.maximum(fitted, 0.2 * variance.mean(axis=1, keepdims=True))


@dataclass(frozen=True)
class NetworkNull(ShiftNull):
    """What the scores of `network_scoring` mean: the distance from the mean of a network's null, in its SDs."""

    two_sided: bool

    def pack(self, endpoints: Endpoints) -> Packed:
        raise NotImplementedError("networks are few, and need no kernel")

    def value(self, scores: NDArray) -> NDArray:
        return NETWORK_RANGE * (scores / UNIT)

    def threshold(self, p: float) -> float:
        return _two_sided_z(p if self.two_sided else 2 * p) / NETWORK_RANGE


_NULLS: dict[type, Any] = {Ips: IpsNull, Isbps: IsbpsNull, Ppc: PpcNull, Sbps: SbpsNull, Isc: IscNull, Sbc: SbcNull}


def shift_null_of(measure: GroupMeasure, timing: bool, people: People, window: int, flips: bool = False) -> ShiftNull:
    if timing and isinstance(measure, Coupling):
        return TimingNull(people, window, flips, measure)
    return _NULLS[type(measure)](people, window, flips, measure)
