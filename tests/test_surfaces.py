"""GIFTI runs, parcellated CIFTI, and what needs a mesh."""

import json
import re

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import reference
from nilearn.surface import SurfaceImage
from studies import (
    LABELS,
    RAW,
    VALID,
    Study,
    contents,
    find,
    flat_mesh,
    same_angles,
    save_gifti,
    save_mesh,
    simulate,
)

import bids_phasesync as ps
from bids_phasesync.errors import DataError, MissingInputError, UsageError
from bids_phasesync.io.read import templates
from bids_phasesync.io.read.images import open_image

GIFTI = {"kind": "gifti", "space": "space-fsaverage"}
EVERY_ANALYSIS = {
    "metrics": ["ips", "ppc", "sbps", "isbps", "isc", "ipc"],
    "compare": "g",
    "design": "age",
    "window": 8,
    "save": ["envelope", "pmaps", "people"],
}


@pytest.fixture(autouse=True)
def downloads(monkeypatch, tmp_path):
    """An empty TemplateFlow folder, and a list of what would have been fetched into it."""
    asked = []
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    monkeypatch.setattr(templates, "_download_surfaces", lambda *what: asked.append(what))
    return asked


def save_labels(path, keys, names):
    path.parent.mkdir(exist_ok=True)
    table = nib.gifti.GiftiLabelTable()
    for key, name in names.items():
        table.labels.append(nib.gifti.GiftiLabel(key, 0, 0, 0, 1))
        table.labels[-1].label = name
    nib.GiftiImage(labeltable=table, darrays=[nib.gifti.GiftiDataArray(np.int32(keys), "label")]).to_filename(path)
    return path


def planes(study, folder="", prefix="tpl-fsaverage", step=2.0, side=6):
    points, faces = flat_mesh(side, step)
    for hemisphere, x in (("L", -30), ("R", 30)):
        name = f"{prefix}_hemi-{hemisphere}_midthickness.surf.gii"
        save_mesh(study.root / folder / name, points + np.array([x, 0, 0]), faces)
    return study


def on_planes(study, n_subjects=1):
    study.defaults |= RAW
    return planes(study.fill(simulate(n_subjects, n_features=72), **GIFTI))


@pytest.mark.slow
def test_gifti_gives_the_numbers_of_nifti_in_every_analysis(tmp_path):
    group, names = simulate(8), {0: "???", 1: "1", 2: "2", 3: "3", 7: "7"}
    for side, keys in zip("LR", np.split(LABELS.ravel(), 2), strict=True):
        atlas = save_labels(tmp_path / f"hemi-{side}_atlas-Lab_dseg.label.gii", keys, names)
    seed = save_labels(tmp_path / "lh.spot.label.gii", np.arange(12) < 6, {0: "???", 1: "spot"})
    volumes, surfaces = Study(tmp_path / "a").fill(group).with_atlas(), Study(tmp_path / "b").fill(group, **GIFTI)
    nib.Nifti1Image(np.uint8(LABELS == 1), np.diag([4, 4, 4, 1])).to_filename(tmp_path / "spot.nii")
    volumes.defaults["seed"] = f"spot={tmp_path / 'spot.nii'}"
    surfaces.defaults |= {"atlas": atlas, "seed": f"spot={seed}"}
    people = pd.DataFrame(
        {"participant_id": [f"sub-0{i}" for i in range(1, 9)], "g": list("abababab"), "age": range(8)}
    )
    for study in (volumes, surfaces):
        people.to_csv(study.root / "participants.tsv", sep="\t", index=False)
        study.events([(onset, 10, "go") for onset in (10, 33, 50, 77, 110, 131, 160, 185)])
        study.run("participant", task_locking=True, save="envelope")
        study.run("group", **EVERY_ANALYSIS, regressors=study.root / "task-film_events.tsv")
    images = list(volumes.out.rglob("*.nii.gz"))
    assert len(images) > 200
    for path in images:
        if "stat-region" in path.name:
            continue
        subject, rest = re.fullmatch(r"(sub-\d+|tpl).*?(_(?:atlas|stat|desc)-.*)\.nii\.gz", path.name).groups()
        pattern = f"{subject}*_hemi-?{'_space-fsaverage' * (subject != 'tpl')}{rest}.func.gii"
        if "Q_bold" not in rest and "P_bold" not in rest:  # their pooled null depends on the order of the features
            np.testing.assert_allclose(surfaces[pattern], volumes[path.name], rtol=2e-3, atol=2e-4, err_msg=pattern)
    np.testing.assert_allclose(
        surfaces["*Lab_desc-ips_timeseries.tsv"], volumes["*Lab_desc-ips_timeseries.tsv"], atol=1e-4
    )
    assert all(path.with_name(path.name[:-9] + ".json").exists() for path in surfaces.out.rglob("*.func.gii"))
    surfaces.run("participant", "group", reports_only=True, no_reports=False)
    assert "needs a mesh" in (surfaces.out / "docs/group.html").read_text()


