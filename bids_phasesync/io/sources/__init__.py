"""A reader for each program whose output the app takes. Each turns a run's files into one `Recording`.

A source is a module with `PATTERNS`, the format of each file name that it takes; `wrote`, which recognises its output
among all files of that format; and `read`. It may have `reason_to_skip`.
"""

from types import ModuleType

from ..read.datasets import Dataset
from ..read.plain_dataset import PlainDataset
from ..read.runs import Run
from . import fmriprep, giga_connectome, plain, region_tables, xcp_d
from .recording import Recording

# The first that wrote a run reads it. The last takes any table.
SOURCES: tuple[ModuleType, ...] = (fmriprep, xcp_d, giga_connectome, region_tables)
PATTERNS: dict[str, str] = {pattern: kind for source in SOURCES for pattern, kind in source.PATTERNS.items()}


def _sources_for(run: Run) -> list[ModuleType]:
    return [source for source in SOURCES if run.format in source.PATTERNS.values() and not run.listed]


def read_run(run: Run, dataset: Dataset) -> Recording:
    if isinstance(dataset, PlainDataset):
        return plain.read(run, dataset)
    return next(source for source in _sources_for(run) if source.wrote(run, dataset)).read(run, dataset)


def reason_to_skip(run: Run, dataset: Dataset) -> str | None:
    """Say why these files are no run at all, if they are not."""
    reasons = (each.reason_to_skip(run, dataset) for each in _sources_for(run) if hasattr(each, "reason_to_skip"))
    return next(filter(None, reasons), None)
