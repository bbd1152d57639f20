"""Records of finished work: the sidecar, written last, that describes a run or a group and lists its files.

Their fields are read, written and migrated here alone.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any, NotRequired, TypedDict, TypeVar

import numpy as np
import pandas as pd
from isal import isal_zlib
from numpy.typing import NDArray

from ..errors import DataError
from ..inference.description import Description
from ..options import Options
from ..version import FORMAT_VERSION, NAME, RUN_REVISION, VERSION
from . import catalog, names
from .fingerprint import Fingerprint, migrated_fingerprint, regressors_digest
from .names import Entities
from .provenance import checksum, differences, source_path
from .read.confounds import DISPLACEMENT
from .read.datasets import Dataset
from .read.metadata import read_json
from .regions import Atlas
from .result_files import ResultFiles
from .time_origin import UNRECORDED_START, TimeOrigin
from .timeline import Timeline

# The desc and the suffix of the table whose sidecar is the record.
RUN = (catalog.FRAMES, "timeseries")
GROUP = (catalog.RUNS, "stats")
SKIPPED = "logs/skipped"
# Subjects may differ in these options and still form a group.
PER_RUN = ("dummy_scans", "drop_last")
_FINGERPRINT_KEYS = {"settings": "Parameters", "extras": "Extras", "inputs": "Inputs", "files": "Files"}


class RunParameters(TypedDict):
    """The participant options that shape the results, with the values really used. Atlases and seeds are digests."""

    input_format: str
    denoise_strategy: str
    fd_thresh: float | None
    edge_trim: float
    confound_columns: list[str]
    dummy_scans: int | str
    drop_last: int
    smoothing_fwhm: float
    band: list[float]
    filter: str
    decomposition: str
    bands: NotRequired[list[float]]
    keep_transients: NotRequired[bool]
    max_censored: NotRequired[float]
    sphere_radius: NotRequired[float]
    region_summary: NotRequired[str]
    min_coverage: NotRequired[float]
    window: NotRequired[int]
    locking_null: NotRequired[str]
    locking_ratio: NotRequired[str]
    n_permutations: NotRequired[int]
    random_seed: NotRequired[int]
    atlas: dict[str, str]
    seed: dict[str, str]
    skip_voxelwise: bool
    save: list[str]
    connectivity: list[str]
    task_locking: list[str] | None


class GroupParameters(TypedDict):
    """The options that all of a group's analyses share."""

    n_permutations: int
    random_seed: int
    alpha: float
    align_event: str | None
    join_runs: str | None
    min_subjects: float


class Segment(TypedDict):
    """One of a group's joined runs."""

    Label: str
    NumberOfVolumes: int
    StartTime: float
    ValidFrames: list[int]


class ShownEvent(TypedDict):
    onset: float
    duration: float
    trial_type: str


def _stored(key: str, *, shared: bool = False, optional: bool = False) -> Any:
    """Declare a field's JSON key. A `shared` one is in every sidecar; an `optional` one is left out when None."""
    return field(default=None if optional else MISSING, metadata={"key": key, "shared": shared, "optional": optional})


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(ResultFiles):
    """What runs and groups both record."""

    task_name: str = _stored("TaskName", shared=True)
    tr: float = _stored("RepetitionTime", shared=True)
    filter: str = _stored("Filter", shared=True)
    band: list[float] | None = _stored("Band", shared=True)
    spatial_reference: Any = _stored("SpatialReference", shared=True, optional=True)
    input_format: str = _stored("InputFormat")
    locking_conditions: dict[str, str] = _stored("LockingConditions")  # each condition's label in file names
    warnings: list[str] = _stored("Warnings")
    software_version: str = field(default=VERSION, metadata={"key": "SoftwareVersion"})

    @property
    def image_format(self) -> str:
        return self.input_format

    @property
    @abstractmethod
    def timeline(self) -> Timeline: ...

    @property
    def record_file(self) -> str:
        return record_name(self.entities)

    def shared_fields(self) -> dict[str, Any]:
        """Return the fields that every sidecar of these results has."""
        return _as_json(self, shared_only=True)

    def as_json(self) -> dict[str, Any]:
        return {**_as_json(self), "SoftwareName": NAME, "FormatVersion": FORMAT_VERSION}


