"""The group level: find the groups, check and plan them all, run the analyses that are not yet done, and report."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from ..errors import DataError, PhaseSyncError, UsageError, combined, listing
from ..io import records
from ..io.read.datasets import Dataset
from ..io.records import AnalysisRecord
from ..io.write.derivatives import describe
from ..io.write.outputs import Outputs
from ..io.write.staging import Batch, sweep
from ..messages import log, say
from ..version import REVISION
from ..workspace import Workspace
from .admission import admit_runs, surface_advice
from .analyses import plan_analyses
from .analyses.base import Analysis
from .analyses.regions import Regions
from .conditions import spanning_groups
from .estimates import describe_work
from .group import Group
from .membership import form_groups
from .phases import GroupPhases
from .places import check_places
from .record import draft_record, shared_parameters, sources_of, write_record
from .report import GROUP_REPORT, write_group_report
from .rerun import Earlier, earlier_analyses, loses_its_states
from .state_matches import matches_between_groups


class Work(NamedTuple):
    group: Group
    analyses: list[Analysis]
    earlier: Earlier


def run_group_level(dataset: Dataset, workspace: Workspace, write_citation: Callable[[], None]) -> None:
    options = workspace.options
    groups = form_groups(dataset, options)
    planned = _check_and_plan(groups)
    _account_for_lone_runs(groups, planned)
    if options.dry_run:
        print(describe_work([(work.group, work.analyses) for work in planned], workspace))
        return

    atlases = [label for work in planned for label in work.group.atlases]
    describe(options.output_dir, None, [work.group.first.input_format for work in planned], atlases)
    sweep(options.output_dir, (work.group.name for work in planned))
    for work in planned:
        _run(work, workspace)

    if options.states:
        recorded = (records.read_group(options.output_dir, work.group.entities) for work in planned)
        for text in matches_between_groups([record for record in recorded if record]):
            log.warning("%s", text)
    write_citation()
    log.info("Group level done: results in %s", options.output_dir)
    if not options.no_reports:
        write_group_report(options.output_dir, workspace.pool)


def _check_and_plan(groups: Sequence[Group]) -> list[Work]:
    """Return the work of each group that has any, or raise one error with the problems of all."""
    planned, problems, admitted = list[Work](), list[PhaseSyncError](), list[Group]()

    def admit(group: Group) -> None:
        with _collecting(problems):
            problems.extend(found := admit_runs(group))
            admitted.extend([] if found else [group])

    for group in groups:
        admit(group)
    with _collecting(problems):
        for group in [] if problems else spanning_groups(groups):
            admit(group)
    designs_known = not (problems and groups[0].options.design)
    for group in admitted if designs_known else ():
        with _collecting(problems):
            check_places(group)
            if (analyses := plan_analyses(group)) or loses_its_states(group):
                planned.append(Work(group, analyses, earlier_analyses(group, analyses)))
    say(group.warnings for group in [*groups, *admitted])
    if problems:
        advice = "To leave out runs that do not fit their group, add --skip-bad-runs."
        raise combined(problems, advice if any(group.misfits for group in groups) else "")
    return planned


@contextmanager
def _collecting(problems: list[PhaseSyncError]) -> Iterator[None]:
    try:
        yield
    except PhaseSyncError as error:
        problems.append(error)


def _account_for_lone_runs(groups: Sequence[Group], planned: Sequence[Work]) -> None:
    idle = [group for group in groups if not any(group is work.group for work in planned)]
    alone = [group.first.name for group in idle if len(group.members) == 1 and group.has_own_states]
    if not planned and len(alone) < len(groups):
        raise UsageError("--metrics none leaves nothing to do. Add --states or --design, or choose a measure.")
    if not planned:
        native = f" Voxels also need a standard space, and these are in native space.{surface_advice(groups[0])}"
        raise DataError(
            f"Each group has one run ({listing(alone, 3)}), and synchrony needs at least two subjects. Run the "
            "participant level for more, or say with --group-by which runs share a stimulus."
            + (native if groups[0].native else "")
        )
    if alone:
        log.warning(
            "No group results for runs that share their entities with no other: %s. See --group-by.",
            listing(alone),
        )


def _run(work: Work, workspace: Workspace) -> None:
    """Write a group's pending analyses. Each appears together with a record that lists it."""
    group, done = work.group, dict(work.earlier.kept)
    pending = [analysis for analysis in work.analyses if analysis.name not in done]
    _announce(work, len(pending))
    phases = GroupPhases(group, workspace, envelope=any(analysis.needs_envelope for analysis in pending))
    draft = draft_record(group)
    stale = [name for analysis in work.earlier.outdated.values() for name in analysis.outputs]
    steps: list[Analysis | None] = [*pending] if pending else [None]  # with nothing to do, refresh the record
    for analysis in steps:
        with Batch(draft.root, group.name) as batch:
            out = Outputs(batch, group.entities, draft.shared_fields(), workspace.pool)
            if analysis:
                done[analysis.name] = _write(analysis, phases, out)
            write_record(group, draft, done, out)
            # The old record goes before its files, and any new result outdates the report.
            removed = [records.record_name(group.entities), *stale] if stale else []
            batch.commit([*removed, GROUP_REPORT] if analysis else removed)
            stale = []
        say([group.warnings])
    results = (each for each in done.values() if each.key != Regions.key)
    if work.analyses and not any(each.outputs for each in results):
        raise DataError(f"{group.name}: no region has a phase in every run. Leave out the runs that the warning names.")


def _announce(work: Work, n_pending: int) -> None:
    group = work.group
    frames = f", {group.timeline.n_valid} valid frames" if group.timeline else ""
    log.info("%s: %d runs%s", group.name, len(group.members), frames)
    if n_pending < len(work.analyses):
        log.info("Skipping %d analyses already finished with these inputs and options", len(work.analyses) - n_pending)
    work.earlier.explain(group, work.analyses)


def _write(analysis: Analysis, phases: GroupPhases, out: Outputs) -> AnalysisRecord:
    group, n_warnings = analysis.group, len(analysis.group.warnings)
    log.log(logging.INFO if analysis.announced else logging.DEBUG, "%s", analysis.name)
    about = {"Parameters": {**shared_parameters(group), **analysis.parameters}, "Sources": sources_of(analysis)}
    analysis.write(phases, out.using(about, **analysis.entities))
    return AnalysisRecord(
        key=analysis.key,
        kind=analysis.kind,
        entities=analysis.entities,
        measure=analysis.measure,
        linked=analysis.features.linked,
        parameters=analysis.parameters,
        inputs=analysis.inputs,
        extras=analysis.extras or None,
        warnings=group.warnings[n_warnings:],
        revision=REVISION,
        outputs=out.batch.sizes(),
    )
