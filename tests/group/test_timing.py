"""Surges, --over-time and each person's time course, from files to files."""

import html

import numpy as np
import pandas as pd
import pytest
from distributed import Client
from studies import RAW, Study, contents

import bids_phasesync as ps
from bids_phasesync.errors import DataError, UsageError
from bids_phasesync.simulate.noise import autocorrelated, wandering_wave

N, N_FRAMES, SCENE = 28, 160, slice(70, 100)
EVENTS = [(20, 10, "early"), (140, 60, "<b>chase"), (260, 20, "late")]
ASKED = {"metrics": "ips", "n_permutations": 99}


def series(seed=0, surge=True, lost=(0, 1) * (N // 2)):
    """Features 0 to 5 surge in the scene, and in 6 to 11 some people lose the response then."""
    rng, amplitudes = np.random.default_rng(seed), np.zeros((N, N_FRAMES, 24))
    amplitudes[:, :, :6], amplitudes[:, :, 6:12] = 0.15, 2 + 2 * np.cos((np.arange(N_FRAMES)[:, None] - 85) / 9)
    amplitudes[:, SCENE, :6] += 2 * surge
    amplitudes[np.flatnonzero(lost), SCENE, 6:12] = 0
    wave = wandering_wave(np.random.default_rng(0), 2 * np.arange(N_FRAMES))[:, None]
    return (100 + autocorrelated(rng, amplitudes.shape) + amplitudes * wave).astype("f4")


def described(study):
    study.root.mkdir(exist_ok=True)
    people = {"participant_id": [f"sub-{i + 1:02d}" for i in range(N)], "arm": ["=a", "b"] * (N // 2)}
    pd.DataFrame(people | {"family": np.arange(N) // 2}).to_csv(study.root / "participants.tsv", sep="\t", index=False)
    study.defaults |= ASKED
    return study.events(EVENTS)


def in_regions(study, data, **details):
    return study.fill(data[:, :, ::3], kind="regions", **details)


def holds_the_scene(row, start=0):
    return abs(row["onset"] - start - 140) < 30 and abs(row["onset"] + row["duration"] - start - 200) < 30


@pytest.fixture(scope="module")
def film(tmp_path_factory):
    study = described(Study(tmp_path_factory.mktemp("film")).fill(series()).with_atlas())
    (study.base / "atlas-Lab_dseg.tsv").write_text("index\tname\n1\tVis_1\n2\tDefault_1\n3\tVis_2\n7\tDefault_2\n")
    study.defaults |= RAW | {"design": "arm", "over_time": True, "clusters": True, "save": "people"}
    return study.run("participant").run("group", no_reports=False)


@pytest.mark.slow
def test_surges_are_found_in_regions_networks_and_voxels(film):
    first = film["*Lab_desc-ipsSurges_stats.tsv"].iloc[0]
    assert first["region"] == "Vis_1" and holds_the_scene(first) and first["events"] == "<b>chase"
    assert first["usual"] == pytest.approx(film["*Lab_desc-ips_stats.tsv"]["mean"][0], abs=1e-5)
    assert film["*ipsNetworksSurges_stats.tsv"]["network"][0] == "Vis"
    voxels, numbers = film["*film_desc-ipsSurges_stats.tsv"].iloc[0], film["*desc-ipsSurges_bold.nii.gz"]
    assert holds_the_scene(voxels) and np.flatnonzero((numbers == 1).any(axis=0)).tolist() == list(range(6))


@pytest.mark.slow
def test_a_scene_is_found_in_regions_and_voxels_with_each_groups_course(film):
    table = film["*Lab_desc-ipsDesignEpisodes_stats.tsv"]
    assert list(table)[:6] == ["term", "test", "region", "onset", "duration", "effect"] and list(table)[-1] == "anatomy"
    for test in ("difference", "specific"):
        best = table[table["test"] == test].iloc[0]
        assert best["region"] == "Default_1" and holds_the_scene(best) and best["effect"] < 0
        assert (best["contrast"], best["events"]) == ("b - =a", "<b>chase")
    numbers = film["*desc-ipsDesignEpisodesArmDifference_bold.nii.gz"]
    assert np.flatnonzero((numbers == 1).any(axis=0)).tolist() == list(range(6, 12))
    results = ps.load(film.out)
    own = [results.get("ipsPeople", "timeseries", sub=f"{i:02d}")["Default_1"] for i in range(2, N + 1, 2)]
    course = results.get("ipsDesignCourses", atlas="Lab").query("place == 'Default_1' and group == 'arm b'")
    np.testing.assert_allclose(course["mean"], pd.concat(own, axis=1).mean(axis=1)[course["time"]], atol=1e-5)
    assert ((course["low"] < course["mean"]) & (course["mean"] < course["high"])).all()
    assert own[0].mean() == pytest.approx(film["*Lab_desc-ipsPeople_stats.tsv"]["Default_1"][1], abs=1e-4)


@pytest.mark.slow
def test_the_report_says_when_from_surges(film):
    page = (film.out / "docs/group.html").read_text()
    findings = html.unescape(page.partition('id="findings"')[2].partition("</section>")[0])
    assert "rose above its usual level" in findings and " episodes" not in findings and "<b>chase" not in page
    assert "was special to" in findings and "Time courses by arm" in page and "Episodes of IPS" in page
    assert "each surge was tested" in page and "was also fitted at each frame" in page


@pytest.mark.slow
def test_a_cluster_and_little_memory_change_nothing(film, tmp_path, monkeypatch):
    monkeypatch.setattr("bids_phasesync.workspace._MATRIX_IN_MEMORY", 1)
    with Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None) as client:
        film.run(out=tmp_path, dask_scheduler=client.scheduler.address, mem_mb=300)
    assert contents(tmp_path, data_only=True) == contents(film.out, data_only=True)


@pytest.mark.slow
def test_joined_and_aligned_runs_with_blocks_and_a_missing_region(study):
    quiet, eventful = series(1, False, ()), series(2, lost=np.arange(N) // 2 % 2)
    eventful[:2, :, 0] = quiet[:2, :, 0] = np.nan
    in_regions(in_regions(described(study), quiet, source="task-film_run-1"), eventful, source="task-film_run-2")
    people = pd.read_csv(study.root / "participants.tsv", sep="\t")
    people.assign(arm=list("aabb") * (N // 4)).to_csv(study.root / "participants.tsv", sep="\t", index=False)
    study.run(join_runs="run", align_event="early", blocks="family", min_subjects=0.9, design="arm", over_time=True)
    surges, stretches = (
        study["*ipsSurges_stats.tsv"],
        study["*ipsDesignEpisodes_stats.tsv"].query("test == 'difference'"),
    )
    for best, regions in ((surges.query("region == 'r0'").iloc[0], {"r0"}), (stretches.iloc[0], {"r2", "r3"})):
        assert best["region"] in regions and best["run"] == 2 and best["events"] == "<b>chase"
        assert holds_the_scene({**best, "onset": best["onset_in_run"]}, -20)
    assert "each block's" in study["*ipsSurges_stats.json"]["Null"]


@pytest.mark.slow
def test_conditions_are_compared_on_the_frames_that_both_have(study, capsys):
    in_regions(described(study), series(1, False, ()), source="ses-a_task-film")
    in_regions(study, series(2, False, np.ones(N))[:, :150], source="ses-b_task-film")
    study.run("participant").run("group", design="ses", over_time=True, no_reports=False)
    best = study["*ipsDesignEpisodes_stats.tsv"].iloc[0]
    assert best["region"] in ("r2", "r3") and holds_the_scene(best) and best["effect"] < -0.3
    assert study["*ipsDesignCourses_stats.tsv"]["time"].max() == 2 * (150 - 18)
    assert "same stimulus" not in capsys.readouterr().err
    (study.root / "task-film_events.tsv").unlink()
    assert study.command("group", "--design", "ses", "--over-time", "--dry-run", "--overwrite") == 0
    assert "only if they had the same stimulus" in capsys.readouterr().err
    in_regions(study, series(2), source="ses-c_task-film", sidecar={"RepetitionTime": 1.5}).run("participant")
    with pytest.raises(DataError, match="differ in their TR"):
        study.run("group", design="ses", over_time=True, overwrite=True)


@pytest.mark.slow
def test_reruns_keep_the_stretches_until_the_design_changes(study):
    in_regions(described(study), series()).run(design="arm", over_time=True).run("group", design="arm")
    assert not ps.load(study.out).index["outdated"].any() and len(study["*ipsDesignEpisodes_stats.tsv"])
    study.run("group", design="same(family)", overwrite=True)
    assert not list(study.out.rglob("*DesignEpisodes*"))


def test_events_are_listed_with_the_haemodynamic_delay(study):
    in_regions(described(study), series()[:, :, :3]).run()
    first = study["*ipsSurges_stats.tsv"].iloc[0]
    study.events([(first["onset"] - 4, 1, "cause"), (first["onset"] + first["duration"] - 3, 1, "too late")]).run(
        "group"
    )
    assert study["*ipsSurges_stats.tsv"]["events"][0] == "cause"


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"design": None}, "add --design"),
        ({"metrics": "ppc"}, "add ips"),
        ({"n_permutations": 0}, "cannot be 0"),
        ({"atlas": "none"}, "add --clusters"),
    ],
)
def test_over_time_says_what_it_needs(study, options, said):
    with pytest.raises(UsageError, match=said):
        described(study.fill(series()[:8])).run("all", **{"design": "arm", "over_time": True, **options})
