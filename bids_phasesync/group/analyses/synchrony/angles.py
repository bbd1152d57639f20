"""The mean angle of SBPS, which says which of two coupled places leads."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ....inference.driver import drive_anywhere
from ....inference.repeated_runs import People
from ....inference.series import by_presence
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import LinkLayout, Statistic
from ....io.write.outputs import Outputs
from ....measures.angles import mean_differences
from ....measures.phase_chunk import PhaseChunk
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, PhaseAnalysis


class Angles(PhaseAnalysis):
    key = kind = "angles"
    announced = names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        return (cls(group, features, name) for name, features in measures_asked(group) if name == "sbps")

    @property
    def _saves_series(self) -> bool:
        return "angles" in self.group.options.save

    def depends_on(self) -> Fingerprint:
        return Fingerprint(extras={"save": ["angles"]} if self._saves_series else {})

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        layout, workspace, of_run = features.layout, phases.workspace, np.empty(len(features.layout))
        shape = (self.timeline.n_valid * self._saves_series, len(layout))
        series, angles = workspace.matrix(shape, np.float32, features.chunks.size), partial(_angles, self.group.people)
        for part, found in drive_anywhere(angles, features.chunks, workspace.pool, self.series_memory(features)):
            of_run[part] = found[0]
            if self._saves_series:
                series[:, part] = found[1]

        order = "the row's phase minus the column's" if self.features.atlas else "the seed's phase minus that here"
        meaning = f"The group's circular mean of {order}, over the run. It is positive where the former leads."
        statistic = Statistic(of_run, meaning, "rad")
        if isinstance(layout, LinkLayout):
            layout.matrix(out.using(stat="angle"), of_run, statistic.about, mirror=-1)
        else:
            layout.statistics(out, {"angle": statistic}, {})
        if self._saves_series:
            order = "the first end's phase minus the second's" if self.features.atlas else order
            about = {"Description": f"The group's circular mean of {order}, at each frame", "Units": "rad"}
            layout.series(out.suffixed(catalog.ANGLE), series, self.timeline, about)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        yield "The mean angle of SBPS was the circular mean of the subjects' phase differences (Glerean et al., 2012)."


def _angles(people: People, chunk: PhaseChunk) -> tuple[NDArray, NDArray]:
    """Return each feature's angle over the run, and (frames, features) angles."""
    means = np.full((len(chunk), chunk.codes.shape[2]), np.nan, np.complex64)
    for features, _, complete in by_presence(chunk, people):
        means[features] = mean_differences(complete)
    return np.angle(means.mean(axis=1, dtype=complex)), np.angle(means).T
