"""Running chunks on this machine's threads or on a Dask cluster."""

import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Generic, TypeVar

from threadpoolctl import ThreadpoolController, threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")
Data = TypeVar("Data")


def spans(length: int, step: int) -> list[slice]:
    return [slice(first, min(first + step, length)) for first in range(0, length, step)]


def evenly(count: int, most: int) -> list[int]:
    """Return the indices at the middles of up to `most` equal parts."""
    parts = min(count, most)
    return [(2 * part + 1) * count // (2 * parts) for part in range(parts)]


@lru_cache(maxsize=1)
def _libraries(n_modules: int) -> ThreadpoolController:
    """Finding the loaded libraries takes longer than a small test, so look again only after an import."""
    return ThreadpoolController()


def _single_threaded(function: Callable[..., Result], *arguments: Any) -> Result:
    threadpool_limits(1, "blas")  # left in force: tasks that share a worker would undo each other's limit
    return function(*arguments)


@dataclass(frozen=True)
class Pool:
    """Maps a function over chunks, in order, with a bounded number of them in memory.

    BLAS runs on one thread, so the pool's size is the job's, and no sum depends on it.
    """

    threads: int = 1
    client: Any = None
    memory: float = float("inf")

    def each(self, function: Callable[[Item], Result], items: Iterable[Item], size: float = 1) -> Iterator[Result]:
        """Map on this machine. `size` is the memory that one call takes, in bytes."""
        threads = int(max(1, min(self.threads, self.memory / size)))
        with _libraries(len(sys.modules)).limit(limits=1, user_api="blas"):
            if threads == 1:
                yield from map(function, items)
                return
            with ThreadPoolExecutor(threads) as executor:
                yield from _in_order((executor.submit(function, item) for item in items), lambda: threads + 2)

    def spread(
        self, function: Callable[..., Result], load: Callable[[Item], tuple], items: Iterable[Item], size: float = 1
    ) -> Iterator[Result]:
        """Map `function(*load(item))`, on the cluster if there is one. `load` always runs here."""
        if self.client is None:
            yield from self.each(lambda item: function(*load(item)), items, size)
            return

        def in_flight() -> int:
            return int(max(1, min(2 * sum(self.client.nthreads().values()) + 1, self.memory / size)))

        # The data travel inside the task, so the scheduler can rerun it when a worker dies.
        tasks = (self.client.submit(_Task(function, load(item)), pure=False) for item in items)
        yield from _in_order(tasks, in_flight)


@dataclass(frozen=True, repr=False)
class _Task:
    """A call that Dask treats as opaque: it would otherwise search the arguments for keys."""

    function: Callable[..., Any]
    arguments: tuple
    __name__ = "phasesync"

    def __call__(self) -> Any:
        return _single_threaded(self.function, *self.arguments)


def _in_order(futures: Iterator[Any], limit: Callable[[], int]) -> Iterator[Any]:
    pending: deque[Any] = deque()
    try:
        for future in futures:
            pending.append(future)
            while len(pending) >= limit():
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


@dataclass(frozen=True)
class Chunks(Generic[Data]):
    """Features in pieces. `read` returns the data of one of the `parts`, and always runs on this machine."""

    parts: list[slice]
    read: Callable[[slice], Data]

    @classmethod
    def of(cls, n_features: int, size: int, read: Callable[[slice], Data]) -> "Chunks[Data]":
        return cls(spans(n_features, size), read)

    @property
    def size(self) -> int:
        """The features in a full chunk."""
        return self.parts[0].stop - self.parts[0].start

    def divided(self, size: int) -> "Chunks[Data]":
        """Return smaller chunks, for a costly analysis of few features. `read` must take any slice."""
        return self.of(self.parts[-1].stop, min(size, self.size), self.read)

    @property
    def indices(self) -> list[int]:
        """Those of the features that the parts take."""
        return [index for part in self.parts for index in range(part.start, part.stop, part.step or 1)]
