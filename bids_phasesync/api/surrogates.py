"""Surrogates of phase series."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..measures.arrays import as_run
from ..measures.phase_check import checked_phases


def cpp_surrogates(phases: ArrayLike, n_surrogates: int = 1, seed: int | np.random.Generator = 0) -> NDArray:
    """Make cyclic phase permutation (CPP) surrogates, as a null for the coupling between regions within a run.

    Each feature's phase is cut where it wraps from pi to -pi, and its whole cycles are put in random order. That
    keeps the shape of the cycles and breaks the dependence between features, unless the cycles are all alike. The
    incomplete cycles at the ends, and NaN frames, stay in place.

    Parameters
    ----------
    phases : array (time, features)
        The phases of one run in radians, as from `instantaneous_phase`.
    n_surrogates : int
        The number of surrogates.
    seed : int or numpy.random.Generator
        The seed of the random orders.

    Returns
    -------
    array (n_surrogates, time, features)
        The surrogate phases in radians, from -pi to pi.

    References
    ----------
    Lancaster G, et al. (2018). Surrogate data for hypothesis testing of physical systems. Physics Reports 748:1-60.

    Honari H, Choe AS, Lindquist MA (2021). Evaluating phase synchronization methods in fMRI: a comparison study and
    new approaches. NeuroImage 228:117704.

    Examples
    --------
    Two identical regions have a CRP of 1, and their surrogates far less.

    >>> series = np.random.default_rng(0).standard_normal((600, 1))
    >>> phases = ps.instantaneous_phase(np.hstack([series, series]), tr=2)
    >>> surrogates = ps.cpp_surrogates(phases, n_surrogates=20)
    >>> null = [np.nanmean(ps.connectivity(each)) for each in surrogates]
    >>> print(np.nanmean(ps.connectivity(phases)).round(2), max(null) < 0.6)
    1.0 True
    """
    wrapped = (checked_phases(as_run(phases)) + np.pi) % (2 * np.pi) - np.pi
    rng = np.random.default_rng(seed)
    result = np.repeat(wrapped[None], n_surrogates, axis=0)
    for feature, series in enumerate(wrapped.T):
        frames = np.flatnonzero(np.isfinite(series))
        head, *cycles = np.split(series[frames], np.flatnonzero(np.diff(series[frames]) < -np.pi) + 1)
        for surrogate in result if len(cycles) > 2 else ():
            order = rng.permutation(len(cycles) - 1)
            surrogate[frames, feature] = np.concatenate([head, *(cycles[i] for i in order), cycles[-1]])
    return result
