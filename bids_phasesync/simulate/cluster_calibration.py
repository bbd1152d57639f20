"""False positives and power of --clusters, on noise with the smoothness of a real run or on resting region series."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order
from scipy.special import ndtr

from ..api.group_arrays import GroupArrays
from ..errors import DataError
from ..inference.corrections.cluster_mass import Clusters
from ..inference.corrections.neighbourhood import SURFACE_EXTENT, VOLUME_EXTENT, Neighbourhood, neighbours_of
from ..inference.people.design import StudyDesign, run_design
from ..inference.people.engine import run_terms
from ..inference.people.formula import parse_formula
from ..inference.people.over_time import OverTime, run_over_time
from ..inference.people.permutations import ExchangeabilityBlocks
from ..inference.people.population import FEWEST_TESTED, PopulationMean
from ..inference.repeated_runs import People
from ..inference.shift.plan import IN_SPACE, ShiftTest
from ..inference.shift.results import run_shift_test
from ..inference.surges import Rhythm, SurgeTest, run_surge_test
from ..io.read.discovery import find_runs
from ..io.read.images import open_image
from ..io.read.input_folder import find_dataset
from ..io.read.meshes import MeshSearch
from ..io.read.selection import Selection
from ..io.sources import read_run
from ..io.spaces import Grid
from ..kernels.stretches import FEATURE
from ..measures.group import GROUP_MEASURES
from ..measures.phase_chunk import PhaseChunk
from ..parallel import Chunks, Pool
from ..signal.phase import analytic_signal, encode, instantaneous_phase
from .command import calibration_parser, exit_on_bad_input
from .null_data import NullData, Randomised, Resting

PERMUTATIONS, N_PEOPLE, SECONDS = 99, 16, 180
PATCH = 2000  # vertices of each dataset
SMALL_PATCH, LONGER_SECONDS, STEADY_SIGNALS = 300, 240, (0, 0.7)  # for the tests of timing
# The planted signal, in standard deviations of the noise, lies in this share of the features. For a design, it is
# stronger in the first group and with a higher score, by up to so much each.
PLANTED_SHARE, SHARED_SIGNAL, DESIGN_SIGNAL = 0.2, 0.4, 1.0


@dataclass(frozen=True)
class Noise:
    """Null data whose features have these neighbours."""

    data: NullData
    neighbours: sparse.csr_array
    extent_power: float

    def patch(self, rng: np.random.Generator, size: int = PATCH) -> "Noise":
        """Take up to `size` features around a random one, the nearest first."""
        if not isinstance(self.data, Randomised):
            return self
        while len(near := breadth_first_order(self.neighbours, rng.integers(self.neighbours.shape[0]))[0]) < 10:
            pass  # a stray vertex
        near = near[:size]
        return Noise(
            Randomised(self.data.tr, self.data.series[:, near]), self.neighbours[near][:, near], self.extent_power
        )


def read_noise(folder: Path) -> Noise:
    """Read the first run on a surface, or else all region series, which are laid out as a square of voxels."""
    dataset = find_dataset(folder.absolute())
    run = find_runs(dataset, Selection({}), dataset.standard_surfaces() or "regions")[0]
    if run.format == "regions":
        data = Resting.read(folder)
        count = data.runs_by_person[0][0].shape[1]
        side = int(np.ceil(np.sqrt(count)))
        return Noise(
            data, neighbours_of(Grid((side, side, 1), np.eye(4)).neighbours(np.arange(count)), count), VOLUME_EXTENT
        )
    image, tr = open_image(run.path), read_run(run, dataset).tr
    assert not isinstance(image.space, Grid)
    series = np.empty((image.n_frames, image.space.size), np.float32)
    for index, piece in image.pieces(np.arange(image.space.size), 4096):
        series[index] = piece
    if image.n_frames * tr < 2 * SECONDS:
        raise DataError(f"{run.path}: calibration needs a run of {2 * SECONDS} s or more.")
    kept = np.flatnonzero(series.std(axis=0) > 0)
    pairs = MeshSearch(image.space, run.entities, dataset.root).required("Calibration").neighbours(kept)
    standardised = (series[:, kept] - series[:, kept].mean(axis=0)) / series[:, kept].std(axis=0)
    return Noise(Randomised(tr, standardised), neighbours_of(pairs, len(kept)), SURFACE_EXTENT)


def trial(noise: Noise, rng: np.random.Generator, planted: bool, n_people: int = N_PEOPLE) -> dict[str, float]:
    """Return each test's smallest corrected p: of any feature, or of those that hold the planted signal."""
    noise, first_group = noise.patch(rng), np.arange(n_people) < n_people // 2
    series, signal = noise.data.draw(rng, n_people, SECONDS), noise.data.draw(rng, 1, SECONDS)[0, :, :1]
    counted = np.arange(series.shape[2]) < (PLANTED_SHARE if planted else 1) * series.shape[2]
    neighbourhood, seed = Neighbourhood(noise.neighbours, noise.extent_power), int(rng.integers(2**31))

    def arrays(amounts: NDArray) -> GroupArrays:
        added = amounts[:, None, None] * signal * counted if planted else 0
        return GroupArrays.of(instantaneous_phase(series + added, noise.data.tr, detrend=True), None, "ips")

    shared = arrays(np.full(n_people, SHARED_SIGNAL))
    found = _shift_tests(shared, neighbourhood, counted, seed) | _population(shared, neighbourhood, counted, seed)
    table = pd.DataFrame({"group": np.where(first_group, "a", "b"), "score": rng.standard_normal(n_people)})
    return found | _design(
        arrays(DESIGN_SIGNAL * (first_group + ndtr(table["score"].to_numpy()))) if planted else shared,
        table,
        neighbourhood,
        counted,
        seed,
    )


