"""The test of locking to a task, for one run in memory."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..inference.description import Description
from ..inference.driver import Effects, drive_effects
from ..inference.locking.null import CHUNK, MAX_SURROGATE_FRAMES, LockingPlan, analyse_locking
from ..measures.arrays import as_run
from ..parallel import Chunks, Pool
from ..resources import available_cpus
from ..seeds import Seed, settled
from ..signal.denoise import Cleaner
from ..signal.design import Events, response
from ..signal.filters import BandPass
from ..signal.phase import PhaseExtractor
from ..signal.tested_share import caution_of_trimming
from .result_tables import feature_table, summary


@dataclass(frozen=True, repr=False)
class LockingResult:
    """The phase locking of each feature to a task, as `locking_test` returns it.

    A series that is flat or not finite has NaN.

    Attributes
    ----------
    eta : array (features,)
        The entropy index, from 0 when all phase differences are equally common to 1 when the difference is constant.
    plv : array (features,)
        The phase-locking value, from 0 to 1.
    lag : array (features,)
        The mean phase difference in radians of the reference's cycle. It is positive when the feature comes later.
    p, q, p_fwe : array (features,)
        The uncorrected p of ``eta``, its false discovery rate q, and its step-down family-wise p.
    tests : tuple
        A description of each test that was done. ``str`` of one gives sentences for a methods section.
    null_max : array (permutations,)
        The largest ``eta`` over all features in each draw of the null.

    Examples
    --------
    The second series comes 2 s after the first, which is a tenth of the task's cycle.

    >>> events = {"onset": np.arange(0, 400, 20), "duration": 10}
    >>> series = np.sin(2 * np.pi * (np.arange(0, 400, 2)[:, None] - [5, 7]) / 20)
    >>> result = ps.locking_test(series, events, tr=2, n_permutations=0)
    >>> print((np.diff(result.lag) / (2 * np.pi)).round(2))
    [0.1]
    """

    eta: NDArray
    plv: NDArray
    lag: NDArray
    p: NDArray
    q: NDArray
    p_fwe: NDArray
    tests: tuple[Description, ...] = ()
    null_max: NDArray = field(default_factory=lambda: np.zeros(0))

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the locking and its test in each feature.

        Returns
        -------
        DataFrame
            A row for each ``feature``, with its ``eta``, ``plv``, ``lag``, ``p``, ``q`` and ``p_fwe``.

        Examples
        --------
        >>> events = {"onset": np.arange(0, 400, 20), "duration": 10}
        >>> series = np.sin(2 * np.pi * np.arange(0, 400, 2)[:, None] / 20)
        >>> ps.locking_test(series, events, tr=2, n_permutations=0).to_frame()[["feature", "plv"]].round(1)
           feature  plv
        0        0  1.0
        """
        return feature_table({name: getattr(self, name) for name in ("eta", "plv", "lag", "p", "q", "p_fwe")})

    def __repr__(self) -> str:
        return summary(self, self.eta, self.p_fwe)


