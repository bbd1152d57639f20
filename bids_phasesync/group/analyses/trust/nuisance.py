"""Whether people share their head motion or their tissue signals, which would look like synchrony."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ....errors import listing
from ....inference.description import sidecar_fields
from ....io import catalog
from ....io.fingerprint import Fingerprint
from ....io.read.confounds import DISPLACEMENT, NUISANCE
from ....io.records import AnalysisRecord, GroupRecord
from ....io.write.outputs import Outputs
from ....reports.figures import COLOURS, plot_series
from ....reports.methods import joined
from ....reports.page import Item, Section, picture, table
from ...assembly.nuisance import EPISODE, JERK, WHOLE_RUN, shared_nuisance, signals_of
from ...assembly.phases import GroupPhases
from ...group import Group
from ..base import Analysis, Finished, Tests

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEDIAN = "median_displacement"
_ABOUT_TESTS: dict[str, Any] = {
    "Description": "Each signal's test over the whole run, and the episodes and jerks that pass family-wise Alpha",
    "test": {
        "Levels": {
            WHOLE_RUN: "The signal's time-mean IPS",
            EPISODE: "A stretch in which its IPS is beyond chance",
            JERK: "Frames in which many people move at once",
        }
    },
    **{name: {"Units": "s"} for name in ("onset", "duration", "peak_time")},
    "value": {"Description": "The mean or peak IPS; for a jerk, the people's median displacement at its peak, in mm"},
    "pfwe": {"Description": "Family-wise p over all signals, times and tests"},
}


def shared_motion(rows: pd.DataFrame, alpha: float) -> str | None:
    """Say when people move together, given the table of tests."""
    own = rows[(rows["signal"] == DISPLACEMENT) & (rows["pfwe"] <= alpha)]
    jerks, episodes = (own[own["test"] == test].sort_values("onset") for test in (JERK, EPISODE))
    if len(jerks):
        when = listing((f"{row.peak_time:.0f} s ({row.value:.2g} mm)" for row in jerks.itertuples()), 8)
        return f"People move their heads together at {when}."
    if len(episodes):
        when = listing((f"{row.onset:.0f} to {row.onset + row.duration:.0f} s" for row in episodes.itertuples()), 8)
        return f"People's head motion is synchronous from {when}."
    return "People's head motion is synchronous over the run as a whole." if len(own) else None


def shared_tissues(rows: pd.DataFrame, alpha: float) -> list[str]:
    return [name for name in rows["signal"][rows["pfwe"] <= alpha].unique() if name != DISPLACEMENT]


class Nuisance(Analysis):
    key = "nuisance"
    report_rank = 2
    announced = names_places = False
    supporting = True

    @classmethod
    def plan(cls, group: Group) -> Iterator[Analysis]:
        if group.timeline and group.options.has_measures and signals_of(group):
            yield cls(group)

    @property
    def desc(self) -> str:
        return catalog.NUISANCE

    def depends_on(self) -> Fingerprint:
        return Fingerprint(inputs={"nuisance": signals_of(self.group)})

    def write(self, phases: GroupPhases, out: Outputs) -> Tests:
        found, alpha = shared_nuisance(phases), self.group.options.alpha
        assert found is not None
        about = {name: {"Description": f"The IPS of {title}"} for name, title in NUISANCE.items()}
        about[_MEDIAN] = {"Description": "The people's median framewise displacement", "Units": "mm"}
        described = {name: about[name] for name in found.series}
        out.table("timeseries", found.series, {"Description": "What people share of each nuisance signal", **described})
        out.table("stats", dict(found.table.items()), {**_ABOUT_TESTS, "Alpha": alpha, **sidecar_fields(found.tests)})
        if motion := shared_motion(found.table, alpha):
            self.group.warnings.add(
                f"{motion} Shared motion looks like synchrony, and cleaning does not remove all of it. The tables of "
                "episodes mark those that overlap it."
            )
        return found.tests

    @classmethod
    def section(cls, finished: Finished) -> Section:
        group, result, alpha = finished.group, finished.result, finished.alpha
        rows, series = result.table, group.table("timeseries", **result.entities)
        address = group.address(group.file("timeseries", ".tsv", **result.entities))
        lines = {NUISANCE[name].removeprefix("the "): series[name] for name in NUISANCE if name in series}
        figure = plot_series(group.timeline.times, lines, "IPS", events=group.events)
        items: list[Item] = [
            picture("Synchrony of the nuisance signals", figure, "Each is filtered as the data are.", address)
        ]
        if _MEDIAN in series:
            reading = "The median over people. Orange lines mark the jerks that they share."
            items.insert(0, picture("Head motion", _plot_motion(series[_MEDIAN], rows, group), reading, address))
        items.append(table("Tests", rows, f"{_ABOUT_TESTS['value']['Description']}.", result.table_address))
        found = bool((rows["pfwe"] <= alpha).any())
        return Section("Shared motion and tissue signals", items, _in_words(rows, finished), minor=not found)

    @classmethod
    def subject(cls, finished: AnalysisRecord, group: GroupRecord) -> str:
        return "the nuisance signals"

    @classmethod
    def methods(cls, finished: Sequence[AnalysisRecord], group: GroupRecord) -> Iterator[str]:
        titles = [NUISANCE[name] for name in finished[0].fingerprint.inputs["nuisance"]]
        yield f"As nuisance signals that people might share, we took {joined(titles)}."


def _in_words(rows: pd.DataFrame, finished: Finished) -> str:
    checked = [NUISANCE[name] for name in rows["signal"].unique()]
    if rows["pfwe"].isna().all():
        return f"Without permutations, {joined(checked)} {'were' if len(checked) > 1 else 'was'} not tested."
    motion, tissues = shared_motion(rows, finished.alpha), shared_tissues(rows, finished.alpha)
    sentences = [f"{motion} That looks like synchrony, and cleaning does not remove all of it."] if motion else []
    for name in tissues:
        removed = all(name in run.confound_columns for run in finished.runs)
        sentences.append(
            f"People share {NUISANCE[name]}, which the cleaning {'removed' if removed else 'did not remove'}."
        )
    if tissues:
        sentences.append("A widespread neural response does that, and so does breathing in time with the stimulus.")
    shared = [NUISANCE[name] for name in [*tissues, *[DISPLACEMENT] * bool(motion)]]
    if others := [title for title in checked if title not in shared]:
        sentences.append(f"There is no evidence that people share {' or '.join(others)}.")
    return " ".join(sentences)


def _plot_motion(median: pd.Series, rows: pd.DataFrame, group: GroupRecord) -> Figure:
    lines = {"median displacement": np.asarray(median, float)}
    figure = plot_series(group.timeline.times, lines, "Framewise displacement (mm)", events=group.events)
    for time in rows["peak_time"][rows["test"] == JERK]:
        figure.axes[0].axvline(time, color=COLOURS[1], linewidth=3, alpha=0.4, zorder=0)
    return figure
