"""When a term of the design matters: --over-time."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....errors import UsageError
from ....inference.people.group_courses import group_courses
from ....inference.people.over_time import REGIONS_IN_CHUNK, TESTS, OverTime, TimedEffects, run_over_time
from ....inference.people.time_courses import design_courses
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.layouts import CONTRAST, Layout, RegionLayout
from ....io.write.outputs import Outputs
from ....measures.phase_chunk import PhaseChunk
from ....messages import log
from ....parallel import Chunks
from ....reports.page import Section
from ...assembly.features import measures_asked
from ...assembly.phases import GroupPhases, features_of_conditions
from ...group import Group
from ..base import Analysis, Finished, Tests
from ..people.design import design_in_words
from ..people.design_results import about_design
from ..people.design_table import DesignTable, design_of
from ..stretch_tables import HAEMODYNAMIC_DELAY, StretchTable, events_digest
from .common_frames import CommonFrames
from .over_time_report import over_time_section

_MOST_COURSES = 3  # places for each term


@dataclass(frozen=True, kw_only=True)
class DesignOverTime(Analysis):
    table: DesignTable
    frames: CommonFrames

    key = kind = "design over time"
    report_rank = 0
    spans_conditions = supports_tfce = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        table = design_of(group) if group.options.over_time else None
        if table is None:
            return
        of_ips = [features for measure, features in measures_asked(group) if measure == "ips"]
        wanted = [features for features in of_ips if features.atlas or group.options.clusters]
        if not wanted:
            remedy = "For voxels, add --clusters." if of_ips else "Its runs must share a stimulus and a time axis."
            raise UsageError(f"--over-time has no regions to test in {group.name}. {remedy}")
        frames = CommonFrames.of(table.sources, group)
        yield from (cls(group, features, "ips", table=table, frames=frames) for features in wanted)

    @property
    def desc(self) -> str:
        return self.measure

    def depends_on(self) -> Fingerprint:
        own = self.table.fingerprint(self.group.options)
        return replace(
            own, extras={"over_time": True}, inputs={**own.inputs, "events": events_digest(self.frames.events)}
        )

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        sources = features_of_conditions(phases, self.features)
        if sources is None:
            self.warn_of_no_features()
            return None
        layout, chunks = sources[0].layout, self.table.chunks(self.frames.cut([source.chunks for source in sources]))
        chunks = chunks.divided(REGIONS_IN_CHUNK) if self.features.atlas else chunks
        neighbourhood, workspace = phases.neighbourhood(layout, chunks.size), phases.workspace
        people = [condition.people for condition in self.table.conditions()]
        plan = OverTime(self.table.design, people, self.frames.segments, neighbourhood is not None)
        out = out.suffixed(catalog.DESIGN)
        allocate, title = partial(workspace.matrix, tile=chunks.size), out.entities["desc"] + catalog.EPISODES
        effects = run_over_time(plan, chunks, workspace.pool, allocate, title, neighbourhood)

        stretches = StretchTable(
            layout, self.frames.timeline, phases.of_conditions or [phases], self.frames.events, HAEMODYNAMIC_DELAY
        )
        self._write_stretches(plan, effects, stretches, out.suffixed(catalog.EPISODES))
        self._write_courses(plan, effects, chunks, layout, out.suffixed(catalog.COURSES))
        return plan.descriptions

    def _write_stretches(self, plan: OverTime, effects: TimedEffects, stretches: StretchTable, out: Outputs) -> None:
        alpha, about = self.group.options.alpha, about_design(self.table, plan.descriptions, self.group.options)
        columns, found = defaultdict[str, list](list), list(effects.found(alpha))
        for (test, label), clusters, rows in sorted(found, key=lambda each: list(about["Terms"]).index(each[0][1])):
            term = about["Terms"][label]
            own, described = stretches.columns(rows, {"effect": rows["mean"]})
            if not self.features.atlas:
                own["peak_place"] = list(map(stretches.layout.describe, rows["feature"]))
            named = {"term": [label] * len(rows), "test": [test] * len(rows)}
            last = {"contrast": [term["Effect"]] * len(rows), "anatomy": own.pop("anatomy")}
            for name, values in (named | own | last).items():
                columns[name] += list(values)
            if len(rows):
                of_test = out.suffixed(term["Label"] + test.capitalize()).using({"Term": label, "Test": test})
                stretches.write_numbers(clusters, "stretch", of_test)
            log.info("  %s, %s: %d stretches (FWE %g)", label, test, len(rows), alpha)
        for term, threshold in zip(self.table.design.tests, plan.thresholds, strict=True):
            for label in term.labels:
                about["Terms"][label] |= {"Term": term.name, "Threshold": threshold}
        out.table("stats", columns, _ABOUT_STRETCHES | {"Alpha": alpha} | about | described)

    def _write_courses(
        self, plan: OverTime, effects: TimedEffects, chunks: Chunks[list[PhaseChunk]], layout: Layout, out: Outputs
    ) -> None:
        design, timeline, tables = self.table.design, self.frames.timeline, []
        for term, fitted in zip(design.terms, design.tests, strict=True):
            for feature in effects.strongest(fitted.labels, design.alpha)[:_MOST_COURSES]:
                number, within = divmod(feature, chunks.size)
                own = [chunk.part(slice(within, within + 1)) for chunk in chunks.read(chunks.parts[number])]
                for name, values in group_courses(design, term, design_courses(design, plan.people, own)):
                    labels = {"term": fitted.name, "place": _place(layout, feature), "group": name}
                    estimates = dict(zip(("mean", "low", "high"), values, strict=True))
                    tables.append(pd.DataFrame(labels | {"time": timeline.times[timeline.frames]} | estimates))
        names = ["term", "place", "group", "time", "mean", "low", "high"]
        rows = pd.concat(tables) if tables else pd.DataFrame(columns=names)
        about = {
            "Description": "The mean synchrony of each group of people with all others, or of each kind of pair. No "
            "other term is taken out, and a number is split at its median.",
            "RepetitionTime": timeline.tr,
            "Events": self.frames.events,
            "time": {"Units": "s"},
            "low": {"Description": f"Lower end of the {100 * (1 - design.alpha):g}% interval, uncorrected"},
            "high": {"Description": "Its upper end"},
        }
        out.table("stats", {name: rows[name].to_numpy() for name in names}, about)

    @classmethod
    def section(cls, finished: Finished) -> Section:
        return over_time_section(finished)

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        yield from (f"The design {design_in_words(each.settings)} was also fitted at each frame." for each in finished)


def _place(layout: Layout, feature: int) -> str:
    if isinstance(layout, RegionLayout):
        return layout.names[np.flatnonzero(layout.present)[feature]]
    return layout.describe(feature)


_ABOUT_STRETCHES: dict[str, Any] = {
    "Description": "Stretches of time in which a term passes family-wise Alpha as a whole. Their edges are not tested.",
    "test": {"Description": "Each test of each term is corrected over places and times", "Levels": TESTS},
    "effect": {
        "Description": "The term's mean effect on the mean cosine during the stretch. Since the stretch was chosen "
        "for it, it is likely to be too large."
    },
    "mass": {"Description": "Summed excess of the statistic over its term's Threshold"},
    "pfwe": {"Description": "Share of the null's draws whose heaviest stretch, anywhere, is at least as heavy"},
    "peak_place": {"Description": "For voxels and vertices, the place of the peak as desc-ipsDesignCourses names it"},
    "contrast": CONTRAST,
}
