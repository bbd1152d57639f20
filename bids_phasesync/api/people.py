"""The tests about people, for arrays in memory."""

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
    """The outcome of `population_test`, per feature. Whatever could not be tested is NaN.

    Attributes
    ----------
    effect, low, high : the mean over people, and its confidence interval
    p, q, p_fwe : its p: uncorrected, FDR and family-wise
    n : how many people have the feature
    people : array (people, features), each person's value
    tests : what each test did. `str` of one gives sentences for a methods text.
    statistic, null_max : each feature's t, and the largest t of each draw; their sizes, if the test is two-sided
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
        """Return a row per feature."""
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

    With fewer than six people there is an effect, but no interval and no p.

    Parameters
    ----------
    phases : array (subjects, time, features)
    metric : any of `shift_test`'s, "ipc" or "isfc"
        For `ips`, a pair's value is the time mean of the cosine of its phase difference.
    n_permutations : int
        Sign flips for the family-wise p.
    alpha : float
        The intervals cover 1 - alpha.
    people : sequence of labels, optional
        Subjects with one label are averaged first: a person's runs, or the members of a family.

    The other parameters are those of `shift_test`.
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
    """The outcome of `design_test`. `result["age"]` gives one test's `effect`, `low`, `high`, `p`, `q` and `p_fwe`.

    Attributes
    ----------
    terms : the label of each test. Three or more groups have an overall one, and one for each pair of groups.
    effect, low, high, p, q, p_fwe, n : arrays (terms, features)
    overall : DataFrame
        The same for the mean over all features, a row per term, with what each effect means.
    tests : what each test did. `str` of one gives sentences for a methods text.
    statistic, null_max : dicts of arrays (features,) and (draws,), by term
        The size of each feature's t, and the largest of each permutation.
    flip_null_max : dict of arrays (draws,), by term
        The same under sign flips, for the terms that have this second null. The larger p counts.
    detectable : dict of arrays (features,), by term
        The smallest effect that would pass the family-wise test in 80% of such studies. `overall` has it too.
    episodes : DataFrame
        With `over_time`, the stretches of time that pass family-wise `alpha`: `term`, `test` ("difference" or
        "specific"), `region`, `onset`, `duration`, `effect`, `mass`, `pfwe` and `peak_time`.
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
        """Return a row per term and feature."""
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
    """Test what a measure, or any values of your own, depend on.

    Parameters
    ----------
    phases : array (subjects, time, features)
        With `metric="values"`, any (subjects, features) values that each subject has by themselves. NaN is missing.
    table : DataFrame
        A row per subject, in the same order. Subjects with a missing value are left out, with a warning.
    formula : str
        Columns, `C(column)`, `same(column)` and `distance(column)`, joined by `+`, and by `:` or `*` for
        interactions. It never runs as Python.
    blocks : column or labels, optional
        Subjects who share a block, such as a family, are not independent.
    people, conditions : columns or labels, optional
        For people who were scanned in several conditions. Synchrony is with the others in the same condition,
        and only those who have every condition count among them.
    over_time : bool
        For `ips`, also test each term at each moment. The result's `episodes` has the stretches that pass.
    tr : float, optional
        Seconds between frames, for the times of `episodes`. Without it, they are in frames.

    The other parameters are those of `population_test`.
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
