"""The one driver of chunked tests, for arrays in memory and for the command line alike.

A test is a pure function of one chunk of features. Threads or a Dask cluster run it, and the results come back
in feature order, so that nothing depends on where they were computed.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..messages import progress
from ..parallel import Chunks, Pool
from .corrections.step_down import Exceedances, MaximumNull, Significance, StepDown

Data = TypeVar("Data")
Result = TypeVar("Result")
# A (rows, features) array, or anything that is filled and read like one, such as a scratch matrix.
Store = Any


def drive(
    analyse: Callable[[Data, int], Result], chunks: Chunks[Data], pool: Pool, memory: float, title: str = ""
) -> Iterator[tuple[slice, Result]]:
    """Yield each part with `analyse(its data, its first feature)`. One call takes `memory` bytes."""
    results = pool.spread(analyse, lambda part: (chunks.read(part), part.start), chunks.parts, memory)
    return zip(chunks.parts, progress(results, len(chunks.parts), title) if title else results, strict=True)


def drive_anywhere(
    analyse: Callable[[Data], Result], chunks: Chunks[Data], pool: Pool, memory: float, title: str = ""
) -> Iterator[tuple[slice, Result]]:
    """The same for an analysis that need not know where its chunk lies."""
    return drive(partial(_of_data_alone, analyse), chunks, pool, memory, title)


def _of_data_alone(analyse: Callable[[Data], Result], data: Data, first: int) -> Result:
    return analyse(data)


class Effects(NamedTuple):
    """A chunk's (features, columns) values, and their nulls. With several tests a feature, those come in turn."""

    values: NDArray
    exceedances: Exceedances


def drive_effects(
    analyse: Callable[[Data], Effects],
    chunks: Chunks[Data],
    n_permutations: int,
    pool: Pool,
    memory: float,
    title: str = "",
) -> tuple[NDArray, Significance | None, MaximumNull]:
    """Return the values of all features, their step-down tests if there are permutations, and the null."""
    step_down, values = StepDown(n_permutations), []
    for _, effects in drive_anywhere(analyse, chunks, pool, memory, title):
        values.append(effects.values)
        step_down.add(effects.exceedances)
    return np.concatenate(values), step_down.result() if n_permutations else None, step_down.null()
