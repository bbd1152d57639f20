"""Stationary surrogates of a resting run, which show what dynamics its static connectivity alone would give.

A surrogate gives each frequency of a run one random phase in all regions, which keeps every spectrum and
cross-spectrum. It is made before the band-pass, so that it has the same filter transients as the run. Surrogates of the
band-passed signal would not, and give stationary noise a false excess of speed. It also keeps the run's own ends, so
that an artefact there rings into both alike.
"""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from ..measures.dynamics import dynamics_of_run
from ..signal.filters import BandPass
from ..signal.phase import frames_in

N_SURROGATES = 20
# In shorter runs, surrogates give stationary noise an excess. A gap is one over the bandwidth.
FEWEST_SECONDS, FEWEST_GAPS = 90, 3
# Of the band's mean power. Real runs have about three times this or more throughout a band that they fill.
_EMPTY_SHARE = 0.04
_EMPTY_SHARE_IN_ONE_RUN = 0.005  # lower, since a single run's spectrum dips by chance
MOST_BRIDGED = 0.04  # see `bridged_share`
_NARROWER_THAN_BAND = (
    "part of the band holds almost no power, as in series that were already filtered more narrowly. Surrogates would "
    "then give stationary noise an excess. Choose a band within that of the earlier filter"
)
_LONG_GAPS = (
    "long stretches of censored frames were interpolated, which would pass for an excess. Censor fewer frames, or "
    "choose a band with a lower upper edge"
)
_DRIFT_EDGE = 0.75  # of the band's lower edge


def fcd_gap(bandpass: BandPass) -> int:
    """Return how many frames apart two must be to count in the FCD: one over the bandwidth."""
    return max(1, frames_in(bandpass.default_trim, bandpass.tr))


def bridged_share(censored: NDArray, bandpass: BandPass) -> float:
    """Return the share of `censored` frames, each weighted by the length of its gap in cycles of the band's upper edge.

    A straight line through a short gap keeps most of the band's waves, but through a long one it loses them.
    """
    lengths = np.bincount(scipy.ndimage.label(censored)[0])[1:]
    return float((lengths**2).sum() * bandpass.tr * bandpass.band[1] / len(censored))


def why_no_surrogates(n_valid: int, bandpass: BandPass, censored: NDArray | None = None) -> str:
    """Say why such a run gets no surrogates, in words that follow "since". Empty if it gets them.

    `censored` marks those of its valid frames that were interpolated.
    """
    if bandpass.kind == "none":
        return (
            "without a band-pass they would give stationary noise an excess. For series that are already filtered, "
            "use the default filter, with a band within theirs"
        )
    fewest = max(frames_in(FEWEST_SECONDS, bandpass.tr), FEWEST_GAPS * fcd_gap(bandpass))
    if n_valid < fewest:
        return f"in this band they need {fewest * bandpass.tr:g} s of valid frames"
    return _LONG_GAPS if censored is not None and bridged_share(censored, bandpass) > MOST_BRIDGED else ""


