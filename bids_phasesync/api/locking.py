"""The test of locking to a task, for one run in memory."""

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
    """The outcome of `locking_test`, per feature. A series without a phase has NaN.

    Attributes
    ----------
    eta, plv : the entropy index and the phase-locking value
    lag : in radians of the reference's cycle, positive when the feature comes later
    p, q, p_fwe : the p of eta: uncorrected, FDR and step-down family-wise
    tests : what each test did. `str` of one gives sentences for a methods text.
    null_max : array (permutations,), the largest eta of any feature in each surrogate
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
        """Return a row per feature."""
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
    """Test whether each series keeps a fixed phase to the response that the events predict (Laird et al. 2002).

    Parameters
    ----------
    series : array (time, features)
        BOLD, not its phase. The mean and the linear trend are removed.
    events : DataFrame
        `onset` and `duration` in seconds, and optionally `modulation`. All rows are one condition.
    tr, band, filter : as in `analytic_signal`
    null : {"ar", "shuffle", "wavelet"}
    start_time : float
        The time of the first frame.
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
