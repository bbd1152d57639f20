"""Joining the seam of a circular shift.

A shift puts a series' start after its end. The jump there makes shifted data rougher than the observed, so that
their means vary less, and a run of 100 s had a family-wise error of 0.12. So the part that wraps around is moved
by the one amount that lets it continue from the end. A person's runs all get the same, and so stay alike.
"""

import numpy as np
from numpy.typing import NDArray

from ...kernels.observed import mean_steps
from ...measures.phase_chunk import Endpoints, PhaseChunk
from ...signal.angles import cosines, phasors
from ...signal.phase import RADIANS_PER_CODE, encode
from ..repeated_runs import People

SHORTEST_ARCH = 30  # frames; about one swell of an envelope in the default band, at a TR of 1 s


def seam_turns(endpoints: Endpoints, people: People) -> NDArray:
    """Return the (features, subjects) angle, in codes, that takes the first phase to the last plus the mean step.

    Where series are turned together, their summed phasor is what continues.
    """
    edges = people.sums(np.sum([nodes.per_node(_edge_phasors) for nodes in endpoints], axis=0))
    step = people.means(np.mean([nodes.per_node(mean_steps) for nodes in endpoints], axis=0))
    jump = np.angle(edges[..., 1] * edges[..., 0].conj())
    return people.for_runs(encode(jump + step * RADIANS_PER_CODE))


def _edge_phasors(codes: NDArray) -> NDArray:
    return phasors(codes[:, :, [0, -1]])


def half_turns(endpoints: Endpoints) -> NDArray:
    return np.full(endpoints[0].codes.shape[:2], -32768, np.int16)


def continued_phases(nodes: PhaseChunk, turns: NDArray) -> NDArray:
    """Return the codes of twice the frames, in which any shift is a stretch of the original length."""
    return np.concatenate([nodes.codes, nodes.codes + turns[..., None]], axis=2)


def continued_signal(nodes: PhaseChunk, turns: NDArray) -> NDArray:
    """The same for the band-passed signal."""
    signal = cosines(continued_phases(nodes, turns))
    halves = signal.reshape(*turns.shape, 2, -1)
    halves *= nodes.amplitudes()[:, :, None]
    return signal


def continued_envelope(nodes: PhaseChunk, people: People) -> NDArray:
    """The same for an envelope, which is raised or lowered since it cannot be turned."""
    envelope = nodes.amplitudes()
    jump = people.for_runs(people.means(envelope[..., -1:] - envelope[..., :1]))
    return np.concatenate([envelope, envelope + jump], axis=2)


def envelope_loop(nodes: PhaseChunk, window: int) -> NDArray:
    """Return a loop that runs along an envelope and back, turning at each end through an arch that keeps the slope.

    A kink there makes the null's windows too unlike each other, and a reflection through the last point turns the
    envelope's sharp troughs into peaks. Either gave a family-wise error of about 0.07.
    """
    envelope, frames = nodes.amplitudes(), max(window, SHORTEST_ARCH)
    arch = (frames / np.pi * np.sin(np.pi * np.arange(1, frames) / frames)).astype(np.float32)
    after, before = (
        envelope[..., end, None] + (envelope[..., end] - envelope[..., inner])[..., None] * arch
        for end, inner in ((-1, -2), (0, 1))
    )
    return np.concatenate([envelope, after, envelope[..., ::-1], before], axis=2)
