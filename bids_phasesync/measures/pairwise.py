"""Time-varying connectivity within one run (Honari et al. 2021, NeuroImage 228:117704)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels import link_windows
from ..parallel import Pool
from ..resources import available_cpus
from .arrays import as_run, check_window
from .phase_check import checked_phases

PIECE_VALUES = 12_000_000


def _window_sums(values: NDArray, window: int) -> NDArray:
    running = np.cumsum(values, axis=0, dtype=float)
    return np.vstack([running[window - 1], running[window:] - running[:-window]])


def _filled(values: NDArray, window: int) -> tuple[NDArray, NDArray]:
    """Return the values with 0 for NaN, and per window 1, or NaN where it holds one."""
    missing = ~np.isfinite(values)
    return np.where(missing, 0, values), np.where(_window_sums(missing, window) > 0, np.nan, 1.0)


def _inverse_length(squares: NDArray, floor: NDArray | float) -> NDArray:
    return 1 / np.sqrt(np.where(squares > floor, squares, np.nan))


def _crp(phases: NDArray, window: int, out: NDArray) -> None:
    link_windows.instantaneous(np.cos(phases), np.sin(phases), False, out)


def _coherence(phases: NDArray, window: int, out: NDArray) -> None:
    link_windows.instantaneous(np.cos(phases), np.sin(phases), True, out)


def _plv(phases: NDArray, window: int, out: NDArray) -> None:
    phases, whole = _filled(phases, window)
    link_windows.plv(np.cos(phases), np.sin(phases), whole / np.sqrt(window), window, out)


def _circular(phases: NDArray, window: int, out: NDArray) -> None:
    phases, whole = _filled(phases, window)
    cosine, sine = np.cos(phases), np.sin(phases)
    direction = np.arctan2(_window_sums(sine, window), _window_sums(cosine, window))
    p, q = np.cos(direction), -np.sin(direction)
    ss, sc = _window_sums(sine * sine, window), _window_sums(sine * cosine, window)
    scale = whole * _inverse_length(p * p * ss + 2 * p * q * sc + q * q * (window - ss), 1e-10)
    link_windows.circular(cosine, sine, p * scale, q * scale, window, out)


def _toroidal(phases: NDArray, window: int, out: NDArray) -> None:
    phases, whole = _filled(phases, window)
    link_windows.toroidal(phases % (2 * np.pi), whole, window, out)


def _pearson(series: NDArray, window: int, out: NDArray) -> None:
    series, whole = _filled(series, window)
    mean, squares = _window_sums(series, window) / window, _window_sums(series * series, window)
    link_windows.pearson(
        series,
        mean,
        whole * _inverse_length(squares - window * mean * mean, 1e-11 * (series * series).sum(axis=0)),
        window,
        out,
    )


def _centre(series: NDArray) -> NDArray:
    return series - np.nansum(series, axis=0) / np.maximum(np.isfinite(series).sum(axis=0), 1)


def prewhiten(series: NDArray) -> NDArray:
    """Remove each feature's lag-1 autocorrelation, estimated over the run. The first frame becomes NaN."""
    centred = _centre(series)
    rho = np.nansum(centred[1:] * centred[:-1], axis=0) / np.maximum(np.nansum(centred**2, axis=0), 1e-300)
    return np.vstack([np.full_like(centred[:1], np.nan), centred[1:] - rho * centred[:-1]])


