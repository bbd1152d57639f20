"""Every analysis of regions also runs by network, on the mean of the regions' values."""

import json
import re
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import reference
from studies import LABELS, VALID, Study, contents, find, same_angles, simulate

import bids_phasesync as ps

# Network 10 sorts after network 2, and one region is in none.
NETWORKS = ["net10", "net2", "net10", "net2", "net2", "solo", "none"]
MEMBERS = {"net2": [1, 3, 4], "net10": [0, 2], "solo": [5]}
WINDOW, MEASURES = 8, ["ips", "ppc", "sbps", "isbps", "isc", "sbc", "ipc", "isfc"]


def with_networks(study, networks=NETWORKS):
    path = study.base / "networks.csv"
    path.write_text("name,network\n" + "".join(f"r{i},{name}\n" for i, name in enumerate(networks)))
    study.defaults["labels"] = path
    return study


def regions(n_people=8, seed=0):
    """The regions 0 and 2, which make up net10, share a signal."""
    return simulate(n_people, n_features=7, shared=2, seed=seed)[..., [0, 2, 1, 3, 4, 5, 6]]


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    study = with_networks(Study(tmp_path_factory.mktemp("networks")).fill(regions(), kind="regions"))
    rows = "".join(f"sub-{i:02d}\t{age}\n" for i, age in enumerate([21, 34, 28, 45, 23, 39, 31, 26], 1))
    (study.root / "participants.tsv").write_text(f"participant_id\tage\n{rows}")
    study.events([(40, 30, "scene"), (130, 20, "scene")]).run("participant")
    regressors = study.root / "task-film_events.tsv"
    study.run("group", metrics=MEASURES, window=WINDOW, save="angles", design="age", regressors=regressors)
    study.analytic = np.array([reference.analytic(series, 2.0)[VALID] for series in study.series])
    study.phases = np.angle(study.analytic)
    return study


def by_network(values):
    return np.column_stack([np.asarray(values)[..., own].mean(axis=-1) for own in MEMBERS.values()])


def by_pair(of_links):
    """(time, links) -> (time, pairs of networks), in the order of the upper triangle with its diagonal."""
    index = {pair: i for i, pair in enumerate(combinations(range(len(NETWORKS)), 2))}
    members = list(MEMBERS.values())
    blocks = [
        sorted({index[min(i, j), max(i, j)] for i in members[a] for j in members[b] if i != j})
        for a, b in zip(*np.triu_indices(len(members)), strict=True)
    ]
    return np.column_stack([of_links[:, own].mean(axis=1) if own else np.nan * of_links[:, 0] for own in blocks])


@pytest.mark.parametrize("measure", ["ips", "ppc"])
def test_a_network_is_the_mean_of_its_regions_values(done, measure):
    written = done[f"*desc-{measure}Networks_timeseries.tsv"]
    assert list(written) == list(MEMBERS)
    np.testing.assert_allclose(written[VALID], by_network(getattr(reference, measure)(done.phases)), atol=1e-3)


def test_windowed_correlations_of_networks(done):
    expected = by_network(reference.pairwise_r(reference.windows(done.analytic.real, WINDOW)))
    np.testing.assert_allclose(done["*desc-iscNetworks_timeseries.tsv"].dropna(), expected, atol=1e-3)
    first, second = reference.ends(reference.windows(done.analytic.real, WINDOW).swapaxes(-1, -2))
    z = np.arctanh(reference.pearson(first.swapaxes(-1, -2), second.swapaxes(-1, -2))).mean(axis=0)
    written = done["*desc-sbcNetworks_relmat.h5"]
    np.testing.assert_allclose(written[np.isfinite(written[:, 0])], np.tanh(by_pair(z)), atol=2e-3)


