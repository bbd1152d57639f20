"""--bands: each band and all together, for voxels, regions and networks."""

import html
from itertools import pairwise

import numpy as np
import pytest
from studies import RAW, Study, contents, same_angles, simulate, validate

import bids_phasesync as ps
from bids_phasesync.io.read.images import Image
from bids_phasesync.simulate.noise import autocorrelated

EDGES, NAMES = [0.01, 0.04, 0.07, 0.1], ["0.01-0.04", "0.04-0.07", "0.07-0.1", "all"]


def fill(study, **details):
    """The first region shares a slow wave and the second a fast one, which group b follows more closely."""
    rng, times, in_b = np.random.default_rng(0), 2.0 * np.arange(200), np.arange(12) % 2
    series = 100 + autocorrelated(rng, (12, 200, 24))
    series[:, :, :6] += np.sin(2 * np.pi * 0.025 * times)[:, None]
    series[:, :, 6:12] += 2 * in_b[:, None, None] * np.sin(2 * np.pi * 0.085 * times)[:, None]
    study.fill(series.astype(np.float32), **details)
    rows = "".join(f"sub-{i + 1:02d}\t{'ab'[i % 2]}\n" for i in range(12))
    (study.root / "participants.tsv").write_text(f"participant_id\tgroup\n{rows}")
    return study


@pytest.fixture(scope="module")
def banded(tmp_path_factory):
    study = fill(Study(tmp_path_factory.mktemp("bands"))).with_atlas()
    (study.base / "n.csv").write_text("index,network\n1,slow\n2,fast\n3,rest\n7,rest\n")
    study.defaults |= {**RAW, "metrics": "ips", "n_permutations": 199, "labels": study.base / "n.csv"}
    return study.run("participant", bands=EDGES).run("group", design="group", no_reports=False)


def phases(series, band, trim):
    return ps.instantaneous_phase(series, 2.0, band, edge_trim=trim, detrend=True)


def test_each_band_equals_its_own_analysis_and_all_is_their_mean(banded):
    regions = banded.series.reshape(12, 200, 4, 6).mean(axis=3)
    rows, series = banded["*desc-ipsBandsPopulation_stats.tsv"], banded["*Lab_desc-ipsBands_timeseries.tsv"]
    assert rows["band"].tolist() == NAMES * 4 and list(series) == NAMES[:3]
    values = []
    for name, band, trim in zip(NAMES, pairwise(EDGES), (50, None, None), strict=False):
        alone = ps.population_test(phases(regions, band, trim), n_permutations=199)
        own = rows[rows["band"] == name]
        assert np.allclose(own[["effect", "low"]].T, [alone.effect, alone.low], atol=1e-3)
        assert (own["pfwe"] >= alone.p_fwe - 1e-6).all()
        assert np.allclose(series[name], ps.ips(phases(regions, band, trim)).mean(axis=1), atol=1e-3, equal_nan=True)
        values.append(alone.people)
    assert np.allclose(rows["effect"][rows["band"] == "all"], np.mean(values, axis=(0, 1)), atol=1e-3)


def test_each_effect_is_found_in_its_band_and_place(banded):
    population, design = (
        banded[f"*desc-ipsBands{test}_stats.tsv"].query("pfwe <= 0.05") for test in ("Population", "Design")
    )
    assert set(population.query("band == '0.01-0.04'")["region"]) == {1} and "0.04-0.07" not in set(population["band"])
    assert list(design)[:3] == ["region", "term", "band"] and set(design["region"]) == {2}
    assert "0.07-0.1" in set(design["band"]) and set(design["band"]) <= {"0.07-0.1", "all"}
    by_network = banded["*desc-ipsNetworksBandsDesign_stats.tsv"].query("pfwe <= 0.05")
    assert set(by_network["network"]) == {"fast"}
    overall = banded["*Lab_desc-ipsBandsDesignOverall_stats.tsv"].set_index("band")
    assert (
        overall["n_significant"]["0.07-0.1"] == 1 and overall["pfwe"]["0.07-0.1"] <= 0.05 < overall["pfwe"]["0.04-0.07"]
    )
    every = banded["*desc-ipsBandsDesign_stats.tsv"]
    assert np.allclose(overall["effect"], every.groupby("band")["effect"].mean()[overall.index], atol=1e-6)


def test_voxels_have_a_phase_and_a_map_in_each_band(banded):
    expected = phases(banded.series, (0.01, 0.04), 50)
    same_angles(banded["sub-02*desc-phase0p01to0p04_bold.nii.gz"][25:175], expected[1, 25:175])
    effect = banded["*stat-effect_desc-ipsBandsPopulation0p01to0p04_boldmap.nii.gz"]
    assert np.allclose(effect, ps.population_test(expected, n_permutations=0).effect, atol=1e-3)
    p = banded["*stat-pfwe_desc-ipsBandsDesignGroup0p07to0p1_boldmap.nii.gz"]
    assert np.flatnonzero(p <= 0.05).tolist() == list(range(6, 12))


