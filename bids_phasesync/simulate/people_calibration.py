"""False positives and power of the tests about people, on the region series of viewers of one stimulus."""

import zlib
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import PhaseSyncError
from ..inference.people.permutations import numbered
from ..io.read.participants import PeopleTable
from ..parallel import Pool
from ..signal.phase import instantaneous_phase
from .command import calibration_parser, exit_on_bad_input
from .null_data import read_region_series
from .people_trials import Viewers, design, one_ended_links, population

MAX_REGIONS = 400

CASES: dict[str, Callable[[Viewers, np.random.Generator, bool], dict[str, float]]] = {
    **{f"population, {n}": partial(population, n_people=n) for n in (12, 24)},
    **{f"ipc with one synchronous end, {n}": partial(one_ended_links, n_people=n) for n in (12, 24)},
    "number": partial(design, formula="score"),
    "number, skewed": partial(design, formula="skewed"),
    "two groups": partial(design, formula="two"),
    "three groups": partial(design, formula="three"),
    "8 v 16": partial(design, formula="unequal"),
    **{f"8 v 16, spread x {k:g} in the 8": partial(design, formula="unequal", spread=k) for k in (0.5, 2, 3)},
    "number beside a correlated effect": partial(design, formula="score + nuisance"),
    "interaction beside an effect": partial(design, formula="two:nuisance + two + nuisance"),
    "conditions": partial(design, formula="half"),
    "conditions by groups": partial(design, formula="half:two + half + two"),
    "same": partial(design, formula="same(couple)"),
    "same, 8 v 16, spread x 2": partial(design, formula="same(unequal)", spread=2),
    "distance": partial(design, formula="distance(score)"),
    "distance beside a correlated effect": partial(design, formula="distance(score) + nuisance"),
    "family's number, everyone, blocks": partial(design, formula="of_family", n_people=None, blocks=True),
    "family's number, everyone, no blocks": partial(design, formula="of_family", n_people=None),
    "family's distance, everyone, blocks": partial(design, formula="distance(of_family)", n_people=None, blocks=True),
}


def read_first_runs(folder: Path, blocks: str | None) -> tuple[NDArray, float, NDArray]:
    """Return each person's first run, cropped to the shortest; the TR; and each one's family."""
    tr, runs = read_region_series(folder, MAX_REGIONS)
    length, subjects = min(len(own[0]) for own in runs.values()), list(runs)
    table = PeopleTable(folder / "participants.tsv")
    families = [(blocks and table.of_subject(blocks, subject, subjects)) or (subject,) for subject in subjects]
    return np.array([own[0][:length] for own in runs.values()]), tr, numbered(families)


def read_viewers(folder: Path, blocks: str | None) -> Viewers:
    series, tr, families = read_first_runs(folder, blocks)
    phases = instantaneous_phase(series, tr, detrend=True)
    return Viewers(phases[:, np.isfinite(phases).all(axis=(0, 2))], families)


def error_rates(
    case: str, viewers: Viewers, n_designs: int, seed: int = 0, threads: int = 1, planted: bool = False
) -> dict[str, float]:
    """Return the share of designs with a family-wise p at most 0.05, and for the population its intervals' coverage."""

    def one(index: int) -> dict[str, float]:
        return CASES[case](viewers, np.random.default_rng([seed, zlib.crc32(case.encode()), index]), planted)

    results = list(Pool(threads).each(one, range(n_designs)))
    return {
        test: float(np.mean([result[test] if test == "coverage" else result[test] <= 0.05 for result in results]))
        for test in results[0]
    }


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser(__doc__)
    parser.add_argument("dataset", type=Path, help="Region series of 24 or more unrelated people; more are better.")
    parser.add_argument("--blocks", metavar="COLUMN", help="The column of participants.tsv that names families.")
    parser.add_argument("--designs", type=int, default=1000, help="Null designs per case; power takes a fifth as many.")
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        viewers = read_viewers(values.dataset, values.blocks)
    print(f"| Case | Family-wise error in {values.designs} designs | Power | Coverage |\n|---|---|---|---|")
    for case in (case for case in CASES if case.startswith(tuple(values.only))):
        try:
            rate, *coverage = error_rates(case, viewers, values.designs, values.seed, values.nprocs).values()
            power, *_ = error_rates(case, viewers, -(-values.designs // 5), values.seed, values.nprocs, True).values()
            found = f"{rate:.3f} | {power:.2f} | {''.join(f'{share:.3f}' for share in coverage)}"
        except (ValueError, PhaseSyncError) as error:  # such as too few unrelated people
            found = f"not possible: {error} | |"
        print(f"| {case} | {found} |", flush=True)


if __name__ == "__main__":
    main()
