"""Stimulus models, group comparisons, per-subject synchrony and alignment."""

import numpy as np
import pandas as pd
import pytest
import reference
from studies import VALID, simulate

import bids_phasesync as ps
from bids_phasesync.errors import DataError, MissingInputError
from bids_phasesync.inference.corrections.step_down import StepDown
from bids_phasesync.inference.stimulus.regression import Regression
from bids_phasesync.signal.design import Events, response
from bids_phasesync.simulate.noise import autocorrelated


def phases_of(study, n):
    return np.array([study[f"sub-{i:02d}*desc-phase_timeseries.tsv"].to_numpy() for i in range(1, n + 1)])


def test_a_real_effect_does_not_leak_into_a_correlated_regressor():
    rng = np.random.default_rng(0)
    design = autocorrelated(rng, (300, 2), 0.8) @ [[1, 0.8], [0, 0.6]]
    series = 2 * design[:, :1] + autocorrelated(rng, (300, 400), 0.8)
    effects = Regression.of(design, 1000, 0).test(series)
    np.testing.assert_allclose(effects.values.T, np.linalg.lstsq(np.c_[design, np.ones(300)], series)[0][:2])
    significant = (1 + effects.exceedances.counts.reshape(400, 2)) / 300 <= 0.05
    assert significant[:, 0].all() and significant[:, 1].mean() < 0.09


def regular_blocks(n_frames, period=40.0, first=0.0):
    onsets = np.arange(first - period, 2 * n_frames, period)
    return response(Events(onsets, np.full(len(onsets), period / 2), np.ones(len(onsets))), 2.0 * np.arange(n_frames))


def p_values(model, series):
    test = StepDown(model.n_draws)
    test.add(model.test(series).exceedances)
    return test.result()


@pytest.fixture(scope="module")
def null_ips():
    """The IPS of 12 simulated subjects in 300 s, for 5,000 features."""
    series = autocorrelated(np.random.default_rng(0), (12, 150, 5000))
    return ps.ips(ps.instantaneous_phase(series, 2.0))[17:-17]


@pytest.mark.slow
@pytest.mark.parametrize("period", [20, 40])
def test_regular_blocks_are_found_at_the_right_level(null_ips, period):
    false, found = [], []
    for seed, series in enumerate(np.split(null_ips.copy(), 200, axis=1)):
        blocks = regular_blocks(116, period, first=seed % period)
        model = Regression.of(blocks[:, None], 1000, seed)
        false.append(p_values(model, series).p_fwe.min() <= 0.05)
        series[:, 0] += blocks * series[:, 0].std() / blocks.std()  # r is about 0.7
        found.append(p_values(model, series).p_fwe[0] <= 0.05)
    assert np.mean(false) <= 0.065 and np.mean(found) >= 0.8


def test_only_a_regressor_that_repeats_is_shifted_in_frequency(null_ips):
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.uniform(25, 55, 6)) - 30
    jittered = response(Events(onsets, np.full(6, 20.0), np.ones(6)), 2.0 * np.arange(116))
    for regressor in (jittered, np.arange(116.0), regular_blocks(116, 100), *autocorrelated(rng, (116, 20), 0.9).T):
        assert Regression.of(regressor[:, None], 99, 0).description.null == "Circular shifts of the design"
    design = np.c_[jittered, regular_blocks(116, 24)]
    model = Regression.of(design, 99, 0)
    assert list(model.periodic) == [1] and model.n_draws == 99 and "spectrum" in model.description.null
    whole, part = model.test(null_ips[:, :9]), model.test(null_ips[:, 4:6])
    np.testing.assert_allclose(whole.values.T, np.linalg.lstsq(np.c_[design, np.ones(116)], null_ips[:, :9])[0][:2])
    np.testing.assert_array_equal(whole.exceedances.counts[8:12], part.exceedances.counts)


def test_a_shift_in_frequency_turns_a_wave_into_another_wave():
    turn = 2 * np.pi * np.arange(100) / 100
    shifts = Regression.of(np.cos(10 * turn)[:, None], 99, 0).periodic[0]
    cycles = (10 + shifts.shifts - 1) % 49 + 1
    np.testing.assert_allclose(
        shifts.draws(np.cos(10 * turn)), np.cos(np.outer(turn, cycles) + shifts.angles), atol=1e-9
    )


def test_blocks_do_not_leak_into_blocks_that_overlap_them(null_ips):
    design = np.c_[regular_blocks(116), regular_blocks(116, first=4)]
    model, series = Regression.of(design, 1000, 0), null_ips[:, :1000]
    without, planted = (p_values(model, series + size * design[:, :1]).p.reshape(-1, 2) for size in (0, 1))
    floor = 1 / len(design)  # below it, p comes from the nulls of all tests together
    np.testing.assert_array_equal(np.maximum(planted[:, 1], floor), np.maximum(without[:, 1], floor))
    assert len(model.periodic) == 2 and (planted[:, 0] <= 0.05).all() and (planted[:, 1] <= 0.05).mean() < 0.07


