"""Which runs are the same person's. People are what a test shifts, turns or permutes; their runs stay together."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class People:
    """`of_run` numbers each run's person, from 0 in order of appearance."""

    of_run: tuple[int, ...]

    @classmethod
    def of(cls, labels: Iterable[Hashable]) -> "People":
        numbers: dict[Hashable, int] = {}
        return cls(tuple(numbers.setdefault(label, len(numbers)) for label in labels))

    def __len__(self) -> int:
        return max(self.of_run) + 1

    @property
    def repeated(self) -> bool:
        return len(self) < len(self.of_run)

    @property
    def n_runs(self) -> NDArray:
        return np.bincount(self.of_run)

    @property
    def first_runs(self) -> NDArray:
        return np.unique(self.of_run, return_index=True)[1]

    @property
    def effective_number(self) -> float:
        """How many equally weighted people a mean over the runs is worth."""
        return float(len(self.of_run) ** 2 / (self.n_runs**2).sum())

    def among(self, runs: NDArray) -> "People":
        """Return the people of the runs that are marked."""
        return self if runs.all() else People.of(np.array(self.of_run)[runs].tolist())

    def sums(self, values: NDArray, axis: int = 1) -> NDArray:
        """Add up each person's runs along an axis."""
        if not self.repeated:
            return values
        starts = np.cumsum(self.n_runs) - self.n_runs
        return np.add.reduceat(values.take(np.argsort(self.of_run, kind="stable"), axis), starts, axis)

    def means(self, values: NDArray, axis: int = 1) -> NDArray:
        if not self.repeated:
            return values
        return self.sums(values, axis) / self.n_runs.reshape(-1, *[1] * (values.ndim - axis - 1))

    def for_runs(self, values: NDArray, axis: int = 1) -> NDArray:
        """Give each run its person's values."""
        return values.take(self.of_run, axis)


def enough_people(share: float, n_people: int) -> int:
    """Return how many must have a feature for it to be kept."""
    return max(min(2, n_people), math.ceil(share * n_people - 1e-9))
