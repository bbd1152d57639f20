"""False positives and power of the tests of resting dynamics, on real resting series and on simulations of them."""

import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from ..errors import DataError
from ..forked import each_forked
from ..inference.dynamics import MOST_BRIDGED, RestingRun, why_no_surrogates
from ..inference.excess import excess_test, most_runs_compared, slow_cycles
from ..inference.people.design import StudyDesign
from ..inference.people.engine import estimates_of
from ..inference.people.formula import parse_formula
from ..inference.people.permutations import ExchangeabilityBlocks
from ..inference.repeated_runs import People
from ..signal.denoise import Cleaner
from ..signal.filters import BandPass
from ..signal.phase import frames_in
from .command import calibration_parser, exit_on_bad_input
from .null_data import Resting

PERMUTATIONS, ALPHA = 199, 0.05
BANDS = ((0.04, 0.07), (0.01, 0.08))
N_NETWORKS = 3
STATE_SECONDS, GAP_SECONDS = 50, 6
LARGE_GROUPS = (100, 500)
Simulation = Callable[[NDArray, float, np.random.Generator], NDArray]


def stationary(run: NDArray, tr: float, rng: np.random.Generator) -> NDArray:
    """Return a stretch of a stationary Gaussian process that has the run's auto- and cross-covariances.

    Unlike a surrogate, it is not periodic, and its spectrum varies from one stretch to the next.
    """
    noise = rng.standard_normal(2 * len(run) - 1) / np.sqrt(len(run))
    return np.column_stack([np.convolve(noise, column - column.mean(), "valid") for column in run.T])


def synchronous(run: NDArray, tr: float, rng: np.random.Generator) -> NDArray:
    """The same, with a steady signal in all regions that is as strong as their own."""
    return stationary(run, tr, rng) + stationary(run[:, :1], tr, rng)


def switching(run: NDArray, tr: float, rng: np.random.Generator) -> NDArray:
    """The same, but half of the regions follow that signal and oppose it by turns."""
    turns = np.sign(np.sin(np.pi * tr * np.arange(len(run)) / STATE_SECONDS + rng.uniform(0, 2 * np.pi)))
    loadings = np.where(np.arange(run.shape[1]) % 2, turns[:, None], 1)
    return stationary(run, tr, rng) + loadings * stationary(run[:, :1], tr, rng)


def with_gaps(simulation: Simulation, band: tuple[float, float]) -> Simulation:
    """The same simulation, with as many censored gaps among its valid frames as a run with surrogates may have."""

    def censored_run(run: NDArray, tr: float, rng: np.random.Generator) -> NDArray:
        valid, length = _filter_and_valid(len(run), tr, band)[1], frames_in(GAP_SECONDS, tr)
        n_gaps = int(MOST_BRIDGED * (valid.stop - valid.start) / (length**2 * tr * band[1]))
        starts = rng.choice(np.arange(valid.start, valid.stop - length, length + 1), n_gaps, replace=False)
        censored = np.isin(np.arange(len(run)), starts[:, None] + np.arange(length))
        return Cleaner(len(run), censored=censored)(simulation(run, tr, rng))

    return censored_run


def _filter_and_valid(n_frames: int, tr: float, band: tuple[float, float]) -> tuple[BandPass, slice]:
    bandpass = BandPass("butterworth", tr, band)
    trim = frames_in(bandpass.default_trim, tr)
    return bandpass, slice(trim, n_frames - trim)


def values_and_excess(series: NDArray, tr: float, band: tuple[float, float], rng: np.random.Generator) -> NDArray:
    """Return (2, measures of all regions and of each network), as the app takes them."""
    networks = np.array_split(np.arange(series.shape[1]), N_NETWORKS)
    run = RestingRun(scipy.signal.detrend(series, axis=0), *_filter_and_valid(len(series), tr, band))
    values = run.dynamics(networks)
    return np.array([values, values - run.surrogate_dynamics(networks, rng)]).reshape(2, -1)


def simulated_runs(
    rest: Resting,
    simulation: Simulation,
    band: tuple[float, float],
    seconds: float,
    n_each: int,
    seed: int,
    processes: int,
) -> NDArray:
    """Return (people, n_each, 2, measures) of runs that are simulated from each person's real ones."""

    def of_person(person: int) -> list[NDArray]:
        rng, runs = np.random.default_rng([seed, person]), rest.runs_by_person[person]
        scaled = [run[: rest.frames(seconds)] / run.std(axis=0) for run in runs]
        made = (simulation(scaled[index % len(runs)], rest.tr, rng) for index in range(n_each))
        return [values_and_excess(series, rest.tr, band, rng) for series in made]

    with threadpool_limits(1):
        return np.array(list(each_forked(of_person, range(len(rest.runs_by_person)), processes)))


def _samples(pools: Sequence[NDArray], n_people: int, rng: np.random.Generator) -> list[NDArray]:
    """Draw a run of each of the same people from each pool. In larger groups than that, each run is a person."""
    if n_people > len(pools[0]):
        return [rng.choice(np.concatenate(runs), n_people, replace=False) for runs in pools]
    people = rng.choice(len(pools[0]), n_people, replace=False)
    return [runs[people, rng.integers(runs.shape[1], size=n_people)] for runs in pools]


