"""Terms about pairs of people: `same(column)` and `distance(column)`.

Each person's own mean is taken out first, or an attentive person would look like a close pair. People are
permuted, never pairs, and what is permuted is the part of the term that the other terms do not explain.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ...errors import DataError
from ...parallel import spans
from ..description import Description
from .design_matrix import basis_of, numbers_of, unit_of
from .formula import Factor
from .labels import labels_of
from .permutations import ExchangeabilityBlocks, draw_permutations, numbered
from .terms import ALL_ORDERS, FittedTerm, TermChunk, Values, with_ties

FEWEST_PEOPLE = 5
_PERMUTED_VALUES = 4_000_000  # at once


def pair_regressor(factor: Factor, people: pd.DataFrame) -> NDArray:
    """Return the (people, people) values of `same` or `distance`, given a table with a row per person."""
    if factor.function == "same":
        labels = labels_of(people[factor.column])
        return (labels[:, None] == labels).astype(float)
    values = numbers_of(factor, people)
    return np.abs(values[:, None] - values)


def without_own_means(pairs: NDArray) -> NDArray:
    """Remove from (..., people, people) values whatever is a sum of two people's own. The diagonal is ignored."""
    n = pairs.shape[-1]
    totals = pairs.sum(axis=-1, dtype=float) - np.einsum("...ss->...s", pairs)
    effects = ((totals - totals.sum(axis=-1, keepdims=True) / (2 * (n - 1))) / (n - 2)).astype(pairs.dtype)
    return pairs - effects[..., :, None] - effects[..., None, :]


