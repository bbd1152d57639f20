"""One group measure over one set of features: its series, and their tests against circular shifts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....errors import listing
from ....inference.description import Description, sidecar_fields
from ....inference.shift.description import ShiftDescriptions, describe_shift_test, too_few
from ....inference.shift.plan import IN_SPACE, IN_TIME, ShiftTest
from ....inference.shift.results import FrameTests, ShiftOutcome, run_shift_test
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.records import AnalysisRecord, GroupRecord
from ....io.scratch import Mapped
from ....io.write.layouts import (
    Layout,
    LinkLayout,
    MapLayout,
    RegionLayout,
    Statistic,
    enhanced_significance,
    significance,
)
from ....io.write.outputs import Outputs
from ....measures.group import GROUP_MEASURES, Coupling
from ....messages import log
from ....reports.methods import joined
from ....reports.page import Section
from ....signal.phase import decode
from ...assembly.events import shared_events
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests
from ..people.estimate_tables import say_enhanced
from ..stretch_tables import events_digest
from .episode_tables import write_episodes
from .frame_tables import CORRECTION_TEXTS, write_null, write_thresholds
from .network_report import network_sections
from .report import SynchronyReport


class Synchrony(PhaseAnalysis):
    key = "synchrony"
    writes_series = supports_tfce = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        return (
            cls(group, features, name) for name, features in measures_asked(group) if GROUP_MEASURES[name].shiftable
        )

    @property
    def _saves_p_maps(self) -> bool:
        """Regions always get each frame's p. For voxels and links it is an extra."""
        return (self.features.linked or not self.features.atlas) and "pmaps" in self.group.options.save

    def depends_on(self) -> Fingerprint:
        options, coupling = self.group.options, isinstance(GROUP_MEASURES[self.measure], Coupling)
        settings = self.window_setting | ({"sbps_null": options.sbps_null} if coupling else {})
        fingerprint = Fingerprint(settings, {"save": ["pmaps"]} if self._saves_p_maps else {})
        if not (self.features.atlas or options.clusters):
            return fingerprint
        events = events_digest(shared_events(self.group))  # which the episodes list
        return replace(fingerprint, inputs={"events": events})

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        workspace, layout, alpha = phases.workspace, features.layout, self.group.options.alpha
        neighbourhood = phases.neighbourhood(layout)
        episodes = IN_SPACE if neighbourhood else IN_TIME if self.features.atlas else ""
        test = replace(shift_test_of(self.measure, features, self.group), episodes=episodes)
        allocate = partial(workspace.matrix, tile=features.chunks.size)
        outcome = run_shift_test(test, features.chunks, workspace.pool, allocate, out.entities["desc"], neighbourhood)

        if test.too_few_people and test.n_permutations and not test.timing:
            self.group.warnings.add(f"The networks' time courses are given without a test. {too_few(test)}")
        elif test.too_few_people and test.n_permutations:
            self.group.warnings.add(
                f"{self.measure} is given without a test: with {len(test.people)} people the timing null finds too "
                f"much, and it needs {test.fewest_people} or more."
            )
        elif test.n_permutations and len(untested := np.flatnonzero(~outcome.merged.tested())):
            which = listing(layout.describe(feature) for feature in untested.tolist())
            self.group.warnings.add(f"Not tested over time, since too few people have it: {which}. {too_few(test)}")
        if outcome.test.burst is not None and (test.timing or not test.of_networks):
            self._warn_of_burst(outcome.test.burst)
        with_frame_p = isinstance(layout, RegionLayout) or self._saves_p_maps
        tests = describe_shift_test(outcome.test, outcome.merged, with_frame_p)
        out = out.using(_about(outcome.test, alpha) | sidecar_fields([tests.frames]))
        about = {"Description": f"{test.measure.title.capitalize()} at each frame", "Units": "arbitrary"}
        layout.series(out, outcome.series, self.timeline, about)
        if with_frame_p:
            self._write_frame_p(outcome, tests, layout, out)
        _write_statistics(outcome, tests, layout, alpha, out)
        if episodes:
            of_episodes = out.using(sidecar_fields([tests.episodes or Description("each episode")]))
            write_episodes(outcome, layout, self.timeline, phases, of_episodes.suffixed(catalog.EPISODES))
        write_thresholds(outcome, alpha, out.suffixed(catalog.THRESHOLDS))
        if outcome.frames:
            write_null(outcome, out.suffixed(catalog.NULL))
        if self.measure == "ips" and not self.features.networks:
            self._write_peak(outcome, features, out.suffixed(catalog.PEAK))
        return tests.in_order()

    def _warn_of_burst(self, frame: int) -> None:
        assert self.group.timeline is not None
        seconds = self.group.timeline.times[self.group.timeline.frames[frame]]
        self.group.warnings.add(
            f"The signal of most people bursts at about {seconds:.0f} s, without a shared phase. The null of "
            f"{self.name} is therefore random sign flips of each person, which have less power than shifts. If "
            "head motion "
            "is the cause, censor it; a response whose timing differs between people looks the same."
        )

    def _write_frame_p(self, outcome: ShiftOutcome, tests: ShiftDescriptions, layout: Layout, out: Outputs) -> None:
        def write(suffix: str, p: Mapped, description: str, test: Description) -> None:
            about = {"Description": description, "Units": "probability", **sidecar_fields([test])}
            layout.series(out.suffixed(suffix), p, self.timeline, about, outside=1)

        if frames := outcome.frames:
            for name, suffix in catalog.FRAME_P.items():
                p = Mapped(outcome.scores_for(name), partial(_frame_p, frames, name, outcome.merged.tested()))
                write(suffix, p, CORRECTION_TEXTS[name], tests.frames)
        if (parametric := outcome.test.parametric) and tests.parametric:
            p = Mapped(outcome.series, outcome.parametric_p)
            write(parametric.suffix, p, f"Uncorrected p of the {parametric.description}", tests.parametric)

    def _write_peak(self, outcome: ShiftOutcome, features: Features, out: Outputs) -> None:
        assert not isinstance(features.layout, LinkLayout)
        peak = int(np.nanargmax(outcome.mean))
        chunk, within = divmod(peak, features.chunks.size)
        phases = features.chunks.read(features.chunks.parts[chunk])
        has = phases.who_has()[within]
        about = {
            "Description": "Each run's phase where the time mean is highest",
            "Units": "rad",
            "Place": features.layout.describe(peak),
        }
        RegionLayout(self.group.labels, has).series(out, decode(phases.codes[within, has].T), self.timeline, about)

    @classmethod
    def sections(cls, finished: Finished) -> list[Section]:
        return network_sections(finished) if finished.analysis.networks else SynchronyReport(finished).sections()

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        titles = [GROUP_MEASURES[name].title for name in dict.fromkeys(each.measure for each in finished)]
        yield f"We computed {joined(titles)} over the {group.timeline.n_valid} volumes that were valid in every run."
        if windows := sorted({str(each.settings["window"]) for each in finished if "window" in each.settings}):
            yield f"Correlations were taken over the whole run and in centred windows of {joined(windows)} volumes."


