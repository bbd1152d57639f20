"""Connectivity between subjects: `ipc` and `isfc`. A shift null would find false links, so only people test them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ....inference.driver import drive_anywhere
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.outputs import Outputs
from ....measures.group import GROUP_MEASURES
from ....reports.findings import CONNECTIVITY, NEVER
from ....reports.methods import joined
from ....reports.page import Section
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, Tests
from .population import Population, blocks_of_tracks
from .report import population_section

_LIMIT = (
    "It generalises over people, not over stimuli: two unrelated responses to one film can correlate by chance, and "
    "then do so in everyone."
)


class IntersubjectLinks(Population):
    key = "intersubject links"
    kind = ""
    writes_series = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        for name, features in measures_asked(group):
            if not GROUP_MEASURES[name].shiftable:
                yield cls(group, features, name, blocks_of_tracks(group))

    def depends_on(self) -> Fingerprint:
        of_test = super().depends_on()
        return replace(of_test, settings=self.window_setting | of_test.settings)

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        workspace, memory = phases.workspace, self.series_memory(features)
        series = workspace.matrix((self.timeline.n_valid, len(features.layout)), np.float32, features.chunks.size)
        for part, values in drive_anywhere(self.series_of, features.chunks, workspace.pool, memory):
            series[:, part] = values
        about = {
            "Description": f"{GROUP_MEASURES[self.measure].title.capitalize()} at each frame",
            "Units": "arbitrary",
        }
        features.layout.series(out, series, self.timeline, about)
        return self.test_and_write(features, phases, out, out, "mean")

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, name = finished.result, finished.measure_name
        section = population_section(
            result,
            result,
            "mean",
            finished.analysis.measure,
            name,
            finished.alpha,
            True,
            NEVER if result.networks else CONNECTIVITY,
        )
        return replace(
            section, title=f"{name}, {result.where}", text=f"{section.text} {_LIMIT}".strip(), minor=result.networks
        )

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        titles = [GROUP_MEASURES[name].title for name in dict.fromkeys(each.measure for each in finished)]
        yield (
            f"For {joined(titles)}, one region in one person was compared with another region in every other person "
            "(after Simony et al., 2016)."
        )
        yield from super().methods(finished, group)
