"""Threshold-free cluster enhancement (Smith and Nichols 2009) of any statistic under any null."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...messages import progress
from ...parallel import Pool, spans
from ..driver import Store
from .neighbourhood import Neighbourhood
from .step_down import p_of_maxima

HEIGHT = 2.0  # the power of a cluster's height
_LARGEST = 1e4  # a t without any spread would overflow its enhancement
_VALUES_AT_ONCE = 2_000_000


class TfceAccumulator:
    """Collects the maps of a family of tests chunk by chunk, and corrects over all their features."""

    def __init__(self, neighbourhood: Neighbourhood, n_draws: int, two_sided: bool, n_tests: int = 1) -> None:
        shape = 1 + n_draws, neighbourhood.neighbours.shape[0]
        self._maps = [neighbourhood.allocate(shape, np.float32) for _ in range(n_tests)]
        self._enhance = partial(enhanced, neighbourhood.graph, neighbourhood.extent_power, two_sided)

    def add(self, features: slice, maps: NDArray) -> None:
        """Take what `as_maps` gives for these features."""
        for store, values in zip(self._maps, maps, strict=True):
            store[:, features] = values

    def result(self, pool: Pool, title: str = "") -> NDArray:
        """Return (tests, features) family-wise p."""
        n_maps, n_features = self._maps[0].shape
        batches, memory = spans(n_maps, max(1, _VALUES_AT_ONCE // n_features)), 20 * _VALUES_AT_ONCE + 100 * n_features
        largest = np.zeros(n_maps, np.float32)
        for maps in self._maps:
            results = pool.spread(partial(_largest, self._enhance), partial(_rows, maps), batches, memory)
            shown = progress(results, len(batches), f"{title} TFCE") if title else results
            largest = np.maximum(largest, np.concatenate(list(shown)))
        return p_of_maxima(np.vstack([self._enhance(maps[:1, :]) for maps in self._maps]), largest[1:])


def as_maps(statistics: NDArray) -> NDArray:
    """Turn (features, tests, 1 + draws) values like t or z, the first observed, into (tests, 1 + draws, features)."""
    return np.ascontiguousarray(np.clip(statistics, -_LARGEST, _LARGEST).transpose(1, 2, 0), np.float32)


def enhanced(graph: tuple[NDArray, NDArray], extent_power: float, two_sided: bool, maps: NDArray) -> NDArray:
    """Return the size of the TFCE of (maps, features) values. Positive and negative ones never join."""
    import tfce

    return np.abs(tfce.tfce(maps.T, adjacency=graph, E=extent_power, H=HEIGHT, two_sided=two_sided)).T


def _rows(maps: Store, rows: slice) -> tuple[NDArray]:
    return (maps[rows, :],)


def _largest(enhance: Callable[[NDArray], NDArray], maps: NDArray) -> NDArray:
    return enhance(maps).max(axis=1)
