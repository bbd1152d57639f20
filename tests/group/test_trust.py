"""Reliability, robustness, nuisance and delay at the group level, and what the report says of them."""

import html
import json

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from studies import RAW, Study, confounds_table, find, simulate

import bids_phasesync as ps
from bids_phasesync.simulate.noise import autocorrelated

pytestmark = pytest.mark.trust_checks

VALID = slice(17, 283)


def report(study):
    return html.unescape((study.out / "docs/group.html").read_text())


def findings(study):
    return report(study).partition('<section id="findings">')[2].partition("</section>")[0]


def people(study, **columns):
    table = pd.DataFrame({"participant_id": [f"sub-{i:02d}" for i in range(1, len(study.series) + 1)], **columns})
    table.to_csv(study.root / "participants.tsv", sep="\t", index=False)
    return study


def ips(series, band=(0.04, 0.07)):
    sections = signal.butter(5, band, "bandpass", fs=0.5, output="sos")
    analytic = signal.hilbert(signal.sosfiltfilt(sections, series, axis=1), axis=1)
    return pd.DataFrame(np.abs((analytic / np.abs(analytic)).mean(axis=0))[VALID])


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    """The older follow a broadband signal more closely, and so do the later regions."""
    rng, study = np.random.default_rng(0), Study(tmp_path_factory.mktemp("film"))
    shared = autocorrelated(rng, (300, 12)) * np.linspace(0, 1.5, 12) * np.linspace(0.1, 2, 12)[:, None, None]
    study.fill(100 + shared + autocorrelated(rng, (12, 300, 12)), kind="regions")
    people(study, age=20 + 10 * np.sqrt(np.arange(12)).round(1), side=list("abba") * 3)
    (study.base / "n.csv").write_text("name,network\n" + "".join(f"r{i},n{i // 4}\n" for i in range(12)))
    study.defaults |= {"design": "age + side", "labels": study.base / "n.csv", "metrics": "ips", "n_permutations": 99}
    return study.run("participant").run("group", no_reports=False)


def test_runs_keep_their_cleaned_series(film):
    cleaned = film["sub-03*desc-cleaned_timeseries.tsv"]
    assert np.allclose(cleaned, signal.detrend(film.series[2], axis=0), atol=1e-4)


