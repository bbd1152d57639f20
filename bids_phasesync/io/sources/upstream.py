"""Finding the run that a region series was made from. It shows how many volumes the series has lost."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...errors import MissingInputError, PhaseSyncError
from .. import names
from ..read import metadata
from ..read.confounds import Confounds
from ..read.datasets import Dataset
from ..read.images import Image
from ..read.runs import Run


@dataclass(frozen=True)
class Upstream:
    """fMRIPrep's confounds table of a run, or else its raw image."""

    path: Path
    n_volumes: int
    non_steady: int | None = None  # leading volumes, where the confounds say

    def preprocessed_sidecar(self) -> dict[str, Any]:
        """Return what fMRIPrep wrote about this run's image in any space; nothing for a raw run."""
        if self.non_steady is None:
            return {}
        stem = self.path.name.partition("_desc-")[0]
        patterns = (f"{stem}_space-*_bold.json", f"{stem}_desc-preproc_bold.json")
        found = sorted(path for pattern in patterns for path in self.path.parent.glob(pattern))
        try:
            return metadata.merged(found[:1])
        except MissingInputError:  # a link or a placeholder for content that was not fetched
            return {}


def find_upstream(run: Run, dataset: Dataset) -> Upstream | None:
    """Look in the input, the datasets that it links to, and those around it. Unreadable files don't count."""
    tables = [path for root in dataset.relatives for path in _files_of(run, root, "*_desc-confounds_*.tsv")]
    for path in sorted(tables, key=lambda path: not _has_hash_of(run, path)):
        with contextlib.suppress(PhaseSyncError, OSError):
            confounds = Confounds(path)
            return Upstream(path, len(confounds.table), confounds.dummy_scans())
    for root in dataset.relatives:
        for path in _files_of(run, root, "*_bold.nii*"):
            if not names.parse(path.name).entities.keys() & {"desc", "space"}:
                with contextlib.suppress(PhaseSyncError, OSError):
                    return Upstream(path, Image(path).n_frames)
    return None


def _has_hash_of(run: Run, path: Path) -> bool:
    """XCP-D joins the hash of its input's configuration and its own, as in hash-0f306a2f+0ef9c88a."""
    return names.parse(path.name).entities.get("hash") in run.source_entities.get("hash", "").split("+")


def _files_of(run: Run, root: Path, pattern: str) -> Iterator[Path]:
    def acquisition(entities: names.Entities) -> names.Entities:
        return names.normalised(names.without(entities, *names.SPATIAL, "desc", "echo", "part", "hash"))

    folder = (root / names.path(run.entities, "bold", "")).parent
    for path in sorted(folder.glob(pattern)) if os.path.isdir(folder) else ():
        if acquisition(names.parse(path.name).entities) == acquisition(run.source_entities):
            yield path
