"""Surges: stretches of time in which IPS is above its own usual level.

The null is a shared response of constant strength. Each person's phasor is split into the group's mean and a residual,
and the residual is expressed relative to the shared phase. A draw shifts each person's residuals circularly, and adds
them to a constant. That keeps each residual's spread, skew and autocorrelation, and removes what happens to everyone
at once.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import fft, special

from ..kernels.surges import shifted_lengths
from ..measures.networks import NetworkChunk
from ..measures.phase_chunk import PhaseChunk, consecutive
from ..parallel import Chunks, Pool
from .corrections.cluster_mass import OF_MASS, ClusterAccumulator, Clusters, Stretches, forming_p
from .corrections.neighbourhood import Neighbourhood
from .description import Description
from .driver import Store, drive
from .repeated_runs import People

FEWEST_PEOPLE = 6
REGIONS_IN_CHUNK = 32
# The group's mean phase stands for the shared one only where the shared part of the mean has this many times the
# power of its noise. Elsewhere it wanders, which would make the null's stretches too short, so a steady oscillation
# takes its place.
CLEAR_PHASE = 5.0
# The error of that phase narrows the null, and so does the seam of a shift: the more, the fewer independent moments a
# run has. Residuals are raised by the first share, and by the second divided by that number.
PHASE_ALLOWANCE, SEAM_ALLOWANCE = 0.035, 0.5
FEWEST_MOMENTS = 4
TOO_SHORT = (
    "the run is too short for its band. The test needs valid frames for about 3 / (HIGH - LOW) seconds in each run"
)


class Rhythm(NamedTuple):
    """What the phases of all features have in common. One each would make the null rougher in space than the data."""

    frequency: float  # in radians per frame
    moments: tuple[float, ...]  # how many independent ones each joined run has: about its length times the bandwidth

    @classmethod
    def of(cls, chunks: Chunks[PhaseChunk], segments: tuple[int, ...]) -> "Rhythm":
        sample = chunks.read(chunks.parts[0]).nodes(slice(32))
        phasors = (own[has] for own, has in zip(sample.phasors(), sample.who_has(), strict=True) if has.any())
        residuals = np.vstack([own - own.mean(axis=0) for own in phasors])
        step = (residuals[:, 1:] * residuals[:, :-1].conj()).sum(dtype=complex)
        spectra = (np.abs(fft.fft(residuals[:, frames])) ** 2 for frames in consecutive(segments))
        powers = (spectrum.mean(axis=0, dtype=float) + 1e-12 for spectrum in spectra)
        return cls(float(np.angle(step)), tuple(float(power.sum() ** 2 / (power**2).sum()) for power in powers))

    @property
    def too_short(self) -> bool:
        return min(self.moments) < FEWEST_MOMENTS


@dataclass(frozen=True)
class SurgeTest:
    """`units` are the people, or the blocks of relatives, whose runs are shifted together."""

    units: People
    segments: tuple[int, ...]  # the frames of the run, or of each joined run
    rhythm: Rhythm
    n_permutations: int
    seed: int
    in_space: bool = False
    in_blocks: bool = False

    @property
    def threshold(self) -> float:
        return float(-special.ndtri(forming_p(self.in_space)))

    @cached_property
    def shifts(self) -> NDArray:
        """(joined runs, draws, units), alike for all features."""
        rng = np.random.default_rng(self.seed)
        return np.array([rng.integers(n, size=(self.n_permutations, len(self.units))) for n in self.segments])

    @property
    def description(self) -> Description:
        whose = "block" if self.in_blocks else "person"
        joined = ", joined with their neighbours in space" * self.in_space
        return Description(
            "each surge",
            "its mass",
            f"a shared response of constant strength, plus circular shifts of each {whose}'s deviation from the group",
            self.n_permutations,
            OF_MASS,
            details=f"A surge was a stretch of frames more than {self.threshold:.3g} standard deviations of the null "
            f"above the place's own time mean{joined}, and its cluster mass was the total by which they exceeded "
            "that threshold." + " Each joined run had its own mean and its own shifts." * (len(self.segments) > 1),
        )


class Surges(NamedTuple):
    clusters: Clusters
    series: Store  # (frames, features) IPS
    usual: NDArray  # (joined runs, features) time means; NaN where too few people have a feature
    segments: tuple[int, ...]
    parts: list[slice]

    def found(self, alpha: float) -> tuple[Clusters, pd.DataFrame]:
        """Return those that pass, and their rows of `Clusters.describe` with the `usual` level at their peak."""
        passing = self.clusters.significant(alpha)
        rows = passing.describe(self.series, self.parts)
        run = np.searchsorted(np.cumsum(self.segments), rows["frame"].to_numpy(int), "right")
        return passing, rows.assign(usual=self.usual[run, rows["feature"].to_numpy(int)])


def run_surge_test(
    test: SurgeTest,
    chunks: Chunks[PhaseChunk],
    pool: Pool,
    allocate: Callable[..., Store] = np.empty,
    title: str = "",
    neighbourhood: Neighbourhood | None = None,
) -> Surges:
    n_frames, n_features = sum(test.segments), chunks.parts[-1].stop
    series, usual = allocate((n_frames, n_features), np.float32), np.empty((len(test.segments), n_features))
    accumulator = ClusterAccumulator(test.n_permutations, neighbourhood)
    analyse = partial(_analyse, test)
    memory = 1e8 + n_frames * (24 * test.n_permutations + 4 * chunks.size * len(test.units.of_run))
    for part, (values, stretches) in drive(analyse, chunks, pool, memory, title):
        series[:, part] = values
        usual[:, part] = [values[frames].mean(axis=0, dtype=float) for frames in consecutive(test.segments)]
        accumulator.add(stretches)
    return Surges(accumulator.result(pool), series, usual, test.segments, chunks.parts)


def _analyse(test: SurgeTest, chunk: PhaseChunk, first: int) -> tuple[NDArray, Stretches]:
    """Return a chunk's (frames, features) IPS and its stretches."""
    n_frames, found = sum(test.segments), []
    series = np.full((n_frames, len(chunk)), np.nan, np.float32)
    for feature, subjects in enumerate(chunk.who_has()):
        scores = np.zeros((1 + test.n_permutations, n_frames), np.float32)
        if subjects.any() and len(units := test.units.among(subjects)) >= FEWEST_PEOPLE:
            shifts = np.ascontiguousarray(test.shifts[:, :, np.array(test.units.of_run)[subjects][units.first_runs]])
            regions = range(len(chunk.codes)) if isinstance(chunk, NetworkChunk) else [feature]
            for region in regions:
                phasors = chunk.nodes(slice(region, region + 1)).phasors()[0, subjects]
                for run, frames in enumerate(consecutive(test.segments)):
                    scores[0, frames] += np.abs(phasors[:, frames].mean(axis=0))
                    scores[1:, frames] += null_series(phasors[:, frames], units, test.rhythm, run, shifts[run])
            series[:, feature] = scores[0] / len(regions)
            for frames in consecutive(test.segments):
                _standardise(scores[:, frames])
        found.append(Stretches.of(scores[None], test.threshold, False, test.in_space, first + feature, test.segments))
    return series, Stretches.together(found)