@dataclass(frozen=True, eq=False, kw_only=True)
class RunRecord(Record):
    start_time: float = _stored("StartTime", shared=True)
    filter_length: int | None = _stored("FilterLength", shared=True)
    edge_trim_frames: int = _stored("EdgeTrimFrames", shared=True)
    dummy_scans: int = _stored("DummyScans", shared=True)
    confound_columns: list[str] = _stored("ConfoundColumns", shared=True)
    parameters: RunParameters = _stored("Parameters", shared=True)
    sources: list[str] = _stored("Sources", shared=True)
    reading: dict[str, str] | None = _stored("InputReading", shared=True, optional=True)  # of a plain file
    n_volumes: int = _stored("NumberOfVolumes")
    valid_frames: list[int] = _stored("ValidFrames")
    deviant_volumes: list[int] = _stored("DeviantVolumes")
    n_unscanned: int | None = _stored("OutsideFieldOfView", optional=True)  # vertices or grayordinates, if any
    source_band: list[float | None] | None = _stored("SourceBand", optional=True)  # that the source's filter kept
    origin_doubts: dict[str, str] = _stored("TimeOriginDoubts")
    atlases: dict[str, list[str]] = _stored("Atlases")  # the region names of each
    inputs: dict[str, Any] = _stored("Inputs")  # what the results depend on, besides the options
    outputs: dict[str, int] = _stored("Outputs")
    revision: int = _stored("Revision")  # of the methods that computed the results
    confirmed_revision: int | None = _stored("CheckedRevision", optional=True)  # a later one that gives the same

    @property
    def sizes(self) -> dict[str, int]:
        return self.outputs

    @property
    def subject(self) -> str:
        return self.entities["sub"]

    @property
    def timeline(self) -> Timeline:
        return Timeline(self.n_volumes, self.tr, self.start_time, slice(*self.valid_frames))

    @property
    def origin(self) -> TimeOrigin:
        doubts = self.origin_doubts
        return TimeOrigin(self.start_time, doubts.get("FirstVolume", ""), doubts.get("StartTime", ""))

    @property
    def checked_revision(self) -> int:
        """The latest revision that is known to give these results."""
        return self.confirmed_revision or self.revision

    @property
    def up_to_date(self) -> bool:
        return self.checked_revision >= RUN_REVISION

    @property
    def skipped(self) -> bool:
        """Whether the participant level has left the run out since it wrote this."""
        return (self.root / skipped_name(self.entities)).exists()

    def as_json(self) -> dict[str, Any]:
        known = {"FirstVolumeKnown": not self.origin.first_volume_doubt, "StartTimeKnown": not self.origin.start_doubt}
        return {**super().as_json(), **known}

    def digest(self) -> str:
        """Identify a run's results, so that a group notices when they have changed."""
        # Groups of release 0.1.0 hold digests with no revision, of parameters with no --drop-last.
        parameters = {name: value for name, value in self.parameters.items() if name != "drop_last" or value}
        made_from = (self.inputs, parameters, *([self.revision] if self.revision else []))
        return f"{isal_zlib.crc32(repr(made_from).encode()):08x}"

    def atlas_digest(self, atlas: Atlas) -> str:
        """Return an atlas's digest to compare with the recorded one. Earlier releases read some names otherwise."""
        return atlas.digest(None if self.up_to_date else self.atlases.get(atlas.label))

    def changed_sources(self, input_root: Path) -> list[str]:
        """Name the input files that have other content now. Only those written since this record are read."""
        made = (self.root / self.record_file).stat().st_mtime_ns
        changed = []
        for source in self.sources:
            path = source_path(source, input_root)
            stored = self.inputs.get(source, self.inputs.get(path.name))
            if stored and path.is_file() and path.stat().st_mtime_ns > made and checksum(path) != stored:
                changed.append(path.name)
        return changed

    def relisted(self, dataset: Dataset) -> str | None:
        """Say how --files now lists the run otherwise than when it was read, if it does."""
        return dataset.relisted(self.entities, self.inputs)

    def reading_differences(self, options: Options) -> list[str]:
        """Describe the options for plain files that contradict how this run was read."""
        reading = self.reading or {}
        used = {"tr": self.tr, "time_axis": reading.get("TimeAxis"), "variable": reading.get("Variable")}
        asked = {name: getattr(options, name) for name in used if name in options.given and used[name]}
        return differences({name: used[name] for name in asked}, asked)

    def displacement(self) -> NDArray:
        """Return the framewise displacement of each volume; NaN where it is not known."""
        return self.table("timeseries", desc=catalog.FRAMES)["framewise_displacement"].to_numpy(float)

    def censored(self) -> NDArray:
        """Mark the volumes that were censored or deviant."""
        return self.table("timeseries", desc=catalog.FRAMES)["censored"].to_numpy(bool)

    def has_cleaned(self, atlas: str) -> bool:
        """Whether it has an atlas's series from before the band-pass. Releases up to 0.2.0 did not keep them."""
        return self.has(self.file("timeseries", ".tsv", atlas=atlas, desc=catalog.CLEANED))

    @property
    def passed_band(self) -> tuple[float, float]:
        """The frequencies that were left before the band-pass, by the source's filter and by the cosine drift terms."""
        low, high = self.source_band or (0, None)
        n_cosines = sum(name.startswith("cosine") for name in self.confound_columns)
        return max(low or 0, n_cosines / (2 * self.n_volumes * self.tr)), high or math.inf

    @cached_property
    def nuisance_signals(self) -> dict[str, NDArray]:
        """The head motion and the tissue signals that its input gave, at each volume."""
        given = {DISPLACEMENT: self.displacement()}
        if self.has(self.file("timeseries", ".tsv", desc=catalog.TISSUE)):
            given |= {name: own.to_numpy(float) for name, own in self.table("timeseries", desc=catalog.TISSUE).items()}
        return {name: values for name, values in given.items() if len(np.unique(values[np.isfinite(values)])) > 1}

    def states_owner(self, atlas: str) -> str | None:
        """Return the group whose states this run's sequence belongs to."""
        path = self.file("timeseries", ".json", atlas=atlas, desc=catalog.STATES)
        return read_json(path).get("Group") if path.exists() else None


