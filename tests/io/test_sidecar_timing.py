"""Timing that a surface's sidecar lacks or contradicts, and numbers that no sidecar should hold."""

import numpy as np
import pytest
import reference
from input_studies import put
from studies import RAW, SPACE, VALID, same_angles, simulate

from bids_phasesync.errors import DataError

SERIES = simulate(1)[0]


def old_cifti(study, source="task-film"):
    """fMRIPrep 20.0 to 20.2.0 wrote only this sidecar."""
    path = study.add("01", SERIES, source, kind="cifti")
    path.with_name(path.name.replace(".dtseries.nii", ".json")).unlink()
    put(path.with_suffix(".json"), {"grayordinates": "91k", "surface": "fsLR"})


@pytest.mark.parametrize("space", [f"space-{SPACE}_", "space-MNI152NLin6Asym_res-2_", "space-T1w_", ""])
def test_old_cifti_takes_the_timing_of_its_own_volume(study, space):
    for run, tr in ((1, 2.0), (10, 1.5)):
        old_cifti(study, f"task-film_run-{run}")
        sidecar = {"RepetitionTime": tr, "StartTime": tr / 2}
        put(f"{study.stem('01', f'task-film_run-{run}')}_{space}desc-preproc_bold.json", sidecar)
    study.run("participant", **RAW)
    assert study["*run-1_*frames*.tsv"]["time"][:2].tolist() == [1, 3]
    assert study["*run-10_*frames*.tsv"]["time"][:2].tolist() == [0.75, 2.25]
    same_angles(study["*run-1_*phase_bold.dtseries.nii"][VALID], np.angle(reference.analytic(SERIES, 2.0))[VALID])


def test_old_cifti_without_a_volume_takes_the_raw_runs_tr_or_is_refused(study):
    old_cifti(study)
    with pytest.raises(DataError, match=r"no sidecar gives its RepetitionTime.*den-91k_bold\.json"):
        study.run("participant", **RAW)
    put(study.root / "sourcedata/raw/task-film_bold.json", {"RepetitionTime": 1.8})
    assert study.run("participant", **RAW)["*frames*.json"]["RepetitionTime"] == 1.8


@pytest.mark.parametrize("side", "LR")
@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"RepetitionTime": 1.5}, "RepetitionTime"),
        ({"RepetitionTime": 2.002}, "2.002"),
        ({"StartTime": 1}, "StartTime"),
    ],
)
def test_hemispheres_with_different_timing_are_refused(study, side, fields, words):
    timing = {"RepetitionTime": 2.0, "StartTime": 0}
    study.add("01", SERIES, kind="gifti", space="space-fsaverage5", sidecar=timing)
    put(f"{study.stem('01')}_hemi-{side}_space-fsaverage5_bold.json", timing | fields)
    with pytest.raises(DataError, match=rf"hemi-L.*{words}.*Mend the sidecar"):
        study.run("participant", **RAW)


@pytest.mark.parametrize("fields", [{}, {"RepetitionTime": 2.0000001}])
def test_one_hemispheres_tr_serves_both(study, fields):
    study.add("01", SERIES, kind="gifti", space="space-fsaverage5")
    put(f"{study.stem('01')}_hemi-L_space-fsaverage5_bold.json", fields)
    assert study.run("participant", **RAW)["*frames*.json"]["RepetitionTime"] == pytest.approx(2)


NUMBERS = {
    "400 digits": "9" * 400,
    "5000 digits": "-" + "9" * 5000,
    "with decimals": "9" * 400 + ".5",
    "exponent": "1e400",
    "200 digits": "9" * 200,
}


@pytest.mark.parametrize("number", NUMBERS)
@pytest.mark.parametrize(
    ("kind", "key"),
    [("nifti", "RepetitionTime"), ("gifti", "StartTime"), ("regions", "RepetitionTime"), ("regions", "DummyScans")],
)
def test_an_enormous_number_is_refused_with_its_file(study, capsys, caplog, kind, key, number):
    study.add("01", SERIES, kind=kind, sidecar={key: 12345})
    for path in study.root.rglob("*.json"):
        path.write_text(path.read_text().replace("12345", NUMBERS[number]))
    assert study.command("participant") == 65
    said = capsys.readouterr().err + caplog.text
    assert "sub-01_task-film" in said and (key in said or "leading volumes" in said) and "9" * 50 not in said


@pytest.mark.parametrize(
    "sidecar",
    [
        {"RepetitionTime": 1e-300},
        {"RepetitionTime": 5e-324},
        {"RepetitionTime": None, "SamplingFrequency": 1e300},
        {"RepetitionTime": None, "SamplingFrequency": 5e-324},
        {"VolumeTiming": [0, 1e308, -1e308]},
    ],
)
def test_other_extremes_are_refused(study, sidecar):
    study.add("01", SERIES, kind="regions", sidecar=sidecar)
    with pytest.raises(DataError, match="sub-01_task-film"):
        study.run("participant")
