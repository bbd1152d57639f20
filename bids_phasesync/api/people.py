"""The tests about people, for arrays in memory."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from ..errors import UsageError, hint, listing
from ..inference.description import Description
from ..inference.people.design import DesignOutcome, StudyDesign, run_design
from ..inference.people.engine import run_terms
from ..inference.people.formula import parse_formula
from ..inference.people.labels import group_names
from ..inference.people.over_time import REGIONS_IN_CHUNK, OverTime, run_over_time
from ..inference.people.permutations import ExchangeabilityBlocks, numbered
from ..inference.people.population import FEWEST_PEOPLE, FEWEST_TESTED, POPULATION, PopulationMean
from ..inference.people.terms import Estimates
from ..inference.repeated_runs import People
from ..measures.group import GROUP_MEASURES, Coupling
from ..parallel import Chunks, Pool
from ..resources import available_cpus
from ..seeds import Seed, settled
from .group_arrays import GroupArrays, check_settings
from .result_tables import check_tr, feature_table, stretch_table, summary

Labels = str | Sequence[Hashable] | None
VALUES = "values"
_CHUNK = 512


@dataclass(frozen=True, repr=False)
class PopulationResult:
    """The effect in the population and its p-values, as `population_test` returns them.

    Whatever could not be tested is NaN. For a measure of pairs of regions, the features are links, in the order of
    `links`.

    Attributes
    ----------
    effect : array (features,)
        The mean of the people's values. For "ips" it is a mean cosine, whose chance level is 0, and not IPS itself.
    low, high : array (features,)
        The limits of its confidence interval, which is not corrected for multiple comparisons.
    p, q, p_fwe : array (features,)
        Its uncorrected p, its false discovery rate q, and its p corrected for the family-wise error.
    n : array (features,)
        The number of people who have the feature.
    people : array (people, features)
        Each person's value. Values of synchrony with the others are not independent, so a plain t test of their mean
        gives too many false positives.
    tests : tuple
        A description of each test that was done. ``str`` of one gives sentences for a methods section.
    statistic : array (features,)
        Each feature's t, or in a two-sided test its absolute value.
    null_max : array (permutations,)
        The largest statistic over all features in each set of sign flips.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((12, 200, 3))  # subjects, time, regions
    >>> series[:, :, 0] += 2 * rng.standard_normal(200)  # all subjects share a response in region 0
    >>> phases = ps.instantaneous_phase(series, tr=2)
    >>> result = ps.population_test(phases, n_permutations=199)
    >>> np.allclose(result.people.mean(axis=0), result.effect)
    True
    """

    effect: NDArray
    low: NDArray
    high: NDArray
    p: NDArray
    q: NDArray
    p_fwe: NDArray
    n: NDArray
    people: NDArray
    tests: tuple[Description, ...] = ()
    statistic: NDArray = field(default_factory=lambda: np.zeros(0))
    null_max: NDArray = field(default_factory=lambda: np.zeros(0))

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the effect and its test in each feature.

        Returns
        -------
        DataFrame
            A row for each ``feature``, with its ``effect``, ``low``, ``high``, ``p``, ``q``, ``p_fwe`` and ``n``.

        Examples
        --------
        >>> rng = np.random.default_rng(0)
        >>> series = rng.standard_normal((12, 200, 3))  # subjects, time, regions
        >>> series[:, :, 0] += 2 * rng.standard_normal(200)  # all subjects share a response in region 0
        >>> phases = ps.instantaneous_phase(series, tr=2)
        >>> table = ps.population_test(phases, n_permutations=199).to_frame()
        >>> table.query("p_fwe < 0.01")["feature"].tolist()
        [0]
        """
        return feature_table({name: getattr(self, name) for name in Estimates._fields})

    def __repr__(self) -> str:
        return summary(self, self.effect, self.p_fwe)


