"""The shift test for arrays in memory."""

from __future__ import annotations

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
    """The measure and its p-values, as `shift_test` returns them.

    Whatever was not or could not be tested is NaN. For "sbps", "isbps", "sbc" and "sbcEnvelope", the features are
    links, in the order of `links`.

    Attributes
    ----------
    series : array (time, features)
        The measure at each frame.
    series_p, series_q : array (time, features)
        Each frame's uncorrected p, and its false discovery rate (FDR) q.
    series_p_fwe_space, series_p_fwe : array (time, features)
        Each frame's p, corrected for the family-wise error (FWE) over features, and over features and frames.
    series_p_parametric : array (time, features)
        Each frame's uncorrected p from the Rayleigh test for "ips" and "isbps", or from the V test for "sbps".
    mean : array (features,)
        The time mean of the measure, or for a correlation its value over the whole run.
    p, q, p_fwe : array (features,)
        The uncorrected p of ``mean``, its FDR q, and its step-down FWE-corrected p.
    percent : array (features,)
        The percentage of frames whose uncorrected p is at most ``alpha``. Without permutations, the parametric p
        counts.
    episodes : DataFrame
        The stretches of time whose cluster mass has an FWE-corrected p of at most ``alpha``, the largest mass first.
        The columns are ``region`` (for a link, also its ``other`` end), ``onset``, ``duration``, the ``peak`` value,
        ``mass``, ``pfwe`` and ``feature``, which is the column of ``series``. Times are in frames, or with ``tr`` in
        seconds.
    burst : float or None
        The time at which the variance of all subjects rises together, if it does. Circular shifts would then give too
        many false positives, so the null flips the sign of each person's signal at random instead.
    tests : tuple
        A description of each test that was done. ``str`` of one gives sentences for a methods section.
    statistic : array (features,)
        The observed value that the test of ``mean`` compares with the null. It is the absolute value of ``mean``,
        except for "sbcEnvelope", for PPC of more than 32 subjects, and for features that some subjects lack.
    null_max : array (permutations,)
        The largest statistic over all features in each permutation.
    series_null_max : array (permutations,)
        The largest value over all frames and features in each permutation, which is the null of ``series_p_fwe``.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((12, 200, 3))  # subjects, time, regions
    >>> series[:, :, 0] += 2 * rng.standard_normal(200)  # all subjects share a response in region 0
    >>> phases = ps.instantaneous_phase(series, tr=2)
    >>> result = ps.shift_test(phases, n_permutations=199)
    >>> result.series.shape, result.p_fwe.shape, result.null_max.shape
    ((200, 3), (3,), (199,))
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
        """Tabulate the test of each feature's time mean.

        Returns
        -------
        DataFrame
            A row for each ``feature``, with its ``mean``, ``percent``, ``p``, ``q`` and ``p_fwe``.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> series = rng.standard_normal((12, 200, 3))  # subjects, time, regions
        >>> series[:, :, 0] += 2 * rng.standard_normal(200)  # all subjects share a response in region 0
        >>> phases = ps.instantaneous_phase(series, tr=2)
        >>> table = ps.shift_test(phases, n_permutations=199).to_frame()
        >>> table.query("p_fwe < 0.01")["feature"].tolist()
        [0]
        """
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
    """Test where and when a group measure exceeds chance, by shifting each subject's series circularly in time.

    The test asks whether anything is shared in these runs, for which a few synchronous subjects are enough. To
    generalise to the population, use `population_test`.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians, as from `instantaneous_phase`. The test uses the frames that are valid in all subjects.
    metric : {"ips", "ppc", "sbps", "isbps", "isc", "iscEnvelope", "sbc", "sbcEnvelope"}
        The measure, as defined by the function of that name. "iscEnvelope" and "sbcEnvelope" correlate the envelopes.
    n_permutations : int
        The number of sets of random shifts. With 0, only the parametric test of each frame is done.
    seed : int, numpy.random.Generator or None
        The seed of the random draws. None gives other draws at each call.
    alpha : float
        The significance level of the result's ``percent`` and ``episodes``.
    sbps_null : {"coupling", "timing"}
        The null of the measures of coupling within subjects. "coupling" shifts one region against the other, and asks
        whether they are coupled at all. "timing" shifts both together, and asks whether their coupling changes at the
        same moments in all subjects; it has no test of the time mean.
    envelope : array (subjects, time, features), optional
        The modulus of `analytic_signal`. The correlation measures need it, since they rebuild the signal from its
        phase and envelope.
    window : int
        The number of frames in the sliding window of the correlation measures.
    people : sequence of labels, optional
        The person to whom each run in ``phases`` belongs, if people have several. A person's runs are shifted
        together.
    min_subjects : float
        The share of the subjects, above 0 and up to 1, who must have a feature for it to be analysed. By default, all
        must.
    tr : float, optional
        The repetition time in seconds. Without it, the times in the result are in frames.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.
    client : dask.distributed.Client, optional
        A Dask cluster to compute on. The results depend on neither this nor ``nprocs``.

    Returns
    -------
    ShiftResult
        The measure, with p-values for each frame, for each feature's time mean, and for episodes of synchrony.

    Notes
    -----
    A circular shift keeps each series' autocorrelation and destroys its alignment with the other subjects. All
    features of a person get the same shift, which keeps their spatial dependence. The part that wraps around is
    rotated so that the phase continues without a jump. The p-value is::

        p = (1 + number of null values at least as large) / (1 + n_permutations)

    A value that exceeds all of its own null is ranked among the standardised nulls of all features, so its
    uncorrected p can lie below ``1 / (1 + n_permutations)``. The family-wise error is controlled by the maximum
    statistic, and for episodes by the maximum cluster mass. The measures of coupling within subjects are tested
    two-sided, and the others one-sided.

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a primer with examples.
    Human Brain Mapping 15:1-25.

    Maris E, Oostenveld R (2007). Nonparametric statistical testing of EEG- and MEG-data. Journal of Neuroscience
    Methods 164:177-190.

    Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach to
    multiple testing. Journal of the Royal Statistical Society B 57:289-300.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((12, 200, 3))  # subjects, time, regions
    >>> series[:, :, 0] += 2 * rng.standard_normal(200)  # all subjects share a response in region 0
    >>> phases = ps.instantaneous_phase(series, tr=2)
    >>> result = ps.shift_test(phases, "ips", n_permutations=199)
    >>> print(result.p_fwe < 0.01)
    [ True False False]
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
