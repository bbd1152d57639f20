"""Locks between jobs that share an output folder. The system releases those of a killed process."""

import contextlib
import os
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...messages import log

# A forked worker must not keep its parent's locks, since it may outlive a parent that is killed.
_held: set[int] = set()


def _close_inherited() -> None:
    while _held:
        os.close(_held.pop())


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_close_inherited)


def _lock(descriptor: int, wait: bool) -> bool:
    """Say whether that worked. It does not where the file system has no locks, or unless we `wait` for another job."""
    import fcntl  # not on Windows, where the array functions still work

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except OSError:
        return False
    return True


@contextlib.contextmanager
def _opened(path: Path, flags: int) -> Iterator[int]:
    descriptor = os.open(path, flags, 0o666)
    _held.add(descriptor)
    try:
        yield descriptor
    finally:
        if descriptor in _held:
            _held.remove(descriptor)
            os.close(descriptor)


@contextlib.contextmanager
def locked(folder: Path, wait: bool = True) -> Iterator[bool]:
    """Lock a folder, and say whether that worked."""
    with _opened(folder, os.O_RDONLY) as descriptor:
        yield _lock(descriptor, wait)


@contextlib.contextmanager
def exclusive(root: Path, names: Iterable[str]) -> Iterator[None]:
    """Wait until no other job works on any of these results, and keep others from them."""
    with contextlib.ExitStack() as stack:
        for name in sorted(set(names)):  # in one order, so that no two jobs wait for each other
            stack.enter_context(_lock_file(root / f".lock-{zlib.crc32(name.encode(errors='replace')):08x}", name))
        yield


@contextlib.contextmanager
def _lock_file(path: Path, name: str) -> Iterator[None]:
    """Its holder removes the file at the end, so a job that has waited may find that it has locked a nameless one."""
    while True:
        with _opened(path, os.O_RDWR | os.O_CREAT) as descriptor:
            _wait_for(descriptor, name)
            try:
                named = os.path.samestat(os.fstat(descriptor), path.stat())
            except FileNotFoundError:
                named = False
            if named:
                try:
                    yield
                finally:
                    path.unlink(missing_ok=True)
                return


def _wait_for(descriptor: int, name: str) -> None:
    import fcntl

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        log.info("Waiting for another job that works on %s", name)
        _lock(descriptor, wait=True)
    except OSError:
        pass  # the file system has no locks