def _shift_tests(arrays: GroupArrays, neighbourhood: Neighbourhood, counted: NDArray, seed: int) -> dict[str, float]:
    test = ShiftTest("ips", *arrays.shape, PERMUTATIONS, seed, episodes=IN_SPACE)
    outcome = run_shift_test(test, arrays.chunks(), Pool(), neighbourhood=neighbourhood)
    assert outcome.p_tfce is not None and outcome.mean_tests is not None
    return {
        "episodes in space and time": _smallest_p(outcome.episodes, counted),
        "time mean, TFCE": outcome.p_tfce[counted].min(),
        "time mean, single features": outcome.mean_tests.p_fwe[counted].min(),
    }


def _population(arrays: GroupArrays, neighbourhood: Neighbourhood, counted: NDArray, seed: int) -> dict[str, float]:
    n_people = arrays.shape[0]
    if n_people < FEWEST_TESTED:
        return {}
    test = PopulationMean(GROUP_MEASURES["ips"], People.of(range(n_people)), PERMUTATIONS, seed, 0.05)
    (p,) = run_terms([test], test.values_of, arrays.chunks(), Pool(), "", neighbourhood).p_tfce.values()
    return {"population, TFCE": p[counted].min()}


def _design(
    arrays: GroupArrays, table: pd.DataFrame, neighbourhood: Neighbourhood, counted: NDArray, seed: int
) -> dict[str, float]:
    each, chunks = np.arange(len(table)), arrays.chunks()
    try:
        design = StudyDesign(
            parse_formula("group + score"), table, ExchangeabilityBlocks(each, 0 * each, each), PERMUTATIONS, seed, 0.05
        )
    except DataError:  # too few people
        return {}
    values_of = partial(design.values_of, "ips", [People.of(each)])
    outcome = run_design(
        design, values_of, Chunks(chunks.parts, lambda part: [chunks.read(part)]), Pool(), "", neighbourhood
    )
    return {f"design, {term}, TFCE": p[counted].min() for term, p in outcome.p_tfce.items()}


