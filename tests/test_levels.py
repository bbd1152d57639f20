"""Both levels on small simulated studies, against plain references."""

import json

import h5py
import nibabel as nib
import numpy as np
import pytest
import reference
from bids import BIDSLayout
from nilearn.image import smooth_img
from studies import (
    AFFINE,
    LABELS,
    SHAPE,
    VALID,
    Study,
    brain_axis,
    confounds_table,
    contents,
    find,
    same_angles,
    simulate,
    validate,
)

from bids_phasesync.io.read.confounds import MOTION

EVERYTHING = {
    "metrics": ["ips", "ppc", "sbps", "isbps", "isc", "sbc"],
    "seed": "v1=0,0,0",
    "save": ["envelope", "pmaps"],
    "window": 8,
}


def analytic_of(study, summarise=lambda series: series):
    columns = [*MOTION, "white_matter", "csf", "cosine00"]
    tables = [confounds_table(120, sum(map(ord, f"{i:02d}")))[columns] for i in range(1, len(study.series) + 1)]
    return np.array(
        [
            reference.analytic(summarise(s.astype(float)), 2.0, confounds=t)[VALID]
            for s, t in zip(study.series, tables, strict=True)
        ]
    )


def parcels(series):
    return series.reshape(len(series), 4, 6).mean(2)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("levels")).fill(simulate(8)).with_atlas()
    before = contents(study.root)
    study.run(**EVERYTHING, n_permutations=99)
    assert contents(study.root) == before
    return study


def test_participant_phases_equal_the_reference(done):
    same_angles(done["sub-02*desc-phase_bold.nii.gz"][VALID], np.angle(analytic_of(done)[1]))
    table = done["sub-02*atlas-Lab_desc-phase_timeseries.tsv"]
    assert list(table) == ["1", "2", "3", "7"] and table.isna().all(axis=1).sum() == 34
    same_angles(table[VALID], np.angle(analytic_of(done, parcels)[1]), 1e-5)
    np.testing.assert_allclose(done["sub-02*desc-envelope_bold.nii.gz"][VALID], np.abs(analytic_of(done)[1]), atol=1e-4)
    assert np.flatnonzero(done["sub-02*frames*.tsv"]["valid"]).tolist() == list(range(17, 103))
    image = nib.load(find(done.out, "sub-02*desc-phase_bold.nii.gz"))
    assert image.get_data_dtype() == np.int16 and image.header.get_zooms()[3] == 2
    np.testing.assert_array_equal(image.affine, AFFINE)


def test_group_measures_equal_the_reference(done):
    voxels, regions = analytic_of(done), analytic_of(done, parcels)
    for name in ("ips", "ppc"):
        expected = getattr(reference, name)(np.angle(voxels))
        series = done[f"tpl*film_desc-{name}_bold.nii.gz"]
        assert np.isnan(series[:17]).all() and np.isnan(series[103:]).all()
        np.testing.assert_allclose(series[VALID], expected, atol=2e-4)
        np.testing.assert_allclose(done[f"*stat-mean_desc-{name}_boldmap.nii.gz"], expected.mean(0), atol=1e-4)
        np.testing.assert_allclose(
            done[f"*Lab_desc-{name}_timeseries.tsv"][VALID], getattr(reference, name)(np.angle(regions)), atol=2e-4
        )
    seed = analytic_of(done, lambda series: series[:, [0, 1, 2, 6]].mean(1, keepdims=True))
    for name in ("sbps", "isbps"):
        expected = getattr(reference, name)(np.angle(regions))
        np.testing.assert_allclose(done[f"*Lab_desc-{name}_relmat.h5"][VALID], expected, atol=2e-4)
        np.testing.assert_allclose(
            done[f"*stat-mean_desc-{name}_relmat.tsv"].to_numpy()[np.triu_indices(4, 1)], expected.mean(0), atol=1e-4
        )
        from_seed = getattr(reference, name)(np.angle(np.concatenate([seed, voxels], 2)))[:, :24]
        np.testing.assert_allclose(done[f"*_desc-{name}V1_bold.nii.gz"][VALID], from_seed, atol=2e-4)
    for name, values in (("isc", voxels.real), ("iscEnvelope", np.abs(voxels))):
        np.testing.assert_allclose(
            done[f"*stat-mean_desc-{name}_boldmap.nii.gz"], reference.pairwise_r(values.swapaxes(1, 2)), atol=1e-4
        )
        np.testing.assert_allclose(
            done[f"*_desc-{name}_bold.nii.gz"][21:100], reference.pairwise_r(reference.windows(values, 8)), atol=2e-3
        )
    distance = np.linalg.norm(
        reference.ips(np.angle(regions))[8:-7] - reference.pairwise_r(reference.windows(regions.real, 16)), axis=0
    )
    np.testing.assert_allclose(done["*Lab_desc-iscDistance_stats.tsv"]["window16"], distance, atol=1e-3)
    windows = done["*Lab_desc-iscWindows_stats.tsv"].query("alpha == 0.05").set_index(["measure", "window"])["percent"]
    assert windows["isc", 8] == pytest.approx(done["*Lab_desc-isc_stats.tsv"]["percent"].mean()) and len(windows) == 9


