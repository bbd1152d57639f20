"""Atomic output. Files are written under scratch names, and take their real ones only when all are whole."""

import contextlib
import json
import os
import shutil
import socket
import tempfile
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import OutputError
from .locks import locked

_PREFIX = ".partial-"
_JOURNAL = "commit.json"


def _tag(text: str) -> str:
    return f"{zlib.crc32(text.encode(errors='replace')):08x}"


def check_platform() -> None:
    try:
        import fcntl  # noqa: F401
    except ImportError:
        raise OutputError(
            "This system has no file locks of the kind that the app needs to write safely, as on Windows. "
            "Run it in its container, or under WSL."
        ) from None


def sweep(root: Path, keys: Iterable[str] = ()) -> None:
    """Remove what killed jobs left. Locks may not reach other machines, so theirs go only for our own keys."""
    finish_interrupted(root)
    ours = {_tag(socket.gethostname()), *map(_tag, keys)}
    with locked(root):
        for folder in root.glob(f"{_PREFIX}*"):
            if ours & set(folder.name.split("-")[1:3]):
                with contextlib.suppress(OSError), locked(folder, wait=False) as abandoned:
                    if abandoned:
                        shutil.rmtree(folder)


def plain(value: Any) -> Any:
    """Turn a value into what JSON would read back, with null for NaN."""
    if value is None or type(value) in (str, int):
        return value
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return float(value) if np.isfinite(value) else None
    return value.item() if isinstance(value, np.generic) else value


def _is_inside(name: str) -> bool:
    return ".." not in Path(name).parts and not Path(name).is_absolute()


def _apply(folder: Path, stale: Iterable[str], parts: Mapping[str, str]) -> None:
    """Remove the `stale` files, and give those in a batch's folder their names."""
    for name in stale:
        (folder.parent / name).unlink(missing_ok=True)
    for name, part in parts.items():
        if (folder / part).exists():  # or else it has its name already
            os.replace(folder / part, folder.parent / name)
    (folder / _JOURNAL).unlink(missing_ok=True)


def finish_interrupted(root: Path) -> None:
    """Complete the commits that jobs were killed in. Their files were whole, and their journals say what is left."""
    if not any(root.glob(f"{_PREFIX}*/{_JOURNAL}")):
        return
    with locked(root):  # which a living job holds throughout its commit
        for journal in root.glob(f"{_PREFIX}*/{_JOURNAL}"):
            try:
                content = json.loads(journal.read_text("utf-8"))
            except (ValueError, FileNotFoundError):  # the commit had not begun, or has just ended
                continue
            parts = {name: part for name, part in content["Publish"].items() if _is_inside(name) and _is_inside(part)}
            _apply(journal.parent, filter(_is_inside, content["Remove"]), parts)


def _discard(folder: Path) -> None:
    if not (folder / _JOURNAL).exists():  # or else the next job finishes the commit
        shutil.rmtree(folder, ignore_errors=True)


class Batch:
    """Files that appear together. Use it in a `with`; whatever is not committed is removed."""

    def __init__(self, root: Path, key: str = "") -> None:
        self.root, self._files = root, dict[str, Path]()
        self._cleanup = contextlib.ExitStack()
        with locked(root):
            self._folder = Path(
                tempfile.mkdtemp(prefix=f"{_PREFIX}{_tag(socket.gethostname())}-{_tag(key)}-", dir=root)
            )
            self._cleanup.enter_context(locked(self._folder))
            self._cleanup.callback(_discard, self._folder)

    def __enter__(self) -> "Batch":
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def path(self, name: str) -> Path:
        """Return where to write the file that will have this path inside the dataset."""
        if name in self._files:
            raise RuntimeError(f"two outputs are named {name}")
        self._files[name] = self._folder / f"{len(self._files)}.part"
        return self._files[name]

    def text(self, name: str, content: str) -> None:
        self.path(name).write_text(content, "utf-8", errors="backslashreplace")

    def json(self, name: str, content: dict[str, Any]) -> None:
        self.text(name, json.dumps(plain(content), indent=2, ensure_ascii=False) + "\n")

    def sizes(self) -> dict[str, int]:
        return {name: path.stat().st_size for name, path in self._files.items()}

    def commit(self, stale: Iterable[str] = ()) -> None:
        """Remove the `stale` files, then publish these in the order in which they were added.

        If that is interrupted, `finish_interrupted` does the rest.
        """
        for path in self._files.values():
            with open(path, "rb") as file:
                os.fsync(file.fileno())
        inside = [name for name in stale if _is_inside(name)]
        parts = {name: path.name for name, path in self._files.items()}
        with locked(self.root):
            for name in self._files:
                (self.root / name).parent.mkdir(parents=True, exist_ok=True)
            removed = [name for name in inside if name not in parts]
            try:
                if len(inside) + len(parts) > 1:
                    with open(self._folder / _JOURNAL, "w", encoding="utf-8") as file:
                        json.dump({"Remove": removed, "Publish": parts}, file)
                        file.flush()
                        os.fsync(file.fileno())
                _apply(self._folder, inside, parts)
            except KeyboardInterrupt:  # the files are whole, so Ctrl-C waits for their names
                _apply(self._folder, removed, parts)
                raise


def write_text(root: Path, name: str, content: str) -> None:
    with Batch(root) as batch:
        batch.text(name, content)
        batch.commit()
