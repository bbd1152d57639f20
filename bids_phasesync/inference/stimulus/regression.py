"""The test of stimulus regressors on a chunk of features."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...measures.phase_chunk import PhaseChunk, consecutive
from ..corrections.step_down import Exceedances
from ..description import STEP_DOWN, Description
from ..driver import Effects
from .periodic import FrequencyShifts, count_cycles


def _unit(columns: NDArray) -> NDArray:
    return columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-9)


def _variance(y: NDArray, x: NDArray) -> NDArray:
    """Return the variance of each correlation in y.T @ x, up to a factor, by Bartlett's formula.

    The autocovariance of y is tapered to zero at a quarter of its length, where it is mostly noise.
    """
    n = len(y)
    y_power, x_power = (np.abs(np.fft.rfft(columns, 2 * n, axis=0)) ** 2 for columns in (y, x))
    taper = np.clip(2 - np.abs(np.fft.fftfreq(2 * n)) * 16, 0, 1)
    x_power[[0, -1]] /= 2
    return np.abs(np.fft.rfft(np.fft.irfft(y_power, axis=0) * taper[:, None], axis=0)).T @ x_power


def _where_it_weighs(y: NDArray, x: NDArray, others: NDArray) -> NDArray:
    """Return the variance of each y at the frames that each x weighs, over its variance at all. Both have length 1.

    Synchrony varies more where it is raised, and a contrast of two kinds of scene weighs only those, which gave an
    error of 0.10. The variance is taken to follow the `others` regressors. Its estimate also holds any true effect, so
    only the root of the ratio counts.
    """
    fitted = 1 + others @ (others.T @ (len(y) * y**2))
    return np.sqrt(np.maximum(fitted, 0.1).T @ x**2)


def _centred(series: NDArray, segments: tuple[int, ...]) -> NDArray:
    """Remove the mean of each joined run."""
    return np.vstack([series[frames] - series[frames].mean(axis=0, dtype=float) for frames in consecutive(segments)])


def _split(design: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """Rewrite the model so that a contrast of its betas is that of one regressor.

    Returns the part of that regressor which the others do not explain, and an orthonormal basis of those.
    """
    pivot = np.abs(weights).argmax()
    tested = design[:, pivot] / weights[pivot]
    others = np.linalg.qr(np.delete(design - np.outer(tested, weights), pivot, axis=1))[0]
    return tested - others @ (others.T @ tested), others


@dataclass(frozen=True)
class Regression:
    """Regression of a synchrony series on (frames, regressors), against circular shifts of the design.

    Both sides are strongly autocorrelated, which a shift keeps. The statistic is the size of the partial
    correlation. Only the part of a regressor that the others do not explain is shifted, so a real effect of
    one does not pass for an effect of another.

    A shift puts a seam into a smooth design, which narrows the null: plain correlations gave a family-wise
    error of 0.075. Each correlation is therefore divided by its own standard error.

    A regressor that repeats itself, such as regular blocks, is shifted in frequency instead: see `periodic`.
    Joined runs each have their own mean and their own shift in time.
    """

    design: NDArray
    shifts: NDArray  # (draws, joined runs); the first are 0
    segments: tuple[int, ...]  # the frames of each joined run
    periodic: dict[int, FrequencyShifts]  # by test, the draws that take the place of `shifts`
    contrasts: NDArray | None = None  # (tests, regressors) weights, to test in place of each regressor

    @classmethod
    def of(
        cls,
        design: NDArray,
        n_permutations: int,
        seed: int,
        shortest_period: float = 0,
        segments: tuple[int, ...] = (),
        contrasts: NDArray | None = None,
    ) -> "Regression":
        """A series has only so many shifts; all are used when there are no more than `n_permutations`.

        Regressors that repeat in fewer frames than `shortest_period` are shifted in time all the same. Give it
        for a series that has a fast rhythm of its own, which shifts in frequency would take for an effect.
        """
        segments = segments or (len(design),)
        centred = _centred(design, segments)
        if (np.ptp(centred, axis=0) <= 1e-12 * np.abs(design).max(axis=0)).any():
            raise ValueError("a regressor does not vary over the valid frames of any run")
        if design.shape[1] > len(design) - 3 or np.linalg.matrix_rank(_unit(centred), tol=1e-6) < design.shape[1]:
            raise ValueError("the regressors are collinear, or too many for the valid frames")
        rng, n = np.random.default_rng(seed), len(design)
        if len(segments) > 1:
            shifts = rng.integers(segments, size=(1 + n_permutations, len(segments)))
            shifts[0] = 0
            return cls(centred, shifts, segments, {}, contrasts)
        shifts = np.append(0, 1 + rng.permutation(n - 1)[:n_permutations])[:, None]
        model = cls(centred, shifts, segments, {}, contrasts)
        for test, weights in enumerate(model.weights):
            if (cycles := count_cycles(_split(centred, weights)[0])) and n / cycles >= shortest_period:
                model.periodic[test] = FrequencyShifts.of(cycles, n, len(shifts) - 1, rng)
        return model

    @property
    def weights(self) -> NDArray:
        return np.eye(self.design.shape[1]) if self.contrasts is None else self.contrasts

    @property
    def n_draws(self) -> int:
        return len(self.shifts) - 1

    @property
    def description(self) -> Description:
        item = "regressor" if self.contrasts is None else "contrast"
        if not self.n_draws:
            return Description(f"each {item}", two_sided=True, details="There were no permutations.")
        scheme = "circular shifts of the design"
        if len(self.periodic) == len(self.weights):
            scheme += "'s spectrum"
        elif self.periodic:
            scheme += f", or of its spectrum for {item}s that repeat"
        rest = "the other regressors" if self.contrasts is None else "the rest of the model"
        details = [f"Only the part of it that {rest} did not explain was shifted."] * (self.design.shape[1] > 1)
        details += ["Each joined run had its own mean and its own shift."] * (len(self.segments) > 1)
        statistic = "its partial correlation with the series, divided by its standard error,"
        correction = f"{STEP_DOWN}, over features and {item}s together"
        return Description(f"each {item}", statistic, scheme, self.n_draws, correction, True, " ".join(details))

    def _shifted_frames(self) -> NDArray:
        """Return (frames, draws): where each frame's value comes from, always within its own run."""
        runs = zip(consecutive(self.segments), self.segments, self.shifts.T, strict=True)
        return np.vstack([frames.start + (np.arange(n)[:, None] + shifts) % n for frames, n, shifts in runs])

    def test(self, series: NDArray) -> Effects:
        """Fit (frames, features) series."""
        centred = _centred(series, self.segments)
        statistics = np.empty((series.shape[1], len(self.weights), len(self.shifts)))
        for j, weights in enumerate(self.weights):
            unexplained, others = _split(self.design, weights)
            if j in self.periodic:
                statistics[:, j] = self.periodic[j].statistics(unexplained, others, centred)
                continue
            shifted = unexplained[self._shifted_frames()]
            x, y = (_unit(columns - others @ (others.T @ columns)) for columns in (shifted, centred))
            variance = _variance(y, x) if self.contrasts is None else _variance(y, x) * _where_it_weighs(y, x, others)
            statistics[:, j] = np.abs(y.T @ x) / np.sqrt(variance + 1e-300)
        betas = np.linalg.pinv(_unit(self.design)) @ centred / np.linalg.norm(self.design, axis=0)[:, None]
        return Effects((self.weights @ betas).T, Exceedances.of(statistics.reshape(-1, len(self.shifts)).round(10)))


def analyse_regression(model: Regression, series_of: Callable[[PhaseChunk], NDArray], chunk: PhaseChunk) -> Effects:
    series = series_of(chunk)
    effects = model.test(np.nan_to_num(series))
    effects.values[np.isnan(series[0])] = np.nan
    return effects
