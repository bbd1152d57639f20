"""The log, progress, and warnings that are kept for the reports."""

import logging
import sys
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

from .errors import listing

Item = TypeVar("Item")
log = logging.getLogger("bids_phasesync")
# How the warning about a run starts, which the group level repeats.
TRANSPOSED_TABLE = "Check the table of"


class _Console(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        tqdm.write(prefix + record.getMessage(), file=sys.stderr)


class _Once(logging.Filter):
    """Drops a repeated warning, such as one about a file that every run reads."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        new = record.getMessage() not in self._seen
        self._seen.add(record.getMessage())
        return new


@contextmanager
def console(verbose: bool, quiet: bool) -> Iterator[None]:
    """Send the log to standard error, unless the calling program has set up logging of its own."""
    handler, once, level = _Console(), _Once(), log.level
    log.addFilter(once)
    if not any(type(other) in (logging.StreamHandler, _Console) for other in log.handlers + logging.root.handlers):
        log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.removeFilter(once)
        log.setLevel(level)


def progress(items: Iterable[Item], total: int, title: str) -> Iterator[Item]:
    """Show a bar on a terminal, and a line every 15 seconds in a log file."""
    if sys.stderr.isatty() and log.isEnabledFor(logging.INFO):
        yield from tqdm(items, title, total, leave=False, delay=1, bar_format="{l_bar}{bar}| {remaining} left")
        return
    start = last = time.monotonic()
    for done, item in enumerate(items, 1):
        yield item
        if time.monotonic() - last > 15 and done < total:
            last = time.monotonic()
            log.info("  %s: %d%%, about %.0f s left", title, 100 * done / total, (last - start) * (total / done - 1))


class Warnings(list[str]):
    """The warnings about one run or group. They are stored with its results, and logged by `say`."""

    def __init__(self, subject: str) -> None:
        super().__init__()
        self.subject = subject
        self.n_said = 0

    def add(self, text: str) -> None:
        if text not in self:
            self.append(text)


def say(warnings: Iterable[Warnings]) -> None:
    """Log what is new among these, each text once with all the runs or groups that it is about."""
    subjects = defaultdict(list)
    for collected in warnings:
        for text in collected[collected.n_said :]:
            subjects[text].append(collected.subject)
        collected.n_said = len(collected)
    for text, about in subjects.items():
        log.warning("%s: %s", listing(about, 20), text)
