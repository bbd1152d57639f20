"""What a group's sidecars say."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..io import catalog, names, records
from ..io.names import Entities
from ..io.read.datasets import Dataset
from ..io.read.selection import Selection
from ..io.records import AnalysisRecord, GroupParameters, GroupRecord, RunRecord, Segment
from ..io.timeline import Timeline
from ..io.write.outputs import Outputs
from .analyses.base import Analysis
from .assembly.events import shared_events
from .assembly.joins import joined_entity, part_label
from .group import Group

_MOST_EVENTS = 1000  # that the report draws


def shared_parameters(group: Group) -> GroupParameters:
    options = group.options
    return {
        "n_permutations": options.n_permutations,
        "random_seed": options.random_seed,
        "alpha": options.alpha,
        "align_event": options.align_event,
        "join_runs": joined_entity(options),
        "min_subjects": options.min_subjects,
    }


def _segments(group: Group, timeline: Timeline) -> list[Segment]:
    return [
        {
            "Label": part_label(part.first, group.options),
            "NumberOfVolumes": line.n_frames,
            "StartTime": line.start,
            "ValidFrames": [line.valid.start, line.valid.stop],
        }
        for part, line in zip(group.parts, timeline.parts, strict=True)
    ]


def other_runs(members: Sequence[RunRecord], finished: Sequence[Entities], dataset: Dataset) -> dict[str, str]:
    """Return the runs that are named like these members but for their subject, each with the digest of any results."""

    def kind(entities: Entities) -> str:
        return names.stem(names.normalised(names.without(entities, "sub")))

    kinds, own = {kind(member.entities): member.entities for member in members}, {member.name for member in members}
    like = [entities for entities in finished if kind(entities) in kinds]
    others = records.read_runs(members[0].root, (entities for entities in like if names.stem(entities) not in own))
    found = {run.name: run.digest() for run in others if not run.skipped}
    with_results = {(entities["sub"], kind(entities)) for entities in like}
    for subject, name in set(product(dataset.subjects(), kinds)) - with_results:
        if dataset.has_files(source := {**names.without(kinds[name], *names.SPATIAL), "sub": subject}):
            found[names.stem(source)] = "no results"
    return dict(sorted(found.items()))


def draft_record(group: Group) -> GroupRecord:
    """Return the group's record, without its analyses and warnings."""
    first, timeline = group.first, group.timeline
    event = group.options.align_event if timeline else None
    offsets = zip(group.members, group.offsets, strict=False)
    takes_everyone = "sub" not in Selection.of(group.options).allowed
    return GroupRecord(
        group.options.output_dir,
        group.entities,
        task_name=first.task_name,
        tr=timeline.tr if timeline else first.tr,
        filter=first.filter,
        band=first.band,
        spatial_reference=first.spatial_reference,
        input_format=first.input_format,
        locking_conditions=first.locking_conditions,
        warnings=[],
        start_time=timeline.start if timeline else None,
        time_origin=f"The onset of each run's first event of trial_type {event}" if event else None,
        run_offsets={run.name: round(run.start_time + at * group.tr, 4) for run, at in offsets} if event else None,
        segments=_segments(group, timeline) if timeline and group.parts else None,
        n_subjects=len({member.subject for member in group.members}),
        n_runs=len(group.members),
        participant_parameters=group.parameters,
        n_volumes=timeline.n_frames if timeline else None,
        valid_frames=[timeline.valid.start, timeline.valid.stop] if timeline else None,
        events=events if len(events := shared_events(group)) <= _MOST_EVENTS else [],
        parameters=shared_parameters(group),
        sources=[f"bids::{member.record_file}" for member in group.members],
        excluded_runs=group.excluded,
        run_digests=group.run_digests,
        offsets=group.offsets,
        other_runs=other_runs(group.members, records.finished_runs(first.root), group.dataset)
        if takes_everyone
        else None,
        analyses={},
    )


def sources_of(analysis: Analysis) -> list[str]:
    """Return each run's phase file that an analysis reads, or else its record."""
    atlas, sources = analysis.features.atlas, []
    for run in analysis.group.members:
        path = (
            run.file("timeseries", ".tsv", atlas=atlas, desc=catalog.PHASE)
            if atlas
            else run.image("bold", desc=catalog.PHASE)
        )
        sources.append(f"bids::{path.relative_to(run.root).as_posix() if run.has(path) else run.record_file}")
    return sources


def write_record(group: Group, draft: GroupRecord, done: dict[str, AnalysisRecord], out: Outputs) -> None:
    desc, suffix = records.GROUP
    columns = {
        "participant_id": [f"sub-{member.subject}" for member in group.members],
        "run": [member.name for member in group.members],
        "volumes": [member.n_volumes for member in group.members],
        "offset": np.array(group.offsets or [np.nan] * len(group.members)) * group.tr,
    }
    out.using(desc=desc).table(suffix, columns, None)
    about = {
        "Description": "The runs of the group. This sidecar is written last, and lists the group's results.",
        "offset": {"Description": "From the run's first volume to the group's", "Units": "s"},
    }
    warnings = dict.fromkeys([*group.warnings, *(text for analysis in done.values() for text in analysis.warnings)])
    out.using(desc=desc).sidecar(suffix, about | replace(draft, warnings=list(warnings), analyses=done).as_json())
