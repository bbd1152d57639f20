"""Which run and moment each row of a joined series is."""

from collections.abc import Iterator, Sequence

import numpy as np

from ....io import catalog
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.outputs import Outputs
from ...assembly.joins import joined_entity, part_label
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis


class Segments(Analysis):
    key = "segments"
    kind = "table"
    announced = names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.parts and group.timeline and group.options.has_measures:
            yield cls(group)

    @property
    def desc(self) -> str:
        return catalog.SEGMENTS

    @property
    def _labels(self) -> list[str]:
        return [part_label(part.first, self.group.options) for part in self.group.parts]

    def preview(self) -> Iterator[str]:
        entity = joined_entity(self.group.options)
        yield "joined, in this order: " + ", ".join(f"{entity}-{label}" for label in self._labels)

    def write(self, phases: GroupPhases, out: Outputs) -> None:
        timeline = phases.timeline
        columns = {
            "run": np.repeat(self._labels, [part.n_frames for part in timeline.parts]),
            "time": np.concatenate([part.times for part in timeline.parts]),
            "valid": np.isin(np.arange(timeline.n_frames), timeline.frames),
        }
        about = {
            "Description": "What each row or volume of the joined series is",
            "run": {"Description": f"The label of its {joined_entity(self.group.options)}"},
            "time": {"Description": "Its time within that run", "Units": "s"},
            "valid": {"Description": "Whether it has values"},
        }
        out.table("timeseries", columns, about)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        yield (
            f"Each person's {len(group.timeline.parts)} runs were cleaned, filtered and trimmed apart, and then "
            "joined. No shift or window crossed a join."
        )
