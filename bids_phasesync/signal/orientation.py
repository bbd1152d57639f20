"""Telling along which axis of a table time runs.

BOLD changes little from one volume to the next, and does so throughout. Neighbouring regions are less alike, and
their likeness breaks off where a network or a hemisphere ends.
"""

import numpy as np
from numpy.typing import NDArray

MIN_COLUMNS = 30
MOST_ROWS = 500
# Lag-1 autocorrelations: along the rows, and its lead over that down the columns.
SMOOTH, LEAD = 0.45, 0.2
# The same, where the means of the rows also point to a series in each.
SMOOTH_WITH_MEANS, LEAD_WITH_MEANS = 0.15, 0.0
# The share of neighbouring columns that may be uncorrelated, and the rows that it takes to tell.
MOST_BREAKS, MIN_ROWS_FOR_BREAKS = 0.015, 30
# For `time_axis`. In real region series, the mean correlation of neighbouring regions was at most 1.5 times its spread.
LEAST_STEADINESS, STEADINESS_LEAD, FEWEST_FRAMES = 1.8, 1.4, 20


def is_numbering(column: NDArray) -> bool:
    """Whether a column holds strictly rising integers, as the numbers of rows do and no series does."""
    whole = len(column) > 1 and np.isfinite(column).all() and (column == np.round(column)).all()
    return bool(whole and (column[1:] > column[:-1]).all())


def looks_transposed(table: NDArray) -> bool:
    """Whether each row of what should be (frames, regions) looks like a time series. NaN is allowed."""
    numbered = table.shape[1] > 0 and is_numbering(table[:, 0])
    values = _complete(table[:MOST_ROWS, int(numbered) :])
    if len(values) < 3 or values.shape[1] < MIN_COLUMNS:
        return False
    values = values / np.abs(values).max()
    rows, columns = values.mean(axis=1, keepdims=True), values.mean(axis=0)
    residual = values - rows - columns + values.mean()
    if residual.std() < 1e-6:  # only rounding error
        return False
    along, down = _autocorrelation(residual.T), _autocorrelation(residual)
    # A series is either centred, or has a baseline of its own.
    centred = np.abs(rows).max() < 1e-3 * residual.std() and columns.std() > 1e-2 * residual.std()
    baselines = np.median(np.abs(rows - np.median(rows))) > 3 * max(residual.std(), columns.std())
    smooth, lead = (SMOOTH_WITH_MEANS, LEAD_WITH_MEANS) if centred or baselines else (SMOOTH, LEAD)
    return along > max(smooth, down + lead) and not _has_breaks(residual)


def _complete(table: NDArray) -> NDArray:
    """Drop the rows and columns that are flat or have gaps."""
    finite = np.isfinite(table)
    rows = finite.any(axis=1)
    values = table[rows][:, finite[rows].all(axis=0)].astype(float)
    if values.size:
        values = values[np.ptp(values, axis=1) > 0]
    return values[:, np.ptp(values, axis=0) > 0] if values.size else values


def _autocorrelation(centred: NDArray) -> float:
    """Return the lag-1 autocorrelation along the first axis, pooled over the second."""
    return float(1 - np.mean(np.diff(centred, axis=0) ** 2) / (2 * np.mean(centred**2)))


def _has_breaks(residual: NDArray) -> bool:
    if len(residual) < MIN_ROWS_FOR_BREAKS:
        return False
    # Signs, so that a few strong rows do not decide.
    agreement = np.mean(np.sign(residual[:, 1:]) * np.sign(residual[:, :-1]), axis=0)
    return bool(np.mean(agreement < np.median(agreement) / 2 - 2 / np.sqrt(len(residual))) > MOST_BREAKS)


def time_axis(matrix: NDArray) -> int | None:
    """Return the axis of a matrix along which time clearly runs, or None.

    Neighbouring voxels can be more alike than successive volumes, so smoothness counts only if the means agree.
    """
    values = _complete(matrix[: 4 * MOST_ROWS, : 4 * MOST_ROWS])
    if min(values.shape) < 2:
        return None
    values = values / np.abs(values).max()
    means = [values.mean(axis=axis, keepdims=True) for axis in (0, 1)]  # of the series, if time is that axis
    residual = values - means[0] - means[1] + values.mean()
    if residual.std() < 1e-6:
        return None
    for axis in (0, 1):
        own, other = means[axis], means[1 - axis]
        if values.shape[axis] < FEWEST_FRAMES:
            continue
        has_baselines = np.median(np.abs(own - np.median(own))) > 3 * max(residual.std(), other.std())
        is_centred, other_is_centred = (
            a.std() + 2e-4 * residual.std() < 0.02 * b.std() for a, b in ((own, other), (other, own))
        )
        (mean, steadiness), (_, rival) = _neighbours(residual, axis), _neighbours(residual, 1 - axis)
        least = LEAST_STEADINESS / (1 + is_centred)
        is_smooth = mean > least / 8 and steadiness > max(least, STEADINESS_LEAD * rival)
        if has_baselines or (is_smooth and not other_is_centred and not _differ_in_level(other, own, residual)):
            return axis
    return None


def _differ_in_level(means: NDArray, others: NDArray, residual: NDArray) -> bool:
    return bool(np.median(np.abs(means - np.median(means))) > max(residual.std(), 3 * others.std()))


def _neighbours(residual: NDArray, axis: int) -> tuple[float, float]:
    """Return the mean correlation between neighbours along an axis, and that over its standard deviation."""
    rows = np.moveaxis(residual, axis, 0)
    rows = rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12)
    correlations = (rows[1:] * rows[:-1]).sum(axis=1)
    return float(correlations.mean()), float(correlations.mean() / max(correlations.std(), 0.02))
