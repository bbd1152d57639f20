"""The compiled step of the null of surges."""

import numpy as np
from numpy.typing import NDArray

from ..compiled import compiled


@compiled(error_model="numpy")
def shifted_lengths(steady: float, along: NDArray, across: NDArray, shifts: NDArray) -> NDArray:
    """Return (draws, frames): the length of `steady` plus the sum of everyone's residual, each shifted circularly.

    `along` and `across` are the residuals' real and imaginary parts, (people, 2 x frames) with each series twice in
    turn. `shifts` is (draws, people).
    """
    n_frames = along.shape[1] // 2
    lengths = np.empty((len(shifts), n_frames), np.float32)
    x, y = np.empty(n_frames, np.float32), np.empty(n_frames, np.float32)
    for draw in range(len(shifts)):
        for t in range(n_frames):
            x[t], y[t] = steady, 0
        for person in range(len(along)):
            own_x, own_y = along[person, shifts[draw, person] :], across[person, shifts[draw, person] :]
            for t in range(n_frames):
                x[t] += own_x[t]
                y[t] += own_y[t]
        for t in range(n_frames):
            lengths[draw, t] = np.sqrt(x[t] * x[t] + y[t] * y[t])
    return lengths