def excess_found(runs: NDArray, cycles: float, n_people: int, rng: np.random.Generator) -> bool:
    excess, seed = _samples([runs], n_people, rng)[0][:, 1].T, int(rng.integers(2**31))
    found, _ = excess_test(excess, [cycles] * n_people, People.of(range(n_people)), PERMUTATIONS, seed, ALPHA)
    return bool((found.p_fwe <= ALPHA).any())


def term_found(runs: NDArray, others: NDArray, formula: str, n_people: int, rng: np.random.Generator) -> bool:
    """The people of the second group, or those with the higher scores, are taken from the `others`."""
    drawn, second = _samples([runs, others], n_people, rng), np.arange(n_people) >= n_people // 2
    values = np.where(second[:, None, None], drawn[1], drawn[0]).reshape(n_people, -1).T
    table = pd.DataFrame({"group": np.where(second, "b", "a"), "score": np.sort(rng.standard_normal(n_people))})
    rows = ExchangeabilityBlocks(np.arange(n_people), np.zeros(n_people, int), np.arange(n_people))
    design = StudyDesign(parse_formula(formula), table, rows, PERMUTATIONS, int(rng.integers(2**31)), ALPHA)
    (found,) = estimates_of(design.for_engine, design.own_values(values)).values()
    return bool((found.p_fwe <= ALPHA).any())


def rate(trial: Callable[[np.random.Generator], bool], n_datasets: int, seed: int) -> float:
    rng = np.random.default_rng(seed)
    return float(np.mean([trial(rng) for _ in range(n_datasets)]))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser(__doc__, by_case=False)
    parser.add_argument("dataset", type=Path, help="Resting region series of 24 or more people.")
    parser.add_argument("--datasets", type=int, default=1000, help="Per error rate; power takes a tenth.")
    parser.add_argument("--runs", type=int, default=40, help="Stationary runs per person, from which datasets draw.")
    parser.add_argument("--seconds", type=float, default=300, help="The length of a run.")
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        rest = Resting.read(values.dataset)
        if len(rest.runs_by_person) < 24:
            raise DataError(f"{values.dataset}: this calibration needs 24 or more people.")
        if (shortest := min(len(run) for runs in rest.runs_by_person for run in runs)) < rest.frames(values.seconds):
            raise DataError(
                f"{values.dataset}: its shortest run has {shortest * rest.tr:g} s. Lower --seconds to that."
            )
    n_null, n_power = values.datasets, -(-values.datasets // 10)
    print("| Band | Test | People | Error | With strong synchrony | Power |\n|---|---|---|---|---|---|")
    for band in BANDS:
        bandpass, valid = _filter_and_valid(rest.frames(values.seconds), rest.tr, band)
        n_valid = valid.stop - valid.start
        if reason := why_no_surrogates(n_valid, bandpass):
            print(f"{band[0]:g} to {band[1]:g} Hz has no surrogates, since {reason}.", file=sys.stderr)
            continue
        pool = partial(
            simulated_runs, rest, band=band, seconds=values.seconds, seed=values.seed, processes=values.nprocs
        )
        weak, strong = (pool(simulation, n_each=values.runs) for simulation in (stationary, synchronous))
        planted = pool(switching, n_each=-(-values.runs // 2))
        real = pool(lambda run, *_: run, n_each=max(map(len, rest.runs_by_person)))
        n_runs = planted.shape[0] * planted.shape[1]
        large = [n for n in LARGE_GROUPS if n <= n_runs]
        cycles = slow_cycles(n_valid, bandpass)
        rows: dict[tuple[str, int], list[Callable[[np.random.Generator], bool]]] = {
            ("excess", n): [partial(excess_found, runs, cycles, n) for runs in (weak, strong, planted)]
            for n in (6, 8, 12, 24, *large)
        }
        for formula, n in (("group", 7), ("group", 24), ("score", 6), ("score", 24)):
            pairs = ((real, real), (strong, strong), (strong, planted))
            rows[formula, n] = [partial(term_found, *pair, formula, n) for pair in pairs]
        limit = min(n_runs, most_runs_compared([cycles]))
        for n in sorted({24, max(limit, 8), *large}):  # the groups' values truly differ, so only the excess is tested
            pairs = ((weak, strong), (strong, weak), (weak, planted))
            rows["static", n] = [partial(term_found, a[:, :, 1:], b[:, :, 1:], "group", n) for a, b in pairs]
        gaps = [pool(with_gaps(each, band), n_each=planted.shape[1]) for each in (stationary, synchronous, switching)]
        rows["excess with gaps", 24] = [partial(excess_found, runs, cycles, 24) for runs in gaps]
        pairs = ((weak, gaps[0]), (strong, gaps[1]), (weak, gaps[2]))
        rows["gaps in one group", 24] = [partial(term_found, a[:, :, 1:], b[:, :, 1:], "group", 24) for a, b in pairs]
        for (name, n), trials in rows.items():
            errors = " | ".join(f"{rate(trial, n_null, values.seed):.3f}" for trial in trials[:2])
            power = rate(trials[2], n_power, values.seed)
            print(f"| {band[0]:g} to {band[1]:g} Hz | {name} | {n} | {errors} | {power:.2f} |", flush=True)


if __name__ == "__main__":
    main()
