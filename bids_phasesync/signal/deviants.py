"""Finding volumes that hold no signal, or that lie far off the rest of their run.

A band-pass turns one such volume into a long ring with the same phase everywhere. Where every subject has it, as
when the scanner stops before the run does, that ring reads as synchrony.
"""

import numpy as np
from numpy.typing import NDArray

# A volume's distance is the robust z that this share of its features exceed, so a partly lost volume counts too.
SHARE = 0.25
FAR_AT_AN_END = 6.0
# Within the run, a strong response must not pass for a fault.
FAR_WITHIN = 12.0
# Good volumes that may lie between deviant ones at an end.
GAP = 2
# A feature has a baseline, as raw BOLD does and denoised series do not, if its baseline is this many spreads above 0.
BASELINE = 10.0
MIN_FRAMES = 10


def deviant_volumes(series: NDArray, considered: NDArray, far_off: bool = True) -> NDArray:
    """Mark the deviant volumes of raw (frames, features) series, among those that are `considered`.

    Without `far_off`, only those that hold no signal are marked.
    """
    deviant = np.zeros(len(series), bool)
    frames = np.flatnonzero(considered)
    values = _informative(np.asarray(series[frames], float))
    if len(frames) < MIN_FRAMES or not values.size:
        return deviant
    found = _without_signal(values)
    if np.isnan(values).any():
        values = np.where(np.isfinite(values), values, _medians(values))
    if far_off:
        # A gross fault would tilt a fitted trend, and a trend would hide a lesser fault. So look before and after.
        found |= _far_off(values, found)
        found |= _far_off(_detrended(values, frames, ~found), found)
    deviant[frames] = found
    return deviant


def _quantiles(values: NDArray, shares: tuple[float, ...]) -> NDArray:
    """Return (shares, features), leaving out NaN. Sorting is several times as fast as NumPy's own way."""
    ordered = np.sort(np.ascontiguousarray(values.T), axis=1).T
    places = np.outer(shares, np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0))
    below, above = (np.take_along_axis(ordered, side(places).astype(int), axis=0) for side in (np.floor, np.ceil))
    return below + (above - below) * (places % 1)


def _medians(values: NDArray) -> NDArray:
    return _quantiles(values, (0.5,))[0]


def _informative(values: NDArray) -> NDArray:
    """Keep the features that vary, and that are finite in most volumes. Other values become NaN."""
    values = np.where(np.isfinite(values), values, np.nan)
    values = values[:, np.isfinite(values).sum(axis=0) > len(values) / 2]
    return values[:, np.nanmax(values, axis=0) > np.nanmin(values, axis=0)] if values.size else values


def _without_signal(values: NDArray) -> NDArray:
    """Mark volumes that are mostly not finite, are filled with one value, or have lost intensity or slices."""
    missing = np.isnan(values).mean(axis=1) > 0.5
    uniform = (values == values[:, :1]).all(axis=1)
    filled = uniform & (values.shape[1] > 2) & (uniform.mean() < 0.5)
    baseline = _medians(values)
    has_baseline = baseline > BASELINE * _medians(np.abs(values - baseline))
    if has_baseline.mean() < 0.5:
        return missing | filled
    intensity = values[:, has_baseline] / baseline[has_baseline]
    dark = (intensity < 0.5).mean(axis=1) > 0.5
    lost_slices = (intensity < 0.1).sum(axis=1) > max(1, 0.01 * intensity.shape[1])
    return missing | filled | dark | lost_slices


def _detrended(values: NDArray, frames: NDArray, good: NDArray) -> NDArray:
    if good.sum() < MIN_FRAMES:
        return values
    design = np.column_stack([np.ones(len(frames)), frames])
    return values - design @ np.linalg.lstsq(design[good], values[good], rcond=None)[0]


def _far_off(values: NDArray, known: NDArray) -> NDArray:
    """Mark the far volumes, given those that are `known` to be deviant."""
    if (~known).sum() < MIN_FRAMES:
        return known
    deviation = np.abs(values - _medians(values[~known]))
    # The two quantiles of a normal deviate's size. The second spread also takes in a response that is brief.
    usual, wide = _quantiles(deviation[~known], (0.5, 0.9)) / [[0.6745], [1.6449]]
    far = known | _beyond(deviation, usual, FAR_AT_AN_END)
    found = _beyond(deviation, wide, FAR_WITHIN)
    found[: _leading(far)] = True
    found[len(far) - _leading(far[::-1]) :] = True
    return found


def _beyond(deviation: NDArray, spread: NDArray, distance: float) -> NDArray:
    """Mark the volumes in which `SHARE` of the varying features lie over `distance` spreads out."""
    varies = spread > 1e-9 * deviation.max(axis=0)
    count = np.count_nonzero(deviation > np.where(varies, distance * spread, np.inf), axis=1)
    return count >= max(1, varies.sum() - int((1 - SHARE) * (varies.sum() - 1)))


def _leading(marked: NDArray) -> int:
    """Count the volumes up to the last one of the marked stretch at the start."""
    count = 0
    for frame in np.flatnonzero(marked):
        if frame > count + GAP:
            break
        count = int(frame) + 1
    return count
