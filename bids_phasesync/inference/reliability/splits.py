"""Random pairs of disjoint groups of people. People who share a block are never on both sides."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

SMALLEST_GROUP = 2
N_SIZES, SPLITS_PER_SIZE = 6, 50
N_HALVINGS, SPLITS_PER_HALF = 12, 4


def largest_group(block: NDArray) -> int:
    """Return the size of the largest two groups that any order of the people's blocks allows."""
    return int(len(block) - np.bincount(block).max() + 1) // 2


def ladder(smallest: int, largest: int) -> NDArray:
    """Return a few sizes of groups, about evenly spaced on a logarithmic axis."""
    return np.unique(np.geomspace(min(largest, max(smallest, largest / N_SIZES)), largest, N_SIZES).round().astype(int))


def _two_groups(rng: np.random.Generator, block: NDArray, among: NDArray, size: int) -> NDArray:
    """Return (2, size) people. Whoever is left over from the first group's last block is in neither."""
    shuffled = rng.permutation(among)
    ordered = shuffled[np.argsort(rng.permutation(block.max() + 1)[block[shuffled]], kind="stable")]
    rest = ordered[size:][block[ordered[size:]] != block[ordered[size - 1]]]
    return np.array([ordered[:size], rest[:size]])


@dataclass(frozen=True)
class Splits:
    """`SPLITS_PER_SIZE` splits for each of the `sizes`, and then those within halves of the sample.

    The halves come in disjoint pairs. How much their results differ shows how much the whole sample's depends on
    who is in it. With too few people for that, `quarter` is 0.
    """

    members: NDArray  # marks the people, as (splits, 2, people)
    sizes: NDArray
    quarter: int  # the size of the groups within a half

    @classmethod
    def draw(cls, block: NDArray, seed: int) -> "Splits":
        """`block` numbers each person's block. All of a group's measures get the same splits."""
        return cls._drawn(tuple(block.tolist()), seed)

    @classmethod
    @lru_cache(maxsize=1)
    def _drawn(cls, blocks: tuple[int, ...], seed: int) -> "Splits":
        block = np.array(blocks)
        rng, everyone, half = np.random.default_rng(seed), np.arange(len(block)), largest_group(block)
        sizes = ladder(SMALLEST_GROUP, half)
        groups = [_two_groups(rng, block, everyone, size) for size in sizes for _ in range(SPLITS_PER_SIZE)]
        halves = [each for _ in range(N_HALVINGS) for each in _two_groups(rng, block, everyone, half)]
        quarter = min(largest_group(block[each]) for each in halves)
        quarter *= quarter >= SMALLEST_GROUP
        groups += [_two_groups(rng, block, each, quarter) for each in halves for _ in range(SPLITS_PER_HALF) if quarter]
        members = np.zeros((len(groups), 2, len(block)), bool)
        for marks, people in zip(members, groups, strict=True):
            np.put_along_axis(marks, people, True, axis=1)
        return cls(members, sizes, quarter)

    def by_size(self, values: NDArray) -> NDArray:
        """Return the mean of a value of each split, for each of the sizes."""
        return values[: len(self.sizes) * SPLITS_PER_SIZE].reshape(len(self.sizes), -1).mean(axis=1)

    def by_half(self, values: NDArray) -> NDArray:
        """Return the same in each half of the sample, as (halvings, 2)."""
        return values[len(self.sizes) * SPLITS_PER_SIZE :].reshape(N_HALVINGS, 2, -1).mean(axis=2)
