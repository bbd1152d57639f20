"""Networks as features. A network's value is the mean of its regions' values, never that of their mean series.

Links are averaged within each network and between each two. ISBPS is the exception: it takes all of a network's
regions at once (Glerean et al. 2012, equation 12).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ..parallel import Chunks, spans
from .arrays import links
from .group import Coupling, GroupMeasure, Ipc, Isbps, Isfc, Sbc, Sbps
from .phase_chunk import Endpoints, PhaseChunk, batch_size, by_segment, mean_over_segments

_VALUES_AT_ONCE = 4_000_000
# Gives something of each of a few regions, along the first axis.
OfRegions = Callable[[PhaseChunk], NDArray]


@dataclass(frozen=True)
class NetworkChunk(PhaseChunk):
    """One feature that is made of these regions: a network, or with `of_links` the links within it.

    With `n_first`, the regions are those of two networks in turn, and the feature is the links between them.
    A subject has the feature if they have all its regions, so that it is made of the same ones in everyone.
    """

    of_links: bool = False
    n_first: int = 0

    def __len__(self) -> int:
        return 1

    def part(self, features: slice | NDArray) -> "NetworkChunk":
        return self

    def who_has(self) -> NDArray:
        has = super().who_has().all(axis=0, keepdims=True)
        return has & (has.sum() >= self.fewest * self.of_links)

    @property
    def sides(self) -> list[PhaseChunk]:
        """The regions of its one or two networks."""
        parts = [slice(self.n_first), slice(self.n_first, None)] if self.n_first else [slice(None)]
        return [self.nodes(part) for part in parts]

    @property
    def members(self) -> PhaseChunk:
        """Its regions, or its links."""
        regions, count = self.nodes(slice(None)), len(self.codes)
        if not self.of_links:
            return regions
        between = np.array(list(product(range(self.n_first), range(self.n_first, count))))
        return regions.linked(between if self.n_first else links(count))

    def mean_of_members(self, compute: Callable[[PhaseChunk], NDArray], window: int = 1) -> NDArray:
        """Return the mean of what `compute` gives for each of its regions or links."""
        return _mean(self.members, compute, window)

    def mean_of_regions(self, compute: OfRegions) -> NDArray:
        return _mean(self.nodes(slice(None)), compute)

    def mean_product(
        self, vectors: OfRegions, times: Callable[[NDArray, NDArray], NDArray], window: int = 1
    ) -> NDArray:
        """Return the mean over its links of a product of the two ends' vectors, which is symmetric and linear in each.

        That follows from each network's mean vector, so no link is formed.
        """
        means = [_mean(side, vectors, window)[None] for side in self.sides]
        if self.n_first:
            return times(*means)[0]

        def with_itself(regions: PhaseChunk) -> NDArray:
            own = vectors(regions)
            return times(own, own)

        count = len(self.codes)
        return (count * times(means[0], means[0])[0] - _mean(self.sides[0], with_itself, window)) / (count - 1)


def _mean(features: PhaseChunk, compute: Callable[[PhaseChunk], NDArray], window: int = 1) -> NDArray:
    _, n_subjects, n_frames = features.codes.shape
    size = max(1, _VALUES_AT_ONCE // (n_subjects * max(n_subjects, n_frames * window)))
    parts = (compute(features.part(part)) for part in spans(len(features), size))
    return np.asarray(sum(values.sum(axis=0, dtype=np.promote_types(values.dtype, float)) for values in parts)) / len(
        features
    )


def in_batches(compute: Callable[[Endpoints], NDArray], window: int = 1) -> Callable[[PhaseChunk], NDArray]:
    """Make a function of endpoints into one of a chunk."""
    return lambda chunk: np.concatenate([compute(ends) for _, ends in chunk.batches(batch_size(chunk, window))])


def network_pairs(n_networks: int) -> NDArray:
    """Return (features, 2): the upper triangle in row order, with the diagonal for the links within a network."""
    return np.column_stack(np.triu_indices(n_networks))


def network_chunks(regions: PhaseChunk, members: Sequence[NDArray], pairs: NDArray | None) -> Chunks[PhaseChunk]:
    """Make a chunk of each network, given its regions' indices; or of the links of each of some `pairs` of them."""

    def read(part: slice) -> NetworkChunk:
        own = [members[index] for index in ([part.start] if pairs is None else np.unique(pairs[part.start]))]
        nodes = regions.nodes(np.concatenate(own))
        return NetworkChunk(
            nodes.codes, nodes.envelope, None, nodes.present, nodes.segments, nodes.fewest,
            of_links=pairs is not None, n_first=len(own[0]) * (len(own) > 1),
        )  # fmt: skip

    return Chunks.of(len(members if pairs is None else pairs), 1, read)


def links_networks(measure: GroupMeasure) -> bool:
    """Whether a measure is taken within and between networks, and not in each."""
    return measure.linked and not isinstance(measure, Isbps)


def _cosines(first: NDArray, second: NDArray) -> NDArray:
    return first.real * second.real + first.imag * second.imag


def subject_series(measure: Coupling, network: NetworkChunk, window: int) -> NDArray:
    """Return each subject's share of a coupling, (subjects, frames)."""
    if isinstance(measure, Sbps):
        return network.mean_product(PhaseChunk.phasors, _cosines)

    def of_links(ends: Endpoints) -> NDArray:
        return np.concatenate([measure.subject_series(run, window) for run in by_segment(ends)], axis=2)

    return network.mean_of_members(in_batches(of_links, window))


def subject_values(measure: Coupling, network: NetworkChunk) -> NDArray:
    """Return each subject's coupling over the whole run."""
    if isinstance(measure, Sbps):
        return subject_series(measure, network, 0).mean(axis=1)
    return network.mean_of_members(in_batches(lambda ends: mean_over_segments(measure.subject_values, ends)))


def series(measure: GroupMeasure, network: NetworkChunk, window: int) -> NDArray:
    """Return the group's value at each frame. Seed-based correlations are averaged as Fisher's z."""
    if isinstance(measure, Isbps):
        return np.abs(network.mean_of_regions(PhaseChunk.mean_phasor))
    if isinstance(measure, Coupling):
        mean = subject_series(measure, network, window).mean(axis=0)
        return np.tanh(mean) if isinstance(measure, Sbc) else mean
    if isinstance(measure, Ipc):
        return network.mean_product(PhaseChunk.phasors, lambda a, b: _across_people(a, b, _cosines))
    if isinstance(measure, Isfc):

        def windows(regions: PhaseChunk) -> NDArray:
            return np.concatenate([run.windows(measure.of_envelope, window) for run in regions.by_segment()], axis=3)

        return network.mean_product(windows, lambda a, b: _across_people(a, b, np.multiply).sum(axis=1), window)
    width = window if measure.windowed else 1
    return network.mean_of_members(in_batches(lambda ends: measure.joined_series(ends, window), width))


def _across_people(first: NDArray, second: NDArray, times: Callable[[NDArray, NDArray], NDArray]) -> NDArray:
    """Return the mean product of (features, subjects, ...) values over pairs of different subjects."""
    n = first.shape[1]
    return (times(first.sum(axis=1), second.sum(axis=1)) - times(first, second).sum(axis=1)) / (n * (n - 1))


def mean_difference(network: NetworkChunk) -> NDArray:
    """Return the mean phasor of the first network's phases minus the second's, at each frame."""
    first, second = (_mean(side, PhaseChunk.phasors) for side in network.sides)
    return (first * second.conj()).mean(axis=0)
