"""The orders in which a design's rows may be put under the null. People are moved, never pairs or single runs."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..repeated_runs import People

# So many draws per wanted order find every one of that many, but for a chance below 1e-9.
_SEARCH_FACTOR = 30


@dataclass(frozen=True)
class ExchangeabilityBlocks:
    """Each row's person, condition and block, as whole numbers. A person has one row per condition, and one block."""

    person: NDArray
    condition: NDArray
    block: NDArray

    def __len__(self) -> int:
        return len(self.person)

    @property
    def complete(self) -> NDArray:
        """Mark the people who have as many conditions as anyone has."""
        counts = np.bincount(self.person)
        return counts == counts.max()

    def among(self, kept: NDArray) -> "ExchangeabilityBlocks":
        return ExchangeabilityBlocks(numbered(self.person[kept]), self.condition[kept], numbered(self.block[kept]))

    def within_people(self, rng: np.random.Generator, count: int) -> NDArray:
        """Return (count, rows) orders that exchange the conditions of each person."""
        return _shuffled_within(self.person, rng, count)

    def within_blocks(self, rng: np.random.Generator, count: int) -> NDArray:
        return self._moving_people(rng, count, move_blocks=False)

    def whole_blocks(self, rng: np.random.Generator, count: int) -> NDArray:
        """Exchange blocks of the same make-up, and within each its people."""
        return self._moving_people(rng, count, move_blocks=True)

    def _moving_people(self, rng: np.random.Generator, count: int, move_blocks: bool) -> NDArray:
        """A person changes places only with one who has the same conditions."""
        rows_of, row_rank = _members(self.person, self.condition)
        kind = numbered([tuple(self.condition[rows[rows >= 0]]) for rows in rows_of])
        block = self.block[rows_of[:, 0]]
        people_of, person_rank = _members(block, kind)
        block_kind = numbered([tuple(kind[people[people >= 0]]) for people in people_of])
        new_block = _shuffled_within(block_kind if move_blocks else np.arange(len(block_kind)), rng, count)
        shuffled = _shuffled_within(numbered(list(zip(block, kind, strict=True))), rng, count)
        new_person = np.take_along_axis(shuffled, people_of[new_block[:, block], person_rank], axis=1)
        return rows_of[new_person[:, self.person], row_rank]


def numbered(labels: NDArray | list) -> NDArray:
    return np.array(People.of(labels).of_run)


def _members(group: NDArray, key: NDArray) -> tuple[NDArray, NDArray]:
    """Return each group's items in order of `key`, padded with -1, and each item's place there."""
    order, sizes = np.lexsort((key, group)), np.bincount(group)
    rank = np.empty(len(group), int)
    rank[order] = np.arange(len(group)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    members = np.full((len(sizes), sizes.max()), -1)
    members[group, rank] = np.arange(len(group))
    return members, rank


def _shuffled_within(group: NDArray, rng: np.random.Generator, count: int) -> NDArray:
    orders = np.empty((count, len(group)), np.int32)
    orders[:, np.argsort(group, kind="stable")] = np.argsort(group + rng.random((count, len(group))), axis=1)
    return orders


def draw_permutations(
    draw: Callable[[int], NDArray], outcome: Callable[[NDArray], NDArray], count: int, may_enumerate: bool
) -> tuple[NDArray, bool]:
    """Return the unchanged order, then `count` random ones or else all that differ in their `outcome`; and which."""
    random = draw(count)
    orders = np.vstack([np.arange(random.shape[1]), random]).astype(np.int32)
    if may_enumerate and count and len(_distinct(outcome(orders))) < 0.8 * len(orders):
        more = np.vstack([orders, draw(_SEARCH_FACTOR * count)]).astype(np.int32)
        if len(distinct := _distinct(outcome(more))) <= len(orders):
            return more[distinct], True
    return orders, False


def _distinct(outcomes: NDArray) -> NDArray:
    first: dict[bytes, int] = {}
    for index, row in enumerate(outcomes):
        first.setdefault(row.tobytes(), index)
    return np.array(list(first.values()))
