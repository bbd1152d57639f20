"""Recurring states: k-means over the frames of many runs, without holding all their link vectors.

The restarts and the Davies-Bouldin curve use an evenly spaced sample of frames, which is all of them in a
small study. The best solution is then refined on every frame, one run at a time.
"""

import warnings
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import threadpool_limits

from ..parallel import Pool
from ..resources import available_cpus
from ..seeds import Seed, settled
from .arrays import as_run
from .kmeans import best_of, lloyd, unit_rows
from .pairwise import MEASURES
from .phase_check import checked_phases
from .state_frames import CrpFrames, Frames, UnitFrames, frames_of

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
    """`centroids` is (states, links or regions); `sequences` holds each run's states, numbered from 1."""

    def to_frame(self) -> pd.DataFrame:
        """Return a row per run and state, with dwell times in frames."""
        k = len(self.centroids)
        tables = [state_dynamics(sequence, k).to_frame() for sequence in self.sequences]
        return pd.concat(dict(enumerate(tables)), names=["run"]).reset_index("run").reset_index(drop=True)

    def __repr__(self) -> str:
        return f"<States: {len(self.centroids)} states in {len(self.sequences)} runs>"


def _embed(runs: Sequence[Frames], pool: Pool) -> tuple[list[NDArray], NDArray]:
    """Sample frames, and return their rows in each run and points at the same distances from each other."""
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
    from sklearn.utils.extmath import randomized_svd

    points = reduced = np.ascontiguousarray(unit_rows(points), np.float32)
    if min(points.shape) > COSINE_DIMENSIONS:  # the directions matter, so the mean stays
        vectors, strengths, _ = randomized_svd(points, COSINE_DIMENSIONS, random_state=seed)
        reduced = np.ascontiguousarray(vectors * strengths, np.float32)

    def fit(k: int) -> tuple[NDArray, float]:
        labels = best_of(reduced, k, True, restarts, MAX_ROUNDS, np.random.default_rng([seed, k]))[0]
        if len(np.unique(labels)) < k:
            return labels, np.nan
        start = np.array([points[labels == state].mean(axis=0) for state in range(k)])
        labels = lloyd(points, start, True, MAX_ROUNDS)[0]
        return labels, float(davies_bouldin_score(points, labels))

    return dict(zip(ks, pool.each(fit, ks, 4 * points.nbytes), strict=True))


def cluster(
    runs: Sequence[Frames], ks: Sequence[int], seed: int, pool: Pool, cosine: bool = False
) -> dict[int, States]:
    """Find each number of states in `ks`, or with none the number with the lowest Davies-Bouldin index."""
    with threadpool_limits(1, "blas"):
        rows, points = _embed(runs, pool)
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
    if not counts().all():
        raise ValueError(f"too few distinct frames for {k} states")
    order = np.argsort(-counts(), kind="stable")
    return (totals / counts()[:, None])[order], [np.argsort(order)[run_labels] + 1 for run_labels in labels]


class Dynamics(NamedTuple):
    """Per state: share of frames, mean frames per visit, visits, and (from, to) counts of consecutive frames."""

    occupancy: NDArray
    dwell: NDArray
    visits: NDArray
    transitions: NDArray

    @property
    def chances(self) -> NDArray:
        """The (from, to) probability of each next state; NaN from a state that is never left or kept."""
        leaving = self.transitions.sum(axis=1, keepdims=True)
        return self.transitions / np.where(leaving, leaving, np.nan)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per state."""
        columns = {"occupancy": self.occupancy, "dwell": self.dwell, "visits": self.visits}
        onward = {f"to_{state}": column for state, column in enumerate(self.chances.T, 1)}
        return pd.DataFrame({"state": np.arange(1, len(self.visits) + 1), **columns, **onward})


def state_dynamics(sequence: ArrayLike, k: int) -> Dynamics:
    """Summarise one run's states, numbered from 1. No visit or transition spans a NaN frame."""
    states = np.nan_to_num(np.asarray(sequence, float)).astype(int)
    frames = np.bincount(states, minlength=k + 1)[1:]
    visits = np.bincount(states[np.diff(states, prepend=0) != 0], minlength=k + 1)[1:]
    transitions = np.bincount(states[:-1] * (k + 1) + states[1:], minlength=(k + 1) ** 2).reshape(k + 1, k + 1)
    return Dynamics(
        frames / max(frames.sum(), 1), frames / np.where(visits, visits, np.nan), visits, transitions[1:, 1:]
    )


