"""The false discovery rate (Benjamini and Hochberg 1995)."""

import numpy as np
from numpy.typing import NDArray


def benjamini_hochberg(p: NDArray, counts: NDArray | None = None) -> NDArray:
    """Return the FDR q of each p, which stands for `counts` tests if those are given."""
    order = np.argsort(p, kind="stable")
    rank = np.cumsum(np.ones(len(p)) if counts is None else counts[order])
    q = np.empty(len(p))
    q[order] = np.minimum.accumulate((p[order] * rank[-1] / np.maximum(rank, 1))[::-1])[::-1]
    return np.minimum(q, 1)


def false_discovery(p: NDArray) -> NDArray:
    """Return Benjamini-Hochberg q over the p values that are not NaN."""
    q, tested = np.full(p.shape, np.nan), np.isfinite(p)
    if tested.any():
        q[tested] = benjamini_hochberg(p[tested])
    return q