@pytest.mark.parametrize("measure", ["sbps", "ipc"])
def test_links_are_averaged_within_and_between_networks(done, measure):
    expected = by_pair(getattr(reference, measure)(done.phases))
    np.testing.assert_allclose(done[f"*desc-{measure}Networks_relmat.h5"][VALID], expected, atol=1e-3)
    matrix = done[f"*stat-mean_desc-{measure}Networks_relmat.tsv"]
    assert list(matrix) == list(matrix.index) == list(MEMBERS)
    np.testing.assert_allclose(matrix.to_numpy()[np.triu_indices(3)], expected.mean(axis=0), atol=1e-3)


def test_isfc_of_networks_is_the_mean_of_its_links(done):
    np.testing.assert_allclose(done["*desc-isfcNetworks_relmat.h5"], by_pair(done["*desc-isfc_relmat.h5"]), atol=1e-4)


def test_isbps_takes_all_of_a_networks_regions_at_once(done):
    """Glerean et al. (2012), equation 12."""
    expected = [np.abs(np.exp(1j * done.phases[..., own]).mean(axis=(0, 2))) for own in MEMBERS.values()]
    np.testing.assert_allclose(done["*desc-isbpsNetworks_timeseries.tsv"][VALID], np.transpose(expected), atol=1e-3)


def test_the_mean_angle_of_sbps(done):
    """Glerean et al. (2012), equation 7."""
    first, second = reference.ends(done.phases)
    mean = np.exp(1j * (first - second)).mean(axis=0)
    written, clear = done["*desc-sbpsAngle_relmat.h5"][VALID], np.abs(mean) > 0.05
    same_angles(written[clear], np.angle(mean)[clear], 5e-3)
    matrix = done["*stat-angle_desc-sbps_relmat.tsv"].to_numpy()
    same_angles(matrix[np.triu_indices(7, 1)], np.angle(mean.mean(axis=0)), 5e-3)
    np.testing.assert_allclose(matrix, -matrix.T)

    between = np.exp(1j * (done.phases[..., MEMBERS["net2"], None] - done.phases[..., None, MEMBERS["net10"]])).mean()
    same_angles(done["*stat-angle_desc-sbpsNetworks_relmat.tsv"].loc["net2", "net10"], np.angle(between), 5e-3)


def test_the_region_that_leads_has_a_positive_angle_and_its_series_is_optional(study):
    series, wave = simulate(4, n_features=2, shared=0), 2 * np.pi * 0.055 * 2 * np.arange(120)
    study.fill(series + 20 * np.cos(wave[:, None] + [1.0, 0]), kind="regions").run(metrics="sbps")
    assert study["*stat-angle_desc-sbps_relmat.tsv"].loc["r0", "r1"] == pytest.approx(1, abs=0.05)
    assert not list(study.out.rglob("*sbpsAngle*"))
    study.run("group", metrics="sbps", save="angles")
    np.testing.assert_allclose(study["*desc-sbpsAngle_relmat.h5"][VALID], 1, atol=0.2)


def test_people_the_population_designs_and_regressors_by_network(done):
    values = by_network(reference.with_others(reference.pair_synchrony(done.phases)).T)
    np.testing.assert_allclose(done["*desc-ipsNetworksPeople_stats.tsv"][list(MEMBERS)], values, atol=1e-3)
    population = done["*desc-ipsNetworksPopulation_stats.tsv"]
    assert population["network"].tolist() == list(MEMBERS) and population["n_regions"].tolist() == [3, 2, 1]
    np.testing.assert_allclose(population["effect"], values.mean(axis=0), atol=1e-3)
    assert (population["pfwe"] <= 0.05).tolist() == [False, True, False]

    age = pd.read_table(done.root / "participants.tsv")["age"]
    np.testing.assert_allclose(
        done["*desc-ipsNetworksDesign_stats.tsv"]["effect"], np.polyfit(age, values, 1)[0], atol=1e-4
    )
    np.testing.assert_allclose(
        done["*desc-ipsNetworksModel_stats.tsv"]["beta"], by_network(done["*desc-ipsModel_stats.tsv"]["beta"])[0], 1e-3
    )


