"""The task-locking sections of both reports."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..io import catalog
from .drawing import draw
from .figures import COLOURS, MISSING, canvas, plot_series
from .findings import ASKED, evidence_tables, finding, sized_as
from .page import Item, Section, picture
from .results import Result
from .titles import condition_in_words
from .viewer import map_viewer

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_N_BINS = 16
_PANELS = {
    "consistency": ("Consistency of the lag", "sequential", "A value of 1 means that all runs have the same lag."),
    "eta": ("Entropy index", "sequential", "A value of 0 is no locking to the task, and 1 a fixed phase difference."),
    "lag": (
        "Lag (rad)",
        "cyclic",
        "A lag of 0 follows the predicted response, a positive one is later, and \u00b1\u03c0 is its opposite.",
    ),
}
_ONE_RUN = (
    "This test holds for this run only. Whether it repeats in other runs or people was not checked, and anything that "
    "follows the task, such as head motion, can lock too."
)


def locking_section(result: Result, condition: str, alpha: float) -> Section:
    """A group tests the consistency of the lag; a run tests its entropy index."""
    of_group, task, items = "sub" not in result.record.entities, condition_in_words(condition), list[Item]()
    tested = "consistency" if of_group else "eta"
    for stat, (label, kind, meaning) in list(_PANELS.items())[not of_group :]:
        threshold = None if stat == "eta" and of_group else alpha
        figure, shown = draw(result, stat, label, threshold, kind, peak_of=tested)
        items.append(picture(label, figure, f"{meaning} {shown}"))
        if stat == tested and (viewer := map_viewer(result, stat, label, label, alpha, kind)):
            items.append(viewer)
    items += [] if of_group else _best_place(result)
    items += evidence_tables(result, tested, ())
    claim = f"people kept the same lag to {task}" if of_group else f"the signal was phase-locked to {task}"
    found = finding(result, tested, alpha, claim, sized_as(f"the {_PANELS[tested][0].lower()}", alpha), ASKED)
    if not of_group:
        found = replace(found, trust=_ONE_RUN * found.significant)
    return Section(f"Locking to {task}, {result.where}", items, findings=[found])


def _best_place(result: Result) -> list[Item]:
    """Show the best place's signal over the reference, and their relative phase, as Laird et al. (2002) do."""
    run, best = result.record, result.clearest("eta")
    times, (response, reference) = run.timeline.times, run.numbers(**result.entities).T
    phase = Result(run, result.entities | {"desc": catalog.PHASE}).series(np.array([best]))[0][:, 0]
    phase, place = np.where(np.isfinite(reference), phase, np.nan), result.titles([best])[0]
    lines = {"best place": np.cos(phase), "reference": np.cos(reference)}
    lines["predicted response"] = response / max(np.abs(response).max(), 1e-12)
    reading = (
        f"The best place is {'the ' * place.startswith('voxel')}{place}. The predicted response is the events "
        "convolved with the haemodynamic response, "
        "scaled to a peak of 1. The reference is that response after the same filter as the data. It and the best "
        "place are drawn as the cosine of their phase."
    )
    items: list[Item] = [picture("The best place and its reference", plot_series(times, lines, "Signal"), reading)]
    if result.values("ratio") is None:  # at a fitted ratio, the plain difference is not what is tested
        relative = np.angle(np.exp(1j * (reference - phase)))
        counts, edges = np.histogram(relative[np.isfinite(relative)], _N_BINS, (-np.pi, np.pi))
        rows = pd.DataFrame({"lag": (edges[:-1] + edges[1:]) / 2, "percent": 100 * counts / counts.sum()})
        reading = "The lag of the best place behind the reference, over all valid frames. Without locking it is flat."
        items.append(picture("Relative phase at the best place", _plot_histogram(rows), reading, rows))
    return items


def _plot_histogram(rows: pd.DataFrame) -> Figure:
    figure, (axes,) = canvas(2.8, right=0.3, width=5.5)
    axes.bar(rows["lag"], rows["percent"], 0.95 * 2 * np.pi / len(rows), color=COLOURS[0])
    axes.axhline(100 / len(rows), color=MISSING, linestyle="--")
    axes.set(xlabel="Relative phase (rad)", ylabel="Frames (%)", xlim=(-np.pi, np.pi))
    axes.set_xticks(np.linspace(-np.pi, np.pi, 5), ["\u2212\u03c0", "\u2212\u03c0/2", "0", "\u03c0/2", "\u03c0"])
    return figure
