"""The group level: find the groups, check and plan them all, run the analyses that are not yet done, and report."""

import logging
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import NamedTuple

from ..errors import DataError, OutputError, PhaseSyncError, UsageError, combined, listing
from ..io import names, records
from ..io.read.datasets import Dataset
from ..io.read.metadata import read_json
from ..io.records import AnalysisRecord, RunRecord
from ..io.write.derivatives import describe
from ..io.write.locks import exclusive
from ..io.write.outputs import Outputs
from ..io.write.staging import Batch, finish_interrupted, sweep
from ..messages import log, say
from ..version import REVISION
from ..workspace import Workspace
from .analyses import ANALYSES, plan_analyses
from .analyses.base import Analysis
from .analyses.overview.regions import Regions
from .analyses.states.matches import matches_between_groups
from .analyses.states.source import with_source_states
from .assembly.admission import admit_runs, surface_advice
from .assembly.conditions import spanning_groups
from .assembly.membership import form_groups, planned_groups
from .assembly.phases import GroupPhases
from .assembly.places import check_places
from .estimates import describe_work
from .group import Group
from .people_table import write_people_table
from .record import draft_record, shared_parameters, sources_of, write_record
from .report import GROUP_REPORT, write_group_report
from .reruns.current import Current, current_results
from .reruns.rule import Earlier, earlier_analyses, loses_its_states, without_other_networks
from .reruns.superseded import mark_superseded, superseded_groups

_ASKS_OF_GROUPS = (
    "metrics",
    "design",
    "compare",
    "regressors",
    "states",
    "clusters",
    "align_event",
    "blocks",
    "bands",
    "dynamics",
)


class Work(NamedTuple):
    group: Group
    analyses: list[Analysis]
    earlier: Earlier
    record_as_planned: bytes | None


def run_group_level(dataset: Dataset, workspace: Workspace, write_citation: Callable[[Current], None]) -> None:
    workspace = replace(workspace, options=with_source_states(workspace.options))
    options, root = workspace.options, workspace.options.output_dir
    groups = form_groups(dataset, options)
    admitted, problems = _admit(groups)
    touched = [group.name for group in admitted] + [record.name for record, _ in superseded_groups(groups)]
    with exclusive(root, [] if options.dry_run else touched):
        if not options.dry_run:
            finish_interrupted(root)  # of a job that this one has waited for
        planned = _plan(groups, admitted, problems)
        _account_for_lone_runs(groups, planned)
        if options.dry_run:
            for work in planned:
                work.earlier.explain(work.group, work.analyses)
            print(describe_work([(work.group, work.analyses) for work in planned], workspace))
            return
        _run_all(planned, workspace)

    with exclusive(root, [GROUP_REPORT]):
        confirmed = {
            (work.group.name, analysis.name)
            for work in planned
            for analysis in work.analyses
            if not work.earlier.stays_in_doubt(analysis.name)
        }
        current = current_results(dataset, options, confirmed)
        write_citation(current)
        write_people_table(current, dataset, options)
        log.info("Group level done: results in %s", root)
        if not options.no_reports:
            write_group_report(root, current, workspace.pool)


def check_ahead(runs: Sequence[RunRecord], dataset: Dataset, workspace: Workspace) -> bool:
    """Raise what the group level would find wrong with its options and tables, and say whether it has work."""
    options = with_source_states(workspace.options)
    groups = planned_groups(runs, dataset, options)
    if all(len(group.members) == 1 for group in groups) and not any(getattr(options, name) for name in _ASKS_OF_GROUPS):
        log.warning("The group level is left out, since no two runs share their entities. See --group-by.")
        return False
    admitted, problems = _admit(groups)
    for group in [*groups, *admitted] if not options.dry_run else ():
        group.warnings.n_said = sys.maxsize  # the group level says them
    planned = _plan(groups, admitted, problems, lambda *_: Earlier())
    _account_for_lone_runs(groups, planned)
    if options.dry_run:
        print(describe_work([(work.group, work.analyses) for work in planned], workspace))
    return True


def _admit(groups: Sequence[Group]) -> tuple[list[Group], list[PhaseSyncError]]:
    """Return the groups whose runs fit, with any that span them, and the problems of the others."""
    problems, admitted = list[PhaseSyncError](), list[Group]()

    def admit(group: Group) -> None:
        with _collecting(problems):
            problems.extend(found := admit_runs(group))
            admitted.extend([] if found else [group])

    for group in groups:
        admit(group)
    for group in admitted:
        group.other_members = [run for other in admitted if other is not group for run in other.members]
    with _collecting(problems):
        for group in [] if problems else spanning_groups(groups):
            admit(group)
    return admitted, problems


