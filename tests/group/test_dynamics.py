"""--dynamics, test-retest reliability, the stability of states, and --states-from."""

import re

import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats
from studies import Study, contents, read

import bids_phasesync as ps
from bids_phasesync.errors import DataError, MissingInputError, UsageError
from bids_phasesync.inference.reliability.retest import intraclass_correlation
from bids_phasesync.inference.states import clustering
from bids_phasesync.signal.filters import BandPass
from bids_phasesync.simulate.noise import autocorrelated

pytestmark = pytest.mark.slow

NAMES = [f"7Networks_LH_{network}_{i}" for network in ("Vis", "Default") for i in range(1, 5)]
PATTERNS = np.pi * np.array([[False] * 8, np.arange(8) < 3, np.arange(8) >= 5])
REST = {"metrics": "none", "n_permutations": 199}


@pytest.fixture(autouse=True)
def few_restarts(monkeypatch):
    monkeypatch.setattr(clustering, "RESTARTS", 10)


def fill(study, make, n_people=12, sessions=("",), names=NAMES):
    """The second half of the people are patients."""
    rng = np.random.default_rng(0)
    for person in range(n_people):
        for session in sessions:
            series = make(rng, person, person >= n_people / 2)
            path = study.add(f"{person:02d}", series, f"{session}task-rest", kind="regions")
            path.write_text("\t".join(names) + "\n" + path.read_text().partition("\n")[2])
    people = {f"sub-{i:02d}": "patient" if i >= n_people / 2 else "control" for i in range(n_people)}
    pd.Series(people, name="group").rename_axis("participant_id").to_csv(study.root / "participants.tsv", sep="\t")
    return study


def coupled(rng, strength, n_frames=200):
    return autocorrelated(rng, (n_frames, 8)) + strength * autocorrelated(rng, (n_frames, 1))


def in_states(rng, *_):
    sequence = np.repeat(rng.permutation([0, 0, 0, 1, 1, 2]), 40)
    return np.cos(0.7 * np.arange(240)[:, None] + PATTERNS[sequence]) + 0.3 * rng.standard_normal((240, 8))


def report(study):
    return (study.out / "docs/group.html").read_text()


def test_each_run_has_the_reference_values_and_repeated_runs_an_icc(study):
    fill(study, lambda rng, person, _: coupled(rng, 0.3 * person), 6, ("ses-1_", "ses-2_"))
    study.run(dynamics=True, **REST)
    table = study["tpl*desc-dynamics_stats.tsv"]
    assert list(table)[:3] == ["participant_id", "ses", "task"] and len(table) == 12 * 3 * 6
    phases = study["sub-03_ses-2*desc-phase_timeseries.tsv"].dropna().to_numpy()
    own = table.query("participant_id == 'sub-03' and ses == 2").set_index(["network", "measure"])
    for network, regions in {"all": list(range(8)), "Default": [4, 5, 6, 7]}.items():
        assert own.loc[network, "value"].to_dict() == pytest.approx(reference.dynamics(phases, regions, 2, 17), 1e-4)
    signal = np.cos(phases) * study["sub-03_ses-2*desc-envelope_timeseries.tsv"].dropna().to_numpy()
    static = np.corrcoef(signal.T)[np.triu_indices(8, 1)].mean()
    assert own.loc[("all", "order"), "static_connectivity"] == pytest.approx(static, 1e-4)

    order = table.query("network == 'all' and measure == 'order'")["value"].to_numpy().reshape(2, 6).T
    retest = study["*dynamicsReliability_stats.tsv"].query("network == 'all' and measure == 'order' and of == 'value'")
    assert retest[["icc", "low", "high", "n"]].iloc[0].tolist() == pytest.approx(intraclass_correlation(order, 0.05))
    assert retest["icc"].item() > 0.8 and (study["*dynamicsExcess_stats.tsv"]["pfwe"] > 0.05).all()
    people = ps.load(study.out).people().query("measure == 'dynamics_order' and place == 'all'")
    np.testing.assert_allclose(people["value"], order.ravel())

    before = contents(study.out, data_only=True)
    study.run("group", dynamics=True, overwrite=True, nprocs=2, **REST)
    assert contents(study.out, data_only=True) == before


