"""What fMRIPrep, XCP-D and giga_connectome do to a run's time axis, and what they leave unsaid."""

import json
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import reference
from studies import RAW, SHAPE, SPACE, VALID, confounds_table, same_angles, save, simulate

import bids_phasesync as ps
from bids_phasesync.errors import DataError
from bids_phasesync.io import sources
from bids_phasesync.io.sources.recording import Recording, RegionSeries
from bids_phasesync.io.time_origin import TimeOrigin

EVENTS = [(onset, 9, "a") for onset in range(10, 230, 18)]
WAVE = np.sin(2 * np.pi * 0.055 * 2 * np.arange(120))[:, None] + 0.05 * simulate(4, n_features=3, shared=0) - 5


def describe(study, name, version="1.0.0", **more):
    study.root.mkdir(parents=True, exist_ok=True)
    content = {"GeneratedBy": [{"Name": name, "Version": version}], **more}
    (study.root / "dataset_description.json").write_text(json.dumps(content))


def xcp_d(study, subject, rows, source="task-film", **fields):
    return study.add(subject, rows, source, kind="regions", sidecar={"SamplingFrequency": "TR", **fields})


def giga(study, subject, rows, desc="Simple", **fields):
    stem = f"{study.stem(subject)}_space-{SPACE}_atlas-Lab"
    pd.DataFrame(rows).to_csv(f"{stem}_desc-{desc}_timeseries.tsv", sep="\t", index=False)
    Path(f"{stem}_timeseries.json").write_text(json.dumps({"SamplingFrequency": 0.5, **fields}))
    study.defaults.pop("atlas", None)


def upstream(root, subject, kind, dummy_scans=0):
    stem = root / f"sub-{subject}/func/sub-{subject}_task-film"
    stem.parent.mkdir(parents=True, exist_ok=True)
    if kind == "raw":
        save(f"{stem}_bold.nii.gz", np.zeros((*SHAPE, 120), np.int16))
    else:
        table = confounds_table(120, dummy_scans=dummy_scans)
        table.to_csv(f"{stem}_desc-confounds_timeseries.tsv", sep="\t", index=False, na_rep="n/a")
    return stem


@pytest.mark.slow
@pytest.mark.parametrize("write", [xcp_d, giga])
@pytest.mark.parametrize("where", ["beside", "linked", "sibling", "raw", "events_dir"])
def test_removed_volumes_are_counted_from_upstream(study, caplog, write, where):
    if where in ("sibling", "raw"):
        study.base = study.base / "derivatives"
    root = {"beside": study.root, "sibling": study.base / "fp", "raw": study.base.parent}.get(where, study.base / "a b")
    for subject, (series, removed) in enumerate(zip(WAVE, (0, 1, 3, 4), strict=True)):
        write(study, f"{subject}", series[removed:])
        upstream(root, f"{subject}", "raw" if where in ("raw", "events_dir") else "confounds", removed)
    describe(
        study,
        "xcp_d" if write is xcp_d else "giga_connectome",
        DatasetLinks={"x": root.as_uri()} if where == "linked" else {},
    )
    study.run(metrics="ips", events_dir=root if where == "events_dir" else None)
    assert study["*desc-ips_stats.tsv"]["mean"].min() > 0.99 and "leading" not in caplog.text
    assert study["*runs_stats.json"]["ValidFrames"] == [21, 103]


@pytest.mark.parametrize("write", [xcp_d, giga])
def test_unknown_counts_refuse_unequal_runs(study, write):
    for subject, removed in enumerate((0, 0, 2)):
        write(study, f"{subject}", WAVE[subject, removed:])
    with pytest.raises(DataError, match=r"sub-2.*how many leading volumes"):
        study.run()


