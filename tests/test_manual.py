"""The manual's `bash` and `python` blocks run as they are written. Its `sh` blocks need a platform or your data."""

import re
import subprocess
import sys

import pytest
from studies import read


def blocks(path, language):
    found = re.findall(rf"```{language}\n(.*?)```", path.read_text(), re.DOTALL)
    assert found
    return "\n".join(found)


@pytest.mark.slow
def test_the_readme_tutorial_and_api_examples(repository, tmp_path):
    def bash(script):
        return subprocess.run(
            ["bash", "-euc", script], cwd=tmp_path, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    # make uses this environment, and only prints `make test`, which is what is running.
    given = f"-f '{repository}/Makefile' VENV='{sys.prefix}' -o install"
    make = f'make() {{ if [ "$1" = test ]; then set -- -n -C "{repository}" test; fi; command make {given} "$@"; }}\n'
    said = bash(make + blocks(repository / "README.md", "bash"))
    planted, found, false = map(int, re.search(r"(?s)signal in (\d+).*Recovered: (\d+) .*?and (\d+)", said).groups())
    first, last = map(float, re.search(r"significant from (\d+) to (\d+)", said).groups())
    assert found > 0.75 * planted and false <= 10 and abs(first - 100) < 33 and abs(last - 200) < 33
    with_age, elsewhere = map(int, re.search(r"age in (\d+) auditory voxels, and in (\d+)", said).groups())
    assert with_age > 150 and elsewhere <= 10
    links = [read(tmp_path / "demo", f"*stat-{name}_desc-sbps_relmat.tsv") <= 0.05 for name in ("pfwe", "q")]
    assert links[0].sum(axis=None) > 50 and not (links[0] & ~links[1]).any(axis=None)
    lags = read(tmp_path / "demo", "*film_desc-subjects_stats.tsv")["best_lag"].dropna()
    assert len(lags) >= 6 and (lags == 0).mean() > 0.9
    report = (tmp_path / "demo/phasesync/docs/group.html").read_text()
    findings = report.partition('<section id="findings">')[2].partition("</section>")[0]
    assert "pytest" in said and "superior temporal" in findings and "occipital cortex" in findings

    bash(blocks(repository / "docs/tutorial.md", "bash"))
    assert set(read(tmp_path / "film", "*run-1*runs_stats.json")["RunOffsets"].values()) == {100}
    assert "pfwe" in read(tmp_path / "film", "*film_atlas-seeds_desc-ipsModel_stats.tsv")
    bash(blocks(repository / "docs/states.md", "bash"))
    assert set(read(tmp_path / "rest", "*statesDesign_stats.tsv")["k"]) == {3, 4}
    subprocess.run([sys.executable, "-c", blocks(repository / "docs/api.md", "python")], cwd=tmp_path, check=True)
    assert (tmp_path / "map.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_page_on_plain_files_goes_from_matrices_to_a_figure(repository, tmp_path):
    page = repository / "docs/files.md"
    make, draw = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    subprocess.run([sys.executable, "-c", make], cwd=tmp_path, check=True)
    subprocess.run(["bash", "-euc", blocks(page, "bash")], cwd=tmp_path, check=True)
    subprocess.run([sys.executable, "-c", draw], cwd=tmp_path, check=True)
    design = read(tmp_path / "out", "*ipsDesign_stats.tsv")
    assert design.query("pfwe <= 0.05")["region"].tolist() == [1] and (tmp_path / "groups.png").stat().st_size > 10_000


def test_links_lead_somewhere(repository):
    for page in [repository / "README.md", *repository.glob("docs/*.md")]:
        for target in re.findall(r"\]\(([^):#]+)[#)]", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
