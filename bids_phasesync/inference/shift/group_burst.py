"""Finding a burst of variance that reaches everyone at one moment, as motion at a startling scene can.

Chance agreement is larger during it, and shifts would spread it over the run, so their null is too narrow. A shared
response makes everyone's signal strong too, but also alike. So a burst is a moment at which signals are often strong
while their phase is opposed to that of the other people.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, special

from ...measures.phase_chunk import PhaseChunk
from ...parallel import Chunks, evenly
from ..repeated_runs import People
from .feature_bursts import FEWEST_PEOPLE

SAMPLED_CHUNKS, NODES_PER_CHUNK = 4, 24
FEWEST_NODES = 4  # in fewer, the excess is too skewed for its standard error
STRONG_SHARE = 1 / 3  # of each series' frames
SMOOTHED_FRAMES = 5
# By this much more than usual, opposed signals are strong in a burst. Twice the amplitude for 20 s gives about 0.3.
LEAST_EXCESS = 0.2
FALSE_ALARMS = 0.001  # about how often chance alone may pass for a burst


def find_burst(chunks: Chunks[PhaseChunk], people: People) -> int | None:
    """Return the valid frame at which a burst peaks, if an even sample of the voxels or regions shows one."""
    if len(people) < FEWEST_PEOPLE:
        return None
    parts = [chunks.parts[i] for i in evenly(len(chunks.parts), SAMPLED_CHUNKS)]
    sums, counts = zip(*(_strong_and_opposed(chunks.read(part), people) for part in parts), strict=True)
    n_nodes = people.sums(np.sum(counts, axis=0), axis=0)
    enough = n_nodes >= FEWEST_NODES * people.n_runs
    excess = people.sums(np.sum(sums, axis=0), axis=0)[enough] / n_nodes[enough, None]
    if len(excess) < FEWEST_PEOPLE:
        return None
    excess = ndimage.uniform_filter1d(excess, SMOOTHED_FRAMES, axis=1, mode="constant")
    mean, error = excess.mean(axis=0), np.sqrt(excess.var(axis=0, ddof=1).mean() / len(excess))
    least = max(LEAST_EXCESS, -special.ndtri(FALSE_ALARMS / len(mean)) * error)
    return int(mean.argmax()) if mean.max() > least else None


def _strong_and_opposed(chunk: PhaseChunk, people: People) -> tuple[NDArray, NDArray]:
    """Return the (subjects, frames) excess, summed over some of the nodes, and how many of them each subject has."""
    nodes = chunk.nodes(np.array(evenly(len(chunk.codes), NODES_PER_CHUNK)))
    has = nodes.who_has()[..., None]
    own = nodes.phasors() * has
    others = own.sum(axis=1, keepdims=True) - people.for_runs(people.sums(own))
    opposed = (own * others.conj()).real < 0  # by chance, half of the time
    strong = np.concatenate([_strong(run) for run in nodes.by_segment()], axis=2)
    return 2 * ((strong - STRONG_SHARE) * opposed).sum(axis=0), has.sum(axis=(0, 2))


def _strong(nodes: PhaseChunk) -> NDArray:
    """Mark each series' strongest frames. With no envelope, take those in which the phase advances most steadily."""
    strength = nodes.envelope
    if strength is None:
        padded = np.pad(nodes.codes, ((0, 0), (0, 0), (1, 1)), mode="edge")
        strength = -np.abs(np.diff(padded, 2, axis=2).astype(np.int32))  # int16 differences wrap, as angles do
    rank = int((1 - STRONG_SHARE) * (strength.shape[2] - 1))
    return strength > np.partition(strength, rank, axis=2)[..., rank, None]
