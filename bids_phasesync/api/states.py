"""Finding states in arrays, and assigning new runs to them."""

from __future__ import annotations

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
    """Find patterns of connectivity that recur within and across runs, by k-means clustering of their frames.

    k-means finds clusters in any data, so the states alone do not show that connectivity changes over time.

    Parameters
    ----------
    phases : sequence of arrays (time, regions)
        The phases of each run in radians, or for "csw" and "pwcsw" the band-passed signals. Runs may differ in
        length, and may be NaN at their ends.
    k : int, optional
        The number of states. By default, the number from 2 to 8 that has the lowest Davies-Bouldin index.
    features : {"crp", "leida", "coherence", "plv", "circular", "toroidal", "csw", "pwcsw"}
        What describes a frame: its `leading_eigenvectors` for "leida", and otherwise that measure of `connectivity`
        in all links.
    window : int
        The number of frames in the sliding window. "crp", "leida" and "coherence" use none.
    seed : int, numpy.random.Generator or None
        The seed of the random draws. None gives other draws at each call.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.
    distance : {"euclidean", "cosine"}
        The distance between frames. The cosine distance first scales each frame's vector to length 1.

    Returns
    -------
    States
        The states, numbered from 1 by falling occupancy. ``centroids`` is an array (states, links), or for "leida"
        (states, regions). ``sequences`` has the state of each frame of each run, with NaN in frames that have none.
        ``davies_bouldin`` has the index of each k that was tried, and ``to_frame()`` gives each run's occupancies,
        dwell times and transition probabilities.

    Notes
    -----
    The best of 200 restarts on up to 3,000 evenly spaced frames is refined on all frames.

    References
    ----------
    Cabral J, et al. (2017). Cognitive performance in healthy older adults relates to spontaneous switching between
    states of functional connectivity during rest. Scientific Reports 7:5135.

    Honari H, Choe AS, Lindquist MA (2021). Evaluating phase synchronization methods in fMRI: a comparison study and
    new approaches. NeuroImage 228:117704.

    Examples
    --------
    Region 2 is in phase with the others for 30 frames, and then in antiphase for 10.

    >>> angles = 0.6 * np.arange(40)[:, None] + np.random.default_rng(0).normal(0, 0.1, (40, 3))
    >>> angles[30:, 2] += np.pi
    >>> phases = np.angle(np.exp(1j * angles))
    >>> states = ps.find_states([phases], k=2)
    >>> print(states.sequences[0][28:32])
    [1. 1. 2. 2.]
    >>> print(states.centroids[1].round())
    [ 1. -1. -1.]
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
    """Assign each frame of new runs to the nearest of some states that were found before.

    Parameters
    ----------
    phases : sequence of arrays (time, regions)
        The phases of each run in radians, or for "csw" and "pwcsw" the band-passed signals. Runs may differ in
        length, and may be NaN at their ends.
    centroids : States or array (states, links or regions)
        The result of `find_states`, or the centroids of two or more states from elsewhere.
    features : {"crp", "leida", "coherence", "plv", "circular", "toroidal", "csw", "pwcsw"}
        What describes a frame: its `leading_eigenvectors` for "leida", and otherwise that measure of `connectivity`.
        Give the same ``features``, ``window`` and ``distance`` that the states were found with, since the result of
        `find_states` does not record them.
    window : int
        The number of frames in the sliding window. "crp", "leida" and "coherence" use none.
    distance : {"euclidean", "cosine"}
        The distance between a frame and a centroid.

    Returns
    -------
    list of arrays (time,)
        For each run, the state of each frame, numbered from 1, or NaN in a frame that has no value.

    References
    ----------
    Cabral J, et al. (2017). Cognitive performance in healthy older adults relates to spontaneous switching between
    states of functional connectivity during rest. Scientific Reports 7:5135.

    Examples
    --------
    In state 1 all three regions are in phase, and in state 2 the last is in antiphase.

    >>> centroids = [[1, 1, 1], [1, -1, -1]]
    >>> run = np.array([[0, 0, 0], [0, 0, 3], [1, 1, 1]])
    >>> ps.assign_states([run], centroids)
    [array([1., 2., 1.])]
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