def origin_doubts(origin: TimeOrigin) -> dict[str, str]:
    doubts = {"FirstVolume": origin.first_volume_doubt, "StartTime": origin.start_doubt}
    return {what: cause for what, cause in doubts.items() if cause}


@dataclass(frozen=True, kw_only=True)
class AnalysisRecord:
    """One finished analysis of a group. The fields are those of `group.analyses.base.Analysis`."""

    key: str = _stored("Analysis")
    kind: str = _stored("Kind")
    entities: Entities = _stored("Entities")
    measure: str = _stored("Measure")
    linked: bool = _stored("Linked")
    fingerprint: Fingerprint
    tests: list[Description] | None  # releases up to 0.2.0 stored none
    warnings: list[str] = _stored("Warnings")
    revision: int = _stored("Revision")
    outdated: str | None = _stored("Outdated", optional=True)  # why, as the group's latest job found
    outputs: dict[str, int] = _stored("Outputs")

    @property
    def settings(self) -> dict[str, Any]:
        return self.fingerprint.settings

    @property
    def networks(self) -> bool:
        """Whether it is of an atlas's networks."""
        return "networks" in self.fingerprint.inputs

    def as_json(self) -> dict[str, Any]:
        parts = {key: getattr(self.fingerprint, name) for name, key in _FINGERPRINT_KEYS.items()}
        tests = {} if self.tests is None else {"Tests": [test.as_json() for test in self.tests]}
        return {**_as_json(self), **parts, **tests}


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupRecord(Record):
    """The fields about time are None for runs that share no time axis."""

    start_time: float | None = _stored("StartTime", shared=True, optional=True)
    time_origin: str | None = _stored("TimeOrigin", shared=True, optional=True)
    run_offsets: dict[str, float] | None = _stored("RunOffsets", shared=True, optional=True)  # in seconds
    segments: list[Segment] | None = _stored("Segments", shared=True, optional=True)
    n_subjects: int = _stored("NumberOfSubjects", shared=True)
    n_runs: int = _stored("NumberOfRuns", shared=True)
    participant_parameters: RunParameters = _stored("ParticipantParameters", shared=True)
    n_volumes: int | None = _stored("NumberOfVolumes")
    valid_frames: list[int] | None = _stored("ValidFrames")
    events: list[ShownEvent] = _stored("Events")
    parameters: GroupParameters = _stored("Parameters")
    sources: list[str] = _stored("Sources")
    excluded_runs: dict[str, str] = _stored("ExcludedRuns")  # each with its reason
    run_digests: dict[str, str] = _stored("Runs")
    offsets: list[float] = _stored("Offsets")  # in frames
    # The digests of like runs that were there and were not taken. None if the job chose its subjects.
    other_runs: dict[str, str] | None = _stored("OtherRuns", optional=True)
    superseded: str | None = _stored("Outdated", optional=True)  # why, if a job for other groups has outdated it
    analyses: dict[str, AnalysisRecord] = _stored("Analyses")

    @property
    def sizes(self) -> dict[str, int]:
        return {name: size for analysis in self.analyses.values() for name, size in analysis.outputs.items()}

    @property
    def timeline(self) -> Timeline:
        assert self.n_volumes and self.valid_frames and self.start_time is not None
        if self.segments:
            return Timeline.joined(
                [
                    Timeline(part["NumberOfVolumes"], self.tr, part["StartTime"], slice(*part["ValidFrames"]))
                    for part in self.segments
                ]
            )
        return Timeline(self.n_volumes, self.tr, self.start_time, slice(*self.valid_frames))

    def as_json(self) -> dict[str, Any]:
        return {**super().as_json(), "Analyses": {name: item.as_json() for name, item in self.analyses.items()}}

    def members(self) -> list[RunRecord]:
        """Return the present records of the group's runs."""
        return read_runs(self.root, (names.parse(name).entities for name in self.run_digests))

    def first_member(self) -> RunRecord:
        return read_runs(self.root, [names.parse(next(iter(self.run_digests))).entities])[0]