@dataclass(frozen=True)
class RestingRun:
    """(frames, regions) `series` from before the band-pass, and the frames whose phase is trusted."""

    series: NDArray
    bandpass: BandPass
    valid: slice

    def dynamics(self, networks: Sequence[NDArray]) -> NDArray:
        return self._dynamics(self.series, networks)

    def weakest_share(self) -> float:
        """Return the least power at any frequency of the band over the band's mean, with all regions weighted alike."""
        frames = self.series[self.valid]
        scores = scipy.stats.zscore(frames[:, np.ptp(frames, axis=0) > 0])
        frequencies, power = scipy.signal.periodogram(scores, 1 / self.bandpass.tr, "hann", detrend="linear", axis=0)
        in_band = np.interp(np.linspace(*self.bandpass.band), frequencies, power.mean(axis=1))
        return in_band.min() / in_band.mean()

    def surrogate_dynamics(self, networks: Sequence[NDArray], rng: np.random.Generator) -> NDArray:
        """Return the mean over stationary surrogates, in the shape that `dynamics_of_run` gives.

        A surrogate is periodic, and repeats into the trimmed frames, where it fades into the run itself.
        """
        ordinary = self._ordinary_frames()
        drift, fade = self._drift(ordinary), self._fade()
        shared = drift + np.cos(fade) * (self.series - drift)
        loop = self._closed_loop(self.series - drift, ordinary)
        spectrum, period = scipy.fft.rfft(loop, axis=0), len(loop)
        repeated = (np.arange(len(self.series)) - self.valid.start) % period
        complex_terms = slice(1, (period + 1) // 2)  # the mean and the Nyquist term are real, and stay
        found = []
        for _ in range(N_SURROGATES):
            turns = np.ones(len(spectrum), complex)
            turns[complex_terms] = np.exp(2j * np.pi * rng.random(complex_terms.stop - 1))
            surrogate = scipy.fft.irfft(spectrum * turns[:, None], period, axis=0)
            found.append(self._dynamics(shared + np.sin(fade) * surrogate[repeated], networks, period))
        return np.mean(found, axis=0)

    def _drift(self, ordinary: slice) -> NDArray:
        """Return the trend of the `ordinary` frames and their waves below the band, held level in the other frames.

        The surrogates keep these as they are, since a fade between two large slow waves would leak into the band.
        """
        frames = self.series[ordinary]
        time = (np.arange(len(frames)) + 0.5) / len(frames)
        half_cycles = np.arange(1, 2 * _DRIFT_EDGE * self.bandpass.band[0] * len(frames) * self.bandpass.tr)
        # The cosines are level at both ends, so a parabola takes up the slopes there.
        basis = np.column_stack([np.cos(np.pi * np.outer(time, half_cycles)), np.vander(time, 3)])
        others = ordinary.start, len(self.series) - ordinary.stop
        return np.pad(basis @ scipy.linalg.lstsq(basis, frames)[0], (others, (0, 0)), "edge")

    def _fade(self) -> NDArray:
        """Return (frames, 1) angles: 0 in the outer half of the trimmed frames, rising to pi / 2 in the valid ones."""
        before, after = (np.arange(n) / max(n, 1) for n in (self.valid.start, len(self.series) - self.valid.stop))
        inwards = np.concatenate([before, np.ones(self.valid.stop - self.valid.start), after[::-1]])
        return np.pi * np.maximum(inwards[:, None] - 0.5, 0)

    def _closed_loop(self, series: NDArray, ordinary: slice) -> NDArray:
        """Return the valid frames, and then a cross-fade from the frames after them to the frames before them.

        The Fourier transform takes a series as one period. A jump from its end to its start would leak into all
        frequencies, and the random phases would spread it over the whole surrogate.
        """
        n_faded = min(fcd_gap(self.bandpass), self.valid.start - ordinary.start, ordinary.stop - self.valid.stop)
        frames = series[self.valid.start - n_faded : self.valid.stop + n_faded]
        before, valid, after = np.split(frames, [n_faded, len(frames) - n_faded])
        angles = np.linspace(0, np.pi / 2, 2 * n_faded + 1)[1::2, None]
        return np.concatenate([valid, np.cos(angles) * after + np.sin(angles) * before])  # of constant variance

    def _ordinary_frames(self) -> slice:
        """Extend the valid frames on each side, up to a frame that is larger than any of them: a likely artefact."""
        detrended = scipy.signal.detrend(self.series, axis=0)
        sizes = np.linalg.norm(detrended / detrended[self.valid].std(axis=0), axis=1)
        ordinary = sizes <= sizes[self.valid].max()
        outwards = ordinary[: self.valid.start][::-1], ordinary[self.valid.stop :]
        n_before, n_after = (int(np.cumprod(side).sum()) for side in outwards)
        return slice(self.valid.start - n_before, self.valid.stop + n_after)

    def _dynamics(self, series: NDArray, networks: Sequence[NDArray], period: int | None = None) -> NDArray:
        phases = np.angle(scipy.signal.hilbert(self.bandpass(series), axis=0)[self.valid])
        return dynamics_of_run(phases, networks, self.bandpass.tr, fcd_gap(self.bandpass), period)


def with_earlier_filters(reasons: Sequence[str], read_run: Callable[[int], RestingRun]) -> list[str]:
    """Complete the runs' reasons from `why_no_surrogates`, reading only the runs that have none yet.

    A run that leaves part of the band empty gets no surrogates, and none of them does if most leave it empty. An
    earlier filter has then shaped their ends in a way that no stationary surrogate shares.
    """
    shares = {index: read_run(index).weakest_share() for index, reason in enumerate(reasons) if not reason}
    most_do = bool(shares) and statistics.median(shares.values()) < _EMPTY_SHARE
    filtered = {index for index, share in shares.items() if most_do or share < _EMPTY_SHARE_IN_ONE_RUN}
    return [_NARROWER_THAN_BAND if index in filtered else reason for index, reason in enumerate(reasons)]