def population_test(
    phases: ArrayLike,
    metric: str = "ips",
    n_permutations: int = 1000,
    seed: Seed = 0,
    *,
    alpha: float = 0.05,
    envelope: ArrayLike | None = None,
    people: Sequence[Hashable] | None = None,
    min_subjects: float = 1,
    nprocs: int | None = None,
    client: Any = None,
) -> PopulationResult:
    """Test whether a measure is above chance in the population that the subjects were drawn from.

    People are treated as a random effect. The test needs six people; three to five give an effect without a
    confidence interval or a p-value.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians, as from `instantaneous_phase`, with NaN in untrusted frames. Features are regions, voxels
        or vertices.
    metric : {"ips", "ppc", "sbps", "isbps", "ipc", "isc", "iscEnvelope", "sbc", "sbcEnvelope", "isfc"}
        The measure, as defined by the function of that name. "iscEnvelope" and "sbcEnvelope" correlate the envelopes.
    n_permutations : int
        The number of sets of random sign flips, which give the family-wise p.
    seed : int, numpy.random.Generator or None
        The seed of the random draws. None gives other draws at each call.
    alpha : float
        The confidence intervals cover ``1 - alpha``.
    envelope : array (subjects, time, features), optional
        The modulus of `analytic_signal`. The correlation measures need it, since they rebuild the signal from its
        phase and envelope.
    people : sequence of labels, optional
        A label for each run in ``phases``. Runs with one label, such as a person's repeats or the members of a
        family, are averaged first and count once.
    min_subjects : float
        The share of the subjects, above 0 and up to 1, who must have a feature for it to be analysed. By default, all
        must.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.
    client : dask.distributed.Client, optional
        A Dask cluster to compute on. The results depend on neither this nor ``nprocs``.

    Returns
    -------
    PopulationResult
        Each feature's effect, confidence interval and p-values, and each person's value.

    Notes
    -----
    For "ips", a person's value m is the cosine of their phase difference with another person, averaged over time and
    over all the others. The effect u is the mean of m over the S people. Such values are not independent, so the
    variance of u is that of the jackknife::

        var(u) = 4 (S - 1) / (S (S - 2)^2) * sum over people of (m - u)^2

    For "sbps" and "sbc", m is the person's own coupling, for "sbc" as Fisher's z. The interval and the uncorrected p
    come from the t distribution with S - 1 degrees of freedom, and the family-wise p from the maximum t under sign
    flipping. "sbps", "sbc", "sbcEnvelope", "ipc" and "isfc" are tested two-sided, and the others one-sided.

    References
    ----------
    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a primer with examples.
    Human Brain Mapping 15:1-25.

    Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate: a practical and powerful approach to
    multiple testing. Journal of the Royal Statistical Society B 57:289-300.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((12, 200, 3))  # subjects, time, regions
    >>> series[:, :, 0] += 2 * rng.standard_normal(200)  # all subjects share a response in region 0
    >>> phases = ps.instantaneous_phase(series, tr=2)
    >>> result = ps.population_test(phases, n_permutations=199)
    >>> print(result.p_fwe < 0.01)
    [ True False False]
    """
    check_settings(n_permutations, alpha)
    arrays = GroupArrays.of(phases, envelope, metric, min_subjects)
    units, chunks, pool = arrays.people(people), arrays.chunks(), Pool(nprocs or available_cpus(), client)
    if len(units) < FEWEST_PEOPLE:
        raise ValueError(f"a test about people needs at least {FEWEST_PEOPLE}, not {len(units)}")
    if len(units) < FEWEST_TESTED:
        warnings.warn(f"{len(units)} people give an effect but no test, which needs {FEWEST_TESTED}", stacklevel=2)
    values = np.empty((len(units), arrays.shape[2]))
    test = PopulationMean(GROUP_MEASURES[metric], units, n_permutations, settled(seed), alpha)
    results = run_terms([test], test.values_of, chunks, pool, rows=values)
    estimates, (null,) = results.features[POPULATION], results.nulls[POPULATION]
    columns = {name: arrays.per_feature(column) for name, column in estimates._asdict().items()}
    of_people = np.array([arrays.per_feature(each) for each in values])
    statistic, tests = (
        arrays.per_feature(np.where(np.isnan(estimates.p), np.nan, null.statistic)),
        (test.description(estimates),),
    )
    maxima = null.maxima if np.isfinite(estimates.p).any() else np.zeros(0)
    return PopulationResult(**columns, people=of_people, tests=tests, statistic=statistic, null_max=maxima)


