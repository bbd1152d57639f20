"""False positives and power of surges, designs over time and contrasts, on real series."""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ..forked import each_forked
from ..parallel import spans
from . import timing_trials as trials
from .command import calibration_parser, exit_on_bad_input
from .null_data import Resting
from .people_calibration import read_first_runs
from .people_trials import Viewers
from .size_trials import STEP_SECONDS, RestingSignals
from .timing_trials import Figures, SteadySignal, TimedDesign
from .trust_trials import MAIN_BAND, phases_in

Trial = Callable[[np.random.Generator, bool], Figures]
AMPLITUDES = (0, 0.3, 0.5, 0.7, 1.5)
SMALLEST = {
    "two": 7,
    "score": 6,
    "three": 7,
    "two:score + two + score": 6,
    "half": 6,
    "same(couple)": 8,
    "distance(score)": 7,
}


def surge_cases(signals: RestingSignals) -> dict[str, Trial]:
    longest = min(run.shape[1] for runs in signals.runs_by_person for run in runs)
    cases = {f"{n} people, {a}": (signals, SteadySignal(n, a)) for n, a in product((6, 12, 24), AMPLITUDES)}
    for a in AMPLITUDES:
        cases[f"a sinusoid, {a}"] = signals, SteadySignal(24, a, wanders=False)
        cases[f"110 s, {a}"] = replace(signals, n_frames=55), SteadySignal(24, a)
        cases[f"{longest * STEP_SECONDS:g} s, {a}"] = replace(signals, n_frames=longest), SteadySignal(24, a)
        cases[f"joined, {a}"] = replace(signals, n_frames=60), SteadySignal(24, a, n_runs=2)
        cases[f"blocks, {a}"] = signals, SteadySignal(24, a, in_blocks=True)
        cases[f"networks, {a}"] = signals, SteadySignal(24, a, by_network=True)
    return {f"surges: {name}": partial(trials.surges, *case) for name, case in cases.items()}


def design_cases(viewers: Viewers, signals: RestingSignals) -> dict[str, Trial]:
    cases = {f"{formula}, {n}": TimedDesign(formula, n) for formula, few in SMALLEST.items() for n in (few, 24)}
    cases["a family's number, 24"] = TimedDesign("of_family", 24, in_blocks=True)
    for formula, (name, strength) in product(("two", "half"), {"none": 0.0, "strong": 1.5}.items()):
        cases[f"{formula}, 12, {name}"] = TimedDesign(formula, 12, strength)
    cases["half, 12, strong, a quarter cycle late"] = TimedDesign("half", 12, 1.5, lag=np.pi / 2)
    noisier = (("two", 8), ("two", 24), ("unequal", 24), ("score", 24), ("half", 12), ("same(two)", 24))
    for (formula, n), (name, size) in product(noisier, {"viewers": None, "weak": 0.5, "strong": 1.5}.items()):
        cases[f"noisier, {formula}, {n}, {name}"] = TimedDesign(formula, n, size, noisier=True)
    return {f"over time: {name}": partial(trials.over_time, viewers, signals, case) for name, case in cases.items()}


def contrast_cases(signals: RestingSignals) -> dict[str, Trial]:
    return {
        f"contrast: {n} people, {baseline}, {'regular' if regular else 'irregular'}": partial(
            trials.contrast, signals, n, baseline, regular
        )
        for n, baseline, regular in product((2, 12), (0, 0.7), (False, True))
    }


def rates(name: str, trial: Trial, n_datasets: int, planted: bool, seed: int = 0, processes: int = 1) -> pd.Series:
    def batch(datasets: slice) -> list[Figures]:
        seeds = ([seed, zlib.crc32(name.encode()), planted, index] for index in range(n_datasets)[datasets])
        return [trial(np.random.default_rng(own), planted) for own in seeds]

    batches = each_forked(batch, spans(n_datasets, 25), processes)
    return pd.DataFrame([figures for each in batches for figures in each]).mean()


def read_viewers(folder: Path, blocks: str) -> tuple[Viewers, Viewers]:
    """Return them with all their frames, and with frames about as far apart as the resting signals'."""
    series, tr, families = read_first_runs(folder, blocks)
    phases = phases_in(MAIN_BAND, series, tr).astype(np.float32)
    return Viewers(phases, families), Viewers(phases[:, :: max(1, round(STEP_SECONDS / tr))], families)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser(__doc__)
    parser.add_argument("viewers", type=Path, help="Region series of 50 or more pairs of twins who saw one stimulus.")
    parser.add_argument("rest", type=Path, help="Resting region series of 25 or more people.")
    parser.add_argument("--blocks", required=True, metavar="COLUMN", help="The viewers' column that names families.")
    parser.add_argument("--datasets", type=int, default=1000, help="Per error rate; power takes a tenth.")
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        viewers, thinned = read_viewers(values.viewers, values.blocks)
        signals = RestingSignals.of(Resting.read(values.rest))
    print("| Case | Error (power) |\n|---|---|")
    for name, trial in (surge_cases(signals) | design_cases(thinned, signals) | contrast_cases(signals)).items():
        if name.startswith(tuple(values.only)):
            power = rates(name, trial, -(-values.datasets // 10), True, values.seed, values.nprocs)
            errors = rates(name, trial, values.datasets, False, values.seed, values.nprocs)
            print(
                f"| {name} | {'; '.join(f'{t} {errors[t]:.3f} ({power[t]:.2f})' for t in errors.index)} |", flush=True
            )
    for n_people in (24, 40) if "replication".startswith(tuple(values.only)) else ():
        rng, n_samples = np.random.default_rng(values.seed), -(-values.datasets // 50)
        found, held = np.sum([trials.replication(viewers, rng, n_people) for _ in range(n_samples)], axis=0)
        print(f"| replication, {n_people} viewers | {held} of {found} surges, in {n_samples} samples |")


if __name__ == "__main__":
    main()
