"""Shapes shared by the measures."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray


def as_group(values: ArrayLike, keep_single: bool = False) -> NDArray:
    """Return `values` as a float array (subjects, time, features), or say why it is not one."""
    array = _as_real(values, "(subjects, time, features)", 3, keep_single)
    if len(array) < 2:
        raise ValueError(f"a group needs at least 2 subjects, not {len(array)}")
    return array


def as_run(values: ArrayLike) -> NDArray:
    """Return `values` as a float array (time, features), or say why it is not one."""
    return _as_real(values, "(time, features)", 2)


def _as_real(values: ArrayLike, shape: str, dimensions: int, keep_single: bool = False) -> NDArray:
    array = np.asarray(values)
    if np.iscomplexobj(array):
        raise ValueError("expected real values; take np.angle of an analytic signal for its phase")
    if array.ndim != dimensions:
        raise ValueError(f"expected an array of shape {shape}, not {array.shape}")
    return array if keep_single and array.dtype == np.float32 else array.astype(float, copy=False)


def links(n_features: int) -> NDArray:
    """List the pairs of regions in the order in which every measure of links has them.

    Parameters
    ----------
    n_features : int
        The number of regions.

    Returns
    -------
    int array (links, 2)
        The two regions of each link, counted from 0. The ``n (n - 1) / 2`` links are the upper triangle of the
        connectivity matrix, row by row.

    Examples
    --------
    >>> ps.links(3).tolist()
    [[0, 1], [0, 2], [1, 2]]

    To turn one value per link into a symmetric matrix:

    >>> a, b = ps.links(3).T
    >>> matrix = np.eye(3)
    >>> matrix[a, b] = matrix[b, a] = [0.1, 0.2, 0.3]
    >>> print(matrix[2])
    [0.2 0.3 1. ]
    """
    return np.column_stack(np.triu_indices(n_features, 1))


def square(values: NDArray, n_features: int, diagonal: float = np.nan) -> NDArray:
    """Spread one value per link over a symmetric matrix."""
    matrix = np.full((n_features, n_features), diagonal, float)
    rows, columns = links(n_features).T
    matrix[rows, columns] = matrix[columns, rows] = values
    return matrix


def centred(values: NDArray, window: int) -> NDArray:
    """Pad one row per complete window with NaN, so that row t is the window from t - window // 2."""
    padding = [(window // 2, window - 1 - window // 2)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, padding, constant_values=np.nan)


def check_window(window: int, n_frames: int) -> None:
    if not 3 <= window <= n_frames:
        raise ValueError(f"the window must hold between 3 and {n_frames} frames, not {window}")
