"""Participant-level reruns into folders that release 0.2.0 wrote from simulated inputs."""

import logging
import re

import pandas as pd
import pytest
from input_studies import PARCELS, corrected_names, of_release_2
from studies import contents

from bids_phasesync.errors import DataError, UsageError

pytestmark = pytest.mark.slow


@pytest.fixture
def earlier(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    return lambda name: of_release_2(name, tmp_path, monkeypatch)


@pytest.mark.parametrize(
    ("name", "subjects", "reason"),
    [
        ("schaefer", ["01", "02", "03"], "Schaefer's parcels did not have the names"),
        ("labels", ["01", "02"], "its regions lacked the networks or labels"),
        ("capitals", ["01", "02"], "an atlas's regions were misnamed"),
        ("unscanned", ["02"], "grayordinates outside the field of view counted as data"),
        ("start", ["02"], "its StartTime was not allowed for"),
        ("hashed", ["01", "02"], "XCP-D's hash was taken for a part of each region's name"),
        ("cohort", ["01", "02"], "its regions lacked the networks or labels"),
        ("nested", ["02"], "the 2 leading volumes that its source removed"),
        ("volumes", [], ""),
        ("tables", [], ""),
    ],
)
def test_exactly_the_changed_runs_are_redone(earlier, tmp_path, caplog, name, subjects, reason):
    study = earlier(name)
    before = contents(study.out, data_only=True)
    study.run("participant")
    assert re.findall(rf"sub-(\d+)\S* is redone: in release 0.2.0, {reason}", caplog.text) == subjects
    assert caplog.text.count(" is kept") == len(list(study.root.glob("sub-*"))) - len(subjects)
    after = contents(study.out, data_only=True)
    assert (
        sorted({path[4:6] for path in after if path.startswith("sub-") and before.get(path) != after[path]}) == subjects
    )

    fresh = contents(study.run("participant", out=tmp_path / "new").base.parent / "new", data_only=True)
    # A run that is kept gains neither the newer files nor the column anatomy.
    newer = {
        path
        for path in fresh
        if path[4:6] not in subjects and re.search("cleaned|tissue|(coverage|lockingAll)_stats", path)
    }
    assert {path: value for path, value in after.items() if path.startswith("sub-") and path not in newer} == {
        path: value for path, value in fresh.items() if path not in newer
    }
    for path in (path for path in newer if path.endswith("_stats.tsv")):
        kept = pd.read_table(study.out / path)
        columns = kept.columns.drop("network", errors="ignore")  # which may be guessed now
        pd.testing.assert_frame_equal(kept[columns], pd.read_table(tmp_path / "new" / path)[columns])
    caplog.clear()
    study.run("participant")
    assert "Skipping" in caplog.text and "release" not in caplog.text


def test_a_kept_run_learns_that_it_lost_no_volumes(earlier):
    study = earlier("nested")
    assert not study["sub-01*frames*.json"]["FirstVolumeKnown"]
    assert study.run("participant")["sub-01*frames*.json"]["FirstVolumeKnown"]


def test_other_options_still_need_overwrite(earlier):
    with pytest.raises(UsageError, match="--band"):
        earlier("schaefer").run("participant", band=(0.03, 0.08))


@pytest.mark.parametrize("options", [{"metrics": "ips"}, {"metrics": "ppc"}, {"reports_only": True}])
def test_the_group_level_says_that_names_are_withdrawn(earlier, caplog, options):
    study = earlier("schaefer").run("group", no_reports=False, **options)
    page = (study.out / "docs/group.html").read_text()
    assert "withdrew in 2019" in page and "Rerun the participant level, which corrects them" in page
    if "metrics" in options:
        assert "withdrew in 2019" in caplog.text
        assert "withdrew in 2019" in (study.out / "logs/CITATION.md").read_text()


def test_rerunning_both_levels_corrects_the_groups_names(earlier):
    study = earlier("schaefer")
    assert study["tpl*schaefer100*desc-ips_stats.tsv"]["region"][21] == PARCELS[22][0]
    study.run(metrics="ips", no_reports=False)
    assert study["tpl*schaefer100*desc-ips_stats.tsv"]["region"].tolist() == corrected_names()
    assert all("withdrew" not in (study.out / name).read_text() for name in ("docs/group.html", "logs/CITATION.md"))


@pytest.mark.parametrize("skip", [False, True])
def test_a_half_corrected_group_blames_the_earlier_runs(earlier, skip):
    study = earlier("schaefer").run("participant", participant_label="01")
    with pytest.raises(DataError, match=r"sub-02.*sub-03.*withdrew in 2019.*Rerun the participant level"):
        study.run("group", metrics="ips", skip_bad_runs=skip)


def test_the_report_says_that_earlier_labels_are_withdrawn_until_they_are_redone(earlier):
    study = earlier("labels").run("group", reports_only=True, no_reports=False)
    assert "withdrew in 2019" in (study.out / "docs/group.html").read_text()
    study.run("group", metrics="ips", no_reports=False)
    assert "withdrew" not in (study.out / "docs/group.html").read_text()
    for desc in ("regions", "ips"):
        assert study[f"tpl*desc-{desc}_stats.tsv"]["label"].tolist() == corrected_names()
