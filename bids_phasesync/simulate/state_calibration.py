"""False positives and power of the tests of states, on a dataset of resting region series and on simulated runs."""

import zlib
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import DataError
from ..inference.people.design import StudyDesign, run_design
from ..inference.people.formula import parse_formula
from ..inference.people.permutations import ExchangeabilityBlocks
from ..inference.states.clustering import cluster
from ..inference.states.dynamics import state_dynamics
from ..inference.states.frames import frames_of
from ..inference.states.surrogate_check import MOST_SURROGATES, Run, check_states
from ..parallel import Chunks, Pool
from ..resources import available_cpus
from ..signal.phase import analytic_signal
from .command import calibration_parser, exit_on_bad_input
from .noise import autocorrelated
from .null_data import MIN_PEOPLE, read_region_series

BAND, KS, PERMUTATIONS, SURROGATES = (0.04, 0.07), range(2, 9), 199, 19
N_RUNS, N_REGIONS, SECONDS, VISIT_SECONDS = 6, 20, 400, 50
N_PLANTED_RUNS = 24  # power is measured as the app runs; the error rate on less, to afford 1,000 draws
MOST_CHECKED_RUNS = 36  # about as many as fill the frames that the check takes
PLANTED = 1.5  # the change in one occupancy, in its standard deviations


def stationary_runs(rng: np.random.Generator, n_runs: int, tr: float) -> NDArray:
    """Return (runs, frames, regions) series in which three patterns are always present."""
    shape = (n_runs, round(SECONDS / tr))
    return autocorrelated(rng, (*shape, N_REGIONS)) + autocorrelated(rng, (*shape, 3)) @ _patterns(rng) / np.sqrt(3)