class PairTerm(FittedTerm):
    def __init__(
        self,
        factor: Factor,
        regressor: NDArray,
        others: Sequence[NDArray],
        optional: Sequence[NDArray],
        block: NDArray,
        *,
        n_permutations: int,
        seed: int,
        alpha: float,
        like: FittedTerm | None = None,
    ) -> None:
        """`others` and `optional` are nuisance; one of the latter is dropped if it would hide the term."""
        self.name, self.alpha, n = str(factor), alpha, len(regressor)
        self.labels, self.n_units = [self.name], n
        same = f"Pairs who share their {factor.column}, minus pairs who do not"
        self.meanings = [same if factor.function == "same" else f"Change per unit of distance in {factor.column}"]
        if n < FEWEST_PEOPLE:
            raise DataError(f"{self.name} needs at least {FEWEST_PEOPLE} people, and there are {n}.")
        self._pairs = np.triu_indices(n, 1)
        same_block = (block[:, None] == block).astype(float)
        if np.array_equal(same_block, regressor):  # the term asks whether the blocks matter
            block = np.arange(n)
        elif block.max() + 1 < n:
            optional = [same_block, *optional]
        unit, others = unit_of(regressor), [other / unit_of(other) for other in others]
        regressor = regressor / unit
        self._fit(regressor, others, optional)
        self._length *= unit

        rows, rng = ExchangeabilityBlocks(np.arange(n), np.zeros(n, int), block), np.random.default_rng(seed)
        # People are of one kind when they stand alike to everyone else.
        kinds = numbered(list(map(tuple, np.hstack([regressor, *others]).round(9))))
        count = like.n_draws[0] if like else n_permutations
        draw = partial(rows.whole_blocks, rng)
        self._orders, complete = draw_permutations(draw, lambda at: kinds[at], count, like is None and not optional)
        self.n_draws = [len(self._orders) - 1]
        self.null = "permutations of the participants" if block.max() + 1 == n else "permutations of whole blocks"
        self.null += f", all {len(self._orders)} of them" * complete
        moved = "the people" if block.max() + 1 == n else "whole blocks"
        self.description = Description(
            f"the term {self.name}",
            "the slope over the pairs, divided by a standard error that allows for unequal spread,",
            f"permutations of {moved}",
            self.n_draws[0],
            two_sided=True,
            details="Whatever was a sum of two people's own values, and any other terms, were taken out of the pairs' "
            "values first." + ALL_ORDERS * complete,
        )
        if like is None and block.max() < 12 and n_permutations >= 99:  # more blocks have orders enough
            unchanged = np.abs(self._permuted(self._orders) @ self._unit) > 1 - 1e-5
            self.smallest_p = float(unchanged.mean())

    def _fit(self, regressor: NDArray, others: Sequence[NDArray], optional: Sequence[NDArray]) -> None:
        def basis(matrices: Sequence[NDArray]) -> NDArray:
            centred = [without_own_means(matrix)[self._pairs] for matrix in matrices]
            varying = [
                each for each, raw in zip(centred, matrices, strict=True) if abs(each).max() > 1e-9 * abs(raw).max()
            ]
            return basis_of(np.column_stack([np.zeros(len(self._pairs[0])), *varying]))

        def hidden_by(matrices: Sequence[NDArray]) -> bool:
            return basis([*matrices, regressor]).shape[1] == basis(matrices).shape[1]

        if hidden_by(others):
            raise DataError(
                f"{self.name} is the same for all pairs, or it is collinear with the other terms about pairs. "
                "Check the column, or leave a term out."
            )
        nuisance = list(others)
        for matrix in optional:
            if not hidden_by([*nuisance, matrix]):
                nuisance.append(matrix)
        self._nuisance, tested = basis(nuisance).astype(np.float32), without_own_means(regressor)[self._pairs]
        unexplained = tested - self._nuisance @ (self._nuisance.T @ tested)
        self._length = float(np.linalg.norm(unexplained))
        self._unit = unexplained / self._length
        self._square = np.zeros(regressor.shape, np.float32)
        self._square[self._pairs] = self._square.T[self._pairs] = self._unit
        self.degrees = np.array([max(1, 1 / (self._unit**4).sum() - 1)])

    def as_student(self, statistics: NDArray) -> NDArray:
        """The statistic's error includes the effect, so it stays below the root of the number of pairs that count."""
        room = self.degrees + 1 - statistics**2
        return np.where(room > 0, statistics * np.sqrt(self.degrees / np.maximum(room, 1e-12)), np.inf)

    def critical(self, p: NDArray | float) -> NDArray:
        t, degrees = super().critical(p), self.degrees[0]
        return t * np.sqrt((degrees + 1) / (degrees + t**2))

    def noise(self, rng: np.random.Generator, n_features: int) -> Values:
        pairs = rng.standard_normal((n_features, *self._square.shape))
        rows = np.zeros((n_features, self.n_units))
        return Values(rows, rows, pairs + pairs.swapaxes(1, 2))

    def unit_effect(self, index: int) -> Values:
        return Values(np.zeros(self.n_units), np.zeros(self.n_units), self._square * self._length)

    def _permuted(self, orders: NDArray) -> NDArray:
        """Return the term under each order, (orders, pairs), apart from the nuisance again."""
        first, second = self._pairs
        moved = self._square.take(orders[:, first] * len(self._square) + orders[:, second])
        return moved - moved @ self._nuisance @ self._nuisance.T

    def test(self, values: Values) -> TermChunk:
        assert values.pairs is not None
        y = without_own_means(values.pairs.astype(np.float32, copy=False))[:, *self._pairs]
        y -= y @ self._nuisance @ self._nuisance.T
        squared, statistics = y * y, np.empty((len(y), 1, len(self._orders)), np.float32)
        for draws in spans(len(self._orders), max(1, _PERMUTED_VALUES // y.shape[1])):
            moved = self._permuted(self._orders[draws])
            # Each pair's own spread enters the standard error, since groups may differ in it.
            statistics[:, 0, draws] = y @ moved.T / np.sqrt(squared @ (moved * moved).T + 1e-30)
        slope = y @ self._unit
        effect, error = slope[:, None] / self._length, self._error(y - slope[:, None] * self._unit)[:, None]
        degrees = len(self._square) - 2
        margin = error * special.stdtrit(degrees, 1 - self.alpha / 2)
        p = 2 * special.stdtr(degrees, -np.abs(effect) / np.maximum(error, 1e-300))
        return TermChunk(
            effect, effect - margin, effect + margin, p, np.full(p.shape, self.n_units), [with_ties(statistics)]
        )

    def _error(self, residuals: NDArray) -> NDArray:
        """Return the effect's standard error, allowing for pairs that share a person (Aronow et al. 2015)."""
        n, shares = len(self._square), residuals * self._unit
        square = np.zeros((len(shares), n, n), np.float32)
        square[:, *self._pairs] = shares
        alone = (shares**2).sum(axis=1)
        variance = np.maximum(((square.sum(axis=1) + square.sum(axis=2)) ** 2).sum(axis=1) - alone, alone)
        return np.sqrt(variance.astype(float) * (n - 1) / (n - 3)) / self._length