@pytest.mark.parametrize("measure", ["ips", "ppc", "isbps", "isc"])
def test_the_planted_network_passes_the_tests_in_time(done, measure):
    table = done[f"*desc-{measure}Networks_stats.tsv"].set_index("network")
    assert table["pfwe"].idxmin() == "net10" and table.loc["net10", "pfwe"] <= 0.05 < table.loc["net2", "pfwe"]
    if measure == "ips":
        assert set(done["*desc-ipsNetworksEpisodes_stats.tsv"]["network"]) == {"net10"}


def test_networks_load_in_python_and_enter_the_methods(done):
    results = ps.load(done.out)
    assert results.get("ipsNetworks", kind="timeseries").columns.tolist() == list(MEMBERS)
    people = results.people()
    assert set(MEMBERS) <= set(people.loc[people["measure"] == "ipsNetworks", "place"])
    assert "by network" in (done.out / "logs/CITATION.md").read_text()


@pytest.mark.slow
def test_the_report_ranks_the_networks(done):
    done.run("group", reports_only=True, no_reports=False)
    page = (done.out / "docs/group.html").read_text()
    assert "It was highest in the net10 network" in page and "Ranking" in page and "Over time" in page
    assert "guessed" not in page
    (viewer,) = re.findall(r'data-key="[^"]*ipsNetworks">\s*<script type="application/json">(.*?)</script>', page)
    assert json.loads(viewer)["thresholds"] == [["everything", 0]]


def test_five_people_get_the_time_courses_without_a_test(study, caplog):
    with_networks(study.fill(regions(5), kind="regions")).run(metrics="ips")
    table = study["*desc-ipsNetworks_stats.tsv"]
    assert table["mean"].notna().all() and table["pfwe"].isna().all()
    assert "time courses are given without a test" in caplog.text


def test_a_network_has_the_same_regions_in_everyone(study):
    series = regions(10)
    series[:2, :, 4] = np.nan
    series[0, :, [0, 2]] = np.nan
    with_networks(study.fill(series, kind="regions")).run(metrics="ips", min_subjects=0.7)
    phases = np.angle([reference.analytic(np.nan_to_num(each), 2.0)[VALID] for each in series])
    listed, written = study["*desc-ipsNetworks_stats.json"]["Networks"], study["*desc-ipsNetworks_timeseries.tsv"]
    assert listed["net2"]["Regions"] == ["r1", "r3", "r4"]
    np.testing.assert_allclose(written["net2"][VALID], reference.ips(phases[2:][..., [1, 3, 4]]).mean(1), atol=1e-3)
    np.testing.assert_allclose(written["net10"][VALID], reference.ips(phases[1:][..., [0, 2]]).mean(1), atol=1e-3)


@pytest.mark.trust_checks
def test_joined_runs_and_any_number_of_threads(study):
    for run in (1, 2):
        study.fill(regions(6, run), kind="regions", source=f"task-film_run-{run}")
    options = {"join_runs": "run", "metrics": ["ips", "sbps"]}
    with_networks(study).run(nprocs=1, **options).run(out=study.base / "two", nprocs=2, **options)
    expected = by_network(study["*desc-ips_timeseries.tsv"])
    np.testing.assert_allclose(study["*desc-ipsNetworks_timeseries.tsv"], expected, atol=1e-4)
    assert contents(study.out, True) == contents(study.base / "two", True)


@pytest.mark.trust_checks
def test_a_rerun_adds_networks_and_follows_their_table(study):
    study.fill(regions(), kind="regions").run(metrics="ips")
    assert not list(study.out.rglob("*Networks*"))
    with_networks(study).run("group", metrics="ips")
    with_networks(study, list("aabbbcc")).run("group", metrics="ips")
    assert study["*desc-ipsNetworksPopulation_stats.tsv"]["network"].tolist() == list("abc")
    study.run("group", metrics="ips", labels=None)
    assert study["*desc-ipsNetworksPopulation_stats.tsv"]["network"].tolist() == list("abc")


