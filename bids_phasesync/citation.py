"""logs/CITATION.md: the methods text of everything in an output folder."""

from contextlib import suppress
from pathlib import Path

from .errors import DataError, MissingInputError
from .group.methods import group_methods
from .group.report import mark_outdated_report
from .group.reruns.current import Current
from .io import names, records
from .io.write.staging import write_text
from .reports.methods import Methods, runs_methods


def write_citation(root: Path, current: Current) -> None:
    """Describe the runs, and each group whose results are current. A group report that they outdate is marked."""
    mark_outdated_report(root, current)
    runs = []
    for entities in records.finished_runs(root):
        with suppress(DataError, MissingInputError, FileNotFoundError):  # another job may be replacing it
            runs += records.read_runs(root, [entities])
    if runs:
        methods = Methods.of(
            [
                *runs_methods([run for run in runs if not run.skipped] or runs),
                *(text for each in current.groups for text in group_methods(each)),
            ]
        )
        write_text(root, names.CITATION, methods.markdown())
