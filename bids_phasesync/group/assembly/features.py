"""Where a measure is taken: in voxels, in an atlas's regions, networks or links, or from a seed to every voxel."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...errors import DataError, UsageError
from ...io import catalog, names
from ...io.read.atlases import SEEDS
from ...io.write.layouts import Layout
from ...measures.group import GROUP_MEASURES
from ...measures.networks import links_networks
from ...measures.phase_chunk import PhaseChunk
from ...parallel import Chunks
from ..group import Group
from .places import networks_of

DEFAULT_MEASURES = ("ips", "sbps", "isbps", "ipc")
_FEWEST_SAMPLED_CHUNKS = 48


@dataclass(frozen=True)
class FeatureSet:
    """With no atlas, the voxels or grayordinates; `linked` takes pairs of regions, or with a `seed` its links.

    With `networks`, those of the atlas take the place of its regions.
    """

    atlas: str | None = None
    linked: bool = False
    seed: str | None = None
    networks: bool = False

    def entities(self, desc: str) -> names.Entities:
        seed = names.camel_labels([self.seed], "seeds")[self.seed] if self.seed else ""
        return {**({"atlas": self.atlas} if self.atlas else {}), "desc": desc + seed + catalog.NETWORKS * self.networks}


@dataclass(frozen=True)
class Features:
    """A feature set's phases in chunks, and the layout that puts its results back in space."""

    layout: Layout
    chunks: Chunks[PhaseChunk]

    def even_sample(self, about: int) -> Chunks[PhaseChunk]:
        """Return all the features, or of twice `about` or more an even sample. Its parts still count among all.

        It is a sample of the chunks and then of their features, so that little is read.
        """
        step, parts = -(-len(self.layout) // about), self.chunks.parts
        parts = parts[:: max(1, min(step, len(parts) // _FEWEST_SAMPLED_CHUNKS))]
        within = max(1, sum(part.stop - part.start for part in parts) // about)
        return Chunks(
            [slice(part.start, part.stop, within) for part in parts],
            lambda part: self.chunks.read(slice(part.start, part.stop)).part(slice(None, None, within)),
        )


def network_sets(group: Group, linked: bool) -> list[FeatureSet]:
    return [FeatureSet(atlas, linked, networks=True) for atlas in group.atlases if networks_of(group, atlas)]


def feature_sets(group: Group, measure: str) -> list[FeatureSet]:
    """Return everywhere that a measure can be taken in a group."""
    linked = GROUP_MEASURES[measure].linked
    of_atlases = [FeatureSet(atlas, linked) for atlas, regions in group.atlases.items() if len(regions) > linked]
    of_atlases += network_sets(group, links_networks(GROUP_MEASURES[measure]))
    dense = [FeatureSet(None, True, seed) for seed in group.atlases.get(SEEDS, ())] if linked else [FeatureSet()]
    if not group.voxelwise or not dense:
        return of_atlases
    if GROUP_MEASURES[measure].windowed and not group.parameters["save"]:
        advice = (
            f"Voxelwise {measure.removesuffix('Envelope')} needs the envelope: rerun the participant level with "
            "--save envelope --overwrite."
        )
        if not of_atlases:
            raise UsageError(advice)
        group.warnings.add(f"{advice} It is computed for regions only.")
        return of_atlases
    return of_atlases + dense


def measures_asked(group: Group) -> Iterator[tuple[str, FeatureSet]]:
    """Yield each measure that the options ask for, with each set of features. They need a shared time axis."""
    options, timelines = group.options, [each.timeline for each in group.conditions or [group]]
    if None in timelines or not options.has_measures:
        return
    shortest = min(timeline.shortest for timeline in timelines if timeline)
    if not group.voxelwise and not group.atlases:
        raise UsageError("--skip-voxelwise needs regions. Rerun the participant level with --atlas or --seed.")
    for asked in options.metrics or DEFAULT_MEASURES:
        windowed = GROUP_MEASURES[asked].windowed
        for measure in (name for name in (asked, f"{asked}Envelope") if name in GROUP_MEASURES):
            sets = feature_sets(group, measure)
            if not sets and options.metrics:
                raise UsageError(
                    f"--metrics {asked} needs regions or seeds. Rerun the participant level with --atlas or --seed."
                )
            if windowed and options.window > shortest - 2:
                raise DataError(
                    f"{group.name} has {shortest} valid frames{' in one run' * bool(group.parts)}, too few for "
                    f"--window {options.window}. Shorten it."
                )
            yield from ((measure, features) for features in sets)