@pytest.mark.slow
@pytest.mark.parametrize("write", [xcp_d, giga])
@pytest.mark.parametrize(
    ("level", "options", "affected"),
    [
        ("participant", {"task_locking": True}, "lags to the task may be off by seconds"),
        ("group", {"task_locking": True}, "lags to the task may be off by seconds"),
        ("group", {"align_event": "a"}, "alignment to the event may be off by seconds"),
        ("group", {"regressors": "task-film_events.tsv"}, "regressors may be off by seconds"),
        ("group", {}, "taken to have lost equally many"),
    ],
)
def test_every_use_of_an_unknown_origin_warns(study, caplog, monkeypatch, write, level, options, affected):
    for subject in range(2):
        write(study, f"{subject}", WAVE[subject, 2:])
    monkeypatch.chdir(study.events(EVENTS).root)
    if level == "group":
        study.run("participant", **options)
        caplog.clear()
    study.run(level, **options)
    (line,) = (line for line in caplog.text.splitlines() if affected in line)
    assert "how many leading volumes" in line


def test_rows_censored_without_their_list_are_not_taken_for_dummy_scans(study):
    xcp_d(study, "1", WAVE[0, 3:], Sources=["bids::sub-1/func/sub-1_task-film_outliers.tsv"])
    upstream(study.base / "fmriprep", "1", "confounds")
    assert not study.run("participant")["*frames*.json"]["FirstVolumeKnown"]


def test_giga_connectome_gets_fmripreps_start_time(study):
    giga(study, "1", WAVE[0])
    stem = upstream(study.base / "fmriprep", "1", "confounds")
    Path(f"{stem}_space-{SPACE}_desc-preproc_bold.json").write_text('{"StartTime": 0.97}')
    assert study.run("participant")["*frames*.tsv"]["time"][1] == 2.97


def test_giga_connectome_scrubbing(study):
    counts = {"NumberOfVolumesDiscardedByMotionScrubbing": 0, "NumberOfVolumesDiscardedByNonsteadyStatesDetector": 0}
    giga(study, "1", WAVE[0], "denoiseScrubbing.5+gsr", **counts)
    assert len(study.run("participant")["*desc-phase_timeseries.tsv"]) == 120
    giga(study, "2", WAVE[0, 5:], "100Scrubbing.5")
    giga(study, "3", WAVE[0, 5:], "100Custom")
    upstream(study.base / "fmriprep", "3", "confounds", dummy_scans=2)
    with pytest.raises(DataError, match=r"(?s)sub-2.*scrubbing removed.*sub-3.*scrubbing removed"):
        study.run("participant")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "sidecar", "warns"),
    [
        ("1.5.3", {}, True),
        ("20.2.3", {}, True),
        ("20.2.3", {"StartTime": 1}, False),
        ("20.2.7", {"SliceTimingCorrected": False}, False),
        ("23.0.2", {}, False),
        ("23.0.2", {"SliceTimingCorrected": True}, True),
    ],
)
def test_slice_timing_without_a_start_time(study, caplog, version, sidecar, warns):
    describe(study, "fMRIPrep", version)
    study.fill(simulate(2), sidecar=sidecar).events(EVENTS).run(align_event="a", task_locking=True)
    assert ("lags to the task may be off by up to one TR" in caplog.text) == warns
    assert ("alignment to the event may be off by up to one TR" in caplog.text) == warns


@pytest.mark.parametrize("parts", [("run-1", "run-2"), ("dir-AP", "dir-PA"), ("dir-AP_run-01", "dir-PA_run-02")])
@pytest.mark.parametrize("sidecar", ["timing", "empty", "sources"])
def test_a_concatenation_is_skipped(study, caplog, parts, sidecar):
    paths = [xcp_d(study, "1", series, f"task-film_{part}") for part, series in zip(parts, WAVE, strict=False)]
    joined = xcp_d(study, "1", np.vstack(WAVE[:2]))
    if sidecar != "timing":
        sources = [f"bids::sub-1/func/{path.name}" for path in paths if sidecar == "sources"]
        joined.with_suffix(".json").write_text(json.dumps({"Sources": sources}))
    study.run("participant")
    assert len(list(study.out.rglob("*frames*.tsv"))) == 2 and "concatenation" in caplog.text
    if sidecar == "sources":
        for path in paths:
            path.unlink()
        with pytest.raises(DataError, match="concatenation"):
            study.run("participant")


