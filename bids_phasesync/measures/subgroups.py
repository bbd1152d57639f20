"""A group measure in many subgroups of the subjects at once."""

import numpy as np
from numpy.typing import NDArray

from .group import GroupMeasure, Ipc, Ips, Isbps, Sbps
from .phase_chunk import Endpoints


def subgroup_series(
    measure: GroupMeasure, endpoints: Endpoints, window: int, members: NDArray
) -> tuple[NDArray, NDArray]:
    """Return the (features, subgroups, frames) series and the (features, subgroups) values over the whole run.

    `members` marks each subgroup's subjects, as (subgroups, subjects).
    """
    if type(measure) in (Ips, Isbps, Sbps, Ipc):
        series = _by_matrix_products(measure, endpoints, members)
        return series, series.mean(axis=2, dtype=float)
    of_subgroups = [tuple(nodes.subjects(chosen) for nodes in endpoints) for chosen in members]
    found = [measure.joined_series(ends, window) for ends in of_subgroups]
    summaries = [measure.summary(ends, own) for ends, own in zip(of_subgroups, found, strict=True)]
    return np.stack(found, axis=1), np.stack(summaries, axis=1)


def _by_matrix_products(measure: GroupMeasure, endpoints: Endpoints, members: NDArray) -> NDArray:
    """These measures need only means over subjects, and one product gives those of all subgroups."""
    sizes = members.sum(axis=1, keepdims=True).astype(np.float32)
    weights, phasors = members / sizes, [nodes.phasors() for nodes in endpoints]

    def mean(values: NDArray) -> NDArray:
        return weights @ np.ascontiguousarray(values)

    if isinstance(measure, Ips | Isbps):
        pooled = np.mean(phasors, axis=0)
        return np.sqrt(mean(pooled.real) ** 2 + mean(pooled.imag) ** 2)
    first, second = phasors
    within = mean(first.real * second.real + first.imag * second.imag)
    if isinstance(measure, Sbps):
        return within
    across = mean(first.real) * mean(second.real) + mean(first.imag) * mean(second.imag)
    return (sizes * across - within) / (sizes - 1)
