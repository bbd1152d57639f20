"""A folder of plain files, which --files turns into a dataset."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from ...errors import DataError, SelectionError, UsageError, listing
from ...messages import log
from ...options import Options
from .. import names
from ..fingerprint import restored_path, stored_path
from ..provenance import is_another_file
from . import related
from .datasets import Dataset
from .file_list import FileList, format_of, list_files
from .file_patterns import is_pattern
from .metadata import read_json
from .participants import PeopleTable
from .runs import PARCELS, ListedFile, Run
from .selection import Selection
from .tables import require
from .time_axes import TimeAxes

ATLAS = "regions"
FILES_RECORD = "logs/files.json"


@dataclass(frozen=True, kw_only=True)
class PlainDataset(Dataset):
    listing: FileList
    options: Options

    @classmethod
    def of(cls, options: Options, files: str) -> "PlainDataset":
        root = options.input_dir
        return cls(root, related.raw_around(root), options.events_dir, listing=list_files(root, files), options=options)

    @cached_property
    def time_axes(self) -> TimeAxes:
        paths = [file.path for file in self.listing.files if not names.has_extension(file.path, PARCELS)]
        return TimeAxes(paths, self.options.time_axis, self.options.variable)

    @cached_property
    def scans(self) -> list[names.Entities]:
        kinds = (names.without(file.entities, "sub") for file in self.listing.files)
        return list({names.stem(kind): kind for kind in kinds}.values())

    @cached_property
    def _by_name(self) -> dict[str, ListedFile]:
        return {_name(file.entities): file for file in self.listing.files}

    def subjects(self) -> list[str]:
        return sorted({file.entities["sub"] for file in self.listing.files})

    def has_files(self, entities: Mapping[str, str]) -> bool:
        return _name(entities) in self._by_name

    def own_events(self, entities: Mapping[str, str]) -> Path | None:
        file = self._by_name.get(_name(entities))
        return file.events if file else None

    def relisted(self, entities: Mapping[str, str], made_from: Mapping[str, Any]) -> str | None:
        file = self._by_name.get(_name(entities))
        if file is None:
            return "--files no longer names it"
        paths = {"file": file.path, "mask": file.mask, "confounds": file.confounds if made_from["Confounds"] else None}
        for kind, path in paths.items():
            if path and is_another_file(path, self.root, made_from):
                return f"--files now gives it another {kind}, {os.path.relpath(path, self.root)}"
        if file.tr and file.tr != made_from["RepetitionTime"]:
            return f"--files now gives it a TR of {file.tr:g} s"
        return None

    def own_people_tables(self, of_sessions: bool) -> list[PeopleTable]:
        return self._people_tables[of_sessions]

    @cached_property
    def _people_tables(self) -> dict[bool, list[PeopleTable]]:
        return {kind: list(filter(None, [self.listing.people_table(kind)])) for kind in (False, True)}

    def as_json(self) -> dict[str, Any]:
        """Say how the files were found, so that the group level needs no --files."""
        source = self.listing.source
        return {"Table": stored_path(source, self.root)} if os.path.isfile(source) else {"Pattern": source}

    def runs(self, selection: Selection) -> list[Run]:
        """Return the selected runs, which are all of one format."""
        options, files = self.options, self.listing.files
        kinds = {format_of(file.path): file.path for file in files}
        if options.input_format == "auto" and len(kinds) > 1:
            raise UsageError(
                f"--files names files of several kinds, such as {listing(kinds.values())}. Narrow it, or choose one "
                f"with --input-format {' or '.join(kinds)}."
            )
        kind = next(iter(kinds)) if options.input_format == "auto" else options.input_format
        if kind not in kinds:
            raise SelectionError(f"--files names no {kind} files, only {listing(kinds)}. Leave out --input-format.")
        self._check_options(kind)
        runs = [self._run(file, kind) for file in files if format_of(file.path) == kind]
        if len(spaces := {run.entities.get("space", "none") for run in runs}) > 1:
            raise UsageError(f"The files are named for several spaces: {listing(sorted(spaces))}. Narrow --files.")
        log.info("Runs that --files names: %d. People: %d.", len(runs), len({run.entities["sub"] for run in runs}))
        for note in self.listing.notes:
            log.info("%s", note)
        if "space" in runs[0].entities and not options.space:
            log.info("The files' names say that they are in space %s", runs[0].entities["space"])
        selection.require((run.entities for run in runs), f"--files {self.listing.source}")
        return sorted((run for run in runs if selection.matches(run.entities)), key=lambda run: run.name)

    def _check_options(self, kind: str) -> None:
        options = self.options
        if kind != "regions" and (options.time_axis or options.variable):
            raise UsageError("--time-axis and --variable are for matrices, and these files are images. Leave them out.")
        if kind == "regions" and set(options.atlas) - {ATLAS}:
            raise UsageError("A matrix already holds regions, so --atlas does not apply. To name them, give --labels.")

    def _run(self, file: ListedFile, kind: str) -> Run:
        if file.mask and kind == "regions":
            raise DataError(f"{self.listing.source}: {file.path.name} holds regions, which take no mask. Remove it.")
        entities = {**file.entities, **self._space(file.path)}
        return Run(kind, entities, {ATLAS * (kind == "regions"): file.path}, file.mask, file.confounds, listed=file)

    def _space(self, path: Path) -> names.Entities:
        """--space states it. Otherwise a name such as XCP-D's may, but never a header."""
        named = names.with_cohort(names.parse(path.name).entities)
        named = {key: named[key] for key in names.SPATIAL if key in named and "space" in named}
        if not self.options.space:
            return {key: names.label(value) for key, value in named.items()}
        stated = Selection.of(self.options).allowed
        space = {key: stated[key][0] for key in names.SPATIAL if stated.get(key, ("",))[0]}
        if not all(value.isalnum() and value.isascii() for value in space.values()):
            raise UsageError(f"--space {self.options.space}: a BIDS label has only letters and digits. Rename it.")
        if named and named["space"] != space.get("space"):
            raise UsageError(f"{path} is named for space {named['space']}, not {self.options.space}. Narrow --files.")
        return space


def _name(entities: Mapping[str, str]) -> str:
    return names.stem(names.normalised(names.without(entities, *names.SPATIAL)))


def recorded_files(output: Path, input_root: Path) -> str | None:
    """Return the --files with which the participant level wrote an output folder, if any."""
    if not (output / FILES_RECORD).is_file():
        return None
    content = read_json(output / FILES_RECORD)
    if is_pattern(str(content.get("Pattern"))):
        return str(content["Pattern"])
    table = restored_path(str(content.get("Table")), input_root)
    require(table, "The participant level read it as --files. Restore it, or give --files again.")
    return str(table)
