"""Surrogates of phase series."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..measures.arrays import as_run
from ..measures.phase_check import checked_phases


def cpp_surrogates(phases: ArrayLike, n_surrogates: int = 1, seed: int | np.random.Generator = 0) -> NDArray:
    """Cyclic phase permutation surrogates (Lancaster et al. 2018, Physics Reports 748:1).

    Each feature's phase is cut where it wraps, and its whole cycles are put in random order. That keeps the
    shape of the cycles and breaks any dependence between features. The part cycles at the ends, and NaN
    frames, stay in place.

    Takes (time, features) radians and returns (n_surrogates, time, features), wrapped to -pi..pi.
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