def test_a_rerun_notices_either_hemisphere(study):
    study.fill(simulate(2), **GIFTI).run()
    before = contents(study.out)
    assert contents(study.run().out) == before
    save_gifti(find(study.root, "sub-02*hemi-R*.gii"), simulate(1, seed=3)[0][:, :12])
    changed = {name for name, value in contents(study.run().out, True).items() if before[name] != value}
    assert any("sub-02" in name for name in changed) and not any("sub-01" in name for name in changed)


@pytest.mark.parametrize("layout", ["ASCII", "B64BIN", "big", "one array"])
def test_other_layouts_of_gifti_read_alike(tmp_path, layout):
    frames = np.arange(60, dtype="f4").reshape(5, 12)
    for side in "LR":
        path = tmp_path / f"a_hemi-{side}_bold.func.gii"
        if layout == "one array":
            nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(frames.T)]).to_filename(path)
        elif layout == "big":
            save_gifti(path, frames.byteswap(), encoding="B64BIN")
            path.write_text(path.read_text().replace("LittleEndian", "BigEndian"))
        else:
            save_gifti(path, frames, encoding=layout)
    ((_, values),) = open_image(path).pieces(np.arange(24), 1)
    np.testing.assert_array_equal(values, np.hstack([frames, frames]))


@pytest.mark.parametrize(
    ("side", "fault", "error", "words"),
    [
        ("R", lambda path: path.unlink(), MissingInputError, "hemi-R.*other hemisphere of .*hemi-L"),
        ("L", lambda path: path.unlink(), MissingInputError, "hemi-L.*other hemisphere of .*hemi-R"),
        ("R", lambda path: save_gifti(path, np.ones((119, 12))), DataError, "hemi-L.*120 frames.*hemi-R.*119"),
        ("R", lambda path: save_gifti(path, np.ones((120, 13))), DataError, "hemi-L.*12 vertices.*hemi-R.*13"),
        ("R", lambda path: path.write_bytes(path.read_bytes()[:9000]), DataError, "hemi-R.*cut short"),
        ("L", lambda path: path.write_text("hello"), DataError, "hemi-L.*damaged"),
        (
            "R",
            lambda path: path.write_text(path.read_text().replace("<Data>e", "<Data>A")),
            DataError,
            "hemi-R.*damaged",
        ),
    ],
)
def test_a_bad_hemisphere_is_named(study, side, fault, error, words):
    fault(find(study.fill(simulate(1), **GIFTI).root, f"*hemi-{side}*.gii"))
    with pytest.raises(error, match=words):
        study.run("participant")


def test_the_oldest_names_take_their_timing_from_the_volumes(study):
    study.fill(simulate(1), sidecar={"StartTime": 0.9})
    for side in "LR":
        save_gifti(f"{study.stem('01')}_space-fsaverage5_hemi-{side}.func.gii", study.series[0])
    study.run("participant", input_format="gifti")
    assert study["*fsaverage5_desc-frames_timeseries.tsv"]["time"][:2].tolist() == [0.9, 2.9]


@pytest.mark.parametrize(
    ("blank", "n_blank", "warned"), [(0, 4, False), (np.nan, 4, False), (0, 12, True), (5, 4, True)]
)
def test_the_medial_wall_leaves_quietly(study, blank, n_blank, warned):
    series = simulate(1, n_features=72)
    series[:, :, :n_blank] = blank
    planes(study.fill(series, **GIFTI)).run("participant", smoothing_fwhm=4)
    assert study["*mask.func.gii"].tolist() == [0] * n_blank + [1] * (72 - n_blank)
    assert bool(study["*frames_timeseries.json"]["Warnings"]) == warned


