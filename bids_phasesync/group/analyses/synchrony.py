"""One group measure over one set of features: its series, and their tests against circular shifts."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inference.group_measures import GROUP_MEASURES, Coupling
from ...inference.shift import IN_SPACE, IN_TIME, ShiftTest
from ...inference.shift_results import FrameTests, ShiftOutcome, run_shift_test
from ...io.records import AnalysisRecord, GroupRecord
from ...io.scratch import Mapped
from ...io.write.layouts import Layout, LinkLayout, RegionLayout, Statistic, enhanced_significance, significance
from ...io.write.outputs import Outputs
from ...messages import log
from ...reports.methods import joined
from ...reports.page import Section
from ...signal.phase import decode
from ..episode_tables import FLIPS, write_episodes
from ..estimate_tables import say_enhanced
from ..events import shared_events
from ..features import Features, measures_asked
from ..frame_tables import CORRECTION_TEXTS, write_null, write_thresholds
from ..group import Group
from ..phases import GroupPhases
from .base import Analysis, Finished, PhaseAnalysis
from .synchrony_report import SynchronyReport

_P_SUFFIXES = {"uncorrected": "P", "fdr": "Q", "fwe_space": "PfweSpace", "fwe": "Pfwe"}
_BURST = "The signal of most people bursts"


class Synchrony(PhaseAnalysis):
    key = "synchrony"
    writes_series = enhances = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        return (
            cls(group, features, name) for name, features in measures_asked(group) if GROUP_MEASURES[name].shiftable
        )

    @property
    def parameters(self) -> dict[str, Any]:
        coupling = isinstance(GROUP_MEASURES[self.measure], Coupling)
        return self.window_parameter | ({"sbps_null": self.group.options.sbps_null} if coupling else {})

    @property
    def inputs(self) -> str | None:
        """Regions always get each frame's p. For voxels and links it is an extra."""
        large = self.features.linked or not self.features.atlas
        return "pmaps" if large and "pmaps" in self.group.options.save else None

    @property
    def extras(self) -> list[str]:
        """The table of episodes lists the events."""
        has_episodes = self.features.atlas or self.group.options.clusters
        episodes = [f"episodes {zlib.crc32(repr(shared_events(self.group)).encode()):08x}"] if has_episodes else []
        return super().extras + episodes

    @classmethod
    def correction(cls, finished: AnalysisRecord, group: GroupRecord) -> str | None:
        if finished.revision < 1 and finished.inputs == "pmaps" and "atlas" not in finished.entities:
            return "the invalid frames of p images were NaN, which many programs read as 0"
        if finished.revision < 2 and (group.parameters["n_permutations"] or group.n_runs > group.n_subjects):
            return "the shift test found too much in short and repeated runs, and FDR too little"
        if finished.revision < 3 and group.parameters["n_permutations"]:
            return "the shift test found too much where everyone's variance bursts, and in episodes of iscEnvelope"
        return None

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> None:
        workspace, layout, alpha = phases.workspace, features.layout, self.group.options.alpha
        clustering = phases.clustering(layout)
        episodes = IN_SPACE if clustering else IN_TIME if self.features.atlas else ""
        test = replace(self.shift_test(self.measure, features), episodes=episodes)
        allocate = partial(workspace.matrix, tile=phases.tile)
        outcome = run_shift_test(test, features.chunks, workspace.pool, allocate, out.entities["desc"], clustering)

        if outcome.test.burst is not None:
            self._warn_of_burst(outcome.test.burst)
        out = out.using(_about(outcome.test, alpha))
        about = {"Description": f"{test.measure.title.capitalize()} at each frame", "Units": "arbitrary"}
        layout.series(out, outcome.series, self.timeline, about)
        if isinstance(layout, RegionLayout) or self.inputs:
            self._write_frame_p(outcome, layout, out)
        _write_statistics(outcome, layout, alpha, out)
        if episodes:
            write_episodes(outcome, layout, self.timeline, self.group, out.suffixed("Episodes"))
        write_thresholds(outcome, alpha, out.suffixed("Thresholds"))
        if outcome.frames:
            write_null(outcome, out.suffixed("Null"))
        if self.measure == "ips":
            self._write_peak(outcome, features, out.suffixed("Peak"))

    def _warn_of_burst(self, frame: int) -> None:
        assert self.group.timeline is not None
        seconds = self.group.timeline.times[self.group.timeline.frames[frame]]
        self.group.warnings.add(
            f"{_BURST} at about {seconds:.0f} s, without a shared phase. The null of {self.name} is therefore a random "
            "sign for each person, which has less power than shifts. If head motion is the cause, censor it; a "
            "response whose timing differs between people looks the same."
        )

    def _write_frame_p(self, outcome: ShiftOutcome, layout: Layout, out: Outputs) -> None:
        def write(suffix: str, p: Mapped, description: str) -> None:
            about = {"Description": description, "Units": "probability"}
            layout.series(out.suffixed(suffix), p, self.timeline, about, outside=1)

        if frames := outcome.frames:
            for name, suffix in _P_SUFFIXES.items():
                write(suffix, Mapped(outcome.scores_for(name), partial(_frame_p, frames, name)), CORRECTION_TEXTS[name])
        if parametric := outcome.test.parametric:
            p = Mapped(outcome.series, outcome.parametric_p)
            write(parametric.suffix, p, f"Uncorrected p of the {parametric.description}")

    def _write_peak(self, outcome: ShiftOutcome, features: Features, out: Outputs) -> None:
        assert not isinstance(features.layout, LinkLayout)
        peak = int(np.nanargmax(outcome.mean))
        chunk, within = divmod(peak, features.chunks.size)
        block = features.chunks.read(features.chunks.parts[chunk])
        has = block.who_has()[within]
        about = {
            "Description": "Each run's phase where the time mean is highest",
            "Units": "rad",
            "Place": features.layout.describe(peak),
        }
        RegionLayout(self.group.labels, has).series(out, decode(block.codes[within, has].T), self.timeline, about)

    @classmethod
    def sections(cls, finished: Finished) -> list[Section]:
        return SynchronyReport(finished).sections()

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        titles = [GROUP_MEASURES[name].title for name in dict.fromkeys(each.measure for each in finished)]
        yield f"We computed {joined(titles)} over the {group.timeline.n_valid} volumes valid in all of them."
        if windows := sorted({str(each.parameters["window"]) for each in finished if "window" in each.parameters}):
            yield f"Correlations were taken over the whole run and in centred windows of {joined(windows)} volumes."
        if not group.parameters["n_permutations"]:
            yield "Frames were tested with the Rayleigh or V test, without correction."
            return
        seam = " with the phase continued across the seam" * all(each.revision >= 2 for each in finished)
        yield (
            f"Significance was assessed against {group.parameters['n_permutations']} sets of random circular shifts, "
            f"one shift per subject{seam}, with false discovery rate (Benjamini and Hochberg, 1995) and "
            "maximum-statistic "
            "family-wise correction, step-down for time means (Nichols and Holmes, 2002), at an alpha of "
            f"{group.parameters['alpha']:g}."
        )
        if any(text.startswith(_BURST) for each in finished for text in each.warnings):
            yield (
                "In tests that found the variance of all runs to burst at one moment, each draw instead gave each "
                "person's whole series a random sign, which leaves the burst in place."
            )
        yield from _episode_methods(finished)
        hows = {
            "coupling": "one region was shifted against the other",
            "timing": "both regions were shifted together, and each frame was compared with its link's own mean",
        }
        for null in dict.fromkeys(each.parameters["sbps_null"] for each in finished if "sbps_null" in each.parameters):
            yield f"For the coupling of two regions within subjects, {hows[null]}."


