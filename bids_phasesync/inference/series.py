"""A group measure's series, chunk by chunk, for any test that takes it."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ..kernels.coupling import LINKS
from ..kernels.observed import transposed
from ..measures import networks
from ..measures.group import GroupMeasure
from ..measures.phase_chunk import PhaseChunk, batch_size, chunk_size
from .repeated_runs import People

FEWEST_IN_BATCH = 8


def observe(measure: GroupMeasure, people: People, window: int, chunk: PhaseChunk) -> NDArray:
    """Return (positions, features), with NaN where fewer than two people have a feature."""
    n_positions = sum(positions(measure, window, chunk.segments or chunk.codes.shape[2:]))
    series = np.full((len(chunk), n_positions), np.nan, np.float32)
    for features, _, complete in by_presence(chunk, people):
        if isinstance(complete, networks.NetworkChunk):
            series[features] = networks.series(measure, complete, window)
            continue
        for part, endpoints in complete.batches(features_at_once(measure, window, chunk)):
            series[features[part]] = measure.joined_series(endpoints, window)
    return transposed(series)


def positions(measure: GroupMeasure, window: int, lengths: Sequence[int]) -> list[int]:
    """Return the length of the measure's series in runs of so many frames."""
    return [n - window + 1 if measure.windowed else n for n in lengths]


def by_presence(chunk: PhaseChunk, people: People) -> Iterator[tuple[NDArray, NDArray, PhaseChunk]]:
    """Like `PhaseChunk.by_presence`, without the features that fewer than two people have."""
    return (each for each in chunk.by_presence() if each[1].any() and len(people.among(each[1])) > 1)


def features_at_once(measure: GroupMeasure, window: int, chunk: PhaseChunk) -> int:
    """Large features go a few at a time all the same, since each call from Python has its cost."""
    if measure.windowed:
        return max(batch_size(chunk, window), min(FEWEST_IN_BATCH, batch_size(chunk) // 2))
    size = 2 * batch_size(chunk)
    return max(size + -size % LINKS, FEWEST_IN_BATCH * (1 + measure.linked))


def series_memory(measure: GroupMeasure, window: int, n_subjects: int, n_frames: int, size: int) -> float:
    """Return roughly the bytes that the phases and series of a chunk of `size` features take."""
    n_nodes = min(size, 2 * chunk_size(n_subjects, n_frames))  # see `PhaseChunk.chunks`
    if measure.windowed:
        per_value = 20 * n_nodes + 20 * window * FEWEST_IN_BATCH
    else:
        per_value = 8 * n_nodes + 16 * FEWEST_IN_BATCH * measure.linked
    return 1e7 + n_frames * (n_subjects * per_value + 2000 + 40 * size)
