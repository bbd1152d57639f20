"""Whole-run correlations where the series are large at the same moments.

A correlation rests on those moments, and so varies more by chance than it does once shifts have spread them
out: a burst of variance shared by all gave a family-wise error of 0.2. There, the null shifts each person's
phase around the circle and not in time, which leaves the envelopes where they are.
"""

import numpy as np
from numpy.typing import NDArray

from ...measures.correlation import mean_pair_product, unit_series
from ...measures.phase_chunk import Endpoints, PhaseChunk
from ..repeated_runs import People

# The mean product of two powers, each of mean 1, above which they count as rising together.
SHARED_POWER = 1.1
# Fewer people are so often near each other in phase that the test would have no power.
FEWEST_PEOPLE = 6


def share_bursts(endpoints: Endpoints, people: People) -> NDArray:
    """Mark the features whose power rises together: in different people, or in the two regions of a link."""
    if len(people) < FEWEST_PEOPLE:
        return np.zeros(len(endpoints[0]), bool)
    powers = [nodes.amplitudes().astype(float) ** 2 for nodes in endpoints]
    powers = [power / np.maximum(power.mean(axis=2, keepdims=True), 1e-300) for power in powers]
    if len(powers) == 2:
        return np.asarray((powers[0] * powers[1]).mean(axis=(1, 2)) > SHARED_POWER)
    return np.asarray(mean_pair_product(people.means(powers[0])[..., None])[:, 0] / powers[0].shape[2] > SHARED_POWER)


def _turned(nodes: PhaseChunk, angles: NDArray) -> tuple[NDArray, NDArray]:
    """Express each series, turned by (draws, subjects) angles and standardised, as a sum of two fixed ones.

    Returns those, (features, subjects, 2, frames), and their weights, (features, draws, subjects, 2).
    """
    analytic = nodes.amplitudes() * nodes.phasors()
    parts = np.stack([analytic.real, analytic.imag], axis=2).astype(float)
    parts -= parts.mean(axis=3, keepdims=True)
    gram, cosine, sine = (parts @ parts.swapaxes(2, 3))[:, None], np.cos(angles), -np.sin(angles)
    squared = cosine**2 * gram[..., 0, 0] + 2 * cosine * sine * gram[..., 0, 1] + sine**2 * gram[..., 1, 1]
    return parts, np.stack([cosine, sine], axis=2) / np.sqrt(np.where(squared > 0, squared, np.inf))[..., None]


def turned_power(nodes: PhaseChunk, angles: NDArray) -> NDArray:
    """Return (features, draws): the squared length of the sum over subjects of their standardised, turned series."""
    parts, weights = _turned(nodes, angles)
    parts, weights = parts.reshape(len(nodes), -1, parts.shape[3]), weights.reshape(*weights.shape[:2], -1)
    return np.einsum("fkj,fkj->fk", weights @ (parts @ parts.swapaxes(1, 2)), weights)


def turned_correlations(fixed: PhaseChunk, moved: PhaseChunk, angles: NDArray) -> NDArray:
    """Return (features, draws, subjects): r between one region's series and the other's, turned."""
    parts, weights = _turned(moved, angles)
    return np.einsum("fksp,fsp->fks", weights, np.einsum("fspt,fst->fsp", parts, unit_series(fixed.band_passed())))
