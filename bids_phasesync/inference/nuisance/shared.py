"""The nuisance check: three tests, corrected as one family.

The shift test of IPS asks whether people share each signal in the band, over the whole run and in episodes. A brief
jerk is spread thin by the band-pass, so head motion is also tested frame by frame.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import ndimage

from ...measures.phase_chunk import PhaseChunk, consecutive
from ...parallel import Pool
from ..description import Description
from ..repeated_runs import People
from ..shift.description import describe_shift_test
from ..shift.plan import IN_TIME, ShiftTest
from ..shift.results import run_shift_test
from .jerks import shared_jerks

FEWEST_SHIFTS, MOST_SHIFTS = 1000, 10_000


class Motion(NamedTuple):
    """The (runs, frames) framewise displacement of those who have one. Its frames need not be those of the phases."""

    displacement: NDArray
    people: People
    segments: tuple[int, ...]
    tr: float


class SharedNuisance(NamedTuple):
    """`episodes` and `jerks` list those that pass, by their `start`, `stop` and peak `frame`, with `p_fwe`."""

    series: NDArray  # (frames, signals) IPS
    mean: NDArray
    p_of_mean: NDArray
    episodes: pd.DataFrame  # also has the signal as `feature`, and its `peak`
    jerks: pd.DataFrame
    tests: list[Description]


def check_nuisance(
    signals: PhaseChunk, people: People, motion: Motion | None, n_permutations: int, seed: int, alpha: float
) -> SharedNuisance:
    """The check is cheap, so it takes enough shifts for its correction however few the job has, unless it has none."""
    n_shifts, n_tests = (
        int(np.clip(n_permutations, FEWEST_SHIFTS, MOST_SHIFTS)) * bool(n_permutations),
        2 + bool(motion),
    )
    n_signals, n_runs, n_frames = signals.codes.shape
    plan = ShiftTest(
        "ips", n_runs, n_frames, n_signals, n_shifts, seed, repeats=people, segments=signals.segments, episodes=IN_TIME
    )
    outcome = run_shift_test(plan, signals.chunks(False, n_signals), Pool())
    episodes = outcome.episodes.significant(alpha / n_tests).describe(outcome.series, outcome.parts)
    p_of_mean = outcome.mean_tests.p_fwe if outcome.mean_tests else np.full(n_signals, np.nan)
    described = describe_shift_test(outcome.test, outcome.merged, False)
    tests = [
        replace(test, tested=f"{test.tested} of their IPS") for test in (described.mean, described.episodes) if test
    ]
    jerks = pd.DataFrame([], columns=["start", "stop", "frame", "p_fwe"], dtype=int)
    if motion and n_shifts:
        scores, p = shared_jerks(*motion, n_shifts, seed)
        jerks = _stretches(scores, p, alpha / n_tests, motion.segments).reindex(columns=jerks.columns)
        tests.append(_jerk_test(n_shifts, n_tests))
    episodes, jerks = (table.assign(p_fwe=table["p_fwe"] * n_tests) for table in (episodes, jerks))
    return SharedNuisance(outcome.series, outcome.mean, np.minimum(p_of_mean * n_tests, 1), episodes, jerks, tests)


def _stretches(scores: NDArray, p: NDArray, alpha: float, segments: tuple[int, ...]) -> pd.DataFrame:
    rows = []
    for run in consecutive(segments or p.shape):
        for (frames,) in ndimage.find_objects(ndimage.label(p[run] <= alpha)[0]):
            start, stop = run.start + frames.start, run.start + frames.stop
            peak = start + int(scores[start:stop].argmax())
            rows.append({"start": start, "stop": stop, "frame": peak, "p_fwe": p[peak]})
    return pd.DataFrame(rows)


def _jerk_test(n_shifts: int, n_tests: int) -> Description:
    return Description(
        "the framewise displacement at each frame",
        "the sum over people of its rank score within their run",
        "sets of random circular shifts, one per participant",
        n_shifts,
        "the maximum over time",
        details=f"The p values of these {n_tests} tests were multiplied by {n_tests}.",
    )
