"""The null of a regressor that repeats itself: circular shifts of its spectrum.

A shift in time turns regular blocks into the same blocks, so a true effect is in its own null. A shift in
frequency gives blocks of another rhythm. A synchrony series has far more power at some rhythms than at others,
so each slope is divided by a standard error from the frequencies around its own.

That assumes a spectrum with no narrow peak of its own at the design's rhythm.
"""

from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft, ndimage

MIN_LIKENESS = 0.7  # the correlation with itself, one period later, of a regressor that repeats
MIN_CYCLES = 4.0  # a slower rhythm has too few frequencies below it
TAPER = 0.25  # the share of the run that is faded in or out, so that slow changes do not leak into fast ones
# Widths in frequency are in cycles per run. Spectra have two steps per cycle.
MAX_REACH, TREND_WIDTH, STEPS = 5.0, 4.0, 2
# The share of a spectrum's trend that is taken out before averaging. Taking all of it underestimates the noise
# where the spectrum bends down, and taking none overestimates it, which loses power.
FLATTENING = 0.7
# What is left of that bend grows with the square of the reach over the design's frequency. The observed standard
# error is raised by this share of that square. Without it, blocks that repeat 5 times gave an error of 10%.
BEND_ALLOWANCE = 0.08


def count_cycles(regressor: NDArray) -> float:
    """Return how often a centred regressor repeats in the run, or 0 if that is less than `MIN_CYCLES`."""
    n = len(regressor)
    lags = np.arange(min(int(n / MIN_CYCLES) + 2, n))
    products = scipy.signal.correlate(regressor, regressor)[n - 1 + lags]
    early, late = (np.cumsum(values**2)[n - 1 - lags] for values in (regressor, regressor[::-1]))
    likeness = products / np.sqrt(np.maximum(early * late, 1e-9 * early[0] ** 2))
    # A smooth regressor resembles itself at short lags too; one that repeats is first unlike itself.
    peaks = scipy.signal.find_peaks(likeness, height=MIN_LIKENESS)[0]
    periods = peaks[np.minimum.accumulate(likeness)[peaks] < 0]
    return n / int(periods[0]) if len(periods) else 0.0


def _power(columns: NDArray) -> NDArray:
    return np.abs(fft.rfft(columns, STEPS * len(columns), axis=0)) ** 2


def _sums(values: NDArray, weights: NDArray) -> NDArray:
    """Return weighted sums around each frequency, without those below one cycle per run, which went with the mean."""
    counted = np.arange(len(values))[:, None] >= STEPS
    return ndimage.correlate1d(values * counted, weights, axis=0, mode="constant")


def _trend(values: NDArray) -> NDArray:
    """Return, at each frequency, the value of a straight line fitted to its neighbours."""
    offsets = np.arange(-3 * TREND_WIDTH, 3 * TREND_WIDTH + 1e-9, 1 / STEPS)
    weights = np.exp(-0.5 * (offsets / TREND_WIDTH) ** 2)
    total, first, second = (_sums(np.ones((len(values), 1)), weights * offsets**order) for order in range(3))
    return (second * _sums(values, weights) - first * _sums(values, weights * offsets)) / (total * second - first**2)


@dataclass(frozen=True)
class FrequencyShifts:
    """One regressor's draws. Each moves its spectrum up by some cycles per run, and turns it by an angle."""

    cycles: float
    shifts: NDArray
    angles: NDArray

    @classmethod
    def of(cls, cycles: float, n_frames: int, n_draws: int, rng: np.random.Generator) -> "FrequencyShifts":
        shifts = np.resize(rng.permutation(np.arange(1, (n_frames - 1) // 2)), n_draws)
        return cls(cycles, shifts, rng.uniform(0, 2 * np.pi, n_draws))

    @property
    def reach(self) -> float:
        """How far a frequency's neighbours extend. The design's own must have as many below it as above."""
        return min(MAX_REACH, 0.8 * self.cycles)

    def draws(self, regressor: NDArray) -> NDArray:
        """Return (frames, draws) regressors. What passes the highest frequency comes back at the lowest."""
        n = len(regressor)
        spectrum = fft.rfft(regressor)[1 : (n + 1) // 2]
        moved = spectrum[(np.arange(len(spectrum))[:, None] - self.shifts) % len(spectrum)] * np.exp(1j * self.angles)
        return fft.irfft(np.pad(moved, ((1, 0), (0, 0))), n, axis=0)

    def statistics(self, regressor: NDArray, others: NDArray, series: NDArray) -> NDArray:
        """Return the (features, 1 + draws) sizes of slopes over their standard errors; the first is observed.

        The draws meet what the whole design leaves of the series (Freedman and Lane), so no true effect is in them.
        """
        n = len(series)
        taper = scipy.signal.windows.tukey(n + 2, TAPER)[1:-1, None]
        whole = np.linalg.qr(taper * np.column_stack([np.ones(n), others, regressor]))[0]
        columns = []
        for basis, regressors in ((whole[:, :-1], regressor[:, None]), (whole, self.draws(regressor))):
            x, y = (values - basis @ (basis.T @ values) for values in (taper * regressors, taper * series))
            variance = self._noise_spectrum(y, basis, taper).T @ _power(taper * x)
            columns.append(np.abs(y.T @ x) / np.sqrt(variance + 1e-300))
        observed, null = columns
        return np.hstack([observed / (1 + BEND_ALLOWANCE * (self.reach / self.cycles) ** 2), null])

    def _noise_spectrum(self, residuals: NDArray, removed: NDArray, taper: NDArray) -> NDArray:
        """Average the periodogram around each frequency, allowing for its slope and for the `removed` basis."""
        power = _power(residuals)
        slope = np.exp(FLATTENING * _trend(np.log(power + 1e-12 * power.mean(axis=0) + 1e-300)))
        left = np.maximum(1 - _power(taper * removed).sum(axis=1, keepdims=True) / (taper**2).sum(), 0.01)
        neighbours = np.ones(2 * round(STEPS * self.reach) + 1)
        return slope * _sums(power / slope, neighbours) / (_sums(left, neighbours) * (taper**2).mean())