def null_series(phasors: NDArray, units: People, rhythm: Rhythm, run: int, shifts: NDArray) -> NDArray:
    """Return (draws, frames) of IPS under the null, given one place's (runs, frames) phasors."""
    own, shares = units.sums(phasors, 0) / len(phasors), (units.n_runs / len(phasors))[:, None].astype(np.float32)
    mean = own.sum(axis=0)
    power = float(np.mean(np.abs(mean) ** 2))
    # The mean cosine between different units is the square of the shared response's strength.
    shared = max(0.0, (power - float((np.abs(own) ** 2).mean(axis=1).sum())) / (1 - float((shares**2).sum())))
    if is_clear := shared >= CLEAR_PHASE * (power - shared):
        others = mean - own
        reference = others / np.maximum(np.abs(others), 1e-12)
    else:
        reference = np.exp(1j * rhythm.frequency * np.arange(len(mean))).astype(np.complex64)
    scales = (1 + PHASE_ALLOWANCE * is_clear + SEAM_ALLOWANCE / rhythm.moments[run]) / np.sqrt(1 - shares)
    residuals = np.tile((own - shares * mean) * reference.conj() * scales, 2)
    along, across = (np.ascontiguousarray(part, np.float32) for part in (residuals.real, residuals.imag))
    return shifted_lengths(shared**0.5, along, across, shifts)


def _standardise(series: NDArray) -> None:
    """Centre the observed series and each draw on its time mean, and divide by the draws' standard deviation."""
    series -= series.mean(axis=1, keepdims=True)
    # Below this, IPS varies only by the rounding of phases.
    series /= max(np.sqrt(np.einsum("dt,dt->d", series[1:], series[1:]).mean(dtype=float) / series.shape[1]), 1e-4)