def timing_trial(noise: Noise, rng: np.random.Generator, planted: bool, n_people: int) -> dict[str, float]:
    """The same for surges and two groups over time. What is planted lasts 36 s, in everyone or in one group."""
    noise, first_group = noise.patch(rng, SMALL_PATCH), np.arange(n_people) < n_people // 2
    analytic = analytic_signal(noise.data.draw(rng, n_people + 1, LONGER_SECONDS), noise.data.tr, detrend=True)
    analytic = analytic[:, np.isfinite(analytic).all(axis=(0, 2))].transpose(2, 0, 1)
    own, signal = analytic[:, 1:] / analytic.std(), np.exp(-1j * np.angle(analytic[0, 0, ::-1]))
    (n_features, _, n_frames), seed = own.shape, int(rng.integers(2**31))
    counted = np.arange(n_features) < (PLANTED_SHARE if planted else 1) * n_features
    rise = planted * np.outer(counted, np.abs(np.arange(n_frames) - n_frames / 2) * noise.data.tr < 18)[:, None]
    neighbourhood, people, found = Neighbourhood(noise.neighbours, noise.extent_power), People.of(range(n_people)), {}

    def chunks_with(amplitudes: NDArray) -> Chunks[PhaseChunk]:
        return PhaseChunk(encode(np.ascontiguousarray(np.angle(own + amplitudes * signal)))).chunks(False, n_features)

    for steady in STEADY_SIGNALS:
        chunks = chunks_with(steady + rise)
        test = SurgeTest(people, (n_frames,), Rhythm.of(chunks, (n_frames,)), PERMUTATIONS, seed, in_space=True)
        surges = run_surge_test(test, chunks, Pool(), neighbourhood=neighbourhood)
        found[f"surges, steady signal of {steady:g}"] = _smallest_p(surges.clusters, counted)
    each, chunks = np.arange(n_people), chunks_with(STEADY_SIGNALS[-1] + 2 * rise * first_group[:, None])
    table, rows = pd.DataFrame({"group": np.where(first_group, "a", "b")}), ExchangeabilityBlocks(each, 0 * each, each)
    plan = OverTime(
        StudyDesign(parse_formula("group"), table, rows, PERMUTATIONS, seed, 0.05), [people], (n_frames,), True
    )
    conditions = Chunks(chunks.parts, lambda part: [chunks.read(part)])
    effects = run_over_time(plan, conditions, Pool(), neighbourhood=neighbourhood)
    return found | {f"two groups, {test}": _smallest_p(own, counted) for (test, _), own in effects.clusters.items()}


def _smallest_p(clusters: Clusters, counted: NDArray) -> float:
    return float(clusters.p_fwe[clusters.cluster[counted[clusters.stretches[:, FEATURE]]]].min(initial=1))


def error_rates(
    noise: Noise,
    n_datasets: int,
    seed: int = 0,
    threads: int = 1,
    planted: bool = False,
    n_people: int = N_PEOPLE,
    timing: bool = False,
) -> dict[str, float]:
    trials = Pool(threads).each(
        lambda i: (timing_trial if timing else trial)(noise, np.random.default_rng([seed, i]), planted, n_people),
        range(n_datasets),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return dict((pd.DataFrame(list(trials)) <= 0.05).mean())


def main(arguments: Sequence[str] | None = None) -> None:
    parser = calibration_parser(__doc__, by_case=False)
    parser.add_argument("dataset", type=Path, help="A cleaned resting run on a surface, or resting region series.")
    parser.add_argument("--datasets", type=int, default=1000, help="Null datasets; power takes a fifth as many.")
    parser.add_argument("--people", type=int, default=N_PEOPLE, help="In each dataset.")
    parser.add_argument("--timing", action="store_true", help="Measure surges and a design over time instead.")
    values = parser.parse_args(arguments)
    with exit_on_bad_input():
        noise = read_noise(values.dataset)
    rates = error_rates(
        noise, values.datasets, values.seed, values.nprocs, n_people=values.people, timing=values.timing
    )
    power = error_rates(
        noise,
        -(-values.datasets // 5),
        values.seed,
        values.nprocs,
        planted=True,
        n_people=values.people,
        timing=values.timing,
    )
    print(f"| Test | Family-wise error in {values.datasets} datasets | Power |\n|---|---|---|")
    for test, rate in rates.items():
        print(f"| {test} | {rate:.3f} | {power[test]:.2f} |")


if __name__ == "__main__":
    main()