def test_the_planted_signal_is_found_and_the_files_agree(done):
    found = done["*stat-pfwe_desc-ips_boldmap.nii.gz"] <= 0.01
    assert found[:6].all() and found[6:].sum() <= 1  # by chance, one voxel of noise has an IPS of 0.52
    series, p = (done[f"*Lab_desc-{name}_timeseries.tsv"][VALID].to_numpy() for name in ("ips", "ipsP"))
    np.testing.assert_allclose(done["*Lab_desc-ips_stats.tsv"]["percent"], 100 * (p <= 0.05).mean(0))
    thresholds = done["*Lab_desc-ipsThresholds_stats.tsv"].query("alpha == 0.05").set_index("correction")["threshold"]
    for correction, suffix in {
        "uncorrected": "P",
        "fdr": "Q",
        "fwe_space": "PfweSpace",
        "fwe": "Pfwe",
        "parametric": "Rayleigh",
    }.items():
        clear = np.abs(series - thresholds[correction]) > 3e-4
        significant = done[f"*Lab_desc-ips{suffix}_timeseries.tsv"][VALID].to_numpy() <= 0.05
        assert significant.any() and np.array_equal(significant[clear], (series >= thresholds[correction])[clear])
    with h5py.File(find(done.out, "*Lab_desc-sbps_relmat.h5")) as file:
        assert file["links"][:].tolist() == [[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]]
        assert list(file["regions"].asstr()) == ["1", "2", "3", "7"] and file["time"][3] == 6


def test_every_file_has_a_sidecar_whose_sources_exist(done):
    roots = {"": done.out, "preprocessed": done.root}
    for path in done.out.glob("*-*/*/*"):
        sidecar = json.loads(path.with_name(path.name.split(".")[0] + ".json").read_text())
        assert sidecar["FormatVersion"] == 1 and sidecar["Band"] == [0.04, 0.07] and sidecar["Sources"]
        assert all((roots[uri.split(":")[1]] / uri.split(":")[2]).exists() for uri in sidecar["Sources"])


@pytest.mark.slow
def test_outputs_are_valid_bids_and_pybids_indexes_them(done):
    validate(done.out)
    layout = BIDSLayout(done.out, validate=False, is_derivative=True, config=["bids", "derivatives"])
    (phase,) = layout.get(subject="03", desc="phase", suffix="bold", extension=".nii.gz")
    assert phase.get_metadata()["RepetitionTime"] == 2 and len(layout.get_subjects()) == 8
    assert len(layout.get(atlas="Lab", desc="ips", suffix="stats", extension=".tsv")) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "details",
    [
        {"source": "ses-a_task-film_acq-mb_dir-AP_run-1", "space": "space-MNIPediatricAsym_cohort-2_res-2"},
        {"space": "space-OurTemplate", "sidecar": {"RepetitionTime": 0.72 * 3, "StartTime": 1.1}},
        {"kind": "cifti"},
        {"kind": "gifti", "space": "space-fsaverage5"},
        {"kind": "regions"},
    ],
)
def test_outputs_of_other_spaces_and_formats_are_valid_bids(study, details):
    validate(
        study.fill(simulate(2), **details)
        .events([(30, 20, "a"), (90, 9, "a")])
        .run(task_locking=True, no_reports=False)
        .out
    )


