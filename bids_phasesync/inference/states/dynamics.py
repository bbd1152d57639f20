"""How a run uses its states: occupancy, dwell time and transitions."""

from __future__ import annotations

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray


class Dynamics(NamedTuple):
    """How one run uses its states, as `state_dynamics` returns it.

    Attributes
    ----------
    occupancy : array (states,)
        The fractional occupancy: each state's share of the frames that have a state.
    dwell : array (states,)
        The mean length of a visit in frames, or NaN for a state that is never visited.
    visits : array (states,)
        The number of visits.
    transitions : array (states, states)
        How often a frame in the row's state is followed by one in the column's state.

    Examples
    --------
    >>> ps.state_dynamics([1, 1, 1, 2, 1], k=2).transitions.tolist()
    [[2, 1], [1, 0]]
    """

    occupancy: NDArray
    dwell: NDArray
    visits: NDArray
    transitions: NDArray

    @property
    def chances(self) -> NDArray:
        """The transition probabilities, from the row's state to the column's.

        The row of a state that no frame follows is NaN.

        Examples
        --------
        >>> ps.state_dynamics([1, 1, 2, 1], k=2).chances.tolist()
        [[0.5, 0.5], [1.0, 0.0]]
        """
        leaving = self.transitions.sum(axis=1, keepdims=True)
        return self.transitions / np.where(leaving, leaving, np.nan)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate how the run uses each state.

        Returns
        -------
        DataFrame
            A row for each ``state``, with its ``occupancy``, its mean ``dwell`` time in frames, its number of
            ``visits``, and the probabilities ``to_1``, ``to_2`` and so on of the next frame's state.

        Examples
        --------
        >>> ps.state_dynamics([1, 1, 2, 1], k=2).to_frame()
           state  occupancy  dwell  visits  to_1  to_2
        0      1       0.75    1.5       2   0.5   0.5
        1      2       0.25    1.0       1   1.0   0.0
        """
        columns = {"occupancy": self.occupancy, "dwell": self.dwell, "visits": self.visits}
        onward = {f"to_{state}": column for state, column in enumerate(self.chances.T, 1)}
        return pd.DataFrame({"state": np.arange(1, len(self.visits) + 1), **columns, **onward})


def state_dynamics(sequence: ArrayLike, k: int) -> Dynamics:
    """Compute the fractional occupancy, dwell times and transitions of one run's sequence of states.

    Parameters
    ----------
    sequence : array (time,)
        The state of each frame, from 1 to ``k``, as from `find_states` or `assign_states`. NaN marks a frame without
        a state, which no visit or transition spans. So does 0, so add 1 to labels that count from 0.
    k : int
        The number of states, including any that this run never visits.

    Returns
    -------
    Dynamics
        Each state's ``occupancy``, mean ``dwell`` time in frames and number of ``visits``; the counts of
        ``transitions`` from the row's state to the column's, and their probabilities as ``chances``. ``to_frame()``
        gives a table.

    Notes
    -----
    For each state::

        occupancy = frames in the state / frames in any state
        dwell = frames in the state / visits to it

    A visit that is cut short by an end of the run counts like any other. Multiply ``dwell`` by the repetition time
    for seconds.

    References
    ----------
    Cabral J, et al. (2017). Cognitive performance in healthy older adults relates to spontaneous switching between
    states of functional connectivity during rest. Scientific Reports 7:5135.

    Examples
    --------
    >>> used = ps.state_dynamics([1, 1, 1, 2, 2, 1, 1, 1], k=2)
    >>> print(used.occupancy, used.dwell, used.visits)
    [0.75 0.25] [3. 2.] [2 1]
    """
    given = np.asarray(sequence, float)
    if (given < 0).any() or (given > k).any():
        raise ValueError(
            f"states are numbered from 1 to {k}, but the sequence has {np.nanmin(given):g} to {np.nanmax(given):g}"
        )
    if (given == 0).any():
        warnings.warn("0 is taken as no state; add 1 to labels that count from 0", stacklevel=2)
    states = np.nan_to_num(given).astype(int)
    frames = np.bincount(states, minlength=k + 1)[1:]
    visits = np.bincount(states[np.diff(states, prepend=0) != 0], minlength=k + 1)[1:]
    transitions = np.bincount(states[:-1] * (k + 1) + states[1:], minlength=(k + 1) ** 2).reshape(k + 1, k + 1)
    return Dynamics(
        frames / max(frames.sum(), 1), frames / np.where(visits, visits, np.nan), visits, transitions[1:, 1:]
    )
