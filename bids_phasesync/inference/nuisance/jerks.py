"""Moments at which many people move their head at once."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ...measures.phase_chunk import consecutive
from ..corrections.step_down import p_of_maxima
from ..repeated_runs import People
from ..shift.plan import draw_shifts

# People move more as a scan goes on. What a run's median over so long a window holds is no jerk.
BASELINE_SECONDS = 40


def _scores(displacement: NDArray, tr: float) -> NDArray:
    """Return -log of the share of a run's frames with as much motion, so that no one person can outweigh the rest."""
    frames = pd.DataFrame(displacement.T)
    baseline = frames.rolling(2 * round(BASELINE_SECONDS / tr / 2) + 1, min_periods=1, center=True).median()
    shares = (frames - baseline).fillna(0).rank(ascending=False, pct=True)
    return -np.log(shares.to_numpy().T)


def shared_jerks(
    displacement: NDArray, people: People, segments: tuple[int, ...], tr: float, n_shifts: int, seed: int
) -> tuple[NDArray, NDArray]:
    """Return each frame's score and its family-wise p, for (runs, frames) framewise displacements.

    The null shifts each person's series circularly, within each of the joined `segments`.
    """
    sums, weights = [], people.for_runs(1 / people.n_runs, 0)
    for number, frames in enumerate(consecutive(segments or displacement.shape[1:])):
        scores = weights[:, None] * _scores(displacement[:, frames], tr)
        length = scores.shape[1]
        shifted = sliding_window_view(np.tile(scores, 2), length, axis=1)
        shifts = draw_shifts(seed, n_shifts, people, length, number)
        sums.append(sum(own[by] for own, by in zip(shifted, shifts.T, strict=True)))
    draws = np.hstack(sums)
    return draws[0], p_of_maxima(draws[0] * (1 - 1e-9), draws[1:].max(axis=1))  # so that ties count
