"""Reruns into folders that earlier releases wrote."""

import logging
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from studies import contents, find, read, simulate, stored

from bids_phasesync.errors import UsageError
from bids_phasesync.inference.people.two_groups import MOST_PEOPLE_WITH_TIES
from bids_phasesync.io import records

pytestmark = [pytest.mark.slow, pytest.mark.trust_checks]


@pytest.fixture(autouse=True)
def say_everything(caplog):
    caplog.set_level(logging.INFO)


def rerun(study, **options):
    return study.run("participant", **options).run("group", **study.group_options, **options)


def test_a_run_with_blank_volumes_is_redone_and_the_others_kept(tmp_path, caplog):
    study = stored("blank", tmp_path)
    stamps = {path: path.stat().st_ino for path in study.out.glob("sub-*/func/*.gz")}
    study.run("group")
    assert "An earlier release made the results of sub-01" in caplog.text
    rerun(study)
    assert {path.name[:6] for path, stamp in stamps.items() if path.stat().st_ino != stamp} == {"sub-02"}
    assert "is redone: in release 0.1.0, it has volumes that hold no signal" in caplog.text
    assert contents(study.out, data_only=True) == contents(rerun(study, out=tmp_path / "new").base.parent / "new", True)
    caplog.clear()
    rerun(study)
    assert "Skipping 3 runs" in caplog.text and "release" not in caplog.text


def test_p_images_are_redone(tmp_path, caplog):
    study = stored("volumes", tmp_path)
    assert np.isnan(study["*film_desc-ipsPfwe_bold.nii.gz"][0]).all()
    phases = study["sub-01*desc-phase_bold.nii.gz"]
    study.run("participant").run("group", metrics="ips")
    assert (study["*film_desc-ipsPfwe_bold.nii.gz"][0] == 1).all()
    np.testing.assert_array_equal(study["sub-01*desc-phase_bold.nii.gz"], phases)
    assert "Redoing ips: in an earlier release" in caplog.text and "the test of locking could" in caplog.text


def test_analyses_that_are_not_asked_for_again_are_kept_and_named(tmp_path, caplog):
    study = stored("volumes", tmp_path).run("group", metrics="ips")
    assert (
        "ppc is from an earlier release" in caplog.text
        and study["*Lab_desc-ppc_stats.json"]["SoftwareVersion"] == "0.1.0"
    )


def test_a_lost_parcel_comes_back_without_overwrite(tmp_path, caplog):
    study = stored("surfaces", tmp_path)
    assert list(study["tpl*desc-ips_timeseries.tsv"]) == ["P1", "P3"]
    with pytest.raises(UsageError, match="--band"):
        study.run("participant", band=(0.03, 0.08))
    assert list(rerun(study)["tpl*desc-ips_timeseries.tsv"]) == ["P1", "P2", "P3"] and "no column" in caplog.text


def test_removed_volumes_are_put_back_and_a_concatenation_leaves_the_report(tmp_path, caplog):
    study = stored("tables", tmp_path)
    rerun(study).run("group", reports_only=True, no_reports=False)
    assert len(study["tpl*film*desc-ips_timeseries.tsv"]) == 66 and "the 2 leading volumes" in caplog.text
    page = (study.out / "docs/group.html").read_text()
    assert "task-rest_run-2" in page and "task-rest<" not in page


@pytest.fixture
def of_0_2_0(study, repository):
    shutil.unpack_archive(repository / "tests/data/release-0.2.0.tar.gz", study.base, filter="data")
    study.defaults = {"n_permutations": 39}
    return study


def test_release_0_2_0_opens_whole_with_its_corrected_results_marked(of_0_2_0):
    before = contents(of_0_2_0.out, data_only=True)
    of_0_2_0.run("group", reports_only=True, no_reports=False)
    page, methods = ((of_0_2_0.out / name).read_text() for name in ("docs/group.html", "logs/CITATION.md"))
    marked = set(re.findall(r">([^<>]*), \w+ of Lab \(may be outdated\)", page))
    assert marked == {"IPS", "Episodes of IPS", "IPS in the population", "IPS and the design"}
    assert "IPS between groups" in page
    assert 'an earlier release recorded the null as "Permutations of subjects" (39 draws)' in methods
    assert contents(of_0_2_0.out, data_only=True) == before


