"""The voxels or grayordinates that a group keeps."""

from collections.abc import Iterator

from ....io import catalog
from ....io.write.outputs import Outputs
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis


class Mask(Analysis):
    key = kind = "mask"
    announced = names_places = False
    spans_conditions = supporting = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.voxelwise and (group.has_own_design or not group.conditions):
            yield cls(group)

    @property
    def desc(self) -> str:
        return catalog.GROUP_MASK

    def write(self, phases: GroupPhases, out: Outputs) -> None:
        who = "every run has" if self.group.options.min_subjects == 1 else "enough people have"
        phases.mask.mask(out, f"What {who} a phase for")
