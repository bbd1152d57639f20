"""Finding the datasets that a derivative was made from: around it, in its sourcedata/, or by its DatasetLinks."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from ...errors import PhaseSyncError
from .metadata import read_json

# Where a derivative, or a study with derivatives/, keeps its raw dataset.
_RAW_FOLDERS = ("sourcedata/raw", "sourcedata/rawdata", "sourcedata/rawbids", "rawdata", "rawbids")
_NESTED = ("sourcedata", "sourcedata/*", "sourcedata/*/fmriprep")


def description(root: Path) -> dict[str, Any]:
    """Return a dataset's description, or nothing if it cannot be read."""
    try:
        return read_json(root / "dataset_description.json")
    except (PhaseSyncError, OSError):
        return {}


def raw_around(root: Path) -> Path | None:
    return next((parent.parent for parent in root.parents[:2] if parent.name == "derivatives"), None)


def links(root: Path) -> dict[str, Path]:
    """Return the DatasetLinks that are folders here. Many name a path of the machine that wrote them."""
    listed, found = description(root).get("DatasetLinks"), {}
    for name, text in listed.items() if isinstance(listed, dict) else ():
        try:
            uri = urlparse(str(text))
        except ValueError:
            continue
        if uri.scheme in ("", "file") and uri.path and os.path.isdir(folder := root / unquote(uri.path)):
            found[name] = folder.resolve()
    return found


def nested(root: Path) -> list[Path]:
    """Return the folders in sourcedata/, where DataLad installs a dataset's inputs."""
    return [folder for pattern in _NESTED for folder in sorted(root.glob(pattern)) if os.path.isdir(folder)]


def raw_datasets(root: Path, around: Path | None) -> list[Path]:
    """Return the raw datasets of a derivative, and then those of the derivatives that it was made from."""
    subjects = _subjects(root)
    found = _raw_of(root, around, subjects)
    for source in [*links(root).values(), *nested(root)]:
        if _is_derivative(source) and subjects & _subjects(source):
            found += _raw_of(source, raw_around(source), subjects)
    return [folder for folder in _distinct(found) if folder != root]


def _raw_of(root: Path, around: Path | None, subjects: set[str]) -> list[Path]:
    def fits(folder: Path) -> bool:
        theirs = _subjects(folder)
        return os.path.isdir(folder) and not _is_derivative(folder) and (not theirs or bool(subjects & theirs))

    found = [around] if around else []
    # A link is often a mount point, such as /data, which may hold something else now.
    linked = links(root).get("raw")
    if linked and fits(linked) and (description(linked) or _subjects(linked) or any(linked.glob("*_events.tsv"))):
        found.append(linked)
    for owner in [root, *([around] if around else [])]:
        named = [owner / name for name in _RAW_FOLDERS if fits(owner / name)]
        described = [folder for folder in nested(owner) if description(folder) and fits(folder)]
        others = [folder for folder in described if _subjects(folder)] or described
        found += named or (others if len(others) == 1 and not (owner == around and _subjects(owner)) else [])
    return found


def _is_derivative(root: Path) -> bool:
    about = description(root)
    return about.get("DatasetType", "raw") not in ("raw", "study") or "PipelineDescription" in about


def _subjects(root: Path) -> set[str]:
    try:
        return {entry.name for entry in os.scandir(root) if entry.name.startswith("sub-") and entry.is_dir()}
    except OSError:
        return set()


def _distinct(folders: Iterable[Path]) -> list[Path]:
    first: dict[Path, Path] = {}
    for folder in folders:
        first.setdefault(folder.resolve(), folder)
    return list(first.values())
