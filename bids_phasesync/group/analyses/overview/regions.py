"""Where each of an atlas's regions is, and what it is called."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....io import catalog
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import RegionLayout
from ....io.write.outputs import Outputs
from ...assembly.features import FeatureSet
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis


class Regions(Analysis):
    key = "regions"
    kind = "table"
    announced = False
    spans_conditions = supporting = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        return (cls(group, FeatureSet(atlas)) for atlas in group.atlases)

    @property
    def desc(self) -> str:
        return catalog.REGIONS

    def write(self, phases: GroupPhases, out: Outputs) -> None:
        atlas = str(self.features.atlas)
        names = self.group.atlases[atlas]
        layout = RegionLayout(names, np.ones(len(names), bool), phases.coverage.places(atlas))
        layout.statistics(out, {}, {"Description": "The position, network and label of each region"})

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        for each in finished:
            if "Seitzman" in group.sidecar("stats", **each.entities)["network"]["Description"]:
                yield (
                    f"Each region of {each.entities['atlas']} was given the network of the nearest region of "
                    "Seitzman et al. (2020)."
                )
