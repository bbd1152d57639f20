"""Where each of an atlas's regions is, and what it is called."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....io import catalog
from ....io.places import GUESSED
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import RegionLayout
from ....io.write.outputs import Outputs
from ....reports.region_names import networks_are_guessed
from ...assembly.features import FeatureSet
from ...assembly.phases import GroupPhases
from ...assembly.places import region_places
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
        layout = RegionLayout(names, np.ones(len(names), bool), region_places(self.group, atlas))
        layout.statistics(out, {}, {"Description": "The position, network, label and anatomy of each region"})

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        for each in finished:
            about = group.sidecar("stats", **each.entities)
            if networks_are_guessed(about):
                yield (
                    f"The networks of {each.entities['atlas']} were guessed from the regions' positions, as those of "
                    "the nearest regions of Seitzman et al. (2020)."
                )
            if about["network"]["Description"] == GUESSED:
                yield "Regions outside the cerebral cortex were instead grouped as cerebellum, subcortex and brainstem."
