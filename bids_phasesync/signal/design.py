"""From events to the BOLD response that they predict."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

_FINE_STEP = 0.1  # seconds


class Events(NamedTuple):
    """Events in order of onset, in seconds."""

    onsets: NDArray
    durations: NDArray
    amplitudes: NDArray

    @property
    def blocked(self) -> bool:
        """Whether this is a block design: long events, or events at a steady beat."""
        gaps = np.diff(self.onsets)
        return bool(len(gaps) < 4 or np.median(self.durations) >= 8 or gaps.std() < 0.15 * gaps.mean())

    def until(self, end: float) -> "Events":
        return Events(*(values[self.onsets <= end] for values in self))

    def shuffled(self, rng: np.random.Generator) -> "Events":
        """Reorder the stimulus series in pieces of one event and the pause that follows it."""
        order = np.append(rng.permutation(len(self.onsets) - 1), len(self.onsets) - 1)
        onsets = self.onsets[0] + np.append(0, np.cumsum(np.diff(self.onsets)[order[:-1]]))
        return Events(onsets, self.durations[order], self.amplitudes[order])


def response(events: Events, times: NDArray) -> NDArray:
    """Convolve events with SPM's double-gamma haemodynamic response, and sample it at the frame times."""
    from nilearn.glm.first_level import compute_regressor

    during = (events.onsets <= times[-1]) & (events.onsets + events.durations > times[0] - 32)
    if not during.any():
        return np.zeros(len(times))
    # nilearn's time grid is right only for frames that start at 0.
    onsets = events.onsets[during] - times[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        condition = np.array([onsets, events.durations[during], events.amplitudes[during]])
        return compute_regressor(condition, "spm", times - times[0], min_onset=min(-24, onsets.min()))[0][:, 0]


def response_to_ratings(rated_at: NDArray, values: NDArray, times: NDArray) -> NDArray:
    """Convolve ratings with the same response, scaled to keep their units, and sample them at the frame times.

    Ratings are joined by straight lines, and keep their first and last value beyond their ends.
    """
    from nilearn.glm.first_level import spm_hrf

    kernel = spm_hrf(1.0, oversampling=round(1 / _FINE_STEP))
    edges = np.arange(times[0] - (len(kernel) + 0.5) * _FINE_STEP, times[-1] + 2 * _FINE_STEP, _FINE_STEP)
    # Each fine step takes the mean of all that lies in it, so that fast ratings cannot alias.
    knots = np.union1d(edges, rated_at[(rated_at > edges[0]) & (rated_at < edges[-1])])
    area = scipy.integrate.cumulative_trapezoid(np.interp(knots, rated_at, values), knots, initial=0)
    means = np.diff(np.interp(edges, knots, area)) / _FINE_STEP
    convolved = np.convolve(means, kernel / kernel.sum(), "valid")
    return np.interp(times, edges[len(kernel) :] - _FINE_STEP / 2, convolved)


def share_below(series: NDArray, tr: float, frequency: float) -> float:
    """Return the share of a centred series' power that is at or below a frequency."""
    power = np.abs(np.fft.rfft(series, 8 * len(series))) ** 2
    return float(power[np.fft.rfftfreq(8 * len(series), tr) <= frequency].sum() / max(power.sum(), 1e-300))


def power_band(series: NDArray, tr: float, band: tuple[float, float]) -> tuple[float, tuple[float, float]]:
    """Return the share of a series' power inside a band, and a band that holds most of it."""
    power = np.abs(np.fft.rfft(series - series.mean(), 8 * len(series))) ** 2
    frequencies = np.fft.rfftfreq(8 * len(series), tr)
    share = power[(frequencies >= band[0]) & (frequencies <= band[1])].sum() / power.sum()
    low, high = frequencies[np.searchsorted(np.cumsum(power) / power.sum(), [0.15, 0.85])]
    margin = max(0.0, 0.03 - (high - low)) / 2  # a narrower band would trim more of the run
    low, high = max(0.005, np.floor((low - margin) * 200) / 200), np.ceil((high + margin) * 200) / 200
    return float(share), (float(low), float(min(high, 0.45 / tr)))