@dataclass(frozen=True, repr=False)
class DesignResult:
    """The effect of each term of a design and its p-values, as `design_test` returns them.

    Index it by a term, as in ``result["age"]``, for that term's ``effect``, ``low``, ``high``, ``p``, ``q``,
    ``p_fwe`` and ``n``, each with one value per feature.

    Attributes
    ----------
    terms : list of str
        The label of each test. A factor with three or more groups has an overall test, and one for each pair of
        groups.
    effect : array (terms, features)
        The slope per unit of a number, or the difference between groups.
    low, high : array (terms, features)
        The limits of its confidence interval, which is not corrected for multiple comparisons.
    p, q, p_fwe : array (terms, features)
        Its uncorrected p, its false discovery rate q, and its p corrected for the family-wise error. The corrections
        are over the features of each term, not over terms.
    n : array (terms, features)
        The number of people, or of blocks, on which each estimate rests.
    overall : DataFrame
        The same statistics for the mean over all features, with a row for each ``term``. Its column ``meaning`` says
        what the effect is, and which way a difference points.
    tests : tuple
        A description of each test that was done. ``str`` of one gives sentences for a methods section.
    statistic : dict of arrays (features,)
        For each term, the absolute t of each feature.
    null_max : dict of arrays (permutations,)
        For each term, the largest statistic over all features in each permutation.
    flip_null_max : dict of arrays (permutations,)
        The same under sign flipping, for the terms that have this second null. The larger of the two p-values counts.
    detectable : dict of arrays (features,)
        For each term, the smallest effect that would pass the family-wise test in 80% of such studies.
    episodes : DataFrame
        With ``over_time``, the stretches of time whose family-wise p is at most ``alpha``. The columns are ``term``,
        ``test``, ``region``, ``onset``, ``duration``, ``effect``, ``mass``, ``pfwe``, ``peak_time`` and ``feature``.
        The ``test`` "difference" says that the term matters then, and "specific" that it does so beyond any
        difference that lasts throughout.

    Examples
    --------
    >>> age = np.arange(20, 60, 2)
    >>> values = 0.5 * age[:, None] + np.random.default_rng(0).normal(0, 0.1, (20, 2))
    >>> result = ps.design_test(values, {"age": age}, "age", metric="values", n_permutations=199)
    >>> print(result.terms, result["age"].effect.round(1))
    ['age'] [0.5 0.5]
    """

    terms: list[str]
    effect: NDArray
    low: NDArray
    high: NDArray
    p: NDArray
    q: NDArray
    p_fwe: NDArray
    n: NDArray
    overall: pd.DataFrame
    tests: tuple[Description, ...] = ()
    statistic: dict[str, NDArray] = field(default_factory=dict)
    null_max: dict[str, NDArray] = field(default_factory=dict)
    flip_null_max: dict[str, NDArray] = field(default_factory=dict)
    detectable: dict[str, NDArray] = field(default_factory=dict)
    episodes: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __getitem__(self, term: str) -> Estimates:
        if term not in self.terms:
            raise KeyError(f"no term {term!r}; there are {listing(self.terms)}")
        return Estimates(*(getattr(self, name)[self.terms.index(term)] for name in Estimates._fields))

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the effect of each term in each feature.

        Returns
        -------
        DataFrame
            A row for each ``term`` and ``feature``, with its ``effect``, ``low``, ``high``, ``p``, ``q``, ``p_fwe``
            and ``n``.

        Examples
        --------
        >>> age = np.arange(20, 60, 2)
        >>> values = 0.5 * age + np.random.default_rng(0).normal(0, 0.1, 20)
        >>> result = ps.design_test(values, {"age": age}, "age", metric="values", n_permutations=199)
        >>> result.to_frame()[["term", "feature", "effect"]].round(1)
          term  feature  effect
        0  age        0     0.5
        """
        tables = {term: feature_table(self[term]._asdict()) for term in self.terms}
        return pd.concat(tables, names=["term"]).reset_index("term").reset_index(drop=True)

    def __repr__(self) -> str:
        found = ", ".join(f"{term} in {(p <= 0.05).sum()}" for term, p in zip(self.terms, self.p_fwe, strict=True))
        return f"<DesignResult: {self.effect.shape[1]} features; family-wise p <= 0.05 for {found}>"


def design_test(
    phases: ArrayLike,
    table: pd.DataFrame,
    formula: str,
    metric: str = "ips",
    n_permutations: int = 1000,
    seed: Seed = 0,
    *,
    blocks: Labels = None,
    people: Labels = None,
    conditions: Labels = None,
    over_time: bool = False,
    tr: float | None = None,
    alpha: float = 0.05,
    envelope: ArrayLike | None = None,
    min_subjects: float = 1,
    nprocs: int | None = None,
    client: Any = None,
) -> DesignResult:
    """Test whether synchrony, or any values of your own, depend on groups, covariates, conditions or kinship.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians, with one run for each row of ``table``. With ``metric="values"``, give instead an array
        (subjects, features) of values that each subject has independently of the others, with NaN for missing ones.
    table : DataFrame or dict of columns
        The variables, with a row for each run in the order of ``phases``. Rows with a missing value are left out,
        with a warning.
    formula : str
        The terms, joined by ``+``, and by ``:`` or ``*`` for interactions. A term is a column of ``table``;
        ``C(column)``, to treat numbers as groups; ``same(column)``, to ask whether two people who share a value are
        more alike; or ``distance(column)``, to ask whether people with nearer values are. The formula is never run as
        Python.
    metric : str
        The measure: "ips", "ppc", "sbps", "isbps", "ipc", "isc", "iscEnvelope", "sbc", "sbcEnvelope" or "isfc", or
        "values" for your own. For "ips", a person's value is the time-mean cosine of their phase difference with the
        others.
    n_permutations : int
        The number of permutations. If there are fewer distinct ones, all of those are used.
    seed : int, numpy.random.Generator or None
        The seed of the random draws. None gives other draws at each call.
    blocks : str or sequence of labels, optional
        The exchangeability blocks, such as families, as a column's name or a label for each row. Give them whenever
        people are related.
    people : str or sequence of labels, optional
        The person to whom each row belongs, as a column's name or a label for each row.
    conditions : str or sequence of labels, optional
        The condition of each row, if the same ``people`` were scanned in several. A person's synchrony is then with
        the others in the same condition, and only people who have every condition count among those others.
    over_time : bool
        Whether to test each term at each frame too, which needs ``metric="ips"``. The result's ``episodes`` lists the
        significant stretches.
    tr : float, optional
        The repetition time in seconds. Without it, the times in the result are in frames.
    alpha : float
        The significance level of ``episodes`` and ``detectable``. The confidence intervals cover ``1 - alpha``.
    envelope : array (subjects, time, features), optional
        The modulus of `analytic_signal`. The correlation measures need it, since they rebuild the signal from its
        phase and envelope.
    min_subjects : float
        The share of the subjects, above 0 and up to 1, who must have a feature for it to be analysed. By default, all
        must.
    nprocs : int, optional
        The number of threads. By default, all that the process may use.
    client : dask.distributed.Client, optional
        A Dask cluster to compute on. The results depend on neither this nor ``nprocs``.

    Returns
    -------
    DesignResult
        The effect, confidence interval and p-values of each term, in each feature and in the mean over features.

    Notes
    -----
    Each term is tested two-sided, adjusted for the others. Terms about people are fitted by least squares, with
    standard errors that allow for unequal variances and for clusters, and are tested by the permutations of Freedman
    and Lane (1983). Where people are permuted, a second null flips the signs of the residuals, and the larger p
    counts. ``same()`` and ``distance()`` are fitted to the values of pairs, and tested by permuting people.

    Intervals come from the standard errors and p-values from the permutations, so near the threshold they can
    disagree.

    References
    ----------
    Freedman D, Lane D (1983). A nonstochastic interpretation of reported significance levels. Journal of Business &
    Economic Statistics 1:292-298.

    Nichols TE, Holmes AP (2002). Nonparametric permutation tests for functional neuroimaging: a primer with examples.
    Human Brain Mapping 15:1-25.

    Examples
    --------
    Patients follow a film less closely than controls in region 0.

    >>> rng = np.random.default_rng(0)
    >>> table = {"group": ["control"] * 10 + ["patient"] * 10}
    >>> series = rng.standard_normal((20, 200, 3))
    >>> series[:, :, 0] += np.repeat([2, 0.3], 10)[:, None] * rng.standard_normal(200)
    >>> result = ps.design_test(ps.instantaneous_phase(series, tr=2), table, "group", n_permutations=499)
    >>> print(result["group"].p_fwe < 0.01, result["group"].effect[0] < 0)
    [ True False False] True
    """
    check_settings(n_permutations, alpha)
    check_tr(tr)
    if over_time and (metric != "ips" or not n_permutations):
        raise ValueError('over_time needs metric="ips" and permutations')
    terms, table = parse_formula(formula), pd.DataFrame(table).reset_index(drop=True)
    if len(table) != len(phases):  # type: ignore[arg-type]
        raise ValueError(f"the table has {len(table)} rows, and there are {len(phases)} subjects")  # type: ignore[arg-type]
    columns = {factor.column: _column(table, factor.column) for term in terms for factor in term}
    person = pd.Series(range(len(table))) if people is None else _column(table, people)
    structure = pd.DataFrame(
        {
            "person": person,
            "condition": 0 if conditions is None else _column(table, conditions),
            "block": person if blocks is None else _blocks(table, blocks),
        }
    )
    known = (pd.DataFrame(columns).notna().all(axis=1) & structure.notna().all(axis=1)).to_numpy()
    if not known.all():
        warnings.warn(f"left out for missing values: rows {listing(np.flatnonzero(~known))}", stacklevel=2)
    person, condition, block = (numbered(structure[name][known].tolist()) for name in structure)

    members = [condition == number for number in range(condition.max() + 1)]
    by_condition = [People.of(person[chosen]) for chosen in members]
    first = np.concatenate(
        [np.flatnonzero(chosen)[who.first_runs] for chosen, who in zip(members, by_condition, strict=True)]
    )
    described = pd.DataFrame(columns)[known].assign(**{"": block})
    if (described.groupby([person, condition]).nunique() > 1).any(axis=None):
        raise ValueError("a person has rows with different values in one condition; give conditions=")
    rows = ExchangeabilityBlocks(numbered(person[first]), condition[first], numbered(block[first]))
    design = StudyDesign(terms, described.iloc[first].infer_objects(), rows, n_permutations, settled(seed), alpha)
    pool = Pool(nprocs or available_cpus(), client)
    in_place: Callable[[NDArray], NDArray] = np.asarray
    episodes = pd.DataFrame()
    if metric == VALUES:
        own = _own_values(phases)[known]
        means = np.hstack([_means_of(who, own[chosen]) for chosen, who in zip(members, by_condition, strict=True)])
        # Each feature is centred, or those who lack one would differ from the others by its level.
        by_feature = pd.DataFrame(means.T)
        overall = (by_feature - by_feature.mean()).mean(axis=1).to_numpy()[None]
        of_mean = _test_values(design, overall, pool)
        outcome = _test_values(design, means, pool)._replace(overall=of_mean.features, overall_nulls=of_mean.nulls)
        tests = tuple(design.descriptions("own value"))
    else:
        kept = [None if values is None else np.asarray(values)[known] for values in (phases, envelope)]
        arrays = GroupArrays.of(kept[0], kept[1], metric, min_subjects)  # type: ignore[arg-type]
        if not isinstance(GROUP_MEASURES[metric], Coupling):
            design.check_references()
            _warn_of_dropouts(rows, structure["person"][known].to_numpy()[first])
        every = arrays.chunks()
        chunks = Chunks(every.parts, lambda part: [every.read(part).subjects(chosen) for chosen in members])
        outcome = run_design(design, partial(design.values_of, metric, by_condition), chunks, pool)
        tests, in_place = tuple(design.descriptions(GROUP_MEASURES[metric].person_title, metric)), arrays.per_feature
        if over_time:
            plan = OverTime(design, by_condition, arrays.shape[1:2])
            episodes, tests = _episodes(plan, chunks, arrays, pool, tr or 1), (*tests, *plan.descriptions)
    return replace(_design_result(design, outcome, in_place, tests), episodes=episodes)


def _episodes(plan: OverTime, chunks: Chunks, arrays: GroupArrays, pool: Pool, tr: float) -> pd.DataFrame:
    effects = run_over_time(plan, chunks.divided(REGIONS_IN_CHUNK), pool)
    tables = {
        (label, test): stretch_table(rows, arrays, tr, {"effect": rows["mean"]})
        for (test, label), _, rows in effects.found(plan.design.alpha)
    }
    return pd.concat(tables, names=["term", "test"]).reset_index(["term", "test"]).reset_index(drop=True)


def _own_values(values: ArrayLike) -> NDArray:
    own = pd.DataFrame(values).to_numpy(float, na_value=np.nan) if np.ndim(values) in (1, 2) else None
    if own is None or not own.size or np.isinf(own).any():
        raise ValueError(
            f'metric="values" takes (subjects, features) numbers or NaN, not the shape {np.shape(values)} or infinity'
        )
    return own


def _means_of(people: People, values: NDArray) -> NDArray:
    """Return the (features, people) means of each person's rows that have a value."""
    counts = people.sums(np.isfinite(values.T).astype(int))
    return people.sums(np.nan_to_num(values.T)) / np.where(counts, counts, np.nan)


