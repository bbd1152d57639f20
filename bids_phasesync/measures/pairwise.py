"""Time-varying connectivity within one run (Honari et al. 2021, NeuroImage 228:117704)."""

from __future__ import annotations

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
    """Measure the time-varying connectivity of every pair of regions within one run.

    Parameters
    ----------
    phases : array (time, regions)
        Phases in radians. For "csw" and "pwcsw", which correlate signals, give the band-passed signals instead.
    measure : {"crp", "coherence", "plv", "circular", "toroidal", "csw", "pwcsw"}
        The measure of coupling, as defined in the Notes.
    window : int
        The number of frames in the sliding window, at least 3. The window of frame t starts at ``t - window // 2``.
        "crp" and "coherence" are instantaneous and use no window.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.

    Returns
    -------
    float32 array (time, links)
        A column for each pair of regions, in the order of `links`. A window that is incomplete or holds a NaN gives
        NaN.

    Notes
    -----
    With d the phase difference between two regions, the measures are::

        crp        cos(d), the cosine of the relative phase
        coherence  1 - |sin(d)|, which is 1 both in phase and in antiphase
        plv        |mean of exp(i d) over the window|, the phase-locking value
        circular   the circular-circular correlation of the phases in the window
        toroidal   the toroidal-circular correlation of the phases in the window
        csw        Pearson's r of the signals in the window
        pwcsw      the same, after each signal's lag-1 autocorrelation is removed

    Band-passing inflates the windowed measures, so that independent series can have a high phase-locking value.

    References
    ----------
    Honari H, Choe AS, Lindquist MA (2021). Evaluating phase synchronization methods in fMRI: a comparison study and
    new approaches. NeuroImage 228:117704.

    Examples
    --------
    Two regions in antiphase have a CRP of -1, and are perfectly phase-locked.

    >>> phases = np.angle(np.exp(1j * (0.6 * np.arange(60)[:, None] + [0, np.pi])))
    >>> print(ps.connectivity(phases, "crp")[30].round(2))
    [-1.]
    >>> print(ps.connectivity(phases, "plv", window=20)[30].round(2))
    [1.]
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
    """Measure the global synchrony of one run at each frame, by the Kuramoto order parameter.

    Parameters
    ----------
    phases : array (time, features)
        The phases of one run in radians, as from `instantaneous_phase`.

    Returns
    -------
    array (time,)
        The order parameter, from 0 when the phases cancel to 1 when all are equal. Features that have no phase at all
        are left out, and a frame in which any other is NaN gives NaN.

    Notes
    -----
    For N features, the order parameter is::

        R(t) = |sum over features n of exp(i phase_n(t))| / N

    Its standard deviation over time is the metastability, which `dynamics` gives.

    References
    ----------
    Deco G, Kringelbach ML, Jirsa VK, Ritter P (2017). The dynamics of resting fluctuations in the brain:
    metastability and its dynamical cortical core. Scientific Reports 7:3095.

    Examples
    --------
    Two regions are in phase, a quarter of a cycle apart, and then in antiphase.

    >>> print(ps.kuramoto([[0, 0], [0, np.pi / 2], [0, np.pi]]).round(2))
    [1.   0.71 0.  ]
    """
    values = checked_phases(as_run(phases))
    present = np.isfinite(values).any(axis=0)
    return np.abs(np.exp(1j * values[:, present if present.any() else slice(None)]).mean(axis=1))


def leading_eigenvectors(phases: ArrayLike) -> NDArray:
    """Summarise each frame's pattern of phase locking by its leading eigenvector, as in LEiDA.

    Leading eigenvector dynamics analysis (LEiDA) clusters these vectors into states; see `find_states`. The signs of
    a vector divide the regions into two communities.

    Parameters
    ----------
    phases : array (time, features)
        The phases of one run in radians, as from `instantaneous_phase`.

    Returns
    -------
    array (time, features)
        Each frame's eigenvector, of length 1. Its sign is chosen so that most entries are negative, or on a tie their
        sum. A frame with any NaN is NaN throughout, so first drop the features that have no phase.

    Notes
    -----
    The matrix ``cos(phase_a - phase_b)`` has rank 2 at most, so its leading eigenvector v has a closed form::

        v_n is proportional to cos(phase_n - m), with m = arg(sum over n of exp(2i phase_n)) / 2

    References
    ----------
    Cabral J, et al. (2017). Cognitive performance in healthy older adults relates to spontaneous switching between
    states of functional connectivity during rest. Scientific Reports 7:5135.

    Examples
    --------
    The last region is in antiphase with the other three.

    >>> print(ps.leading_eigenvectors([[0, 0, 0, np.pi]]).round(2))
    [[-0.5 -0.5 -0.5  0.5]]
    """
    values = checked_phases(as_run(phases))
    vectors = np.cos(values - np.angle(np.exp(2j * values).sum(axis=1, keepdims=True)) / 2)
    majority = np.sign(vectors).sum(axis=1, keepdims=True)
    flip = np.where(majority == 0, vectors.sum(axis=1, keepdims=True), majority) > 0
    return np.where(flip, -vectors, vectors) / np.linalg.norm(vectors, axis=1, keepdims=True)