def _plan(
    groups: Sequence[Group],
    admitted: Sequence[Group],
    problems: list[PhaseSyncError],
    earlier: Callable[[Group, list[Analysis]], Earlier] = earlier_analyses,
) -> list[Work]:
    """Return the work of each group that has any, or raise one error with the problems of all."""
    planned, designs_known = list[Work](), not (problems and groups[0].options.design)
    for group in admitted if designs_known else ():
        with _collecting(problems):
            check_places(group)
            if (analyses := without_other_networks(group, plan_analyses(group))) or loses_its_states(group):
                on_disk = _record_on_disk(group)
                planned.append(Work(group, analyses, earlier(group, analyses), on_disk))
    say(group.warnings for group in [*groups, *admitted])
    if problems:
        advice = "To leave out runs that do not fit their group, add --skip-bad-runs."
        raise combined(problems, advice if any(group.misfits for group in groups) else "")
    return planned


def _run_all(planned: Sequence[Work], workspace: Workspace) -> None:
    options, root = workspace.options, workspace.options.output_dir
    atlases = [label for work in planned for label in work.group.atlases]
    describe(root, None, [work.group.first.input_format for work in planned], atlases)
    sweep(root, (work.group.name for work in planned))
    mark_superseded([work.group for work in planned])
    had_report = (root / GROUP_REPORT).exists()
    for work in planned:
        _run(work, workspace)
    if had_report and options.no_reports and not (root / GROUP_REPORT).exists():
        log.warning("Removed %s, since its results have changed. --reports-only makes it again.", root / GROUP_REPORT)
    if options.states:
        recorded = (records.read_group(root, work.group.entities) for work in planned)
        for text in matches_between_groups([record for record in recorded if record]):
            log.warning("%s", text)


@contextmanager
def _collecting(problems: list[PhaseSyncError]) -> Iterator[None]:
    try:
        yield
    except PhaseSyncError as error:
        problems.append(error)


def _account_for_lone_runs(groups: Sequence[Group], planned: Sequence[Work]) -> None:
    idle = [group for group in groups if not any(group is work.group for work in planned)]
    lone = (group for group in idle if len(group.members) == 1)
    alone = [group.first.name for group in lone if group.has_own_states and group.has_own_dynamics]
    if not planned and len(alone) < len(groups):
        raise UsageError(
            "--metrics none leaves nothing to do. Add --states, --dynamics or --design, or choose a measure."
        )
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
    stale, last_seen = _stale_files(work), work.record_as_planned
    steps: list[Analysis | None] = [*pending] if pending else [None]  # with nothing to do, refresh the record
    for analysis in steps:
        with Batch(draft.root, group.name) as batch:
            out = Outputs(batch, group.entities, draft.shared_fields(), workspace.pool)
            if analysis:
                done[analysis.name] = _write(analysis, phases, out)
            write_record(group, draft, _in_order(done), out)
            if _record_on_disk(group) != last_seen:  # where the file system has no locks
                raise OutputError(
                    f"Another job has changed the results of {group.name} in {draft.root}. Rerun this one when that "
                    "has finished."
                )
            # The old record goes before its files, and any change outdates the report and the methods text.
            removed = [draft.record_file, *stale] if stale else []
            batch.commit([*removed, GROUP_REPORT, names.CITATION, *names.PEOPLE_FILES] if analysis or stale else [])
            stale, last_seen = [], _record_on_disk(group)
        say([group.warnings])
    results = (each for each in done.values() if each.key != Regions.key)
    if work.analyses and not any(each.outputs for each in results):
        raise DataError(f"{group.name}: no region has a phase in every run. Leave out the runs that the warning names.")


def _in_order(done: dict[str, AnalysisRecord]) -> dict[str, AnalysisRecord]:
    """An analysis that is redone keeps its place."""
    rank = {analysis.key: index for index, analysis in enumerate(ANALYSES)}
    return dict(sorted(done.items(), key=lambda item: rank.get(item[1].key, len(rank))))


def _record_on_disk(group: Group) -> bytes | None:
    path = group.options.output_dir / records.record_name(group.entities)
    return path.read_bytes() if path.is_file() else None


def _stale_files(work: Work) -> list[str]:
    """List the files of the results that go, but for the runs' state sequences that another group has since written."""
    root, stale = work.group.options.output_dir, []
    for analysis in work.earlier.replaced.values():
        for name in analysis.outputs:
            sidecar = root / f"{name.partition('.')[0]}.json"
            with suppress(PhaseSyncError):
                if name.startswith("sub-") and read_json(sidecar).get("Group", work.group.name) != work.group.name:
                    continue
            stale.append(name)
    return stale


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
    about = {
        "Parameters": {**shared_parameters(group), **analysis.fingerprint.settings},
        "Sources": sources_of(analysis),
    }
    tests = analysis.write(phases, out.using(about, **analysis.entities))
    return AnalysisRecord(
        key=analysis.key,
        kind=analysis.kind,
        entities=analysis.entities,
        measure=analysis.measure,
        linked=analysis.features.linked,
        fingerprint=analysis.fingerprint,
        tests=list(tests or ()),
        warnings=[*group.planning_warnings[analysis.key], *group.warnings[n_warnings:]],
        revision=REVISION,
        outputs=out.batch.sizes(),
    )