@dataclass(frozen=True)
class Measure:
    """`fill` writes one row of links for each complete window of (time, features) values."""

    title: str
    fill: Callable[[NDArray, int, NDArray], None]
    windowed: bool = True
    prepare: Callable[[NDArray], NDArray] | None = None  # set for measures of the signal, not of its phase
    lost: int = 0  # leading frames that `prepare` uses up

    def source(self, analytic: NDArray) -> NDArray:
        return np.angle(analytic) if self.prepare is None else analytic.real

    def frames(self, n_frames: int, window: int) -> slice:
        """Return which of `n_frames` valid frames get a value."""
        if not self.windowed:
            return slice(0, n_frames)
        check_window(window, n_frames - self.lost)
        return slice(self.lost + window // 2, n_frames - window + 1 + window // 2)


MEASURES = {
    "crp": Measure("cosine of the relative phase", _crp, windowed=False),
    "coherence": Measure("phase coherence", _coherence, windowed=False),
    "plv": Measure("windowed phase-locking value", _plv),
    "circular": Measure("windowed circular-circular correlation", _circular),
    "toroidal": Measure("windowed toroidal-circular correlation", _toroidal),
    "csw": Measure("sliding-window correlation", _pearson, prepare=_centre),
    "pwcsw": Measure("sliding-window correlation after AR(1) prewhitening", _pearson, prepare=prewhiten, lost=1),
}


def pieces(
    values: NDArray, measure: Measure, window: int, pool: Pool, out: NDArray | None = None
) -> Iterator[tuple[slice, NDArray]]:
    """Yield a measure of (time, features) values a few rows at a time. Row 0 is the first of its `frames`."""
    frames, length = measure.frames(len(values), window), window if measure.windowed else 1
    data = np.ascontiguousarray((measure.prepare(values) if measure.prepare else values)[measure.lost :], float)
    n_rows, n_links = frames.stop - frames.start, data.shape[1] * (data.shape[1] - 1) // 2
    step = max(4, PIECE_VALUES // max(n_links, 1))

    def compute(first: int) -> tuple[slice, NDArray]:
        rows = slice(first, min(first + step, n_rows))
        target = np.empty((rows.stop - first, n_links), np.float32) if out is None else out[rows]
        measure.fill(data[first : rows.stop + length - 1], window, target)
        return rows, target

    return pool.each(compute, range(0, n_rows, step), 12 * step * n_links + 1) if n_rows > step else iter([compute(0)])


def connectivity(phases: ArrayLike, measure: str = "crp", window: int = 30, *, nprocs: int | None = None) -> NDArray:
    """Measure the coupling of every pair of features at every frame.

    Parameters
    ----------
    phases : array (time, features)
        Radians. For `csw` and `pwcsw`, which correlate signals, give the signal itself.
    measure : {"crp", "coherence", "plv", "circular", "toroidal", "csw", "pwcsw"}
    window : int
        Frames in the window of all but `crp` and `coherence`. That of frame t starts at t - window // 2.
    nprocs : int, optional
        Threads; by default, all that the process may use.

    Returns
    -------
    float32 array (time, links)
        Links are in the order of `links`. A window that is incomplete or holds a NaN gives NaN.
    """
    if measure not in MEASURES:
        raise ValueError(f"unknown measure {measure!r}: choose from {', '.join(MEASURES)}")
    values = as_run(phases) if MEASURES[measure].prepare else checked_phases(as_run(phases))
    frames = MEASURES[measure].frames(len(values), window)
    result = np.empty((len(values), values.shape[1] * (values.shape[1] - 1) // 2), np.float32)
    result[: frames.start] = result[frames.stop :] = np.nan
    for _ in pieces(values, MEASURES[measure], window, Pool(nprocs or available_cpus()), result[frames]):
        pass
    return result


def kuramoto(phases: ArrayLike) -> NDArray:
    """Return the Kuramoto order parameter, (time,): the length of the mean phasor over features.

    Features that have no phase at all are left out. Its standard deviation over time is the metastability.
    """
    values = checked_phases(as_run(phases))
    present = np.isfinite(values).any(axis=0)
    return np.abs(np.exp(1j * values[:, present if present.any() else slice(None)]).mean(axis=1))


def leading_eigenvectors(phases: ArrayLike) -> NDArray:
    """Return the leading eigenvector of each frame's CRP matrix (LEiDA), as (time, features).

    That matrix has rank 2, so the vector is the cosine about the phases' principal axis. Its sign makes
    most entries negative, or on a tie their sum.
    """
    values = checked_phases(as_run(phases))
    vectors = np.cos(values - np.angle(np.exp(2j * values).sum(axis=1, keepdims=True)) / 2)
    majority = np.sign(vectors).sum(axis=1, keepdims=True)
    flip = np.where(majority == 0, vectors.sum(axis=1, keepdims=True), majority) > 0
    return np.where(flip, -vectors, vectors) / np.linalg.norm(vectors, axis=1, keepdims=True)
