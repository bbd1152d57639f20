"""The shift test for arrays in memory."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..inference.description import Description
from ..inference.shift.description import describe_shift_test
from ..inference.shift.plan import IN_TIME, ShiftTest
from ..inference.shift.results import CORRECTIONS, ShiftOutcome, run_shift_test
from ..measures.arrays import links
from ..measures.group import GROUP_MEASURES
from ..parallel import Pool
from ..resources import available_cpus
from ..seeds import Seed, settled
from .group_arrays import GroupArrays, check_settings
from .result_tables import check_tr, feature_table, summary


@dataclass(frozen=True, repr=False)
class ShiftResult:
    """The outcome of `shift_test`. Whatever was not or could not be tested is NaN.

    Attributes
    ----------
    series : array (time, features)
        The measure. For `sbps`, `isbps` and `sbc` the features are links.
    series_p, series_q, series_p_fwe_space, series_p_fwe : arrays (time, features)
        Each frame's p: uncorrected, FDR, family-wise over space, and family-wise over space and time.
    series_p_parametric : array (time, features)
        The Rayleigh or V test.
    mean : array (features,)
        The time mean, or for a correlation its value over the whole run.
    p, q, p_fwe : arrays (features,)
        Its p: uncorrected, FDR, and step-down family-wise.
    percent : array (features,)
        The percentage of frames whose uncorrected p is at most `alpha`; parametric without permutations.
    episodes : DataFrame
        The stretches of time that pass family-wise `alpha` as a whole, the heaviest first: their `region` (for a link,
        with its `other` end), `onset`, `duration`, `peak` value, `mass` and `pfwe`. Times are frames, or with `tr`
        seconds. `feature` is the column of `series`.
    burst : float or None
        The time at which the variance of all subjects bursts, if it does. Shifts would then find too much, so the
        null gives each person a random sign instead.
    tests : what each test did. `str` of one gives sentences for a methods text.
    statistic, null_max : arrays (features,) and (permutations,)
        What the test of `mean` compares: each feature's observed value, and each shift's largest over all features.
        The statistic is the size of `mean`, except for `sbcEnvelope`, for PPC of more than 32 subjects, and for
        features that some subjects lack.
    series_null_max : array (permutations,)
        Each shift's largest frame of any feature, which gives `series_p_fwe`.
    """

    series: NDArray
    series_p: NDArray
    series_q: NDArray
    series_p_fwe_space: NDArray
    series_p_fwe: NDArray
    series_p_parametric: NDArray
    mean: NDArray
    p: NDArray
    q: NDArray
    p_fwe: NDArray
    percent: NDArray
    episodes: pd.DataFrame = field(default_factory=pd.DataFrame)
    burst: float | None = None
    tests: tuple[Description, ...] = ()
    statistic: NDArray = field(default_factory=lambda: np.zeros(0))
    null_max: NDArray = field(default_factory=lambda: np.zeros(0))
    series_null_max: NDArray = field(default_factory=lambda: np.zeros(0))

    def to_frame(self) -> pd.DataFrame:
        """Return a row per feature."""
        return feature_table({name: getattr(self, name) for name in ("mean", "percent", "p", "q", "p_fwe")})

    def __repr__(self) -> str:
        return summary(self, self.mean, self.p_fwe)


def shift_test(
    phases: ArrayLike,
    metric: str = "ips",
    n_permutations: int = 1000,
    seed: Seed = 0,
    *,
    alpha: float = 0.05,
    sbps_null: str = "coupling",
    envelope: ArrayLike | None = None,
    window: int = 30,
    people: Sequence[Hashable] | None = None,
    min_subjects: float = 1,
    tr: float | None = None,
    nprocs: int | None = None,
    client: Any = None,
) -> ShiftResult:
    """Test a group measure against circular shifts of each subject's series (Glerean et al. 2012).

    Parameters
    ----------
    phases : array (subjects, time, features)
        Radians. The test uses the features that all subjects have, and the frames valid in all of those.
    metric : {"ips", "ppc", "sbps", "isbps", "isc", "iscEnvelope", "sbc", "sbcEnvelope"}
    n_permutations : int
        How many sets of shifts to draw; 0 leaves only the parametric test.
    seed : int, numpy.random.Generator or None
        None gives other draws each time.
    alpha : float
        The level behind `percent` and `episodes`.
    sbps_null : {"coupling", "timing"}
        For `sbps` and `sbc`: shift one region against the other, or both together.
    envelope : array like `phases`
        The modulus of the analytic signal, which the correlation measures need.
    window : int
        Frames in a window of the correlation measures.
    people : sequence of labels, optional
        Whose each of the subjects' runs is, when a person has several. A person's runs are then shifted together.
    min_subjects : float
        Keep a feature that at least this share of the subjects have.
    tr : float, optional
        Seconds between frames, for the times of `episodes`.
    nprocs : int, optional
        Threads; by default, all that the process may use.
    client : dask.distributed.Client, optional
        Run the chunks on this cluster. Results depend on neither this nor `nprocs`.
    """
    if sbps_null not in ("coupling", "timing"):
        raise ValueError(f"unknown sbps_null {sbps_null!r}: choose coupling or timing")
    check_settings(n_permutations, alpha)
    arrays = GroupArrays.of(phases, envelope, metric, min_subjects)
    if not GROUP_MEASURES[metric].shiftable:
        raise ValueError(f"circular shifts find false links in {metric}; use population_test")
    check_tr(tr)
    test = ShiftTest(
        metric,
        *arrays.shape,
        n_permutations,
        settled(seed),
        sbps_null,
        window,
        repeats=arrays.people(people),
        episodes=IN_TIME,
    )
    if test.too_few_people and n_permutations:
        warnings.warn(f"no test: the timing null of {metric} needs {test.fewest_people} or more people", stacklevel=2)
    rows = arrays.rows(window if test.measure.windowed else None)
    outcome = run_shift_test(test, arrays.chunks(), Pool(nprocs or available_cpus(), client))
    return _in_place(outcome, arrays, rows, alpha, tr or 1)


def _in_place(outcome: ShiftOutcome, arrays: GroupArrays, rows: NDArray, alpha: float, tr: float) -> ShiftResult:
    """Put an outcome back among the frames and features that were not tested."""
    frames = outcome.frames

    def corrected(name: str) -> Callable[[slice], NDArray] | None:
        return (lambda some: frames.p(name, outcome.scores_for(name)[some])) if frames else None

    def parametric(some: slice) -> NDArray:
        return outcome.parametric_p(outcome.series[some])

    per_frame = [outcome.series.__getitem__, *map(corrected, CORRECTIONS), parametric]
    per_feature = [outcome.mean, *(outcome.mean_tests or [None] * 3), outcome.percent(alpha)]
    columns: list[Any] = [
        *(arrays.per_frame(values, rows) for values in per_frame),
        *map(arrays.per_feature, per_feature),
    ]
    burst = None if outcome.test.burst is None else float(tr * np.flatnonzero(arrays.frames)[outcome.test.burst])
    tests = tuple(describe_shift_test(outcome.test, outcome.merged, with_parametric=True).in_order())
    of_means, of_frames = outcome.merged.mean_null(), outcome.merged.test.null.value(outcome.merged.null.peaks[1:])
    nulls = arrays.per_feature(of_means and of_means.statistic), of_means.maxima if of_means else np.zeros(0), of_frames
    return ShiftResult(*columns, _episode_table(outcome, arrays, rows, alpha, tr), burst, tests, *nulls)  # type: ignore[call-arg]


def _episode_table(outcome: ShiftOutcome, arrays: GroupArrays, rows: NDArray, alpha: float, tr: float) -> pd.DataFrame:
    found = outcome.episodes.significant(alpha).describe(outcome.series, outcome.parts)
    features = np.flatnonzero(arrays.tested)[found["feature"]]
    places = dict(zip(("region", "other"), links(arrays.n_nodes)[features].T, strict=True)) if arrays.linked else {}
    first, last = rows[found["start"]], rows[found["stop"] - 1]
    times = {"onset": tr * first, "duration": tr * (last + 1 - first)}
    tests = {"peak": found["peak"], "mass": found["mass"], "pfwe": found["p_fwe"]}
    return pd.DataFrame({"region": features, **places, **times, **tests, "feature": features})
