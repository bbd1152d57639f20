"""Values of single regions, which are computed once although each region is in many links."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class NodeValues:
    """The `numbers` of some nodes among all, and what is `known` of any of them. All selections share the latter.

    Threads may compute a value twice, but then get the same.
    """

    numbers: NDArray
    known: dict[Hashable, dict[int, NDArray]] = field(default_factory=dict)

    def __getitem__(self, index: slice | NDArray) -> "NodeValues":
        return NodeValues(self.numbers[index], self.known)

    def of(self, compute: Callable[..., NDArray], codes: NDArray, *arguments: Hashable) -> NDArray:
        """Return `compute(codes, *arguments)`, where `codes` are those of these nodes."""
        rows, numbers = self.known.setdefault((compute, *arguments), {}), self.numbers.tolist()
        missing = {number: place for place, number in enumerate(numbers) if number not in rows}
        if missing:
            rows.update(zip(missing, compute(codes[list(missing.values())], *arguments), strict=True))
        return np.array([rows[number] for number in numbers])
