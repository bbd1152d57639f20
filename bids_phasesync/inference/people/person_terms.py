"""Terms about each person's value: numbers, groups, conditions within people, and their interactions.

Nuisance terms are taken out as Freedman and Lane do, and each order's effect is divided by a standard error that
allows for unequal spread and for clusters. That is not enough: with the smaller of two groups twice as variable,
permutations alone had a family-wise error of 0.3. Where people are moved, a second null therefore gives each
cluster's residuals a random sign, which keeps every spread in place, and the larger p counts.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from ...errors import DataError
from ...kernels.linear import LANES, largest_t
from ..description import Description
from .design_matrix import Regressors, basis_of
from .permutations import ExchangeabilityBlocks, draw_permutations, numbered
from .terms import ALL_ORDERS, FittedTerm, TermChunk, Values, with_ties

# Fewer blocks give no usable error between blocks, so a term that varies within them is tested there.
MANY_BLOCKS = 10


def _centred_within(group: NDArray, values: NDArray) -> NDArray:
    """Remove each group's mean from (rows, columns) values."""
    members = (group == np.arange(group.max() + 1)[:, None]).astype(float)
    return values - (members @ values / np.maximum(members.sum(axis=1, keepdims=True), 1))[group]


def _varies_within(group: NDArray, values: NDArray) -> bool:
    return bool(np.abs(_centred_within(group, values)).max() > 1e-9 * np.abs(values).max())


