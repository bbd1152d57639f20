"""The report's sections on one group measure and its shift tests."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....inference.repeated_runs import People
from ....inference.shift.nulls import shift_null_of
from ....io import catalog
from ....measures.group import GROUP_MEASURES
from ....reports import figures
from ....reports.findings import COUPLING_IN_RUNS, EPISODES, NEVER, SHIFTS, finding, number, result_items, sized_as
from ....reports.page import Item, Section, picture
from ....reports.results import Result
from ..base import Finished
from .episode_report import episodes_section
from .explorer import explorer

_SHOWN_CORRECTIONS = {
    "uncorrected": "uncorrected",
    "fdr": "FDR",
    "fwe_space": "FWE, space",
    "fwe": "FWE, space and time",
}
_OF_THE_SAMPLE = (
    "This circular-shift test holds for these participants only, so it usually finds more than the population test."
)
_ISBPS_CAVEAT = (
    "ISBPS does not show connectivity: one synchronous region makes all its links significant. For that, see IPC "
    "(--metrics ipc)."
)


class SynchronyReport:
    """Builds the section, a figure at a time."""

    def __init__(self, finished: Finished) -> None:
        self.finished, self.result, self.name = finished, finished.result, finished.measure_name
        self.measure = GROUP_MEASURES[finished.analysis.measure]
        self.timing = finished.analysis.settings.get("sbps_null") == "timing"
        self.summary = "whole-run" if self.measure.windowed else "time-mean"
        rows = self.result.other(catalog.THRESHOLDS).table
        self.rows = rows[np.isclose(rows["alpha"].to_numpy(float), finished.alpha)].set_index("correction")
        self.permuted = "fwe" in self.rows.index

    def sections(self) -> list[Section]:
        result, finished, measure = self.result, self.finished, self.finished.analysis.measure
        mean = result.values("mean")
        assert mean is not None
        peak = int(np.nanargmax(np.abs(mean) if self.measure.two_sided else mean))
        colours = "diverging" if self.measure.two_sided else "sequential"
        title, label = (f"{self.summary.capitalize()} {name}" for name in (self.measure.title, self.name))
        items = result_items(result, "mean", title, label, finished.alpha, colours, "", viewer=measure != "ips")
        if measure == "ips":
            slider, strongest, average = explorer(result, peak, self._thresholds(), finished.explorer_values)
            items.insert(1, slider)
        else:
            series, average = result.series(np.array([peak]))
            strongest = series[:, 0]
        items += self._beside_ips(peak, strongest) if measure == "isc" else []
        details = [self._time_course(peak, strongest, average)]
        details += [self._carpet()] if not result.dense and not result.linked else []
        details += [self._null()] if self.permuted else []

        # One synchronous region makes all its links of ISBPS significant, and most regions are coupled.
        minor = measure == "isbps" or (self.measure.linked and not self.timing and not result.dense)
        claim, size = f"{self.summary} {self.name} was beyond chance", sized_as("it", finished.alpha)
        rank = COUPLING_IN_RUNS if self.measure.linked else SHIFTS
        found = finding(result, "mean", finished.alpha, claim, size, NEVER if measure == "isbps" else rank)
        findings = [] if self.timing else [found if measure == "isbps" else replace(found, rests_on="map")]
        notes = [_OF_THE_SAMPLE * (not self.timing), self._of_frames(), _ISBPS_CAVEAT * (measure == "isbps")]
        text = " ".join(filter(None, notes))
        sections = [Section(f"{self.name}, {result.where}", items, text, findings, details, minor)]
        if self.permuted and result.other(catalog.EPISODES).has_table:
            minor = minor or finished.sibling("surges") is not None  # which then say when
            sections.append(episodes_section(result, self.name, finished.alpha, NEVER if minor else EPISODES, minor))
        return sections

    def _beside_ips(self, peak: int, correlation: NDArray) -> list[Item]:
        """Lay the IPS of the strongest place over its windowed ISC, as Glerean et al. (2012) do."""
        group, entities = self.finished.group, self.result.entities | {"desc": "ips"}
        if not any(
            each.key == "synchrony" and each.outputs and each.entities == entities for each in group.analyses.values()
        ):
            return []
        window = self.finished.analysis.settings["window"] * group.tr
        lines = {
            f"ISC, {window:g} s window": correlation,
            "IPS": Result(group, entities).series(np.array([peak]))[0][:, 0],
        }
        reading = (
            f"The place is that with the highest ISC: {self.result.titles([peak])[0]}. IPS needs no window, so it "
            "follows quicker changes. Chance is 0 for ISC, but above 0 for IPS."
        )
        figure = figures.plot_series(group.timeline.times, lines, "Synchrony", events=group.events)
        return [picture("IPS and windowed ISC", figure, reading)]

    def _thresholds(self) -> dict[str, float]:
        shown = _SHOWN_CORRECTIONS if self.permuted else {"parametric": "parametric"}
        if self._pooled_thresholds_differ_by_feature():
            shown = {name: text for name, text in shown.items() if name not in ("uncorrected", "fdr")}
        return {text: float(self.rows["threshold"][name]) for name, text in shown.items() if name in self.rows.index}

    def _pooled_thresholds_differ_by_feature(self) -> bool:
        group = self.finished.group
        repeated = group.n_runs / max(1, len(group.timeline.parts)) > group.n_subjects > 1
        null = shift_null_of(self.measure, self.timing, People(()), 0)
        return bool(null.rescaling) or (repeated and not self.timing)

    def _time_course(self, peak: int, strongest: NDArray, average: NDArray) -> Item:
        group, lines = self.finished.group, {"strongest": strongest, "mean of all": average}
        thresholds = {} if self.timing else self._thresholds()
        figure = figures.plot_series(
            group.timeline.times, lines, self.name, thresholds, group.events, self.measure.two_sided
        )
        reading = (
            "The thresholds of the timing null differ by link."
            if self.timing
            else f"Its frames beyond a threshold are significant at {self.finished.alpha:g}. The thresholds do not "
            "apply to the mean of all places."
        )
        return picture("Over time", figure, f"The strongest place is {self.result.titles([peak])[0]}. {reading}")

    def _carpet(self) -> Item:
        group, result = self.finished.group, self.result
        values = group.numbers(**result.entities)
        figure = figures.plot_carpet(values, group.timeline.times, self.name, "sequential", result.names("mean"))
        reading = (
            "Brighter is higher, but only values beyond the thresholds above are significant. "
            "Hatched frames are not valid."
        )
        return picture(
            "Regions over time", figure, reading, group.address(group.file("timeseries", ".tsv", **result.entities))
        )

    def _null(self) -> Item:
        null, axis = self.result.other(catalog.NULL).table, f"|{self.name}|" if self.measure.two_sided else self.name
        figure = figures.plot_null(
            null["value"],
            {"observed": null["observed"], "null": null["null"], "maximum of each shift": null["maximum"]},
            "Distance from the link's mean (null SD) of a frame" if self.timing else f"{axis} of a frame",
        )
        reading = (
            "Synchrony shows as observed values in excess of the null on the right. "
            "The maxima set the family-wise threshold."
        )
        return picture("Observed and null", figure, reading)

    def _of_frames(self) -> str:
        if not self.permuted:
            return ""
        alpha, percent = self.finished.alpha, self.rows["percent"]
        return (
            f"Of all frames in all places, {percent['uncorrected']:.1f}% have an uncorrected p \u2264 {alpha:g}, "
            f"where chance would give {100 * alpha:g}%, and {number(percent['fwe'])}% are significant after "
            "family-wise correction."
        )
