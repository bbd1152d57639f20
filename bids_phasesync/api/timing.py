"""Surges, each person's time course and the model of a stimulus, for arrays in memory."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..inference import surges
from ..inference.description import Description
from ..inference.driver import drive_effects
from ..inference.people.time_courses import person_courses
from ..inference.series import observe
from ..inference.stimulus.contrasts import contrast_weights
from ..inference.stimulus.regression import Regression, analyse_regression
from ..measures.group import GROUP_MEASURES
from ..parallel import Pool
from ..resources import available_cpus
from ..seeds import Seed, settled
from .group_arrays import GroupArrays, check_settings
from .result_tables import check_tr, feature_table, stretch_table


@dataclass(frozen=True, repr=False)
class SurgeResult:
    """The surges of synchrony, as `surge_test` returns them.

    Attributes
    ----------
    series : array (time, features)
        IPS at each frame, with NaN where it was not tested.
    usual : array (features,)
        Each feature's time mean of IPS.
    surges : DataFrame
        The surges whose family-wise p is at most ``alpha``, the largest cluster mass first. The columns are
        ``region``, ``onset``, ``duration``, the ``peak`` and ``usual`` IPS, ``mass``, ``pfwe``, ``peak_time`` and
        ``feature``, which is the column of ``series``. Times are in frames, or with ``tr`` in seconds.
    null_max : array (permutations,)
        The largest cluster mass in each draw of the null.
    tests : tuple
        A description of each test that was done. ``str`` of one gives sentences for a methods section.

    Examples
    --------
    A shared response of constant strength has a high IPS, and no surges.

    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((12, 200, 3))  # subjects, time, regions
    >>> series[:, :, 0] += 2 * rng.standard_normal(200)  # all subjects share a response in region 0
    >>> phases = ps.instantaneous_phase(series, tr=2)
    >>> result = ps.surge_test(phases, n_permutations=199)
    >>> print(result.usual[0] > 0.7, len(result.surges))
    True 0
    """

    series: NDArray
    usual: NDArray
    surges: pd.DataFrame
    null_max: NDArray
    tests: tuple[Description, ...]

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the significant surges.

        Returns
        -------
        DataFrame
            A copy of ``surges``, with a row for each surge.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> series = rng.standard_normal((24, 300, 3))
        >>> series[:, 140:170, 0] += 2 * np.cos(0.7 * np.arange(30))
        >>> result = ps.surge_test(ps.instantaneous_phase(series, tr=2), n_permutations=199)
        >>> result.to_frame().query("pfwe < 0.01")["region"].tolist()
        [0]
        """
        return self.surges.copy()

    def __repr__(self) -> str:
        return f"<SurgeResult: {np.isfinite(self.usual).sum()} features, {len(self.surges)} surges>"


def surge_test(
    phases: ArrayLike,
    n_permutations: int = 1000,
    seed: Seed = 0,
    *,
    alpha: float = 0.05,
    people: Sequence[Hashable] | None = None,
    min_subjects: float = 1,
    tr: float | None = None,
    nprocs: int | None = None,
    client: Any = None,
) -> SurgeResult:
    """Find the stretches of time in which intersubject phase synchrony (IPS) rises above its own time mean.

    The episodes of `shift_test` are tested against no synchrony at all, so a region that is synchronous throughout
    has one long episode. Here the null is a shared response of constant strength. The test needs six people, and has
    little power below about twenty.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians, as from `instantaneous_phase`, with NaN in untrusted frames. Features are regions, voxels
        or vertices.
    n_permutations : int
        The number of draws of the null, at least 1.
    seed : int, numpy.random.Generator or None
        The seed of the random draws. None gives other draws at each call.
    alpha : float
        The family-wise significance level that a surge must pass to be listed.
    people : sequence of labels, optional
        A label for each run in ``phases``. Runs with one label, such as a person's repeats or the members of a
        family, are shifted together.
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
    SurgeResult
        The significant surges, with the series of IPS and its time mean.

    Notes
    -----
    Each draw of the null adds the people's residuals from the group's mean phasor, each shifted circularly, to a
    shared response of constant strength. IPS is centred on its time mean and divided by the standard deviation of the
    draws. A surge is a stretch above 1.645, and is tested by its cluster mass against the largest mass of each draw.
    Its p-value is about the stretch as a whole, and not about when it begins or ends.

    References
    ----------
    Maris E, Oostenveld R (2007). Nonparametric statistical testing of EEG- and MEG-data. Journal of Neuroscience
    Methods 164:177-190.

    Examples
    --------
    Region 0 responds in everyone from 280 to 340 s.

    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((24, 300, 3))
    >>> series[:, 140:170, 0] += 2 * np.cos(0.7 * np.arange(30))
    >>> result = ps.surge_test(ps.instantaneous_phase(series, tr=2), n_permutations=199, tr=2)
    >>> print(result.surges["region"][0], 280 < result.surges["peak_time"][0] < 340)
    0 True
    """
    check_settings(n_permutations, alpha)
    check_tr(tr)
    arrays = GroupArrays.of(phases, None, "ips", min_subjects)
    units, chunks, segments = arrays.people(people), arrays.chunks(), arrays.shape[1:2]
    if len(units) < surges.FEWEST_PEOPLE or not n_permutations:
        raise ValueError(f"the test of surges needs permutations, and {surges.FEWEST_PEOPLE} or more people")
    if (rhythm := surges.Rhythm.of(chunks, segments)).too_short:
        raise ValueError(surges.TOO_SHORT)
    test, pool = (
        surges.SurgeTest(units, segments, rhythm, n_permutations, settled(seed)),
        Pool(nprocs or available_cpus(), client),
    )
    outcome = surges.run_surge_test(test, chunks.divided(surges.REGIONS_IN_CHUNK), pool)
    found = outcome.found(alpha)[1]
    table = stretch_table(found, arrays, tr or 1, {"peak": found["peak"], "usual": found["usual"]})
    series = arrays.per_frame(outcome.series.__getitem__, arrays.rows(None))
    return SurgeResult(
        series, arrays.per_feature(outcome.usual[0]), table, outcome.clusters.heaviest, (test.description,)
    )


