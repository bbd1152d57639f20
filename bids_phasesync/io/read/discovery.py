"""Indexing a derivative dataset, and pairing each run's files."""

import fnmatch
import re
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from ...errors import DatasetError, SelectionError, UsageError, hint, listing
from ...messages import log
from .. import names
from ..names import Entities
from ..sources import PATTERNS
from .datasets import Dataset
from .runs import PARCELS, Run
from .selection import Selection

FORMATS = ("nifti", "cifti", "regions", "gifti")
PREFERRED_SPACE = "MNI152NLin2009cAsym"
_COMPANIONS = ("*_mask.nii", "*_mask.nii.gz", "*_timeseries.tsv", "*_regressors.tsv", "*_outliers.tsv")


class File(NamedTuple):
    path: Path
    entities: Entities
    suffix: str
    extension: str
    format: str | None  # the kind of run that this file is, if it is one

    @property
    def atlas(self) -> str | None:
        unnamed = "parcels" if self.extension == PARCELS else None
        return self.entities.get("atlas") or self.entities.get("seg") or unnamed

    @property
    def run(self) -> Entities:
        hemisphere = ["hemi"] if self.extension == ".func.gii" else []
        return names.without(self.entities, "desc", "atlas", "seg", "stat", *hemisphere)


def _file(path: Path) -> File:
    """Of images, only the magnitude counts, and only as it was preprocessed."""
    entities, suffix, extension = names.parse(path.name)
    name = path.name.removesuffix(extension) + extension.lower()
    kind = next((kind for pattern, kind in PATTERNS.items() if fnmatch.fnmatchcase(name, pattern)), None)
    usable = entities.get("part", "mag") == "mag" and (
        kind == "regions" or entities.get("desc", "preproc") == "preproc"
    )
    return File(path, entities, suffix, extension.lower(), kind if usable else None)


def index(root: Path, subjects: Sequence[str]) -> list[File]:
    """List the functional files of some subjects. Entities come from names alone, never from outer folders."""
    from bids import BIDSLayout, BIDSLayoutIndexer

    wanted = "|".join(map(re.escape, subjects))
    kinds = "|".join(map(fnmatch.translate, (*PATTERNS, *_COMPANIONS)))
    ignore = [
        re.compile(rf"^/(?!sub-({wanted})(/|$))."),
        re.compile(r"^/sub-[^/]+/(ses-[^/]+/)?(?!ses-[^/]+(/|$)|func(/|$))[^/]+$"),
        re.compile(rf"/func/(?!sub-(?i:{kinds}))"),
    ]
    indexer = BIDSLayoutIndexer(validate=False, ignore=ignore, index_metadata=False)
    layout = BIDSLayout(root, validate=False, config=["bids", "derivatives"], indexer=indexer)
    paths = [Path(path) for path in sorted(layout.get_files())]
    files = [_file(path) for path in paths if path.parent.name == "func"]
    for file in files:
        owner = file.path.relative_to(root).parts[0]
        labels = file.run.values()  # `desc` reaches no output name, and giga_connectome puts dots in it
        if file.format and not (owner == f"sub-{file.entities['sub']}" and all(map(_is_label, labels))):
            raise DatasetError(f"{file.path}: not a BIDS name for a file of {owner}. Rename or remove it.")
    return files


def _is_label(value: str) -> bool:
    return bool(re.fullmatch("[A-Za-z0-9+-]+", value))


def find_runs(
    dataset: Dataset, selection: Selection, input_format: str = "auto", atlases: Sequence[str] = ()
) -> list[Run]:
    """Return the selected runs, all in one format and one space. `atlases` narrows region series."""
    subjects = dataset.subjects()
    by_subject = selection.of_subjects()
    by_subject.require(({"sub": subject} for subject in subjects), str(dataset.root))
    subjects = [subject for subject in subjects if by_subject.matches({"sub": subject})]
    files = index(dataset.root, subjects)
    candidates = [file for file in files if file.format and input_format in ("auto", file.format)]
    if not candidates:
        present = sorted({file.format for file in files if file.format})
        remedy = f"Use --input-format {' or '.join(present)}." if present else "Rerun fMRIPrep with --level full."
        kind = "preprocessed" if input_format == "auto" else input_format
        raise SelectionError(f"{dataset.root} has no {kind} runs of sub-{listing(subjects)}. {remedy}")
    if empty := sorted(set(subjects) - {file.entities["sub"] for file in files if file.format}):
        log.warning("No preprocessed runs of sub-%s are in %s.", listing(empty), dataset.root)
    selection.require((file.entities for file in candidates), str(dataset.root))
    selected = [file for file in candidates if selection.matches(file.entities)]
    kind = next(kind for kind in FORMATS if any(file.format == kind for file in selected))
    chosen = _one_space(_without_copies([file for file in selected if file.format == kind]), dataset.root)
    if kind == "regions" and atlases:
        chosen = _of_atlases(chosen, atlases, dataset.root)
    _report_gaps(chosen, selected, selection)

    siblings = defaultdict(list)
    for file in files:
        siblings[file.path.parent].append(file)
    by_run = defaultdict(list)
    for file in chosen:
        by_run[names.stem(file.run)].append(file)
    return [_pair(kind, series, siblings[series[0].path.parent]) for _, series in sorted(by_run.items())]