def _test_values(design: StudyDesign, values: NDArray, pool: Pool) -> DesignOutcome:
    """Test (features, rows) values in any units, though parts of the engine work in single precision."""
    table = pd.DataFrame(values.T)
    spread = table.std().to_numpy()
    unit = np.where(spread > 0, spread, 1)
    standard = ((table - table.mean()) / unit).to_numpy().T
    outcome = run_design(design, design.own_values, Chunks.of(len(values), _CHUNK, standard.__getitem__), pool)
    in_units = {
        label: found._replace(effect=found.effect * unit, low=found.low * unit, high=found.high * unit)
        for label, found in outcome.features.items()
    }
    return outcome._replace(features=in_units)


def _design_result(
    design: StudyDesign, outcome: DesignOutcome, in_place: Callable[[NDArray], NDArray], tests: tuple[Description, ...]
) -> DesignResult:
    stacked = np.array([[in_place(values) for values in each] for each in outcome.features.values()], float)
    overall = pd.DataFrame(
        [[each[0] for each in found] for found in outcome.overall.values()], columns=Estimates._fields
    )
    overall.insert(0, "term", list(outcome.overall))
    overall["meaning"] = [meaning for test in design.tests for meaning in test.meanings]
    overall["detectable"] = [sizes[0] for sizes in outcome.overall_detectable(design).values()]
    nulls = outcome.nulls
    return DesignResult(  # type: ignore[misc]
        list(outcome.features),
        *stacked.swapaxes(0, 1),
        overall=overall,
        tests=tests,
        statistic={
            term: in_place(np.where(np.isnan(found.effect), np.nan, nulls[term][0].statistic))
            for term, found in outcome.features.items()
        },
        null_max={term: each[0].maxima for term, each in nulls.items()},
        flip_null_max={term: each[1].maxima for term, each in nulls.items() if len(each) > 1},
        detectable={term: in_place(sizes) for term, sizes in outcome.detectable(design).items()},
    )


