"""The smallest effect that a term of a design would have found, given its errors and its null."""

from collections.abc import Sequence

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import special

from .engine import TermResults
from .terms import FittedTerm

POWER = 0.8
_N_QUANTILES, _OUT_OF_REACH = 20, 100


def detectable_effects(terms: Sequence[FittedTerm], results: TermResults, alpha: float) -> dict[str, NDArray]:
    """Return for each test and feature the effect that would pass in `POWER` of such studies; NaN if none would.

    It must pass the family-wise test, or without permutations the uncorrected one.
    """
    found = {}
    for term in terms:
        for label, degrees in zip(term.labels, term.degrees, strict=True):
            nulls, effect = results.nulls[label], results.features[label].effect
            t = term.as_student(nulls[0].statistic)
            error = np.abs(effect) / np.where((t > 0) & np.isfinite(t), t, np.nan)
            critical = special.stdtrit(degrees, 1 - alpha / 2)
            if term.n_draws[0]:
                permuted = np.array([max(_critical(null.maxima, alpha) for null in nulls)])
                critical = max(critical, term.as_student(permuted)[0])
            found[label] = error * _in_standard_errors(degrees, critical)
    return found


def _in_standard_errors(degrees: float, critical: float) -> float:
    """Solve the noncentral t for the effect. The standard error is itself an estimate, so the power is averaged over
    the true ones that could have given it."""
    if critical > _OUT_OF_REACH:
        return np.nan
    estimated_over_true = np.sqrt(special.chdtri(degrees, (np.arange(_N_QUANTILES) + 0.5) / _N_QUANTILES) / degrees)

    def excess_power(size: float) -> float:
        misses = np.nan_to_num(special.nctdtr(degrees, size * estimated_over_true, critical))  # NaN far in the tail
        return 1 - misses.mean() - POWER

    return float(scipy.optimize.brentq(excess_power, 0, 100 * (critical + 1), xtol=1e-6))


def _critical(maxima: NDArray, alpha: float) -> float:
    """Return the statistic above which p is at most alpha."""
    rank = int(alpha * (1 + len(maxima)) + 1e-9)
    return float(np.sort(maxima)[-rank]) if rank else np.inf
