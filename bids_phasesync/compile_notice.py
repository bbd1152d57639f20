"""Telling the user why a first job is slow."""

from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from .messages import log


class _FirstCompilation(event.Listener):
    said = False

    def on_start(self, _: event.Event) -> None:
        if not self.said:
            self.said = True
            log.info("Compiling routines for this processor. That takes up to a minute, and is kept for later jobs.")

    def on_end(self, _: event.Event) -> None:
        """Each routine is compiled when it is first needed, so the end of one is no news."""


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """Loading a kernel from the cache is no compilation."""
    with event.install_listener("numba:compile", _FirstCompilation()):
        yield
