"""The group's mean phase difference between two places (Glerean et al. 2012, equation 7)."""

import numpy as np
from numpy.typing import NDArray

from ..kernels import observed
from .networks import NetworkChunk, mean_difference
from .phase_chunk import PhaseChunk, batch_size


def mean_differences(chunk: PhaseChunk) -> NDArray:
    """Return (links, frames): the mean over subjects of exp(i (first phase - second)). Its real part is SBPS.

    Within a network, links have no order, and so no angle.
    """
    if isinstance(chunk, NetworkChunk):
        return mean_difference(chunk)[None] if chunk.n_first else np.full((1, chunk.codes.shape[2]), np.nan, complex)
    batches = chunk.batches(4 * batch_size(chunk))
    return np.vstack([observed.mean_phasor(first.codes - second.codes) for _, (first, second) in batches])