def test_the_table_of_reliability_is_that_of_the_array_function(film):
    phases = ps.instantaneous_phase(film.series, 2.0, detrend=True)
    written, expected = film["*desc-ipsReliability_stats.tsv"], ps.reliability(phases, networks=np.arange(12) // 4)
    assert list(written) == ["of", "n", "r", "low", "high", "predicted"]
    assert set(written["of"]) == {"map", "time_course", "network_time_course", "people"}
    assert np.allclose(written.iloc[:, 1:], expected.iloc[:, 1:], atol=2e-3)
    assert ps.load(film.out).get("ipsReliability", stat="r")["map", 6] == written.set_index(["of", "n"])["r"]["map", 6]


def test_robustness_equals_scipy(film):
    rows, cleaned = film["*desc-ipsRobustness_stats.tsv"].set_index("variant"), signal.detrend(film.series, axis=1)
    mean = cleaned.mean(axis=2, keepdims=True)
    without_mean = cleaned - mean * (mean * cleaned).sum(axis=1, keepdims=True) / (mean**2).sum(axis=1, keepdims=True)
    usual = ips(cleaned)
    others = {
        "0.03-0.06 Hz": ips(cleaned, (0.03, 0.06)),
        "0.05-0.08 Hz": ips(cleaned, (0.05, 0.08)),
        "global signal removed": ips(without_mean),
    }
    for name, other in others.items():
        effect = (12 * (other**2).mean(axis=None) - 1) / 11
        expected = usual.mean().corr(other.mean()), usual.corrwith(other).median(), effect
        assert rows.loc[name].tolist() == pytest.approx(expected, abs=1e-3)
    assert 0.5 < rows["time_course_r"]["fir filter"] < 0.999 and rows["time_course_r"]["0.01-0.04 Hz"] < 0.4
    assert len(film["*desc-ipsNetworksRobustness_stats.tsv"]) == len(rows) == 7


def test_a_variant_of_the_design_is_what_that_analysis_would_give(film, tmp_path):
    rows = film["*desc-ipsDesignRobustness_stats.tsv"].set_index(["variant", "term"])
    film.run(out=tmp_path, band=(0.05, 0.08), n_permutations=0)
    for name, folder in (("as analysed", film.out), ("0.05-0.08 Hz", tmp_path)):
        direct = pd.read_csv(find(folder, "*desc-ipsDesignOverall_stats.tsv"), sep="\t")
        assert np.allclose(rows.loc[name][["effect", "low", "high"]], direct[["effect", "low", "high"]], atol=1e-4)


def test_each_finding_says_how_well_it_holds(film):
    said, overall = findings(film), film["*desc-ipsDesignOverall_stats.tsv"].set_index("term")
    assert said.count('<li class="significant"') == said.count('class="trust"') >= 4
    assert "with other choices of band, filter or cleaning, where it passes a t test in all 4" in said
    assert "The pattern over places holds well" in said and "with that of another 12 people" in said
    assert f"80% power for an effect of {overall['detectable']['side']:.3g} in the mean" in report(film)
    assert (overall["detectable_in_place"] > overall["detectable"]).all()
    assert "Reliability against the number of people" in report(film) and "1/r - 1" in report(film)


def test_variants_that_the_runs_cannot_hold_are_skipped_with_their_reason(study):
    filters = {"SoftwareFilters": {"Bandpass": {"High-pass cutoff (Hz)": 0.035, "Low-pass cutoff (Hz)": 0.2}}}
    study.fill(simulate(4, 120, 4), kind="regions", sidecar={"RepetitionTime": 6.4, **filters}).run(metrics="ips")
    skipped = study["*desc-ipsRobustness_stats.json"]["SkippedVariants"]
    assert "earlier filter" in skipped["0.03-0.06 Hz"] and "Nyquist" in skipped["0.05-0.08 Hz"]
    assert "fewer than 10 regions" in skipped["global signal removed"]
    assert list(study["*desc-ipsRobustness_stats.tsv"]["variant"]) == ["as analysed"]


def test_runs_without_cleaned_series_go_on_and_are_told_how_to_get_them(study, caplog):
    study.fill(simulate(4, 120, 4), kind="regions").run("participant")
    for path in study.out.rglob("*desc-frames_timeseries.json"):
        record = json.loads(path.read_text())
        record["Outputs"] = {name: size for name, size in record["Outputs"].items() if "cleaned" not in name}
        path.write_text(json.dumps(record))
    study.run("group", metrics="ips")
    assert "Robustness is not checked" in caplog.text and "--overwrite" in caplog.text
    assert len(study["*ipsReliability_stats.tsv"]) and not list(study.out.rglob("*Robustness*"))
    with pytest.raises(ps.PhaseSyncError, match="--bands needs the runs' series"):
        study.run("group", metrics="ips", bands=[0.04, 0.07, 0.1])
    study.run("participant", overwrite=True).run("group", metrics="ips")
    assert len(study["*ipsRobustness_stats.tsv"]) > 1
    assert "Robustness" not in str(study["*desc-runs_stats.json"]["Warnings"])


def test_voxels_have_a_reliability_and_blocks_change_it(study):
    people(study.fill(np.repeat(simulate(5, shared=0), 2, axis=0)), family=np.arange(10) // 2)
    found = []
    for options in ({}, {"blocks": "family"}):
        study.run(**RAW, **options)
        found.append(study["*film_desc-ipsReliability_stats.tsv"].query("of == 'time_course' and n == 4")["r"].item())
    assert found[0] > found[1] + 0.1


def moving(study, jerk=0.0, tissue=0.0, n=8):
    """Everyone's series follow their own motion, and the first regions share a signal late in the run."""
    rng, series = np.random.default_rng(0), simulate(n, 200, shared=0)
    series[:, 140:, :6] += 3 * np.sin(2 * np.pi * 0.055 * 2 * np.arange(60))[:, None]
    breathing = autocorrelated(rng, (200, 1))[:, 0]
    for number, own in enumerate(series, 1):
        table = confounds_table(200, number)
        table["framewise_displacement"] = rng.gamma(3, 0.04, 200) + jerk * (np.arange(200) == 50)
        table["csf"] += tissue * breathing
        own[50, 12:18] += 15 * jerk
        study.add(f"{number:02d}", own, confounds=table)
    return study.with_atlas()


def test_a_shared_jerk_is_named_with_its_time_and_marks_its_episodes(study, caplog):
    moving(study, jerk=1).run("participant", **RAW).run("group", metrics="ips", no_reports=False, n_permutations=99)
    assert "People move their heads together at 100 s (1.1 mm)" in caplog.text
    (jerk,) = study["*desc-nuisance_stats.tsv"].query("test == 'jerk'").itertuples()
    assert (jerk.peak_time, jerk.duration) == (100, 2) and jerk.pfwe < 0.01
    assert study["*desc-nuisance_timeseries.tsv"]["median_displacement"].idxmax() == 50
    episodes = study["*desc-ipsEpisodes_stats.tsv"]
    marked = episodes["nuisance"].fillna("").str.contains("framewise_displacement")
    assert marked.any() and not marked.all() and (marked == (episodes["onset"] < 200)).all()
    assert "people move together during" in findings(study) and list(episodes)[-1] == "anatomy"


def test_shared_tissue_signals_are_told_apart_from_independent_motion(study, caplog):
    moving(study, tissue=1.5).run("participant", **RAW).run("group", metrics="ips", no_reports=False)
    rows = study["*desc-nuisance_stats.tsv"]
    assert set(rows["signal"][rows["pfwe"] <= 0.05]) == {"csf"} and "move their heads" not in caplog.text
    assert "People share the CSF signal, which the cleaning did not remove" in report(study)
    assert "no evidence that people share head motion" in report(study)
    raw = [
        confounds["csf"]
        for path in sorted(study.root.rglob("*confounds*.tsv"))
        for confounds in [pd.read_csv(path, sep="\t")]
    ]
    expected = ps.ips(ps.instantaneous_phase(np.array(raw)[:, :, None], 2.0, detrend=True))[:, 0]
    assert np.allclose(study["*desc-nuisance_timeseries.tsv"]["csf"], expected, atol=1e-3, equal_nan=True)


@pytest.mark.parametrize("cause", ["delay", "own response"])
def test_a_delayed_group_is_reported_as_a_delay(study, caplog, cause):
    rng, late = np.random.default_rng(0), np.arange(16) % 2
    shared, other = autocorrelated(rng, (2, 402, 8), 0.8)
    of_b = shared[:-2] if cause == "delay" else (shared[2:] + other[2:]) / np.sqrt(2)
    series = 100 + 1.5 * np.where(late[:, None, None], of_b, shared[2:]) + autocorrelated(rng, (16, 400, 8), 0.8)
    people(study.fill(series, kind="regions", sidecar={"RepetitionTime": 0.8}), group=np.array(["a", "b"])[late])
    study.run("participant").run(
        "group", metrics="ips", design="group + same(group)", n_permutations=199, no_reports=False
    )
    rows = study["*desc-lagDesignOverall_stats.tsv"].set_index("term")
    lags = study["*desc-lagPeople_stats.tsv"].groupby(late)["lag"].mean()
    assert rows["synchrony_p"]["same(group)"] <= 0.01 and lags[1] - lags[0] == pytest.approx(rows["effect"]["group"])
    assert set(ps.load(study.out).people().query("measure == 'lag'")["place"]) == {"all"}
    if cause == "delay":
        assert rows["effect"]["group"] == pytest.approx(1.6, abs=0.2)
        assert " s longer for group b than for group a" in findings(study)
        assert "may be only a haemodynamic delay" in findings(study).lower() and "only a haemodynamic" in caplog.text
    else:
        assert rows["aligned_effect"]["same(group)"] > 0.8 * rows["synchrony_effect"]["same(group)"]
        assert "only a haemodynamic delay" not in report(study) + caplog.text


def test_people_who_share_nothing_have_no_lag(study):
    study.fill(simulate(8, 120, 6, shared=0), kind="regions").run(metrics="ips")
    assert study["*desc-lagPeople_stats.tsv"]["lag"].isna().all()


def test_a_condition_that_only_spreads_peoples_delays_is_reported_as_a_delay(study, caplog):
    rng = np.random.default_rng(0)
    shared = autocorrelated(rng, (2, 310, 6), 0.8)
    for number, task in np.ndindex(8, 2):
        own = shared[task, task * number :][:300]
        series = 2 * own + autocorrelated(rng, own.shape, 0.8)
        study.add(f"{number:02d}", series, f"task-{'ab'[task]}", kind="regions", sidecar={"RepetitionTime": 1.0})
    study.run("all", metrics="ips", design="task", n_permutations=199)
    (row,) = study["*desc-lagDesignOverall_stats.tsv"].itertuples()
    assert row.p > 0.05 and row.synchrony_effect < -0.3 and abs(row.aligned_effect) < 0.1
    assert "The effect of task on synchrony may be only a haemodynamic delay" in caplog.text
