"""Connectivity between subjects: `ipc` and `isfc`. A shift null would find false links, so only people test them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...inference.block import Block
from ...inference.driver import drive
from ...inference.group_measures import GROUP_MEASURES
from ...inference.shift import ShiftTest
from ...io.fingerprint import Fingerprint
from ...io.records import AnalysisRecord, GroupRecord
from ...io.write.outputs import Outputs
from ...reports.findings import CONNECTIVITY
from ...reports.methods import joined
from ...reports.page import Section
from ...reports.people import population_section
from ..features import Features, measures_asked
from ..group import Group
from ..phases import GroupPhases
from .base import Analysis, Finished, Tests
from .population import Population, blocks_of_tracks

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
        test, workspace = self.shift_test(self.measure, features), phases.workspace
        series = workspace.matrix((test.n_positions, len(features.layout)), np.float32, phases.tile)
        memory = test.memory(features.chunks.size)
        for part, values in drive(partial(_observe, test), features.chunks, workspace.pool, memory):
            series[:, part] = values
        about = {"Description": f"{test.measure.title.capitalize()} at each frame", "Units": "arbitrary"}
        features.layout.series(out, series, self.timeline, about)
        return self.test_and_write(features, phases, out, out, "mean")

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, name = finished.result, finished.measure_name
        section = population_section(
            result, result, "mean", finished.analysis.measure, name, finished.alpha, True, CONNECTIVITY
        )
        return replace(section, title=f"{name}, {result.where}", text=f"{section.text} {_LIMIT}")

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        titles = [GROUP_MEASURES[name].title for name in dict.fromkeys(each.measure for each in finished)]
        yield (
            f"For {joined(titles)}, one region in one person was compared with another region in every other person "
            "(after Simony et al., 2016)."
        )
        yield from super().methods(finished, group)


def _observe(test: ShiftTest, block: Block, first: int) -> NDArray:
    return test.observe(block)
