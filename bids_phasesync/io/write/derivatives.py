"""The output folder as a BIDS Derivatives dataset."""

import contextlib
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ...containers import mount_advice
from ...errors import DataError, MissingInputError, OutputError, UsageError
from ...messages import log
from ...version import FORMAT_VERSION, NAME, VERSION
from ..read.datasets import Dataset, made_by_us
from ..read.metadata import read_json
from .staging import Batch

# Suffixes that BIDS has only proposed, and surface series, which its schema does not yet describe. The validator
# takes an atlas's description for a stray sidecar.
IGNORED = ("*_timeseries.*", "*_relmat.*", "*_boldmap.*", "*_stats.*", "atlas-*_description.json")
IGNORED_BY_FORMAT = {"cifti": ("*_den-*", "*.dtseries.nii", "*.dscalar.nii"), "gifti": ("*_hemi-*",)}
README = f"""\
Phase synchrony of fMRI, computed by {NAME}.

sub-*/   each run's phase, and the results that need only that run
tpl-*/   group results
docs/    reports, to open in a browser
logs/    CITATION.md, a methods paragraph; skipped/, the runs left out and why

Row or volume t of a result is volume t of the input, unless its sidecar has a TimeOrigin. Frames that cannot
be trusted stay in place as n/a or NaN; they are 1 in p images and 0 in the integer phase images, and the run's
desc-frames table marks them. Each JSON sidecar gives the options and sources behind its file.
"""


def _check_outside(dataset: Dataset, what: str, folder: Path, is_output: bool) -> None:
    """A raw dataset that the input only links to may be a whole project's folder, so only its subjects' are barred."""
    for root in dataset.roots:
        if not folder.resolve().is_relative_to(root.resolve()):
            continue
        top = next(iter(folder.resolve().relative_to(root.resolve()).parts), "")
        if top == "derivatives":
            continue
        if root in (dataset.root, dataset.raw) or top.startswith("sub-") or (is_output and not top):
            raise UsageError(
                f"{what} {folder} lies in the input dataset {root}, which is never written to. "
                "Choose another, such as one in its derivatives/."
            )
        log.warning(
            "%s %s lies in the raw dataset %s. BIDS keeps such folders in its derivatives/.", what, folder, root
        )


def check_location(output: Path, dataset: Dataset | None, work_dir: Path | None) -> None:
    """Refuse folders that lie in the input, belong to another dataset, or cannot be written."""
    for what, folder in (("OUTPUT_DIR", output), ("--work-dir", work_dir)):
        if folder is None:
            continue
        if dataset:
            _check_outside(dataset, what, folder, folder == output)
        existing = next(path for path in (folder, *folder.parents) if os.path.lexists(path))
        if not existing.is_dir() or not os.access(existing, os.W_OK | os.X_OK):
            raise OutputError(
                f"{folder}: cannot be written, as {existing} is not a folder that this user may write to. "
                f"Choose another {what}.{mount_advice(folder, writable=True)}"
            )
    if (output / "dataset_description.json").exists() and not made_by_us(output):
        raise OutputError(f"{output} already holds another dataset. Choose an empty or new OUTPUT_DIR.")


def _atlas_description(label: str, source: Path | None) -> dict[str, Any]:
    """BIDS wants a name and a licence for each atlas. The input's own description has them, where there is one."""
    fields = {
        "Name": label,
        "License": "Not stated here; see the atlas's source",
        "Description": "The regions of the files with this atlas label. Their sidecars list the names.",
    }
    name = f"atlas-{label}_description.json"
    folders = (".", "sourcedata/atlases", "atlases", f"atlases/atlas-{label}")  # BIDS's place, then XCP-D's
    paths = [source / folder / name for folder in folders] if source else []
    for path in paths:
        with contextlib.suppress(MissingInputError):  # not there, or not fetched
            return {**fields, **read_json(path)}
    return fields


def _describe_atlas(label: str, output: Path, source: Path | None, batch: Batch) -> None:
    """Write a missing description, and replace one that only says that nothing is known."""
    path = output / f"atlas-{label}_description.json"
    try:
        old = read_json(path) if path.exists() else None
    except DataError:
        return
    if old in (None, _atlas_description(label, None)) and (new := _atlas_description(label, source)) != old:
        batch.json(path.name, new)


def describe(output: Path, source: Path | None, formats: Iterable[str], atlases: Iterable[str] = ()) -> None:
    """Create the dataset's own files, keeping whatever the user has added to them. `source` is the input's root."""
    try:
        output.mkdir(parents=True, exist_ok=True)
        batch = Batch(output)
    except OSError as error:
        advice = mount_advice(output, writable=True)
        raise OutputError(
            f"{output}: cannot be created ({error.strerror}). Choose another OUTPUT_DIR.{advice}"
        ) from error
    with batch:
        path = output / "dataset_description.json"
        old = read_json(path) if path.exists() else {}
        new = {"Name": "Phase synchrony", "BIDSVersion": "1.11.0", "DatasetType": "derivative", **old}
        new["GeneratedBy"] = [{"Name": NAME, "Version": VERSION}]
        if source:
            new["SourceDatasets"] = [{"URL": source.as_uri()}]
            new["DatasetLinks"] = {**old.get("DatasetLinks", {}), "preprocessed": source.as_uri()}
        new["FormatVersion"] = FORMAT_VERSION
        if new != old:
            batch.json(path.name, new)
        if not any(output.glob("README*")):
            batch.text("README", README)
        for label in dict.fromkeys(atlases):
            _describe_atlas(label, output, source, batch)
        ignore = output / ".bidsignore"
        lines = ignore.read_text().splitlines() if ignore.exists() else []
        of_formats = (line for kind in formats for line in IGNORED_BY_FORMAT.get(kind, ()))
        wanted = list(dict.fromkeys([*lines, *IGNORED, *of_formats]))
        if wanted != lines:
            batch.text(ignore.name, "\n".join(wanted) + "\n")
        batch.commit()
