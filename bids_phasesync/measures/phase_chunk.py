"""A chunk of a group's features, the unit of work of every group test."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from ..kernels import observed
from ..kernels.windows import mean_correlation, unit_windows
from ..parallel import Chunks, spans
from ..signal.angles import cosines, phasors
from .arrays import links
from .node_values import NodeValues

CHUNK_BYTES = 12_000_000
BATCH_BYTES = 1_000_000
MOST_IN_CHUNK = 1024


@dataclass(frozen=True)
class PhaseChunk:
    """Voxels, grayordinates or regions of all subjects.

    Attributes
    ----------
    codes : int16 array (nodes, subjects, frames)
        Phases, as `signal.phase.encode` gives them. A chunk that is only divided up may hold what reads like one.
    envelope : float32 array of the same shape, optional
    pairs : int array (links, 2), optional
        With this the features are links between nodes; without it, the nodes themselves.
    present : bool array (nodes, subjects), optional
        Who has each node, when not everyone has.
    segments : the frames of each run in turn, when several are joined
    fewest : a link that fewer subjects have counts as nobody's
    copies : bool array (nodes,), optional
        Marks the nodes that repeat the one before, as the starts of links do.
    values : what `per_node` has found, where chunks of links have the same nodes
    """

    codes: NDArray
    envelope: NDArray | None = None
    pairs: NDArray | None = None
    present: NDArray | None = None
    segments: tuple[int, ...] = ()
    fewest: int = 0
    copies: NDArray | None = None
    values: NodeValues | None = None

    def __len__(self) -> int:
        return len(self.codes if self.pairs is None else self.pairs)

    def _each_series(self, change: Callable[[NDArray], NDArray]) -> "PhaseChunk":
        envelope = None if self.envelope is None else change(self.envelope)
        return replace(self, codes=change(self.codes), envelope=envelope, values=None)

    def nodes(self, index: slice | NDArray) -> "PhaseChunk":
        present = None if self.present is None else self.present[index]
        envelope = None if self.envelope is None else self.envelope[index]
        values = None if self.values is None else self.values[index]
        return PhaseChunk(self.codes[index], envelope, None, present, self.segments, self.fewest, values=values)

    def distinct(self) -> tuple["PhaseChunk", NDArray]:
        """Return the nodes that are no `copies`, and where each of all the nodes is among them."""
        if self.copies is None or not self.copies.any():
            return self, np.arange(len(self))
        return self.nodes(~self.copies), np.cumsum(~self.copies) - 1

    def per_node(self, compute: Callable[..., NDArray], *arguments: Hashable) -> NDArray:
        """Return `compute(codes, *arguments)`, which treats each node apart, without repeating it for a node."""
        if self.values is not None:
            return self.values.of(compute, self.codes, *arguments)
        distinct, places = self.distinct()
        found = compute(distinct.codes, *arguments)
        return found if distinct is self else found[places]

    def part(self, features: slice | NDArray) -> "PhaseChunk":
        return self.nodes(features) if self.pairs is None else self.linked(self.pairs[features])

    def subjects(self, chosen: NDArray) -> "PhaseChunk":
        if chosen.all():
            return self
        present = None if self.present is None else self.present[:, chosen]
        fewest = max(0, self.fewest - int((~chosen).sum()))
        return replace(
            self._each_series(lambda series: series.compress(chosen, axis=1)), present=present, fewest=fewest
        )

    def taken(self, indices: NDArray, axis: int) -> "PhaseChunk":
        """Return some of the subjects (axis 1) or frames (axis 2), of features that everyone has."""
        return self._each_series(lambda series: series.take(indices, axis))

    def complete(self) -> tuple[NDArray, "PhaseChunk"]:
        """Return the indices of the features that everyone has, and those features."""
        kept = np.flatnonzero(self.who_has().all(axis=1))
        return kept, replace(self if len(kept) in (0, len(self)) else self.part(kept), present=None)

    def advanced(self, codes: NDArray) -> "PhaseChunk":
        """Add an angle, as an int16 code, to all the phases of each subject."""
        return replace(self, codes=self.codes + codes[:, None], values=None)

    def rolled(self, shifts: NDArray) -> "PhaseChunk":
        """Advance each subject circularly by its shift."""
        frames = ((np.arange(self.codes.shape[2]) + shifts[:, None]) % self.codes.shape[2])[None]
        return self._each_series(lambda series: np.take_along_axis(series, frames, axis=2))

    def linked(self, pairs: NDArray) -> "PhaseChunk":
        """Return the links between these nodes, holding only the nodes that they use."""
        used, local = np.unique(pairs, return_inverse=True)
        return replace(self.nodes(_without_a_copy(used)), pairs=local.reshape(-1, 2))

    def seeded(self, seed: "PhaseChunk") -> "PhaseChunk":
        """Return the links from a one-node chunk to each of these nodes."""
        both = None if self.envelope is None or seed.envelope is None else np.vstack([seed.envelope, self.envelope])
        pairs = np.column_stack([np.zeros(len(self), int), np.arange(1, len(self) + 1)])
        complete = self.present is None and seed.present is None
        present = None if complete else np.vstack([seed.who_has(), self.who_has()])
        return PhaseChunk(np.vstack([seed.codes, self.codes]), both, pairs, present, self.segments, self.fewest)

    def who_has(self) -> NDArray:
        """Return (features, subjects). A subject has a link if they have both its ends."""
        present = np.ones(self.codes.shape[:2], bool) if self.present is None else self.present
        if self.pairs is None:
            return present
        both = present[self.pairs].all(axis=1)
        return both & (both.sum(axis=1, keepdims=True) >= self.fewest)

    def by_presence(self) -> Iterator[tuple[NDArray, NDArray, "PhaseChunk"]]:
        """Yield the features that the same subjects have: their indices, those subjects, and a chunk of just that."""
        if self.present is None or self.present.all():
            yield np.arange(len(self)), np.ones(self.codes.shape[1], bool), self
            return
        patterns, which = np.unique(self.who_has(), axis=0, return_inverse=True)
        for number, subjects in enumerate(patterns):
            features = np.flatnonzero(which == number)
            yield features, subjects, replace(self.part(features).subjects(subjects), present=None)

    def by_segment(self) -> list["PhaseChunk"]:
        """Return a chunk for each of the joined runs."""
        if len(self.segments) < 2:
            return [self]
        single = replace(self, segments=())
        return [single._each_series(partial(_frames, frames)) for frames in consecutive(self.segments)]

    def chunks(self, linked: bool, size: int) -> Chunks["PhaseChunk"]:
        """Divide these nodes into chunks of `size`, or all the links between them into chunks of about its memory.

        Links are quicker the more of them share a node, and where the nodes are few, more links take no more of them.
        """
        if not linked:
            return Chunks.of(len(self), size, self.nodes)
        pairs = links(len(self))
        if size < len(self) <= 2 * size:
            size *= int(np.clip(MOST_IN_CHUNK // size, 1, 4))
        regions = replace(self, values=NodeValues(np.arange(len(self))))
        return Chunks.of(len(pairs), size, lambda part: regions.linked(pairs[part]))

    def batches(self, size: int) -> Iterator[tuple[slice, "Endpoints"]]:
        """Yield a few features at a time."""
        ends = lru_cache(maxsize=2)(self._ends)  # one batch of links after another has the same starts
        for part in spans(len(self), size):
            if self.pairs is None:
                yield part, (self.nodes(part),)
            else:
                yield part, tuple(ends(tuple(side)) for side in self.pairs[part].T.tolist())

    def _ends(self, nodes: tuple[int, ...]) -> "PhaseChunk":
        indices = np.array(nodes)
        return replace(self.nodes(_without_a_copy(indices)), copies=np.diff(indices, prepend=-1) == 0)

    @property
    def n_subjects(self) -> int:
        return self.codes.shape[1]

    def phasors(self) -> NDArray:
        return phasors(self.codes)

    def mean_phasor(self) -> NDArray:
        return self.per_node(observed.mean_phasor)

    def mean_cosine(self, other: "PhaseChunk") -> NDArray:
        """Return the mean over subjects of the cosine of the difference from other nodes."""
        return observed.frame_coupling(self.codes, other.codes)

    def mean_distance(self) -> NDArray:
        """Return the mean angle between two subjects, in half turns."""
        return observed.mean_distance(self.codes)

    def amplitudes(self) -> NDArray:
        if self.envelope is None:
            raise ValueError("correlation measures need the envelope")
        return self.envelope

    def band_passed(self) -> NDArray:
        return self.amplitudes() * cosines(self.codes)

    def signal(self, of_envelope: bool) -> NDArray:
        return self.amplitudes() if of_envelope else self.band_passed()

    def windows(self, of_envelope: bool, window: int) -> NDArray:
        """Return (nodes, subjects, window, positions), each window with mean 0 and length 1."""
        series = self.signal(of_envelope)
        return unit_windows(series.reshape(-1, series.shape[2]), window).reshape(*series.shape[:2], window, -1)

    def mean_correlation(self, of_envelope: bool, window: int) -> NDArray:
        """Return the mean over pairs of subjects of Pearson's r in each window."""
        return mean_correlation(self.signal(of_envelope), window)


