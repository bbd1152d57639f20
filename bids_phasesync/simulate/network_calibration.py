"""False positives of the tests by network on resting region series, and their power beside that of the regions."""

import zlib
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import DataError
from ..forked import each_forked
from ..parallel import spans
from . import network_trials as trials
from .command import calibration_parser, exit_on_bad_input
from .network_trials import Found, Trial
from .null_data import Resting
from .size_calibration import DATASETS_PER_DESIGN
from .size_trials import DESIGNS, RestingSignals, random_design


class Case(NamedTuple):
    """`sizes` starts with the fewest people that the test accepts. Without a `trial`, it is one of the `DESIGNS`."""

    measures: Sequence[str]
    sizes: Sequence[int]
    trial: Callable[[Trial], Found] | None = None


CASES = {
    "over time": Case(("ips", "isbps", "sbps", "ppc", "isc", "sbc"), (6, 12), trials.over_time),
    "timing": Case(("sbps",), (3, 12), partial(trials.over_time, null="timing")),
    "timing of windows": Case(("sbc",), (6,), partial(trials.over_time, null="timing")),
    "population": Case(("ips", "isbps", "sbps", "ipc"), (6, 12), trials.population),
    "a number": Case(("ips", "sbps", "ipc"), (6, 24)),
    "two groups": Case(("ips", "sbps", "ipc"), (7, 24)),
    "same()": Case(("ips", "sbps", "ipc"), (7, 24)),
    "comparison": Case(("ips", "sbps"), (7, 24), trials.comparison),
    "regressors": Case(("ips", "sbps"), (2, 12), trials.regressor),
}


class Batch(NamedTuple):
    signals: RestingSignals
    case: str
    measure: str
    size: int
    strong: bool
    planted: bool
    n_datasets: int
    seed: Sequence[int] = (0,)


def run_batch(batch: Batch) -> pd.DataFrame:
    """Return a row per test: in how many datasets it was `tested` and `found` anything, by network or by region."""
    seed, p = [*batch.seed, zlib.crc32(repr(batch[1:6]).encode())], defaultdict(list)
    run = CASES[batch.case].trial or partial(
        trials.design, study=random_design(np.random.default_rng(seed), DESIGNS[batch.case], batch.size)
    )
    for number, by_network in product(range(batch.n_datasets), (True, False)[: 1 + batch.planted]):
        rng = np.random.default_rng([*seed, 1 + number])
        trial = Trial(batch.signals, rng, batch.measure, batch.size, batch.strong, batch.planted, by_network)
        for test, value in run(trial).items():
            p[", ".join(filter(None, [batch.case, test])), by_network].append(value)
    rows = [(*key, *batch[2:6], len(each), sum(np.less_equal(each, 0.05))) for key, each in p.items()]
    columns = ["test", "by_network", "measure", "size", "strong", "planted", "tested", "found"]
    return pd.DataFrame(rows, columns=columns)


def table_of(counts: pd.DataFrame) -> str:
    lines = [
        "| Test | Measure | People | Error, weak synchrony | Error, strong | Power by network | Power by region |",
        "|---" * 7 + "|",
    ]
    for (test, measure, size), rows in counts.groupby(["test", "measure", "size"], sort=False):
        cells = rows.groupby(["planted", "strong", "by_network"])[["tested", "found"]].sum()
        rates = cells["found"] / cells["tested"]
        errors = (f"{rates[False, strong, True]:.3f}" for strong in (False, True))
        power = (f"{rates[True, False, by_network]:.3f}" for by_network in (True, False))
        lines.append(f"| {test} | `{measure}` | {size} | {' | '.join([*errors, *power])} |")
    return "\n".join(lines)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser(__doc__)
    parser.add_argument("dataset", type=Path, help="Resting region series of 25 or more people.")
    parser.add_argument("--datasets", type=int, default=1000, help="Null datasets per cell.")
    parser.add_argument("--power-datasets", type=int, help="Datasets with an effect per cell; by default a tenth.")
    parser.add_argument("--sizes", type=int, nargs="+", help="Numbers of people, in place of each case's own.")
    parser.add_argument("--measures", nargs="+", help="Run only these.")
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        signals = RestingSignals.of(Resting.read(values.dataset))
        if len(signals.runs_by_person) < 25:
            raise DataError(f"{values.dataset}: this calibration needs 25 or more people.")
    n_planted = values.power_datasets or -(-values.datasets // 10)
    kinds = [(False, False, values.datasets), (True, False, values.datasets), (False, True, n_planted)]
    batches = [
        Batch(signals, name, measure, size, strong, planted, part.stop - part.start, (values.seed, part.start))
        for name, case in CASES.items()
        for measure, size, (strong, planted, count) in product(case.measures, values.sizes or case.sizes, kinds)
        if name.startswith(tuple(values.only)) and measure in (values.measures or case.measures)
        for part in spans(count, DATASETS_PER_DESIGN)
    ]
    print(table_of(pd.concat(each_forked(run_batch, batches, values.nprocs))))


if __name__ == "__main__":
    main()
