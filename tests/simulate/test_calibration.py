"""A shorter, seeded version of `make calibrate`, which a test with twice its error fails."""

from collections import Counter

import numpy as np
import pytest
from studies import Study, simulate

from bids_phasesync.simulate import (
    cluster_calibration,
    dynamics_calibration,
    network_calibration,
    people_calibration,
    size_calibration,
    state_calibration,
    timing_calibration,
    trust_calibration,
    trust_trials,
)
from bids_phasesync.simulate.calibration import cases_on, error_rates, main
from bids_phasesync.simulate.null_data import Resting
from bids_phasesync.simulate.size_trials import RestingSignals

pytestmark = pytest.mark.slow

# In so many datasets, an error of 0.10 exceeds the bound 9 times in 10, and one of 0.05 once in 60.
N_DATASETS, BOUND = 300, 23 / 300


def assert_holds(case):
    """Add datasets only while a rate is high. Among a case's many tests, one often is so by chance.

    An error of 0.10 gets below the first bound about once in 10 times.
    """
    counts, total = Counter(), 0
    for seed, (more, bound) in enumerate([(N_DATASETS // 2, 0.07), (N_DATASETS // 2, BOUND), (N_DATASETS, BOUND)], 1):
        counts.update({test: rate * more for test, rate in error_rates(case, more, seed=seed).items()})
        total += more
        if 0 < max(counts.values()) / total <= bound:
            return
    pytest.fail(f"of {total} datasets: {counts}")


@pytest.mark.parametrize(
    "case",
    [
        *("ips", "ppc", "sbps", "isbps", "isbps, coupled regions", "sbps timing, coupled regions"),
        *("model, smooth", "compare ips, 8 v 16", "locking ar, blocks, none, 12 confounds"),
    ],
)
def test_family_wise_error_is_near_its_level(case):
    assert_holds(case)


def test_the_command_prints_a_row_per_case(capsys):
    main(["--datasets", "1", "--nprocs", "1", "--only", "sbc", "isc", "locking w", "locking,"])
    assert capsys.readouterr().out.count("\n") == 2 + 3 + 2 + 3 + 1


def test_any_dataset_of_region_series_can_be_the_null(study, capsys):
    group = simulate(12, 70, 4, shared=0)
    group[0, 30] = np.nan
    study.fill(group, kind="regions")
    main(["--dataset", str(study.root), "--datasets", "5", "--nprocs", "1", "--only", "coupling", "locking, events, n"])
    said = capsys.readouterr().out
    assert "allow: 100 s." in said and "sbps mean 0." in said and "| locking, events, none, 100 s | eta" in said
    with pytest.raises(SystemExit, match="65"):
        main(["--dataset", str(Study(study.base / "few").fill(kind="regions").root)])


@pytest.mark.realdata
@pytest.mark.parametrize(
    "name",
    [
        *("timing, 100 s", "coupling, 100 s", "group locking, 4 runs each, 180 s"),
        *("with burst, 180 s", "with burst, coupling, 180 s"),
    ],
)
def test_cases_that_release_0_1_0_failed_hold_on_real_noise(real, name):
    case = next(case for case in cases_on(Resting.read(real("rest"))) if case.name == name)
    assert_holds(case)


def test_any_resting_regions_can_calibrate_clusters(study, capsys):
    study.fill(simulate(40, 200, 16, shared=0), kind="regions")
    cluster_calibration.main([str(study.root), "--datasets", str(N_DATASETS), "--nprocs", "1"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()[2:]]
    rates, power = (np.array([float(row[column]) for row in rows]) for column in (2, 3))
    assert len(rows) == 6 and rates.max() <= round(BOUND, 3) and power.mean() > 0.2


def test_viewers_of_one_stimulus_can_calibrate_the_tests_about_people(study, capsys):
    study.fill(simulate(26, 100, 12, shared=6), kind="regions")
    people_calibration.main([str(study.root), "--designs", "2", "--nprocs", "1"])
    rows = capsys.readouterr().out.splitlines()[2:]
    assert len(rows) == len(people_calibration.CASES) and not any("not possible" in row for row in rows)


@pytest.mark.realdata
def test_unequal_spread_conditions_and_pairs_hold_on_real_viewers(real):
    viewers = people_calibration.read_viewers(real("twins"), "family")
    for case in ("8 v 16, spread x 2 in the 8", "conditions", "same"):
        assert people_calibration.error_rates(case, viewers, N_DATASETS, seed=1)["term"] <= BOUND, case


def test_two_resting_runs_of_each_person_can_calibrate_the_tests_of_states(study, capsys, monkeypatch):
    monkeypatch.setattr("bids_phasesync.inference.states.clustering.RESTARTS", 2)
    for run in (1, 2):
        study.fill(simulate(12, 200, 6, seed=run, shared=0), kind="regions", source=f"task-rest_run-{run}")
    state_calibration.main([str(study.root), "--draws", "1"])
    assert capsys.readouterr().out.count("\n") == 2 + len(state_calibration.CASES)


@pytest.mark.parametrize("name", ["12 people, ips", "12 people, isbps", "96 people, sbps"])
def test_the_large_cases_find_their_planted_effect(name):
    rates = error_rates(f"1/f, large test, {name}, 300 s", 2, planted=True)
    assert len(rates) == 4 and max(rates.values()) > 0


@pytest.mark.realdata
@pytest.mark.parametrize("measure", ["ips", "sbps", "ipc"])
def test_the_smallest_populations_and_dropouts_hold_on_real_noise(real, measure):
    signals, cases = RestingSignals.of(Resting.read(real("rest"))), ["population", "conditions, with selective dropout"]
    batch = size_calibration.Batch(signals, measure, 100, True, cases, sizes=(3, 5, 6, 7), n_datasets=N_DATASETS)
    counts = size_calibration.run_batch(batch)
    assert set(counts["size"]) == {6, 7} and set(counts["case"]) == set(cases)
    assert (counts["found"] / counts["tested"]).max() <= BOUND


@pytest.mark.realdata
def test_the_calibration_of_sizes_prints_errors_beside_their_power(real, capsys):
    size_calibration.main(
        [
            str(real("rest")),
            *["--datasets", "10", "--features", "5", "--sizes", "5", "9", "--only", "pop", "--nprocs", "1"],
        ]
    )
    rows = [[cell.strip() for cell in line.split("|")] for line in capsys.readouterr().out.splitlines()]
    assert rows[0][3] == "9" and len(rows) == 2 + 2 * 3 and all("(1.00, " in row[3] for row in rows[2:])


def test_small_groups_are_calibrated_with_few_regions_and_with_all(capsys):
    main(
        ["--datasets", "2", "--nprocs", "1", "--only", "1/f, small group, model, 2", "1/f, small group, compare ips, 4"]
    )
    said = capsys.readouterr().out
    assert said.count("few regions") == said.count("all regions") == 3 and "not possible" not in said


def test_clusters_of_three_people_have_no_tests_about_people(study, capsys):
    study.fill(simulate(12, 100, 9, shared=0), kind="regions")
    cluster_calibration.main([str(study.root), "--datasets", "5", "--people", "3", "--nprocs", "1"])
    said = capsys.readouterr().out
    assert "| time mean, TFCE | 0.000 | 0.00 |" in said and "population" not in said and "design" not in said


@pytest.mark.realdata
def test_networks_hold_on_real_noise_and_find_what_their_regions_miss(real, capsys):
    arguments = ["--datasets", str(N_DATASETS), "--only", "over time", "--measures", "ips", "--nprocs", "1"]
    network_calibration.main([str(real("rest")), *arguments])
    rates = np.array([line.split("|")[4:8] for line in capsys.readouterr().out.splitlines()[2:]], float)
    assert rates.shape == (6, 4) and rates[:, :2].max() <= round(BOUND, 3) and rates[:, 2].mean() > rates[:, 3].mean()


@pytest.mark.realdata
def test_the_checks_of_trust_and_bands_hold_on_real_series(real, shared):
    sample = trust_trials.Sample(*people_calibration.read_first_runs(real("twins"), "family"))
    nuisance = trust_calibration.read_nuisance(shared / "data/fmriprep")
    cases = trust_calibration.cases_on(sample, Resting.read(real("rest")), sample, nuisance)

    def figures(name, count):
        return trust_calibration.mean_figures(name, cases[name], count, seed=1)

    predicted = figures("prediction from 24", 4)
    assert predicted.filter(like="error").max() <= 0.05 and predicted.filter(like="covered").min() == 1
    found = figures("bands: regions found by 24 viewers", 8)
    assert found["all"] >= 1.25 * found["default band"]
    assert figures("detectable: two, 24", 60).filter(regex="^in").between(0.65, 0.95).all()
    for name in ("motion, real, 4", "bands: two, viewers, 7"):
        assert figures(name, 150)["error"] <= BOUND
    assert figures("delay, 24", 5)["estimate in s"] == pytest.approx(1.6, abs=0.3)


@pytest.mark.realdata
def test_surges_designs_over_time_and_contrasts_hold_on_real_series(real):
    signals, (_, viewers) = (
        RestingSignals.of(Resting.read(real("rest"))),
        timing_calibration.read_viewers(real("twins"), "family"),
    )
    cases = timing_calibration.surge_cases(signals) | timing_calibration.design_cases(viewers, signals)
    cases |= timing_calibration.contrast_cases(signals)
    for name in ("surges: 24 people, 0.7", "over time: two, 24", "contrast: 12 people, 0, irregular"):
        errors, power = (timing_calibration.rates(name, cases[name], *run, seed=1) for run in ((60, False), (10, True)))
        assert errors.max() <= 0.1 and power.max() >= 0.3, name


def test_any_resting_regions_can_calibrate_the_tests_of_dynamics(study, capsys, monkeypatch):
    monkeypatch.setattr(dynamics_calibration, "BANDS", [(0.01, 0.08)])
    monkeypatch.setattr("bids_phasesync.inference.dynamics.N_SURROGATES", 3)
    study.fill(simulate(24, 150, 9, shared=0), kind="regions")
    dynamics_calibration.main([str(study.root), "--datasets", "10", "--runs", "1", "--nprocs", "1"])
    rows = [line.split("|") for line in capsys.readouterr().out.splitlines()[2:]]
    assert len(rows) == 11 and [float(row[6]) for row in rows if row[2:4] == [" excess ", " 24 "]] == [1]
