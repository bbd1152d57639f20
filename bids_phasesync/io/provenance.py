"""Telling whether results were made from these inputs and with these options."""

import os
import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from isal import isal_zlib

from ..options import flag, spoken

_IN_INPUT = "bids:preprocessed:"


def checksum(path: Path) -> str:
    """Identify a file by content. Gzip ends with a checksum of the whole, so its end is enough."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if path.suffix == ".gz":
            file.seek(max(0, size - 2**20))
        value = 0
        while piece := file.read(2**22):
            value = isal_zlib.crc32(piece, value)
    return f"{size}:{value:08x}"


def _typed(value: Any) -> str:
    """Spell a value so that it can be pasted into a shell."""
    words = value if isinstance(value, list | tuple | dict) and value else [value]
    return shlex.join(map(spoken, words))


def differences(old: Mapping[str, Any], new: Mapping[str, Any], ignore: Iterable[str] = ()) -> list[str]:
    """Describe the recorded options that differ, as `--flag OLD, not NEW`."""
    found = []
    for name in sorted((old.keys() | new.keys()) - set(ignore)):
        if old.get(name) != new.get(name):
            before, after = _typed(old.get(name)), _typed(new.get(name))
            found.append(f"{flag(name)} {before}" + (f", not {after}" if before != after else " with other content"))
    return found


def source_name(path: Path, input_root: Path) -> str:
    """Return how a sidecar names an input file: by a BIDS URI, or outside the input by its address."""
    for spelt in (Path(os.path.normpath(path)), path.parent.resolve() / path.name):
        if spelt.is_relative_to(input_root):
            return _IN_INPUT + spelt.relative_to(input_root).as_posix()
    return (path.parent.resolve() / path.name).as_uri()


def source_path(name: str, input_root: Path) -> Path:
    if name.startswith("file:"):
        return Path(unquote(urlparse(name).path))
    return input_root / name.removeprefix(_IN_INPUT)


def is_another_file(path: Path, input_root: Path, made_from: Mapping[str, Any]) -> bool:
    """Whether a plain file is none of those that a result was made from, nor one of them that has moved."""
    is_known = source_name(path, input_root) in made_from
    return not is_known and not (path.is_file() and checksum(path) in made_from.values())
