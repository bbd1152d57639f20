"""k-means of points in memory from many starts at once, by the Euclidean or the cosine distance.

scikit-learn has no cosine distance, and its cost per call would dominate the thousands of small fits of surrogates.
"""

import numpy as np
from numpy.typing import NDArray

from ...compiled import compiled


def unit_rows(vectors: NDArray) -> NDArray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


@compiled(fastmath=True)
def _reassign(points: NDArray, dots: NDArray, offsets: NDArray, labels: NDArray, sums: NDArray, counts: NDArray) -> int:
    """Move each point to its nearest centre, keep the states' `sums` and `counts`, and return how many moved."""
    moved = 0
    for i in range(len(points)):
        nearest, best = 0, dots[i, 0] - offsets[0]
        for state in range(1, len(offsets)):
            if dots[i, state] - offsets[state] > best:
                nearest, best = state, dots[i, state] - offsets[state]
        old = labels[i]
        if nearest != old:
            moved += 1
            labels[i] = nearest
            counts[nearest] += 1
            for d in range(points.shape[1]):
                sums[nearest, d] += points[i, d]
            if old >= 0:
                counts[old] -= 1
                for d in range(points.shape[1]):
                    sums[old, d] -= points[i, d]
    return moved


def lloyd(points: NDArray, centres: NDArray, cosine: bool, rounds: int) -> tuple[NDArray, NDArray, float]:
    """Return the labels and centres that a start leads to, and a fit that is higher for nearer points.

    For the cosine distance, the points have length 1.
    """
    labels, sums, counts = np.full(len(points), -1), np.zeros(centres.shape), np.zeros(len(centres), np.int64)
    for _ in range(rounds):
        centres = (unit_rows(centres) if cosine else centres).astype(points.dtype)
        offsets = np.zeros(len(centres), points.dtype) if cosine else (centres**2).sum(axis=1) / 2
        moved = _reassign(points, points @ centres.T, offsets, labels, sums, counts)
        centres = np.where(counts[:, None], sums / np.maximum(counts, 1)[:, None], centres)
        if not moved:
            break
    lengths = np.linalg.norm(centres, axis=1)
    return labels, centres, float(counts @ (lengths if cosine else lengths**2))


def best_of(
    points: NDArray, k: int, cosine: bool, starts: int, rounds: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """Return the labels and centres of the best of some random starts."""
    fits = (lloyd(points, points[rng.choice(len(points), k, replace=False)], cosine, rounds) for _ in range(starts))
    labels, centres, _ = max(fits, key=lambda fit: fit[2])
    return labels, centres
