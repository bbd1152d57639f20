"""Whether resting dynamics exceed what static connectivity gives: stationary surrogates, and the test of the excess.

A surrogate gives each frequency of a run one random phase in all regions, which keeps every spectrum and
cross-spectrum. It is made before the band-pass, so that it has the same filter transients as the run. Surrogates of the
band-passed signal would not, and give stationary noise a false excess of speed.
"""

import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace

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
# In shorter runs, surrogates give stationary noise an excess. A gap is one over the bandwidth.
FEWEST_SECONDS, FEWEST_GAPS = 90, 3
_EXCESS = OwnValue("mean excess over the surrogates")


def fcd_gap(bandpass: BandPass) -> int:
    """Return how many frames apart two must be to count in the FCD: one over the bandwidth."""
    return max(1, frames_in(bandpass.default_trim, bandpass.tr))


def why_no_surrogates(n_valid: int, bandpass: BandPass) -> str:
    """Say why such a run gets no surrogates, in words that follow "since". Empty if it gets them."""
    if bandpass.kind == "none":
        return (
            "without a band-pass they would give stationary noise an excess. Use the default filter, also for series "
            "that are already filtered"
        )
    fewest = max(frames_in(FEWEST_SECONDS, bandpass.tr), FEWEST_GAPS * fcd_gap(bandpass))
    return f"in this band they need {fewest * bandpass.tr:g} s of valid frames" if n_valid < fewest else ""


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

        A surrogate is periodic, and repeats to fill the run.
        """
        loop = self._closed_loop()
        spectrum, period = scipy.fft.rfft(loop, axis=0), len(loop)
        repeated = (np.arange(len(self.series)) - self.valid.start) % period
        complex_terms = slice(1, (period + 1) // 2)  # the mean and the Nyquist term are real, and stay
        found = []
        for _ in range(N_SURROGATES):
            turns = np.ones(len(spectrum), complex)
            turns[complex_terms] = np.exp(2j * np.pi * rng.random(complex_terms.stop - 1))
            surrogate = scipy.fft.irfft(spectrum * turns[:, None], period, axis=0)
            found.append(self._dynamics(surrogate[repeated], networks, period))
        return np.mean(found, axis=0)

    def _closed_loop(self) -> NDArray:
        """Return the valid frames, and then a cross-fade from the frames after them to the frames before them.

        The Fourier transform takes a series as one period. A jump from its end to its start would leak into all
        frequencies, and the random phases would spread it over the whole surrogate.
        """
        n_faded = self._ordinary_margin()
        frames = scipy.signal.detrend(self.series[self.valid.start - n_faded : self.valid.stop + n_faded], axis=0)
        before, valid, after = np.split(frames, [n_faded, len(frames) - n_faded])
        angles = np.linspace(0, np.pi / 2, 2 * n_faded + 1)[1::2, None]
        return np.concatenate([valid, np.cos(angles) * after + np.sin(angles) * before])  # of constant variance

    def _ordinary_margin(self) -> int:
        """Count the trimmed frames on each side, up to one that is larger than any valid frame: a likely artefact."""
        detrended = scipy.signal.detrend(self.series, axis=0)
        sizes = np.linalg.norm(detrended / detrended[self.valid].std(axis=0), axis=1)
        ordinary = sizes <= sizes[self.valid].max()
        outwards = ordinary[: self.valid.start][::-1], ordinary[self.valid.stop :]
        return min(fcd_gap(self.bandpass), *(int(np.cumprod(side).sum()) for side in outwards))

    def _dynamics(self, series: NDArray, networks: Sequence[NDArray], period: int | None = None) -> NDArray:
        phases = np.angle(scipy.signal.hilbert(self.bandpass(series), axis=0)[self.valid])
        return dynamics_of_run(phases, networks, self.bandpass.tr, fcd_gap(self.bandpass), period)


def slow_cycles(n_valid: int, bandpass: BandPass) -> float:
    """Return a run's length in cycles of the band's lower edge, or of its width where that is slower. At least 1."""
    low, high = bandpass.band
    return max(1.0, n_valid * bandpass.tr * min(low, high - low))


def systematic_error(cycles: Sequence[float]) -> float:
    """Return the typical mean excess of stationary runs of so many `slow_cycles`, in standard deviations of a run's.

    It is not 0, since a run is not periodic as its surrogates are. The numbers here and in `most_runs_compared` come
    from simulations: see "Dynamics" in docs/validation.md.
    """
    return max(0.06, 0.3 / statistics.harmonic_mean(cycles))


def most_runs_compared(cycles: Sequence[float]) -> int:
    """Return up to how many such runs a term that is significant for the excess means more than static connectivity.

    Beyond that, a design can find that the systematic error itself follows static connectivity.
    """
    return int(6 * statistics.harmonic_mean(cycles) ** 2)


def excess_test(
    excess: NDArray,
    cycles: Sequence[float],
    units: People,
    n_permutations: int,
    seed: int,
    alpha: float,
    in_blocks: bool = False,
) -> tuple[Estimates, Description]:
    """Test whether the (measures, runs) excess is 0 in the population, as one family. `units` says whose a run is.

    `cycles` has the `slow_cycles` of each run with an excess. The runs' systematic error does not average out, and a
    large study would find it, so it is added to the standard error.
    """
    shared = systematic_error(cycles)
    design_effect = 1 + len(cycles) * shared**2
    test = PopulationMean(_EXCESS, units, n_permutations, seed, alpha, in_blocks, design_effect)
    counts = units.sums(np.isfinite(excess).astype(float))
    means = units.sums(np.nan_to_num(excess)) / np.where(counts, counts, np.nan)
    found = estimates_of([test], test.with_pseudovalues(means))[POPULATION]
    description = test.description(found)
    allowance = (
        f"The standard error was multiplied by {np.sqrt(design_effect):.2f}, to allow for a systematic error in the "
        f"surrogates of {shared:.2f} standard deviations of a run's excess."
    )
    return found, replace(description, details=f"{description.details} {allowance}".strip())