def shift_test_of(measure: str, features: Features, group: Group) -> ShiftTest:
    assert group.timeline is not None
    options, shape = group.options, (len(group.tracks), group.timeline.n_valid, len(features.layout))
    return ShiftTest(
        measure,
        *shape,
        options.n_permutations,
        options.random_seed,
        options.sbps_null,
        options.window,
        repeats=group.people,
        segments=group.timeline.segments,
        of_networks=not isinstance(features.layout, MapLayout) and features.layout.networks is not None,
    )


def _frame_p(frames: FrameTests, correction: str, tested: NDArray, scores: NDArray, features: slice) -> NDArray:
    p = frames.p(correction, scores)
    return p if tested.all() else np.where(tested[features], p, np.nan)


def _about(test: ShiftTest, alpha: float) -> dict[str, Any]:
    return {
        "Measure": test.name,
        "RandomSeed": test.seed,
        "Alpha": alpha,
        "ParametricTest": test.parametric.description if test.parametric else None,
        "Window": test.window if test.measure.windowed else None,
    }


def _write_statistics(
    outcome: ShiftOutcome, described: ShiftDescriptions, layout: Layout, alpha: float, out: Outputs
) -> None:
    measure, tests = outcome.test.measure, outcome.mean_tests
    what = "the whole-run value" if measure.windowed else "the time mean"
    statistics = {
        "mean": Statistic(outcome.mean, f"{what.capitalize()} of the {measure.title}"),
        "percent": Statistic(
            outcome.percent(alpha), f"Frames with uncorrected p at most {alpha:g}", "%", described.frames
        ),
        **significance(tests, what),
        **enhanced_significance(outcome.p_tfce, what, described.enhanced),
    }
    layout.statistics(out, statistics, sidecar_fields([described.mean]))
    if tests:
        log.info("  %d of %d significant in %s (FWE %g)", (tests.p_fwe <= alpha).sum(), len(layout), what, alpha)
    say_enhanced(outcome.p_tfce, alpha)
