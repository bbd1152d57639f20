"""Simulated vertices and grayordinates that were not scanned, and hold values near 0."""

import nibabel as nib
import numpy as np
import pytest
import reference
from studies import RAW, VALID, brain_axis, flat_mesh, same_angles, save_mesh, simulate

from bids_phasesync.signal.field_of_view import least_magnitude

EXTENSIONS = {"cifti": ".dtseries.nii", "gifti": ".func.gii"}


def residue(shape, size=1e-3, seed=1):
    return size * np.random.default_rng(seed).standard_normal(shape)


@pytest.mark.parametrize("kind", EXTENSIONS)
@pytest.mark.parametrize(
    ("baseline", "offset", "size", "n_outside"),
    [(900, 0, 1e-3, 6), (900, 2, 0.5, 6), (900, 0, 1e-20, 1), (900, 0, 1e-3, 32), (-100, 0, 1e-6, 6)],
)
def test_they_leave_the_mask_and_the_others_keep_their_phase(study, caplog, kind, baseline, offset, size, n_outside):
    series = simulate(1, n_features=40)[0] + baseline
    series[:, :n_outside] = offset + residue((120, n_outside), size)
    study.add("01", series, kind=kind, space="space-fsaverage5")
    study.run("participant", **RAW)
    mask = study["*mask.dscalar.nii" if kind == "cifti" else "*mask.func.gii"]
    assert np.flatnonzero(mask == 0).tolist() == list(range(n_outside))
    expected = np.angle(reference.analytic(series[:, n_outside:], 2.0))
    same_angles(study[f"*phase_bold{EXTENSIONS[kind]}"][VALID, n_outside:], expected[VALID])
    assert f"{n_outside} of 40" in caplog.text and "field of view" in caplog.text and "flat" not in caplog.text
    assert study["*frames*.json"]["OutsideFieldOfView"] == n_outside


@pytest.mark.parametrize("baseline", [-100, 900])
def test_weak_signal_and_the_medial_wall_are_not_taken_for_them(study, caplog, baseline):
    series = simulate(1, n_features=40)[0] + baseline
    series[:, :5] *= 0.03
    series[:, [10, 30]] = 0
    study.add("01", series, kind="gifti", space="space-fsaverage5")
    assert study.run("participant", **RAW)["*mask.func.gii"].sum() == 38 and "WARNING" not in caplog.text


def test_a_group_has_no_synchrony_where_some_were_not_scanned(study):
    group = simulate(4, shared=24)
    group[:2, :, 18:] = residue((2, 120, 6))
    ips = study.fill(group, kind="cifti").run(metrics="ips", **RAW)["*stat-mean_desc-ips_boldmap.dscalar.nii"]
    assert ips[:18].min() > 0.8 and not np.nan_to_num(ips[18:]).any()


@pytest.mark.parametrize("labels", [[1] * 8 + [2] * 8 + [0] * 8, [0] * 4 + [1] * 4 + [2] * 2 + [0] * 14])
@pytest.mark.parametrize("skip_voxelwise", [False, True])
def test_a_region_outside_is_missing(study, labels, skip_voxelwise):
    series = simulate(1)[0]
    series[:, 8:16] = residue((120, 8))
    study.add("01", series, kind="cifti")
    table = nib.cifti2.LabelAxis(["map"], [{key: (f"P{key}", (0, 0, 0, 1)) for key in range(3)}])
    nib.Cifti2Image(np.array([labels], "f4"), (table, brain_axis(24))).to_filename(study.base / "Lab.dlabel.nii")
    study.run("participant", atlas=study.base / "Lab.dlabel.nii", skip_voxelwise=skip_voxelwise, **RAW)
    assert study["*desc-coverage_stats.tsv"]["coverage"].tolist() == [1, 0]


def test_smoothing_does_not_carry_signal_into_them(study):
    series = simulate(1, n_features=72)[0]
    series[:, :6] = residue((120, 6))
    study.add("01", series, kind="gifti", space="space-fsaverage")
    for side in "LR":
        save_mesh(study.root / f"tpl-fsaverage_hemi-{side}_midthickness.surf.gii", *flat_mesh(6))
    mask = study.run("participant", smoothing_fwhm=4, **RAW)["*mask.func.gii"]
    assert np.flatnonzero(mask == 0).tolist() == list(range(6))


@pytest.mark.realdata
def test_no_vertex_of_a_real_cleaned_run_is_masked(shared):
    series = np.hstack(np.load(shared / "data/cortex/series.npz")["series"]).astype(float)
    magnitudes = np.abs(series).mean(axis=0)
    assert 0 < least_magnitude(series[:, ::40]) < magnitudes[magnitudes > 0].min()
