"""Phase measures beside correlations at several window lengths: the comparisons of Glerean et al. 2012."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ....inference.description import Description, sidecar_fields
from ....inference.driver import drive
from ....inference.shift.description import describe_frames
from ....inference.shift.plan import ShiftTest
from ....inference.shift.results import MergedChunks, allowing_for_a_burst
from ....inference.shift.scoring import ShiftChunk, score_chunk
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.write.layouts import Statistic
from ....io.write.outputs import Outputs
from ....measures.phase_chunk import PhaseChunk, consecutive
from ....reports.drawing import draw
from ....reports.page import Item, Section, picture, table
from ...assembly.features import Features, measures_asked
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, PhaseAnalysis, Tests
from .analysis import shift_test_of
from .frame_tables import tabled_alphas

WINDOWS = (4, 8, 16, 32)
_PHASE_MEASURES = {"isc": "ips", "sbc": "sbps"}


class WindowLengths(PhaseAnalysis):
    key = kind = "windows"

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        asked = measures_asked(group)
        return (cls(group, where, name) for name, where in asked if name in _PHASE_MEASURES and not where.networks)

    def depends_on(self) -> Fingerprint:
        return Fingerprint({"sbps_null": self.group.options.sbps_null} if self.features.linked else {})

    def analyse(self, features: Features, phases: GroupPhases, out: Outputs) -> Tests:
        base = replace(shift_test_of(_PHASE_MEASURES[self.measure], features, self.group), pool_only=True)
        base = allowing_for_a_burst(base, features.chunks)
        windows, names = (
            [size for size in WINDOWS if size < min(base.positions)],
            (self.measure, f"{self.measure}Envelope"),
        )
        tests = [base] + [replace(base, name=name, window=window) for name in names for window in windows]
        merged, parts = [MergedChunks(test) for test in tests], []
        analyse, memory = partial(_test_all, tests), 2 * tests[-1].memory(features.chunks.size)
        title = f"{self.measure} windows"
        for _, (chunks, distances) in drive(analyse, features.chunks, phases.workspace.pool, memory, title):
            parts.append(distances)
            for so_far, chunk in zip(merged, chunks, strict=True):
                so_far.add(chunk)
        statistics = {
            f"window{window}": Statistic(
                np.concatenate([part[i] for part in parts]),
                f"Euclidean distance over time between {base.name} and {self.measure} in {window} frames",
            )
            for i, window in enumerate(windows)
        }
        features.layout.statistics(out.suffixed(catalog.DISTANCE), statistics, {})
        if not base.n_permutations:
            return None
        described = list(dict.fromkeys(map(_description, tests)))
        _write_percentages(
            merged, self.group.options.alpha, out.using(sidecar_fields(described)).suffixed(catalog.WINDOWS)
        )
        return described

    @classmethod
    def section(cls, finished: Finished) -> Section:
        result, alpha = finished.result, finished.alpha
        distance, items = result.other(catalog.DISTANCE), list[Item]()
        if finished.group.parameters["n_permutations"]:
            rows = result.other(catalog.WINDOWS).table
            rows = rows[np.isclose(rows["alpha"], alpha)].drop(columns="alpha")
            items.append(
                table(
                    "Significant frames (%)",
                    rows,
                    f"At p \u2264 {alpha:g}, uncorrected. A longer window finds more, and blurs time more.",
                )
            )
        figure, text = draw(distance, "window8", "Euclidean distance", None)
        items.append(
            picture(
                "Distance from the phase measure, with a window of 8",
                figure,
                f"Large distances mark changes too quick for the window. {text}",
            )
        )
        return Section(f"{finished.measure_name} by window, {result.where}", items, minor=True)


def _description(test: ShiftTest) -> Description:
    frames = describe_frames(test)
    return replace(frames, tested=f"to compare window lengths, {frames.tested} of the {test.measure.title}")


def _test_all(tests: list[ShiftTest], phases: PhaseChunk, first: int) -> tuple[list[ShiftChunk], list[NDArray]]:
    """Test the phase measure, then each windowed one, and take their Euclidean distances from the first."""
    chunks = [score_chunk(test, phases, first) for test in tests]
    phase = chunks[0].series
    distances = [
        np.linalg.norm(chunk.series - phase[_window_centres(test)], axis=0)
        for test, chunk in zip(tests[1:], chunks[1:], strict=True)
    ]
    return [chunk._replace(series=np.zeros(0), scores=[]) for chunk in chunks], distances


def _window_centres(test: ShiftTest) -> NDArray:
    runs = zip(consecutive(test.segments or [test.n_frames]), test.positions, strict=True)
    return np.concatenate([frames.start + test.window // 2 + np.arange(count) for frames, count in runs])


def _write_percentages(merged: list[MergedChunks], asked_alpha: float, out: Outputs) -> None:
    rows = [
        (
            each.test.name,
            each.test.window if each.test.measure.windowed else 1,
            alpha,
            frames.percent("uncorrected", alpha),
        )
        for each in merged
        if (frames := each.frame_tests())
        for alpha in tabled_alphas(asked_alpha)
    ]
    about = {
        "Description": "Significant frames by window length, uncorrected",
        "window": {"Units": "frames"},
        "percent": {"Units": "%"},
    }
    header = ("measure", "window", "alpha", "percent")
    out.table("stats", dict(zip(header, zip(*rows, strict=True), strict=True)), about)
