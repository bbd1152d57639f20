"""Whom to keep: each run's motion, censoring, coverage and synchrony together."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ....io import catalog
from ....io.read.atlases import SEEDS
from ....io.read.images import open_image
from ....io.records import GroupRecord, RunRecord
from ....reports.figures import COLOURS, WIDTH, canvas, literal
from ....reports.findings import number
from ....reports.page import SORTABLE, Item, Section, picture, table
from ....reports.people_figures import dots_with_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOTION, CENSORED, COVERAGE, SYNCHRONY, LAG = "motion (mm)", "censored (%)", "coverage (%)", "synchrony", "best lag (s)"
_MOST_NAMED_RUNS, _MOST_NAMED_OUTLIERS = 48, 12


def _coverage(runs: Sequence[RunRecord]) -> NDArray:
    """Return each run's mask as a share of the largest, or else the mean coverage of its regions."""
    if not runs[0].parameters["skip_voxelwise"]:
        sizes = np.array([np.count_nonzero(open_image(run.mask).flat()) for run in runs])
        return 100 * sizes / sizes.max()
    atlas = min(runs[0].atlases, key=lambda label: label == SEEDS)
    return np.array([100 * run.table("stats", atlas=atlas, desc=catalog.COVERAGE)["coverage"].mean() for run in runs])


def quality_table(group: GroupRecord, runs: Sequence[RunRecord]) -> pd.DataFrame:
    frames = [run.table("timeseries", desc=catalog.FRAMES) for run in runs]
    rows = pd.DataFrame(
        {
            "participant_id": [f"sub-{run.subject}" for run in runs],
            MOTION: [each["framewise_displacement"].astype(float).mean() for each in frames],
            CENSORED: [100 * each["censored"].mean() for each in frames],
            COVERAGE: _coverage(runs),
        },
        index=pd.Index([run.name for run in runs], name="run"),
    )
    written = [each for each in group.analyses.values() if each.key == "subjects" and each.outputs]
    if written:
        found = group.table("stats", **written[0].entities).set_index("run")
        rows = rows.join(found[["synchrony", "best_lag", "outlier"]].rename(columns={"best_lag": LAG}))
    if group.parameters["align_event"]:
        rows["offset (s)"] = group.table("stats", desc=catalog.RUNS).set_index("run")["offset"]
    rows = rows.reset_index()
    return rows[[*rows.columns[1:], "run"]]


def standings(rows: pd.DataFrame, title: str) -> Iterator[tuple[str, str]]:
    """Yield the subject of each row of a `quality_table`, with a sentence on that run's place in the group."""
    for _, row in rows.iterrows():
        text = f"{row['run']} is one of the {len(rows)} runs of the group{f' ({title})' * bool(title)}."
        if pd.notna(row.get(SYNCHRONY)):
            rank, median = (rows[SYNCHRONY] > row[SYNCHRONY]).sum() + 1, rows[SYNCHRONY].median()
            text += (
                f" Its synchrony with the others' mean phase is {number(row[SYNCHRONY])}, where chance is 0 and the "
                "group's median "
                f"is {number(median)}. It ranks {rank} of {rows[SYNCHRONY].count()}, counted from the highest."
            )
            text += {"no": "", "low": " It is flagged as far below the group."}.get(
                row["outlier"], f" It is flagged as {abs(row[LAG]):g} s {row['outlier']}."
            )
        yield row["participant_id"].removeprefix("sub-"), text