def person_synchrony(
    phases: ArrayLike, *, people: Sequence[Hashable] | None = None, min_subjects: float = 1
) -> NDArray:
    """Measure how synchronous each person is with the rest of the group at each frame.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians, as from `instantaneous_phase`, with NaN in untrusted frames. Features are regions, voxels
        or vertices.
    people : sequence of labels, optional
        The person to whom each run in ``phases`` belongs, if people have several. A person's runs are averaged first.
    min_subjects : float
        The share of the subjects, above 0 and up to 1, who must have a feature for it to be analysed. By default, all
        must.

    Returns
    -------
    array (people, time, features)
        The synchrony, from -1 to 1, with a chance level of 0. People are in the order of their first runs.

    Notes
    -----
    For person s::

        synchrony_s(t) = mean over the other people u of cos(phase_s(t) - phase_u(t))

    These values are not independent between people, so test them with `population_test` or `design_test`.

    Examples
    --------
    The third person is in antiphase with the other two.

    >>> phases = np.zeros((3, 10, 1))
    >>> phases[2] = np.pi
    >>> print(ps.person_synchrony(phases)[2, :3, 0].round(2))
    [-1. -1. -1.]
    """
    arrays = GroupArrays.of(phases, None, "ips", min_subjects)
    units, chunks = arrays.people(people), arrays.chunks()
    courses = np.concatenate([person_courses(chunks.read(part), units) for part in chunks.parts])
    return np.array([arrays.per_frame(own.__getitem__, arrays.rows(None)) for own in courses.T])