def test_annotations_name_their_regions_by_hemisphere(study, tmp_path):
    keys, colours = np.repeat([0, 1, 2, -1], 3), np.array([[10 * i + 5, 0, 0, 0] for i in range(4)])
    for side in ("lh", "rh"):
        names = ["unknown", "cuneus", "insula", "corpuscallosum"]
        nib.freesurfer.write_annot(tmp_path / f"{side}.aparc.a2009s.annot", keys, colours, names)
    study.fill(simulate(1), **GIFTI).run("participant", atlas=sorted(tmp_path.glob("*.annot")), **RAW)
    phases = study["*atlas-aparca2009s_desc-phase_timeseries.tsv"]
    assert list(phases) == ["L_cuneus", "L_insula", "R_cuneus", "R_insula"]
    expected = reference.analytic(study.series[0][:, 18:21].mean(axis=1, keepdims=True, dtype=float), 2.0)
    same_angles(phases["R_insula"][VALID], np.angle(expected)[VALID, 0])


def test_an_atlas_that_does_not_fit_is_named(study, tmp_path):
    study.fill(simulate(1), **GIFTI)
    left = save_labels(tmp_path / "Lab.L.32k.label.gii", [1] * 20, {1: "a"})
    with pytest.raises(MissingInputError, match=r"Lab\.R\.32k.*other hemisphere"):
        study.run("participant", atlas=left)
    save_labels(tmp_path / "Lab.R.32k.label.gii", [2] * 20, {2: "b"})
    with pytest.raises(DataError, match=r"bold\.func\.gii.*Lab\.L\.32k.*Lab\.R\.32k.*another mesh.*20 vertices.*12"):
        study.run("participant", atlas=left)
    with pytest.raises(UsageError, match="made of voxels"):
        study.with_atlas().run("participant")


def test_label_files_and_dlabels_serve_either_format(tmp_path):
    group = simulate(1)
    left = save_labels(tmp_path / "lh.Lab.label.gii", np.r_[0, 0, LABELS.ravel(), 0, 0, 0], {0: "???"})
    save_labels(tmp_path / "rh.Lab.label.gii", np.zeros(29), {0: "???"})
    axes = nib.cifti2.ScalarAxis(["map"]), nib.cifti2.BrainModelAxis.from_surface(np.arange(12), 12, "CortexRight")
    nib.Cifti2Image(LABELS.ravel()[None, 12:].astype("f4"), axes).to_filename(tmp_path / "Lab.dlabel.nii")
    cifti = Study(tmp_path / "a").fill(group, kind="cifti").run("participant", atlas=left)
    gifti = Study(tmp_path / "b").fill(group, **GIFTI).run("participant", atlas=tmp_path / "Lab.dlabel.nii")
    same_angles(gifti["*Lab_desc-phase_timeseries.tsv"], cifti["*Lab_*desc-phase_timeseries.tsv"][["3", "7"]])


def test_seeds_are_discs_around_a_vertex(study):
    on_planes(study).run("participant", seed=["a=R:14", "b=27,4.4,3.7", "far=0,0,0"], sphere_radius=2)
    phases, disc = study["*seeds_desc-phase_timeseries.tsv"], 36 + np.array([8, 13, 14, 15, 20])
    expected = reference.analytic(study.series[0][:, disc].mean(axis=1, keepdims=True, dtype=float), 2.0)
    for name in "ab":
        same_angles(phases[name][VALID], np.angle(expected)[VALID, 0])
    assert phases["far"].isna().all() and study["*seeds_desc-coverage_stats.json"]["Centres"][0] == [30, 4, 4]
    with pytest.raises(UsageError, match="L:36 does not exist"):
        study.run("participant", seed="a=L:36", overwrite=True)


def test_smoothing_stays_in_its_hemisphere_and_prefers_the_subjects_mesh(study):
    series = simulate(1, n_features=72)
    series[0, :, 36:] = series[0, :, 36:37]
    planes(study.fill(series, **GIFTI))
    plain, smooth = (study.run("participant", smoothing_fwhm=f, overwrite=True)["*phase_bold.func.gii"] for f in (0, 6))
    same_angles(smooth[:, 36:], plain[:, 36:], 5e-3)
    assert np.cos(np.diff(smooth[VALID, 12:18])).mean() > 0.7 > 0.2 > np.cos(np.diff(plain[VALID, 12:18])).mean()
    planes(study, "sub-01/anat", "sub-01_space-fsaverage", step=50)
    same_angles(study.run("participant", smoothing_fwhm=6)["*phase_bold.func.gii"], plain, 5e-3)


