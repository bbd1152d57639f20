"""A reader for each program whose output the app takes. Each turns a run's files into one `Recording`."""

from ..read.datasets import Dataset
from ..read.discovery import Run
from . import fmriprep, giga_connectome, region_tables, xcp_d
from .recording import Recording

# The first whose `wrote` is true reads a run of region series. The last takes any table.
_REGION_SOURCES = (xcp_d, giga_connectome, region_tables)


def read_run(run: Run, dataset: Dataset) -> Recording:
    if run.format != "regions":
        return fmriprep.read(run, dataset)
    source = next(source for source in _REGION_SOURCES if source.wrote(run, dataset))
    return source.read(run, dataset)


def reason_to_skip(run: Run, dataset: Dataset) -> str | None:
    """Say why these files are no run at all, if they are not."""
    if run.format == "regions" and xcp_d.is_concatenation(run, dataset):
        return "It is XCP-D's concatenation, which repeats the single runs, and a band-pass must not cross their joins."
    return None
