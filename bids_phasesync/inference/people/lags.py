"""Each person's lag behind the others, as a difference in haemodynamic delay would give it."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...measures.group import GROUP_MEASURES
from ...measures.phase_chunk import PhaseChunk, batch_size
from ...parallel import Chunks, Pool
from ..driver import drive_anywhere
from ..repeated_runs import People
from .engine import estimates_of
from .population import POPULATION, PopulationMean


class Lags(NamedTuple):
    """In radians, positive for a person who is late. They are NaN if no feature is synchronous."""

    angles: NDArray
    n_synchronous: int

    def seconds(self, frequency: float) -> NDArray:
        return self.angles / (2 * np.pi * frequency)


def _products_with_others(people: People, chunk: PhaseChunk) -> NDArray:
    """Return each person's time mean of z times the conjugate of the others' mean, for the features that all have."""
    kept, complete = chunk.complete()
    found = [np.zeros((0, len(people)), complex)]
    for _, (nodes,) in complete.batches(batch_size(chunk)) if len(kept) else ():
        own = people.means(nodes.phasors())
        others = (own.sum(axis=1, keepdims=True) - own) / (len(people) - 1)
        found.append((own * others.conj()).mean(axis=2, dtype=complex))
    return np.vstack(found)


def estimate_lags(chunks: Chunks[PhaseChunk], people: People, alpha: float, pool: Pool) -> Lags:
    """Take the angle of those products over the features that are synchronous at a false discovery rate of alpha."""
    if len(people) < 2:
        return Lags(np.full(len(people), np.nan), 0)
    products = np.vstack(
        [each for _, each in drive_anywhere(partial(_products_with_others, people), chunks, pool, 5e7)]
    )
    if len(products):
        test = PopulationMean(GROUP_MEASURES["ips"], people, 0, 0, alpha)
        products = products[estimates_of([test], test.with_pseudovalues(products.real))[POPULATION].q <= alpha]
    return Lags(-np.angle(products.sum(axis=0)) if len(products) else np.full(len(people), np.nan), len(products))