def locking_test(
    series: ArrayLike,
    events: pd.DataFrame,
    tr: float,
    band: tuple[float, float] = (0.04, 0.07),
    *,
    filter: str = "butterworth",
    null: str = "ar",
    n_permutations: int = 1000,
    seed: Seed = 0,
    start_time: float = 0,
    nprocs: int | None = None,
    client: Any = None,
) -> LockingResult:
    """Test whether each series of one run is phase-locked to the response that a task predicts.

    Unlike a general linear model, the test finds a response at any constant delay.

    Parameters
    ----------
    series : array (time, features)
        The BOLD series, not their phases. The mean and the linear trend are removed.
    events : DataFrame or dict of columns
        The ``onset`` and ``duration`` of each event in seconds, and optionally its amplitude as ``modulation``. All
        rows are taken as one condition, whatever their ``trial_type``.
    tr : float
        The repetition time in seconds.
    band : (float, float)
        The lower and upper edge of the pass band in Hz. It should contain the frequency of the task.
    filter : {"butterworth", "fir", "none"}
        The band-pass of both the series and the reference: a Butterworth filter, a Parks-McClellan filter, or none.
    null : {"ar", "shuffle", "wavelet"}
        "ar" draws surrogates from a model of each series' autocorrelated noise, and suits any design. "shuffle"
        reorders the events, and is only for randomised ones. "wavelet" permutes wavelet coefficients as Laird et al.
        (2002) did; it gives too many false positives, and is for comparison only.
    n_permutations : int
        The number of draws of the null. With 0, locking is measured and not tested.
    seed : int, numpy.random.Generator or None
        The seed of the random draws. None gives other draws at each call.
    start_time : float
        The time of the first frame in seconds, on the clock of the onsets.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.
    client : dask.distributed.Client, optional
        A Dask cluster to compute on. The results depend on neither this nor ``nprocs``.

    Returns
    -------
    LockingResult
        Each feature's entropy index, phase-locking value, lag and p-values.

    Notes
    -----
    The reference is the events convolved with the double-gamma haemodynamic response, and filtered like the data.
    With d the phase difference from it in the T valid frames, and H the entropy of the histogram of d in N bins::

        eta = (ln N - H) / ln N,  with N = round(exp(0.626 + 0.4 ln(T - 1)))
        plv = |mean over frames of exp(i d)|

    References
    ----------
    Laird AR, et al. (2002). Characterizing instantaneous phase relationships in whole-brain fMRI activation data.
    Human Brain Mapping 16:71-80.

    Examples
    --------
    Only the first series follows a task that repeats every 20 s.

    >>> events = {"onset": np.arange(0, 600, 20), "duration": 10}
    >>> series = np.random.default_rng(0).standard_normal((300, 3))
    >>> series[:, 0] += np.sin(2 * np.pi * np.arange(0, 600, 2) / 20)
    >>> print(ps.locking_test(series, events, tr=2, n_permutations=199).p_fwe < 0.05)
    [ True False False]
    """
    values = as_run(series)
    if n_permutations < 0 or (null != "shuffle" and len(values) > MAX_SURROGATE_FRAMES):
        raise ValueError(f"n_permutations must be 0 or more, and surrogates take up to {MAX_SURROGATE_FRAMES} frames")
    extractor = PhaseExtractor(Cleaner(len(values)), BandPass(filter, tr, band)).allowing_for_transients(values)
    usable, times = extractor.parts(values)[2], start_time + tr * np.arange(len(values))
    if not usable.any():
        raise ValueError("every series is flat or not finite")
    conditions = [_events(events).until(times[-1])]
    plan = LockingPlan.of(extractor, conditions, times, null, False, n_permutations, settled(seed))
    if caution := caution_of_trimming("The condition", response(_events(events), times), extractor.valid):
        warnings.warn(caution.replace("--band", "band"), stacklevel=2)
    columns = np.flatnonzero(usable)
    chunks = Chunks.of(len(columns), CHUNK, lambda part: values[:, columns[part]])
    pool = Pool(nprocs or available_cpus(), client)
    measured, tests, drawn = drive_effects(partial(_analyse, plan), chunks, n_permutations, pool, 1)
    full = np.full((6, len(usable)), np.nan)
    full[:3, usable], full[3:, usable] = measured.T, np.nan if tests is None else tests
    return LockingResult(*full, tests=(plan.description,), null_max=drawn.maxima)  # type: ignore[misc]


def _events(table: pd.DataFrame) -> Events:
    table = pd.DataFrame(table)
    if not {"onset", "duration"} <= set(table):
        raise ValueError("events need the columns onset and duration, in seconds")
    columns = table.assign(modulation=table.get("modulation", 1.0)).sort_values("onset", kind="stable")
    values = columns[["onset", "duration", "modulation"]].to_numpy(float)
    if not np.isfinite(values).all() or (values[:, 1] < 0).any():
        raise ValueError("events have missing values or negative durations")
    return Events(*values.T)


def _analyse(plan: LockingPlan, series: NDArray) -> Effects:
    (chunk,) = analyse_locking(plan, series)
    return Effects(np.column_stack(chunk.values[:3]), chunk.exceedances)