def switching_runs(rng: np.random.Generator, n_runs: int, tr: float) -> NDArray:
    """The same static coupling, from one pattern at a time."""
    shape, visit = (n_runs, round(SECONDS / tr)), round(VISIT_SECONDS / tr)
    states = rng.integers(3, size=shape)[:, np.arange(shape[1]) // visit]
    return autocorrelated(rng, (*shape, N_REGIONS)) + autocorrelated(rng, (*shape, 1)) * _patterns(rng)[states]


def _patterns(rng: np.random.Generator) -> NDArray:
    return rng.choice([-2.0, 2.0], (3, N_REGIONS), p=[0.3, 0.7])


def _valid(series: NDArray, tr: float) -> NDArray:
    analytic = analytic_signal(series, tr, BAND, detrend=True)
    return analytic[np.isfinite(analytic).all(axis=1)]


class Rest:
    def __init__(self, folder: Path) -> None:
        self.tr, runs = read_region_series(folder, 400)
        self.runs = [run for own in runs.values() if len(own) > 1 for run in own[:2]]
        if len(self.runs) < 2 * MIN_PEOPLE:
            raise DataError(f"{folder}: this calibration needs {MIN_PEOPLE} or more people with two runs.")

    @cached_property
    def use(self) -> dict[str, NDArray]:
        """The (features, people, 2 runs) values of pooled LEiDA states, for each family of tests."""
        frames = [frames_of(np.angle(_valid(run, self.tr)), "leida", 0)[0] for run in self.runs]
        found = cluster(frames, KS, 0, Pool(), cosine=True)
        dynamics = [[state_dynamics(states.sequences[i], k) for k, states in found.items()] for i in range(len(frames))]
        families = {
            "use": [np.concatenate([[*each.occupancy, *each.dwell] for each in own]) for own in dynamics],
            "transitions": [np.concatenate([each.chances.ravel() for each in own]) for own in dynamics],
        }
        return {name: np.transpose(values).reshape(-1, len(frames) // 2, 2) for name, values in families.items()}

    def stationary(self, rng: np.random.Generator, n_runs: int, tr: float) -> NDArray:
        """Return stretches of Gaussian series with some runs' cross-spectra, whose ends do not meet."""
        n = min(map(len, self.runs))
        chosen = rng.choice(len(self.runs), n_runs, replace=n_runs > len(self.runs))
        spectra = np.fft.rfft([self.runs[i][:n] for i in chosen], 2 * n, 1)
        weights = rng.standard_normal((*spectra.shape[:2], 2)).view(complex)
        return np.fft.irfft(spectra * weights, axis=1)[:, : min(n, round(SECONDS / tr))]


def _design(rest: Rest, rng: np.random.Generator, planted: bool, paired: bool) -> dict[str, float]:
    """Give each person's two runs random labels, or each person one."""
    n, found = len(rest.runs) // 2, {}
    person = np.tile(np.arange(n), 1 + paired)
    label = np.repeat([0, 1], n) if paired else rng.permutation(n) % 2
    which = np.tile(rng.integers(2, size=n), 1 + paired) ^ label
    rows, table = (
        ExchangeabilityBlocks(person, label * paired, person),
        pd.DataFrame({"label": np.array(["a", "b"])[label]}),
    )
    design = StudyDesign(parse_formula("label"), table, rows, PERMUTATIONS, int(rng.integers(2**31)), 0.05)
    for name, use in rest.use.items():
        values = use[:, person, which]
        values[0] += PLANTED * values[0].std() * label * planted
        chunks = Chunks.of(len(values), len(values), values.__getitem__)
        p = run_design(design, design.own_values, chunks, Pool()).features["label"].p_fwe
        found[name] = float(p[0] if planted else np.nanmin(p))
    return found


def _surrogates(
    rest: Rest, rng: np.random.Generator, planted: bool, features: str, real: bool, n_runs: int | None = None
) -> dict[str, float]:
    tr = rest.tr if real else 2.0
    make = switching_runs if planted else rest.stationary if real else stationary_runs
    runs = [Run(_valid(series, tr), tr) for series in make(rng, n_runs or (N_PLANTED_RUNS if planted else N_RUNS), tr)]
    options = {"n_surrogates": MOST_SURROGATES if planted else SURROGATES, "seed": int(rng.integers(2**31))}
    check = check_states(runs, [3], features, band=BAND, cosine=features == "leida", **options)  # type: ignore[arg-type]
    return {"any property": float(check.p_fwe.min())}


CASES: dict[str, Callable[[Rest, np.random.Generator, bool], dict[str, float]]] = {
    "design, paired": partial(_design, paired=True),
    "design, unpaired": partial(_design, paired=False),
    "surrogates, leida, real spectra": partial(_surrogates, features="leida", real=True),
    "surrogates, crp, simulated": partial(_surrogates, features="crp", real=False),
    **{
        f"surrogates of {n} run{'s' * (n > 1)}, leida, real spectra": partial(
            _surrogates, features="leida", real=True, n_runs=n
        )
        for n in (1, 2, MOST_CHECKED_RUNS)
    },
}


def error_rates(case: str, rest: Rest, n_draws: int, seed: int = 0, planted: bool = False) -> dict[str, float]:
    def one(index: int) -> dict[str, float]:
        return CASES[case](rest, np.random.default_rng([seed, zlib.crc32(case.encode()), index]), planted)

    results = [one(0), *Pool(available_cpus()).each(one, range(1, n_draws))]
    return {test: float(np.mean([result[test] <= 0.05 for result in results])) for test in results[0]}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser(__doc__, parallel=False)
    parser.add_argument("dataset", type=Path, help="Resting region series, with two runs of each person.")
    parser.add_argument("--draws", type=int, default=1000, help="Null draws per case; power takes fewer.")
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        rest = Rest(values.dataset)
    print(f"| Case | Family-wise error in {values.draws} draws (power) |\n|---|---|")
    for case in (case for case in CASES if case.startswith(tuple(values.only))):
        rates = error_rates(case, rest, values.draws, values.seed)
        power = error_rates(
            case, rest, -(-values.draws // (50 if case.startswith("surrogates") else 5)), values.seed, planted=True
        )
        print(
            f"| {case} | {', '.join(f'{test} {rate:.3f} ({power[test]:.2f})' for test, rate in rates.items())} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
