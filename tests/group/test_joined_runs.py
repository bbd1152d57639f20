"""--join-runs: each run is cleaned alone, and nothing crosses a join."""

import numpy as np
import pandas as pd
import pytest
import reference
from studies import contents, simulate

from bids_phasesync.errors import DataError, UsageError
from bids_phasesync.inference.shift.plan import ShiftTest
from bids_phasesync.inference.shift.scoring import score_chunk
from bids_phasesync.inference.stimulus.regression import Regression
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.signal.phase import encode

pytestmark = pytest.mark.slow

LENGTHS = {"1": 90, "2": 120, "10": 80}
VALID = np.concatenate([np.isin(np.arange(n), range(17, n - 17)) for n in LENGTHS.values()])


def film(study, kind="regions", n_features=4, entity="task-film_run", n_people=5):
    """Write a film in three runs, and return each one's valid frames of the analytic signal."""
    parts = [simulate(n_people, n, n_features, seed=n, shared=2) for n in LENGTHS.values()]
    for label, part in zip(LENGTHS, parts, strict=True):
        for number, series in enumerate(part, 1):
            study.add(f"{number:02d}", series, f"{entity}-{label}", kind=kind)
    return [np.array([reference.analytic(series.astype(float), 2.0)[17:-17] for series in part]) for part in parts]


def test_joined_measures_equal_the_reference(study):
    parts = film(study)
    study.run(join_runs=True, metrics=["ips", "sbps", "ipc", "isc"], window=8, no_reports=False)
    phases = np.angle(np.concatenate(parts, axis=1))
    series = study["*task-film_atlas-Lab_desc-ips_timeseries.tsv"].to_numpy()
    assert np.array_equal(np.isfinite(series).all(axis=1), VALID)
    np.testing.assert_allclose(series[VALID], reference.ips(phases), atol=1e-3)
    np.testing.assert_allclose(study["*desc-ips_stats.tsv"]["mean"], reference.ips(phases).mean(axis=0), atol=1e-4)
    for name in ("sbps", "ipc"):
        np.testing.assert_allclose(study[f"*desc-{name}_relmat.h5"][VALID], getattr(reference, name)(phases), atol=1e-3)
    people = reference.with_others(reference.pair_synchrony(phases))
    np.testing.assert_allclose(study["*desc-ipsPopulation_stats.tsv"]["effect"], people.mean(axis=1), atol=1e-4)

    windows = np.vstack([reference.pairwise_r(reference.windows(part.real, 8)) for part in parts])
    np.testing.assert_allclose(study["*desc-isc_timeseries.tsv"].dropna(), windows, atol=1e-3)
    whole = [reference.pairwise_r(part.real.swapaxes(1, 2)) for part in parts]
    expected = np.average(whole, axis=0, weights=[part.shape[1] for part in parts])
    np.testing.assert_allclose(study["*desc-isc_stats.tsv"]["mean"], expected, atol=1e-4)

    segments = study["*desc-segments_timeseries.tsv"]
    assert segments["run"].tolist() == [1] * 90 + [2] * 120 + [10] * 80 and segments["time"][91] == 2
    assert np.array_equal(segments["valid"], VALID) and len(study["*desc-subjects_stats.tsv"]) == 15
    assert (study["*desc-ips_stats.tsv"]["pfwe"] <= 0.05).tolist() == [True, True, False, False]
    assert "No shift or window crossed a join" in (study.out / "docs/group.html").read_text()
    before = contents(study.out)
    study.run("group", join_runs="run", metrics=["ips", "sbps", "ipc", "isc"], window=8, no_reports=False)
    assert contents(study.out) == before


