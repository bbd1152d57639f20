"""An autoregressive noise model for each feature, and new series drawn from it.

Each feature gets the best model of a grid. Two things would make a plain fit too white, and so the
null too liberal:

- Series often arrive high-passed or band-passed, which makes noise look like an oscillation. A short
  autoregression cannot follow that: on resting data it gave a family-wise error of 13%. So a model may end
  in a high-pass and a low-pass filter. That takes two more parameters, where a long autoregression takes
  twenty, whose errors lose power and make uncorrected p values too small.
- Cleaning takes slow changes out of a series: ignoring twelve confounds gave an error above 20%. So, as in
  restricted maximum likelihood, a model is judged by what would be left of it after cleaning. The
  likelihood is Whittle's, with the periodogram's exact expectation in place of the spectrum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import fft

from ...parallel import spans
from ...signal.denoise import Cleaner
from ...signal.phase import frames_in

# Rows of (a1, a2, b) in x[t] = a1 x[t-1] + a2 x[t-2] + e[t] + b e[t-1]: AR(2) by partial
# autocorrelations, and ARMA(1, 1), which is AR(1) plus white noise.
_FIRST = (-0.3, -0.15, 0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.78, 0.85, 0.9, 0.95)
AUTOREGRESSIONS = np.array(
    [(first * (1 - second), second, 0) for first in _FIRST for second in (-0.8, -0.6, -0.45, -0.3, -0.15, 0)]
    + [(a, 0, b) for a in (0.5, 0.7, 0.8, 0.9, 0.95) for b in (-0.85, -0.75, -0.6, -0.45, -0.3, -0.15) if a + b > 0.05]
)
# ARMA(2, 2): a peak over a white floor. Its height is how many times wider its zeros are than its poles.
PEAK_HZ, PEAK_WIDTH_HZ, PEAK_HEIGHTS = (0, 0.02, 0.035, 0.05, 0.07, 0.1), (0.015, 0.03, 0.05), (2, 3.5, 6)
PEAK_PENALTY = 3.0  # in log likelihood: peaks that are only chance cost power
# The Butterworth filters that may follow.
HIGH_PASS_HZ, HIGH_PASS_ORDER = (0.006, 0.009, 0.012, 0.016, 0.022, 0.03, 0.04), 4
LOW_PASS_HZ, LOW_PASS_ORDER = (0.065, 0.08, 0.095, 0.115, 0.15, 0.2), 6
FLOOR = 0.02  # power below this share of a series' mean power barely moves its phase, and does not steer the fit
TAPER = 0.2  # the share of the run that is faded in or out, so that a pass band does not leak
BURN_IN_SECONDS = 80
WAVES_AT_ONCE = 256


def _peaks(tr: float) -> NDArray:
    def resonance(centre: float, width: float) -> list[float]:
        radius = np.exp(-2 * np.pi * width * tr)
        return [1, -2 * radius * np.cos(2 * np.pi * centre * tr), radius**2]

    shapes = product(PEAK_HZ, PEAK_WIDTH_HZ, PEAK_HEIGHTS)
    return np.array([resonance(centre, width * height) + resonance(centre, width) for centre, width, height in shapes])


def _filters(kind: str, order: int, cutoffs: Sequence[float], tr: float) -> NDArray:
    """Return the second-order sections, (filters, sections, 6), of no filter and of each cutoff that the TR allows."""
    nothing = np.tile([1.0, 0, 0, 1, 0, 0], (order // 2, 1))
    allowed = [cutoff for cutoff in cutoffs if cutoff < 0.45 / tr]
    return np.array(
        [nothing, *(scipy.signal.butter(order, cutoff, kind, fs=1 / tr, output="sos") for cutoff in allowed)]
    )


def _stages(tr: float) -> list[NDArray]:
    """Return the choices for each of a model's three stages, in SciPy's form of second-order sections."""
    plain = [[1, b, 0, 1, -a1, -a2] for a1, a2, b in AUTOREGRESSIONS]
    return [
        np.vstack([plain, _peaks(tr)])[:, None],
        _filters("highpass", HIGH_PASS_ORDER, HIGH_PASS_HZ, tr),
        _filters("lowpass", LOW_PASS_ORDER, LOW_PASS_HZ, tr),
    ]


def _frequencies(n: int) -> NDArray:
    """Return radians per frame, twice as finely as `n` frames resolve, so that the run's ends need not join."""
    return np.pi * np.arange(n + 1) / n


def _spectra(sections: NDArray, n: int) -> NDArray:
    """Return the power gain, (frequencies, filters), of (filters, sections, 6)."""
    delays = np.exp(-1j * np.outer(np.arange(3), _frequencies(n)))
    return (np.abs((sections[..., :3] @ delays) / (sections[..., 3:] @ delays)) ** 2).prod(axis=1).T


