"""The smallest effect that a term of a design would have found, given its errors and its null.

In large samples it follows from the noncentral t distribution. In small ones that is too hopeful, since a real effect
also widens its own permutation null, so there the test itself is run on simulated studies.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray
from scipy import special

from ...parallel import spans
from ..corrections.step_down import MaximumNull
from .terms import Estimates, FittedTerm, TermChunk, Values

POWER = 0.8
FEWEST_UNITS, LARGE_SAMPLE = 10, 24  # people or blocks
_N_QUANTILES, _OUT_OF_REACH = 20, 100
_N_STUDIES, _N_HALVINGS, _DRAWS_AT_ONCE = 256, 6, 1_000_000
_SEARCHED = (1.5, 48)  # standard errors


def detectable_effects(
    terms: Sequence[FittedTerm], found: Mapping[str, Estimates], nulls: Mapping[str, list[MaximumNull]], alpha: float
) -> dict[str, NDArray]:
    """Return for each test and feature the effect that would pass in `POWER` of such studies; NaN if none would.

    It must pass the family-wise test, or without permutations the uncorrected one.
    """
    sizes = {}
    for term in terms:
        for index, label in enumerate(term.labels):
            own = nulls[label]
            errors = _standard_errors(term, found[label].effect, own[0].statistic)
            if term.n_units < FEWEST_UNITS or np.isnan(errors).all():
                needed = np.nan
            elif term.n_units < LARGE_SAMPLE and term.n_draws[0]:
                needed = _by_simulation(term, index, own, errors[np.isfinite(errors)], alpha)
            else:
                needed = _in_standard_errors(term.degrees[index], _critical_t(term, index, own, alpha))
            sizes[label] = needed * errors
    return sizes


def _standard_errors(term: FittedTerm, effects: NDArray, statistics: NDArray) -> NDArray:
    t = term.as_student(np.abs(statistics))
    return np.abs(effects) / np.where((t > 0) & np.isfinite(t), t, np.nan)


def _by_simulation(
    term: FittedTerm, index: int, nulls: Sequence[MaximumNull], observed: NDArray, alpha: float
) -> float:
    """Return the effect, in estimated standard errors, that a test finds in `POWER` of studies of Gaussian noise.

    A single feature's standard error is itself uncertain, so each study gets the effect that another would have stated.
    Among several features, a study must beat the maxima of the real `nulls`, and its noise differs from the median
    feature's as much as the `observed` standard errors differ beyond chance.
    """
    rng, alone = np.random.default_rng(0), len(observed) == 1
    noise, unit = term.noise(rng, _N_STUDIES), term.unit_effect(index)

    def tested(effects: NDArray) -> Iterator[tuple[slice, TermChunk]]:
        for studies in spans(_N_STUDIES, max(1, _DRAWS_AT_ONCE // term.n_draws[0])):
            planted: list[Any] = [
                None
                if values is None or effect is None
                else values[studies] + np.multiply.outer(effects[studies], effect)
                for values, effect in zip(noise, unit, strict=True)
            ]
            yield studies, term.test(Values(*planted))

    without_effect = (found for _, found in tested(np.zeros(_N_STUDIES)))
    errors = np.hstack([_standard_errors(term, f.effect[:, index], f.nulls[0][:, index, 0]) for f in without_effect])
    if alone:
        errors = np.nan_to_num(np.roll(errors, 1))
    else:
        spread = np.sqrt(max(0, _log_spread(observed) ** 2 - _log_spread(errors) ** 2))
        errors = np.nanmedian(errors) * np.exp(spread * rng.standard_normal(_N_STUDIES))

    def power(size: float) -> float:
        passes = np.ones(_N_STUDIES, bool)
        for studies, found in tested(size * errors):
            for statistics, real in zip(map(np.abs, found.nulls), nulls, strict=True):
                largest = np.maximum(statistics[:, :, 1:].max(axis=1), 0 if alone else real.maxima)
                n_as_large = 1 + (largest >= statistics[:, index, :1]).sum(axis=1)
                passes[studies] &= n_as_large <= alpha * statistics.shape[2] + 1e-9
        return float(passes.mean())

    low, high = np.log(_SEARCHED)
    for _ in range(_N_HALVINGS):
        middle = (low + high) / 2
        low, high = (low, middle) if power(np.exp(middle)) >= POWER else (middle, high)
    return np.nan if high == np.log(_SEARCHED[1]) else float(np.exp((low + high) / 2))


def _log_spread(errors: NDArray) -> float:
    return float(scipy.stats.iqr(np.log(errors[errors > 0]), scale="normal"))


def _critical_t(term: FittedTerm, index: int, nulls: Sequence[MaximumNull], alpha: float) -> float:
    critical = special.stdtrit(term.degrees[index], 1 - alpha / 2)
    if not term.n_draws[0]:
        return float(critical)
    permuted = np.array([max(_critical(null.maxima, alpha) for null in nulls)])
    return float(max(critical, term.as_student(permuted)[0]))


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
