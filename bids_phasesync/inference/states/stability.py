"""Whether two disjoint halves of the people give the same states."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from ...parallel import Pool
from .clustering import MAX_ROUNDS, Sample, directions
from .kmeans import best_of, unit_rows

N_SPLITS, STARTS = 10, 10
FEWEST_UNITS = 4


class Stability(NamedTuple):
    """Each is (splits,): the adjusted Rand index, and the share of frames whose states match."""

    adjusted_rand: NDArray
    agreement: NDArray


def split_half_stability(
    sample: Sample, unit_of_run: NDArray, ks: Sequence[int], cosine: bool, seed: int, pool: Pool
) -> dict[int, Stability]:
    """Find states in each half, let both sets label all sampled frames, and compare the labels.

    `unit_of_run` numbers each run's person, or block of people. A k that some half has too few frames for is left out.
    """
    from sklearn.metrics import adjusted_rand_score

    points = directions(unit_rows(sample.points) if cosine else sample.points - sample.points.mean(axis=0), seed)
    unit, n_units = np.repeat(unit_of_run, list(map(len, sample.rows))), unit_of_run.max() + 1
    rng = np.random.default_rng(seed)
    halves = [(rng.permutation(n_units) < n_units // 2)[unit] for _ in range(N_SPLITS)]

    def labels_by(half: NDArray, k: int, rng: np.random.Generator) -> NDArray:
        centres = best_of(points[half], k, cosine, STARTS, MAX_ROUNDS, rng)[1]
        centres = unit_rows(centres) if cosine else centres
        return (points @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)

    def of_k(k: int) -> Stability:
        rng, found = np.random.default_rng([seed, k]), []
        for half in halves:
            first, second = labels_by(half, k, rng), labels_by(~half, k, rng)
            shared = np.bincount(first * k + second, minlength=k * k).reshape(k, k)
            matched = shared[linear_sum_assignment(shared, maximize=True)].sum()
            found.append((adjusted_rand_score(first, second), matched / len(points)))
        return Stability(*np.transpose(found))

    fewest = min(min(half.sum(), (~half).sum()) for half in halves)
    possible = [k for k in ks if k < fewest]
    return dict(zip(possible, pool.each(of_k, possible, 4 * points.nbytes), strict=True))
