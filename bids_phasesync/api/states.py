"""Finding states in arrays, and assigning new runs to them."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..inference.states.clustering import States, cluster, nearest
from ..inference.states.frames import Frames, frames_of
from ..measures.arrays import as_run
from ..measures.pairwise import MEASURES
from ..measures.phase_check import checked_phases
from ..parallel import Pool
from ..resources import available_cpus
from ..seeds import Seed, settled

# A run's length, and the frames that have vectors.
_Place = tuple[int, NDArray]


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