def test_a_flat_series_has_no_effect_of_blocks():
    assert p_values(Regression.of(regular_blocks(116)[:, None], 99, 0), np.ones((116, 1))).p[0] == 1


@pytest.mark.parametrize(("period", "isc_null"), [(20, "design's spectrum"), (10, "design")])
def test_fast_blocks_are_not_confused_with_the_ripple_of_a_windowed_measure(study, period, isc_null):
    study.fill(kind="regions").events([(onset, period / 2, "face") for onset in range(0, 240, period)], "x.csv")
    study.run(regressors=study.root / "x.csv", n_permutations=50, metrics=["ips", "isc"], window=10)
    ips, isc = (study[f"*desc-{name}Model_stats.json"] for name in ("ips", "isc"))
    assert (ips["Null"], ips["NumberOfPermutations"]) == ("Circular shifts of the design's spectrum", 50)
    assert isc["Null"] == f"Circular shifts of the {isc_null}"


@pytest.mark.slow
@pytest.mark.parametrize("form", ["rows", "events"])
def test_a_planted_stimulus_effect_is_found(study, form):
    rng, onsets = np.random.default_rng(1), np.array([60.0, 190, 400, 490, 700])
    drive = response(Events(onsets, np.full(5, 45.0), np.ones(5)), 2.0 * np.arange(420))
    group = simulate(14, 420, shared=0)
    group[:, :, :6] += (1.5 * drive * np.cos(0.69 * np.arange(420)))[:, None].astype(np.float32)
    study.fill(group).with_atlas()
    if form == "rows":
        pd.DataFrame({"face": drive, "other": autocorrelated(rng, (420, 1), 0.9)[:, 0]}).to_csv(
            study.root / "x.csv", index=False
        )
    else:
        study.events([*((onset, 45, "face") for onset in onsets), (120, 30, "other"), (580, 60, "other")], "x.csv")
    study.run(regressors=study.root / "x.csv", n_permutations=1000, metrics=["ips", "isbps"])
    table = study["*desc-ipsModel_stats.tsv"]
    assert table.query("pfwe <= 0.05")[["region", "regressor"]].to_numpy().tolist() == [[1, "face"]]
    series, design = study["*Lab_desc-ips_timeseries.tsv"][17:-17], study["*regressors_timeseries.tsv"][17:-17]
    np.testing.assert_allclose(design["face"], drive[17:-17], atol=1e-6)
    np.testing.assert_allclose(table["beta"], np.linalg.lstsq(design.assign(one=1), series)[0][:2].T.ravel(), atol=1e-5)
    assert (study["*stat-pfwe_desc-ipsModelFace_boldmap.nii.gz"] <= 0.05).tolist() == [True] * 6 + [False] * 18
    assert study["*stat-beta_desc-isbpsModelFace_relmat.tsv"].iloc[0, 1] > 0.1


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"a": np.arange(119)}, "119 rows"),
        ({"a": np.ones(120)}, "does not vary"),
        ({"a": np.arange(120), "b": -np.arange(120)}, "collinear"),
    ],
)
def test_bad_regressors_are_refused(study, columns, words):
    pd.DataFrame(columns).to_csv(study.base / "x.csv", index=False)
    with pytest.raises(DataError, match=words):
        study.fill(simulate(2)).run(regressors=study.base / "x.csv")


def test_a_planted_group_difference_is_found_at_unequal_sizes(study):
    group = simulate(19, n_features=4, shared=2).astype(float)
    group[6:, :, 0] = simulate(13, n_features=1, shared=0, seed=4)[..., 0]
    study.fill(group, kind="regions").run("participant")
    with pytest.raises(MissingInputError, match="--participants-file"):
        study.run("group", compare="diagnosis")
    people = pd.DataFrame(
        {
            "participant_id": [f"sub-{i:02d}" for i in range(1, 20)],
            "diagnosis": ["control"] * 6 + ["patient"] * 12 + ["n/a"],
        }
    )
    people[::-1].to_csv(study.base / "people.csv", index=False)
    study.run(
        "group",
        compare="diagnosis",
        participants_file=study.base / "people.csv",
        n_permutations=199,
        metrics=["ips", "sbps", "isbps", "isc"],
    )
    table, phases = study["*desc-ipsCompare_stats.tsv"], phases_of(study, 19)[:, VALID]
    np.testing.assert_allclose(
        table["difference"], (reference.ppc(phases[:6]) - reference.ppc(phases[6:18])).mean(0), atol=1e-4
    )
    for name in ("ips", "isc"):
        assert (study[f"*desc-{name}Compare_stats.tsv"]["pfwe"] <= 0.05).tolist() == [True, False, False, False]
    expected = (reference.sbps(phases[:6]) - reference.sbps(phases[6:18])).mean(0)
    np.testing.assert_allclose(
        study["*stat-difference_desc-sbpsCompare_relmat.tsv"].iloc[0, 1:], expected[:3], atol=1e-4
    )
    assert study["*stat-pfwe_desc-isbpsCompare_relmat.tsv"].iloc[0, 1] <= 0.05
    assert study["*desc-ipsCompare_stats.json"]["Contrast"] == "control - patient"
    people.replace("n/a", "Patient").to_csv(study.root / "participants.tsv", sep="\t", index=False)
    with pytest.raises(DataError, match=r"'Patient' \(1\)"):
        study.run("group", compare="diagnosis")


