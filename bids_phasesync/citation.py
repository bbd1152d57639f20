"""logs/CITATION.md: the methods text of everything in an output folder."""

from pathlib import Path

from .group.current import Current
from .group.methods import group_methods
from .group.report import mark_outdated_report
from .io import names, records
from .io.write.staging import write_text
from .reports.methods import Methods, run_methods


def write_citation(root: Path, current: Current) -> None:
    """Describe one run of each kind, and each group whose results are current."""
    groups = current.groups
    mark_outdated_report(root, current)
    finished = reversed(records.finished_runs(root))
    examples = {names.stem(names.without(entities, "sub")): entities for entities in finished}
    runs = records.read_runs(root, (examples[kind] for kind in sorted(examples)))
    if runs:
        methods = Methods.of([*map(run_methods, runs), *map(group_methods, groups)])
        write_text(root, names.CITATION, methods.markdown())
