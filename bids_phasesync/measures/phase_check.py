"""A warning for signals that are given where phases belong. Any number is an angle, so nothing else would notice."""

import warnings

import numpy as np
from numpy.typing import NDArray

_SAMPLED_SERIES, _FEWEST_STEPS = 32, 20
_ROUNDING = 1e-3


def checked_phases(values: NDArray) -> NDArray:
    """Return (..., time, features) values as they are, and warn if they do not look like phases in radians."""
    if values.size and _looks_like_a_signal(sample := _sample(values)):
        warnings.warn(
            f"these values do not look like phases in radians: they lie between {np.nanmin(sample):.3g} and "
            f"{np.nanmax(sample):.3g}, and do not go round the circle. For the phase of a signal, use "
            "instantaneous_phase.",
            stacklevel=3,
        )
    return values


def _sample(values: NDArray) -> NDArray:
    """Return (series, time) from places spread over the array, with NaN for whatever is not finite."""
    series = np.moveaxis(values, -2, -1)
    count = series.size // series.shape[-1]
    chosen = np.unique(np.linspace(0, count - 1, _SAMPLED_SERIES).astype(int))
    sample = series[np.unravel_index(chosen, series.shape[:-1])].astype(float)
    return np.where(np.isfinite(sample), sample, np.nan)


def _looks_like_a_signal(sample: NDArray) -> bool:
    """A phase advances, whether it is wrapped or not. A signal goes up and down, far off or about one value."""
    steps, values = np.diff(sample), sample[np.isfinite(sample)]
    steps = steps[np.isfinite(steps)]
    if len(steps) < _FEWEST_STEPS or abs(np.sin(steps).sum()) >= 0.3 * np.abs(np.sin(steps)).sum():
        return False
    if np.abs(values).max() > 4 * np.pi:
        return True
    wrapped = np.abs(values).max() <= np.pi + _ROUNDING or np.abs(values - np.pi).max() <= np.pi + _ROUNDING
    concentrated = np.abs(np.exp(1j * values).mean()) > 0.2
    smooth = steps.var() < 1.6 * values.var()  # independent draws give 2
    return bool(concentrated and (smooth or not wrapped))