def _periodogram(series: NDArray) -> NDArray:
    taper = scipy.signal.windows.tukey(len(series) + 2, TAPER)[1:-1, None]
    return np.abs(fft.rfft(taper * series, 2 * len(series), axis=0)) ** 2


def _floored(power: NDArray) -> NDArray:
    return power / np.maximum(power.mean(axis=0), 1e-300) + FLOOR


def _without(basis: NDArray, series: NDArray) -> NDArray:
    return series - basis @ (basis.T @ series)


def _what_is_left(cleaner: Cleaner, task: NDArray) -> tuple[NDArray, NDArray]:
    """Clean a wave of each frequency, and take the task out of it.

    Returns the matrix from a spectrum to the expected periodogram, and the share of each frequency that is left.
    """
    n = len(cleaner.kept)
    leakage, share = np.zeros((n + 1, n + 1)), np.zeros(n + 1)
    for some, wave in product(spans(n + 1, WAVES_AT_ONCE), (np.cos, np.sin)):
        waves = wave(np.outer(np.flatnonzero(cleaner.kept), _frequencies(n)[some]))
        left = _without(task, cleaner.from_usable(waves))
        leakage[:, some] += _periodogram(left)
        share[some] += (left**2).mean(axis=0)
    leakage[:, [0, -1]] /= 2  # these two have no negative twin
    return leakage, np.minimum(share, 1)


def _costs(spectra: list[NDArray], cleaner: Cleaner, task: NDArray) -> NDArray:
    """Return a (models, frequencies) matrix whose product with a periodogram is least for the best model.

    Once each model's expected periodogram has a geometric mean of 1, its log likelihood is minus half the degrees
    of freedom times the log of the sum of observed over expected power.

    The power at the task's own rhythm decides the test, and cannot be seen. So each likelihood is multiplied by
    the model's share of power there: of models that fit alike, the one that makes locking likelier wins.
    """
    n = len(cleaner.kept)
    leakage, left = _what_is_left(cleaner, task)
    autoregressions, high, low = spectra
    filters = (high[:, :, None] * low[:, None, :]).reshape(n + 1, -1)
    rhythm, freedom = _periodogram(task).sum(axis=1), left.sum()
    costs = np.empty((autoregressions.shape[1], filters.shape[1], n + 1), np.float32)
    for index, spectrum in enumerate(autoregressions.T):
        expected = _floored(leakage @ (spectrum[:, None] * filters))
        bonus = (np.log(rhythm @ expected) if task.size else 0) - PEAK_PENALTY * (index >= len(AUTOREGRESSIONS))
        costs[index] = (np.exp((left @ np.log(expected) - 2 * bonus) / freedom) / expected).T * left
    return costs.reshape(-1, n + 1)


@dataclass(frozen=True)
class NoiseModels:
    """The grid of models for one run.

    Attributes
    ----------
    stages : the choices of autoregression, high-pass and low-pass; a model is one of each
    spectra : their power gains
    task : an orthonormal basis of what the fit leaves aside, so that a true response is not taken for noise
    costs : see `_costs`
    burn_in : the frames that a model needs to forget its start
    """

    stages: list[NDArray]
    spectra: list[NDArray]
    task: NDArray
    costs: NDArray
    burn_in: int

    @classmethod
    def of(cls, cleaner: Cleaner, task: NDArray, tr: float) -> "NoiseModels":
        """Prepare for series that `cleaner` has cleaned, and that may hold the (span, columns) `task`."""
        stages = _stages(tr)
        vectors, strengths, _ = np.linalg.svd(cleaner.from_usable(task[cleaner.kept]), full_matrices=False)
        basis = vectors[:, strengths > 1e-8 * np.linalg.norm(task)]
        spectra = [_spectra(stage, len(cleaner.kept)) for stage in stages]
        return cls(stages, spectra, basis, _costs(spectra, cleaner, basis), frames_in(BURN_IN_SECONDS, tr))

    def fit(self, cleaned: NDArray) -> tuple[NDArray, NDArray]:
        """Return each feature's model, (sections, 6, features), and its innovations, (span, features)."""
        n, noise = len(cleaned), _without(self.task, cleaned)
        best = (_floored(_periodogram(noise)).T.astype(np.float32) @ self.costs.T).argmin(axis=1)
        choices = np.unravel_index(best, [len(stage) for stage in self.stages])
        sections = np.hstack([stage[choice] for stage, choice in zip(self.stages, choices, strict=True)])
        # The filters have no inverse, so the noise is whitened only where it has power.
        gain = np.prod([spectra[:, choice] for spectra, choice in zip(self.spectra, choices, strict=True)], axis=0)
        white = fft.irfft(fft.rfft(noise, 2 * n, axis=0) / np.sqrt(_floored(gain)), axis=0)[:n]
        return sections.transpose(1, 2, 0), white - white.mean(axis=0)
