"""How well the checks of reliability, power and nuisance hold, and the error and power of --bands, on real series."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..io.read.confounds import NUISANCE, Confounds
from ..parallel import Pool
from . import trust_trials as trials
from .command import calibration_parser, exit_on_bad_input
from .null_data import Resting
from .people_calibration import read_first_runs
from .trust_trials import Figures, Sample


class Case(NamedTuple):
    trial: Callable[[np.random.Generator], Figures]
    share: float = 1  # of the datasets that it takes, where it measures no error rate


def read_nuisance(folder: Path) -> list[NDArray]:
    """Return the (frames, 4) nuisance signals of each of fMRIPrep's tables that is long enough."""
    tables = (Confounds(path).values(list(NUISANCE)) for path in sorted(folder.rglob("*_desc-confounds_*.tsv")))
    return [table for table in tables if len(table) >= trials.MOTION_FRAMES]


def cases_on(viewers: Sample, rest: Resting, resting: Sample, nuisance: Sequence[NDArray]) -> dict[str, Case]:
    cases = {f"prediction from {n}": Case(partial(trials.prediction, viewers, n_people=n), 0.1) for n in (12, 24)}
    for formula, n in product(("two", "score", "half", "same(couple)", "distance(score)"), (10, 12, 24)):
        cases[f"detectable: {formula}, {n}"] = Case(
            partial(trials.detectable, viewers, formula=formula, n_people=n), 0.4
        )
    cases |= {f"delay, {n}": Case(partial(trials.delay, viewers, n_people=n)) for n in (8, 24)}
    for n in (n for n in (2, 4, 8) if n <= len(nuisance)):
        cases[f"motion, real, {n}"] = Case(partial(trials.motion, nuisance, n_people=n))
    cases |= {f"motion, simulated, {n}": Case(partial(trials.motion, None, n_people=n)) for n in (4, 24)}
    cases["bands: regions found by 24 viewers"] = Case(partial(trials.bands_gain, viewers), 0.1)
    for n in (6, 12, 24):
        cases[f"bands: population, rest, {n}"] = Case(partial(trials.bands_population, rest, n_people=n))
    samples = {"rest": resting, "viewers": viewers}
    for name, formula, n in product(samples, ("two", "score", "same(two)"), (7, 24)):
        trial = partial(trials.bands_design, samples[name], formula=formula, n_people=n)
        cases[f"bands: {formula}, {name}, {n}"] = Case(trial)
    return cases


def mean_figures(name: str, case: Case, n_datasets: int, seed: int = 0, threads: int = 1) -> pd.Series:
    def one(index: int) -> Figures:
        return case.trial(np.random.default_rng([seed, zlib.crc32(name.encode()), index]))

    return pd.DataFrame([one(0), *Pool(threads).each(one, range(1, n_datasets))]).mean()


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser(__doc__)
    parser.add_argument("viewers", type=Path, help="Region series of 50 or more unrelated viewers of one stimulus.")
    parser.add_argument("rest", type=Path, help="Resting region series of 24 or more people, for 300 s or more.")
    parser.add_argument("--blocks", metavar="COLUMN", help="The viewers' column that names families.")
    parser.add_argument("--confounds", type=Path, metavar="DIR", help="fMRIPrep's tables of different people.")
    parser.add_argument("--datasets", type=int, default=1000, help="Per error rate; the other figures take fewer.")
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        viewers, resting = (
            Sample(*read_first_runs(values.viewers, values.blocks)),
            Sample(*read_first_runs(values.rest, None)),
        )
        nuisance = read_nuisance(values.confounds) if values.confounds else []
        cases = cases_on(viewers, Resting.read(values.rest), resting, nuisance)
    print("| Case | Datasets | Means |\n|---|---|---|")
    for name, case in cases.items():
        if name.startswith(tuple(values.only)):
            count = max(1, round(case.share * values.datasets))
            means = mean_figures(name, case, count, values.seed, values.nprocs)
            print(f"| {name} | {count} | {'; '.join(f'{key} {mean:.3f}' for key, mean in means.items())} |", flush=True)


if __name__ == "__main__":
    main()
