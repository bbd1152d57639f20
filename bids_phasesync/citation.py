"""logs/CITATION.md: the methods text of everything in an output folder."""

from contextlib import suppress
from pathlib import Path

from .errors import DataError, MissingInputError
from .group.report import current_groups, group_methods
from .io import records
from .io.write.staging import write_text
from .reports.methods import Methods, runs_methods


def write_citation(root: Path) -> None:
    """Describe the runs, and each group whose results are current."""
    groups = current_groups(root)
    runs = []
    for entities in records.finished_runs(root):
        with suppress(DataError, MissingInputError, FileNotFoundError):  # another job may be replacing it
            runs += records.read_runs(root, [entities])
    if runs:
        methods = Methods.of(
            [*runs_methods([run for run in runs if not run.skipped] or runs), *map(group_methods, groups)]
        )
        write_text(root, "logs/CITATION.md", methods.markdown())