class PersonTerm(FittedTerm):
    def __init__(
        self,
        term: Regressors,
        others: Sequence[Regressors],
        rows: ExchangeabilityBlocks,
        *,
        n_permutations: int,
        seed: int,
        alpha: float,
        like: FittedTerm | None = None,
    ) -> None:
        """With `like`, this is that term for fewer people, and it draws as many orders."""
        self.name, self.alpha = term.name, alpha
        self._name_tests(term)
        self.of_conditions = not _varies_within(rows.condition, term.values)
        draw = self._choose_orders(term, rows)
        self._fit(term, others)
        rng, design = np.random.default_rng(seed), np.hstack([term.values, *(other.values for other in others)])
        row_kinds = numbered(list(map(tuple, design)))
        count = like.n_draws[0] if like else n_permutations
        orders, complete = draw_permutations(
            partial(draw, rng), lambda at: row_kinds[np.argsort(at)], count, like is None
        )
        if complete:
            moved = self._contrasts[:, np.argsort(orders)].transpose(1, 0, 2)
            alike = np.abs(moved @ self._unit_contrasts.T).max(axis=2) > (1 - 1e-9) * self._lengths
            self.smallest_p = float(alike.all(axis=1).mean())
        self._orders = orders
        self._signs = rng.choice(np.array([-1, 1], np.float32), (1 + n_permutations, self._cluster.max() + 1))
        self._signs[0] = 1
        # Exchanging two conditions within each person already is a change of sign.
        self._flips = not (self._within_people and np.bincount(self._cluster).max() <= 2)
        if like:
            self._flips = len(like.n_draws) > 1
        self.smallest_p_of_signs = 0.5 ** (self._signs.shape[1] - 1) * self._flips
        if self.smallest_p_of_signs > alpha:  # take the patterns in turn, or chance could give a p below that
            bits = np.arange(len(self._signs))[:, None] >> np.arange(self._signs.shape[1])
            self._signs = np.where(bits % 2, -1, 1).astype(np.float32)
            self._signs[:, -1] = 1
        self.n_draws = [len(orders) - 1, *[n_permutations] * self._flips]
        self.description = self._described(bool(others), complete)
        self.null += f", all {len(orders)} of them" * complete + ", and sign flips of the residuals" * self._flips

    def _described(self, beside_others: bool, complete: bool) -> Description:
        details = ["The other terms were taken out first (Freedman and Lane, 1983)."] * beside_others
        details += [ALL_ORDERS.strip()] * complete
        if self._flips:
            details.append(
                f"A second null took {self.n_draws[1]} random sign flips of the residuals, and the larger p counted."
            )
        return Description(
            f"the term {self.name}",
            "a t statistic, with a standard error that allows for unequal spread,",
            self.null,
            self.n_draws[0],
            two_sided=True,
            details=" ".join(details),
        )

    def _name_tests(self, term: Regressors) -> None:
        compared = list(term.contrasts)
        meanings = [name or "Change per unit" for name in compared]
        self._tests = [[index] for index in range(len(compared))]
        self.labels, self.meanings = [term.name], meanings
        if len(compared) > 1:
            self._tests.insert(0, list(range(len(compared))))
            self.labels += [f"{term.name}: {name}" for name in compared]
            self.meanings = ["The largest difference between any of the groups", *meanings]

    def _choose_orders(
        self, term: Regressors, rows: ExchangeabilityBlocks
    ) -> Callable[[np.random.Generator, int], NDArray]:
        """Decide what is exchanged, within what the term is compared, and which rows share their errors."""
        self._within_people = self.of_conditions and _varies_within(rows.person, term.values)
        if self.of_conditions and rows.person.max() + 1 == len(rows):  # each condition has its own people
            rows = replace(rows, condition=np.zeros(len(rows), int))
        in_blocks = not np.array_equal(rows.block, rows.person)
        self._stratum, self._cluster = np.zeros(len(rows), int), rows.block
        few_blocks = in_blocks and rows.block.max() + 1 < MANY_BLOCKS
        if self._within_people:
            self._stratum, self._cluster = rows.person, rows.person if few_blocks else rows.block
            self.null = "permutations of the conditions within each person"
            return rows.within_people
        if few_blocks and _varies_within(rows.block, term.values):
            self._stratum, self._cluster = rows.block, rows.person
            self.null = "permutations of the participants within each block"
            return rows.within_blocks
        self.null = (
            "permutations of whole blocks, and of the participants within them"
            if in_blocks
            else "permutations of the participants"
        )
        return rows.whole_blocks

    def _fit(self, term: Regressors, others: Sequence[Regressors]) -> None:
        tested = _centred_within(self._stratum, term.values)
        nuisance = [column[:, None] for other in others for column in other.values.T]
        varying = [_centred_within(self._stratum, each) for each in nuisance if _varies_within(self._stratum, each)]
        # Exchanges within people keep each person's mean at zero. Other orders and signs do not keep the strata's.
        strata = [] if self._within_people else list(self._stratum == np.arange(self._stratum.max() + 1)[:, None])
        kept = basis_of(np.column_stack([np.zeros(len(tested)), *strata, *varying]))
        unexplained = tested - kept @ (kept.T @ tested)
        self._basis = basis_of(np.hstack([kept, tested]))
        n_clusters, n_free = self._cluster.max() + 1, len(tested) - self._basis.shape[1]
        n_free -= (self._stratum.max() + 1) * self._within_people
        if self._basis.shape[1] < kept.shape[1] + tested.shape[1] or n_free < 2 or n_clusters < 3:
            raise DataError(
                f"Too few people or blocks to test {self.name} beside the other terms, or it is collinear with them "
                "within people or blocks. Leave a term out."
            )
        weights = np.array(list(term.contrasts.values()))
        self._contrasts = weights @ np.linalg.pinv(unexplained)
        self._lengths = np.linalg.norm(self._contrasts, axis=1)
        self._unit_contrasts = self._contrasts / self._lengths[:, None]
        self._reduced = [basis_of(np.hstack([kept, tested @ linalg.null_space(weights[test])])) for test in self._tests]

        members = (self._cluster == np.arange(n_clusters)[:, None]).astype(float)
        self._members, shares = members, self._unit_contrasts**2 @ members.T
        self.n_units = int((shares.max(axis=0) > 1e-12).sum())
        along = np.einsum("gi,ci,ik->cgk", members, self._unit_contrasts, self._basis, optimize=True)
        leverage = (along**2).sum(axis=2) / np.maximum(shares, 1e-300)
        self._scales = 1 / (1 - np.minimum(leverage, 0.9))
        # Satterthwaite's, for equal spreads.
        self._degrees = np.clip(1 / (shares**2).sum(axis=1) - 1, 1, n_free)
        self.degrees = np.array([self._degrees[test].min() for test in self._tests])

    def noise(self, rng: np.random.Generator, n_features: int) -> Values:
        rows = rng.standard_normal((n_features, len(self._cluster)))
        return Values(rows, rows)

    def unit_effect(self, index: int) -> Values:
        contrast = self._tests[index][0]
        rows = self._unit_contrasts[contrast] / self._lengths[contrast]
        return Values(rows, rows)

    def test(self, values: Values) -> TermChunk:
        y = _centred_within(self._stratum, values.rows.T)
        if self.of_conditions:
            # Pseudo-values widen the errors. They would also widen the gaps between groups, and so move the effect.
            widening = _centred_within(self._stratum, values.pseudovalues.T) - y
            y = y + widening - self._basis @ (self._basis.T @ widening)
        residuals = y - self._basis @ (self._basis.T @ y)
        effects = self._contrasts @ y
        sums = np.array([self._members @ (contrast[:, None] * residuals) for contrast in self._contrasts])
        errors = np.sqrt(np.einsum("cgf,cg->cf", sums**2, self._scales))
        margins = errors * special.stdtrit(self._degrees, 1 - self.alpha / 2)[:, None]
        p = 2 * special.stdtr(self._degrees[:, None], -np.abs(effects) / np.maximum(errors, 1e-300))
        columns = [effects, effects - margins, effects + margins, p]
        if len(self._tests) > 1:
            unknown = np.full(y.shape[1], np.nan)
            overall = [np.abs(effects).max(axis=0), unknown, unknown, np.minimum(len(p) * p.min(axis=0), 1)]
            columns = [np.vstack([first, rest]) for first, rest in zip(overall, columns, strict=True)]
        statistics = [self._statistics(y, residuals, index) for index in range(len(self._tests))]
        nulls = [with_ties(np.stack(null, axis=1)) for null in zip(*statistics, strict=True)]
        effect, low, high, parametric_p = (column.T for column in columns)
        return TermChunk(effect, low, high, parametric_p, np.full(effect.shape, self.n_units), nulls)

    def _statistics(self, y: NDArray, residuals: NDArray, index: int) -> list[NDArray]:
        """Return (features, 1 + draws) statistics of one test under each null."""
        reduced, test = self._reduced[index], self._tests[index]
        under_null = y - reduced @ (reduced.T @ y)
        permuted = self._largest_t(under_null, test, self._orders, np.ones(self._orders.shape, np.float32))
        if not self._flips:
            return [permuted]
        # Residuals under the null blur a small group's spread into the others, and those of the full model
        # understate it. Each draw takes the larger of their two statistics.
        signs = self._signs[:, self._cluster]
        unmoved = np.tile(np.arange(len(y), dtype=np.int32), (len(signs), 1))
        inflated = residuals * self._scales[test].max(axis=0)[self._cluster, None]
        one, other = (self._largest_t(each, test, unmoved, signs) for each in (under_null, inflated))
        flipped = np.where(np.abs(one) > np.abs(other), one, other)
        flipped[:, 0] = permuted[:, 0]
        return [permuted, flipped]

    def _largest_t(self, y: NDArray, test: list[int], orders: NDArray, signs: NDArray) -> NDArray:
        by_cluster, n_features = np.argsort(self._cluster, kind="stable"), y.shape[1]
        cluster = self._cluster[by_cluster]
        padded = np.zeros((len(y), -(-n_features // LANES) * LANES), np.float32)
        padded[:, :n_features] = y / np.maximum(np.abs(y).max(axis=0), 1e-300)
        floats = (self._basis[by_cluster], self._unit_contrasts[test][:, by_cluster], self._scales[test][:, cluster])
        basis, contrasts, scales = (np.ascontiguousarray(each, np.float32) for each in floats)
        ends = np.append(cluster[1:] != cluster[:-1], True)
        draws = (np.ascontiguousarray(each[:, by_cluster]) for each in (orders, signs))
        return largest_t(padded, basis, contrasts, ends, scales, *draws)[:, :n_features].T