def test_a_rerun_redoes_just_what_was_corrected_since_0_2_0(of_0_2_0, caplog):
    stamps = {path: path.stat().st_ino for path in of_0_2_0.out.rglob("*.tsv") if "desc-runs" not in path.name}
    options = {"metrics": "ips", "compare": "group", "design": "task"}
    of_0_2_0.run("participant").run("group", **options)
    redone = {
        re.sub(r".*_(task-\w+)_atlas.*desc-ips(Population|People|Design|Compare|).*", r"\1 ips\2", path.name)
        for path, stamp in stamps.items()
        if path.stat().st_ino != stamp
    }
    assert redone == {"task-a ips", "task-b ips", "task-b ipsPopulation", "task-b ipsPeople", "task-mixed ipsDesign"}
    assert "could find too much in fewer than 12" in caplog.text and "people who lacked a condition" in caplog.text
    fresh = of_0_2_0.base / "fresh"
    of_0_2_0.run("participant", out=fresh).run("group", out=fresh, **options)
    for pattern in ("*task-a*ipsPopulation_stats.tsv", "*task-b*ipsPopulation_stats.tsv", "*ipsDesign_stats.tsv"):
        # The last digits of what was stored depend on the processor's matrix products.
        stored = of_0_2_0[pattern]  # a table that is kept gains no new column
        pd.testing.assert_frame_equal(stored, read(fresh, pattern)[list(stored)], rtol=1e-4, atol=1e-6)


def test_a_changed_table_outdates_the_results_of_0_2_0(of_0_2_0, caplog):
    path = of_0_2_0.root / "participants.tsv"
    path.write_text(path.read_text().replace("sub-01\ty", "sub-01\tx"))
    of_0_2_0.run("group", metrics="ppc")
    assert "ips comparison may be outdated: the groups in participants.tsv" in caplog.text


def test_a_stored_model_is_known_by_the_values_of_its_regressors(tmp_path):
    study = stored("volumes", tmp_path)
    (record,) = records.read_groups(study.out)
    study.run("participant").run("group", metrics="ips", regressors=study.group_options["regressors"])
    (now,) = records.read_groups(study.out)
    assert now.analyses["Lab ips model"].revision > record.analyses["Lab ips model"].revision
    assert record.analyses["Lab ips model"].fingerprint.inputs == now.analyses["Lab ips model"].fingerprint.inputs


@pytest.mark.parametrize(
    ("n_people", "options", "redone"),
    [
        (7, {"metrics": "ips", "compare": "g", "design": "same(g)"}, []),
        (8, {"metrics": ["ips", "ppc", "sbps"]}, ["Lab ips"]),
        (7, {"metrics": "ppc", "n_permutations": 300}, ["Lab ppc"]),
        (7, {"metrics": ["sbps", "isbps"], "design": "same(g)"}, ["Lab isbps design"]),
        (MOST_PEOPLE_WITH_TIES + 1, {"metrics": ["ppc", "sbps"], "compare": "g"}, ["Lab ppc comparison"]),
    ],
)
def test_results_that_took_shortcuts_for_speed_are_redone(study, caplog, n_people, options, redone):
    study.fill(simulate(n_people, n_features=3, shared=2), kind="regions")
    rows = "".join(f"sub-{number:02d}\t{'xy'[number % 2]}\n" for number in range(1, n_people + 1))
    (study.root / "participants.tsv").write_text(f"participant_id\tg\n{rows}")
    study.run(**options)
    record = find(study.out, "*desc-runs_stats.json")
    record.write_text(re.sub(r'"Revision": \d+', '"Revision": 4', record.read_text()))
    study.run("group", **options)
    assert re.findall(r"Redoing (.*): in an earlier release, .* for speed", caplog.text) == redone


@pytest.mark.parametrize(
    ("n_permutations", "revision", "fault", "redone"),
    [(19, 5, "a small bias of the surrogates", 1), (19, 6, "an artefact at a run's start", 1), (0, 5, "", 0)],
)
def test_dynamics_with_the_earlier_surrogates_are_redone(study, caplog, n_permutations, revision, fault, redone):
    options = {"metrics": "none", "dynamics": True, "n_permutations": n_permutations}
    study.fill(simulate(3, n_features=3), kind="regions").run(**options)
    record = find(study.out, "*desc-runs_stats.json")
    record.write_text(re.sub(r'"Revision": \d+', f'"Revision": {revision}', record.read_text()))
    study.run("group", **options)
    assert caplog.text.count(f"in an earlier release, {fault}") == redone
