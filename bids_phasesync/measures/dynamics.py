"""The measures of a run's resting dynamics, over all regions and by network.

A frame's CRP matrix is cos cos' + sin sin', which has rank 2. Its eigenvalues, its leading eigenvector and its inner
product with another frame's therefore follow from the phases, and no matrix of links is ever formed.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..parallel import spans


class DynamicsMeasure(NamedTuple):
    title: str
    meaning: str


DYNAMICS = {
    "order": DynamicsMeasure("mean Kuramoto order", "The time mean of the Kuramoto order parameter"),
    "metastability": DynamicsMeasure("metastability", "The standard deviation in time of the Kuramoto order parameter"),
    "eigenvector_variance": DynamicsMeasure(
        "eigenvector variance",
        "The variance in time of the whole atlas's leading eigenvector, with its sum made negative, averaged over "
        "regions",
    ),
    "eigenvalue_sd": DynamicsMeasure(
        "eigenvalue variability",
        "The standard deviation in time of the CRP matrix's leading eigenvalue, divided by the number of regions",
    ),
    "fcd_variance": DynamicsMeasure(
        "FCD variance",
        "The variance of the cosine similarity between the CRP matrices of frames that are at least one over the "
        "bandwidth apart",
    ),
    "speed": DynamicsMeasure(
        "reconfiguration speed",
        "The mean Frobenius distance between successive CRP matrices, per second and region",
    ),
}
WHOLE_ATLAS = "all"
_FRAMES_AT_ONCE = 128


def dynamics_of_run(
    phases: NDArray, networks: Sequence[NDArray], tr: float, gap: int, period: int | None = None
) -> NDArray:
    """Return (1 + networks, measures): the `DYNAMICS` of all regions, and then of each network's.

    `phases` is (frames, regions), without NaN. `gap` is how many frames apart two must be to count in the FCD. In
    a run that repeats itself after `period` frames, the last frames may also be near to the first.
    """
    lags = range(gap, len(phases) if period is None else min(len(phases), period - gap + 1))
    cos, sin = np.cos(phases), np.sin(phases)
    variances = _leading_eigenvectors(cos, sin).var(axis=0)
    rows = []
    for regions in (np.arange(phases.shape[1]), *networks):
        found = dict.fromkeys(DYNAMICS, np.nan)
        if len(regions):
            found["eigenvector_variance"] = variances[regions].mean()
        if len(regions) > 1:
            found |= _of_regions(cos.take(regions, axis=1), sin.take(regions, axis=1), tr, lags)
        rows.append([found[name] for name in DYNAMICS])
    return np.array(rows)


def _dots(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("tr,tr->t", first, second)


def _doubled(cos: NDArray, sin: NDArray) -> NDArray:
    """Return each frame's sum of exp(2i phase), whose angle is twice that of the phases' principal axis."""
    return _dots(cos, cos) - _dots(sin, sin) + 2j * _dots(cos, sin)


def _leading_eigenvectors(cos: NDArray, sin: NDArray) -> NDArray:
    axis = np.angle(_doubled(cos, sin))[:, None] / 2
    vectors = cos * np.cos(axis) + sin * np.sin(axis)
    signs = np.where(vectors.sum(axis=1) > 0, -1, 1)
    return vectors * (signs / np.sqrt(_dots(vectors, vectors)))[:, None]


def _of_regions(cos: NDArray, sin: NDArray, tr: float, lags: range) -> dict[str, float]:
    n = cos.shape[1]
    order, doubled = np.hypot(cos.sum(axis=1), sin.sum(axis=1)) / n, np.abs(_doubled(cos, sin))
    squared_norms = (n**2 + doubled**2) / 2
    successive = sum(_dots(a[1:], b[:-1]) ** 2 for a in (cos, sin) for b in (cos, sin))
    distances = np.sqrt(np.maximum(squared_norms[1:] + squared_norms[:-1] - 2 * successive, 0))
    scale = squared_norms[:, None] ** -0.25
    return {
        "order": order.mean(),
        "metastability": order.std(),
        "eigenvalue_sd": doubled.std() / (2 * n),  # the leading eigenvalue is (n + doubled) / 2
        "fcd_variance": _fcd_variance(cos * scale, sin * scale, lags),
        "speed": distances.mean() / (tr * n),
    }


def _fcd_variance(cos: NDArray, sin: NDArray, lags: range) -> float:
    """Take the pairs of frames that are `lags` apart. `cos` and `sin` are scaled so that each matrix has norm 1."""
    if len(lags) < 2:
        return np.nan
    total = squares = 0.0
    for early in spans(len(cos) - lags.start, _FRAMES_AT_ONCE):
        late = slice(early.start + lags.start, None)
        similarity = np.triu(sum((a[early] @ b[late].T) ** 2 for a in (cos, sin) for b in (cos, sin)))
        if similarity.shape[1] > len(lags):
            similarity = np.tril(similarity, len(lags) - 1)
        total, squares = total + similarity.sum(), squares + np.vdot(similarity, similarity)
    n_pairs = sum(len(cos) - lag for lag in lags)
    return max(0.0, squares / n_pairs - (total / n_pairs) ** 2)


def static_connectivity(signal: NDArray, networks: Sequence[NDArray]) -> NDArray:
    """Return the mean Pearson r between the (frames, regions) series of all regions, and then of each network's."""
    scores = (signal - signal.mean(axis=0)) / signal.std(axis=0)
    return np.array(
        [
            (scores[:, regions].sum(axis=1).var() - n) / (n * (n - 1)) if (n := len(regions)) > 1 else np.nan
            for regions in (np.arange(signal.shape[1]), *networks)
        ]
    )
