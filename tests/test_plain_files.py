"""--files from end to end, and the level all."""

import json
import logging

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import reference
from plain_studies import SAVERS, save_study, smooth_series
from studies import SHAPE, brain_axis, confounds_table, contents, read, save, save_gifti, simulate, validate

import bids_phasesync as ps
from bids_phasesync.errors import DataError, MissingInputError, UsageError

QUICK = {"no_reports": True, "n_permutations": 39}


@pytest.fixture
def run(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    (tmp_path / "in").mkdir()

    def run(level="participant", out="out", **options):
        ps.run(tmp_path / "in", tmp_path / out, level, **{**QUICK, **options})
        return tmp_path / out

    return run


def assert_phases(found, series, tr=2.0, **details):
    assert (
        np.nanmax(reference.angle_between(np.asarray(found), np.angle(reference.analytic(series, tr, **details))))
        < 2e-3
    )


def table(folder, **columns):
    pd.DataFrame(columns).to_csv(folder / "runs.tsv", sep="\t", index=False)
    return folder / "runs.tsv"


@pytest.mark.slow
def test_every_format_and_orientation_gives_the_same_results(run, tmp_path):
    group, found = smooth_series(), []
    for name in SAVERS:
        for axis in (1, 2):
            pattern = f"{axis}/" + save_study(tmp_path / f"in/{axis}", np.moveaxis(group, 1, axis), name)
            found.append(
                contents(run("all", f"{axis}{name}", files=pattern, tr=2, design="group", metrics="ips"), True)
            )
    assert all(each == found[0] for each in found) and len(found[0]) > 50
    assert_phases(read(tmp_path / "2v73.mat", "sub-03*phase_timeseries.tsv"), group[2])


@pytest.mark.slow
def test_the_results_are_valid_bids_and_say_where_they_came_from(run, tmp_path, caplog):
    pattern = save_study(tmp_path / "in", smooth_series().swapaxes(1, 2), "a.mat")
    validate(out := run("all", files=pattern, tr=2, design="group", states=2, metrics="ips"))
    about = read(out, "sub-01*phase_timeseries.json")
    assert about["Sources"] == ["bids:preprocessed:patient/s01_a.mat"]
    assert about["InputReading"] == {"TimeAxis": "columns", "Variable": "ts"}
    assert "variable ts" in caplog.text and "Each column is taken as a volume" in caplog.text
    assert "fMRIPrep" not in (out / "logs/CITATION.md").read_text()


def test_an_unclear_time_axis_must_be_given(run, tmp_path, caplog):
    white = np.random.default_rng(0).normal(size=(3, 80, 90))
    pattern = save_study(tmp_path / "in", white)
    with pytest.raises(UsageError, match=r"80 x 90.*--time-axis"):
        run(files=pattern, tr=2)
    for axis, series in (("rows", white[0]), ("columns", white[0].T)):
        assert_phases(read(run(out=axis, files=pattern, tr=2, time_axis=axis), "sub-01*phase_timeseries.tsv"), series)
    save_study(tmp_path / "in", smooth_series(3, 80, 90))
    run(files=pattern, tr=2, time_axis="columns")
    assert "--time-axis is columns, but each column looks like a time series" in caplog.text


def test_an_unclear_file_follows_the_others_and_a_connectivity_matrix_is_refused(run, tmp_path, caplog):
    group = smooth_series(4).swapaxes(1, 2).copy()
    group[3] = np.random.default_rng(0).normal(size=group[3].shape)
    run(files=(pattern := save_study(tmp_path / "in", group)), tr=2, participant_label="04")
    assert "s04_a.npy: Each column is taken as a volume, since the other files show it" in caplog.text
    np.save(tmp_path / "in/control/s04_a.npy", np.corrcoef(group[0].T))
    with pytest.raises(DataError, match="symmetric"):
        run(files=pattern, tr=2)


def test_another_tr_or_variable_changes_the_result_and_needs_overwrite(run, tmp_path):
    one, other = smooth_series(2)
    np.savez(tmp_path / "in/1.npz", a=one, b=other)
    out = run(files="{sub}.npz", tr=2, variable="a")
    for changed, series in (({"tr": 1.5, "variable": "a"}, one), ({"tr": 1.5, "variable": "b"}, other)):
        with pytest.raises(UsageError, match="made with other options"):
            run(files="{sub}.npz", **changed)
        run(files="{sub}.npz", **changed, overwrite=True)
        assert_phases(read(out, "*phase_timeseries.tsv"), series, 1.5)
    with pytest.raises(UsageError, match="--tr is for --files"):
        run(tr=2)


def test_the_group_level_recalls_the_files_and_notices_a_moved_one(run, tmp_path, caplog):
    run(files=save_study(tmp_path / "in", smooth_series()), tr=2)
    first = read(run("group", design="group", metrics="ips"), "*ipsDesignOverall_stats.tsv")
    assert first["contrast"][0] == "patient - control"
    with pytest.raises(UsageError, match="--tr 2, not 3"):
        run("group", tr=3)
    (tmp_path / "in/patient/s01_a.npy").rename(tmp_path / "in/control/s01_a.npy")
    run("group", metrics="ips")
    assert "ips design is outdated" in caplog.text


def test_a_dry_run_shows_what_matched_what(run, tmp_path, capsys, caplog):
    pattern = save_study(tmp_path / "in", smooth_series())
    np.save(tmp_path / "in/control/S09_a.npy", np.ones(3))
    assert not run("all", files=pattern, tr=2, design="group", dry_run=True).exists()
    said = capsys.readouterr().out
    assert "file patient/s01_a.npy, regions 24, volumes in rows, group patient" in said and "ips design" in said
    assert "Not matched, though they lie beside the others: control/S09_a.npy" in caplog.text


def test_columns_of_people_and_of_sessions_serve_a_design(run, tmp_path):
    group, people = smooth_series(16), np.arange(16) // 2
    for number, series in enumerate(group):
        np.save(tmp_path / f"in/{number}.npy", series)
    visits = {"ses": list("ab") * 8, "drug": list("xyyx") * 4, "age": 20 + people**2, "tr": 2}
    files = table(tmp_path, file=[f"{n}.npy" for n in range(16)], participant_id=[f"P_{n}" for n in people], **visits)
    (tmp_path / "in/participants.tsv").write_text(
        "participant_id\tiq\n" + "".join(f"P_{n}\t{99 + n % 3}\n" for n in range(8))
    )
    results = ps.load(run("all", files=files, design="drug + age", metrics="none"))
    rows = results.people().query("measure == 'metastability'")
    assert rows[["ses", "drug", "age"]].to_numpy().tolist() == pd.DataFrame(visits).iloc[:, :3].to_numpy().tolist()
    assert rows["iq"].tolist() == (99 + people % 3).tolist()
    own = ps.design_test(rows["value"], rows, "drug + age", "values", 39, people="participant_id", conditions="ses")
    tested = results.get("kuramotoDesign", stat="effect")["metastability"]
    np.testing.assert_allclose(tested, own.effect[:, 0], rtol=1e-4)


def test_a_header_is_never_trusted_with_the_tr(run, tmp_path, caplog):
    (series,) = simulate(1)
    save(tmp_path / "in/1.nii", series.T.reshape(*SHAPE, -1), tr=1.79)
    with pytest.raises(UsageError, match=r"header says 1\.79.*--tr"):
        run(files="{sub}.nii")
    assert read(run(files="{sub}.nii", tr=2), "*frames*.json")["RepetitionTime"] == 2
    assert "The header gives a TR of 1.79, and 2 s is used" in caplog.text
    with pytest.raises(UsageError, match="and --tr is 3"):
        run(out="other", files=table(tmp_path, file=["1.nii"], participant_id=1, tr=2), tr=3)
    (tmp_path / "in/1.json").write_text('{"RepetitionTime": 2.5}')
    assert read(run(out="sidecar", files="{sub}.nii"), "*frames*.json")["RepetitionTime"] == 2.5


@pytest.mark.parametrize(
    ("brain", "air", "noise"), [(1000, 30, 3), (100, 0, 0), (0, 0, 0)], ids=["raw", "scaled", "residual"]
)
def test_a_computed_mask_is_the_brain(run, tmp_path, brain, air, noise):
    rng, inside = np.random.default_rng(0), np.zeros((12, 12, 12), bool)
    inside[2:10, 2:10, 2:10] = True
    values = np.where(
        inside[..., None], rng.normal(brain, 5, (12, 12, 12, 60)), rng.normal(air, noise, (12, 12, 12, 60))
    )
    save(tmp_path / "in/1.nii.gz", values.astype("f4"))
    mask = read(out := run(files="1.nii.gz", tr=2), "*mask.nii.gz") > 0
    assert not mask[~inside.ravel()].any() and mask[inside.ravel()].mean() > (0.5 if noise else 0.999)
    assert "A brain mask was computed" in (out / "logs/CITATION.md").read_text()


@pytest.mark.parametrize("kind", ["nifti", "cifti", "gifti"])
def test_images_take_a_mask_and_any_table_of_confounds(run, tmp_path, kind):
    (series,), motion, inside = simulate(1), np.random.default_rng(1).normal(size=(120, 6)), np.arange(24) % 6 > 0
    names = {"nifti": "{}.nii", "cifti": "{}.dtseries.nii", "gifti": "lh.{}.func.gii"}[kind]
    for name, values in (("bold", series), ("mask", inside[None].astype("f4"))):
        path = tmp_path / "in" / names.format(name)
        if kind == "nifti":
            save(path, values.T.reshape(*SHAPE, -1))
        elif kind == "cifti":
            nib.Cifti2Image(values, (nib.cifti2.SeriesAxis(0, 2, len(values)), brain_axis(24))).to_filename(path)
        else:
            save_gifti(path, values[:, :12])
            save_gifti(path.with_name(path.name.replace("lh", "rh")), values[:, 12:])
    np.savetxt(tmp_path / "rp.txt", motion)
    files = table(
        tmp_path, file=[names.format("bold")], participant_id=1, mask=names.format("mask"), confounds="rp.txt"
    )
    extension = {"nifti": ".nii.gz", "cifti": ".dtseries.nii", "gifti": ".func.gii"}[kind]
    for out, options, confounds in (
        ("a", {}, motion),
        ("b", {"confound_columns": ["2"]}, motion[:, 1]),
        ("c", {"denoise_strategy": "none"}, None),
    ):
        phases = read(run(out=out, files=files, tr=2, **options), f"*desc-phase_bold{extension}")[17:103]
        expected = np.angle(reference.analytic(series, 2, confounds=confounds))[17:103]
        assert reference.angle_between(phases, expected)[:, inside].max() < 2e-3 and not phases[:, ~inside].any()
    assert read(tmp_path / "a", "*frames*.json")["Sources"][-1] == (tmp_path / "rp.txt").as_uri()
    assert "the 6 confounds of each run" in (tmp_path / "a/logs/CITATION.md").read_text()


def test_fmripreps_confounds_need_a_strategy_and_every_run_its_table(run, tmp_path, caplog):
    save_study(tmp_path / "in", smooth_series(2))
    confounds_table(100).to_csv(tmp_path / "c.tsv", sep="\t", index=False, na_rep="n/a")
    files = table(
        tmp_path, file=["patient/s01_a.npy", "control/s02_a.npy"], participant_id=[1, 2], confounds=["c.tsv", None]
    )
    assert read(run(files=files, tr=2), "sub-1*frames*.json")["ConfoundColumns"] == []
    assert "choose among them with --denoise-strategy" in caplog.text
    with pytest.raises(MissingInputError, match=r"s02_a\.npy: no confounds are listed"):
        run(out="other", files=files, tr=2, denoise_strategy="motion")


def test_xcp_ds_images_give_their_space_but_not_with_volumes_removed(run, tmp_path):
    stem = tmp_path / "in/sub-01_task-rest"
    save(f"{stem}_space-MNI152NLin6Asym_res-2_desc-denoised_bold.nii.gz", simulate(1)[0].T.reshape(*SHAPE, -1))
    options = {"files": "sub-{sub}_task-{task}_*denoised_bold.nii.gz", "tr": 2, "atlas": "none"}
    assert read(run(**options), "sub-01_task-rest_space-MNI152NLin6Asym_res-2_desc-frames*.json")
    pd.DataFrame({"framewise_displacement": [0] * 120 + [1] * 3}).to_csv(f"{stem}_outliers.tsv", index=False)
    with pytest.raises(DataError, match="lacks the 3 volumes"):
        run(**options)


def test_voxels_are_compared_only_in_a_stated_space(run, tmp_path):
    for number, series in enumerate(group := simulate(3)):
        save(tmp_path / f"in/{number}.nii", series.T.reshape(*SHAPE, -1))
    with pytest.raises(DataError, match="state it with --space"):
        run("all", files="{sub}.nii", tr=2)
    found = ps.load(run("all", files="{sub}.nii", tr=2, space="OurTemplate")).get("ips", stat="mean")
    expected = np.nanmean(ps.ips(ps.instantaneous_phase(group, 2, detrend=True)), axis=0)
    np.testing.assert_allclose(found.get_fdata().ravel(), expected, atol=1e-3)


def test_an_edited_file_is_noticed_though_another_has_its_name(run, tmp_path, caplog):
    for folder, values in (("bold", smooth_series(1)[0]), ("motion", np.random.default_rng(0).normal(size=(100, 2)))):
        (tmp_path / "in" / folder).mkdir()
        np.savetxt(tmp_path / f"in/{folder}/1.txt", values)
    files = table(tmp_path, file=["bold/1.txt"], participant_id=1, confounds="motion/1.txt", tr=2)
    before = contents(run(files=files), True)
    np.savetxt(tmp_path / "in/bold/1.txt", smooth_series(2)[1])
    assert contents(run(files=files), True) != before


def test_the_level_all_equals_both_levels(study):
    options = {"metrics": "ips", "connectivity": "crp"}
    study.fill().with_atlas().run("all", **options).run(out=study.base / "apart", **options)
    assert contents(study.out) == contents(study.base / "apart")


@pytest.mark.parametrize(
    "options",
    [
        {"design": "agee"},
        {"design": "age +"},
        {"blocks": "family"},
        {"compare": "age"},
        {"regressors": "gone.tsv"},
        {"metrics": "isc", "window": 500},
        {"align_event": "start"},
        {"states": 2, "atlas": "none"},
    ],
    ids=json.dumps,
)
def test_the_level_all_checks_the_groups_options_before_any_work(study, options):
    study.fill(simulate(6)).with_atlas()
    (study.root / "participants.tsv").write_text(
        "participant_id\tage\n" + "".join(f"sub-0{i}\t{i}\n" for i in range(1, 7))
    )
    with pytest.raises(ps.PhaseSyncError):
        study.run("all", **options)
    assert not study.out.exists()


def test_the_level_all_takes_a_design_of_motion_and_leaves_out_a_group_of_one(study, caplog):
    for number, series in enumerate(simulate(7), 1):
        study.add(f"0{number}", series, confounds=confounds_table(120).assign(framewise_displacement=number / 50))
    assert len(study.run("all", design="mean_fd")["*ipsDesignOverall_stats.tsv"]) == 1
    study.run("all", out=study.base / "one", participant_label="01")
    assert "The group level is left out" in caplog.text


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda rows: rows.assign(file=rows["file"].to_numpy()[[1, 0, 2, 3]]), "another file"),
        (lambda rows: rows.assign(tr=1.5), "a TR of 1.5"),
        (lambda rows: rows[:3], "no longer names it"),
    ],
)
def test_a_corrected_table_is_not_ignored(run, tmp_path, change, said):
    for number, series in enumerate(smooth_series(4)):
        np.save(tmp_path / f"in/{number}.npy", series)
    files = table(tmp_path, file=[f"{n}.npy" for n in range(4)], participant_id=range(4), tr=2)
    out = run("all", files=files, metrics="ips")
    table(tmp_path, **change(pd.read_table(files)))
    with pytest.raises(DataError, match=said):
        run("group", metrics="ips")
    with pytest.warns(UserWarning, match=said):
        ps.load(out).people()


def test_other_files_under_the_same_names_need_overwrite(run, tmp_path):
    film, story = (
        f"{name}/" + save_study(tmp_path / "in" / name, [each])
        for name, each in zip("fs", smooth_series(2), strict=True)
    )
    before = contents(run(files=film, tr=2), True)
    with pytest.raises(UsageError, match="other files under these names"):
        run(files=story, tr=2)
    assert contents(run(files=story, tr=2, overwrite=True), True) != before
