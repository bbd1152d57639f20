"""How a run uses its states: occupancy, dwell time and transitions."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


class Dynamics(NamedTuple):
    """Per state: share of frames, mean frames per visit, visits, and (from, to) counts of consecutive frames."""

    occupancy: NDArray
    dwell: NDArray
    visits: NDArray
    transitions: NDArray

    @property
    def chances(self) -> NDArray:
        """The (from, to) probability of each next state; NaN from a state that is never left or kept."""
        leaving = self.transitions.sum(axis=1, keepdims=True)
        return self.transitions / np.where(leaving, leaving, np.nan)

    def to_frame(self) -> pd.DataFrame:
        """Return a row per state."""
        columns = {"occupancy": self.occupancy, "dwell": self.dwell, "visits": self.visits}
        onward = {f"to_{state}": column for state, column in enumerate(self.chances.T, 1)}
        return pd.DataFrame({"state": np.arange(1, len(self.visits) + 1), **columns, **onward})


def state_dynamics(sequence: ArrayLike, k: int) -> Dynamics:
    """Summarise one run's states, numbered from 1. No visit or transition spans a NaN frame."""
    states = np.nan_to_num(np.asarray(sequence, float)).astype(int)
    frames = np.bincount(states, minlength=k + 1)[1:]
    visits = np.bincount(states[np.diff(states, prepend=0) != 0], minlength=k + 1)[1:]
    transitions = np.bincount(states[:-1] * (k + 1) + states[1:], minlength=(k + 1) ** 2).reshape(k + 1, k + 1)
    return Dynamics(
        frames / max(frames.sum(), 1), frames / np.where(visits, visits, np.nan), visits, transitions[1:, 1:]
    )
