"""Every test's false positives and power: `python -m bids_phasesync.simulate.calibration [--dataset DIR]`."""

import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..parallel import Pool
from . import trials
from .command import calibration_parser, exit_on_bad_input
from .null_data import MIN_PEOPLE, Autoregressive, NullData, PowerLaw, Resting
from .trials import Trial

LENGTHS = (100, 180, 300)
SMALL_GROUPS, SMALL_SPLITS, FEW_REGIONS = (2, 3, 5), ((2, 5), (2, 8), (3, 4), (4, 4)), 3
BETWEEN, WITHIN = ("ips", "ppc", "isbps", "isc", "iscEnvelope"), ("sbps", "sbc", "sbcEnvelope")


# What is done in one trial.
Procedure = Callable[[Trial], dict[str, float]]


class Case(NamedTuple):
    name: str
    data: NullData
    seconds: float
    trial: Procedure
    n_people: int = trials.N_PEOPLE
    n_regions: int | None = None


def _synchrony(*measures: str, **details: object) -> Procedure:
    return partial(trials.synchrony, measures=measures, **details)  # type: ignore[arg-type]


def cases_on(data: NullData, prefix: str = "") -> Iterator[Case]:
    """Yield the cases that any noise can serve: short runs, nuisances, repeated runs and designs."""
    for seconds in LENGTHS:
        named: dict[str, Procedure] = {
            "between people": _synchrony(*BETWEEN),
            "coupling": _synchrony(*WITHIN),
            "timing": _synchrony(*WITHIN, null="timing"),
            **{
                f"locking, {design}, {filter}": partial(trials.locking, design=design, filter=filter)
                for design in ("10 s blocks", "events")
                for filter in ("butterworth", "none")
            },
        }
        yield from (Case(f"{prefix}{name}, {seconds} s", data, seconds, trial) for name, trial in named.items())
    named = {
        **{f"with {name}": _synchrony("ips", "isc", nuisance=name) for name in ("transient", "censored")},
        **{
            f"with {name}{title}": _synchrony(*measures, nuisance=name, null=null)
            for name in ("burst", "mild burst")
            for title, measures, null in (
                ("", BETWEEN[:4], "coupling"),
                (", coupling", WITHIN[:2], "coupling"),
                (", timing", WITHIN[:2], "timing"),
            )
        },
        "unfiltered": _synchrony("ips", "isc", filter="none"),
        "repeats, between people": _synchrony(*BETWEEN[:4], nuisance="repeats"),
        "repeats, coupling": _synchrony(*WITHIN[:2], nuisance="repeats"),
        **{f"group locking, {n} runs each": partial(trials.group_locking, n_runs=n) for n in (1, 2, 4)},
        "compare ips, 4 v 8": partial(trials.comparison, measure="ips", sizes=(4, 8)),
    }
    yield from (Case(f"{prefix}{name}, 180 s", data, 180, trial) for name, trial in named.items())
    for design in ("events", "20 s blocks"):
        yield Case(f"{prefix}model, {design}, 300 s", data, 300, partial(trials.model, design=design))
    for name, n_groups in (("ips", 1), ("isbps", 1), ("sbps", 8)):
        trial = partial(trials.large_test, name=name, n_groups=n_groups)
        yield Case(f"{prefix}large test, {n_groups * trials.N_PEOPLE} people, {name}, 300 s", data, 300, trial)
    yield from _small_groups(data, prefix)


def _small_groups(data: NullData, prefix: str) -> Iterator[Case]:
    """Yield the tests that take any two or more people, with few regions and with all."""
    named: dict[str, Procedure] = {
        "between people": _synchrony(*BETWEEN),
        "coupling": _synchrony(*WITHIN),
        "timing": _synchrony(*WITHIN, null="timing"),
        "model": partial(trials.model, design="events"),
        "group locking": trials.group_locking,
    }
    for n_regions, regions in ((FEW_REGIONS, "few regions"), (None, "all regions")):
        for n, (name, trial) in product(SMALL_GROUPS, named.items()):
            yield Case(f"{prefix}small group, {name}, {n} people, {regions}", data, 180, trial, n, n_regions)
        for sizes, measure, strength in product(SMALL_SPLITS, ("ips", "sbps"), (0, 2)):
            name = "{} v {}, {} synchrony".format(*sizes, "strong" if strength else "no")
            trial = partial(trials.comparison, measure=measure, sizes=sizes, strength=strength)
            yield Case(
                f"{prefix}small group, compare {measure}, {name}, {regions}", data, 180, trial, n_regions=n_regions
            )


