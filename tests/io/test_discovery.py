"""Finding a dataset, selecting its runs and pairing their files."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from nilearn.interfaces.fmriprep import load_confounds, load_confounds_strategy
from studies import SPACE, Study, simulate

from bids_phasesync.errors import DatasetError, MissingInputError, SelectionError, UsageError
from bids_phasesync.io.read.confounds import Confounds
from bids_phasesync.io.read.datasets import Dataset
from bids_phasesync.io.read.discovery import find_runs, index
from bids_phasesync.io.read.input_folder import find_dataset
from bids_phasesync.io.read.selection import Selection
from bids_phasesync.options import make_options


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()


def bold(source, space=f"space-{SPACE}"):
    folders = "/".join(re.findall(r"(?:sub|ses)-[^_]+", source))
    return f"{folders}/func/{source}_{space}_desc-preproc_bold.nii.gz"


def runs_of(root, **values):
    options = make_options(root, "out", "participant", values)
    return find_runs(find_dataset(root), Selection.of(options), options.input_format)


@pytest.mark.parametrize("inner", ["", "fmriprep", "derivatives", "derivatives/fmriprep", "derivatives/fp-20/fmriprep"])
def test_the_derivatives_are_found(tmp_path, inner):
    touch(tmp_path, "sub-01/func/sub-01_task-a_bold.nii.gz", "derivatives/freesurfer/sub-01/mri/x.mgz")
    touch(tmp_path / inner, bold("sub-01_task-a"))
    assert find_dataset(tmp_path).root == tmp_path / inner


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ([f"derivatives/{name}/{bold('sub-01_task-a')}" for name in ("one", "two")], r"several(.|\n)*one\n.*two"),
        (["sub-01/func/sub-01_task-a_desc-hmc_boldref.nii.gz"], "--level full"),
        (["sub-01/func/sub-01_task-a_bold_space-MNI_preproc.nii.gz"], "before 1.2"),
        (["sub-01/func/sub-01_task-a_bold.nii.gz"], "run fMRIPrep first"),
    ],
)
def test_unusable_datasets_say_why(tmp_path, files, words):
    touch(tmp_path, *files)
    with pytest.raises(DatasetError, match=words):
        find_dataset(tmp_path)


def test_outer_folders_are_not_entities(tmp_path):
    study = Study(tmp_path / "sub-99" / "task-x" / "motion" / "func" / "dé jà [1]").fill(simulate(2)).run()
    assert study["tpl-*_task-film_desc-runs_stats.tsv"]["participant_id"].tolist() == ["sub-01", "sub-02"]


def test_only_the_requested_subject_is_indexed(tmp_path, monkeypatch):
    touch(tmp_path, *(bold(f"sub-{number:03d}_task-a") for number in range(1000)), bold("sub-01_task-a"))
    assert [file.entities["sub"] for file in index(tmp_path, ["01"])] == ["01"]
    asked = []
    monkeypatch.setattr(
        "bids_phasesync.io.read.discovery.index", lambda root, subjects: asked.append(subjects) or index(root, subjects)
    )
    assert [run.name for run in runs_of(tmp_path, participant_label="sub-01")] == [f"sub-01_task-a_space-{SPACE}"]
    assert asked == [["01"]]


def test_files_pair_on_source_entities(tmp_path):
    sources = {
        "task-a_run-1": "task-a_run-1_desc-confounds_regressors",
        "task-a_run-01": "task-a_run-01_desc-confounds_timeseries",
        "task-a_run-10": None,
        "task-b_run-02": "task-b_run-2_desc-confounds_timeseries",
        "task-c_dir-AP": "task-c_dir-AP_desc-confounds_timeseries",
        "task-c_dir-PA": None,
        "task-c_acq-x_dir-AP": None,
        "task-d_echo-2_part-mag": "task-d_part-mag_desc-confounds_timeseries",
        "task-e_run-1": "task-e_run-1_desc-confounds_timeseries",
        "task-e_run-01": None,
    }
    touch(tmp_path, *(bold(f"sub-01_{source}") for source in [*sources, "task-d_echo-2_part-phase"]))
    touch(tmp_path, *(f"sub-01/func/sub-01_{name}.tsv" for name in sources.values() if name))
    found = {run.name.removeprefix("sub-01_").partition("_space")[0]: run.confounds for run in runs_of(tmp_path)}
    assert {source: path and path.stem.removeprefix("sub-01_") for source, path in found.items()} == sources


def test_selection(tmp_path):
    sources = ["sub-01_ses-a_task-x_run-01", "sub-01_ses-b_task-x_run-02", "sub-01_ses-b_task-y"]
    spaces = ["space-T1w", "space-MNI152NLin6Asym_res-02", f"space-{SPACE}_res-1", f"space-{SPACE}_res-2"]
    touch(tmp_path, *(bold(source, space) for source in sources for space in spaces))
    touch(tmp_path, "sub-01/ses-a/func/sub-01_ses-a_task-x_run-01_space-fsLR_den-91k_bold.dtseries.nii")

    def names(space=f"{SPACE}:res-2", **values):
        return [run.name.partition("_space")[0] for run in runs_of(tmp_path, space=space, **values)]

    with pytest.raises(UsageError, match=f"{SPACE}:res-1, {SPACE}:res-2"):
        names(space=None)
    assert names() == names(space="MNI152NLin6Asym:res-2") == names(space="T1w") == sources
    assert names(session_label="ses-b") == sources[1:] and names(task_id="y") == sources[2:]
    assert names(space=None, input_format="cifti") == names(space="fsLR") == sources[:1]
    for query, expected in (
        ({"run": 2}, sources[1:2]),
        ({"run": None}, sources[2:]),
        ({"run": "*", "session": ["a"]}, sources[:1]),
    ):
        (tmp_path / "filter.json").write_text(json.dumps({"bold": {"suffix": "bold", **query}, "t1w": {}}))
        assert names(bids_filter_file=tmp_path / "filter.json") == expected
    with pytest.raises(SelectionError, match="It has task: x, y"):
        names(task_id=["x", "z"])


def test_dangling_links_ask_for_datalad(study):
    for path in study.fill(simulate(2)).paths:
        path.unlink()
        path.symlink_to("../../.git/annex/objects/gone")
    with pytest.raises(MissingInputError, match=r"(?s)datalad get.*sub-01.*datalad get.*sub-02"):
        study.run()


def test_links_into_an_annex_are_followed(study):
    study.fill(simulate(2))
    (study.root / ".git").mkdir()
    for number, path in enumerate(list(study.root.glob("sub-*/func/*"))):
        path.symlink_to(path.rename(study.root / ".git" / f"MD5E-{number}"))
    assert len(study.run()["*desc-runs_stats.tsv"]) == 2


@pytest.mark.realdata
def test_real_listings_pair_the_right_files(shared, tmp_path):
    listings = sorted((shared / "data/fmriprep").glob("*/*.txt"))
    assert len(listings) == 11
    for number, listing in enumerate(listings):
        lines = [line for line in listing.read_text().splitlines() if re.match("sub-[^/]+/(ses-[^/]+/)?func/", line)]
        subjects = sorted({line.split("/")[0] for line in lines})[:8]
        lines = {line for line in lines if line.split("/")[0] in subjects}
        root = tmp_path / str(number)
        touch(root, *lines)
        images = [line for line in lines if line.endswith("preproc_bold.nii.gz")]
        expected = [line for line in images if SPACE in line] or [line for line in images if "space-" in line] or images
        if not expected:
            continue
        runs = find_runs(Dataset(root, None), Selection({}))
        assert sorted(str(run.path.relative_to(root)) for run in runs) == sorted(expected), listing
        for run in runs:
            name = str(run.path.relative_to(root))
            source = re.split("_echo|_space|_desc", name)[0]
            tables = lines & {f"{source}_desc-confounds_{suffix}.tsv" for suffix in ("timeseries", "regressors")}
            assert run.mask == root / name.replace("preproc_bold", "brain_mask")
            assert [run.confounds] == [root / table for table in tables]
        if surfaces := sorted(root / line for line in lines if line.endswith(".dtseries.nii")):
            assert sorted(run.path for run in find_runs(Dataset(root, None), Selection({}), "cifti")) == surfaces


@pytest.mark.realdata
@pytest.mark.filterwarnings("ignore")
def test_strategies_pick_nilearns_columns(shared, tmp_path):
    loaders = {
        "motion": lambda image: load_confounds(image, ["motion"], motion="basic", demean=False),
        "basic": lambda image: load_confounds(image, ["motion", "wm_csf", "high_pass"], motion="basic", demean=False),
        "simple": lambda image: load_confounds_strategy(image, "simple", demean=False),
        "simple+gsr": lambda image: load_confounds_strategy(image, "simple", global_signal="basic", demean=False),
        "compcor": lambda image: load_confounds_strategy(image, "compcor", demean=False),
    }
    compared = 0
    for number, table in enumerate(sorted((shared / "data/fmriprep").rglob("*confounds*.tsv"))):
        folder = tmp_path / str(number)
        image = folder / f"{table.name.partition('_desc')[0]}_space-{SPACE}_desc-preproc_bold.nii.gz"
        touch(folder, image.name)
        for path in (table, table.with_suffix(".json")):
            shutil.copy(path, folder)
        ours = Confounds(Path(table))
        for strategy, loader in loaders.items():
            try:
                theirs, kept = loader(str(image))
            except (ValueError, KeyError):
                continue
            assert sorted(ours.columns(strategy)) == sorted(theirs), (table, strategy)
            np.testing.assert_allclose(ours.values(list(theirs)), theirs)
            assert ours.dummy_scans() == (0 if kept is None else kept[0])
            compared += 1
    assert compared >= 30
