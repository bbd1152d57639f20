"""Finding the raw dataset and fMRIPrep's output where DataLad, BIDS studies and DatasetLinks put them."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from input_studies import add_table, put
from studies import RAW, SHAPE, brain_axis, confounds_table, contents, save, simulate

from bids_phasesync.errors import MissingInputError, UsageError

SUBJECTS = ("01", "02", "03", "04")
ONSETS = range(10, 230, 18)
DERIVATIVE = {"Name": "simulated", "DatasetType": "derivative"}
WAVE = np.sin(2 * np.pi * 0.055 * 2 * np.arange(120))[:, None] + 0.05 * simulate(4, n_features=3, shared=0) - 5


def add_raw(folder, subjects=SUBJECTS, onsets=ONSETS):
    put(folder / "dataset_description.json", {"Name": "simulated", "BIDSVersion": "1.9.0"})
    put(folder / "task-film_events.tsv", pd.DataFrame({"onset": onsets, "duration": 9}))
    people = {"participant_id": [f"sub-{subject}" for subject in subjects], "side": list("aabb")}
    put(folder / "participants.tsv", pd.DataFrame(people))
    for subject in subjects:
        (folder / f"sub-{subject}/func").mkdir(parents=True)
    return folder


def link(folder, **links):
    put(folder / "dataset_description.json", {**DERIVATIVE, "DatasetLinks": links})


def assert_raw_is_used(study, **options):
    study.run("participant", task_locking=True, n_permutations=0, **options)
    assert study["sub-01*desc-lockingAll_timeseries.json"]["NumberOfEvents"] == len(ONSETS)
    study.run("group", metrics="ips", compare="side", n_permutations=0)
    assert list(study.out.glob("tpl-*/func/*Compare*"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("folder", "address"),
    [
        ("in/sourcedata/raw", None),
        ("in/sourcedata/raw", "/cluster/gone/sourcedata/raw"),
        ("in/sourcedata/ds000001", None),
        ("in/sourcedata", None),
        ("in/inputs/data", "inputs/data"),
        ("raw data", "../raw data"),
        ("raw data", "{path}"),
        ("raw data", "{uri}"),
    ],
)
def test_events_and_participants_come_from_the_raw_dataset(study, folder, address):
    raw = add_raw(study.fill().base / folder)
    put(study.root / "sourcedata/freesurfer/sub-01/mri/README", "")
    put(study.root / "sourcedata/templateflow/dataset_description.json", {"Name": "TemplateFlow"})
    link(study.root, **({"raw": address.format(path=raw, uri=raw.as_uri())} if address else {}))
    before = contents(raw)
    assert_raw_is_used(study)
    assert contents(raw) == before


def test_a_study_keeps_its_raw_dataset_beside_its_derivatives(study):
    add_raw(study.base / "sourcedata/raw")
    study.base = study.base / "derivatives"
    assert_raw_is_used(study.fill())


def test_the_inputs_own_events_come_first(study):
    add_raw(study.fill(simulate(1)).events([(20, 9, "a"), (70, 9, "a"), (95, 9, "a")]).root / "sourcedata/raw")
    study.run("participant", task_locking=True, n_permutations=0)
    assert study["*desc-lockingAll_timeseries.json"]["NumberOfEvents"] == 3


@pytest.mark.parametrize("other", ["other people", "a derivative", "doi:10.1000/1", "http://[", "nothing"])
def test_a_link_that_leads_to_something_else_is_not_followed(study, other):
    folder = add_raw(study.fill(simulate(1)).base / "data", "wxyz" if other == "other people" else SUBJECTS)
    if other == "a derivative":
        link(folder)
    link(study.root, raw=other if ":" in other else str(folder) + " gone" * (other == "nothing"))
    with pytest.raises(MissingInputError, match="--events-dir"):
        study.run("participant", task_locking=True)


def test_results_in_a_linked_raw_dataset_get_a_warning(study, caplog):
    raw = add_raw(study.fill(simulate(1)).base / "raw")
    link(study.root, raw=str(raw))
    for name, warned in (("derivatives/results", False), ("results", True)):
        study.run("participant", out=raw / name, **RAW)
        assert (raw / name / "sub-01").is_dir() and ("lies in the raw dataset" in caplog.text) == warned


@pytest.mark.parametrize("out", [".", "sub-01", "sub-01/results", "in/results"])
def test_results_never_lie_in_the_input_or_among_raw_subjects(study, out):
    link(study.fill(simulate(1)).root, raw=str(add_raw(study.base)))
    with pytest.raises(UsageError, match="never written to"):
        study.run("participant", out=study.base / out, **RAW)


@pytest.mark.slow
@pytest.mark.parametrize("folder", ["fmriprep", "preprocessed", "fmriprep-23.2.0", "outputs/fmriprep"])
@pytest.mark.parametrize("evidence", ["confounds", "raw image"])
def test_xcp_d_finds_fmriprep_and_its_raw_dataset_in_sourcedata(study, folder, evidence):
    fmriprep = study.root / "sourcedata" / folder
    raw = add_raw(fmriprep / "sourcedata/raw")
    link(fmriprep)
    link(study.root, preprocessed="/cluster/gone/fmriprep")
    for subject, series, removed in zip(SUBJECTS, WAVE, (0, 1, 3, 4), strict=True):
        add_table(study, subject, series[removed:], "ABC")
        stem = f"sub-{subject}/func/sub-{subject}_task-film"
        (fmriprep / stem).parent.mkdir(parents=True)
        if evidence == "confounds":
            put(fmriprep / f"{stem}_desc-confounds_timeseries.tsv", confounds_table(120, dummy_scans=removed))
        else:
            save(raw / f"{stem}_bold.nii.gz", np.zeros((*SHAPE, 120), np.int16))
    assert_raw_is_used(study)
    assert study["sub-04*frames*.json"]["DummyScans"] == 4
    assert study["*desc-ips_stats.tsv"]["mean"].min() > 0.99


@pytest.fixture(params=["link", "placeholder"])
def unfetched(request):
    """Write a file as git-annex leaves it without its content."""

    def write(path):
        put(path, "/annex/objects/MD5E-s9--0")
        if request.param == "link":
            path.unlink()
            path.symlink_to("../../.git/annex/objects/gone")

    return write


def test_an_unfetched_raw_sidecar_leaves_the_slice_timing_in_doubt(study, caplog, unfetched):
    raw = add_raw(study.fill(simulate(1)).root / "sourcedata/raw")
    put(study.root / "dataset_description.json", {"GeneratedBy": [{"Name": "fMRIPrep", "Version": "20.2.1"}]})
    unfetched(raw / "sub-01/func/sub-01_task-film_bold.json")
    study.run("participant", task_locking=True, n_permutations=0, **RAW)
    assert "fMRIPrep up to 20.2.3 corrects slice timing" in caplog.text


def test_an_unfetched_raw_sidecar_is_asked_for_only_without_another_tr(study, caplog, unfetched):
    table = add_table(study, "01", WAVE[0], "ABC")
    table.with_suffix(".json").unlink()
    unfetched(add_raw(study.root / "sourcedata/raw") / "task-film_bold.json")
    with pytest.raises(MissingInputError, match="datalad get"):
        study.run("participant")
    table.unlink()
    parcels = nib.cifti2.ParcelsAxis.from_brain_models([(name, brain_axis(24)[:2]) for name in "ABC"])
    nib.Cifti2Image(WAVE[0], (nib.cifti2.SeriesAxis(0, 2, 120), parcels)).to_filename(
        table.with_suffix(".ptseries.nii")
    )
    study.run("participant")
    assert "the header's 2 s is used" in caplog.text


def test_unfetched_sidecars_of_fmriprep_and_atlases_stop_nothing(study, unfetched):
    add_table(study, "01", WAVE[0], "ABC")
    stem = study.root / "sourcedata/fmriprep/sub-01/func/sub-01_task-film"
    put(f"{stem}_desc-confounds_timeseries.tsv", confounds_table(120))
    unfetched(stem.with_name(f"{stem.name}_desc-preproc_bold.json"))
    unfetched(study.root / "sourcedata/atlases/atlas-Lab_description.json")
    assert study.run("participant")["atlas-Lab_description.json"]["Name"] == "Lab"


@pytest.mark.slow
def test_unfetched_tables_of_people_are_passed_over_with_a_warning(study, caplog, unfetched):
    for number, series in enumerate(simulate(8), 1):
        confounds = confounds_table(120).assign(framewise_displacement=0.1 + number % 3 / 50)
        study.add(f"0{number}", series, "ses-1_task-film", confounds=confounds)
    study.with_atlas()
    people = pd.DataFrame({"participant_id": [f"sub-0{number}" for number in range(1, 9)], "age": range(20, 28)})
    put(study.root / "participants.tsv", people)
    for name in ("participants.tsv", "sub-01/sub-01_sessions.tsv"):
        unfetched(study.root / "sourcedata/raw" / name)
    study.run(design="age + mean_fd", metrics="ips", skip_voxelwise=True, **RAW)
    assert "Column 'age' is not sought in a table of the raw dataset" in caplog.text
    with pytest.raises(MissingInputError, match="datalad get"):
        study.run("group", design="height", metrics="ips", skip_voxelwise=True, overwrite=True, **RAW)
