"""A linear model's robust t, for many rearrangements of many features."""

import numpy as np
from numpy.typing import NDArray

from ..compiled import compiled
from .simd import aligned, load, maximum, sqrt, store, zeros

LANES = 64


@compiled(error_model="numpy")
def largest_t(
    values: NDArray, basis: NDArray, contrasts: NDArray, ends: NDArray, scales: NDArray, orders: NDArray, signs: NDArray
) -> NDArray:
    """Return (draws, features): the largest size of any contrast over its cluster-robust standard error.

    A single contrast keeps its sign.

    `values` is (rows, features), with a multiple of `LANES` features. A draw takes its rows in `orders` times
    `signs`, and fits the (rows, columns) orthonormal `basis`. `contrasts` is (contrasts, rows). Rows are sorted by
    cluster, `ends` marks each cluster's last, and there `scales` weighs its share of each variance.
    """
    (n_rows, width), n_columns = values.shape, basis.shape[1]
    result = np.empty((len(orders), width), np.float32)
    rows, residuals = aligned(n_rows * LANES, np.float32), aligned(n_rows * LANES, np.float32)
    fitted = aligned(n_columns * LANES, np.float32)
    for first in range(0, width, LANES):
        for i in range(n_rows):  # side by side, these stay in the nearest cache while the draws pass
            store(rows, i * LANES, load(values, i * width + first, LANES))
        for draw in range(len(orders)):
            order, sign = orders[draw], signs[draw]
            for k in range(n_columns):
                coefficient = zeros(np.float32, LANES)
                for i in range(n_rows):
                    coefficient += load(rows, order[i] * LANES, LANES) * (sign[i] * basis[i, k])
                store(fitted, k * LANES, coefficient)
            largest = zeros(np.float32, LANES)
            for c in range(len(contrasts)):
                effect, variance, cluster = zeros(np.float32, LANES), zeros(np.float32, LANES), zeros(np.float32, LANES)
                for i in range(n_rows):
                    residual = load(rows, order[i] * LANES, LANES) * sign[i]
                    effect += residual * contrasts[c, i]
                    if c:
                        residual = load(residuals, i * LANES, LANES)
                    else:
                        for k in range(n_columns):
                            residual -= load(fitted, k * LANES, LANES) * basis[i, k]
                        if len(contrasts) > 1:
                            store(residuals, i * LANES, residual)
                    cluster += residual * contrasts[c, i]
                    if ends[i]:
                        variance += cluster * cluster * scales[c, i]
                        cluster = zeros(np.float32, LANES)
                t = effect / sqrt(variance + 1e-12)
                largest = t if len(contrasts) == 1 else maximum(largest, maximum(t, t * -1))
            store(result, draw * width + first, largest)
    return result