def test_cifti_is_smoothed_and_seeded_like_workbench(study, workbench, tmp_path):
    axis = nib.cifti2.BrainModelAxis
    block, affine = np.zeros((8, 4, 4), bool), np.diag([2.0, 2, 2, 1])
    block[:4] = True
    cortex = [axis.from_surface(np.arange(3, 36), 36, f"Cortex{side}") for side in ("Left", "Right")]
    both = (
        cortex[0]
        + cortex[1]
        + axis.from_mask(block, "ThalamusLeft", affine)
        + axis.from_mask(~block, "BrainStem", affine)
    )
    series, path = simulate(1, n_features=len(both))[0], study.add("01", simulate(1)[0], kind="cifti")
    image = nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, 2, 120), both))
    image.nifti_header.set_intent(3002)
    image.to_filename(path)
    planes(study, prefix="tpl-fsLR").run("participant", smoothing_fwhm=5, seed="deep=6,2,2", sphere_radius=2, **RAW)
    left, right = sorted(study.root.glob("*.surf.gii"))
    smoothed = tmp_path / "wb.dtseries.nii"
    workbench(
        "-cifti-smoothing", path, 5, 5, "COLUMN", smoothed, "-fwhm", "-left-surface", left, "-right-surface", right
    )
    theirs = open_image(smoothed).pieces(np.arange(len(both)), 999).__next__()[1].astype(float)
    difference = study["*phase_bold.dtseries.nii"][VALID] - np.angle(reference.analytic(theirs, 2.0))[VALID]
    assert np.cos(difference).mean(axis=0).min() > 0.99
    assert study["*seeds_*desc-coverage_stats.json"]["Centres"] == [[5.7, 2, 2]]  # nothing of the other structure


def test_a_missing_mesh_says_where_to_get_one(study, downloads, tmp_path):
    study.fill(simulate(1, 60, 2 * 2562), **GIFTI)
    with pytest.raises(MissingInputError, match=r"--smoothing-fwhm needs a mesh.*2562 vertices.*density='3k'"):
        study.run("participant", smoothing_fwhm=5)
    assert set(downloads) == {("fsaverage", "3k")} and not study.out.exists()
    points, faces = flat_mesh(50)
    for side in "LR":
        for layer in ("white", "pial"):
            name = f"templateflow/tpl-fsaverage/tpl-fsaverage_hemi-{side}_den-3k_{layer}.surf.gii"
            save_mesh(tmp_path / name, np.vstack([points, points[:62] - 500]), faces)
    assert study.run("participant", smoothing_fwhm=5, **RAW)["*mask.func.gii"].all()


def test_native_surfaces_use_the_subjects_mesh_and_make_no_group(study):
    planes(study.fill(simulate(2, n_features=72), kind="gifti", space="space-fsnative"), "sub-01/anat", "sub-01")
    study.run("participant", participant_label="01", smoothing_fwhm=4, no_reports=False)
    assert "tinted vertices" in (study.out / "docs/sub-01.html").read_text()
    with pytest.raises(MissingInputError, match="anat/ folder"):
        study.run("participant", smoothing_fwhm=4)
    with pytest.raises(DataError, match="native space"):
        study.run(overwrite=True)


def test_plot_map_puts_a_value_on_its_hemisphere(tmp_path):
    for side, value in (("L", 1), ("R", 2)):
        path = save_gifti(tmp_path / f"tpl-fsaverage5_hemi-{side}_boldmap.func.gii", np.full((1, 10242), value))
    drawn = ps.plot_map(path).axes[0].images[1].get_array()
    left, right = np.array_split(drawn, 2, axis=1)
    assert (
        left.count() > 20_000
        and left.mean() == pytest.approx(1, abs=0.01)
        and right.mean() == pytest.approx(2, abs=0.01)
    )