Stored = TypeVar("Stored", RunRecord, GroupRecord, AnalysisRecord)


def _as_json(record: Record | AnalysisRecord, shared_only: bool = False) -> dict[str, Any]:
    stored = [item for item in fields(record) if item.metadata.get("shared" if shared_only else "key")]
    return {
        item.metadata["key"]: getattr(record, item.name)
        for item in stored
        if getattr(record, item.name) is not None or not item.metadata.get("optional")
    }


def _from_json(kind: type[Stored], content: Mapping[str, Any], **others: Any) -> Stored:
    stored = [item for item in fields(kind) if item.metadata]
    present = [item for item in stored if item.metadata["key"] in content or not item.metadata.get("optional")]
    return kind(**{item.name: content[item.metadata["key"]] for item in present}, **others)


def _migrated_run(content: dict[str, Any]) -> dict[str, Any]:
    """Add the fields that release 0.1.0 did not write."""
    unknown_first = "The source does not say how many leading volumes it removed as dummy scans"
    origin = TimeOrigin(
        first_volume_doubt="" if content["FirstVolumeKnown"] else unknown_first,
        start_doubt="" if content["StartTimeKnown"] else UNRECORDED_START,
    )
    content["Parameters"].setdefault("drop_last", 0)
    return {"Revision": 0, "DeviantVolumes": [], "TimeOriginDoubts": origin_doubts(origin), **content}


def _migrated_analysis(content: dict[str, Any]) -> dict[str, Any]:
    """Add the fields that release 0.1.0 did not write. It told its analyses apart by kind, measure and desc."""
    desc = content["Entities"]["desc"]
    if content["Measure"] or content["Kind"] == "mask":
        key = content["Kind"] or "synchrony"
    else:
        key = "locking" if desc.startswith(catalog.LOCKING) else desc
    return {"Revision": 0, "Analysis": key, **content}


