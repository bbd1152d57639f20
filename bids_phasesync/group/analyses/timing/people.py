"""Each person's time course of synchrony with the others: --save people."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ....inference.driver import drive_anywhere
from ....inference.people.time_courses import person_courses
from ....io.write.outputs import Outputs
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, PhaseAnalysis
from ..people.population import outputs_of_people

_REGIONS_IN_CHUNK = 32


class PeopleCourses(PhaseAnalysis):
    key = kind = "people over time"
    names_places = False

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if "people" in group.options.save and len(set(group.subjects)) > 1:
            yield from (
                cls(group, where, name) for name, where in measures_asked(group) if name == "ips" and where.atlas
            )

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        people, timeline, chunks = self.group.people, self.timeline, features.chunks.divided(_REGIONS_IN_CHUNK)
        n_frames = timeline.n_valid
        values = phases.workspace.matrix((len(people) * n_frames, len(features.layout)), np.float32, chunks.size)
        memory = 1e8 + 40 * chunks.size * len(people.of_run) * n_frames
        for part, courses in drive_anywhere(
            partial(person_courses, people=people), chunks, phases.workspace.pool, memory
        ):
            values[:, part] = courses.T.reshape(-1, len(courses))
        about = {
            "Description": "The mean cosine of the person's phase difference with each other person, at each frame "
            "of the group's time axis",
            "Units": "arbitrary",
            "Group": self.group.name,
            "RepetitionTime": timeline.tr,
            "StartTime": timeline.start,
        }
        for person, own in enumerate(outputs_of_people(self.group, out)):
            features.layout.series(own, values[person * n_frames : (person + 1) * n_frames, :], timeline, about)
