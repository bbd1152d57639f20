"""Reliability against the number of people: its intervals, and its prediction for larger groups.

Both work on the odds r / (1 - r), which is the ratio of signal to noise and grows with the size of the groups.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray

from .splits import N_HALVINGS, Splits

COLUMNS = ["n", "r", "low", "high", "predicted"]
_EVERY_SIZE_UP_TO, _LEAST_PREDICTED = 100, 200
_NEARLY_ONE = 1 - 1e-6
# The odds may grow by so much more or less than the fitted curve, as a power of the number of people.
_BEYOND_THE_DATA = 0.1


def _odds(r: NDArray) -> NDArray:
    return r / (1 - np.minimum(r, _NEARLY_ONE))


def _of_odds(odds: NDArray) -> NDArray:
    possible = np.maximum(odds, _odds(np.array(-1.0)))
    return possible / (1 + possible)


def fitted_odds(sizes: NDArray, r: NDArray) -> Callable[[NDArray], NDArray]:
    """Fit 1 / r - 1 = a / n + b / n ** 2 with a, b >= 0 to the r above 0, each weighted by its precision."""
    n, r = sizes[r > 0], np.minimum(r[r > 0], _NEARLY_ONE)
    weights = r * n
    terms = np.column_stack([1 / n, 1 / n**2]) * (weights * _odds(r))[:, None]
    (a, b), _ = scipy.optimize.nnls(terms, weights)
    return lambda size: 1 / (a / size + b / size**2)


def larger_sizes(largest: int, n_people: int) -> NDArray:
    """Return the sizes to predict, which include the sample's own."""
    every, tens = (
        np.arange(_EVERY_SIZE_UP_TO),
        np.arange(_EVERY_SIZE_UP_TO, max(_LEAST_PREDICTED, 2 * n_people) + 1, 10),
    )
    sizes = np.union1d(np.concatenate([every, tens]), [n_people, 2 * n_people])
    return sizes[sizes > largest]


def reliability_curve(splits: Splits, r_of_splits: NDArray, alpha: float) -> pd.DataFrame:
    """Return the measured r at each size, and predictions if the intervals lie above 0."""
    sizes, r, n_people = splits.sizes, splits.by_size(r_of_splits), splits.members.shape[2]
    if not splits.quarter or not np.isfinite(r_of_splits).all():
        return pd.DataFrame({"n": sizes, "r": r, "low": np.nan, "high": np.nan, "predicted": 0})

    of_halves = _odds(splits.by_half(r_of_splits))
    curve = fitted_odds(sizes, r) if r[-1] > 0 and (r > 0).sum() > 1 else None
    factors = curve and _interval_factors(of_halves, float(curve(np.array(splits.quarter))), alpha)
    if not curve or not factors:
        margins = _margin(of_halves, alpha) * sizes / splits.quarter
        low = np.maximum(_odds(r) - margins, _odds(r - margins))  # the odds of a negative r would overstate the margin
        return _rows(sizes, _odds(r), low, _odds(r) + margins, 0)

    (lower, upper), larger = factors, larger_sizes(sizes[-1], n_people)
    odds, widening = curve(larger), (larger / sizes[-1]) ** _BEYOND_THE_DATA
    measured = _rows(sizes, _odds(r), _odds(r) + curve(sizes) * (lower - 1), _odds(r) + curve(sizes) * (upper - 1), 0)
    predicted = _rows(larger, odds, odds * lower / widening, odds * upper * widening, 1)
    return pd.concat([measured, predicted], ignore_index=True)


def _margin(of_halves: NDArray, alpha: float) -> float:
    """Return half the interval of the whole sample's value, whose variance is half that of a half sample's."""
    return float(
        np.sqrt(np.mean(np.diff(of_halves, axis=1) ** 2) / 4) * scipy.special.stdtrit(N_HALVINGS, 1 - alpha / 2)
    )


def _interval_factors(of_halves: NDArray, odds: float, alpha: float) -> tuple[float, float] | None:
    """Return the ends of the interval as multiples of the `odds` at the halves' size, or None if it reaches 0."""
    share = _margin(of_halves, alpha) / odds
    if share < 1:
        return 1 - share, np.exp(share)
    if (of_halves > 0).all():  # high odds are so skewed that their plain margin can exceed them
        share = _margin(np.log(of_halves), alpha)
        return np.exp(-share), np.exp(share)
    return None


def _rows(n: NDArray, odds: NDArray, low: NDArray, high: NDArray, predicted: int) -> pd.DataFrame:
    ends = {"low": _of_odds(low), "high": _of_odds(high)}
    return pd.DataFrame({"n": n, "r": _of_odds(odds), **ends, "predicted": predicted})
