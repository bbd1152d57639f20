"""The two tables that sum up a test of frames: its thresholds, and histograms of its null."""

import numpy as np

from ....inference.shift.results import CORRECTIONS, ShiftOutcome
from ....io.write.outputs import Outputs
from ....kernels.shift import N_SCORES, ZERO_SCORE

ALPHAS = (0.05, 0.01, 0.005, 0.001)
CORRECTION_TEXTS = {
    "uncorrected": "Uncorrected p, from a null pooled over features, frames and shifts",
    "fdr": "Benjamini-Hochberg q over all features and frames",
    "fwe_space": "Family-wise p over the features of one frame",
    "fwe": "Family-wise p over all features and frames",
}
_BIN_WIDTH = 128  # in scores


def tabled_alphas(asked: float) -> list[float]:
    return sorted({asked, *ALPHAS}, reverse=True)


def write_thresholds(outcome: ShiftOutcome, asked_alpha: float, out: Outputs) -> None:
    test, frames, rows = outcome.test, outcome.frames, []
    for alpha in tabled_alphas(asked_alpha):
        if frames:
            rows += [(name, alpha, frames.threshold(name, alpha), frames.percent(name, alpha)) for name in CORRECTIONS]
        if test.parametric:
            rows.append(("parametric", alpha, outcome.parametric_threshold(alpha), np.nan))
    scale = "the distance from the link's own time mean, in null standard deviations" if test.timing else "the measure"
    if test.of_networks and not test.timing:
        scale = "the distance from the mean of the network's null, in its standard deviations"
    if test.rescaling:
        scale += f" (for uncorrected and fdr, {test.rescaling})"
    about = {
        "Description": "Framewise thresholds",
        "correction": {"Levels": {**CORRECTION_TEXTS, "parametric": "Uncorrected"}},
        "threshold": {
            "Description": f"A frame is significant from this {'size' if test.measure.two_sided else 'value'} "
            f"of {scale}; n/a if nothing can be. Parametric thresholds always apply to the measure itself."
        },
        "percent": {"Description": "Significant frames over all features", "Units": "%"},
    }
    names = ("correction", "alpha", "threshold", "percent")
    out.table("stats", {name: [row[i] for row in rows] for i, name in enumerate(names)}, about)


def write_null(outcome: ShiftOutcome, out: Outputs) -> None:
    assert outcome.frames is not None
    merged = outcome.merged
    unweighted = np.clip(np.rint((np.arange(N_SCORES) - ZERO_SCORE) / outcome.frames.pooled_weight), -32767, 32767)
    places = unweighted.astype(int) + ZERO_SCORE
    histograms = {
        "observed": np.bincount(places, merged.observed_counts[-1], N_SCORES),
        "null": np.bincount(places, merged.null.counts, N_SCORES),
        "maximum": np.bincount(merged.null.peaks[1:] + ZERO_SCORE, minlength=N_SCORES),
    }
    shares = {name: counts.reshape(-1, _BIN_WIDTH).sum(axis=1) / counts.sum() for name, counts in histograms.items()}
    used = np.flatnonzero(sum(shares.values()))
    values = outcome.test.null.value(np.arange(0, N_SCORES, _BIN_WIDTH) + _BIN_WIDTH / 2 - ZERO_SCORE)
    about = {
        "Description": "Histograms of the framewise statistic, as shares of their totals",
        "value": {"Description": "The centre of the bin, on the scale of the uncorrected threshold"},
        "null": {"Description": "The pooled null"},
        "maximum": {
            "Description": "Each shift's maximum over all features and frames, on the scale of the fwe threshold"
        },
    }
    rows = np.column_stack([values, *shares.values()])[used[0] : used[-1] + 1]
    out.numbers("stats", ["value", *shares], rows, about)
