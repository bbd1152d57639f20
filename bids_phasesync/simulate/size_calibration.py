"""False positives and power of the tests about people in groups of 3 to 10, on resting region series."""

import zlib
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import DataError
from ..forked import each_forked
from ..inference.people.design import StudyDesign
from ..parallel import spans
from .command import calibration_parser, exit_on_bad_input
from .null_data import Resting
from .size_trials import DESIGNS, FEW, MOST_UNITS, RestingSignals, Study, random_design, term_p

SIZES = range(3, MOST_UNITS + 1)
MEASURES = ("ips", "sbps", "ipc")
POPULATION = {"population": False, "population, in blocks": True}
# Setting a design up takes longer than testing it, so this many datasets share one. Their people differ all the same.
DATASETS_PER_DESIGN = 25


@dataclass(frozen=True)
class Batch:
    """Some datasets of one kind, and the cases and sizes that each is tested at."""

    signals: RestingSignals
    measure: str
    n_features: int
    strong: bool
    cases: Sequence[str]
    sizes: Sequence[int] = SIZES
    n_datasets: int = DATASETS_PER_DESIGN
    planted: bool = False
    seed: Sequence[int] = (0,)


def _accepted_designs(batch: Batch, rng: np.random.Generator) -> dict[tuple[str, int], StudyDesign]:
    designs = {}
    for case, size in product((case for case in batch.cases if case in DESIGNS), batch.sizes):
        with suppress(DataError):
            designs[case, size] = random_design(rng, DESIGNS[case], size)
    return designs


def run_batch(batch: Batch) -> pd.DataFrame:
    """Return a row for each case and accepted size: how many datasets it `tested`, and in how many it `found` any."""
    kind = (batch.measure, batch.n_features, batch.strong, batch.planted)
    rng = np.random.default_rng([*batch.seed, zlib.crc32(repr(kind).encode())])
    designs, p = _accepted_designs(batch, rng), defaultdict(list)
    for _ in range(batch.n_datasets):
        study = Study(batch.signals, rng, batch.measure, batch.n_features, batch.strong)
        for case, size in product((case for case in batch.cases if case in POPULATION), batch.sizes):
            p[case, size].append(study.population_p(size, POPULATION[case], batch.planted))
        for (case, size), design in designs.items():
            p[case, size].append(term_p(design, study.values(design, DESIGNS[case], size), batch.planted))
    rows = [
        (*cell, batch.measure, count, batch.strong, batch.planted, np.isfinite(found).sum(), (found <= 0.05).sum())
        for cell, trials in p.items()
        for count, found in zip((FEW, batch.n_features), np.transpose(trials), strict=True)
    ]
    columns = ["case", "size", "measure", "features", "strong", "planted", "tested", "found"]
    return pd.DataFrame(rows, columns=columns).query("tested > 0")


def table_of(counts: pd.DataFrame) -> str:
    """Give the highest error over the kinds of dataset, and the power among few and among many features."""
    keys, sizes = ["case", "measure", "size"], sorted(set(counts["size"]))

    def rates(rows: pd.DataFrame, apart: list[str]) -> pd.Series:
        cells = rows.groupby([*keys, *apart])[["tested", "found"]].sum()
        return cells["found"] / cells["tested"]

    errors = rates(counts[~counts["planted"]], ["features", "strong"]).groupby(keys).max()
    power = rates(counts[counts["planted"]], ["features"])

    def cell(*key: object) -> str:
        return "{:.3f} ({:.2f}, {:.2f})".format(errors[key], *power[key]) if key in errors else ""

    lines = [f"| Test | Measure | {' | '.join(map(str, sizes))} |", "|---" * (2 + len(sizes)) + "|"]
    for case, measure in product([*POPULATION, *DESIGNS], MEASURES):
        cells = [cell(case, measure, size) for size in sizes]
        lines += [f"| {case} | `{measure}` | {' | '.join(cells)} |"] * any(cells)
    return "\n".join(lines)


def _batch_sizes(n_datasets: int) -> list[int]:
    return [part.stop - part.start for part in spans(n_datasets, DATASETS_PER_DESIGN)]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser(__doc__)
    parser.add_argument("dataset", type=Path, help=f"Resting region series of over {2 * MOST_UNITS} people.")
    parser.add_argument("--datasets", type=int, default=1000, help="Null datasets per cell; power takes a fifth.")
    parser.add_argument("--features", type=int, default=300, help=f"How many are tested together, besides {FEW}.")
    parser.add_argument("--measures", nargs="+", choices=MEASURES, default=MEASURES)
    parser.add_argument("--sizes", type=int, nargs="+", choices=SIZES, default=SIZES)
    parser.add_argument("--counts", type=Path, metavar="FILE", help="Also write the counts of every cell, as TSV.")
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        signals = RestingSignals.of(Resting.read(values.dataset))
        if len(signals.runs_by_person) <= 2 * MOST_UNITS:
            raise DataError(f"{values.dataset}: this calibration needs over {2 * MOST_UNITS} people.")
    cases = [case for case in (*POPULATION, *DESIGNS) if case.startswith(tuple(values.only))]
    batches = [
        Batch(signals, measure, values.features, strong, cases, values.sizes, count, planted, (values.seed, number))
        for measure, strong, planted in product(values.measures, (False, True), (False, True))
        for number, count in enumerate(_batch_sizes(-(-values.datasets // 10) if planted else values.datasets))
    ]
    counts = pd.concat(each_forked(run_batch, batches, values.nprocs))
    if values.counts:
        counts.to_csv(values.counts, sep="\t", index=False)
    print(table_of(counts))


if __name__ == "__main__":
    main()