def _episode_methods(finished: Sequence[AnalysisRecord]) -> Iterator[str]:
    if any("atlas" in each.entities and each.extras for each in finished):
        yield (
            "In regions and links, an episode was a stretch of frames beyond a threshold that chance passes 5% of the "
            "time, and its summed excess was tested against the largest of each shift (Maris and Oostenveld, 2007)."
        )
    if any("clusters" in (each.extras or ()) for each in finished):
        yield (
            "In voxels or vertices, frames beyond a threshold that chance passes about 0.25% of the time were joined "
            "with their neighbours in space and time into episodes, whose summed excess was tested likewise. Maps of "
            "the time mean, the population and designs were tested after threshold-free cluster enhancement (Smith "
            "and Nichols, 2009). For these episodes and time means, the null reversed the sign of each person's "
            "signal at random, which keeps its smoothness."
        )


def _frame_p(frames: FrameTests, correction: str, scores: NDArray, features: slice) -> NDArray:
    return frames.p(correction, scores)


def _about(test: ShiftTest, alpha: float) -> dict[str, Any]:
    null = "One circular shift per subject, with the seam joined"
    if isinstance(test.measure, Coupling):
        null = (
            "timing: both regions shifted together" if test.timing else "coupling: one region shifted against the other"
        )
    if test.burst is not None:
        null = f"{FLIPS}. It takes the place of shifts ({null}), since the variance of all runs bursts at one moment."
    return {
        "Measure": test.name,
        "Null": null if test.n_permutations else "None; parametric tests only",
        "NumberOfPermutations": test.n_permutations,
        "RandomSeed": test.seed,
        "Alpha": alpha,
        "TwoSided": test.measure.two_sided,
        "ParametricTest": test.parametric.description if test.parametric else None,
        "Window": test.window if test.measure.windowed else None,
    }


def _write_statistics(outcome: ShiftOutcome, layout: Layout, alpha: float, out: Outputs) -> None:
    measure, tests = outcome.test.measure, outcome.mean_tests
    what = "the whole-run value" if measure.windowed else "the time mean"
    statistics = {
        "mean": Statistic(outcome.mean, f"{what.capitalize()} of the {measure.title}"),
        "percent": Statistic(outcome.percent(alpha), f"Frames with uncorrected p at most {alpha:g}", "%"),
        **significance(tests, what),
        **enhanced_significance(outcome.p_tfce, what),
    }
    layout.statistics(out, statistics, {})
    if tests:
        log.info("  %d of %d significant in %s (FWE %g)", (tests.p_fwe <= alpha).sum(), len(layout), what, alpha)
    say_enhanced(outcome.p_tfce, alpha)
