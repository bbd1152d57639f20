"""The values that each run has by itself, for a design: mean connectivity, the Kuramoto order, and locking."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ....io import catalog
from ....io.read.images import open_image
from ....io.records import RunRecord
from ....io.write.layouts import Layout, LinkLayout, MapLayout, RegionLayout
from ....measures.arrays import links
from ...assembly.coverage import Coverage
from ...assembly.features import FeatureSet, network_sets
from ...group import Group

KURAMOTO_VALUES = ["mean", "metastability"]


@dataclass(frozen=True)
class RunValue:
    """`desc` is that of the run's files."""

    desc: str
    features: FeatureSet

    @property
    def description(self) -> str:
        if self.desc == catalog.KURAMOTO:
            return "mean of the Kuramoto order, or its metastability"
        return f"time-mean {self.desc}" if self.features.linked else "entropy index of locking"

    def layout(self, coverage: Coverage) -> Layout:
        if self.desc == catalog.KURAMOTO:
            return RegionLayout(KURAMOTO_VALUES, np.ones(len(KURAMOTO_VALUES), bool))
        if not self.features.atlas:
            return coverage.mask
        each = (coverage.networks if self.features.networks else coverage.regions)(self.features.atlas)
        return each.links() if self.features.linked else each

    def read(self, run: RunRecord, layout: Layout, coverage: Coverage) -> NDArray:
        """Return a run's value for each feature of the layout, with NaN for those that it lacks."""
        entities = replace(self.features, networks=False).entities(self.desc)
        if isinstance(layout, MapLayout):
            values = open_image(run.image("boldmap", stat="eta", **entities)).flat()[layout.positions]
            return np.where(coverage.of_run(run, None, layout), values, np.nan)
        members = layout.networks.members if layout.networks else []
        if isinstance(layout, LinkLayout):
            if not run.has(run.file("relmat", ".tsv", stat="mean", **entities)):
                return np.full(len(layout), np.nan)
            matrix = run.matrix(stat="mean", **entities)
            if not members:
                return matrix[*layout.ends.T]
            blocks = ((matrix[np.ix_(members[a], members[b])], a == b) for a, b in layout.ends)
            return np.array([(block[*links(len(block)).T] if within else block).mean() for block, within in blocks])
        table = run.table("stats", **entities)
        if self.desc == catalog.KURAMOTO:
            return table[KURAMOTO_VALUES].to_numpy(float)[0]
        eta = table["eta"].to_numpy(float)
        return np.array([eta[own].mean() for own in members if len(own)]) if members else eta[layout.present]


def run_values(group: Group) -> Iterator[RunValue]:
    """Yield each that all of a group's runs have."""
    for atlas, regions in group.atlases.items():
        if all(run.has(run.file("stats", ".tsv", atlas=atlas, desc=catalog.KURAMOTO)) for run in group.members):
            yield RunValue(catalog.KURAMOTO, FeatureSet(atlas))
        for measure in group.parameters["connectivity"] if len(regions) > 1 else ():
            yield RunValue(measure, FeatureSet(atlas, linked=True))
    for measure in group.parameters["connectivity"]:
        yield from (RunValue(measure, features) for features in network_sets(group, linked=True))
    for label in group.first.locking_conditions.values():
        if all(label in run.locking_conditions.values() for run in group.members):
            for where in [*group.atlases, *[None] * group.voxelwise]:
                yield RunValue(catalog.LOCKING + label, FeatureSet(where))
            yield from (RunValue(catalog.LOCKING + label, features) for features in network_sets(group, linked=False))
