"""Which features are neighbours, for the corrections that join them."""

import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import IO

import numpy as np
from numpy.typing import DTypeLike, NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..driver import Store

# The powers of a cluster's extent in TFCE: that of Smith and Nichols (2009), and the usual one for a surface.
VOLUME_EXTENT, SURFACE_EXTENT = 0.5, 1.0


def neighbours_of(pairs: NDArray, n_features: int) -> sparse.csr_array:
    """Return the symmetric graph of (pairs, 2) neighbours."""
    ends = np.vstack([pairs, pairs[:, ::-1]]).astype(np.int32)
    return sparse.csr_array((np.ones(len(ends), bool), tuple(ends.T)), (n_features, n_features))


def connected(neighbours: sparse.csr_array, marked: NDArray) -> list[NDArray]:
    """Return the features of each connected set of marked ones."""
    chosen = np.flatnonzero(marked)
    if not len(chosen):
        return []
    numbers = connected_components(neighbours[chosen][:, chosen], directed=False)[1]
    return np.split(chosen[np.argsort(numbers, kind="stable")], np.cumsum(np.bincount(numbers))[:-1])


@dataclass(frozen=True)
class Neighbourhood:
    """The features' neighbours, and how to make room for null maps (`allocate`) and for their stretches (`spool`)."""

    neighbours: sparse.csr_array
    extent_power: float
    allocate: Callable[[tuple[int, int], DTypeLike], Store] = np.empty
    spool: Callable[[], IO[bytes]] = io.BytesIO

    @property
    def graph(self) -> tuple[NDArray, NDArray]:
        """Where each feature's neighbours start in the list of all, and that list."""
        return self.neighbours.indptr, self.neighbours.indices