def quality_section(group: GroupRecord, rows: pd.DataFrame) -> Section:
    items = list[Item]()
    flagged = (rows["outlier"] != "no").to_numpy() if "outlier" in rows else np.zeros(len(rows), bool)
    varying = [
        name for name in (SYNCHRONY, LAG, MOTION, CENSORED, COVERAGE) if name in rows and rows[name].nunique() > 1
    ]
    text = f"{flagged.sum() or 'None'} of the {len(rows)} runs stand out in synchrony or lag." * ("outlier" in rows)
    if varying:
        reading = "Each column is one run. What is the same in all runs is not drawn." + (
            " Synchrony is here the mean cosine with the others' mean phase, which is higher than that with each other "
            "person; 0 is chance. Orange runs stand out: a person with low synchrony may have slept or moved, and one "
            "with a lag may have had a late stimulus."
        ) * (SYNCHRONY in varying)
        items.append(picture("Each run", _plot_runs(rows, varying, flagged), reading, rows))
    if MOTION in varying and SYNCHRONY in varying and len(rows) > 2:
        text += f" Synchrony and motion correlate at r = {rows[SYNCHRONY].corr(rows[MOTION]):.2f} over the runs."
        reading = (
            "Each dot is one run, and the line is a least-squares fit. If those who move are less synchronous, "
            "add mean_fd to --design."
        )
        items.append(picture("Synchrony against motion", _plot_against_motion(rows, flagged), reading, rows))
    if group.excluded_runs:
        items.append(table("Left out", pd.DataFrame(group.excluded_runs.items(), columns=["run", "reason"])))
    motion = (
        "Motion is the mean framewise displacement." if rows[MOTION].notna().any() else "The input gives no motion."
    )
    reading = f"{motion} Coverage is the share of the largest mask, or of the regions, that the run has."
    ordered = rows.sort_values(SYNCHRONY, kind="stable") if SYNCHRONY in rows else rows
    items.append(table("Included", ordered, f"{reading} {SORTABLE}"))
    return Section("Quality", items, text.strip())


def _plot_runs(rows: pd.DataFrame, columns: list[str], flagged: NDArray) -> Figure:
    from matplotlib.figure import Figure

    height, index = 1.1 * len(columns) + 0.9, np.arange(1, len(rows) + 1)
    figure = Figure((WIDTH, height))
    margins = {"left": 0.1, "right": 0.98, "bottom": 0.8 / height, "top": 1 - 0.1 / height}
    panels = figure.subplots(len(columns), sharex=True, squeeze=False, gridspec_kw=margins)[:, 0]
    named = (
        np.ones(len(rows), bool)
        if len(rows) <= _MOST_NAMED_RUNS
        else flagged & (flagged.cumsum() <= _MOST_NAMED_OUTLIERS)
    )
    if not named.all():  # names must not overlap
        named[np.flatnonzero(named)[1:][np.diff(np.flatnonzero(named)) < len(rows) / 70]] = False
    for axes, column in zip(panels, columns, strict=True):
        axes.scatter(index, rows[column], 14, np.where(flagged, COLOURS[1], COLOURS[0]), linewidths=0, zorder=3)
        axes.set_ylabel(column.capitalize(), fontsize=9)
        axes.spines[["top", "right"]].set_visible(False)
        axes.set_xticks(index[named], map(literal, rows["participant_id"][named]), rotation=90, fontsize=7)
        axes.grid(axis="x", color="#eceff2")
        if column != COVERAGE:
            axes.axhline(0, color="#c9ced4", linewidth=1)
    panels[-1].set_xlabel("" if named.all() else "Runs, in order")
    return figure


def _plot_against_motion(rows: pd.DataFrame, flagged: NDArray) -> Figure:
    figure, (axes,) = canvas(3.0, right=0.6, width=5.5)
    dots_with_line(axes, rows[MOTION].to_numpy(float), rows[SYNCHRONY].to_numpy(float))
    axes.scatter(rows[MOTION][flagged], rows[SYNCHRONY][flagged], 18, COLOURS[1], linewidths=0)
    named = rows[flagged | (rows[MOTION] == rows[MOTION].max())].dropna(subset=[MOTION, SYNCHRONY])
    for _, row in named.head(_MOST_NAMED_OUTLIERS).iterrows():
        place = (row[MOTION], row[SYNCHRONY])
        axes.annotate(literal(row["participant_id"]), place, (4, 3), textcoords="offset points", fontsize=7)
    axes.set(xlabel="Mean framewise displacement (mm)", ylabel="Synchrony")
    return figure