def shared_film(times, n_features=24):
    """A sum of cosines, which can be sampled at any time."""
    rng = np.random.default_rng(7)
    frequencies, phases = rng.uniform(0.03, 0.08, (2, n_features, 60))[0], rng.uniform(0, 7, (n_features, 60))
    return np.cos(2 * np.pi * frequencies * times[:, None, None] + phases).sum(2) / 5


def test_late_and_absent_subjects_are_flagged(study, caplog):
    times, group = 2.0 * np.arange(200), simulate(10, 200, shared=0).astype(float)
    for subject, delay in enumerate([0, 0, 6, 0, 0, 0, -4, 0, 0]):
        group[subject] += shared_film(times - delay)
    table = study.fill(group, kind="regions").run()["*desc-subjects_stats.tsv"]
    assert table["outlier"].tolist() == ["no", "no", "late", "no", "no", "no", "early", "no", "no", "low"]
    assert table["best_lag"][:9].tolist() == [0, 0, 6, 0, 0, 0, -4, 0, 0] and "sub-03 is 6 s late" in caplog.text
    phases = phases_of(study, 10)[:, 17:-17]
    assert table["synchrony"][0] == pytest.approx(
        np.cos(phases[0] - np.angle(np.exp(1j * phases[1:]).sum(0))).mean(), abs=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize("save", [None, "envelope"])
def test_alignment_puts_runs_on_the_events_axis(study, save):
    onsets = [0.0, 7.3, 12.0, 20.9]
    for number, onset in enumerate(onsets, 1):
        start = 0.4 * (number == 2)
        study.add(
            f"{number:02d}",
            shared_film(start + 2.0 * np.arange(190 + 9 * number) - onset).astype("f4"),
            sidecar={"StartTime": start},
        )
        study.events(
            [(onset + 50, 1, "film"), (onset, 300, "film")],
            f"sub-{number:02d}/func/sub-{number:02d}_task-film_events.tsv",
        )
    study.with_atlas().run(align_event="film", denoise_strategy="none", save=save, metrics=["ips", "isc"])
    assert np.nanmean(study["*desc-ips_bold.nii.gz"]) > 0.997 and study["*desc-ips_stats.tsv"]["mean"].min() > 0.99
    assert study["*desc-isc_stats.tsv"]["mean"].min() > 0.99
    sidecar = study["*desc-ips_bold.json"]
    assert (
        list(sidecar["RunOffsets"].values()) == onsets and "film" in sidecar["TimeOrigin"] and sidecar["StartTime"] == 0
    )
    assert np.flatnonzero(np.isfinite(study["*desc-ips_bold.nii.gz"][:, 0]))[0] == 17


def test_regressors_count_from_the_aligning_event(study):
    study.fill(kind="regions").events([(40, 1, "go"), (100, 20, "face")])
    study.run(align_event="go", regressors=study.root / "task-film_events.tsv")
    expected = response(Events(np.array([60.0]), np.array([20.0]), np.ones(1)), 2.0 * np.arange(100))
    np.testing.assert_allclose(study["*regressors_timeseries.tsv"]["face"], expected, atol=0.01)
    pd.DataFrame({"a": np.arange(120)}).to_csv(study.base / "x.csv", index=False)
    with pytest.raises(DataError, match="the 100 rows from that event on"):
        study.run("group", align_event="go", regressors=study.base / "x.csv", overwrite=True)


@pytest.mark.slow
def test_on_time_subjects_are_not_a_whole_cycle_off_and_unrelated_ones_have_no_lag(study):
    group = simulate(12, 200, 100, shared=0)
    study.fill(group, kind="regions").run(metrics="ips", n_permutations=0)
    assert study["*desc-subjects_stats.tsv"]["best_lag"].isna().all()
    group[:, :, :30] += 3 * np.random.default_rng(0).standard_normal((200, 1), dtype="f4")
    study.fill(group, kind="regions").run(metrics="ips", n_permutations=0)
    lags = study["*subjects_stats.tsv"]["best_lag"].dropna()
    assert len(lags) >= 9 and (lags == 0).all()


def test_unfiltered_groups_are_warned_of_drift(study, caplog):
    study.fill().run(filter="none")
    assert "curved drift" not in caplog.text
    study.run(filter="none", denoise_strategy="motion", overwrite=True)
    assert "curved drift" in caplog.text
