"""Groups that a job does not run, though they hold people whom it leaves out for good with --overwrite."""

from collections.abc import Sequence
from contextlib import suppress

from ...errors import DataError, listing
from ...io import names, records
from ...io.read.selection import Selection
from ...io.records import GroupRecord
from ...io.write.staging import Batch
from ..group import Group


def superseded_groups(groups: Sequence[Group]) -> list[tuple[GroupRecord, list[str]]]:
    """Return each other group that shares runs with these, with its subjects whom the job leaves out with --overwrite.

    A group that an earlier job outdated so comes with none, if these hold all its subjects again.
    """
    options = groups[0].options
    selection, found = Selection.of(options).of_subjects(), []
    runs, own = {run.name for group in groups for run in group.members}, {group.name for group in groups}
    present = {run.subject for group in groups for run in group.members}
    for entities in records.finished_groups(options.output_dir):
        with suppress(DataError):  # the report says what is wrong with it
            record = None if names.stem(entities) in own else records.read_group(options.output_dir, entities)
            if record and runs & record.run_digests.keys():
                subjects = sorted({names.parse(name).entities["sub"] for name in record.run_digests})
                left_out = [f"sub-{label}" for label in subjects if not selection.matches({"sub": label})]
                if (left_out and options.overwrite) or (record.superseded and present >= set(subjects)):
                    found.append((record, left_out))
    return found


def mark_superseded(groups: Sequence[Group]) -> None:
    """Their results stay on disk, and count again once a job takes those people back."""
    for record, left_out in superseded_groups(groups):
        desc, suffix = records.GROUP
        reason = f"it includes {listing(left_out)}, whom a later job left out with --overwrite"
        content = {key: value for key, value in record.sidecar(suffix, desc=desc).items() if key != "Outdated"}
        with Batch(record.root, record.name) as batch:
            batch.json(record.record_file, content | ({"Outdated": reason} if left_out else {}))
            batch.commit()
