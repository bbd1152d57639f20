"""What a rerun does with earlier results: refuse to mix them, keep them, or redo them."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..errors import DataError, UsageError, listing
from ..io import catalog, names, records
from ..io.places import GUESSED
from ..io.provenance import differences, is_another_file
from ..io.read.atlases import SCHAEFER
from ..io.read.runs import Run
from ..io.records import PER_RUN, RunRecord
from ..io.write.staging import Batch
from ..reports.standing import participant_report
from ..version import RUN_REVISION
from ..workspace import Workspace
from .checked_run import CheckedRun, inspect_series
from .settings import Settings
from .voxels import read_image


def refuse_mixing(runs: Sequence[Run], settings: Settings) -> None:
    """Compare the options with those of finished runs: the selected ones, and others of their groups."""
    root = settings.options.output_dir
    selected, kinds = {run.name for run in runs}, {names.stem(names.without(run.entities, "sub")) for run in runs}
    related = [
        entities for entities in records.finished_runs(root) if names.stem(names.without(entities, "sub")) in kinds
    ]
    others = [entities for entities in related if names.stem(entities) not in selected]
    # Each job checks like this, so a few of the other runs speak for them all.
    sample = [entities for entities in related if names.stem(entities) in selected] + others[:: 1 + len(others) // 8]
    clashes, plain = defaultdict(list), {run.name: run.path for run in runs if run.listed}
    for record in records.read_runs(root, sample):
        ignore = () if record.name in selected else PER_RUN
        found = differences(record.parameters, settings.parameters_for(record), ignore)
        if record.name in selected:
            found += record.reading_differences(settings.options)
            if (path := plain.get(record.name)) and is_another_file(path, settings.options.input_dir, record.inputs):
                found.append("--files with other files under these names; a task or ses would tell them apart")
        if found:
            clashes["; ".join(found)].append(record.name)
    if clashes:
        lines = "".join(f"\n  - {what}: {listing(which, 3)}" for what, which in clashes.items())
        raise UsageError(
            f"{root} holds results made with other options:{lines}\n"
            "Repeat those options, choose another OUTPUT_DIR, or add --overwrite to replace the results."
        )


def earlier_results(checked: CheckedRun) -> RunRecord | None:
    """Return the record of a run's results, if they are whole and may be kept."""
    record = None if checked.options.overwrite else records.read_run(checked.options.output_dir, checked.run.entities)
    return record if record and not record.broken() and not record.skipped else None


def is_finished(checked: CheckedRun) -> bool:
    record = earlier_results(checked)
    if record is None or not record.up_to_date:
        return False
    return record.inputs == checked.fingerprint() and record.origin == checked.recording.origin


def correction(checked: CheckedRun, record: RunRecord, workspace: Workspace) -> str | None:
    """Say why this release gives other results than an earlier one's, if it does. This may read the image."""
    atlases = checked.settings.atlases
    if checked.n_frames != record.n_volumes and checked.recording.removed:
        return f"the {checked.recording.removed} leading volumes that its source removed were not allowed for"
    if checked.recording.origin.start != record.start_time:
        return "its StartTime was not allowed for"
    if record.inputs != checked.fingerprint():
        return "its inputs were others"
    if any(atlas.label in SCHAEFER and record.atlases.get(atlas.label) != atlas.names for atlas in atlases):
        return "Schaefer's parcels did not have the names that the atlas's authors corrected in 2019"
    if any(record.atlases.get(atlas.label) != atlas.names for atlas in atlases):
        return "an atlas's regions were misnamed, or those without a voxel or vertex had no column"
    if any("_hash-" in name for regions in record.atlases.values() for name in regions[:1]) and not atlases:
        return "XCP-D's hash was taken for a part of each region's name"
    if any(_is_described_otherwise(checked, record, label) for label in record.atlases):
        return "its regions lacked the networks or labels that their atlas or --labels gives, or had wrong ones"
    if checked.run.format == "nifti" and record.checked_revision >= 2:
        return None  # no later correction looks at a volume's values
    if checked.run.format != "regions":
        image = read_image(checked, workspace)
        if image.unscanned.any():
            return f"{image.image.space.unit} outside the field of view counted as data"
        inspect_series(checked, image.sample)
    if np.flatnonzero(checked.deviant).tolist() != record.deviant_volumes:
        return "it has volumes that hold no signal or lie far off the rest, and they were kept"
    if checked.extractor().valid != record.timeline.valid:
        return "the frames that a transient disturbs counted as valid"
    if record.revision < 2 and record.locking_conditions and record.parameters.get("n_permutations"):
        return "the test of locking could find too much in real noise, and its FDR too little"
    return None


def _is_described_otherwise(checked: CheckedRun, record: RunRecord, atlas: str) -> bool:
    """Compare what a run's results say of an atlas's regions with what is known now. Release 0.1.0 said nothing."""
    regions, about = record.atlases[atlas], record.sidecar("stats", atlas=atlas, desc=catalog.COVERAGE)
    stored = record.texts("stats", atlas=atlas, desc=catalog.COVERAGE)
    if "network" not in stored:
        return False
    centres = None if checked.run.format == "regions" else np.array(about["Centres"], float)
    own, places = checked.settings.places(atlas, regions, centres, anatomy=None)
    if any(own.networks) and own.networks != about.get("Networks"):
        return True
    if any(own.labels) and own.labels != about.get("Labels", regions):
        return True
    if own.has_centres and (stored["x"] == "n/a").all():
        return True
    columns = {"network": places.networks, "label": places.labels} if checked.options.labels else {}
    if places.network_source == GUESSED:  # the group level makes the same guess
        columns.pop("network", None)
    return any(stored[name].tolist() != [text or "n/a" for text in texts] for name, texts in columns.items())


def confirm(checked: CheckedRun, record: RunRecord) -> None:
    """Keep an earlier release's results, and bring what their record says about them up to date."""
    for text in record.warnings:
        checked.warnings.add(text)
    doubts = records.origin_doubts(checked.recording.origin)
    confirmed = replace(record, origin_doubts=doubts, warnings=checked.warnings, confirmed_revision=RUN_REVISION)
    desc, suffix = records.RUN
    with Batch(record.root, record.name) as batch:
        batch.json(record.record_file, {**record.sidecar(suffix, desc=desc), **confirmed.as_json()})
        batch.commit([participant_report(record.subject)])


def stale_files(run: Run, workspace: Workspace) -> list[str]:
    """List a run's earlier results, its record first, so that it never vouches for a mixture."""
    root = workspace.options.output_dir
    folder = (root / records.record_name(run.entities)).parent
    states = [
        path.relative_to(root).as_posix()
        for path in folder.glob(f"sub-*_desc-{catalog.STATES}_timeseries.*")
        if names.without(names.parse(path.name).entities, "atlas", "desc") == run.entities
    ]
    try:
        record = records.read_run(root, run.entities)
    except DataError:
        record = None
    notes = [records.skipped_name(run.entities), participant_report(run.entities["sub"]), *names.PEOPLE_FILES]
    return [records.record_name(run.entities), *states, *notes, *(record.outputs if record else ())]
