"""Whether a stored analysis still holds: plan it afresh, with the options that it had, and compare its fingerprint."""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from ...errors import DataError, PhaseSyncError
from ...io import names
from ...io.fingerprint import ANNOTATIONS, Input, restored_path
from ...io.read.datasets import Dataset
from ...io.records import AnalysisRecord, GroupRecord, RunRecord, read_runs
from ...options import Options
from ..analyses import analysis_named
from ..analyses.base import Analysis
from ..assembly.conditions import spanned_entities
from ..assembly.joins import divide_into_parts
from ..assembly.timing import share_time
from ..group import Group
from .corrections import corrected_fault

# From this revision on, a fingerprint says where its tables were.
_NAMES_ITS_FILES = 4
_OR_ELSEWHERE = ". If it was made with --participants-file, give that file again"
_OF_PEOPLE = "in participants.tsv or another table of people"
INPUT_CHANGES: dict[Input, str] = {
    "design": f"the design's values {_OF_PEOPLE} have changed",
    "groups": f"the groups {_OF_PEOPLE} have changed",
    "blocks": f"the blocks {_OF_PEOPLE} have changed",
    "regressors": "the regressors have changed",
    "events": "the events that its episodes list have changed",
    "labels": "the file of --labels has changed",
    "mesh": "the mesh has changed",
    "networks": "the regions' networks have changed",
    "members": "the regions' networks have changed",
    "repeats": "the runs of other groups that its test-retest reliability compares have changed",
    "nuisance": "the runs have other nuisance signals now",
    "states": "the states of --states-from have changed",
}


class Doubt(NamedTuple):
    """Why results are outdated. If that is not `certain` of their numbers, reports still show them, and mark them."""

    reason: str
    certain: bool = False
    of_release: bool = False  # whether the reason is a fault of the release that made them

    def about(self, name: str) -> str:
        if self.of_release:
            return f"{name} is from an earlier release, in which {self.reason}. It may be outdated."
        if self.certain:
            return f"{name} is outdated, and is left out of the report and the methods text: {self.reason}."
        return f"{name} may be outdated: {self.reason}."


def names_its_files(analysis: AnalysisRecord) -> bool:
    return analysis.revision >= _NAMES_ITS_FILES or bool(analysis.fingerprint.files)


def doubts_about(record: GroupRecord, which: Iterable[str], dataset: Dataset, options: Options) -> dict[str, Doubt]:
    """Check some whole analyses of a group whose runs have not changed. `options` are the present job's."""
    doubts, alike = dict[str, Doubt](), defaultdict(list)
    for name in which:
        analysis = record.analyses[name]
        if fault := corrected_fault(analysis, record):
            doubts[name] = Doubt(fault, of_release=True)
        elif analysis.key == "model" and not names_its_files(analysis):
            doubts[name] = Doubt(
                "an earlier release did not record where its --regressors are, so they cannot be checked"
            )
        elif _repeats_have_changed(analysis, record):
            doubts[name] = Doubt(INPUT_CHANGES["repeats"])
        elif _can_be_checked(analysis, record):
            stored = analysis.fingerprint
            alike[analysis.key, json.dumps([stored.settings, stored.extras, stored.files], sort_keys=True)].append(name)
    members = record.members() if alike else []
    for together in alike.values():
        doubts.update(_planned_afresh(together, record, members, dataset, options))
    return doubts


def _repeats_have_changed(analysis: AnalysisRecord, record: GroupRecord) -> bool:
    """A group that is rebuilt knows no others, so the runs that it took from them are checked by name."""
    used = analysis.fingerprint.inputs.get("repeats", {})
    now = read_runs(record.root, (names.parse(name).entities for name in used))
    return {run.name: run.digest() for run in now if not run.skipped} != used


def _can_be_checked(analysis: AnalysisRecord, record: GroupRecord) -> bool:
    """Of an earlier release's tables, only that of people has a usual place."""
    inputs = analysis.fingerprint.inputs
    if analysis_named(analysis.key) is Analysis:  # one of a later release, which this cannot plan
        return False
    if names_its_files(analysis):
        return bool(inputs or record.parameters["align_event"])
    return bool(inputs.keys() - {"regressors", *ANNOTATIONS})