def save_parcels(path, series, step=2.0):
    axis = nib.cifti2.BrainModelAxis.from_surface
    parcels = nib.cifti2.ParcelsAxis.from_brain_models(
        [(f"r{i}", axis([i], 99, "CortexLeft")) for i in range(series.shape[1])]
    )
    nib.Cifti2Image(series, (nib.cifti2.SeriesAxis(0, step, len(series)), parcels)).to_filename(path)


def test_parcellated_cifti_reads_like_its_table(tmp_path):
    group = simulate(3, n_features=5, shared=2)
    group[:, :, 4] = np.nan
    tables, parcels = (Study(tmp_path / name).fill(group, kind="regions", space="space-fsLR") for name in "ab")
    for path, series in zip(parcels.paths, group, strict=True):
        save_parcels(str(path).replace(".tsv", ".ptseries.nii"), series)
    parcels.run(out=tmp_path / "both")
    for path in parcels.paths:
        path.unlink()
    assert contents(tmp_path / "both", True) == contents(tables.run().out, True)
    np.testing.assert_allclose(parcels.run()["*desc-ips_timeseries.tsv"], tables["*desc-ips_timeseries.tsv"], atol=1e-4)


def test_parcellated_cifti_without_a_sidecar_or_joined_by_xcp_d(study):
    series = simulate(2, n_features=5, shared=2)
    for run, values in (("_run-1", series[0]), ("_run-2", series[1]), ("", np.vstack(series))):
        save_parcels(f"{study.stem('01', f'task-rest{run}')}_bold.ptseries.nii", values, 1.5)
    study.run("participant", atlas=None)
    record = study["*run-2_desc-frames_timeseries.json"]
    assert (
        record["RepetitionTime"] == 1.5 and "header's 1.5 s" in record["Warnings"][0] and "parcels" in record["Atlases"]
    )
    assert len(list(study.out.rglob("*frames_timeseries.json"))) == 2
    save_parcels(f"{study.stem('02')}_bold.ptseries.nii", series[0], 1.0)
    with pytest.raises(DataError, match="no sidecar gives its RepetitionTime"):
        study.run("participant", atlas=None)


@pytest.mark.realdata
def test_the_real_parcellated_series(study, shared):
    source = shared / "data/cifti/rest.ptseries.nii"
    name = f"{study.stem('01', 'task-rest')}_space-fsLR_seg-Schaefer_den-91k_stat-mean_timeseries"
    with open(f"{name}.ptseries.nii", "wb") as copy, open(f"{name}.json", "w") as sidecar:
        copy.write(source.read_bytes())
        json.dump({"RepetitionTime": 0.72}, sidecar)
    phases = study.run("participant", atlas=None)["*desc-phase_timeseries.tsv"].dropna()
    assert phases.shape[1] == 419 and phases.columns[-1] == "DIENCEPHALON_VENTRAL_RIGHT"
    same_angles(phases, np.angle(reference.analytic(nib.load(source).get_fdata(), 0.72))[phases.index])


@pytest.mark.realdata
def test_the_real_cortex(real, tmp_path, workbench):
    source, out = real("cortex"), tmp_path / "out"
    ps.run(source, out, "participant", **RAW)
    record = json.loads(find(out, "*frames_timeseries.json").read_text())
    assert not record["Warnings"] and "tinted vertices" in (out / "docs/sub-01.html").read_text()
    valid, paths = (
        slice(*record["ValidFrames"]),
        {side: find(out, f"*hemi-{side[0].upper()}*phase_bold.func.gii") for side in ("left", "right")},
    )
    image = SurfaceImage({side: templates.fsaverage5(side)["pial"] for side in paths}, paths)
    for side, path in paths.items():
        series = nib.load(find(source, f"*hemi-{side[0].upper()}*.gii")).agg_data().T.astype(float)
        some = np.flatnonzero(series.any(axis=0))[::7]
        analytic = reference.analytic(series[:, some], 1.4)[valid]
        strong = np.abs(analytic) > 0.01 * np.abs(analytic).mean(axis=0)
        same_angles(image.data.parts[side][some, valid].T[strong], np.angle(analytic)[strong], 2e-3)
        described = workbench("-file-information", path)
        assert re.search(rf"Structure: +Cortex{side.capitalize()}", described) and re.search(
            "Number of Maps: +652", described
        )
