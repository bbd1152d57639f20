"""Bands as features. Each place is tested in every band and in their mean, all as one family with the same draws."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from ...parallel import Chunks
from .terms import Estimates, Values

Data = TypeVar("Data")


def band_chunks(of_bands: Sequence[Chunks[Data]]) -> Chunks[list[Data]]:
    """Join the same features in each band. The parts count what `over_bands` makes of them."""
    n_sets = len(of_bands) + 1
    return Chunks(
        [slice(part.start * n_sets, part.stop * n_sets) for part in of_bands[0].parts],
        lambda part: [chunks.read(slice(part.start // n_sets, part.stop // n_sets)) for chunks in of_bands],
    )


def over_bands(values_of: Callable[[Data], Values], of_bands: Sequence[Data]) -> Values:
    """Return the values of the first feature in each band and in their mean, then those of the second, and so on."""
    kinds = zip(*map(values_of, of_bands), strict=True)
    stacked = (np.stack([*each, np.mean(each, axis=0)], axis=1) for each in kinds if each[0] is not None)
    return Values(*(each.reshape(-1, *each.shape[2:]) for each in stacked))


def by_band(estimates: Estimates, n_bands: int) -> list[Estimates]:
    """Take apart the estimates of such values. The last are those of the mean over the bands."""
    return [Estimates(*(column[index :: n_bands + 1] for column in estimates)) for index in range(n_bands + 1)]