def _read_analysis(stored: dict[str, Any], root: Path, group: Entities) -> AnalysisRecord:
    content = _migrated_analysis(stored)
    if "Files" in content:
        fingerprint = Fingerprint(**{name: content[key] for name, key in _FINGERPRINT_KEYS.items()})
    else:
        if content["Analysis"] in ("model", "regressors"):  # its checksum of their files gives way to their values
            with suppress(OSError, ValueError):
                table = pd.read_csv(
                    root / names.path({**group, "desc": catalog.REGRESSORS}, "timeseries", ".tsv"), sep="\t"
                )
                content["Inputs"] = regressors_digest(table.to_numpy(float).T)
        parts = content["Analysis"], content["Parameters"], content["Inputs"], content.get("Extras", [])
        fingerprint = migrated_fingerprint(*parts)
    tests = list(map(Description.from_json, content["Tests"])) if "Tests" in content else None
    return _from_json(AnalysisRecord, content, fingerprint=fingerprint, tests=tests)


def _content(root: Path, entities: Entities) -> dict[str, Any] | None:
    path = root / record_name(entities)
    if not path.is_file():
        return None
    content = read_json(path)
    version = content.get("FormatVersion")
    if not isinstance(version, int):
        raise _not_a_record(root, entities, KeyError("FormatVersion"))
    if version > FORMAT_VERSION:
        raise DataError(
            f"{path}: output format {version} is newer than this release's {FORMAT_VERSION}. Upgrade the app."
        )
    return content


def _not_a_record(root: Path, entities: Entities, cause: Exception) -> DataError:
    lacks = f", as it has no {cause.args[0]}" if isinstance(cause, KeyError) else ""
    return DataError(
        f"{root / record_name(entities)}: not a record of this app{lacks}. Delete it and rerun the level that wrote it."
    )


def read_run(root: Path, entities: Entities) -> RunRecord | None:
    content = _content(root, entities)
    try:
        return None if content is None else _from_json(RunRecord, _migrated_run(content), root=root, entities=entities)
    except (KeyError, TypeError, AttributeError) as error:
        raise _not_a_record(root, entities, error) from None


def read_group(root: Path, entities: Entities) -> GroupRecord | None:
    content = _content(root, entities)
    if content is None:
        return None
    try:
        analyses = {name: _read_analysis(item, root, entities) for name, item in content["Analyses"].items()}
        parameters = {"join_runs": None, "min_subjects": 1.0, **content["Parameters"]}  # release 0.1.0 had neither
        return _from_json(
            GroupRecord, {**content, "Parameters": parameters, "Analyses": analyses}, root=root, entities=entities
        )
    except (KeyError, TypeError, AttributeError) as error:
        raise _not_a_record(root, entities, error) from None


def read_runs(root: Path, found: Iterable[Entities]) -> list[RunRecord]:
    return [record for entities in found if (record := read_run(root, entities))]


def read_groups(root: Path) -> list[GroupRecord]:
    return [record for entities in finished_groups(root) if (record := read_group(root, entities))]


def record_name(entities: Mapping[str, str]) -> str:
    desc, suffix = RUN if "sub" in entities else GROUP
    return names.path({**entities, "desc": desc}, suffix, ".json")


def finished_runs(root: Path) -> list[Entities]:
    return _recorded(root, ("sub-*/func", "sub-*/ses-*/func"), RUN)


def finished_groups(root: Path) -> list[Entities]:
    return _recorded(root, ("tpl-*/func", "tpl-*/cohort-*/func"), GROUP)


def _recorded(root: Path, folders: Iterable[str], kind: tuple[str, str]) -> list[Entities]:
    paths = [path for folder in folders for path in root.glob(f"{folder}/[st]*_desc-{kind[0]}_{kind[1]}.json")]
    return [names.without(names.parse(path.name).entities, "desc") for path in sorted(paths)]


def skipped_name(entities: Mapping[str, str]) -> str:
    return f"{SKIPPED}/{names.stem(entities)}.json"


def skipped_as_json(entities: Mapping[str, str], reason: str) -> dict[str, Any]:
    return {"Run": names.stem(entities), "Reason": reason, "FormatVersion": FORMAT_VERSION}


def skipped_runs(root: Path) -> list[tuple[Entities, str]]:
    """Return the runs that the participant level left out, each with its reason."""
    paths = sorted((root / SKIPPED).glob("sub-*.json"))
    return [(names.parse(path.name).entities, read_json(path).get("Reason", "")) for path in paths]