def _planned_afresh(
    together: Sequence[str], record: GroupRecord, members: list[RunRecord], dataset: Dataset, present: Options
) -> Iterator[tuple[str, Doubt]]:
    """Check analyses of one class that had the same options."""
    stored = [record.analyses[name] for name in together]
    options, traceable = _options_of(stored, record, dataset, present), names_its_files(stored[0])
    try:
        group = _group_of(record, members, replace(dataset, events_dir=options.events_dir), options)
        now = {analysis.name: analysis.fingerprint for analysis in analysis_named(stored[0].key).plan(group)}
    except (PhaseSyncError, OSError) as error:
        doubt = _doubt_of_failure(error, stored[0])
        yield from ((name, doubt) for name in together if doubt)
        return
    for name, analysis in zip(together, stored, strict=True):
        changed = analysis.fingerprint.changed_inputs(now[name]) if name in now else []
        changed = [each for each in changed if traceable or each not in ANNOTATIONS]
        if options.align_event and group.offsets and group.offsets != record.offsets:
            yield name, Doubt("the onset of the event of --align-event has changed", traceable)
        elif analysis.networks and name not in now:
            yield name, Doubt(INPUT_CHANGES["networks"], True)
        elif changed and traceable:
            yield name, Doubt(INPUT_CHANGES[changed[0]], analysis.fingerprint.other_tables(now[name]))
        elif changed:
            yield name, Doubt(f"{INPUT_CHANGES[changed[0]]}, or an earlier release read them otherwise{_OR_ELSEWHERE}")


def _doubt_of_failure(error: Exception, analysis: AnalysisRecord) -> Doubt | None:
    """The tables were accepted when the analysis was made."""
    cause = str(error).split(". ")[0].removesuffix(".")
    if not names_its_files(analysis):
        return Doubt(f"its tables are now refused ({cause}){_OR_ELSEWHERE}") if isinstance(error, DataError) else None
    if isinstance(error, DataError):
        return Doubt(
            f"its tables have changed, and are now refused ({cause})",
            bool(analysis.fingerprint.inputs.keys() - {*ANNOTATIONS}),
        )
    return Doubt(f"its tables can no longer be read ({cause})")


def _options_of(stored: Sequence[AnalysisRecord], record: GroupRecord, dataset: Dataset, present: Options) -> Options:
    """Return the options of a job that asks for these analyses again."""
    fingerprint = stored[0].fingerprint
    files = dict(fingerprint.files)
    values: dict[str, Any] = {"window": 3, **record.parameters, **fingerprint.settings, **fingerprint.extras}
    values |= {"labels": files.pop("built_in_labels", None), "regressors": None}
    values |= {name: restored_path(path, dataset.root) for name, path in files.items()}
    if not names_its_files(stored[0]):
        values |= {"participants_file": present.participants_file, "events_dir": present.events_dir}
    values["labels"] = values["labels"] and str(values["labels"])
    values["metrics"] = tuple({each.measure.removesuffix("Envelope") for each in stored if each.measure})
    given = frozenset(fingerprint.settings)
    return Options(present.input_dir, record.root, "group", given, overwrite=True, **values)


def _group_of(record: GroupRecord, members: list[RunRecord], dataset: Dataset, options: Options) -> Group:
    """Rebuild a group, with its conditions and its time axis, from the runs that it admitted."""
    group, runs_of = Group(record.entities, list(members), dataset, options), defaultdict(list)
    entities = spanned_entities(members, dataset, options) if not options.of_rest else []
    for run in members:
        runs_of[tuple(names.plain(key, run.entities.get(key, "")) for key in entities)].append(run)
    for labels, runs in runs_of.items() if len(runs_of) > 1 else ():
        group.conditions.append(
            Group(record.entities | dict(zip(entities, labels, strict=True)), runs, dataset, options)
        )
    if record.offsets and (record.valid_frames or group.conditions):
        for each in group.conditions or [group]:
            divide_into_parts(each)
            share_time(each)
        group.offsets = [offset for each in group.conditions or [group] for offset in each.offsets]
    return group
