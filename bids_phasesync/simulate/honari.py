"""The three simulations of Honari et al. 2021: `python -m bids_phasesync.simulate.honari DIR`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from ..api.surrogates import cpp_surrogates
from ..measures.pairwise import connectivity
from ..reports.figures import COLOURS
from ..signal.bemd import nearest_mode
from ..signal.denoise import Cleaner
from ..signal.filters import BandPass
from ..signal.phase import PhaseExtractor

TR, FREQUENCY = 2.0, 0.05
# The run and its change are those of the authors' code. The narrow band is left in its comments.
CHANGE = 334.0
BANDS = {"filtered": (0.03, 0.07), "narrow": (0.045, 0.055)}
TIMES = np.arange(0, 2 * CHANGE, TR)
# The true phase shift.
SHIFTS = {
    "null": None,
    "ramp": 4 * np.pi * np.maximum(TIMES - CHANGE, 0) / CHANGE,
    "sigmoid": 2 * np.pi / (1 + np.exp(-0.01 * (TIMES - CHANGE))),
}
METHODS = ("filtered", "unfiltered", "bemd")
MEASURES = ("plv", "circular", "toroidal", "coherence", "crp")
WINDOWS = (30, 60, 120)
# The authors' circular correlation leaves out the first and last sample of each window.
INNER_CIRCULAR = "circular_inner"
Curves = dict[tuple[str, int], NDArray]


def _measure(phases: NDArray, measure: str, window: int) -> NDArray:
    if measure == INNER_CIRCULAR:
        measure, window = "circular", window - 2
    return connectivity(phases, measure, window, nprocs=1)[:, 0]


def simulate(
    name: str, method: str, repeats: int, seed: int = 0, measures: Sequence[str] = (*MEASURES, INNER_CIRCULAR)
) -> Curves:
    """Return (repeats, time) values by measure and window. As in the paper, no filter edge is trimmed."""
    rng, shift = np.random.default_rng(seed), SHIFTS[name]
    bandpass = BandPass("butterworth", TR, BANDS[method]) if method in BANDS else BandPass("none", TR, (0, 0))
    extractor = PhaseExtractor(Cleaner(len(TIMES), detrend=False), bandpass, edge_trim=0)
    keys = [
        (measure, window) for measure in measures for window in ((1,) if measure in ("coherence", "crp") else WINDOWS)
    ]
    curves = {key: np.empty((repeats, len(TIMES))) for key in keys}
    for repeat in range(repeats):
        pair = rng.standard_normal((len(TIMES), 2))
        if shift is not None:
            pair += np.cos(2 * np.pi * FREQUENCY * TIMES[:, None] + np.outer(shift, [0, 1]))
        phases = np.angle(nearest_mode(pair, TR, FREQUENCY) if method == "bemd" else extractor.analytic(pair))
        if shift is None:
            phases = cpp_surrogates(phases, 1, rng)[0]
        for measure, window in keys:
            curves[measure, window][repeat] = _measure(phases, measure, window)
    return curves


def summarise(name: str, curves: Curves) -> list[dict[str, object]]:
    """Give each mean curve's average, and how it follows the true shift."""
    rows, shift = list[dict[str, object]](), SHIFTS[name]
    for (measure, window), values in curves.items():
        curve = values.mean(axis=0)
        known = np.isfinite(curve)
        rows.append({"measure": measure, "window": window, "mean": curve[known].mean()})
        if shift is not None:
            truth = np.cos(shift[known])
            rows[-1]["r_with_cosine"] = np.corrcoef(curve[known], truth)[0, 1]
            for column, where in (
                ("in_phase", truth > 0.9),
                ("anti_phase", truth < -0.9),
                ("first_half", TIMES[known] < CHANGE),
            ):
                rows[-1][column] = curve[known][where].mean() if where.any() else np.nan
    return rows


def draw(name: str, by_method: dict[str, Curves]) -> Figure:
    figure, shift = Figure((13, 7), layout="constrained"), SHIFTS[name]
    for row, (method, curves) in zip(
        figure.subplots(len(by_method), len(MEASURES), sharex=True, sharey=True), by_method.items(), strict=True
    ):
        for (measure, window), values in curves.items():
            if measure not in MEASURES:
                continue
            axes, colour = row[MEASURES.index(measure)], COLOURS[WINDOWS.index(window) if window > 1 else 3]
            axes.plot(TIMES, values.mean(axis=0), color=colour, label=f"window {window}" if window > 1 else "mean")
            axes.fill_between(TIMES, *np.percentile(values, [2.5, 97.5], axis=0), color=colour, alpha=0.15, linewidth=0)
            axes.set(title=f"{measure}, {method}", ylim=(-1.05, 1.05))
        if shift is not None:
            row[-1].plot(TIMES, np.cos(shift), "k--", linewidth=1, label="cosine of the true shift")
    for axes in (figure.axes[len(MEASURES)], figure.axes[2 * len(MEASURES) - 1]):
        axes.legend(loc="lower left", fontsize=8)
    figure.suptitle(f"Simulation: {name}. Mean and middle 95% of the repeats")
    figure.supxlabel("Time (s)")
    figure.supylabel("Value of the measure")
    return figure


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description="Rerun and draw the three simulations of Honari et al. 2021.")
    parser.add_argument("folder", metavar="DIR", type=Path)
    parser.add_argument("--repeats", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0)
    values = parser.parse_args(arguments)
    values.folder.mkdir(parents=True, exist_ok=True)
    rows = []
    for name in SHIFTS:
        by_method = {method: simulate(name, method, values.repeats, values.seed) for method in METHODS}
        draw(name, by_method).savefig(values.folder / f"{name}.png", dpi=80)
        if SHIFTS[name] is None:
            by_method["narrow"] = simulate(name, "narrow", values.repeats, values.seed)
        rows += [
            {"simulation": name, "method": method, **row}
            for method, curves in by_method.items()
            for row in summarise(name, curves)
        ]
        print(values.folder / f"{name}.png", flush=True)
    pd.DataFrame(rows).to_csv(values.folder / "summary.tsv", sep="\t", index=False, na_rep="n/a", float_format="%.3f")
    print(values.folder / "summary.tsv")


if __name__ == "__main__":
    main()