@pytest.mark.parametrize("kind", ["nifti", "cifti"])
def test_joined_images_equal_the_reference(study, kind):
    phases = np.angle(np.concatenate(film(study, kind, 24, "task"), axis=1))
    study.run(join_runs="task", denoise_strategy="none", save="pmaps", no_reports=False)
    series = study["*task-mixed*desc-ips_bold.*nii*"]
    np.testing.assert_allclose(series[VALID], reference.ips(phases), atol=1e-3)
    assert np.isnan(series[~VALID]).all() and (study["*desc-ipsP_bold.*nii*"][~VALID] == 1).all()


@pytest.mark.parametrize("name", ["ips", "ppc", "isbps", "sbps"])
def test_no_shift_crosses_a_join(name):
    """Every phase stands still within a run, so only a shift across a join could change anything."""
    angles = np.random.default_rng(0).uniform(-3, 3, (1, 1, 2)).repeat(30, axis=2) + np.zeros((3, 6, 1))
    block = PhaseChunk(encode(angles), segments=(30, 30))
    block = block.linked(np.array([[0, 1], [1, 2]])) if "b" in name else block
    chunk = score_chunk(ShiftTest(name, 6, 60, len(block), 50, segments=(30, 30)), block)
    assert (chunk.exceedances.counts == 50).all()


def test_a_difference_between_runs_is_no_effect_of_a_regressor():
    rng, step = np.random.default_rng(0), np.repeat([0.0, 5.0], 60)[:, None]
    design, series = rng.standard_normal((120, 1)), rng.standard_normal((120, 3))
    plain, stepped = (
        Regression.of(design + k * step, 99, 0, segments=(60, 60)).test(series + k * step) for k in (0, 1)
    )
    np.testing.assert_allclose(stepped.values, plain.values, atol=1e-9)


def test_whoever_lacks_a_run_is_named_and_a_rare_run_is_left_out(study, caplog):
    parts = film(study)
    study.add("06", simulate(1, 90, 4)[0], "task-film_run-1", kind="regions")
    study.add("01", simulate(1, 90, 4)[0], "task-film_run-11", kind="regions")
    study.run(join_runs=True, metrics="ips")
    assert "sub-06 lacks run-2, run-10" in caplog.text and "Too few others have run-11" in caplog.text
    study.run("group", join_runs=True, metrics="none", states=2)
    assert "sub-06" not in set(study["tpl*desc-states_stats.tsv"]["participant_id"])
    expected = reference.ips(np.angle(np.concatenate(parts, axis=1))).mean(axis=0)
    np.testing.assert_allclose(study["*desc-ips_stats.tsv"]["mean"], expected, atol=1e-4)


def test_a_run_that_does_not_fit_takes_its_person_out(study):
    film(study)
    study.add("05", simulate(1, 70, 4)[0], "task-film_run-2", kind="regions")
    with pytest.raises(DataError, match=r"sub-05_task-film_run-2.*number of volumes"):
        study.run(join_runs=True)
    study.run("group", join_runs=True, skip_bad_runs=True, metrics="ips")
    assert len(study["*desc-runs_stats.tsv"]) == 12
    with pytest.raises(UsageError, match="Did you mean 'run'"):
        study.run("group", join_runs="runn")


def test_each_run_is_aligned_to_its_own_event(study):
    rng = np.random.default_rng(0)
    for run in (1, 2):
        for number, series in enumerate(simulate(5, 130, 3, seed=run, shared=3), 1):
            delay = int(rng.integers(8))
            study.add(f"{number:02d}", np.roll(series, delay, axis=0), f"task-film_run-{run}", kind="regions")
            study.events(
                [(2 * delay, 1, "go")], f"sub-{number:02d}/func/sub-{number:02d}_task-film_run-{run}_events.tsv"
            )
    study.run(join_runs=True, align_event="go", metrics="ips")
    by_run = study["*desc-ips_timeseries.tsv"].groupby(study["*desc-segments_timeseries.tsv"]["run"]).mean()
    assert by_run.shape == (2, 3) and (by_run > 0.9).all(axis=None)


