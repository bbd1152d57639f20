"""Parametric tests of circular uniformity (Zar, Biostatistical Analysis)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfc


def rayleigh_p(length: ArrayLike, n: float | NDArray) -> NDArray:
    """Return Rayleigh's p for a mean resultant length of `n` angles, corrected for small samples."""
    resultant = n * np.minimum(np.asarray(length, float), 1)
    return np.minimum(np.exp(np.sqrt(1 + 4 * n + 4 * (n**2 - resultant**2)) - (1 + 2 * n)), 1)


def v_test_p(mean_cosine: ArrayLike, n: float | NDArray) -> NDArray:
    """Return the two-sided p of the V test that `n` angles gather at 0 or at pi."""
    return erfc(np.abs(mean_cosine) * np.sqrt(n))


class ParametricTest(NamedTuple):
    """`p` takes a measure's values and the number of people. `suffix` ends the desc of its file."""

    suffix: str
    name: str
    description: str
    p: Callable[[NDArray, float | NDArray], NDArray]
