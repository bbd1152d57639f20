"""Whether states show more than static coupling: a comparison with stationary surrogates.

A surrogate gives each frequency of a run one random phase in all regions, which keeps every spectrum and
cross-spectrum. States fit the data that they were found in better than any other, so they are found afresh in
each surrogate, and by the same quick procedure in the data.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from ...measures.pairwise import MEASURES
from ...parallel import Pool
from ..corrections.step_down import step_down
from ..description import Description
from .frames import frames_of
from .kmeans import best_of, unit_rows

PROPERTIES = {
    "separation": "The share of the frames' variance that lies between states",
    "dwell_time": "The mean length of a visit, in seconds",
    "distinctness": "1 minus the mean r of each centroid with its best match in each surrogate",
}
MOST_SURROGATES, MOST_FRAMES, MOST_LINKED_REGIONS = 99, 6000, 24
# Frames nearer than this say the same, for any band in use.
SHORTEST_STEP_SECONDS = 1.5
STARTS, ROUNDS = 2, 20


class Run(NamedTuple):
    """The (valid frames, regions) analytic signal."""

    analytic: NDArray
    tr: float


class StateCheck(NamedTuple):
    """Each is (numbers of states, properties). `surrogates` has a last axis, over them."""

    observed: NDArray
    surrogates: NDArray
    p: NDArray
    p_fwe: NDArray
    description: Description


def runs_to_check(lengths: Sequence[int], trs: Sequence[float]) -> list[int]:
    """Choose evenly among many runs."""
    frames = sum(length / _step(tr) for length, tr in zip(lengths, trs, strict=True))
    count = int(np.clip(len(lengths) * MOST_FRAMES / frames, 1, len(lengths)))
    return np.linspace(0, len(lengths) - 1, count).round().astype(int).tolist()


def _step(tr: float) -> int:
    return int(np.ceil(SHORTEST_STEP_SECONDS / tr))


def _in_band(run: Run, band: Sequence[float] | None) -> NDArray:
    """Return the spectrum within the band. The rest is mostly the jump between the ends, which a surrogate spreads."""
    frequencies = fft.fftfreq(len(run.analytic), run.tr)
    kept = (frequencies >= band[0]) & (frequencies <= band[1]) if band else frequencies > 0
    if kept.sum() < 2:
        raise ValueError("a run is too short to hold two frequencies of the band")
    return (fft.fft(run.analytic, axis=0) * kept[:, None]).astype(np.complex64)


@dataclass(frozen=True)
class _Procedure:
    spectra: list[NDArray]
    trs: list[float]
    ks: Sequence[int]
    features: str
    window: int
    cosine: bool
    seed: int

    def _vectors(self, analytic: NDArray, step: int) -> NDArray:
        measure = MEASURES.get(self.features)
        values = analytic.real if measure and measure.prepare else np.angle(analytic)
        frames = frames_of(values.astype(float), self.features, self.window)[0]
        return frames.vectors(np.arange(0, len(frames), step))

    def fit(self, draw: int) -> list[tuple[float, float, NDArray]]:
        """Return each k's separation, dwell time and centroids. Draw 0 is the data."""
        rng, runs = np.random.default_rng([self.seed, draw]), []
        for spectrum, tr in zip(self.spectra, self.trs, strict=True):
            turns = np.exp(2j * np.pi * rng.random((len(spectrum), 1)) * bool(draw)).astype(np.complex64)
            runs.append(self._vectors(fft.ifft(spectrum * turns, axis=0), _step(tr)))
        points = np.vstack(runs).astype(np.float32)
        points = unit_rows(points) if self.cosine else points
        mean, variance = points.mean(axis=0), points.var(axis=0).sum()
        seconds = sum(len(run) * _step(tr) * tr for run, tr in zip(runs, self.trs, strict=True))
        ends, found = np.cumsum([len(run) for run in runs[:-1]], dtype=int), []
        if len(points) < max(self.ks):
            raise ValueError("the runs are too short")
        for k in self.ks:
            labels, centres = best_of(points, k, self.cosine, STARTS, ROUNDS, rng)
            between = np.bincount(labels, minlength=k) @ ((centres - mean) ** 2).sum(axis=1) / len(points)
            visits = sum(1 + np.count_nonzero(np.diff(own)) for own in np.split(labels, ends))
            found.append((between / max(variance, 1e-30), seconds / visits, centres))
        return found


def _distinctness(centroids: NDArray) -> NDArray:
    """Compare each of the (draws, states, width) sets with all the others."""
    (n, k, _), unit = centroids.shape, unit_rows(centroids - centroids.mean(axis=2, keepdims=True))
    matches = np.array([(own @ unit.reshape(n * k, -1).T).reshape(k, n, k).max(axis=2).mean(axis=0) for own in unit])
    return 1 - (matches.sum(axis=1) - matches.diagonal()) / (n - 1)


def check_states(
    runs: Sequence[Run],
    ks: Sequence[int],
    features: str,
    *,
    band: Sequence[float] | None,
    window: int = 30,
    cosine: bool = False,
    n_surrogates: int = MOST_SURROGATES,
    seed: int = 0,
    pool: Pool | None = None,
) -> StateCheck:
    """Test whether each property is higher than in surrogates, corrected over the properties and all `ks`."""
    n_regions = runs[0].analytic.shape[1]
    count = n_regions if features == "leida" else min(n_regions, MOST_LINKED_REGIONS)
    regions = np.linspace(0, n_regions - 1, count).round().astype(int)
    spectra = [_in_band(Run(run.analytic[:, regions], run.tr), band) for run in runs]
    procedure = _Procedure(spectra, [run.tr for run in runs], ks, features, window, cosine, seed)
    memory = 1e7 + 60 * MOST_FRAMES * max(count, 276)
    fits = list((pool or Pool()).each(procedure.fit, range(1 + n_surrogates), memory))
    by_k = [[np.array(column) for column in zip(*draws, strict=True)] for draws in zip(*fits, strict=True)]
    values = np.array([[separation, dwell, _distinctness(centres)] for separation, dwell, centres in by_k])
    # The data count in the scale, so that they and the surrogates are treated alike.
    scores = (values - values.mean(axis=2, keepdims=True)) / np.maximum(values.std(axis=2, keepdims=True), 1e-12)
    p_fwe = step_down(scores.reshape(-1, 1 + n_surrogates).round(9)).p_fwe.reshape(values.shape[:2])
    description = Description(
        "each of the separation, the dwell time and the distinctness of the centroids",
        scheme="phase-randomised surrogates that kept every cross-spectrum",
        n_draws=n_surrogates,
        correction="the step-down maximum statistic (Nichols and Holmes, 2002), over these properties and every k",
        approximation=f"For this test, states were found afresh in the data and in each surrogate, with {STARTS} "
        f"starts, in {len(runs)} runs and {count} regions, at frames at least {SHORTEST_STEP_SECONDS:g} s apart.",
    )
    p = (values >= values[..., :1]).mean(axis=2)
    return StateCheck(values[..., 0], values[..., 1:], p, p_fwe, description)