def _warn_of_dropouts(rows: ExchangeabilityBlocks, labels: NDArray) -> None:
    if lacking := list(dict.fromkeys(labels[~rows.complete[rows.person]])):
        warnings.warn(f"not among the others in any condition, since they lack one: {listing(lacking)}", stacklevel=3)
    if 1 < np.bincount(rows.person).max() <= rows.condition.max():
        warnings.warn(
            "nobody has every condition, so the others differ between conditions. That is safe only if the conditions "
            "were assigned at random, as in a crossover.",
            stacklevel=3,
        )


def _blocks(table: pd.DataFrame, blocks: str | Sequence[Hashable]) -> pd.Series:
    column = _column(table, blocks)
    names = group_names(str(column.name or "blocks"), (label for label in column if isinstance(label, str)))
    return pd.Series([names.get(label, label) for label in column])


def _column(table: pd.DataFrame, labels: str | Sequence[Hashable]) -> pd.Series:
    if not isinstance(labels, str):
        if len(labels) != len(table):
            raise ValueError(f"{len(labels)} labels for {len(table)} subjects")
        return pd.Series(list(labels))
    if labels not in table:
        known = list(map(str, table.columns))
        raise UsageError(f"The table has no column {labels!r}.{hint(labels, known)} It has {listing(known)}.")
    return table[labels].mask(table[labels].isin(["n/a", ""]))
