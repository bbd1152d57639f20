"""One job, from options to outputs."""

from __future__ import annotations

import errno
import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .containers import advise_on_mounts, mount_advice, warning_of_lost_results
from .errors import MissingInputError, OutputError, PhaseSyncError, StorageError
from .messages import console, log
from .options import LEVELS, Options, make_options
from .resources import secure_caches

# The libraries are imported only once their caches are secured.
if TYPE_CHECKING:
    from .io.read.datasets import Dataset
    from .io.records import RunRecord


def run(
    input_dir: os.PathLike | str, output_dir: os.PathLike | str, level: str, *, client: Any = None, **options: Any
) -> None:
    """Run the participant level, the group level or both on a dataset, as the command line does.

    Parameters
    ----------
    input_dir : path
        The preprocessed dataset, such as the output of fMRIPrep.
    output_dir : path
        The folder to write the results into. Results in it that are still current are kept.
    level : {"participant", "group", "all"}
        "participant" takes the phase of each run, "group" measures and tests synchrony from those phases, and "all"
        does one after the other.
    client : dask.distributed.Client, optional
        A Dask cluster on which to compute the permutation tests.
    **options
        The options of the command line with underscores for hyphens, such as ``band=(0.03, 0.07)`` or
        ``skip_voxelwise=True``. ``bids-phasesync --help`` lists them.

    Raises
    ------
    PhaseSyncError
        For every expected failure. Its ``exit_code`` is that of the command line.

    Examples
    --------
    With a study in the folder ``fmriprep``, this measures and tests IPS in voxels and in the regions of an atlas.
    `load` opens the results.

    >>> options = {"atlas": "atlas-Lab_dseg.nii.gz", "metrics": ["ips"], "n_permutations": 99}
    >>> ps.run("fmriprep", "phasesync", "all", **options, no_reports=True, quiet=True)
    >>> ps.load("phasesync")
    <Results: 6 runs and 1 groups in ...phasesync>
    """
    checked = make_options(input_dir, output_dir, level, options)
    secure_caches(*([] if checked.dry_run else [checked.work_dir or checked.output_dir]))
    from threadpoolctl import threadpool_limits

    from .io.read.input_folder import open_input
    from .io.write.derivatives import check_location
    from .io.write.staging import check_platform, finish_interrupted

    check_platform()
    with console(checked.verbose, checked.quiet), threadpool_limits(1), _advising_on_mounts():
        try:
            dataset = open_input(checked)
            check_location(checked.output_dir, dataset, checked.work_dir)
            if warning := warning_of_lost_results(checked.output_dir):
                log.warning("%s", warning)
            if not checked.dry_run:
                finish_interrupted(checked.output_dir)
            if checked.reports_only:
                _remake_reports(dataset, checked)
            else:
                _run_level(dataset, checked, client)
        except OSError as error:
            raise _failure(error, checked.output_dir) from error


@contextmanager
def _advising_on_mounts() -> Iterator[None]:
    try:
        yield
    except PhaseSyncError as error:
        advise_on_mounts(error)
        raise


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Imports make many objects and no garbage, and searching them takes a seventh of their time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _run_level(dataset: Dataset, options: Options, client: Any) -> None:
    with _without_garbage_collection():
        from .citation import write_citation
        from .group.reruns.current import current_results
        from .workspace import open_workspace

        if options.level != "group":  # importing the other level too would take half a second
            from .participant.level import run_participant_level
        if options.level != "participant":
            from .group.level import check_ahead, run_group_level
    # The methods text covers both levels, which do not know each other.
    cite = partial(write_citation, options.output_dir)
    with open_workspace(options, client) as workspace:
        of_runs, of_groups = (replace(workspace, options=replace(options, level=level)) for level in LEVELS[:2])
        has_groups = options.level == "group"

        def check_groups(runs: Sequence[RunRecord]) -> None:
            nonlocal has_groups
            has_groups = check_ahead(runs, dataset, of_groups) and not options.dry_run

        def cite_all() -> None:
            cite(current_results(dataset, options))

        if options.level != "group":
            ahead = check_groups if options.level == "all" else None
            run_participant_level(dataset, of_runs, lambda: None if has_groups else cite_all(), ahead)
        try:
            if has_groups:
                run_group_level(dataset, of_groups, cite)
        except PhaseSyncError:
            if options.level == "all":  # the participant level left the methods text to the group level
                cite_all()
            raise


def _remake_reports(dataset: Dataset, options: Options) -> None:
    from .citation import write_citation
    from .group.people_table import write_people_table
    from .group.report import write_group_report
    from .group.reruns.current import current_results
    from .io import records
    from .io.names import PEOPLE_FILES
    from .io.read.selection import Selection
    from .participant.report import write_participant_reports
    from .workspace import local_pool

    root = options.output_dir
    runs = records.finished_runs(root) + [entities for entities, _ in records.skipped_runs(root)]
    if not runs:
        advice = mount_advice(root, writable=True)
        raise MissingInputError(f"{root} holds no results to report. Run the participant level first.{advice}")
    selection = Selection.of(options).of_subjects()
    selection.require(runs, str(root))
    if options.dry_run:
        print("This was a dry run: the reports would be made again, and nothing was written.")
        return
    current = current_results(dataset, options)
    write_citation(root, current)
    if (root / PEOPLE_FILES[0]).exists() and options.level != "participant":
        write_people_table(current, dataset, options)
    if options.level != "group":
        subjects = {entities["sub"] for entities in runs if selection.matches(entities)}
        write_participant_reports(subjects, options, local_pool(options))
    if options.level == "group" or (options.level == "all" and current.groups):
        write_group_report(root, current, local_pool(options))


def _failure(error: OSError, output_dir: os.PathLike) -> OutputError | StorageError:
    where = error.filename2 or error.filename or output_dir
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return StorageError(f"{output_dir}: {error.strerror}. Free some space and rerun; finished results are kept.")
    if error.errno in (errno.EACCES, errno.EROFS, errno.EEXIST, errno.ENOTDIR) and str(where).startswith(
        str(output_dir)
    ):
        advice = mount_advice(Path(output_dir), writable=True)
        return OutputError(
            f"{where}: cannot be written ({error.strerror}). Check it, or choose another OUTPUT_DIR.{advice}"
        )
    advice = mount_advice(writable=error.errno == errno.EROFS) * (error.errno in (errno.ENOENT, errno.EROFS))
    return StorageError(f"{where}: {error.strerror or error}. Check the file and its disk, then rerun.{advice}")
