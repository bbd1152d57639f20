"""Finding the derivative dataset in or below INPUT_DIR."""

import os
from pathlib import Path

from ...containers import mount_advice
from ...errors import DatasetError, MissingInputError, listing
from ...messages import log
from ...options import Options
from ..sources import PATTERNS
from . import related
from .datasets import Dataset, holds, made_by_us, subjects_in
from .file_list import pattern_advice
from .plain_dataset import PlainDataset, recorded_files

_MINIMAL_SIGNS = ("*_boldref.nii*", "*_desc-confounds_*.tsv")
_OLD_SIGNS = ("*_preproc.nii*",)


def open_input(options: Options) -> Dataset:
    """Return the plain files that --files names, or named for the participant level, or else the BIDS dataset."""
    _require_folder(options.input_dir)
    files = options.files
    if not files and (options.level == "group" or options.reports_only):
        files = recorded_files(options.output_dir, options.input_dir)
    return PlainDataset.of(options, files) if files else find_dataset(options.input_dir, options.events_dir)


def _require_folder(folder: Path) -> None:
    if not folder.is_dir():
        raise MissingInputError(f"{folder}: no such folder. Check INPUT_DIR.{mount_advice(folder)}")
    if not os.access(folder, os.R_OK | os.X_OK):
        raise MissingInputError(f"{folder}: not readable by this user. Check its permissions.")
    if not any(folder.iterdir()) and (advice := mount_advice(folder)):  # Docker makes a mistyped source, empty
        raise DatasetError(f"{folder} is empty, so it holds no preprocessed BOLD. Check INPUT_DIR.{advice}")


def find_dataset(folder: Path, events_dir: Path | None = None) -> Dataset:
    _require_folder(folder)
    patterns = ("fmriprep", "derivatives", "derivatives/*", "derivatives/*/fmriprep")
    below = [path for pattern in patterns for path in sorted(folder.glob(pattern))]
    if folder.name == "derivatives" or not subjects_in(folder):
        below += sorted([*folder.glob("*"), *folder.glob("*/fmriprep")])
    places = [path for path in dict.fromkeys([folder, *below]) if os.path.isdir(path) and not made_by_us(path)]
    found = [folder] if folder in places and holds(folder, PATTERNS) else [p for p in places if holds(p, PATTERNS)]
    if len(found) == 1:
        _warn_of_broken_links(found[0])
        return Dataset(found[0], related.raw_around(found[0]), events_dir)
    if found:
        choices = "".join(f"\n  {path}" for path in found)
        raise DatasetError(f"{folder} holds several derivative datasets. Give one of them as INPUT_DIR:{choices}")
    if made_by_us(folder):
        raise DatasetError(f"{folder} is an output of this app. INPUT_DIR is the fMRIPrep folder, at both levels.")
    for place in places:
        if holds(place, _OLD_SIGNS):
            raise DatasetError(f"{place} has the file names of fMRIPrep before 1.2. Rerun a later fMRIPrep.")
        if holds(place, _MINIMAL_SIGNS):
            raise DatasetError(
                f"{place} has no preprocessed BOLD, as after fMRIPrep's --level minimal or --level resampling. "
                "Rerun fMRIPrep with --level full."
            )
    remedy = pattern_advice(folder) or " Give other preprocessed data with --files."
    raise DatasetError(
        f"{folder} holds no preprocessed BOLD and no region series under BIDS names, nor does its derivatives/. "
        f"Those are the files in sub-*/func named {listing(PATTERNS, len(PATTERNS))}.\n"
        f"If the data are raw, run fMRIPrep first, and give its output.{remedy}"
    )


def _warn_of_broken_links(root: Path) -> None:
    """A subject, a session or a func folder that is a link to nowhere would otherwise drop out unseen."""
    subjects = [root / name for name in sorted(os.listdir(root)) if name.startswith("sub-") and "." not in name]
    sessions = [subject / name for subject in subjects for name in _listed(subject) if name.startswith("ses-")]
    folders = [*subjects, *sessions, *(folder / "func" for folder in (*subjects, *sessions))]
    if broken := [folder for folder in folders if os.path.islink(folder) and not os.path.exists(folder)]:
        target = Path(os.path.realpath(broken[0]))
        log.warning(
            "Left out, since they are links to folders that are not here: %s. The first leads to %s.%s",
            *(listing(folder.relative_to(root) for folder in broken), target, mount_advice(target.parent)),
        )


def _listed(folder: Path) -> list[str]:
    try:
        return sorted(os.listdir(folder))
    except OSError:
        return []
