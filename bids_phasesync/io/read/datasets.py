"""Finding the derivative dataset in or below INPUT_DIR."""

import fnmatch
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlparse

from ...errors import DatasetError, MissingInputError, PhaseSyncError
from ...version import NAME
from .. import names
from . import related
from .metadata import read_json

_SIGNS = (
    *("*_desc-preproc_bold.nii*", "*_bold.dtseries.nii", "*_hemi-[LR]*.func.gii"),
    *("*_atlas-*_timeseries.tsv", "*_seg-*_timeseries.tsv", "*_timeseries.ptseries.nii", "*_bold.ptseries.nii"),
)
_MINIMAL_SIGNS = ("*_boldref.nii*", "*_desc-confounds_*.tsv")
_DERIVED = ("derivatives/*", "derivatives/*/fmriprep")
_OLD_SIGNS = ("*_preproc.nii*",)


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
            raise MissingInputError(f"{self.events_dir}: no such folder. Check --events-dir.")
        return [self.events_dir] if self.events_dir else self.roots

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
        return next((kind for kind, signs in patterns.items() if _holds(self.root, signs)), None)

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


def _holds(root: Path, patterns: tuple[str, ...]) -> bool:
    folders = (folder for subject in root.glob("sub-*") for folder in (subject / "func", *subject.glob("ses-*/func")))
    wanted = re.compile("|".join(map(fnmatch.translate, patterns)), re.IGNORECASE)
    return any(wanted.match(path.name) for folder in folders for path in folder.glob("*"))


def find_dataset(folder: Path, events_dir: Path | None = None) -> Dataset:
    if not folder.is_dir():
        raise MissingInputError(f"{folder}: no such folder. Check INPUT_DIR, and in a container that it is mounted.")
    if not os.access(folder, os.R_OK | os.X_OK):
        raise MissingInputError(f"{folder}: not readable by this user. Check its permissions.")
    patterns = ("fmriprep", "derivatives", "derivatives/*", "derivatives/*/fmriprep")
    below = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    if folder.name == "derivatives" or not subjects_in(folder):
        below += sorted([*folder.glob("*"), *folder.glob("*/fmriprep")])
    places = [path for path in dict.fromkeys([folder, *below]) if os.path.isdir(path) and not made_by_us(path)]
    found = [folder] if folder in places and _holds(folder, _SIGNS) else [p for p in places if _holds(p, _SIGNS)]
    if len(found) == 1:
        return Dataset(found[0], related.raw_around(found[0]), events_dir)
    if found:
        choices = "".join(f"\n  {path}" for path in found)
        raise DatasetError(f"{folder} holds several derivative datasets. Give one of them as INPUT_DIR:{choices}")
    if made_by_us(folder):
        raise DatasetError(f"{folder} is an output of this app. INPUT_DIR is the fMRIPrep folder, at both levels.")
    for place in places:
        if _holds(place, _OLD_SIGNS):
            raise DatasetError(f"{place} has the file names of fMRIPrep before 1.2. Rerun a later fMRIPrep.")
        if _holds(place, _MINIMAL_SIGNS):
            raise DatasetError(
                f"{place} has no preprocessed BOLD, as after fMRIPrep's --level minimal or --level resampling. "
                "Rerun fMRIPrep with --level full."
            )
    raise DatasetError(
        f"{folder} holds no preprocessed BOLD (sub-*/func/*_desc-preproc_bold.nii.gz, *_bold.dtseries.nii or "
        "*_bold.func.gii) and no region series (*_seg-*_timeseries.tsv or .ptseries.nii), nor does its derivatives/. "
        "Run fMRIPrep first, and give its output."
    )
