"""Boutiques and Brainlife."""

import json
import shutil
import subprocess

import pytest
from studies import SPACE, confounds_table, contents, read, simulate

from bids_phasesync.errors import MissingInputError
from bids_phasesync.runners import brainlife


@pytest.mark.slow
def test_boutiques_runs_both_levels_with_spaces_in_paths(study, repository):
    study.base = study.base / "my study"
    study.fill(simulate(2)).with_atlas()
    given = {"InputDataset": str(study.root), "OutputLocation": str(study.out), "atlas": [str(study.defaults["atlas"])]}
    given |= {"band": [0.03, 0.08], "n_permutations": 9, "no_reports": True}

    def launch(level, **more):
        (study.base / "call.json").write_text(json.dumps({**given, "AnalysisLevel": level, **more}))
        command = [
            "bosh",
            "exec",
            "launch",
            "--no-container",
            "--skip-data-collection",
            repository / "boutiques.json",
            "call.json",
        ]
        return subprocess.run(command, cwd=study.base).returncode

    assert [launch("participant"), launch("group"), launch("group", task_id=["other"])] == [0, 0, 18]
    assert study["*Lab_desc-ips_stats.json"]["Band"] == [0.03, 0.08]


def test_the_descriptor_claims_no_execution_specification(repository):
    """That would need a list of input datasets, and exit code 17 for an unknown level."""
    assert "BIDSAppSpecVersion" not in (repository / "boutiques.json").read_text()


@pytest.fixture
def flattened(study):
    """A Brainlife job folder whose masks and confounds are listed in another order than the runs."""
    study.fill(simulate(3))
    config = {
        "_inputs": [],
        "atlas": "none",
        "band": "0.03 0.08",
        "n_permutations": 39,
        "fd_thresh": "",
        "no_reports": True,
    }
    for key, pattern, name in (
        ("bold", "*bold.nii.gz", "bold.nii.gz"),
        ("mask", "*mask.nii.gz", "mask.nii.gz"),
        ("regressors", "*.tsv", "regressors.tsv"),
    ):
        for subject in ("01", "02", "03")[:: 1 if key == "bold" else -1]:
            (study.base / key / subject).mkdir(parents=True)
            shutil.copy(next(study.root.glob(f"sub-{subject}/func/{pattern}")), study.base / key / subject / name)
            config.setdefault(key, []).append(f"../{key}/{subject}/{name}")
            meta = {"subject": subject, "task": "film", "RepetitionTime": 2, "space": SPACE}
            config["_inputs"].append({"id": key, "keys": [key], "meta": meta})
    (study.base / "job").mkdir()
    return study.base / "job", config


@pytest.mark.slow
@pytest.mark.trust_checks
def test_brainlife_equals_a_native_run(study, flattened, repository):
    folder, config = flattened
    (folder / "config.json").write_text(json.dumps(config))
    subprocess.run([repository / "main"], cwd=folder, check=True)
    assert read(folder, "product.json")["brainlife"][0]["type"] == "success"
    assert contents(folder / "output", data_only=True) == contents(study.run(band=(0.03, 0.08)).out, data_only=True)


@pytest.mark.parametrize("one_folder", [False, True])
def test_brainlife_takes_its_fmriprep_apps_outputs(study, one_folder):
    """The space is a tag, and the mask and the confounds carry the session of the anatomy."""
    config = {"_inputs": [], "atlas": "none", "no_reports": True}
    sessions = ("a", "b") if one_folder else ("a",)
    for session, series in zip(sessions, simulate(2), strict=False):
        study.add("01", series, f"ses-{session}_task-film", confounds=confounds_table(120, ord(session)))
    for key, pattern in (("bold", "*bold.nii.gz"), ("mask", "*mask.nii.gz"), ("regressors", "*.tsv")):
        for session in sessions[:: 1 if key == "bold" else -1]:
            folder = study.base / (session if one_folder else key) / key
            folder.mkdir(parents=True)
            path = shutil.copy(next(study.root.glob(f"sub-01/ses-{session}/func/{pattern}")), folder)
            config.setdefault(key, []).append(str(path))
            meta = {
                "subject": "01",
                "session": session if key == "bold" else "anat",
                "task": "film",
                "RepetitionTime": 2,
            }
            config["_inputs"].append(
                {"id": key, "keys": [key], "meta": meta, "tags": [f"space-{SPACE}"] * (key == "bold")}
            )
    (study.base / "job").mkdir()
    (study.base / "job/config.json").write_text(json.dumps(config))
    brainlife.run_app(study.base / "job")
    assert contents(study.base / "job/output", data_only=True) == contents(study.run("participant").out, data_only=True)


def test_brainlife_reports_a_failure(flattened):
    folder, config = flattened
    config["_inputs"][3]["meta"]["subject"] = "09"
    (folder / "config.json").write_text(json.dumps(config))
    with pytest.raises(MissingInputError, match="no single mask"):
        brainlife.run_app(folder)
    assert read(folder, "product.json")["brainlife"][0]["type"] == "error"
