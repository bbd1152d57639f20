"""Whether resting dynamics exceed what static connectivity gives: stationary surrogates, and the test of the excess.

A surrogate gives each frequency of a run one random phase in all regions, which keeps every spectrum and
cross-spectrum. It is made before the band-pass, so that it has the same filter transients as the run. Surrogates of the
band-passed signal would not, and give stationary noise a false excess of speed.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from ..measures.dynamics import dynamics_of_run
from ..signal.filters import BandPass
from ..signal.phase import frames_in
from .description import Description
from .people.engine import estimates_of
from .people.population import POPULATION, OwnValue, PopulationMean
from .people.terms import Estimates
from .repeated_runs import People

N_SURROGATES = 20
_EXCESS = OwnValue("mean excess over the surrogates")


def fcd_gap(bandpass: BandPass) -> int:
    """Return how many frames apart two must be to count in the FCD: one over the bandwidth."""
    return max(1, frames_in(bandpass.default_trim, bandpass.tr))


@dataclass(frozen=True)
class RestingRun:
    """(frames, regions) `series` from before the band-pass, and the frames whose phase is trusted."""

    series: NDArray
    bandpass: BandPass
    valid: slice

    def dynamics(self, networks: Sequence[NDArray]) -> NDArray:
        return self._dynamics(self.series, networks)

    def surrogate_dynamics(self, networks: Sequence[NDArray], rng: np.random.Generator) -> NDArray:
        """Return the mean over stationary surrogates, in the shape that `dynamics_of_run` gives.

        They are made from the valid frames alone, so that they have the static connectivity of the frames that are
        measured, whatever happened in those that were trimmed. A surrogate is periodic, and repeats to fill the run.
        """
        inner = scipy.signal.detrend(self.series[self.valid], axis=0)
        spectrum, ends, found = (
            scipy.fft.rfft(inner, axis=0),
            (self.valid.start, len(self.series) - self.valid.stop),
            [],
        )
        complex_terms = slice(1, (len(inner) + 1) // 2)  # the mean and the Nyquist term are real, and stay
        for _ in range(N_SURROGATES):
            turns = np.ones(len(spectrum), complex)
            turns[complex_terms] = np.exp(2j * np.pi * rng.random(complex_terms.stop - 1))
            period = scipy.fft.irfft(spectrum * turns[:, None], len(inner), axis=0)
            found.append(self._dynamics(np.pad(period, (ends, (0, 0)), "wrap"), networks, periodic=True))
        return np.mean(found, axis=0)

    def _dynamics(self, series: NDArray, networks: Sequence[NDArray], periodic: bool = False) -> NDArray:
        phases = np.angle(scipy.signal.hilbert(self.bandpass(series), axis=0)[self.valid])
        return dynamics_of_run(phases, networks, self.bandpass.tr, fcd_gap(self.bandpass), periodic)


def excess_test(
    excess: NDArray, units: People, n_permutations: int, seed: int, alpha: float, in_blocks: bool = False
) -> tuple[Estimates, Description]:
    """Test whether the (measures, runs) excess is 0 in the population, as one family. `units` says whose a run is."""
    test = PopulationMean(_EXCESS, units, n_permutations, seed, alpha, in_blocks)
    counts = units.sums(np.isfinite(excess).astype(float))
    means = units.sums(np.nan_to_num(excess)) / np.where(counts, counts, np.nan)
    found = estimates_of([test], test.with_pseudovalues(means))[POPULATION]
    return found, test.description(found)