def test_a_difference_in_static_connectivity_is_in_the_value_alone_and_the_report_says_so(study):
    fill(study, lambda rng, _, patient: coupled(rng, 1.2 if patient else 0.5))
    study.run("participant")
    study.run("group", dynamics=True, design="group", no_reports=False, **REST)
    tests = study["*dynamicsDesign_stats.tsv"].set_index(["of", "network", "measure"])
    assert tests.loc[("value", "all", "order"), "pfwe"] <= 0.05 < tests.loc["excess", "pfwe"].min()
    assert "may be only static connectivity" in report(study) and "goes with" not in report(study)
    assert "The findings go by the section on resting dynamics" in report(study)
    assert "which --dynamics can check" not in report(study)


def test_without_dynamics_a_difference_in_kuramoto_order_is_a_finding_with_a_caution(study):
    fill(study, lambda rng, _, patient: coupled(rng, 1.2 if patient else 0.5))
    study.run(design="group", no_reports=False, **REST)
    assert "a difference in static connectivity, which --dynamics can check" in report(study)


@pytest.mark.parametrize("most_runs", [5, 500])
def test_an_excess_of_the_opposite_sign_does_not_support_an_effect(study, monkeypatch, most_runs):
    def make(rng, _, patient):  # a strong signal that comes in bursts gives less order than a steady one
        bursts = (np.arange(300)[:, None] // 50 % 2) * autocorrelated(rng, (300, 1))
        return coupled(rng, 0, 300) + 8 * bursts * patient

    monkeypatch.setattr("bids_phasesync.group.analyses.dynamics.limits.most_runs_compared", lambda cycles: most_runs)
    fill(study, make, 16, names=list("abcdefgh")).run(dynamics=True, design="group", no_reports=False, **REST)
    order = study["*dynamicsDesign_stats.tsv"].query("measure == 'order'").set_index("of")
    assert order.loc["value", "effect"] > 0 > order.loc["excess", "effect"] and (order["pfwe"] <= 0.05).all()
    assert "shows the opposite effect" in report(study)


def test_no_share_of_a_term_about_pairs_is_put_down_to_the_surrogates(study):
    fill(study, lambda rng, _, patient: coupled(rng, 2 if patient else 0.3), 16)
    study.run(dynamics=True, design="same(group)", no_reports=False, **REST)
    assert "may be only static connectivity" in report(study) and "of the effect is also in" not in report(study)


def test_blocks_are_averaged_for_the_mean_excess_and_not_for_the_design(study):
    fill(study, lambda rng, *_: coupled(rng, 1, 120))
    people = pd.read_csv(study.root / "participants.tsv", sep="\t").assign(family=np.arange(12) % 6)
    people.to_csv(study.root / "participants.tsv", sep="\t", index=False)
    study.run(dynamics=True, design="group", blocks="family", no_reports=False, **REST)
    methods = (study.out / "logs/CITATION.md").read_text()
    assert methods.index("mean excess was tested") < methods.index("each of the 6 blocks were averaged first")
    assert "For the dynamics: " not in methods


def test_switching_in_one_group_is_in_the_excess(study, monkeypatch):
    def make(rng, _, patient):
        halves = np.where(np.arange(8) % 2, -1, 1) ** (np.arange(300)[:, None] // 30 % 2)
        steady = np.where(np.arange(8) % 2, *(autocorrelated(rng, (300, 1)) for _ in range(2)))
        return autocorrelated(rng, (300, 8)) + 3 * (halves * steady[:, :1] if patient else steady)

    fill(study, make, 20).run("participant")
    study.run("group", dynamics=True, design="group", no_reports=False, **REST)
    row = study["*dynamicsDesign_stats.tsv"].query("of == 'excess' and network == 'all' and measure == 'metastability'")
    assert row["effect"].item() > 0.03 and row["pfwe"].item() <= 0.05 and row["contrast"].item() == "patient - control"
    caution = "static connectivity alone can cause a small effect"
    assert caution not in report(study) and "can rule out" not in report(study)
    assert study["*dynamicsDesign_stats.json"]["ExcessRulesOutStaticConnectivity"]

    monkeypatch.setattr("bids_phasesync.group.analyses.dynamics.limits.most_runs_compared", lambda cycles: 19)
    study.run("group", dynamics=True, design="group", no_reports=False, overwrite=True, **REST)
    assert caution in report(study) and "up to 19 runs, and this one has 20" in report(study)
    assert not study["*dynamicsDesign_stats.json"]["ExcessRulesOutStaticConnectivity"]


@pytest.mark.parametrize("n_short", [2, 8])
def test_runs_that_are_too_short_for_surrogates_have_no_excess_and_are_named(study, caplog, n_short):
    fill(study, lambda rng, person, patient: coupled(rng, 2 if patient else 0.3, 80 if person < n_short else 120))
    study.run(dynamics=True, design="group", no_reports=False, **REST)
    runs = study["tpl*desc-dynamics_stats.tsv"]
    assert runs["value"].notna().all()
    assert runs["excess"].isna().tolist() == (runs["participant_id"] < f"sub-{n_short:02d}").tolist()
    assert "no surrogates in sub-00_task-rest" in caplog.text and "need 102 s of valid frames" in caplog.text
    methods = (study.out / "logs/CITATION.md").read_text()
    assert f"No surrogates were made of {n_short} runs with too few valid frames" in methods
    assert ("over all measures of dynamics and their excess" in methods) == (n_short == 2)
    assert ("needs 6 people with surrogates" in caplog.text) == (n_short == 8)
    if n_short == 2:
        assert (study["*dynamicsExcess_stats.tsv"]["n"] == 10).all()
        assert "only static connectivity, as the excess over stationary surrogates, in the runs that have" in report(
            study
        )
        assert "of the effect is also in" not in report(study)
    else:
        assert not list(study.out.rglob("*dynamicsExcess*"))
        assert "could not be tested, so this may be only a difference in static connectivity" in report(study)


def test_a_difference_between_runs_that_all_lack_surrogates_may_be_static_connectivity(study):
    fill(study, lambda rng, _, patient: coupled(rng, 2 if patient else 0.3, 80))
    study.run(dynamics=True, design="group", no_reports=False, **REST)
    assert "ithout surrogates, this may be only a difference in static connectivity" in report(study)


def test_series_that_get_no_band_pass_get_no_surrogates(study, caplog):
    fill(study, lambda rng, *_: coupled(rng, 1), 6).run(dynamics=True, filter="none", **REST)
    assert study["tpl*desc-dynamics_stats.tsv"]["excess"].isna().all() and not list(study.out.rglob("*dynamicsExcess*"))
    assert "have no surrogates, since without a band-pass" in caplog.text


def test_series_that_were_filtered_more_narrowly_than_the_band_get_no_surrogates(study, caplog):
    fill(study, lambda rng, *_: BandPass("butterworth", 2, (0.04, 0.07))(coupled(rng, 1)), 6)
    study.run(dynamics=True, band=(0.01, 0.08), **REST)
    assert study["tpl*desc-dynamics_stats.tsv"]["excess"].isna().all() and not list(study.out.rglob("*dynamicsExcess*"))
    assert "have no surrogates, since part of the band holds almost no power" in caplog.text


def test_the_few_runs_that_were_filtered_more_narrowly_get_no_surrogates_and_are_named(study, caplog):
    narrow = BandPass("butterworth", 2, (0.04, 0.07))
    fill(study, lambda rng, person, _: narrow(coupled(rng, 1)) if person < 2 else coupled(rng, 1), 8)
    study.run(dynamics=True, band=(0.01, 0.08), **REST)
    runs = study["tpl*desc-dynamics_stats.tsv"]
    assert runs["excess"].isna().tolist() == (runs["participant_id"] < "sub-02").tolist()
    assert re.search(r"in sub-00\S+ sub-01\S+ since part of the band holds almost no power", caplog.text)


def test_a_run_with_a_long_censored_gap_gets_no_surrogates_and_one_with_as_many_lone_frames_does(study, caplog):
    study.root.mkdir()
    for person, censored in enumerate([slice(90, 102), slice(40, 160, 10), slice(0)]):
        series = coupled(np.random.default_rng(person), 1)
        series[censored] = np.nan
        np.save(study.root / f"{person}.npy", series)
    study.run(files="{sub}.npy", tr=2, time_axis="rows", atlas=None, dynamics=True, band=(0.01, 0.08), **REST)
    runs = study["tpl*desc-dynamics_stats.tsv"]
    assert runs["excess"].isna().tolist() == (runs["participant_id"] == "sub-0").tolist()
    assert "long stretches of censored frames were interpolated" in caplog.text
    assert "--edge-trim is below" not in caplog.text


def test_an_excess_that_only_two_of_a_group_have_is_not_tested_and_hides_no_effect(study):
    fill(study, lambda rng, person, patient: coupled(rng, 2 if patient else 0.3, 80 if person > 13 else 120), 24)
    study.run(dynamics=True, design="group", **REST)
    tests = study["*dynamicsDesign_stats.tsv"].set_index(["of", "network", "measure"])
    assert tests.loc["excess", "p"].isna().all() and tests.loc[("value", "all", "order"), "pfwe"] <= 0.05


def test_untrimmed_runs_get_a_warning_and_no_word_of_trimmed_frames(study):
    fill(study, lambda rng, *_: coupled(rng, 1, 120), 3).run(dynamics=True, edge_trim=0, no_reports=False, **REST)
    assert "start or end of a run can pass for an excess" in report(study)
    assert "same edge effects" not in (study.out / "logs/CITATION.md").read_text()


def test_dynamics_that_pool_sessions_speak_for_the_kuramoto_order_of_each(study):
    fill(study, lambda rng, _, patient: coupled(rng, 1.2 if patient else 0.3, 120), sessions=("ses-1_", "ses-2_"))
    study.run(dynamics=True, design="group", no_reports=False, **REST)
    assert report(study).count("The findings go by the section on resting dynamics") == 2
    assert "which --dynamics can check" not in report(study)


def test_a_term_that_goes_with_run_length_is_warned_of(study):
    fill(study, lambda rng, _, patient: coupled(rng, 0.5, 100 if patient else 140), 8)
    study.run(dynamics=True, design="group", metrics="none", n_permutations=0)
    assert any("group goes with run length" in text for text in study["tpl*desc-runs_stats.json"]["Warnings"])
    assert study["tpl*desc-dynamics_stats.tsv"]["surrogate"].isna().all()


def test_a_term_that_goes_with_motion_is_warned_of_unless_the_design_allows_for_it(study):
    rng, rows = np.random.default_rng(0), []
    study.root.mkdir()
    for person in range(10):
        np.save(study.root / f"{person}.npy", coupled(rng, 0.5, 100))
        motion = pd.DataFrame({"framewise_displacement": rng.uniform(0, 0.1, 100) + 0.02 * person})
        motion.to_csv(study.root / f"{person}.tsv", sep="\t", index=False)
        rows.append({"file": f"{person}.npy", "confounds": f"{person}.tsv", "participant_id": person, "age": person})
    pd.DataFrame(rows).assign(age=[1, 0, 3, 2, 5, 4, 7, 6, 9, 8]).to_csv(study.root / "runs.csv", index=False)
    for design, warned in (("age", True), ("age + mean_fd", False)):
        options = {"files": study.root / "runs.csv", "tr": 2, "time_axis": "rows", "atlas": None, "overwrite": True}
        study.run(dynamics=True, design=design, metrics="none", n_permutations=0, **options)
        warnings = study["tpl*desc-runs_stats.json"]["Warnings"]
        assert any("age goes with head motion" in text for text in warnings) == warned


def test_states_that_are_not_pooled_get_an_icc_from_the_runs_of_other_groups(study, caplog):
    def with_a_trait(rng, person, _):
        sequence = np.repeat(rng.permutation([0] * (3 + person) + [1] * (8 - person) + [2]), 30)
        return np.cos(0.7 * np.arange(360)[:, None] + PATTERNS[sequence]) + 0.3 * rng.standard_normal((360, 8))

    options = {"metrics": "none", "n_permutations": 0}
    fill(study, with_a_trait, 6, ("ses-1_", "ses-2_")).run(states=3, **options)
    first, second = (study[f"tpl*ses-{ses}*desc-states_stats.tsv"].query("state == 1")["occupancy"] for ses in (1, 2))
    for ses in (1, 2):
        retest = study[f"*ses-{ses}*statesReliability_stats.tsv"].query("state == 1 and measure == 'occupancy'")
        # Both sessions find the planted states, so their own occupancies are a reference.
        expected = intraclass_correlation(np.column_stack([first, second]), 0.05)
        assert retest["icc"].item() == pytest.approx(expected.icc, abs=0.02) and expected.icc > 0.8
        others = study[f"*ses-{ses}*statesReliability_stats.json"]["RunsOfOtherGroups"]
        assert len(others) == 6 and all(f"ses-{3 - ses}" in name for name in others)
    before = contents(study.out)
    assert contents(study.run("group", states=3, **options).out) == before

    # A repeat that changes puts the other session's result in doubt, and one that lacks a region is named.
    series = with_a_trait(np.random.default_rng(1), 0, False)
    series[:, 0] = 0
    path = study.add("00", series, "ses-2_task-rest", kind="regions")
    path.write_text("\t".join(NAMES) + "\n" + path.read_text().partition("\n")[2])
    study.run(session_label="2", states=3, **options)
    assert "may be outdated: the runs of other groups" in caplog.text
    study.run("group", states=3, **options)
    assert "leaves out runs that lack some of its regions: sub-00_ses-2" in caplog.text
    assert study["*ses-1*statesReliability_stats.tsv"]["n"].max() == 5
    next(study.out.rglob("sub-01_ses-2*desc-phase_timeseries.tsv")).unlink()
    study.run("group", states=3, skip_bad_runs=True, overwrite=True, **options)
    assert study["*ses-1*statesReliability_stats.tsv"]["n"].max() == 4


def test_planted_states_are_stable_between_halves_and_those_of_noise_are_not(study):
    fill(study, in_states, 6, ("ses-1_", "ses-2_")).run(
        states="2-3", pool_states=True, metrics="none", n_permutations=0
    )
    stability = study["*statesStability_stats.tsv"].set_index("k")
    assert stability.loc[3, "adjusted_rand"] > 0.95
    assert stability.loc[3, "agreement"] > 0.98
    dwell = study["tpl*desc-states_stats.tsv"].query("k == 3 and state == 1")["dwell_time"].to_numpy().reshape(2, 6).T
    retest = study["*statesReliability_stats.tsv"].query("k == 3 and state == 1 and measure == 'dwell_time'")
    assert retest["icc"].item() == pytest.approx(intraclass_correlation(dwell, 0.05).icc)
    noise = fill(Study(study.base / "noise"), lambda rng, *_: coupled(rng, 0), 6)
    assert (
        noise.run(states=3, metrics="none", n_permutations=0)["*statesStability_stats.tsv"]["adjusted_rand"].item()
        < 0.5
    )


@pytest.mark.parametrize("kind", [{"states": "2-4"}, {"states": 5, "preset": "leida"}])
def test_a_studys_own_states_give_back_its_sequences(study, monkeypatch, kind):
    monkeypatch.setattr(clustering, "SETTLED", 0.02)  # so that refinement stops while frames still move
    monkeypatch.setattr(clustering, "SAMPLE_FRAMES", 100)
    fill(study, lambda rng, *_: coupled(rng, 0.5), 4).run(**kind, metrics="none", n_permutations=0)
    again, band = study.base / "again", {"band": (0.02, 0.1)} if "preset" in kind else {}
    study.run(out=again, states_from=study.out, metrics="none", **band)
    study.run("group", out=again, states_from=study.out, metrics="none", no_reports=False)
    for person in range(4):
        pattern = f"sub-0{person}*states_timeseries.tsv"
        pd.testing.assert_frame_equal(read(again, pattern), study[pattern])
    methods = (again / "logs/CITATION.md").read_text()
    assert "separate analysis" in methods and "k-means" not in methods

    study.run(
        "group",
        **kind,
        metrics="none",
        n_permutations=0,
        random_seed=1,
        overwrite=True,
        state_distance="euclidean" if band else "cosine",
    )
    with pytest.warns(UserWarning, match="states of --states-from have changed"):
        ps.load(again).get("states", kind="stats")


def test_states_of_other_regions_features_or_bands_are_refused(study, tmp_path):
    fill(study, in_states, 3).run(states=3, metrics="none", n_permutations=0)
    other = fill(Study(tmp_path / "other"), in_states, 3, names=NAMES[::-1])
    for who, options, error, said in (
        (other, {}, DataError, "other regions, or another order"),
        (study, {"band": (0.03, 0.07)}, DataError, "--band 0.04 0.07, but"),
        (study, {"state_features": "leida"}, UsageError, "--state-features crp, not leida"),
        (study, {"states": 4}, UsageError, "--states 3, not 4"),
        (study, {"states_from": study.root}, MissingInputError, "holds no states"),
    ):
        with pytest.raises(error, match=said):
            who.run("all", out=tmp_path / "new", **{"states_from": study.out, "metrics": "none", **options})
        assert not list((tmp_path / "new").rglob("*phase*"))


@pytest.mark.realdata
def test_eigenvector_variance_tells_cobres_patients_from_controls_and_metastability_does_not(shared, tmp_path):
    options = {"files": "{group}/AAL_Sub-{sub}.mat", "tr": 2, "band": (0.01, 0.08), "metrics": "none"}
    ps.run(shared / "data/cobre", tmp_path, "all", dynamics=True, design="group", no_reports=True, **options)
    people = read(tmp_path, "*dynamicsDesignPeople_stats.tsv").groupby("group").mean(numeric_only=True)
    assert people["eigenvector_variance_value_all"].tolist() == pytest.approx([0.00312, 0.00422], rel=0.04)
    assert people["order_value_all"].tolist() == pytest.approx([0.682, 0.601], abs=0.01)
    p = ps.load(tmp_path).get("dynamicsDesign").query("of == 'value'").set_index("measure")["p"]
    assert p["eigenvector_variance"] < 0.02 and min(p["metastability"], p["eigenvalue_sd"]) > 0.15


@pytest.mark.realdata
def test_cobre_with_its_transients_kept_gives_the_values_of_a_plain_analysis(shared, tmp_path):
    options = {"files": "{group}/AAL_Sub-{sub}.mat", "tr": 2, "band": (0.01, 0.08), "metrics": "none"}
    options |= {"dynamics": True, "design": "group", "keep_transients": True, "n_permutations": 19, "no_reports": True}
    ps.run(shared / "data/cobre", tmp_path, "all", **options)
    people = read(tmp_path, "*dynamicsDesignPeople_stats.tsv").groupby("group")
    for measure, means, digits, p in [
        ("eigenvector_variance", [0.00312, 0.00422], 5, 0.003),
        ("metastability", [0.192, 0.203], 3, 0.31),
        ("eigenvalue_sd", [0.100, 0.097], 3, 0.40),
        ("order", [0.682, 0.601], 3, 0.003),
    ]:
        values = [own for _, own in people[f"{measure}_value_all"]]
        assert [round(own.mean(), digits) for own in values] == means
        assert stats.ttest_ind(*values, equal_var=False).pvalue == pytest.approx(p, rel=0.02, abs=5e-4)
    excess = stats.ttest_ind(*(own for _, own in people["eigenvector_variance_excess_all"]), equal_var=False)
    assert excess.statistic < 0 and excess.pvalue < 0.03  # it varies fourfold with the seed
