"""The participant level: find the runs, check them all, plan, extract those that are not yet done, and report."""

import json
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

from ..errors import DataError, MissingInputError, PhaseSyncError, combined, listing
from ..forked import can_fork, each_forked
from ..io import names, records
from ..io.planned_runs import PlannedRun
from ..io.read.datasets import Dataset
from ..io.read.discovery import find_runs
from ..io.read.plain_dataset import FILES_RECORD, PlainDataset
from ..io.read.runs import Run
from ..io.read.selection import Selection
from ..io.sources import reason_to_skip
from ..io.write.derivatives import describe
from ..io.write.staging import Batch, sweep, write_text
from ..messages import log, say
from ..options import Options
from ..reports.standing import participant_report
from ..workspace import Workspace
from . import rerun
from .checked_run import CheckedRun
from .checks import BadRun, check_atlases, check_run
from .estimates import describe_work, run_memory
from .extraction import extract, planned_run
from .report import write_participant_reports
from .settings import Settings

_ADVICE = "To leave out bad runs and go on with the others, add --skip-bad-runs."
_FEWEST_RUNS_FOR_COPIES = 16
_COPY_MEMORY = 1e8  # that a copy of the process takes besides its run


class Failure(NamedTuple):
    run: Run
    problems: list[PhaseSyncError]


def run_participant_level(
    dataset: Dataset,
    workspace: Workspace,
    write_citation: Callable[[], None],
    check_ahead: Callable[[list[PlannedRun]], None] | None = None,
) -> None:
    """`check_ahead` is shown the good runs before any is extracted, and may refuse the job."""
    options = workspace.options
    runs, not_runs = _find(dataset, options)
    settings = Settings.of(options, runs[0], dataset)
    good, bad = _check(runs, dataset, settings, workspace)
    pending = [checked for checked in good if not rerun.is_finished(checked)]
    if options.dry_run:
        print(describe_work(good, pending, [failure.run for failure in bad], workspace))
    if bad and not options.skip_bad_runs:
        raise combined(_problems(bad), _ADVICE if good else "")
    if check_ahead and good:
        check_ahead(list(map(planned_run, good)))
    if options.dry_run:
        for run, problems in bad:
            log.warning("%s would be left out: %s", run.name, combined(problems))
        return

    _prepare_output(runs, dataset, settings)
    if len(pending) < len(good):
        log.info("Skipping %d runs already finished with these inputs and options", len(good) - len(pending))
    reports = [options.output_dir / participant_report(subject) for subject in {run.entities["sub"] for run in runs}]
    had = sorted(path for path in reports if path.exists())
    failed = _extract_all(pending, workspace)
    _record_left_out(not_runs, bad + failed if options.skip_bad_runs else [], dataset, options)

    write_citation()
    if not options.no_reports:
        _report(runs, [checked.run for checked in pending] + [failure.run for failure in bad], workspace)
    elif removed := [path for path in had if not path.exists()]:
        log.warning(
            "Removed the reports whose results have changed: %s. --reports-only makes them again.", listing(removed, 3)
        )
    _conclude(len(good) - len(failed), bad, failed, options)


def _find(dataset: Dataset, options: Options) -> tuple[list[Run], list[tuple[Run, str]]]:
    """Return the selected runs, and the files that only look like runs, each with the reason."""
    if isinstance(dataset, PlainDataset):
        return dataset.runs(Selection.of(options)), []
    found = find_runs(dataset, Selection.of(options), options.input_format, options.atlas)
    reasons = [(run, reason_to_skip(run, dataset)) for run in found]
    not_runs = [(run, reason) for run, reason in reasons if reason]
    for shared in dict.fromkeys(reason for _, reason in not_runs):
        log.warning("Skipped %s: %s", listing(run.name for run, reason in not_runs if reason == shared), shared)
    if len(not_runs) == len(found):
        raise DataError(f"{found[0].path}: {not_runs[0][1]} Give the series of the single runs.")
    return [run for run, reason in reasons if not reason], not_runs


def _check(
    runs: Sequence[Run], dataset: Dataset, settings: Settings, workspace: Workspace
) -> tuple[list[CheckedRun], list[Failure]]:
    dataset.event_roots()  # a wrong --events-dir is the job's fault, not each run's
    if not settings.options.overwrite:
        rerun.refuse_mixing(runs, settings)
    log.info("Checking %d runs (%s) in %s", len(runs), settings.format, dataset.root)

    def check(run: Run) -> CheckedRun | Failure:
        try:
            return check_run(run, dataset, settings, workspace.pool.memory / 2 / len(runs))
        except BadRun as error:
            return Failure(run, error.problems)

    tables = (path for run in runs if run.format == "regions" for path in run.sources.values() if path.is_file())
    outcomes = list(
        workspace.pool.each(check, runs, 5e7 + 3 * max((path.stat().st_size for path in tables), default=0))
    )
    good = [outcome for outcome in outcomes if isinstance(outcome, CheckedRun)]
    bad = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    _say_how_files_were_read(good)
    say(checked.warnings for checked in good)
    if good and settings.atlases:
        check_atlases(good[0])
    return good, bad


