"""Sharing work that holds Python's lock, such as drawing figures, among copies of this process."""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.process import BaseProcess
from typing import Any, TypeVar

from .resources import resident_memory_mb, unshared_peak_mb

Item = TypeVar("Item")
Result = TypeVar("Result")
FEWEST_ITEMS = 4


@dataclass
class _Copy:
    """A copy's state. It inherits the function and its items, which so need no pickling."""

    function: Callable[[Any], Any]
    items: Sequence[Any]
    busy: bool = False
    interrupted: bool = False

    def interrupt(self, *_: object) -> None:
        """Stop only the work itself. Between items, an exception would print a traceback or cut a message short."""
        first, self.interrupted = not self.interrupted, True
        sys.unraisablehook = lambda _: None  # the exception may land in a destructor
        if first and self.busy:
            raise KeyboardInterrupt

    def do(self, index: int) -> Any:
        try:
            self.busy = True
            if self.interrupted:
                raise KeyboardInterrupt
            return self.function(self.items[index])
        finally:
            self.busy = False


_copy: _Copy  # set only in a copy
_watchers: list[list[int]] = []


def _start_copy(copy: _Copy) -> None:
    def end_with_parent() -> None:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    global _copy
    _copy = copy
    threading.Thread(target=end_with_parent, daemon=True).start()
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:
        signal.signal(signal.SIGINT, copy.interrupt)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})


def _do_item(index: int) -> tuple[Any, int, int]:
    """Also return which copy this is, and if anyone is watching the memory that it has taken, which is slow to find."""
    return _copy.do(index), os.getpid(), unshared_peak_mb() if _watchers else 0


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """Copies made within this block get Ctrl-C only once they are ready for it."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _interrupt(copies: Iterable[BaseProcess]) -> None:
    """Pass on an interrupt that may have reached this process alone."""
    for copy in copies:
        with suppress(ProcessLookupError):
            if copy.pid:
                os.kill(copy.pid, signal.SIGINT)


@contextmanager
def watching_memory() -> Iterator[list[int]]:
    """Collect what this process and its copies take together, in MB, whenever a copy finishes an item."""
    peaks = list[int]()
    _watchers.append(peaks)
    try:
        yield peaks
    finally:
        _watchers[:] = [other for other in _watchers if other is not peaks]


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
        executor = ProcessPoolExecutor(min(processes, len(items) - 1), context, _start_copy, (_Copy(function, items),))
        others, taken = set(multiprocessing.active_children()), dict[int, int]()
        try:
            with _interrupts_held():
                futures = deque(executor.submit(_do_item, index) for index in range(1, len(items)))
            while futures:
                result, copy, megabytes = futures.popleft().result()
                taken[copy] = megabytes
                for peaks in _watchers:
                    peaks.append(resident_memory_mb() + sum(taken.values()))
                yield result
                done += 1
        except BrokenProcessPool:
            pass
        except (KeyboardInterrupt, GeneratorExit):
            _interrupt(set(multiprocessing.active_children()) - others)
            raise
        finally:
            executor.shutdown(cancel_futures=True)
            gc.unfreeze()
    yield from map(function, items[done:])
