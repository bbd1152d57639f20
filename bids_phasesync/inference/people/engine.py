"""The one engine about people. It tests any `Term` on the values of people and pairs, whatever they measure.

The population's mean, the comparison of two groups and the terms of a design differ only in their statistic and null.
The tests of one term, over all features, are one family. Where a term has two nulls, the larger p counts.
"""

from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ...parallel import Chunks, Pool
from ..corrections.neighbourhood import Neighbourhood
from ..corrections.step_down import Exceedances, MaximumNull, Significance, StepDown
from ..corrections.tfce import TfceAccumulator, as_maps
from ..driver import Store, drive_anywhere
from .terms import Estimates, Term, Values

Data = TypeVar("Data")


class TermResults(NamedTuple):
    """The estimates of each test by its label, its p by TFCE if that ran, and the `mean` values over all features."""

    features: dict[str, Estimates]
    p_tfce: dict[str, NDArray]
    mean: Values | None
    nulls: dict[str, list[MaximumNull]]  # of each test; the maxima are those of its term's whole family


def run_terms(
    terms: Sequence[Term],
    values_of: Callable[[Data], Values],
    chunks: Chunks[Data],
    pool: Pool,
    title: str = "",
    neighbourhood: Neighbourhood | None = None,
    *,
    rows: Store = None,
    n_means: int = 0,
) -> TermResults:
    """Test all chunks, with TFCE if there is a `neighbourhood`. Any (rows, features) `rows` get the values tested.

    `n_means` is 1 for the mean values over all features. Where features come in sets, as the bands of each place do,
    it is their size, and gives a mean for each.
    """
    neighbourhood = neighbourhood if terms[0].n_draws[0] else None
    n_draws = sum(len(term.labels) * sum(term.n_draws) for term in terms)
    memory = 1.5e8 + chunks.size * (32 * n_draws + 24 * max(term.n_pairs for term in terms))
    families, totals = [_Family(term, neighbourhood) for term in terms], None
    analyse = partial(_analyse, terms, values_of, neighbourhood is not None, n_means)
    for part, (values, reduced, added) in drive_anywhere(analyse, chunks, pool, memory, title):
        for family, each in zip(families, reduced, strict=True):
            family.add(part, each)
        if rows is not None:
            rows[:, part] = values.T.astype(np.float32)
        totals = added if totals is None else list(map(np.add, totals, added))
    return TermResults(
        {label: found for family in families for label, found in family.estimates().items()},
        {label: p for family in families for label, p in family.p_tfce(pool, title).items()},
        _mean(totals) if totals else None,
        {label: nulls for family in families for label, nulls in family.nulls().items()},
    )


def results_of(terms: Sequence[Term], values: Values) -> TermResults:
    """Test values that are at hand."""
    return run_terms(terms, lambda chunk: chunk, Chunks([slice(0, len(values.rows))], lambda _: values), Pool())


def estimates_of(terms: Sequence[Term], values: Values) -> dict[str, Estimates]:
    return results_of(terms, values).features


def mean_values(values_of: Callable[[Data], Values], chunks: Chunks[Data], pool: Pool, n_pairs: int = 0) -> Values:
    """Return the mean over all features, and test none. `n_pairs` is as for a `Term`."""
    analysed = drive_anywhere(
        partial(_analyse, (), values_of, False, 1), chunks, pool, 1.5e8 + 24 * chunks.size * n_pairs
    )
    return _mean(reduce(lambda so_far, more: list(map(np.add, so_far, more)), (each[2] for _, each in analysed)))


def _mean(totals: Sequence[NDArray]) -> Values:
    return Values(*(total / np.where(count, count, np.nan) for total, count in totals))


class _Reduced(NamedTuple):
    """A `TermChunk` with only what the corrections need of each null."""

    columns: NDArray
    exceedances: list[Exceedances]
    maps: list[NDArray]


def _analyse(
    terms: Sequence[Term], values_of: Callable[[Data], Values], with_maps: bool, n_means: int, data: Data
) -> tuple[NDArray, list[_Reduced], list[NDArray]]:
    """Return a chunk's values, each term's results, and the sum and count of each kind of value over its features."""
    values, reduced = values_of(data), []
    for term in terms:
        *columns, nulls = term.test(values)
        sizes = (np.abs(null) if term.two_sided else null for null in nulls)
        exceedances = [Exceedances.of(each.reshape(-1, each.shape[2])) for each in sizes]
        reduced.append(_Reduced(np.array(columns, float), exceedances, [as_maps(null) for null in nulls if with_maps]))
    kinds = (each.reshape(-1, n_means, *each.shape[1:]) for each in values if n_means and each is not None)
    totals = [np.array([np.nansum(each, axis=0, dtype=float), np.isfinite(each).sum(axis=0)]) for each in kinds]
    return values.rows, reduced, totals


class _Family:
    """Collects one term's chunks in feature order."""

    def __init__(self, term: Term, neighbourhood: Neighbourhood | None) -> None:
        self._term, self._columns = term, list[NDArray]()
        self._step_downs = [StepDown(count) for count in term.n_draws]
        self._tfce = [
            TfceAccumulator(neighbourhood, count, term.two_sided, len(term.labels))
            for count in term.n_draws
            if neighbourhood
        ]

    def add(self, features: slice, chunk: _Reduced) -> None:
        self._columns.append(chunk.columns)
        for step_down, exceedances in zip(self._step_downs, chunk.exceedances, strict=True):
            step_down.add(exceedances)
        for tfce, maps in zip(self._tfce, chunk.maps, strict=True):
            tfce.add(features, maps)

    def estimates(self) -> dict[str, Estimates]:
        effect, low, high, parametric_p, n = np.concatenate(self._columns, axis=1)
        permuted = None
        if self._term.n_draws[0]:
            largest = np.max([step_down.result() for step_down in self._step_downs], axis=0)
            permuted = Significance(*largest.reshape(3, *effect.shape))
        columns = effect, low, high, *self._term.significance(effect, parametric_p, permuted), n.astype(int)
        return {label: Estimates(*(each[:, i] for each in columns)) for i, label in enumerate(self._term.labels)}

    def nulls(self) -> dict[str, list[MaximumNull]]:
        labels, nulls = self._term.labels, [step_down.null() for step_down in self._step_downs]
        return {
            label: [null._replace(statistic=null.statistic[index :: len(labels)]) for null in nulls]
            for index, label in enumerate(labels)
        }

    def p_tfce(self, pool: Pool, title: str) -> dict[str, NDArray]:
        if not self._tfce:
            return {}
        return dict(zip(self._term.labels, np.max([tfce.result(pool, title) for tfce in self._tfce], 0), strict=True))
