"""Faults and oddities of real inputs, each with its right result."""

import numpy as np
import pytest
from studies import SPACE, confounds_table, contents, simulate

from bids_phasesync.errors import DataError


def test_all_problems_are_listed_before_any_work(study, capsys):
    series = simulate(1)[0]
    study.add("01", series)
    study.add("02", series, confounds=False)
    study.add("03", series, confounds=confounds_table(119))
    study.add("04", series, confounds=confounds_table(120).drop(columns="csf"), sidecar={"RepetitionTime": "2"})
    study.add(
        "05",
        series,
        confounds=confounds_table(120).replace(0.9, np.nan).assign(csf=lambda t: t["framewise_displacement"]),
    )
    study.add("06", series, mask=np.ones((5, 3, 2), np.uint8))
    assert study.command("participant", "--atlas", "none") == 66
    message = capsys.readouterr().err
    for words in (
        "6 problems",
        "sub-02_task-film_desc-confounds",
        "119 rows",
        "no column csf",
        "RepetitionTime",
        "line 42",
        "grid",
    ):
        assert words in message
    assert not study.out.exists()


def test_bad_runs_fail_or_are_skipped_and_recorded(study):
    group = simulate()
    group[2] = 5
    study.fill(group)
    with pytest.raises(DataError, match="every series of sub-03 is flat"):
        study.run("participant")
    assert len(list(study.out.rglob("*phase_bold.nii.gz"))) == 3
    assert "no participant results" in study.run("group")["*runs_stats.json"]["ExcludedRuns"]["sub-03"]
    study.run(skip_bad_runs=True)
    assert "flat" in study["sub-03_*.json"]["Reason"]
    assert "flat" in study["*runs_stats.json"]["ExcludedRuns"][f"sub-03_task-film_space-{SPACE}"]
    study.add("03", simulate(seed=3)[0])
    assert study.run()["*runs_stats.json"]["ExcludedRuns"] == {} and len(study["*runs_stats.tsv"]) == 4


def test_a_dry_run_shows_the_work_and_writes_nothing(study, capsys):
    study.fill().run("participant", dry_run=True)
    said = capsys.readouterr().out
    assert "4 to do" in said and "task-film" in said and "memory" in said and "disk" in said and not study.out.exists()
    before = contents(study.run("participant").out)
    study.run("group", dry_run=True)
    assert "4 runs, 86 shared valid frames" in capsys.readouterr().out and contents(study.out) == before


@pytest.mark.parametrize(
    ("frames", "tr", "options", "words"),
    [
        (120, 8.0, {}, "Nyquist limit, 0.0625 Hz"),
        (40, 2.0, {}, "at least 44"),
        (120, 2000, {}, "in seconds"),
        (120, None, {}, "no sidecar gives"),
        (120, 2.0, {"fd_thresh": 0.5, "max_censored": 0.01}, "3 of 120 frames are censored"),
        (60, 2.0, {"connectivity": "plv", "seed": ["a=0,0,0", "b=8,0,0"]}, "between 3 and 26"),
    ],
)
def test_impossible_runs_are_refused_with_the_limit(study, frames, tr, options, words):
    study.add("01", simulate(1, frames)[0], sidecar={"RepetitionTime": tr})
    with pytest.raises(DataError, match=words):
        study.run("participant", **options)


def test_censored_frames_are_bridged_and_the_length_kept(study):
    table, series = confounds_table(120), simulate(1)[0]
    table.loc[:1, "framewise_displacement"] = 2
    spoiled = series.copy()
    spoiled[[0, 1, 40, 41, 70]] = np.nan
    study.add("01", series, confounds=table)
    study.add("02", spoiled, confounds=table)
    study.run("participant", fd_thresh=0.5, max_censored=0.05)
    frames = study["sub-02*frames*.tsv"]
    assert np.flatnonzero(frames["censored"]).tolist() == [0, 1, 40, 41, 70] and frames["valid"].sum() == 84
    np.testing.assert_array_equal(study["sub-01*phase_bold.nii.gz"], study["sub-02*phase_bold.nii.gz"])


def test_flat_and_broken_voxels_leave_the_mask(study):
    group = simulate()
    group[1, :, 3], group[2, 50, 9] = 7, np.nan
    study.fill(group).with_atlas().run()
    assert np.flatnonzero(study["*desc-group_mask.nii.gz"] == 0).tolist() == [3, 9]
    assert study["*stat-p_desc-ips_boldmap.nii.gz"][3] == 1 and not study["sub-02*phase_bold.nii.gz"][:, 3].any()
    assert study["sub-03*coverage_stats.tsv"]["coverage"].tolist() == pytest.approx([1, 5 / 6, 1, 1])


@pytest.mark.slow
def test_unused_events_may_lack_values(study):
    study.fill(simulate(2)).events([("n/a", "n/a", "press"), *((onset, 9, "a") for onset in range(10, 200, 18))])
    study.run(task_locking="a", align_event="a", no_reports=False)
    assert len(study["*runs_stats.json"]["Events"]) == study["sub-01*stat-eta*.json"]["NumberOfEvents"] == 11


def test_a_warning_about_many_runs_is_said_once(study, caplog):
    study.fill()
    (study.root / "task-film_events.tsv").write_bytes("onset\tduration\ttrial_type\n20\t99\tcaf\xe9\n".encode("cp1252"))
    study.run("participant", task_locking=True)
    assert caplog.text.count("Windows-1252") == 1
    (line,) = (line for line in caplog.text.splitlines() if "misses the design" in line)
    assert all(f"sub-0{number}_task-film" in line for number in range(1, 5))
