"""The methods text says what happened to simulated runs, whatever the options would have allowed."""

import numpy as np
import pytest
from input_studies import add_table
from studies import RAW, confounds_table, simulate, stored

from bids_phasesync.citation import write_citation
from bids_phasesync.group.reruns.current import Current

STEPS = ("left out", "bridged", "masked", "abruptly", "smoothed", "Connectivity within", "Locking")


def text(study):
    return " ".join((study.out / "logs/CITATION.md").read_text().split())


def add_runs(study, *confounds):
    for subject, (series, table) in enumerate(zip(simulate(len(confounds)), confounds, strict=True)):
        study.add(f"{subject}", series, confounds=table)
    return study


@pytest.mark.parametrize("kind", ["nifti", "cifti", "gifti", "regions"])
@pytest.mark.parametrize("filter", ["butterworth", "fir", "none"])
def test_clean_runs_claim_no_step(study, kind, filter):
    said = text(study.fill(simulate(2, 240), kind=kind).run("participant", filter=filter))
    assert [step for step in STEPS if step in said] == []
    trim = study["sub-01*frames*.tsv"]["valid"].argmax()
    assert f"{trim} volumes at each end" in said if trim else "discarded" not in said
    assert ("not band-passed" in said) == (filter == "none") and ("motion" in said) == (kind != "regions")


@pytest.mark.parametrize(
    ("marked", "options", "sentence"),
    [
        ((0, 0, 0), {}, None),
        ((2, 2, 2), {}, "Non-steady-state volumes were left out (2 at the start)."),
        ((0, 1, 3), {}, "Non-steady-state volumes were left out in 2 of 3 runs (1 to 3 at the start)."),
        ((2, 2, 2), {"dummy_scans": 0}, None),
        ((0, 0, 0), {"dummy_scans": 1}, "The first volume was left out."),
        ((0, 0, 0), {"drop_last": 4}, "The last 4 volumes were left out."),
    ],
)
def test_volumes_at_the_ends(study, marked, options, sentence):
    add_runs(study, *(confounds_table(120, dummy_scans=count) for count in marked))
    said = text(study.run("participant", **options))
    assert said.count("left out") == bool(sentence) and (sentence or "") in said


@pytest.mark.parametrize(
    ("moved", "sentence"),
    [
        ([], "No analysed volume had a framewise displacement above 0.5 mm."),
        ([50, 51], "above 0.5 mm were left out of that fit in 1 of 2 runs, and bridged by linear interpolation."),
        ([119], "above 0.5 mm were left out of that fit in 1 of 2 runs."),
        ([50, 119], "in 1 of 2 runs, and bridged by linear interpolation where they lay within a run."),
    ],
)
def test_censoring(study, moved, sentence):
    still = confounds_table(120).assign(framewise_displacement=0.5)
    add_runs(study, still, still.assign(framewise_displacement=np.where(np.isin(range(120), moved), 0.9, 0.1)))
    said = text(study.run("participant", fd_thresh=0.5))
    assert sentence in said and said.count("left out") == bool(moved)


def test_volumes_that_the_source_removed_or_censored(study):
    series = simulate(2, n_features=3)
    series[1, 60:62] = np.nan
    for subject, rows in enumerate(series):
        add_table(study, f"{subject}", rows, "ABC", DummyScans=3)
    said = text(study.run("participant"))
    assert "The first 3 volumes were left out." in said and "displacement" not in said
    assert "censored or missing in the input were left out of that fit in 1 of 2 runs, and bridged" in said


@pytest.mark.parametrize(("blank", "ending"), [(60, ", and bridged where they lay within a run."), (119, ".")])
def test_one_runs_fault_is_told_in_the_citation_and_the_group_report(study, blank, ending):
    group = simulate(3)
    group[2, blank] = 0
    study.fill(group).run("participant", **RAW).run("group", metrics="ips", no_reports=False)
    sentence = f"Volumes without signal or far off the rest were left out in 1 of 3 runs{ending}"
    assert sentence in text(study) and sentence in (study.out / "docs/group.html").read_text()


def test_unscanned_grayordinates(study):
    group = simulate(2)
    group[1, :, 20:] = 1e-3 * (group[1, :, 20:] - 100)
    said = text(study.fill(group, kind="cifti").run("participant", **RAW))
    assert "Grayordinates with almost no signal, as outside the field of view, were masked in 1 of 2 runs." in said


@pytest.mark.parametrize(
    ("strategy", "cosines", "named"),
    [
        ("none", True, ""),
        ("motion", True, ", along with 6 motion parameters"),
        ("basic", False, ", along with 6 motion parameters and the white matter and CSF signals"),
        ("compcor", True, ", along with 24 motion terms, the anatomical CompCor components and cosine drift terms"),
        ("simple+gsr", False, ", along with 24 motion terms, the global signal and the white matter and CSF signals"),
    ],
)
def test_only_the_confounds_that_were_there_are_named(study, strategy, cosines, named):
    add_runs(study, confounds_table(120).drop(columns=[] if cosines else "cosine00"))
    assert f"removed by least squares{named}." in text(study.run("participant", denoise_strategy=strategy))


def test_only_windowed_measures_have_a_window(study):
    said = text(study.fill(simulate(1)).with_atlas().run("participant", connectivity=["crp", "plv"], window=8))
    sentence = said[said.index("Connectivity within") :].partition("(Honari")[0]
    assert sentence.count("in windows of 8 volumes") == 1 and sentence.endswith("in windows of 8 volumes ")


def test_no_connectivity_is_claimed_of_one_region(study):
    series = simulate(1, n_features=3)
    series[:, :, 1:] = 0
    assert "Connectivity within" not in text(study.fill(series, kind="regions").run("participant", connectivity="crp"))


def test_runs_with_other_options_get_their_own_paragraph(study):
    study.add("1", simulate(1)[0], "task-a")
    study.add("1", simulate(1)[0], "task-b")
    study.run("participant", task_id="a").run("participant", task_id="b", band=(0.03, 0.08))
    assert text(study).count("band-passed at 0.04-0.07 Hz") == text(study).count("band-passed at 0.03-0.08 Hz") == 1


def test_release_one_is_not_credited_with_later_steps(tmp_path):
    study = stored("blank", tmp_path)
    write_citation(study.out, Current([], []))
    assert "0.1.0" in text(study) and not any(step in text(study) for step in STEPS)
