"""The app on real recordings. Run with `-s` to see the figures that the manual quotes."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import reference
from nilearn.glm.first_level import FirstLevelModel
from scipy.io import loadmat
from scipy.ndimage import gaussian_filter
from scipy.optimize import linear_sum_assignment
from studies import Study, read

import bids_phasesync as ps
from bids_phasesync.errors import DataError
from bids_phasesync.signal.orientation import time_axis

pytestmark = pytest.mark.realdata


def both(source, out, **options):
    for level in ("participant", "group"):
        ps.run(source, out, level, no_reports=True, **options)
    return out


@pytest.fixture(scope="module")
def film(shared):
    return np.load(shared / "data/film/series.npz")["series"].astype(float)


def test_film_equals_the_reference(real, film, tmp_path):
    options = {"denoise_strategy": "none", "atlas": real("film").with_name("atlas-Shen268_dseg.nii.gz")}
    both(real("film"), tmp_path / "a", metrics=["ips", "ppc", "sbps", "isbps"], n_permutations=0, **options)
    analytic = np.array([reference.analytic(series, 0.8)[42:-42] for series in film])
    phases = np.angle(analytic)
    for name in ("ips", "ppc"):
        np.testing.assert_allclose(
            read(tmp_path / "a", f"*desc-{name}_timeseries.tsv")[42:-42], getattr(reference, name)(phases), atol=2e-3
        )
    for name in ("sbps", "isbps"):
        expected = getattr(reference, name)(phases[:, ::40])
        np.testing.assert_allclose(read(tmp_path / "a", f"*desc-{name}_relmat.h5")[42:-42:40], expected, atol=2e-3)
    labels = np.asarray(nib.load(options["atlas"]).dataobj).ravel().astype(int)
    voxels = read(tmp_path / "a", "*desc-ips_bold.nii.gz")[42:-42, labels > 0]
    np.testing.assert_allclose(voxels, reference.ips(phases)[:, labels[labels > 0] - 1], atol=2e-3)

    ps.run(
        real("film"),
        tmp_path / "a",
        "group",
        metrics=["ips", "isc"],
        window=8,
        skip_voxelwise=True,
        overwrite=True,
        no_reports=True,
    )
    ips, isc = (read(tmp_path / "a", f"*desc-{name}_stats.tsv").set_index("region") for name in ("ips", "isc"))
    assert (round(ips["mean"].median(), 3), round(ips["mean"].max(), 3), ips["mean"].idxmax()) == (0.347, 0.708, 45)
    assert 175 <= (ips["pfwe"] <= 0.05).sum() <= 195
    np.testing.assert_allclose(isc["mean"], reference.pairwise_r(analytic.real.swapaxes(1, 2)), atol=1e-4)
    assert ips["mean"].corr(isc["mean"]) > 0.95
    print("film:", (ips["pfwe"] <= 0.05).sum(), "parcels; r of IPS with ISC", ips["mean"].corr(isc["mean"]))


def test_film_with_delays_is_realigned_and_a_late_subject_flagged(film, tmp_path):
    def delayed(series, seconds):
        """Band-limited interpolation of the series, mirrored at its ends."""
        mirrored = np.vstack([series, series[::-1]])
        turn = np.exp(-2j * np.pi * np.fft.rfftfreq(len(mirrored), 0.8) * seconds)
        return np.fft.irfft(np.fft.rfft(mirrored, axis=0) * turn[:, None], axis=0)[: len(series) + int(seconds / 0.8)]

    def analyse(name, delays, crop=None, **options):
        study = Study(tmp_path / name)
        study.fill(
            [delayed(*pair)[:crop] for pair in zip(film, delays, strict=True)],
            kind="regions",
            sidecar={"RepetitionTime": 0.8},
        )
        for number, delay in enumerate(delays, 1):
            study.events([(delay, 300, "film")], f"sub-{number:02d}/func/sub-{number:02d}_task-film_events.tsv")
        return study.run(metrics="ips", **options)

    plain = analyse("plain", np.zeros(24))
    aligned = analyse("aligned", np.random.default_rng(0).uniform(0, 12, 24).round(2), align_event="film")
    r = plain["*desc-ips_stats.tsv"]["mean"].corr(aligned["*desc-ips_stats.tsv"]["mean"])
    late = analyse("late", 6.0 * (np.arange(24) == 4), 380)["*desc-subjects_stats.tsv"].query("outlier != 'no'")
    print("film realigned: r", r, late, plain["*desc-subjects_stats.tsv"].query("outlier != 'no'"))
    assert r > 0.98 and late.set_index("participant_id").loc["sub-05", "best_lag"] == pytest.approx(6, abs=0.81)


@pytest.mark.filterwarnings("ignore")
def test_objects_locks_to_the_task_where_a_glm_does(real, tmp_path):
    source = real("objects")
    ps.run(
        source, tmp_path, "participant", denoise_strategy="motion", filter="none", task_locking=True, no_reports=True
    )
    counts, lags = [], []
    for number in range(1, 13):
        stem = source / f"sub-01/func/sub-01_task-objects_run-{number:02d}"
        events, motion = (
            pd.read_csv(f"{stem}_{name}.tsv", sep="\t") for name in ("events", "desc-confounds_timeseries")
        )
        locked = read(tmp_path, f"*run-{number:02d}*stat-pfwe_desc-lockingAll_boldmap.nii.gz") <= 0.05
        lags += list(read(tmp_path, f"*run-{number:02d}*stat-lag_desc-lockingAll_boldmap.nii.gz")[locked])
        counts.append([locked.sum()])
        # The responses in these data come about 7 s before the listed onsets predict.
        for earlier in (0, 7.5):
            model = FirstLevelModel(
                2.5, hrf_model="spm", drift_model="polynomial", mask_img=f"{stem}_space-T1w_desc-brain_mask.nii.gz"
            )
            model.fit(
                f"{stem}_space-T1w_desc-preproc_bold.nii.gz",
                events.assign(trial_type="all", onset=events["onset"] - earlier),
                motion,
            )
            glm = np.abs(model.compute_contrast("all").get_fdata().ravel()) > 3.9  # Bonferroni over 530 voxels
            counts[-1] += [glm.sum(), (locked & glm).sum()]
    print("objects (locked; GLM, both; earlier GLM, both):", np.median(counts, 0), np.sum(counts, 0), np.median(lags))
    assert np.median(counts, 0)[0] >= 10 and np.sum(counts, 0)[4] > 0.9 * np.sum(counts, 0)[0]


def test_objects_runs_with_the_default_band(real, tmp_path):
    ps.run(real("objects"), tmp_path, "participant", denoise_strategy="motion", no_reports=True)
    stem = real("objects") / "sub-01/func/sub-01_task-objects_run-03"
    series, mask = (read(stem.parent, f"{stem.name}*{suffix}.nii.gz") for suffix in ("bold", "mask"))
    motion = read(stem.parent, f"{stem.name}*confounds*.tsv")
    expected = np.angle(reference.analytic(series[:, mask > 0], 2.5, confounds=motion))
    assert (
        reference.angle_between(read(tmp_path, "*run-03*phase_bold.nii.gz")[:, mask > 0], expected)[14:-14].max() < 2e-3
    )


def test_story_names_its_flat_subject_and_runs_without(real, tmp_path):
    with pytest.raises(DataError, match="sub-33"):
        both(real("story"), tmp_path)
    both(real("story"), tmp_path, skip_bad_runs=True, regressors=real("story").with_name("story_regressors.tsv"))
    model = read(tmp_path, "*ipsModel_stats.tsv")
    print("story:", read(tmp_path, "*desc-ips_stats.tsv"), model, sep="\n")
    assert len(read(tmp_path, "*runs_stats.tsv")) == 27 and len(model) == 12 and model["pfwe"].between(0, 1).all()


@pytest.mark.trust_checks
def test_rest_has_no_synchrony(real, tmp_path):
    both(real("rest"), tmp_path, band=(0.03, 0.07))
    for run in "12":
        ips = read(tmp_path, f"*run-{run}*desc-ips_stats.tsv")
        assert ips["pfwe"].min() > 0.05 and 2.5 < ips["percent"].mean() < 7.5
        assert read(tmp_path, f"*run-{run}*stat-pfwe_desc-isbps_relmat.tsv").min(axis=None) > 0.05
        assert (read(tmp_path, f"*run-{run}*subjects_stats.tsv")["outlier"] == "no").all()
        largest = read(tmp_path, f"*run-{run}*desc-ipsReliability_stats.tsv").groupby("of").last()
        print(largest)
        assert not largest["predicted"].any() and abs(largest["r"]["time_course"]) < 0.05
        assert (largest["low"][["map", "time_course"]] < 0).all()
        print("rest: percent", ips["percent"].mean(), "smallest pfwe", ips["pfwe"].min())


@pytest.mark.trust_checks
def test_film_holds_in_the_population(real, tmp_path):
    options = {"denoise_strategy": "none", "atlas": real("film").with_name("atlas-Shen268_dseg.nii.gz")}
    both(real("film"), tmp_path, metrics=["ips", "ipc"], skip_voxelwise=True, **options)
    table = read(tmp_path, "*desc-ipsPopulation_stats.tsv")
    parcels = (table["pfwe"] <= 0.05).sum()
    links = (read(tmp_path, "*stat-pfwe_desc-ipc_relmat.tsv") <= 0.05).to_numpy().sum() // 2
    print("film: median effect", table["effect"].median(), "parcels", parcels, "ipc links", links)
    assert table["effect"].median() == pytest.approx(0.111, abs=0.001) and 87 <= parcels <= 107 and 340 < links < 440

    r = read(tmp_path, "*desc-ipsReliability_stats.tsv").query("n == 12").set_index("of")["r"]
    variants = read(tmp_path, "*desc-ipsRobustness_stats.tsv").set_index("variant")[["map_r", "time_course_r"]]
    print(r, variants, sep="\n")
    assert r[["map", "time_course"]].tolist() == pytest.approx([0.77, 0.35], abs=0.025)
    in_bands = variants.loc[["0.03-0.06 Hz", "0.05-0.08 Hz", "0.01-0.04 Hz"]]
    np.testing.assert_allclose(in_bands, [[0.89, 0.48], [0.94, 0.49], [0.66, 0.10]], atol=0.015)


def test_twins_are_more_alike(real, shared, tmp_path):
    options = {"labels": shared / "data/film/shen268_networks.csv", "metrics": "ips"}
    both(real("twins"), tmp_path, design="same(family) + age", blocks="family", n_permutations=499, **options)
    overall, regions = (read(tmp_path, f"*desc-ipsDesign{name}_stats.tsv") for name in ("Overall", ""))
    print("twins:", overall, regions.groupby("term")["pfwe"].agg(lambda p: (p <= 0.05).sum()), sep="\n")
    twins, age = overall.iloc[0], overall.iloc[1]
    assert twins[["same", "different"]].tolist() == pytest.approx([0.174, 0.126], abs=0.002)
    assert twins["p"] <= 0.002 and age["p"] > 0.05
    networks = read(tmp_path, "*desc-ipsNetworksDesign_stats.tsv").query("term == 'same(family)'")
    assert len(networks) == 8 and (networks["effect"] > 0).all() and networks["pfwe"].min() <= 0.05

    first = pd.read_table(real("twins") / "participants.tsv").drop_duplicates("family")["participant_id"].tolist()
    options |= {"participant_label": first, "overwrite": True, "n_permutations": 0, "no_reports": True}
    ps.run(real("twins"), tmp_path, "group", **options)
    effects = read(tmp_path, "*desc-ipsNetworksPopulation_stats.tsv")["effect"]
    print("twins by network:", networks.iloc[:, :8], effects, sep="\n")
    np.testing.assert_allclose(effects, [0.123, 0.127, 0.186, 0.083, 0.128, 0.303, 0.188, 0.206], atol=6e-4)


def test_psilocybin_suppresses_the_published_state(real, shared, tmp_path):
    both(real("psilocybin"), tmp_path, preset="leida", states=7, design="task")
    published = np.load(shared / "data/psilocybin/series.npz")["centroids"]
    r = np.corrcoef(published, read(tmp_path, "*statesCentroids_stats.tsv").filter(like="state").T)[:7, 7:]
    matched = linear_sum_assignment(r, maximize=True)
    state = matched[1][6] + 1
    use = read(tmp_path, "tpl*desc-states_stats.tsv").query(f"state == {state}")
    placebo, drug = use.groupby(use["run"].str.contains("psilocybin"))["occupancy"].mean()
    test = read(tmp_path, "*statesDesign_stats.tsv").query(f"state == {state} and measure == 'occupancy'").iloc[0]
    print("psilocybin: r", r[matched].round(2), placebo, drug, test, sep="\n")
    assert r[matched].min() > 0.8 and test["p"] <= 0.01
    assert [placebo, drug] == pytest.approx([0.22, 0.05], abs=0.025)


def test_cobre_runs_from_its_own_files_and_has_scipys_phases(shared, tmp_path):
    source, pattern = shared / "data/cobre", "{group}/AAL_Sub-{sub}.mat"
    ps.run(source, tmp_path, "all", files=pattern, tr=2, design="group", metrics="ips", no_reports=True)
    results, n_whole = ps.load(tmp_path), 0
    for path in source.glob("*/*.mat"):
        series, subject = loadmat(path)["BOLD_AAL"].T, path.stem[8:]
        first = int(results.get("frames", sub=subject)["censored"].iloc[0])  # four runs start with a deviant volume
        phases = results.get("phase", sub=subject).iloc[first:]
        assert (
            np.nanmax(reference.angle_between(phases.to_numpy(), np.angle(reference.analytic(series[first:], 2))))
            < 1e-5
        )
        n_whole += not first
    assert n_whole == 36 and results.get("ipsDesignOverall")["contrast"].tolist() == ["patient - control"]
    assert results.people().groupby("group")["participant_id"].nunique().tolist() == [20, 20]


def test_the_localizer_locks_in_the_back_of_the_brain(shared, tmp_path):
    (tmp_path / "runs.tsv").write_text("file\tparticipant_id\ttr\tevents\nrun1.nii.gz\t01\t2\tevents.tsv\n")
    options = {"task_locking": True, "smoothing_fwhm": 5, "n_permutations": 199, "no_reports": True}
    ps.run(shared / "data/localizer", tmp_path / "out", "participant", files=tmp_path / "runs.tsv", **options)
    results = ps.load(tmp_path / "out")
    image, mask = results.get("lockingAll", stat="pfwe"), results.get("phase", kind="mask").get_fdata() > 0
    locked, brain = (
        nib.affines.apply_affine(image.affine, np.argwhere(at)) for at in (image.get_fdata() <= 0.05, mask)
    )
    print("localizer:", len(locked), "of", len(brain))
    assert 1200 < len(locked) < 1800 and 40_000 < len(brain) < 55_000
    assert ((locked[:, 1:] < np.median(brain[:, 1:], axis=0)).all(axis=1)).mean() > 0.9  # behind and below the centre


def test_the_time_axis_of_real_matrices_is_never_mistaken(shared, film):
    cobre = [loadmat(path)["BOLD_AAL"].T for path in shared.glob("data/cobre/*/*.mat")]
    slab = np.asarray(nib.load(shared / "data/localizer/run1.nii.gz").dataobj[25:55, 30:36, 10:20], float)
    voxels = [gaussian_filter(slab[:, :, z], (1.5, 1.5, 0)).reshape(-1, 156, order="F").T for z in range(10)]
    for matrices, least in ((cobre, 0.85), (film, 1), (voxels, 1), ([each - each.mean(axis=0) for each in voxels], 0)):
        found = [(time_axis(each), time_axis(each.T)) for each in matrices]
        assert set(found) <= {(0, 1), (None, None)} and found.count((0, 1)) >= least * len(found)
