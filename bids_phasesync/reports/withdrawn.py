"""Warnings about results that hold the parcel names which Schaefer et al. withdrew."""

from collections.abc import Iterator

from ..io import catalog
from ..io.read import schaefer
from ..io.read.atlases import SCHAEFER
from ..io.read.tables import read_table
from ..io.records import GroupRecord, RunRecord


def withdrawn_names(run: RunRecord) -> Iterator[str]:
    """Yield a warning for each of a run's atlases whose parcels have the names that Schaefer et al. withdrew."""
    for label, regions in run.atlases.items():
        if not schaefer.is_withdrawn(regions):
            continue
        if label in SCHAEFER and run.input_format != "regions" and not run.up_to_date:
            remedy = "Rerun the participant level, which corrects them, and then the group level."
            yield schaefer.caution(f"As release {run.software_version} wrote it, atlas {label}", remedy)
        else:
            yield schaefer.caution(f"Atlas {label}")


def withdrawn_labels(group: GroupRecord) -> Iterator[str]:
    """Yield a warning for each table of a group's regions to which --labels gave such names."""
    for name in (name for name in group.sizes if name.endswith(f"_desc-{catalog.REGIONS}_stats.tsv")):
        table = read_table(group.root / name, "region")
        regions, labels = ([] if (at := table.find(title)) is None else table.text(at) for title in ("region", "label"))
        if schaefer.is_withdrawn(labels) and not schaefer.is_withdrawn(regions):
            remedy = (
                "Rerun the group level with a built-in atlas as --labels, such as schaefer400, which corrects them."
            )
            yield schaefer.caution(f"The column label of {table.path.name}", remedy)
