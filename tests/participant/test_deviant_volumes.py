"""Volumes without signal, or far off the rest, that no confound marks."""

import numpy as np
import pytest
import reference
from studies import RAW, same_angles, simulate

from bids_phasesync.errors import DataError, UsageError

KINDS = {"nifti": "*phase_bold.nii.gz", "cifti": "*phase_bold.dtseries.nii", "regions": "*desc-phase_timeseries.tsv"}


@pytest.mark.parametrize("kind", KINDS)
def test_the_phase_is_that_of_the_good_volumes(study, caplog, kind):
    series = simulate(1)[0]
    spoiled = series.copy()
    spoiled[:2], spoiled[-3:] = 130, 0
    study.add("01", spoiled, kind=kind)
    study.run("participant", no_reports=False, **RAW)
    assert np.flatnonzero(study["*frames*.tsv"]["valid"]).tolist() == list(range(19, 100))
    same_angles(study[KINDS[kind]][19:100], np.angle(reference.analytic(series[2:-3], 2.0))[17:-17])
    assert "volumes 0-1, 117-119" in caplog.text and "0-1, 117-119" in (study.out / "docs/sub-01.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize("strategy", ["none", "simple+gsr"])
@pytest.mark.parametrize("frames", [slice(-3, None), slice(60, 62)])
def test_shared_blank_volumes_are_no_synchrony(study, caplog, strategy, frames):
    group = simulate(8, shared=0, seed=1)
    group[:, frames] = np.random.default_rng(0).rayleigh(1.5, group[:, frames].shape)
    study.fill(group).run(denoise_strategy=strategy, n_permutations=99)
    assert study["*stat-pfwe_desc-ips_boldmap.nii.gz"].min() > 0.05
    assert caplog.text.count("holding no signal") == 1 and "sub-08_task-film" in caplog.text


@pytest.mark.parametrize("kind", ["nifti", "regions"])
def test_a_run_with_many_is_bad_unless_they_are_dropped(study, kind):
    series = simulate(1)[0]
    series[80:] = 0
    study.add("01", series, kind=kind)
    with pytest.raises(DataError, match=r"volumes 80-119.*--drop-last"):
        study.run("participant", **RAW)
    study.run("participant", drop_last=40, **RAW)
    same_angles(study[KINDS[kind]][17:63], np.angle(reference.analytic(series[:80], 2.0))[17:-17])
    assert len(study["*frames*.tsv"]) == 120


def test_runs_of_a_group_may_drop_different_numbers(study):
    study.fill().run("participant", participant_label="01", drop_last=5)
    study.run("participant", participant_label=["02", "03", "04"]).run("group", drop_last=5)
    assert study["*runs_stats.json"]["ValidFrames"] == [17, 98]


@pytest.mark.parametrize("kind", KINDS)
def test_a_transient_makes_more_frames_invalid_and_changes_no_phase(study, caplog, kind):
    series = simulate(1, shared=0)[0] + 3.5 * np.exp(-np.arange(120, dtype="f4"))[:, None]
    study.add("01", series, kind=kind)
    assert study.run("participant", **RAW)["*frames*.json"]["ValidFrames"] == [34, 103]
    same_angles(study[KINDS[kind]][34:103], np.angle(reference.analytic(series, 2.0))[34:103])
    assert "starts with a transient, so 17 more frames" in caplog.text


@pytest.mark.parametrize("kind", ["nifti", "regions"])
def test_keep_transients_keeps_all_but_the_volumes_without_signal(study, caplog, kind):
    series = simulate(1, shared=0)[0] + 3.5 * np.exp(-np.arange(120, dtype="f4"))[:, None]
    series[0] += 15
    series[-2:] = 0
    study.add("01", series, kind=kind)
    study.run("participant", keep_transients=True, **RAW)
    assert (study["*frames*.json"]["ValidFrames"], study["*frames*.json"]["DeviantVolumes"]) == ([17, 101], [118, 119])
    same_angles(study[KINDS[kind]][17:101], np.angle(reference.analytic(series[:-2], 2.0))[17:101])
    assert "--keep-transients keeps a transient" in caplog.text
    with pytest.raises(UsageError, match="--keep-transients"):
        study.run("participant", **RAW)
    assert study.run("participant", overwrite=True, **RAW)["*frames*.json"]["DeviantVolumes"][0] == 0


def test_keep_transients_is_a_choice_of_the_participant_level(study):
    with pytest.raises(UsageError, match="made with no --keep-transients"):
        study.fill().run("participant").run("group", keep_transients=True)