def _simulated_cases() -> Iterator[Case]:
    named: dict[str, Procedure] = {
        **{name: _synchrony(name) for name in (*BETWEEN, *WITHIN)},
        "isbps, coupled regions": _synchrony("isbps", nuisance="coupled"),
        **{
            f"{name} timing, coupled regions": _synchrony(name, nuisance="coupled", null="timing")
            for name in WITHIN[:2]
        },
        "ips, fir": _synchrony("ips", filter="fir"),
        "ips, untrimmed": _synchrony("ips", edge_trim=0),
        **{f"model, {design}": partial(trials.model, design=design) for design in ("smooth", "events")},
        **{
            f"compare {name}, 8 v 16": partial(trials.comparison, measure=name)
            for name in ("ips", "sbps", "isbps", "isc")
        },
        "compare ips, 8 v 16, a quarter cycle apart": partial(trials.comparison, measure="ips", turn=np.pi / 2),
    }
    yield from (Case(name, Autoregressive(), 400, trial) for name, trial in named.items())

    locking, designs = partial(trials.locking, band=(0.015, 0.045)), {"blocks": "18 s blocks", "events": "events"}
    unfiltered_blocks = partial(locking, design=designs["blocks"], filter="none")
    named = {
        **{
            f"locking {null}, {design}, {filter}": partial(locking, null=null, design=designs[design], filter=filter)
            for null, design in (("ar", "blocks"), ("ar", "events"), ("shuffle", "events"), ("wavelet", "blocks"))
            for filter in ("none", "butterworth")
        },
        **{
            f"locking {null}, blocks, none, 12 confounds": partial(unfiltered_blocks, null=null, confounds=True)
            for null in ("ar", "wavelet")
        },
        "locking ar, blocks, none, fitted ratio": partial(unfiltered_blocks, fit=True),
        "locking, group of 10": trials.group_locking,
    }
    yield from (Case(name, Autoregressive(2.5, mixed=True), 302.5, trial) for name, trial in named.items())
    yield from cases_on(PowerLaw(), "1/f, ")


CASES = {case.name: case for case in _simulated_cases()}


def error_rates(
    case: str | Case, n_datasets: int, seed: int = 0, threads: int = 1, planted: bool = False
) -> dict[str, float]:
    """Return, for each test of a case, the share of datasets with a corrected p at most 0.05; if `planted`, power."""
    chosen = CASES[case] if isinstance(case, str) else case

    def one(index: int) -> dict[str, float]:
        rng = np.random.default_rng([seed, zlib.crc32(chosen.name.encode()), index])
        return chosen.trial(Trial(rng, chosen.data, chosen.seconds, planted, index, chosen.n_people, chosen.n_regions))

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        results = list(Pool(threads).each(one, range(n_datasets)))
    return {test: float(np.mean([result[test] <= 0.05 for result in results])) for test in results[0]}


def _cases_of_dataset(folder: Path) -> list[Case]:
    data = Resting.read(folder)
    cases = [case for case in cases_on(data) if len(data.people_with(case.seconds)) >= MIN_PEOPLE]
    lengths = ", ".join(f"{seconds} s" for seconds in sorted({case.seconds for case in cases})) or "none"
    print(f"{len(data.runs_by_person)} people at TR {data.tr:g} s. Lengths that they allow: {lengths}.\n")
    return cases


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser("Measure false positives at 0.05, and power, on null data.")
    parser.add_argument(
        "--dataset", type=Path, metavar="DIR", help="Resting region series, in place of simulated noise."
    )
    parser.add_argument(
        "--datasets", type=int, default=1000, help="Null datasets per case; power takes a fifth as many."
    )
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        cases = _cases_of_dataset(values.dataset) if values.dataset else list(CASES.values())
    print(f"| Case | Family-wise error in {values.datasets} datasets (power) |\n|---|---|")
    for case in (case for case in cases if case.name.startswith(tuple(values.only))):
        try:
            rates = error_rates(case, values.datasets, values.seed, values.nprocs)
            power = error_rates(case, -(-values.datasets // 5), values.seed, values.nprocs, planted=True)
            found = ", ".join(f"{test} {rate:.3f} ({power[test]:.2f})" for test, rate in rates.items())
        except ValueError as error:  # such as a run too short for the filter at this TR
            found = f"not possible: {error}"
        print(f"| {case.name} | {found} |", flush=True)


if __name__ == "__main__":
    main()
