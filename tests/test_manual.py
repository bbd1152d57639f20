"""The manual's `bash` and `python` blocks run as they are written. Its `sh` blocks need a platform or your data."""

import re
import subprocess
import sys

import numpy as np
import pytest
from studies import read

import bids_phasesync as ps
from bids_phasesync.simulate.study import SCENE, write_study


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    assert found
    return "\n".join(found)


def follow(page, folder):
    """Run a page's blocks in order, each by itself."""
    found = re.findall(r"```(bash|python)\n(.*?)```", page.read_text(), re.DOTALL)
    assert found
    for language, code in found:
        command = ["bash", "-euc"] if language == "bash" else [sys.executable, "-c"]
        subprocess.run([*command, code], cwd=folder, check=True)


@pytest.mark.slow
def test_the_readmes_demo_recovers_what_it_planted(demo):
    said = (demo.parent / "said.txt").read_text()
    planted, found, false = map(int, re.search(r"(?s)signal in (\d+).*Recovered: (\d+) .*?and (\d+)", said).groups())
    first, last = map(float, re.search(r"significant from (\d+) to (\d+)", said).groups())
    assert found > 0.75 * planted and false <= 10 and abs(first - 100) < 33 and abs(last - 200) < 33
    with_age, elsewhere = map(int, re.search(r"age in (\d+) auditory voxels, and in (\d+)", said).groups())
    assert with_age > 150 and elsewhere <= 10
    links = [read(demo, f"*stat-{name}_desc-sbps_relmat.tsv") <= 0.05 for name in ("pfwe", "q")]
    assert links[0].sum(axis=None) > 50 and not (links[0] & ~links[1]).any(axis=None)
    lags = read(demo, "*film_desc-subjects_stats.tsv")["best_lag"].dropna()
    assert len(lags) >= 6 and (lags == 0).mean() > 0.9
    report = (demo / "phasesync/docs/group.html").read_text()
    findings = report.partition('<section id="findings">')[2].partition("</section>")[0]
    assert "superior temporal" in findings and "occipital cortex" in findings


@pytest.mark.slow
def test_the_film_tutorial_finds_what_it_says(repository, tmp_path):
    write_study(tmp_path / "demo/fmriprep")
    follow(repository / "docs/tutorial.md", tmp_path)
    film = tmp_path / "film"
    assert (film / "docs/sub-01.html").exists()
    assert len(read(film, "*film_desc-ipsPopulationClusters_stats.tsv")) == 3
    visual, *auditory = read(film, "*film_desc-ipsSurges_stats.tsv").itertuples()
    assert visual.y < -60 and SCENE[0] < visual.onset < visual.onset + visual.duration <= SCENE[1]
    assert sorted(np.sign([surge.x for surge in auditory])) == [-1, 1]
    assert sorted(np.sign(read(film, "*film_desc-ipsDesignAgeClusters_stats.tsv")["x"])) == [-1, 1]
    assert read(film, "*film_desc-ipsDesignOverall_stats.tsv").query("pfwe <= 0.05")["term"].tolist() == ["age"]


@pytest.mark.slow
def test_the_rest_tutorial_finds_what_it_says(repository, tmp_path):
    follow(repository / "docs/tutorial-rest.md", tmp_path)
    results = ps.load(tmp_path / "rest")
    assert results.get("statesNetworks").query("k == 3")["name"].tolist() == ["global", "default", "sensorimotor"]
    assert (results.get("statesSurrogates").query("k == 3")["pfwe"] <= 0.05).all()
    assert results.get("statesStability").set_index("k")["adjusted_rand"][3] > 0.97
    occupancy = results.get("statesDesign").query("k == 3 and measure == 'occupancy'").set_index("state")
    np.testing.assert_allclose(occupancy.loc[2, ["effect", "low", "high"]].astype(float), [0.2, 0.15, 0.25], atol=0.005)
    assert (occupancy["pfwe"] <= 0.05).tolist() == [True, True, False]
    clearest = results.get("dynamicsDesign").sort_values("pfwe").iloc[0]
    assert (clearest["network"], clearest["measure"]) == ("default", "eigenvector_variance") and clearest["effect"] > 0


@pytest.mark.slow
def test_the_task_tutorial_finds_what_it_says(repository, tmp_path):
    follow(repository / "docs/tutorial-task.md", tmp_path)
    results = ps.load(tmp_path / "task")
    own, group = (results.get("lockingTapping", **whose).query("pfwe <= 0.05") for whose in ({"sub": "01"}, {}))
    assert len(own) == len(group) == 13
    seconds = group.groupby("network")["lag"].mean() / (2 * np.pi) * 40
    assert seconds.to_dict() == pytest.approx({"cerebellum": 5.5, "sensorimotor": 0}, abs=0.2)


@pytest.mark.slow
def test_the_tour_of_the_api_runs(repository, tmp_path):
    write_study(tmp_path / "demo/fmriprep")
    subprocess.run([sys.executable, "-c", blocks(repository / "docs/api.md", "python")], cwd=tmp_path, check=True)
    assert (tmp_path / "map.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_page_on_plain_files_goes_from_matrices_to_a_figure(repository, tmp_path):
    follow(repository / "docs/files.md", tmp_path)
    design = read(tmp_path / "out", "*ipsDesign_stats.tsv")
    assert design.query("pfwe <= 0.05")["region"].tolist() == [1] and (tmp_path / "groups.png").stat().st_size > 10_000


def test_the_readmes_links_lead_somewhere(repository):
    """`make docs` checks those of the other pages."""
    for target, anchor in re.findall(r"\]\(([^):#]+)(?:#([^)]+))?\)", (repository / "README.md").read_text()):
        assert (repository / target).exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", (repository / target).read_text())
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_api_reference_has_every_public_name(repository):
    listed = re.findall(r"(?m)^\.\. auto\w+:: (\w+)", (repository / "docs/reference.rst").read_text())
    assert sorted(listed) == sorted(set(ps.__all__) - {"__version__"})
