"""A derivative dataset, and the datasets that it was made from."""

import fnmatch
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from ...containers import mount_advice
from ...errors import MissingInputError, PhaseSyncError
from ...version import NAME
from .. import names
from . import related
from .metadata import read_json
from .participants import PeopleTable

_DERIVED = ("derivatives/*", "derivatives/*/fmriprep")


@dataclass(frozen=True)
class Dataset:
    """A derivative dataset, and the raw dataset around it if there is one."""

    root: Path
    raw: Path | None
    events_dir: Path | None = None

    @cached_property
    def _description(self) -> dict[str, Any]:
        return related.description(self.root)

    @cached_property
    def raws(self) -> list[Path]:
        """The raw datasets that this one was made from, the nearest first."""
        return related.raw_datasets(self.root, self.raw)

    @cached_property
    def generators(self) -> dict[str, str]:
        """The version of each program that made the dataset, by its name in lower-case letters."""
        listed = self._description.get("GeneratedBy") or [self._description.get("PipelineDescription")]
        programs = [entry for entry in listed if isinstance(entry, dict)] if isinstance(listed, list) else []
        return {
            re.sub("[^a-z]", "", str(program.get("Name")).lower()): str(program.get("Version", ""))
            for program in programs or [self._description]
        }

    @cached_property
    def relatives(self) -> list[Path]:
        """The datasets that may hold what this one was made from, the nearest first."""
        linked = [*related.links(self.root).values(), *related.nested(self.root)]
        raws = [*self.raws, *([self.events_dir] if self.events_dir else [])]
        derived = [folder for raw in raws for pattern in _DERIVED for folder in sorted(raw.glob(pattern))]
        return list(dict.fromkeys([self.root, *linked, self.root.parent / "fmriprep", *derived, *raws]))

    @cached_property
    def scans(self) -> list[names.Entities]:
        """The distinct entities, other than the subject, of the functional files here and in the raw datasets."""
        folders = ("sub-*/func", "sub-*/ses-*/func")
        paths = (path for root in self.roots for folder in folders for path in root.glob(f"{folder}/sub-*_*"))
        return [names.parse(name).entities for name in sorted({path.name.partition("_")[2] for path in paths})]

    def event_roots(self) -> list[Path]:
        if self.events_dir and not self.events_dir.is_dir():
            raise MissingInputError(
                f"{self.events_dir}: no such folder. Check --events-dir.{mount_advice(self.events_dir)}"
            )
        return [self.events_dir] if self.events_dir else self.roots

    def own_events(self, entities: Mapping[str, str]) -> Path | None:
        """Return the events file that the dataset names for a run, which comes before any that BIDS would find."""
        return None

    def relisted(self, entities: Mapping[str, str], made_from: Mapping[str, Any]) -> str | None:
        """Say how a run is now listed otherwise than when its results were made, given their record's `inputs`."""
        return None

    def own_people_tables(self, of_sessions: bool) -> list[PeopleTable]:
        """Likewise for participants.tsv, or for the tables of sessions."""
        return []

    @property
    def roots(self) -> list[Path]:
        """The input and its raw datasets, in the order in which to look for study tables."""
        return [self.root, *self.raws]

    def subjects(self) -> list[str]:
        return subjects_in(self.root)

    def standard_surfaces(self) -> str | None:
        """Return the format of any runs on a surface that subjects share."""
        patterns = {
            "cifti": ("*_bold.dtseries.nii",),
            "gifti": ("*_space-fsaverage*.func.gii", "*_space-fsLR*.func.gii"),
        }
        return next((kind for kind, signs in patterns.items() if holds(self.root, signs)), None)

    def has_files(self, entities: Mapping[str, str]) -> bool:
        """Whether anything is there of the run with these source entities."""
        if "hash" in entities:  # XCP-D and NiBabies put it before the task
            folder = (self.root / names.path(entities, "*", "")).parent
            return any(entities.items() <= names.parse(path.name).entities.items() for path in folder.glob("sub-*"))
        return any(self.root.glob(names.path(entities, "*", "")))


def subjects_in(root: Path) -> list[str]:
    return sorted(entry.name[4:] for entry in os.scandir(root) if entry.name.startswith("sub-") and entry.is_dir())


def made_by_us(root: Path) -> bool:
    try:
        return read_json(root / "dataset_description.json")["GeneratedBy"][0]["Name"] == NAME
    except (PhaseSyncError, LookupError, TypeError):
        return False


def source_of(output: Path) -> Path | None:
    """Return the dataset that an output folder was made from, if it is still there."""
    try:
        link = read_json(output / "dataset_description.json")["DatasetLinks"]["preprocessed"]
    except (PhaseSyncError, OSError, LookupError, TypeError):
        return None
    folder = Path(unquote(urlparse(str(link)).path))
    return folder if os.path.isdir(folder) else None


def holds(root: Path, patterns: Iterable[str]) -> bool:
    """Whether any subject has a functional file of such a name."""
    folders = (folder for subject in root.glob("sub-*") for folder in (subject / "func", *subject.glob("ses-*/func")))
    wanted = re.compile("|".join(map(fnmatch.translate, patterns)), re.IGNORECASE)
    return any(wanted.match(path.name) for folder in folders for path in folder.glob("*"))