@pytest.mark.parametrize("count", [2, 3])
def test_an_unnumbered_run_is_no_concatenation(study, count):
    for source, series in zip(("task-film", "task-film_run-2", "task-film_run-3"), WAVE[:count], strict=False):
        xcp_d(study, "1", series, source)
    assert len(list(study.run("participant").out.rglob("*frames*.tsv"))) == count


@pytest.mark.parametrize("kind", ["regions", "nifti"])
@pytest.mark.parametrize(
    ("filters", "kept"),
    [
        ({"Bandpass filter": {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.06}}, "0.01-0.06 Hz"),
        ({"Low-pass filter": {"cutoff (Hz)": 0.03, "Filter order": 2}}, "0-0.03 Hz"),
        ({"High-pass filter": {"cutoff (Hz)": 0.05}}, "above 0.05 Hz"),
        ({"Bandpass filter": {"High-pass cutoff (Hz)": 0.01, "Low-pass cutoff (Hz)": 0.08}}, None),
        ("n/a", None),
    ],
)
def test_a_band_outside_the_sources_filter(study, caplog, kind, filters, kept):
    study.fill(simulate(1), kind=kind, sidecar={"SoftwareFilters": filters}).run("participant")
    assert f"0.04-0.07 Hz reaches outside the {kept}" in caplog.text if kept else "WARNING" not in caplog.text


@pytest.mark.parametrize("first", ["nan\t1.5\t2", "n/a\tn/a\tn/a", "\t1.5\t2.5", "1\t-inf\t3"])
def test_a_missing_value_does_not_make_a_header(study, first):
    path = study.add("1", WAVE[0], kind="regions")
    path.write_text(first + "\n" + path.read_text().partition("\n")[2])
    with pytest.raises(DataError, match="Add a header"):
        study.run("participant")


@pytest.mark.parametrize(
    ("times", "tr", "words"),
    [([0, 1, 2, 6], None, "uneven timing is not supported"), ([0, 1, 2, 6], 2, "uneven"), ([1, 3, 5], None, ": 2 and")],
)
def test_volume_timing(study, times, tr, words):
    study.add("1", simulate(1)[0], sidecar={"RepetitionTime": tr, "VolumeTiming": times})
    with pytest.raises(DataError, match=f"VolumeTiming.*{words}"):
        study.run("participant")


def sidecar_of(path):
    return path.with_name(path.name.split(".")[0] + ".json")


@pytest.mark.parametrize(("header", "warns"), [(2000, False), (1, False), (3, True)])
def test_the_sidecar_gives_the_tr(study, caplog, header, warns):
    series = simulate(1)[0]
    path = study.add("01", series, extension=".nii")
    save(path, series.T.reshape(*SHAPE, -1), tr=header)
    sidecar_of(path).rename(study.root / "task-film_bold.json")
    (study.root / "task-other_bold.json").write_text("")
    study.run("participant", **RAW)
    assert ("header gives a TR" in caplog.text) == warns
    same_angles(study["*phase_bold.nii.gz"][VALID], np.angle(reference.analytic(series, 2.0))[VALID])
    assert nib.load(next(study.out.rglob("*phase_bold.nii.gz"))).header.get_zooms()[3] == 2


def test_xcp_d_rows_return_to_their_own_times(study):
    series, censored = simulate(1, n_features=3)[0], np.isin(np.arange(120), [30, 31, 77])
    for subject, rows in (("01", series), ("02", series[~censored]), ("03", series[3:])):
        sidecar_of(study.add(subject, rows, kind="regions")).write_text('{"SamplingFrequency": "TR"}')
        stem = study.stem(subject)
        with open(f"{stem}_space-{SPACE}_res-2_desc-denoised_bold.json", "w") as file:
            json.dump({"RepetitionTime": 2}, file)
        if subject != "03":
            pd.DataFrame({"framewise_displacement": censored * 1}).to_csv(f"{stem}_outliers.tsv", sep="\t", index=False)
    with pytest.raises(DataError, match=r"sub-03.*leading volumes"):
        study.run()
    np.testing.assert_array_equal(study["sub-01*desc-phase_timeseries.tsv"], study["sub-02*desc-phase_timeseries.tsv"])


