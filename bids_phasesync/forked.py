"""Sharing work that holds Python's lock, such as drawing figures, among copies of this process."""

import gc
import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
FEWEST_ITEMS = 4
_inherited: list[Any] = []  # in a copy: the function and its items, which so need no pickling


def _start_copy(function: Callable[[Item], Result], items: Sequence[Item]) -> None:
    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    _inherited[:] = function, items
    threading.Thread(target=end_with_parent, daemon=True).start()


def _do_item(index: int) -> Any:
    function, items = _inherited
    return function(items[index])


def can_fork() -> bool:
    """A copy would inherit any lock that another thread holds."""
    return sys.platform == "linux" and threading.active_count() == 1 and not multiprocessing.current_process().daemon


def each_forked(function: Callable[[Item], Result], items: Sequence[Item], processes: int) -> Iterator[Result]:
    """Map in order. The first item is done here, so that the copies find what it imports, and so is any they lose."""
    done = 0
    if processes > 1 and len(items) >= FEWEST_ITEMS and can_fork():
        yield function(items[0])
        done, context = 1, multiprocessing.get_context("fork")
        gc.freeze()  # the copies then neither search nor copy the libraries' objects
        executor = ProcessPoolExecutor(min(processes, len(items) - 1), context, _start_copy, (function, items))
        try:
            for result in executor.map(_do_item, range(1, len(items))):
                yield result
                done += 1
        except BrokenProcessPool:
            pass
        finally:
            executor.shutdown(cancel_futures=True)
            gc.unfreeze()
    yield from map(function, items[done:])
