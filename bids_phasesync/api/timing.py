"""Surges, each person's time course and the model of a stimulus, for arrays in memory."""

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
    """The outcome of `surge_test`.

    Attributes
    ----------
    series : array (time, features)
        IPS, with NaN where it was not tested.
    usual : array (features,)
        Its time mean.
    surges : DataFrame
        Those that pass family-wise `alpha`, the heaviest first: `region`, `onset`, `duration`, `peak`, `usual`, `mass`,
        `pfwe` and `peak_time`. `feature` is the column of `series`.
    null_max : array (permutations,)
        The largest mass of each draw.
    tests : what the test did. `str` of one gives sentences for a methods text.
    """

    series: NDArray
    usual: NDArray
    surges: pd.DataFrame
    null_max: NDArray
    tests: tuple[Description, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return a row per surge."""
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
    """Find the stretches of time in which IPS rises above its own time mean.

    The null is a shared response of constant strength. The test needs six people, and has little power below twenty.

    Parameters
    ----------
    phases : array (subjects, time, features)
    people : sequence of labels, optional
        Subjects with one label are shifted together: a person's runs, or the members of a family.
    tr : float, optional
        Seconds between frames. Without it, times are in frames.

    The other parameters are those of `shift_test`.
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
    """Return each person's synchrony with the others at each frame: the mean cosine of their phase differences.

    Parameters
    ----------
    phases : array (subjects, time, features)
    people : sequence of labels, optional
        Whose each run is. A person's runs are averaged first.
    min_subjects : float
        Keep a feature that at least this share of the subjects have.

    Returns
    -------
    array (people, time, features)
        People are in the order of their first runs.
    """
    arrays = GroupArrays.of(phases, None, "ips", min_subjects)
    units, chunks = arrays.people(people), arrays.chunks()
    courses = np.concatenate([person_courses(chunks.read(part), units) for part in chunks.parts])
    return np.array([arrays.per_frame(own.__getitem__, arrays.rows(None)) for own in courses.T])


@dataclass(frozen=True, repr=False)
class RegressorResult:
    """The outcome of `regressor_test`.

    Attributes
    ----------
    names : the regressors, or the contrasts
    beta, p, q, p_fwe : arrays (names, features)
        The change in the measure per unit, and its p: uncorrected, FDR and family-wise over names and features.
    tests : what the test did. `str` of one gives sentences for a methods text.
    """

    names: list[str]
    beta: NDArray
    p: NDArray
    q: NDArray
    p_fwe: NDArray
    tests: tuple[Description, ...]

    def to_frame(self) -> pd.DataFrame:
        """Return a row per name and feature."""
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
    """Regress synchrony on the stimulus, and test each regressor or contrast against circular shifts of the design.

    Parameters
    ----------
    phases : array (subjects, time, features)
    regressors : DataFrame
        A row per frame and a column per regressor. They are used as they are, so convolve them first.
    contrasts : str or sequence of str, optional
        Such as "faces - houses", to test in place of each regressor. They never run as Python.
    metric : {"ips", "ppc", "sbps", "isbps", "ipc"}

    The other parameters are those of `shift_test`.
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