def test_giga_connectome_tables(study):
    series = simulate(1, n_features=3)[0]
    for subject, dropped, scrubbed in (("01", 0, 0), ("02", 2, 0), ("03", 0, 4)):
        stem = study.stem(subject)
        pd.DataFrame(series[dropped:]).to_csv(
            f"{stem}_seg-Schaefer2018100_desc-denoiseSimple_timeseries.tsv", sep="\t", index=False
        )
        counts = {
            "NumberOfVolumesDiscardedByNonsteadyStatesDetector": dropped,
            "NumberOfVolumesDiscardedByMotionScrubbing": scrubbed,
        }
        with open(f"{stem}_desc-denoiseSimple_timeseries.json", "w") as file:
            json.dump({"SamplingFrequency": 0.5, **counts}, file)
    with pytest.raises(DataError, match=r"sub-03.*scrubbing removed"):
        study.run(atlas=None)
    ips = study.run(atlas=None, skip_bad_runs=True)["*atlas-Schaefer2018100_desc-ips_timeseries.tsv"]
    assert len(ips) == 120 and ips.mean().min() > 0.998


def test_an_empty_row_of_a_region_series_never_shifts_time(study):
    series = simulate(1, n_features=3)[0]
    series[3:6] = np.nan
    path = study.add("01", series, kind="regions")
    assert np.flatnonzero(study.run("participant")["*frames*.tsv"]["censored"]).tolist() == [3, 4, 5]
    path.write_text(path.read_text().replace("n/a", ""))
    with pytest.raises(DataError, match="line 5: an empty row"):
        study.run("participant")


def test_a_rerun_takes_up_what_has_become_known(study, caplog):
    for subject, removed in enumerate((0, 3)):
        xcp_d(study, f"{subject}", WAVE[subject, removed:])
    study.run("participant", dummy_scans=8)
    for subject in "01":
        stem = upstream(study.base / "fmriprep", subject, "confounds")
        Path(f"{stem}_space-{SPACE}_desc-preproc_bold.json").write_text('{"StartTime": 0.97}')
    assert study.run(dummy_scans=8)["*desc-ips_stats.tsv"]["mean"].min() > 0.99
    assert study["*runs_stats.json"]["StartTime"] == 0.97 and "_outliers.tsv beside the table" in caplog.text


def test_a_start_time_of_zero_settles_the_doubt(study):
    describe(study, "fMRIPrep", "20.2.1")
    assert not study.fill(simulate(1)).run("participant")["*frames*.json"]["StartTimeKnown"]
    assert study.fill(simulate(1), sidecar={"StartTime": 0}).run("participant")["*frames*.json"]["StartTimeKnown"]


def test_a_new_source_is_one_module_with_its_own_names_and_reader(study, monkeypatch):
    def series(run):
        return {"Lab": RegionSeries(["a", "b", "c"], np.load(run.path))}

    def read(run, dataset):
        volumes, none = np.arange(120), np.zeros(120, bool)
        return Recording({}, 2.0, TimeOrigin(), none, volumes, regions=series(run), reread=partial(series, run))

    source = SimpleNamespace(PATTERNS={"*_atlas-*_timeseries.npy": "regions"}, wrote=lambda *_: True, read=read)
    monkeypatch.setattr(sources, "SOURCES", (source, *sources.SOURCES))
    for pattern, kind in source.PATTERNS.items():
        monkeypatch.setitem(sources.PATTERNS, pattern, kind)
    group = simulate(3, n_features=3).astype(float)
    for number, values in enumerate(group):
        np.save(f"{study.stem(number)}_atlas-Lab_timeseries.npy", values)
    study.defaults.pop("atlas")
    expected = ps.ips(ps.instantaneous_phase(group, 2.0, detrend=True))
    np.testing.assert_allclose(study.run(metrics="ips", nprocs=1)["*desc-ips_timeseries.tsv"], expected, atol=1e-3)
