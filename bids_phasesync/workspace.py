"""A job's threads, memory and scratch space."""

import contextlib
import math
import os
import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike

from .compile_notice import announcing_compilation
from .containers import mount_advice
from .errors import OutputError, UnavailableError, UsageError
from .forked import watching_memory
from .io.scratch import Matrix, Stack
from .messages import log
from .options import Options
from .parallel import Pool
from .resources import available_cpus, available_memory_mb, peak_memory_mb

LIBRARY_MB = 400  # what Python and its libraries take before any data
_MATRIX_IN_MEMORY = 128e6


@dataclass(frozen=True)
class Workspace:
    options: Options
    pool: Pool

    def shared(self, jobs: int) -> "Workspace":
        """Return the part of the resources that each of several jobs gets."""
        return replace(self, pool=Pool(max(1, self.pool.threads // jobs), self.pool.client, self.pool.memory / jobs))

    def matrix(self, shape: tuple[int, int], dtype: DTypeLike, tile: int) -> Matrix:
        size = shape[0] * shape[1] * np.dtype(dtype).itemsize
        small = size <= min(_MATRIX_IN_MEMORY, self.pool.memory / 8)
        return Matrix(shape, dtype, tile, None if small else self.scratch_folder(size))

    def stack(self, shape: tuple[int, int, int], dtype: DTypeLike) -> Any:
        """Return room for the series of a group's regions: an array if there is memory for it, or else a `Stack`."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        return (
            np.empty(shape, dtype) if size <= self.pool.memory / 4 else Stack(shape, dtype, self.scratch_folder(size))
        )

    def spool(self) -> IO[bytes]:
        """Return a nameless file for data of unknown size, which is in memory while it is small."""
        limit = int(min(_MATRIX_IN_MEMORY, self.pool.memory / 8))
        return tempfile.SpooledTemporaryFile(limit, dir=str(self.scratch_folder(4 * _MATRIX_IN_MEMORY)))

    def expectations(self, memory: float, results: float, scratch: float) -> str:
        """End a dry run's account, given the bytes that the work would take."""
        memory = LIBRARY_MB * 1e6 + min(memory, 2 * self.pool.memory)
        return (
            f"Expected memory: up to about {size_text(memory)} on {self.pool.threads} threads\n"
            f"Expected disk: about {size_text(results)} of results, and up to {size_text(scratch)} of scratch\n"
            "This was a dry run: nothing was written."
        )

    def scratch_folder(self, size: float) -> Path:
        if self.options.work_dir:
            return self.options.work_dir
        folder = Path(os.environ.get("TMPDIR") or "/tmp")
        with contextlib.suppress(OSError):
            tempfile.TemporaryFile(dir=folder).close()
            if _on_disk(folder) and shutil.disk_usage(folder).free > 4 * size:
                return folder
        return self.options.output_dir


def _on_disk(folder: Path) -> bool:
    """A folder held in memory, as /tmp often is, would count against the memory limit."""
    mounts = Path("/proc/mounts")
    kinds = {words[1]: words[2] for words in map(str.split, mounts.read_text().splitlines())} if mounts.exists() else {}
    return next((kinds[str(path)] for path in (folder, *folder.parents) if str(path) in kinds), "") != "tmpfs"


@contextlib.contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError(
            "--dask-scheduler needs Dask. Install this package with its extra: pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=20, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UnavailableError(
            f"No Dask scheduler answers at {address} ({error}). Start it, or check the address."
        ) from error
    with client:
        if not client.nthreads():
            log.warning("The Dask cluster at %s has no workers yet; the work will wait for them.", address)
        yield client


def _budget_mb(options: Options) -> int:
    return options.mem_mb or available_memory_mb()


def local_pool(options: Options) -> Pool:
    """Half of the memory is for chunks in flight; the rest holds small matrices and results."""
    return Pool(options.nprocs or available_cpus(), None, max(_budget_mb(options) - LIBRARY_MB, 50) * 1e6 / 2)


@contextlib.contextmanager
def open_workspace(options: Options, client: Any = None) -> Iterator[Workspace]:
    budget = _budget_mb(options)
    if budget < LIBRARY_MB + 100:
        log.warning(
            "The libraries alone take about %d MB, so %d MB cannot be kept; using as little as possible.",
            LIBRARY_MB,
            budget,
        )
    with contextlib.ExitStack() as stack:
        if not options.dry_run:
            if client is None and options.dask_scheduler:
                client = stack.enter_context(_connected(options.dask_scheduler))
            if options.work_dir:
                try:
                    options.work_dir.mkdir(parents=True, exist_ok=True)
                except OSError as error:
                    raise OutputError(
                        f"{options.work_dir}: cannot be created ({error.strerror}). Choose another --work-dir."
                        + mount_advice(options.work_dir, writable=True)
                    ) from error
        before = peak_memory_mb()  # a program that calls the app may have taken more already
        with_copies = stack.enter_context(watching_memory()) if options.mem_mb else []
        with announcing_compilation():
            yield Workspace(options, replace(local_pool(options), client=client))
        peak = max([peak_memory_mb(), *with_copies])
        if options.mem_mb and before <= budget < peak and budget >= LIBRARY_MB + 100:
            log.warning(
                "The job took %d MB at its peak, more than --mem-mb %d. Allow that much next time.", peak, budget
            )


def size_text(size: float) -> str:
    return f"{size / 1e9:.1f} GB" if size >= 1e9 else f"{max(size / 1e6, 1):.0f} MB"