def find_states(
    phases: Iterable[ArrayLike],
    k: int | None = None,
    features: str = "crp",
    *,
    window: int = 30,
    seed: Seed = 0,
    nprocs: int | None = None,
    distance: str = "euclidean",
) -> States:
    """Find states that recur across runs, numbered by falling occupancy.

    Parameters
    ----------
    phases : arrays (time, regions), one per run
        Radians; for `csw` and `pwcsw`, the signal. Runs may differ in length, and be NaN at their ends.
    k : int, optional
        The number of states; by default the one from 2 to 8 with the lowest Davies-Bouldin index.
    features : str
        "leida", or a measure of `connectivity`.
    distance : "euclidean" or "cosine"

    Returns
    -------
    States
        Each sequence has its run's length, with NaN in frames that have no state.
    """
    runs, places = _frames_and_places(phases, features, window, distance)
    pool = Pool(nprocs or available_cpus())
    (found,) = cluster(runs, [k] if k else [], settled(seed), pool, distance == "cosine").values()
    return found._replace(sequences=_in_place(found.sequences, places))


def assign_states(
    phases: Iterable[ArrayLike],
    centroids: ArrayLike | States,
    features: str = "crp",
    *,
    window: int = 30,
    distance: str = "euclidean",
) -> list[NDArray]:
    """Give each frame of new runs the nearest of some states, numbered from 1, or NaN if it has no value.

    `centroids` is the result of `find_states`, or a (states, links or regions) array. The other parameters are
    those of `find_states`, and should be what the states were found with.
    """
    centres = np.asarray(centroids.centroids if isinstance(centroids, States) else centroids, float)
    runs, places = _frames_and_places(phases, features, window, distance)
    for run in runs:
        width = run.vectors(np.arange(1)).shape[1]
        if centres.ndim != 2 or centres.shape[1] != width or len(centres) < 2 or not np.isfinite(centres).all():
            raise ValueError(
                f"{features} of these runs has {width} values a frame, so it needs finite centroids of shape "
                f"(2 or more, {width}), not {centres.shape}; give the features that the states were found with"
            )
    return _in_place([nearest(run, centres, distance == "cosine") + 1 for run in runs], places)


# A run's length, and the frames that have vectors.
_Place = tuple[int, NDArray]


def _frames_and_places(
    phases: Iterable[ArrayLike], features: str, window: int, distance: str
) -> tuple[list[Frames], list[_Place]]:
    if features != "leida" and features not in MEASURES:
        raise ValueError(f"unknown features {features!r}: choose from leida, {', '.join(MEASURES)}")
    if distance not in ("euclidean", "cosine"):
        raise ValueError(f"unknown distance {distance!r}: choose euclidean or cosine")
    runs, places = [], []
    for values in map(as_run, phases):
        if features == "leida" or not MEASURES[features].prepare:
            checked_phases(values)
        valid = np.flatnonzero(np.isfinite(values).all(axis=1))
        if not len(valid) or (np.ptp(valid) >= len(valid) and features in MEASURES and MEASURES[features].windowed):
            raise ValueError(
                "each run needs frames in which all regions have values, without gaps if they are windowed"
            )
        frames, rows = frames_of(values[valid], features, window)
        runs.append(frames)
        places.append((len(values), valid[rows]))
    return runs, places


def _in_place(sequences: Sequence[NDArray], places: Sequence[_Place]) -> list[NDArray]:
    whole = [np.full(length, np.nan) for length, _ in places]
    for full, (_, frames), sequence in zip(whole, places, sequences, strict=True):
        full[frames] = sequence
    return whole
