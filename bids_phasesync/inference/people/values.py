"""What a measure says about each person, and about each pair of people. The tests about people take these.

A pair's value is its synchrony, whose mean over pairs does not depend on the size of the group. A person's is
their mean with all the others. A measure within subjects gives each person a value of their own instead.
A person's runs are averaged first, as phasors; whoever lacks a feature has NaN.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...measures.correlation import unit_series
from ...measures.group import (
    Correlation,
    Coupling,
    GroupMeasure,
    Ipc,
    Ips,
    Isbps,
    Isc,
    Isfc,
    products_of,
    symmetric_products,
)
from ...measures.networks import NetworkChunk, subject_values
from ...measures.phase_chunk import PhaseChunk, batch_size, mean_over_segments
from ...parallel import Chunks, Pool, spans
from ..driver import Store, drive_anywhere
from ..repeated_runs import People
from ..series import by_presence

_PAIRS_AT_ONCE = 1_000_000
# A pair's value is a dot product in these, so a person's needs no matrix of pairs. Others give their `pair_values`.
_BY_PRODUCTS = (Ips, Isbps, Ipc, Isc, Isfc)


def person_values(measure: GroupMeasure, chunk: PhaseChunk, people: People) -> NDArray:
    """Return (features, people)."""
    return where_present(_of_people, measure, chunk, people, 1)


def values_with(measure: GroupMeasure, chunk: PhaseChunk, people: People, reference: NDArray) -> NDArray:
    """Return each person's mean with those of the others whom the (features, people) `reference` marks."""
    values = person_values(measure, chunk, people)
    features = np.flatnonzero((np.isfinite(values) & ~reference).any(axis=1))
    for part in spans(len(features), max(1, _PAIRS_AT_ONCE // len(people) ** 2)):
        some = features[part]
        others = reference[some, None, :] & ~np.eye(len(people), dtype=bool)
        sums, counts = (
            pair_values(measure, chunk.part(some), people).sum(axis=2, dtype=float, where=others),
            others.sum(axis=2),
        )
        values[some] = sums / np.where(counts, counts, np.nan)
    return values


def pair_values(measure: GroupMeasure, chunk: PhaseChunk, people: People) -> NDArray:
    """Return (features, people, people), whose diagonal means nothing."""
    if isinstance(measure, Coupling):
        return likeness(person_values(measure, chunk, people))
    return where_present(_of_pairs, measure, chunk, people, 2)


def likeness(values: NDArray) -> NDArray:
    """Return how alike each pair's (features, people) own values are: their distance, negated."""
    single = values.astype(np.float32)
    return -np.abs(single[:, :, None] - single[:, None, :])


def where_present(
    compute: Callable[[GroupMeasure, PhaseChunk, People], NDArray],
    measure: GroupMeasure,
    chunk: PhaseChunk,
    people: People,
    n_axes: int,
) -> NDArray:
    if isinstance(chunk, NetworkChunk):
        compute = partial(_of_network, compute, n_axes)
    if chunk.present is None and (len(people) > 1 or isinstance(measure, Coupling)):
        return compute(measure, chunk, people)
    result = np.full((len(chunk), *[len(people)] * n_axes), np.nan)
    for features, subjects, complete in by_presence(chunk, people):
        present = people.among(subjects)
        who = np.array(people.of_run)[subjects][present.first_runs]
        result[np.ix_(features, *[who] * n_axes)] = compute(measure, complete, present)
    return result


def _of_network(
    compute: Callable[[GroupMeasure, PhaseChunk, People], NDArray],
    n_axes: int,
    measure: GroupMeasure,
    network: PhaseChunk,
    people: People,
) -> NDArray:
    """Return the mean over a network's regions or links of what `compute` gives for people, or for their pairs."""
    assert isinstance(network, NetworkChunk)
    vectors = partial(_vectors, measure, people=people)
    if isinstance(measure, Coupling):
        return people.means(subject_values(measure, network)[None])
    if isinstance(measure, Isbps):
        pairs = products_of(network.mean_of_regions(vectors)[None])
    elif network.of_links:
        pairs = network.mean_product(vectors, symmetric_products)[None]
    else:
        return network.mean_of_members(lambda regions: compute(measure, regions, people))[None]
    return pairs if n_axes == 2 else _means_with_others(pairs)


def _means_with_others(pairs: NDArray) -> NDArray:
    return (pairs.sum(axis=2) - np.einsum("fss->fs", pairs)) / (pairs.shape[1] - 1)


def _vectors(measure: GroupMeasure, chunk: PhaseChunk, people: People) -> NDArray:
    """Return float32 (nodes, people, length), such that the dot product of two is their synchrony."""
    n_frames = chunk.codes.shape[2]
    if isinstance(measure, Correlation):
        runs = [unit_series(measure.signal(run)) * np.sqrt(run.codes.shape[2] / n_frames) for run in chunk.by_segment()]
        vectors = np.concatenate(runs, axis=2, dtype=np.float32)
    else:
        vectors = chunk.phasors().view(np.float32)
        vectors *= np.float32(n_frames**-0.5)
    return people.means(vectors).astype(np.float32, copy=False)


def _in_batches(measure: GroupMeasure, chunk: PhaseChunk, people: People) -> Iterator[NDArray]:
    """Yield the `_vectors` of as many nodes as stay in the processor's cache."""
    return (_vectors(measure, nodes, people) for _, (nodes,) in chunk.batches(batch_size(chunk)))


def _summed(vectors: NDArray) -> NDArray:
    """Return the sum over people, which is quicker as a product."""
    return np.ones(vectors.shape[1], vectors.dtype) @ vectors


def _with_others(vectors: NDArray) -> NDArray:
    with_all = (vectors @ _summed(vectors)[:, :, None])[:, :, 0]
    return (with_all.astype(float) - np.einsum("nsd,nsd->ns", vectors, vectors)) / (vectors.shape[1] - 1)


def _of_people(measure: GroupMeasure, chunk: PhaseChunk, people: People) -> NDArray:
    if isinstance(measure, Coupling):
        batches = chunk.batches(batch_size(chunk))
        return people.means(np.vstack([mean_over_segments(measure.subject_values, ends) for _, ends in batches]))
    if type(measure) not in _BY_PRODUCTS:
        return _means_with_others(_of_pairs(measure, chunk, people))
    if chunk.pairs is None:
        return np.vstack([_with_others(vectors) for vectors in _in_batches(measure, chunk, people)])
    return _of_links(measure, chunk, chunk.pairs, people)


def _of_links(measure: GroupMeasure, chunk: PhaseChunk, pairs: NDArray, people: People) -> NDArray:
    """A chunk's links start at few nodes, so each person needs two small matrix products with each batch of ends.

    One takes their start with everyone's ends. The other takes their end with the others' starts, less their own start.
    """
    (starts, start_of), ends = np.unique(pairs[:, 0], return_inverse=True), pairs[:, 1]
    own = _vectors(measure, chunk.nodes(starts), people)
    others_less_own = own.sum(axis=1, keepdims=True) - 2 * own
    all_ends, their_end, same_place = [], [], []
    for vectors in _in_batches(measure, chunk.nodes(slice(None)), people):
        all_ends.append(_summed(vectors))
        their_end.append(others_less_own.swapaxes(0, 1) @ vectors.transpose(1, 2, 0))
        if isinstance(measure, Isbps):
            same_place.append(_with_others(vectors))
    their_start = (own @ np.vstack(all_ends).T)[start_of, :, ends].astype(float)
    across = (their_start + np.concatenate(their_end, axis=2)[:, start_of, ends].T) / (2 * (len(people) - 1))
    return (across + np.vstack(same_place)[pairs].mean(axis=1)) / 2 if same_place else across


def _of_pairs(measure: GroupMeasure, chunk: PhaseChunk, people: People) -> NDArray:
    batches = chunk.batches(batch_size(chunk))
    if type(measure) not in _BY_PRODUCTS:
        return people.means(people.means(np.vstack([measure.pair_values(ends) for _, ends in batches])), 2)
    return np.vstack([_products(measure, [_vectors(measure, nodes, people) for nodes in ends]) for _, ends in batches])


def _products(measure: GroupMeasure, ends: list[NDArray]) -> NDArray:
    if len(ends) == 1:
        return products_of(ends[0])
    return products_of((ends[0] + ends[1]) / 2) if isinstance(measure, Isbps) else symmetric_products(*ends)


def jackknife_pseudovalues(values: NDArray, reference: NDArray | bool = True) -> NDArray:
    """Turn (features, people) means with the others into jackknife pseudo-values, which have the same mean.

    Each pair counts for two people, so their values vary only half as much as their mean's error implies.
    `reference` marks who the others were, if not everyone.
    """
    counted = np.isfinite(values) & reference
    n = counted.sum(axis=1, keepdims=True)
    mean = np.where(counted, values, 0).sum(axis=1, keepdims=True) / np.maximum(n, 1)
    return mean + (values - mean) * (2 * (n - 1) / np.where(n > 2, n - 2, np.nan))


def fill_person_values(
    measure: GroupMeasure, people: People, chunks: Chunks[PhaseChunk], pool: Pool, store: Store
) -> None:
    """Fill a (people, features) store."""
    for part, values in drive_anywhere(partial(person_values, measure, people=people), chunks, pool, 1.5e8):
        store[:, part] = values.T