@pytest.mark.parametrize("skip_voxelwise", [False, True])
def test_regions_and_networks_are_painted_into_their_atlas(study, skip_voxelwise):
    (study.base / "atlas-Lab_dseg.tsv").write_text("index\tname\tnetwork\n1\ta\tA\n2\tb\tB\n3\tc\tA\n7\td\tB\n")
    study.fill(simulate(6)).with_atlas().run(metrics="ips", skip_voxelwise=skip_voxelwise)
    region = np.searchsorted([1, 2, 3, 7], LABELS.ravel())
    for desc, rows in (("ipsPopulation", region), ("ipsNetworksPopulation", region % 2)):
        for stat in ("effect", "pfwe"):
            painted = study[f"*atlas-Lab_stat-{stat}_desc-{desc}_boldmap.nii.gz"]
            np.testing.assert_allclose(painted, study[f"*Lab_desc-{desc}_stats.tsv"][stat][rows], 1e-4, 1e-6)
    assert find(study.out, "*atlas-Lab_stat-effect_desc-ipsPopulation_boldmap.json").is_file()


def networked(study, series):
    study.fill(series, kind="regions")
    (study.base / "n.csv").write_text("name,network\nr0,A\nr1,A\nr2,B\nr3,B\nr4,C\nr5,C\nr6,???\n")
    study.defaults |= {"labels": study.base / "n.csv", "metrics": "ips"}
    return study


@pytest.mark.trust_checks
def test_a_network_that_too_few_have_is_not_tested(study, caplog):
    series = simulate(10, 120, 7, shared=2)
    series[5:, :, :2] = np.nan
    networked(study, series).run("participant").run("group", min_subjects=0.5, no_reports=False)
    rows = study["*desc-ipsNetworks_stats.tsv"].set_index("network")
    assert list(rows.index) == ["A", "B", "C"] and rows["mean"]["A"] > 0.9
    assert rows.loc["A", ["percent", "p", "q", "pfwe"]].isna().all() and (rows["p"][1:] >= 1 / 40).all()
    assert study["*desc-ipsNetworksPfwe_timeseries.tsv"]["A"].isna().all() and "network A" in caplog.text
    page = (study.out / "docs/group.html").read_text()
    assert "of the 2 networks of Lab that enough people have" in page and "p = nan" not in page
    assert not list(study.out.rglob("*subjectsNetworks*"))


def test_a_design_on_each_runs_connectivity_is_reported_by_network(study):
    networked(study, simulate(8, 120, 7))
    (study.root / "participants.tsv").write_text(
        "participant_id\tage\n" + "".join(f"sub-0{i}\t{20 + i}\n" for i in range(1, 9))
    )
    study.run("participant", connectivity="plv").run("group", metrics="none", design="age", no_reports=False)
    assert "plv and the design, pairs of networks of Lab" in (study.out / "docs/group.html").read_text()


@pytest.mark.parametrize("seed", range(4))
def test_a_design_of_too_few_to_be_significant_says_so_and_never_is(study, caplog, seed):
    ages, group = np.array([21, 34, 28, 45, 39]), regions(5)
    group[:, :, 1] += (ages[:, None] - 20) / 10 * (group[:, :, 3] - 100)
    with_networks(study.fill(group, kind="regions"))
    rows = "".join(f"sub-{i:02d}\t{age}\n" for i, age in enumerate(ages, 1))
    (study.root / "participants.tsv").write_text(f"participant_id\tage\n{rows}")
    study.run(metrics="sbps", design="age", random_seed=seed)
    assert "age cannot be significant" in caplog.text and "below 0.062" in caplog.text
    assert min(np.nanmin(study[path.name]) for path in study.out.rglob("*stat-pfwe_desc-sbps*DesignAge*.tsv")) >= 1 / 16