def _say_how_files_were_read(good: Sequence[CheckedRun]) -> None:
    files = defaultdict(list)
    for checked in good:
        for note in checked.recording.notes:
            files[note].append(checked.run.path.name)
    for note, which in files.items():
        log.info("%s: %s", f"All {len(good)} files" if len(which) == len(good) > 1 else listing(which, 3), note)


def _prepare_output(runs: Sequence[Run], dataset: Dataset, settings: Settings) -> None:
    given_as_series = [names.label(atlas) for run in runs for atlas in run.sources if atlas]
    atlases = [atlas.label for atlas in settings.atlases] + given_as_series
    describe(settings.options.output_dir, dataset.root, [settings.format], atlases)
    if isinstance(dataset, PlainDataset):
        write_text(settings.options.output_dir, FILES_RECORD, json.dumps(dataset.as_json(), indent=2) + "\n")
    else:
        (settings.options.output_dir / FILES_RECORD).unlink(missing_ok=True)
    sweep(settings.options.output_dir, (run.name for run in runs))


def _extract_all(pending: Sequence[CheckedRun], workspace: Workspace) -> list[Failure]:
    """Extract several runs at once where memory allows: decompressing one cannot be shared among threads."""
    if not pending:
        return []
    need, memory = max(map(run_memory, pending)), workspace.pool.memory
    jobs = int(max(1, min(workspace.pool.threads, len(pending), memory // need)))
    share = workspace.shared(jobs)

    def attempt(checked: CheckedRun) -> tuple[str, PhaseSyncError | None, list[str]]:
        try:
            return _finish(checked, share), None, list(checked.warnings)
        except (DataError, MissingInputError) as error:
            return " failed", error, list(checked.warnings)

    if _better_in_copies(pending) and workspace.pool.client is None and jobs * (need + _COPY_MEMORY) <= memory:
        outcomes = each_forked(attempt, pending, jobs)
    else:
        outcomes = workspace.pool.each(attempt, pending, memory // jobs)
    failed = []
    try:
        for number, (checked, (note, error, warnings)) in enumerate(zip(pending, outcomes, strict=True), 1):
            log.info("[%d/%d] %s%s", number, len(pending), checked.run.name, note)
            for warning in warnings:  # a copy added them to its own list
                checked.warnings.add(warning)
            if error:
                failed.append(Failure(checked.run, [error]))
    finally:
        say(checked.warnings for checked in pending)
    return failed


def _better_in_copies(pending: Sequence[CheckedRun]) -> bool:
    """A region table's many small steps hold Python's lock, so threads would mostly wait for each other."""
    tables = all(checked.run.format == "regions" for checked in pending)
    return tables and len(pending) >= _FEWEST_RUNS_FOR_COPIES and can_fork()


def _finish(checked: CheckedRun, workspace: Workspace) -> str:
    """Extract a run, unless an earlier release's results still hold. Return a note for the log."""
    record, note = rerun.earlier_results(checked), ""
    if record and not record.up_to_date:
        reason = rerun.correction(checked, record, workspace)
        if reason is None:
            rerun.confirm(checked, record)
            return f" is kept: no correction since release {record.software_version} changes it"
        note = f" is redone: in release {record.software_version}, {reason}"
    with Batch(workspace.options.output_dir, checked.run.name) as batch:
        extract(checked, batch, workspace)
        batch.commit(rerun.stale_files(checked.run, workspace))
    return note


def _record_left_out(
    not_runs: Sequence[tuple[Run, str]], failures: Sequence[Failure], dataset: Dataset, options: Options
) -> None:
    """Record why runs are left out. Their earlier results stay on disk, but the group level no longer takes them."""
    bad = [(run, str(combined(problems))) for run, problems in failures]
    for run, reason in bad:
        log.warning("Left out %s: %s", run.name, reason)
    for run, reason in [*not_runs, *bad]:
        content = records.skipped_as_json(run.entities, reason.replace(f"{dataset.root}/", ""))
        with Batch(options.output_dir, run.name) as batch:
            batch.json(records.skipped_name(run.entities), content)
            batch.commit(names.PEOPLE_FILES * bool(failures))


def _report(runs: Sequence[Run], changed: Sequence[Run], workspace: Workspace) -> None:
    options, subjects = workspace.options, {run.entities["sub"] for run in runs}
    unreported = {subject for subject in subjects if not (options.output_dir / participant_report(subject)).exists()}
    write_participant_reports({run.entities["sub"] for run in changed} | unreported, options, workspace.pool)


def _conclude(n_done: int, bad: list[Failure], failed: list[Failure], options: Options) -> None:
    if failed and not options.skip_bad_runs:
        raise combined(_problems(failed), f"The other runs are finished. {_ADVICE}")
    # One subject's job must succeed even if that subject is bad, or it would hold up a dependent group job.
    if not n_done and len(options.participant_label) != 1:
        raise combined(_problems(bad + failed), "No run is usable.")
    log.info("Participant level done: %d runs in %s", n_done, options.output_dir)


def _problems(failures: Sequence[Failure]) -> list[PhaseSyncError]:
    return [problem for failure in failures for problem in failure.problems]