def _space_of(file: File) -> str:
    entities = names.with_cohort(file.entities)
    modifiers = [f"{key}-{entities[key]}" for key in names.SPATIAL[1:] if key in entities]
    return ":".join([entities.get("space", "func"), *modifiers])


def _one_space(files: list[File], root: Path) -> list[File]:
    named = [file for file in files if "space" in file.entities]
    standard = [file for file in named if file.entities["space"] not in names.NATIVE_SPACES]
    files = [file for file in standard if file.entities["space"] == PREFERRED_SPACE] or standard or named or files
    spaces = sorted({_space_of(file) for file in files})
    if len(spaces) > 1 and files[0].entities.get("space") in spaces and len({s.split(":")[0] for s in spaces}) == 1:
        # fMRIPrep writes `--output-spaces NAME` with no `res`, so the bare name means those files.
        log.info("Using space %s; --space chooses among %s.", spaces[0], listing(spaces))
        return [file for file in files if _space_of(file) == spaces[0]]
    if len(spaces) > 1:
        raise UsageError(f"{root} holds the runs in several spaces. Choose one with --space: {listing(spaces)}.")
    return files


def _of_atlases(files: list[File], atlases: Sequence[str], root: Path) -> list[File]:
    present = sorted({file.atlas or "" for file in files})
    for atlas in atlases:
        if atlas not in present:
            raise SelectionError(
                f"{root} holds region series, and none for atlas {atlas!r}.{hint(atlas, present)} "
                f"Give --atlas one of {listing(present)}, or leave it out."
            )
    return [file for file in files if file.atlas in atlases]


def _without_copies(files: list[File]) -> list[File]:
    """XCP-D writes a series both as a table and as CIFTI. The table, whose name may lack `den`, is taken."""

    def series(file: File) -> tuple[str, str | None]:
        return names.stem(names.without(file.run, "den")), file.atlas

    tables = {series(file) for file in files if file.extension == ".tsv"}
    return [file for file in files if file.extension != PARCELS or series(file) not in tables]


def _acquisition(file: File) -> Entities:
    return names.without(file.run, *names.SPATIAL, "echo", "part")


def _report_gaps(chosen: list[File], selected: list[File], selection: Selection) -> None:
    """Say which runs exist only in another space or format, so that none drops out unseen."""
    gaps = sorted({names.stem(_acquisition(f)) for f in selected} - {names.stem(_acquisition(f)) for f in chosen})
    if gaps:
        log.warning(
            "Left out, since they have no %s file in space %s: %s",
            chosen[0].format,
            _space_of(chosen[0]),
            listing(gaps),
        )
    if "sub" in selection.allowed:
        selection.require((file.entities for file in chosen), f"Space {_space_of(chosen[0])}")


def _companion(wanted: list[Entities], candidates: list[File], images: list[File]) -> Path | None:
    """Find the file with the same entities. `run-1` stands for `run-01` only if it is no other image's own."""
    for entities in wanted:
        for file in candidates:
            if file.run == entities:
                return file.path
        for file in candidates:
            owned = any(_acquisition(image) == _acquisition(file) for image in images)
            if names.normalised(file.run) == names.normalised(entities) and not owned:
                return file.path
    return None


def _pair(kind: str, series: list[File], siblings: list[File]) -> Run:
    entities = series[0].run
    source = names.without(entities, *names.SPATIAL)
    looser = [source, names.without(source, "echo"), names.without(source, "part"), _acquisition(series[0])]
    images = [file for file in siblings if file.format]

    def having(desc: str | None, *suffixes: str) -> list[File]:
        found = [file for file in siblings if file.suffix in suffixes and file.entities.get("desc") == desc]
        return sorted(found, key=lambda file: suffixes.index(file.suffix))

    sources: dict[str, Path] = {}
    if any(file.entities.get("hemi") == "L" for file in series) and kind == "gifti":
        series = [file for file in series if file.entities.get("hemi") != "R"]  # it is read with the left one
    for file in series:
        sources.setdefault(file.atlas or "", file.path)
    masks = [entities, names.without(entities, "echo"), names.without(entities, "echo", "part")]
    return Run(
        kind,
        entities,
        sources,
        mask=_companion(masks, having("brain", "mask"), images) if kind == "nifti" else None,
        confounds=_companion(looser, having("confounds", "timeseries", "regressors"), images),
        outliers=_companion(looser, having(None, "outliers"), images),
        rivals=[file.path for file in series if file.path not in sources.values()],
    )
