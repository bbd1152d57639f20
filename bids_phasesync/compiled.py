"""Compiling kernels with numba, into a cache that notices every change to their sources."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

# The wrappers by which C and Python enter a function take about as long to compile as it does.
_NOT_FROM_C: dict[str, Any] = {"no_cfunc_wrapper": True}
_NOT_FROM_PYTHON: dict[str, Any] = {"no_cpython_wrapper": True}
inner: Any = njit(**_NOT_FROM_C, **_NOT_FROM_PYTHON)  # for a function that only kernels call; Python would crash on it
KERNELS: dict[str, Any] = {}  # all that have been defined so far, by name
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _imported_by(source: Path) -> list[Path]:
    """Return the package's files that a file imports."""
    found = []
    for dots, module, imported in _RELATIVE_IMPORT.findall(source.read_bytes()):
        base = source.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        found += [base.with_suffix(".py"), *(base / f"{name}.py" for name in re.findall(r"\w+", imported.decode()))]
    return [path for path in found if path.is_file()]


@cache
def _sources_digest(source: Path) -> str:
    """Identify a file together with all that it imports, directly or not."""
    paths = [source]
    for path in paths:
        paths += [other for other in dict.fromkeys(_imported_by(path)) if other not in paths]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `njit(nogil=True, cache=True, **options)`.

    numba checks only a kernel's own file, but builds in whatever that file imports. It names its cache files
    after the function, so a digest of all those sources goes into that name.
    """

    def compile_kernel(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_sources_digest(Path(function.__code__.co_filename))}"
        kernel = njit(nogil=True, cache=True, **_NOT_FROM_C, **options)(function)
        KERNELS[f"{function.__module__}.{function.__qualname__}"] = kernel
        return kernel

    return compile_kernel