@dataclass(frozen=True, repr=False)
class RegressorResult:
    """The regression of synchrony on the stimulus, as `regressor_test` returns it.

    Attributes
    ----------
    names : list of str
        The regressors, or the contrasts if any were given.
    beta : array (names, features)
        The change in the measure per unit of the regressor, or the contrast of such changes.
    p, q, p_fwe : array (names, features)
        Its uncorrected p, its false discovery rate q, and its p corrected for the family-wise error. The corrections
        are over names and features together.
    tests : tuple
        A description of each test that was done. ``str`` of one gives sentences for a methods section.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> phases = ps.instantaneous_phase(rng.standard_normal((8, 200, 3)), tr=2)
    >>> scenes = {"faces": rng.random(20).repeat(10), "houses": rng.random(20).repeat(10)}
    >>> result = ps.regressor_test(phases, scenes, contrasts="faces - houses")
    >>> result.names, result.beta.shape
    (['faces - houses'], (1, 3))
    """

    names: list[str]
    beta: NDArray
    p: NDArray
    q: NDArray
    p_fwe: NDArray
    tests: tuple[Description, ...]

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the effect of each regressor or contrast in each feature.

        Returns
        -------
        DataFrame
            A row for each ``name`` and ``feature``, with its ``beta``, ``p``, ``q`` and ``p_fwe``.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> phases = ps.instantaneous_phase(rng.standard_normal((8, 200, 2)), tr=2)
        >>> ps.regressor_test(phases, {"faces": rng.random(20).repeat(10)}).to_frame()[["name", "feature"]]
            name  feature
        0  faces        0
        1  faces        1
        """
        tables = {
            name: feature_table({column: getattr(self, column)[index] for column in ("beta", "p", "q", "p_fwe")})
            for index, name in enumerate(self.names)
        }
        return pd.concat(tables, names=["name"]).reset_index("name").reset_index(drop=True)

    def __repr__(self) -> str:
        found = ", ".join(f"{name} in {(p <= 0.05).sum()}" for name, p in zip(self.names, self.p_fwe, strict=True))
        return f"<RegressorResult: {self.beta.shape[1]} features; family-wise p <= 0.05 for {found}>"


def regressor_test(
    phases: ArrayLike,
    regressors: pd.DataFrame,
    contrasts: str | Sequence[str] = (),
    metric: str = "ips",
    n_permutations: int = 1000,
    seed: Seed = 0,
    *,
    people: Sequence[Hashable] | None = None,
    min_subjects: float = 1,
    nprocs: int | None = None,
    client: Any = None,
) -> RegressorResult:
    """Test whether synchrony follows the stimulus, by regressing it on ratings or on the time courses of events.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians, as from `instantaneous_phase`, with NaN in untrusted frames. Features are regions, voxels
        or vertices.
    regressors : DataFrame or dict of columns
        A row for each frame and a column for each regressor. They are used as they are, so convolve them with the
        haemodynamic response first.
    contrasts : str or sequence of str, optional
        Weighted sums of regressors to test in place of each one, such as "faces - houses" or "(faces + bodies) / 2 -
        houses". They are never run as Python.
    metric : {"ips", "ppc", "sbps", "isbps", "ipc"}
        The measure, as defined by the function of that name.
    n_permutations : int
        The largest number of circular shifts to use. T valid frames allow only T - 1 different shifts.
    seed : int, numpy.random.Generator or None
        The seed of the random draws. None gives other draws at each call.
    people : sequence of labels, optional
        The person to whom each run in ``phases`` belongs, if people have several.
    min_subjects : float
        The share of the subjects, above 0 and up to 1, who must have a feature for it to be analysed. By default, all
        must.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.
    client : dask.distributed.Client, optional
        A Dask cluster to compute on. The results depend on neither this nor ``nprocs``.

    Returns
    -------
    RegressorResult
        The regression coefficient and the p-values of each regressor or contrast in each feature.

    Notes
    -----
    Each feature's series of the measure is regressed on all regressors x together::

        synchrony(t) = constant + sum over regressors j of beta_j x_j(t) + error(t)

    The null shifts circularly the part of a regressor that the others do not explain. A periodic regressor would
    match itself at many shifts, so its spectrum is shifted instead. Synchrony changes no faster than the width of the
    band, so a faster regressor can show little.

    References
    ----------
    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a primer with examples.
    Human Brain Mapping 15:1-25.

    Examples
    --------
    The subjects share a response in region 0 only during some scenes.

    >>> rng = np.random.default_rng(0)
    >>> scenes = np.repeat([0, 1, 0, 1, 0, 1, 0], [50, 30, 110, 70, 40, 50, 50])
    >>> series = rng.standard_normal((12, 400, 3))
    >>> series[:, :, 0] += 2 * scenes * np.cos(0.7 * np.arange(400))
    >>> result = ps.regressor_test(ps.instantaneous_phase(series, tr=2), {"scenes": scenes})
    >>> print(result.p_fwe[0] < 0.05, result.beta[0, 0] > 0)
    [ True False False] True
    """
    check_settings(n_permutations, 0.05)
    if metric in GROUP_MEASURES and GROUP_MEASURES[metric].windowed:
        raise ValueError(f"regressor_test takes measures of phase, not {metric}")
    arrays, table = GroupArrays.of(phases, None, metric, min_subjects), pd.DataFrame(regressors)
    if len(table) != len(arrays.frames) or not np.isfinite(design := table.to_numpy(float)[arrays.frames]).all():
        raise ValueError(
            f"regressors needs a row for each of the {len(arrays.frames)} frames, with numbers in valid ones"
        )
    columns, asked = list(map(str, table.columns)), [contrasts] if isinstance(contrasts, str) else list(contrasts)
    weights = np.array([contrast_weights(text, columns) for text in asked]) if asked else None
    model = Regression.of(design, n_permutations, settled(seed), contrasts=weights)
    analyse = partial(analyse_regression, model, partial(observe, GROUP_MEASURES[metric], arrays.people(people), 0))
    betas, tests, _ = drive_effects(
        analyse, arrays.chunks(), model.n_draws, Pool(nprocs or available_cpus(), client), 2e8
    )
    p = np.full((3, *betas.shape), np.nan) if tests is None else np.reshape(tests, (3, *betas.shape))
    beta, p_uncorrected, q, p_fwe = (np.array(list(map(arrays.per_feature, each.T))) for each in (betas, *p))
    return RegressorResult(asked or columns, beta, p_uncorrected, q, p_fwe, (model.description,))