def test_no_event_reaches_into_another_run(study):
    for run in (1, 2):
        for number, series in enumerate(simulate(6, 130, 3, seed=run, shared=3), 1):
            study.add(f"{number:02d}", series, f"task-film_run-{run}", kind="regions")
        study.events([(0, 80, f"rest{run}"), (80, 400, f"film{run}")], f"task-film_run-{run}_events.tsv")
    episodes = study.run(join_runs=True, metrics="ips")["*ipsEpisodes_stats.tsv"]
    for run, events in zip(episodes["run"], episodes["events"], strict=True):
        assert f"film{run}" in events and str(3 - run) not in events
    assert set(episodes["run"]) == {1, 2}


def test_regressors_may_be_given_in_one_table_or_in_a_file_for_each_run(study):
    film(study)
    events = pd.DataFrame({"run": ["01", "01", "run-2", "10"], "onset": [40, 90, 100, 60], "duration": 10})
    events = events.assign(trial_type=["a", "b", "a", "a"])
    events.to_csv(study.base / "all.tsv", sep="\t", index=False)
    for label, rows in zip(LENGTHS, ([0, 1], [2], [3]), strict=True):
        events.iloc[rows, 1:].to_csv(study.base / f"film_run-{label}_events.tsv", sep="\t", index=False)
    study.run(join_runs=True, metrics="ips", regressors=study.base / "all.tsv")
    design, model = study["*desc-regressors_timeseries.tsv"], study["*ipsModel_stats.tsv"]
    assert (design["b"][90:] == 0).all() and 90 + 50 < design["a"][90:210].idxmax() < 90 + 60

    runs = study["*desc-segments_timeseries.tsv"]["run"]
    columns = np.column_stack([design, pd.get_dummies(runs)]).astype(float)[VALID]
    betas = np.linalg.lstsq(columns, study["*desc-ips_timeseries.tsv"][VALID])[0][:2]
    np.testing.assert_allclose(model["beta"], betas.T.ravel(), atol=1e-4)
    design.to_csv(study.base / "rows.csv", index=False)
    design.assign(run=runs).to_csv(study.base / "labelled.csv", index=False)
    for name in ("film_run-2_events.tsv", "rows.csv", "labelled.csv"):
        study.run("group", join_runs=True, metrics="ips", regressors=study.base / name)
        np.testing.assert_allclose(study["*ipsModel_stats.tsv"]["beta"], model["beta"], atol=1e-5)
    events.iloc[:, 1:].to_csv(study.base / "unclear.tsv", sep="\t", index=False)
    with pytest.raises(DataError, match="which of the joined runs"):
        study.run("group", join_runs=True, metrics="ips", regressors=study.base / "unclear.tsv")


def test_states_locking_comparisons_and_designs_take_joined_runs(study):
    phases = np.angle(np.concatenate(film(study, n_people=8), axis=1))
    people = pd.DataFrame({"participant_id": range(1, 9), "g": list("abababab"), "age": [3, 1, 4, 1, 5, 9, 2, 6]})
    study.events([(onset, 9, "a") for onset in range(5, 140, 18)])
    people.to_csv(study.root / "participants.tsv", sep="\t", index=False)
    study.run(join_runs=True, metrics="ips", states=2, task_locking=True, compare="g", design="age")
    assert len(study["tpl*desc-states_stats.tsv"]) == 2 * 24 and len(study["tpl*desc-lockingAll_stats.tsv"]) == 4
    difference = reference.ppc(phases[::2]).mean(axis=0) - reference.ppc(phases[1::2]).mean(axis=0)
    np.testing.assert_allclose(study["*ipsCompare_stats.tsv"]["difference"], difference, atol=1e-3)
    slopes = np.polyfit(people["age"], reference.with_others(reference.pair_synchrony(phases)).T, 1)[0]
    np.testing.assert_allclose(study["*ipsDesign_stats.tsv"]["effect"], slopes, atol=1e-4)
