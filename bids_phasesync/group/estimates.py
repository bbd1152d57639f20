"""What the group level will take, for --dry-run."""

from collections.abc import Sequence

from ..io.planned_runs import PlannedRun
from ..io.read.images import open_image
from ..io.records import RunRecord
from ..workspace import Workspace
from .analyses.base import Analysis
from .assembly.features import FeatureSet
from .assembly.places import networks_of
from .group import Group

_THREAD_BYTES = 150e6


def describe_work(work: Sequence[tuple[Group, Sequence[Analysis]]], workspace: Workspace) -> str:
    lines, results, scratch = [f"Groups: {len(work)}"], 0.0, 0.0
    for group, analyses in work:
        frames = group.timeline.n_valid if group.timeline else 0
        lines += [f"  {group.name}: {len(group.members)} runs, {frames} shared valid frames"]
        lines += [f"    {member.name}" for member in group.members]
        lines += [f"    analyses: {', '.join(analysis.name for analysis in analyses)}"]
        lines += [f"    {line}" for line in dict.fromkeys(line for each in analyses for line in each.preview())]
        voxels = _n_voxels(group.first) if group.voxelwise else 0
        counts = [_n_features(each.features, group, voxels) for each in analyses if each.writes_series]
        results += 4 * frames * sum(counts) * (6 if "pmaps" in workspace.options.save else 1)
        width = 6 if group.parameters["save"] and any(each.needs_envelope for each in analyses) else 2
        scratch = max(scratch, frames * (width * voxels * len(group.tracks) + 6 * max(counts, default=0)))
        scratch += 8 * voxels * workspace.options.n_permutations * workspace.options.clusters  # null maps and episodes
        spanned = sum(len(each.tracks) * each.timeline.n_valid for each in group.conditions if each.timeline)
        scratch = max(scratch, width * voxels * spanned)
    memory = workspace.pool.threads * _THREAD_BYTES + min(scratch, 3e8)
    return "\n".join([*lines, workspace.expectations(memory, results, scratch)])


def _n_voxels(run: RunRecord) -> int:
    return run.n_features if isinstance(run, PlannedRun) else int((open_image(run.mask).flat() > 0).sum())


def _n_features(features: FeatureSet, group: Group, n_voxels: int) -> int:
    if not features.atlas:
        return n_voxels
    networks = networks_of(group, features.atlas) if features.networks else None
    n = len(networks.names if networks else group.atlases[features.atlas])
    return n * (n - 1) // 2 if features.linked else n