def test_the_report_shows_bands_by_time(banded):
    page = html.unescape((banded.out / "docs/group.html").read_text())
    assert "By band and time" in page and "6 at 0.07-0.1 Hz" in page
    assert "in each of the bands 0.01-0.04, 0.04-0.07 and 0.07-0.1 Hz" in page


@pytest.mark.slow
@pytest.mark.trust_checks
def test_the_results_of_bands_networks_and_the_checks_of_trust_are_valid_bids(study):
    fill(study).with_atlas()
    (study.base / "n.csv").write_text("index,network\n1,slow\n2,fast\n3,rest\n7,rest\n")
    options = {"labels": study.base / "n.csv", "participant_label": [f"0{i}" for i in range(1, 9)], "design": "group"}
    validate(study.run("all", bands=EDGES[1:], metrics=["ips", "sbps"], **options).out)


def test_an_image_is_read_once_for_all_bands(study, monkeypatch):
    read_from, pieces = [], Image.pieces
    monkeypatch.setattr(Image, "pieces", lambda self, *a, **k: read_from.append(self.path) or pieces(self, *a, **k))
    study.fill(simulate(2, 160)).run("participant", bands=EDGES, **RAW)
    assert sorted(path for path in read_from if "preproc" in path.name) == study.paths


def test_regions_need_no_new_participant_level_and_voxels_say_that_they_do(study, caplog):
    study.fill(simulate(6, 160)).with_atlas().run("participant", **RAW)
    study.run("group", metrics="ips", bands=EDGES, nprocs=1)
    assert "rerun the participant level with --bands 0.01 0.04 0.07 0.1 --overwrite" in caplog.text
    assert len(study["*ipsBandsPopulation_stats.tsv"]) == 16
    before = contents(study.out, data_only=True)
    with pytest.raises(ps.PhaseSyncError, match=r"--bands 0.01 0.04 0.07 0.1, not 0.02 0.05 0.08"):
        study.run("group", metrics="ips", bands=[0.02, 0.05, 0.08])
    study.run("group", metrics="ips", bands=EDGES, nprocs=2, mem_mb=450, overwrite=True)
    assert contents(study.out, data_only=True) == before


@pytest.mark.trust_checks
def test_bands_follow_joined_and_aligned_runs(study):
    """Everyone is late by a delay of their own, which the event marks."""
    times, rng = 2.0 * np.arange(160), np.random.default_rng(0)
    for number, run in np.ndindex(6, 2):
        delay, source = 1.3 * number, f"task-film_run-{run + 1}"
        wave = np.sin(2 * np.pi * 0.085 * (times - delay))[:, None] * [3, 0, 0]
        study.add(f"{number:02d}", wave + autocorrelated(rng, (160, 3)), source, kind="regions")
        study.events([(delay, 1, "go")], f"sub-{number:02d}/func/sub-{number:02d}_{source}_events.tsv")
    study.run("all", metrics="ips", bands=EDGES, join_runs=True, align_event="go")
    rows = study["*ipsBandsPopulation_stats.tsv"].set_index(["region", "band"])["effect"]
    assert rows["r0", "0.07-0.1"] > 0.9 and rows.drop("r0").abs().max() < 0.15
    valid = study["*ipsBands_timeseries.tsv"].notna().sum()
    assert valid["0.07-0.1"] - valid["0.01-0.04"] == 4 * 8


@pytest.mark.parametrize(
    ("edges", "said", "code"),
    [
        ([0.04, 0.07], "2 to 12 adjacent bands", 64),
        ([0.07, 0.04, 0.1], "rising", 64),
        ([0.1, 0.2, 0.3], "0.2-0.3 Hz: .*Nyquist", 65),
        ([0.004, 0.04, 0.07], "0.004-0.04 Hz: the run is .* s too short", 65),
    ],
)
def test_bands_that_the_runs_cannot_hold_are_refused_at_either_level(study, edges, said, code):
    study.fill(simulate(3, 120, 3), kind="regions")
    for level in ("participant", "group"):
        with pytest.raises(ps.PhaseSyncError, match=said) as refusal:
            study.run(level, bands=edges)
        assert refusal.value.exit_code == code
        study.run("participant")


def test_a_band_that_an_earlier_filter_removed_is_named(study, caplog):
    filters = {"SoftwareFilters": {"Bandpass": {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}}}
    study.fill(simulate(3, 160, 3), kind="regions", sidecar=filters).run("all", bands=EDGES, metrics="ips")
    assert "0.07-0.1 Hz reaches outside the 0.01-0.08 Hz" in caplog.text and "0.01-0.04 Hz reaches" not in caplog.text
    with pytest.raises(ps.PhaseSyncError, match="add ips to --metrics"):
        study.run("group", bands=EDGES, metrics="sbps")
