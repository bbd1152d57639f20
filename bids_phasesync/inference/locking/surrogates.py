"""Surrogates of a run's cleaned series, taken through its own cleaning, filter and Hilbert transform to their phase."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import NDArray

from ...kernels.convolution import kernel_of, parts_for, turns_of
from ...kernels.surrogates import DIRECTIONS_AT_ONCE, SECTIONS_AT_ONCE, STRIP, surrogate_codes
from ...parallel import spans
from ...signal.angles import angle_codes
from ...signal.denoise import Cleaner
from ...signal.design import Events, response
from ...signal.phase import PhaseExtractor
from .noise import NoiseModels

WAVELET, WAVELET_LEVELS = "db4", 5
_VALUES_AT_ONCE, _FEWEST_AT_ONCE = 400_000, 25

# Some surrogates, some features, and their phase codes as (surrogates, valid frames, features).
Drawn = tuple[slice, slice, NDArray]


@dataclass(frozen=True)
class NoiseSurrogates:
    """Each feature's noise model, driven by its innovations in one of the (surrogates, burn-in + frames) `orders`."""

    noise: NoiseModels
    orders: NDArray
    steps: tuple  # what `surrogate_codes` needs to know of the run

    @classmethod
    def of(
        cls,
        extractor: PhaseExtractor,
        conditions: Sequence[Events],
        times: NDArray,
        count: int,
        rng: np.random.Generator,
    ) -> "NoiseSurrogates":
        noise, n = _noise_models(extractor, conditions, times), len(extractor.cleaner.kept)
        orders = np.array([np.resize(rng.permutation(n), noise.burn_in + n) for _ in range(count)], np.int32)
        trusted = extractor.trusted.start, extractor.trusted.stop
        return cls(noise, orders, (*_cleaning(extractor.cleaner), *_filtering(extractor), trusted))

    def draw(self, cleaned: NDArray) -> Iterator[Drawn]:
        sos, residuals = self.noise.fit(cleaned)
        for features in spans(cleaned.shape[1], STRIP):
            models, innovations = _sections(sos[..., features]), _as_strip(residuals[:, features])
            width = features.stop - features.start
            for some in spans(len(self.orders), max(_FEWEST_AT_ONCE, _VALUES_AT_ONCE // innovations.size)):
                yield some, features, surrogate_codes(models, innovations, self.orders[some], *self.steps)[..., :width]


def _as_strip(values: NDArray) -> NDArray:
    strip = np.zeros((*values.shape[:-1], STRIP), np.float32)
    strip[..., : values.shape[-1]] = values
    return strip


def _sections(sos: NDArray) -> NDArray:
    """Turn SciPy's (sections, 6, features) into the kernel's form, leaving out the gains, which change no phase.

    Sections that no feature uses go too, and empty ones fill up the last pass.
    """
    sections = np.hstack([sos[:, 1:3] / sos[:, :1], -sos[:, 4:]])
    used = sections[sections.any(axis=(1, 2))]
    return _as_strip(np.pad(used, ((0, -len(used) % SECTIONS_AT_ONCE), (0, 0), (0, 0))))


def _noise_models(extractor: PhaseExtractor, conditions: Sequence[Events], times: NDArray) -> NoiseModels:
    """Prepare to fit the run's noise apart from the task at any delay, unless the task would use up the run."""
    cleaner = extractor.cleaner
    analytic = scipy.signal.hilbert(
        np.column_stack([response(events, times) for events in conditions])[cleaner.span], axis=0
    )
    task = np.hstack([analytic.real, analytic.imag])
    room = task.shape[1] < cleaner.degrees_of_freedom / 3
    return NoiseModels.of(cleaner, task if room else task[:, :0], extractor.bandpass.tr)


def _cleaning(cleaner: Cleaner) -> tuple[NDArray, NDArray]:
    count = cleaner.basis.shape[1]
    basis = np.zeros((count + -count % DIRECTIONS_AT_ONCE, len(cleaner.kept)), np.float32)
    basis[:count, cleaner.kept] = cleaner.basis.T
    kept, censored = np.flatnonzero(cleaner.kept), np.flatnonzero(~cleaner.kept)
    after = np.searchsorted(kept, censored)
    return basis, np.column_stack([censored, kept[after - 1], kept[after]])


def _filtering(extractor: PhaseExtractor) -> tuple[NDArray, float, int, NDArray, NDArray]:
    bandpass, n = extractor.bandpass, len(extractor.cleaner.kept)
    parts, lags = parts_for(n), np.arange(1 - n, n)
    kernels = [kernel_of(lags, scipy.signal.hilbert(np.arange(n) == 0).imag[lags], *parts)]
    poles, gain = np.zeros((0, 2)), 1.0
    if bandpass.kind == "fir":
        taps = bandpass.coefficients
        kernels.insert(0, kernel_of(np.arange(len(taps)) - len(taps) // 2, taps, *parts))
    elif bandpass.kind == "butterworth":
        sections = bandpass.coefficients[np.argsort(bandpass.coefficients[:, 4])]
        # Low and high poles take turns. In a wide band, the late ones would otherwise amplify the others' rounding.
        poles, gain = sections[[0, 4, 1, 3, 2], 4:], float(sections[:, 0].prod())
    return np.ascontiguousarray(poles, np.float32), gain, bandpass.padding, np.array(kernels), turns_of(*parts)


def wavelet_basis(n: int) -> tuple[NDArray, NDArray, list[int]]:
    """Return the analysis and synthesis matrices, and the size of the approximation and of each detail level."""
    import pywt

    levels = min(WAVELET_LEVELS, pywt.dwt_max_level(n, WAVELET))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        parts = pywt.wavedec(np.eye(n), WAVELET, "periodization", max(levels, 1), axis=0)
    sizes = [len(part) for part in parts]
    synthesis = pywt.waverec(np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1]), WAVELET, "periodization", axis=0)
    return np.vstack(parts), synthesis[:n], sizes


@dataclass(frozen=True)
class WaveletSurrogates:
    """Wavelet coefficients, shuffled within each level. `factors` take them to the analytic signal's two parts."""

    analysis: NDArray
    orders: NDArray
    factors: list[NDArray]

    @classmethod
    def of(cls, extractor: PhaseExtractor, count: int, rng: np.random.Generator) -> "WaveletSurrogates":
        analysis, synthesis, sizes = wavelet_basis(len(extractor.cleaner.kept))
        level = np.repeat(np.arange(len(sizes)), sizes)
        orders = [np.argsort(level + (level > 0) * rng.random(len(level)), kind="stable") for _ in range(count)]
        operator = extractor.transform(extractor.cleaner.from_usable(synthesis[extractor.cleaner.kept]))
        return cls(analysis, np.array(orders, np.int32), _factors(np.vstack([operator.real, operator.imag])))

    def draw(self, cleaned: NDArray) -> Iterator[Drawn]:
        coefficients = (self.analysis @ cleaned).astype(np.float32)
        for k, order in enumerate(self.orders):
            values = coefficients[order]
            for factor in self.factors:
                values = factor @ values
            yield slice(k, k + 1), slice(None), angle_codes(*np.split(values, 2))[None]


def _factors(operator: NDArray) -> list[NDArray]:
    """Split a matrix whose gain is about 1 in two where that saves work: a band-pass lets few dimensions through."""
    left, strengths, right = np.linalg.svd(operator, full_matrices=False)
    rank = int((strengths > 1e-4).sum())
    cheaper = rank * sum(operator.shape) < operator.size
    parts = [right[:rank], left[:, :rank] * strengths[:rank]] if cheaper else [operator]
    return [np.ascontiguousarray(part, np.float32) for part in parts]
