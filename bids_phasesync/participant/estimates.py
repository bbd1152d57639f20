"""What the participant level will take, for --dry-run and for deciding how many runs to extract at once."""

import os
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ..io import names
from ..io.read.plain_dataset import PlainDataset
from ..io.read.runs import Run
from ..workspace import Workspace
from .checked_run import CheckedRun

_SPOKEN = {"TimeAxis": "volumes in", "Variable": "variable", "Mask": "mask"}


def run_memory(checked: CheckedRun) -> float:
    """Return the bytes that one thread needs for a run, apart from matrices that can go to scratch."""
    values = checked.n_frames * checked.n_features
    pairs = max((n * n / 2 for n in checked.n_regions), default=0) * bool(checked.options.connectivity)
    return (
        2e7
        + min(2.5e8, 40 * values)
        + 100 * checked.n_frames * sum(checked.n_regions)
        + min(2e8, 12 * pairs * checked.n_frames)
    )


def _run_disk(checked: CheckedRun) -> tuple[float, float]:
    """Return the bytes of a run's results, and of its scratch."""
    values, settings = checked.n_frames * checked.n_features, checked.settings
    n_bands = max(1, len(checked.options.bands))  # the main one, and one fewer than the edges
    dense = values * (2 * n_bands + 4 * bool(settings.parameters["save"])) * settings.voxelwise
    links = 2 * checked.n_frames * sum(n * n for n in checked.n_regions)
    tables = 30 * checked.n_frames * sum(checked.n_regions)
    return dense + tables + links * len(checked.options.connectivity), 4 * values + dense + links * bool(
        checked.options.connectivity
    )


def _matched(checked: CheckedRun) -> Iterator[str]:
    """Say which plain files a run is made of, how they are read, and what --files says of it for a design."""
    dataset, listed = checked.dataset, checked.run.listed
    assert isinstance(dataset, PlainDataset) and listed is not None
    paths = {"file": listed.path, "mask": listed.mask, "confounds": listed.confounds, "events": listed.events}
    facts = {name: os.path.relpath(path, dataset.root) for name, path in paths.items() if path}
    facts |= {"regions": str(checked.n_regions[0])} if checked.region_names else {}
    facts |= {_SPOKEN[key]: value for key, value in checked.recording.reading.items()}
    yield "    " + ", ".join(f"{name} {value}" for name, value in (facts | dataset.listing.columns_of(listed)).items())


def describe_work(
    good: Sequence[CheckedRun], pending: Sequence[CheckedRun], bad: Sequence[Run], workspace: Workspace
) -> str:
    waiting = {checked.run.name for checked in pending}
    lines = [f"Runs: {len(pending)} to do, {len(good) - len(pending)} finished, {len(bad)} bad"]
    for checked in good:
        valid = checked.extractor().valid
        lines.append(
            f"  {checked.run.name}: {checked.n_frames} frames ({valid.stop - valid.start} valid) at TR "
            f"{checked.tr:g} s, "
            f"{len(checked.confound_columns)} confounds{'' if checked.run.name in waiting else ', finished'}"
        )
        lines += _matched(checked) if isinstance(checked.dataset, PlainDataset) else []
    lines += [f"  {run.name}: bad{f', from {run.path}' * bool(run.listed)}" for run in bad]
    keys = {names.LONG_NAMES.get(key, key) for key in workspace.options.group_by}
    shared = (
        {k: v for k, v in c.run.entities.items() if k != "sub" and (not keys or k in {*keys, *names.SPATIAL})}
        for c in good
    )
    lines += [
        "Groups:",
        *(
            f"  {name}: {count} runs"
            for name, count in Counter(names.stem(names.normalised(e)) for e in shared).items()
        ),
    ]
    sizes, jobs = np.array([(0, 0), *map(_run_disk, pending)]), min(workspace.pool.threads, len(pending))
    memory = workspace.pool.threads * max(map(run_memory, pending), default=0)
    return "\n".join([*lines, workspace.expectations(memory, sizes[:, 0].sum(), jobs * sizes[:, 1].max())])