# The nodes of a few features: one chunk for voxels or regions, and for links one chunk for each end.
Endpoints = tuple[PhaseChunk, ...]


def consecutive(lengths: Sequence[int]) -> list[slice]:
    return [slice(stop - length, stop) for length, stop in zip(lengths, accumulate(lengths), strict=True)]


def _without_a_copy(indices: NDArray) -> slice | NDArray:
    """Return indices that follow each other as a slice."""
    return slice(int(indices[0]), int(indices[-1]) + 1) if len(indices) and (np.diff(indices) == 1).all() else indices


def _frames(frames: slice, series: NDArray) -> NDArray:
    return np.ascontiguousarray(series[:, :, frames])


def by_segment(endpoints: Endpoints) -> list[Endpoints]:
    return list(zip(*(nodes.by_segment() for nodes in endpoints), strict=True))


def mean_over_segments(values: Callable[[Endpoints], NDArray], endpoints: Endpoints) -> NDArray:
    """Take values in each of the joined runs, and weigh them by its length."""
    parts = by_segment(endpoints)
    if len(parts) == 1:
        return values(endpoints)
    return np.average([values(part) for part in parts], axis=0, weights=endpoints[0].segments)


def batch_size(chunk: PhaseChunk, window: int = 1) -> int:
    """Return how many features keep their packed form within the processor's cache."""
    return max(1, BATCH_BYTES // (4 * chunk.codes[0].size * window))


def chunk_size(n_subjects: int, n_frames: int) -> int:
    """Return how many features make a chunk. It follows from the data's shape alone, never from resources."""
    return int(np.clip(CHUNK_BYTES // (2 * n_subjects * n_frames), 32, MOST_IN_CHUNK))
