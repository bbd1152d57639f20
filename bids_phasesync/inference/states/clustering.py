"""Recurring states: k-means over the frames of many runs, without holding all their link vectors.

The restarts and the Davies-Bouldin curve use an evenly spaced sample of frames, which is all of them in a
small study. The best solution is then refined on every frame, one run at a time.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ...parallel import Pool
from .dynamics import state_dynamics
from .frames import CrpFrames, Frames, UnitFrames
from .kmeans import best_of, lloyd, unit_rows

RESTARTS = 200
CANDIDATES = range(2, 9)
SAMPLE_FRAMES = 3000
SAMPLE_VALUES = 40_000_000
RESTART_DIMENSIONS, COSINE_DIMENSIONS = 40, 120
# Refinement ends when no more than this share of frames changes state, which is none below 2,000 frames.
SETTLED = 0.0005
MAX_ROUNDS = 100


class _Fields(NamedTuple):
    centroids: NDArray
    sequences: list[NDArray]
    davies_bouldin: dict[int, float]
    n_sampled: int


class States(_Fields):
    """Recurring states and the frames that belong to each, as `find_states` returns them.

    Attributes
    ----------
    centroids : array (states, links or regions)
        The mean vector of each state, in the order of falling occupancy.
    sequences : list of arrays (time,)
        For each run, the state of each frame, numbered from 1, or NaN in a frame that has none.
    davies_bouldin : dict
        The Davies-Bouldin index of each number of states that was tried. Lower is better.
    n_sampled : int
        The number of frames on which the restarts and that index were computed.

    Examples
    --------
    >>> angles = 0.6 * np.arange(40)[:, None] + np.random.default_rng(0).normal(0, 0.1, (40, 3))
    >>> angles[30:, 2] += np.pi
    >>> phases = np.angle(np.exp(1j * angles))
    >>> ps.find_states([phases])
    <States: 2 states in 1 runs>
    """

    def to_frame(self) -> pd.DataFrame:
        """Tabulate how each run uses the states.

        Returns
        -------
        DataFrame
            A row for each ``run`` and ``state``, with its ``occupancy``, its mean ``dwell`` time in frames, its
            number of ``visits``, and the probabilities ``to_1``, ``to_2`` and so on of the next frame's state.

        Examples
        --------
        >>> angles = 0.6 * np.arange(40)[:, None] + np.random.default_rng(0).normal(0, 0.1, (40, 3))
        >>> angles[30:, 2] += np.pi
        >>> phases = np.angle(np.exp(1j * angles))
        >>> ps.find_states([phases], k=2).to_frame()["occupancy"].tolist()
        [0.75, 0.25]
        """
        k = len(self.centroids)
        tables = [state_dynamics(sequence, k).to_frame() for sequence in self.sequences]
        return pd.concat(dict(enumerate(tables)), names=["run"]).reset_index("run").reset_index(drop=True)

    def __repr__(self) -> str:
        return f"<States: {len(self.centroids)} states in {len(self.sequences)} runs>"


class Sample(NamedTuple):
    """The rows of each run that are sampled, and points that have the same inner products as those frames."""

    rows: list[NDArray]
    points: NDArray


def sample_frames(runs: Sequence[Frames], pool: Pool) -> Sample:
    with threadpool_limits(1, "blas"):
        return Sample(*_embed(runs, pool))


def directions(points: NDArray, seed: int) -> NDArray:
    """Keep the strongest dimensions. Their origin stays, since the cosine distance depends on it."""
    from sklearn.utils.extmath import randomized_svd

    points = np.ascontiguousarray(points, np.float32)
    if min(points.shape) <= COSINE_DIMENSIONS:
        return points
    with threadpool_limits(1, "blas"):
        vectors, strengths, _ = randomized_svd(points, COSINE_DIMENSIONS, random_state=seed)
    return np.ascontiguousarray(vectors * strengths, np.float32)


def _embed(runs: Sequence[Frames], pool: Pool) -> tuple[list[NDArray], NDArray]:
    starts = np.cumsum([0, *map(len, runs)])
    width = runs[0].vectors(np.arange(1)).shape[1]
    crp = [run for run in runs if isinstance(run, CrpFrames)]
    count = min(starts[-1], SAMPLE_FRAMES if crp else max(300, min(SAMPLE_FRAMES, SAMPLE_VALUES // width)))
    chosen = np.linspace(0, starts[-1] - 1, count).round().astype(int)
    rows = [chosen[(chosen >= a) & (chosen < b)] - a for a, b in pairwise(starts)]
    if crp and width > count:
        parts = np.concatenate([run.parts(sampled) for run, sampled in zip(crp, rows, strict=True)], axis=1).astype(
            float
        )
        gram = (sum((a @ b.T) ** 2 for a in parts for b in parts) - parts.shape[2]) / 2
    else:
        points = np.vstack(list(pool.each(lambda i: runs[i].vectors(rows[i]), range(len(runs)), 2e8)))
        if width <= count:
            return rows, points
        gram = sum(part @ part.T for part in (points[:, a : a + 4096].astype(float) for a in range(0, width, 4096)))
    gram[np.diag_indices(count)] *= 1 + 1e-6
    return rows, np.linalg.cholesky(gram).astype(np.float32)


def _fit_sample(
    points: NDArray, ks: Sequence[int], seed: int, restarts: int, pool: Pool
) -> dict[int, tuple[NDArray, float]]:
    """Return the best labels of the sample for each k, and their Davies-Bouldin index."""
    from sklearn.cluster import KMeans
    from sklearn.decomposition import PCA
    from sklearn.metrics import davies_bouldin_score

    few = min(points.shape) <= RESTART_DIMENSIONS
    reduced = (
        points if few else PCA(RESTART_DIMENSIONS, svd_solver="randomized", random_state=seed).fit_transform(points)
    )

    def fit(k: int) -> tuple[NDArray, float]:
        with threadpool_limits(1, "openmp"):  # more threads would change the order of sums
            labels = KMeans(k, n_init=restarts, random_state=seed).fit_predict(reduced)
            if len(np.unique(labels)) < k:
                return labels, np.nan
            start = np.array([points[labels == state].mean(axis=0) for state in range(k)])
            labels = KMeans(k, init=start, n_init=1, tol=0).fit_predict(points)
        return labels, float(davies_bouldin_score(points, labels))

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Number of distinct clusters")
        return dict(zip(ks, pool.each(fit, ks, 4 * points.nbytes), strict=True))


def _fit_sample_by_cosine(
    points: NDArray, ks: Sequence[int], seed: int, restarts: int, pool: Pool
) -> dict[int, tuple[NDArray, float]]:
    from sklearn.metrics import davies_bouldin_score

    points = np.ascontiguousarray(unit_rows(points), np.float32)
    reduced = directions(points, seed)

    def fit(k: int) -> tuple[NDArray, float]:
        labels = best_of(reduced, k, True, restarts, MAX_ROUNDS, np.random.default_rng([seed, k]))[0]
        if len(np.unique(labels)) < k:
            return labels, np.nan
        start = np.array([points[labels == state].mean(axis=0) for state in range(k)])
        labels = lloyd(points, start, True, MAX_ROUNDS)[0]
        return labels, float(davies_bouldin_score(points, labels))

    return dict(zip(ks, pool.each(fit, ks, 4 * points.nbytes), strict=True))


def cluster(
    runs: Sequence[Frames], ks: Sequence[int], seed: int, pool: Pool, cosine: bool = False, sample: Sample | None = None
) -> dict[int, States]:
    """Find each number of states in `ks`, or with none the number with the lowest Davies-Bouldin index."""
    rows, points = sample or sample_frames(runs, pool)
    with threadpool_limits(1, "blas"):
        tried = [candidate for candidate in sorted({*CANDIDATES, *ks}) if candidate < len(points)]
        fits = (_fit_sample_by_cosine if cosine else _fit_sample)(points, tried, seed, RESTARTS, pool)
    curve = {candidate: index for candidate, (_, index) in fits.items() if np.isfinite(index)}
    if lacking := [k for k in ks if k not in curve] if curve else [min(ks, default=2)]:
        raise ValueError(f"too few distinct frames for {lacking[0]} states")
    runs, found = [UnitFrames(run) if cosine else run for run in runs], {}
    for k in ks or [min(curve, key=curve.__getitem__)]:
        labels = [np.full(len(run), -1) for run in runs]
        sampled = np.split(fits[k][0], np.cumsum(list(map(len, rows))))
        for run_labels, chosen, own in zip(labels, rows, sampled, strict=False):
            run_labels[chosen] = own
        found[k] = States(*_refine(runs, labels, k, cosine, pool), curve, len(points))
    return found


def nearest(run: Frames, centres: NDArray, cosine: bool) -> NDArray:
    """Return the index of each frame's nearest centre."""
    centres = unit_rows(centres) if cosine else centres
    # Only differences between distances matter, which saves one product.
    nearness = np.pad(run.dots(centres[1:] - centres[0]), ((0, 0), (1, 0))) - (centres**2).sum(axis=1) / 2
    return nearness.argmax(axis=1)