def test_nifti_cifti_and_tables_give_the_same_numbers(tmp_path):
    group, options = simulate(5), {"denoise_strategy": "none"}
    volumes = Study(tmp_path / "a").fill(group).with_atlas().run(**options)
    labels = nib.cifti2.LabelAxis(["map"], [{key: (str(key), (0, 0, 0, 1)) for key in (0, 1, 2, 3, 7)}])
    # The atlas covers the whole mesh, as published ones do; the runs lack five vertices.
    whole = nib.cifti2.BrainModelAxis.from_surface(np.arange(29), 29, "CortexLeft")
    nib.Cifti2Image(np.r_[0, 0, LABELS.ravel(), 0, 0, 0][None].astype("f4"), (labels, whole)).to_filename(
        tmp_path / "atlas-Lab_dseg.dlabel.nii"
    )
    surfaces = (
        Study(tmp_path / "b").fill(group, kind="cifti").run(atlas=tmp_path / "atlas-Lab_dseg.dlabel.nii", **options)
    )
    tables = Study(tmp_path / "c").fill([parcels(series.astype(float)) for series in group], kind="regions").run()
    for other in (surfaces, tables):
        for pattern in (
            "*Lab_*desc-ips_timeseries.tsv",
            "*Lab_*desc-sbps_relmat.h5",
            "*Lab_*desc-ipsPfwe_timeseries.tsv",
        ):
            np.testing.assert_allclose(other[pattern], volumes[pattern], atol=1e-4)
    np.testing.assert_allclose(surfaces["*desc-ips_bold.dtseries.nii"], volumes["*desc-ips_bold.nii.gz"], atol=1e-4)
    np.testing.assert_allclose(
        surfaces["*stat-pfwe_desc-ips_boldmap.dscalar.nii"], volumes["*stat-pfwe_desc-ips_boldmap.nii.gz"]
    )
    image = nib.load(find(surfaces.out, "sub-01*desc-phase_bold.dtseries.nii"))
    assert image.header.get_axis(1) == brain_axis(24) and image.header.get_axis(0).step == 2
    assert image.nifti_header["intent_code"] == 3002
    same_angles(image.get_fdata(), volumes["sub-01*desc-phase_bold.nii.gz"], 2e-4)


def test_outside_the_mask_maps_hold_0_and_p_maps_1(study):
    mask = np.ones(SHAPE, np.uint8)
    mask[3, 2, 1] = 0
    study.fill(simulate(3)).add("04", simulate(1, seed=5)[0], mask=mask)
    study.run(save="pmaps")
    assert study["*desc-group_mask.nii.gz"].tolist() == [1] * 23 + [0]
    assert not study["*desc-ips_bold.nii.gz"][:, -1].any() and study["*stat-mean_desc-ips_boldmap.nii.gz"][-1] == 0
    assert (study["*desc-ipsP_bold.nii.gz"][:, -1] == 1).all() and study["*stat-q_desc-ips_boldmap.nii.gz"][-1] == 1


def test_no_permutations_leaves_the_parametric_test(study):
    study.fill().with_atlas().run(n_permutations=0)
    table = study["*Lab_desc-ips_stats.tsv"]
    assert table[["p", "q", "pfwe"]].isna().all(axis=None) and not list(study.out.rglob("*stat-pfwe*"))
    np.testing.assert_allclose(table["percent"], 100 * (study["*ipsRayleigh_timeseries.tsv"][VALID] <= 0.05).mean())


def test_smoothing_equals_nilearn(study):
    study.fill(simulate(1)).run("participant", smoothing_fwhm=6, denoise_strategy="none")
    smooth = smooth_img(study.paths[0], 6).get_fdata().reshape(24, -1).T
    same_angles(study["*phase_bold.nii.gz"][VALID], np.angle(reference.analytic(smooth, 2.0))[VALID], 5e-3)