def assign(runs: Sequence[Frames], centres: NDArray, cosine: bool, pool: Pool) -> States:
    """Give each frame the nearest of some states that were found before."""
    sequences = pool.each(lambda run: nearest(UnitFrames(run) if cosine else run, centres, cosine) + 1, runs, 2e8)
    return States(centres, list(sequences), {}, 0)


def _refine(
    runs: Sequence[Frames], labels: list[NDArray], k: int, cosine: bool, pool: Pool
) -> tuple[NDArray, list[NDArray]]:
    """Go on from some frames' labels with all frames, and number the states by falling occupancy."""
    members = np.vstack([np.eye(k), np.zeros(k)])  # a label of -1 belongs to no state
    totals = np.asarray(sum(pool.each(lambda i: runs[i].sums(members[labels[i]]), range(len(runs)), 2e8)))

    def counts() -> NDArray:
        return np.bincount(np.concatenate(labels) + 1, minlength=k + 1)[1:]

    def reassign(i: int) -> tuple[NDArray, NDArray | float]:
        new = nearest(runs[i], current, cosine)
        return new, runs[i].sums(members[new] - members[labels[i]]) if (new != labels[i]).any() else 0.0

    for _ in range(MAX_ROUNDS):
        current, moved = totals / np.maximum(counts(), 1)[:, None], 0
        for i, (new, change) in enumerate(pool.each(reassign, range(len(runs)), 2e8)):
            moved += int((new != labels[i]).sum())
            labels[i], totals = new, totals + change
        if moved <= SETTLED * sum(map(len, runs)):
            break
    centres = totals / np.maximum(counts(), 1)[:, None]
    if moved:  # so that every frame is in the state of its nearest centroid, as it is when they are applied again
        labels = list(pool.each(lambda run: nearest(run, centres, cosine), runs, 2e8))
    if not counts().all():
        raise ValueError(f"too few distinct frames for {k} states")
    order = np.argsort(-counts(), kind="stable")
    return centres[order], [np.argsort(order)[run_labels] + 1 for run_labels in labels]
