"""Episodes, TFCE and tables of clusters, from files to files."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from distributed import Client
from scipy import ndimage
from studies import RAW, Study, contents, flat_mesh, save, save_mesh, simulate

from bids_phasesync.errors import MissingInputError
from bids_phasesync.simulate.noise import autocorrelated

SHAPE = (12, 12, 6)
PATCH = np.zeros(SHAPE, bool)
PATCH[1:7, 2:9, 1:5] = True


def with_patch(n_subjects, amounts, during=slice(None), n_frames=200):
    rng = np.random.default_rng(1)
    series = autocorrelated(rng, (n_subjects, n_frames, PATCH.size))
    wave = np.sqrt(2) * np.cos(2 * np.pi * 0.11 * np.arange(n_frames) + np.cumsum(rng.normal(0, 0.25, n_frames)))
    series[:, during, PATCH.ravel()] += (np.reshape(amounts, (-1, 1)) * wave[during])[:, :, None]
    return (100 + series).astype("f4")


@pytest.fixture(scope="module")
def brief(tmp_path_factory):
    """A weak patch from 160 to 240 s, and an atlas that names it."""
    study = Study(tmp_path_factory.mktemp("brief")).fill(with_patch(12, 0.36, slice(80, 120)), shape=SHAPE)
    (study.base / "atlas-Two_dseg.tsv").write_text("index\tname\n1\t<b>patch\n2\trest\n")
    study.defaults |= {
        **RAW,
        "atlas": save(study.base / "atlas-Two_dseg.nii.gz", 2 - np.int16(PATCH)),
        "n_permutations": 199,
    }
    return study.events([(20, 10, "early"), (190, 0, "flash"), (100, 90, "scene"), (330, 9, "late")]).run(clusters=True)


@pytest.mark.slow
def test_a_weak_wide_patch_is_found_where_and_when_it_is(brief):
    table, numbers = brief["*film_desc-ipsEpisodes_stats.tsv"], brief["*desc-ipsEpisodes_bold.nii.gz"]
    first, inside = table.iloc[0], (numbers == 1).any(axis=0)
    threshold = brief["*film_desc-ipsThresholds_stats.tsv"].query("correction == 'fwe' and alpha == 0.05")["threshold"]
    alone = (brief["*desc-ips_bold.nii.gz"] >= threshold.item()).any(axis=0)
    assert (
        alone[PATCH.ravel()].mean() < 0.25
        and inside[PATCH.ravel()].mean() > 0.6
        and inside[~PATCH.ravel()].mean() < 0.02
    )
    assert first["size"] == inside.sum() and first["pfwe"] == 0.005 and first["label"] == "<b>patch"
    assert abs(first["onset"] - 160) < 20 and abs(first["onset"] + first["duration"] - 240) < 20
    frames = np.flatnonzero((numbers == 1).any(axis=1))
    assert (2 * frames[0], 2 * len(frames)) == (first["onset"], first["duration"]) and first["events"] == "scene, flash"
    peak = np.ravel_multi_index(np.int64(first[["x", "y", "z"]] / 4), SHAPE)
    assert brief["*desc-ips_bold.nii.gz"][int(first["peak_time"] / 2), peak] == pytest.approx(first["peak"])


def test_regions_and_links_always_have_episodes(brief):
    table = brief["*Two_desc-ipsEpisodes_stats.tsv"]
    assert list(table)[:6] == ["region", "onset", "duration", "peak", "mass", "pfwe"]
    assert set(table["region"]) == {"<b>patch"} and table["events"][0] == "scene, flash"
    during = brief["*Two_desc-ips_timeseries.tsv"]["<b>patch"][int(table["onset"][0] / 2) :][
        : int(table["duration"][0] / 2)
    ]
    assert (12 * during**2 - 3).sum() == pytest.approx(table["mass"][0], rel=2e-3) and (12 * during**2 > 2.99).all()
    assert list(brief["*Two_desc-sbpsEpisodes_stats.tsv"])[:2] == ["region", "other"]


@pytest.mark.slow
def test_results_do_not_depend_on_threads_memory_or_dask(brief, tmp_path):
    brief.run(out=tmp_path / "small", clusters=True, nprocs=1, mem_mb=1)
    with Client(n_workers=1, threads_per_worker=2, processes=False, dashboard_address=None) as client:
        brief.run(out=tmp_path / "dask", clusters=True, client=client)
    assert contents(tmp_path / "small", True) == contents(brief.out, True) == contents(tmp_path / "dask", True)


@pytest.mark.slow
def test_tfce_finds_more_of_each_map_and_lists_its_clusters(study):
    study.fill(with_patch(16, np.repeat([0.42, 0.1], 8)), shape=SHAPE)
    people = pd.DataFrame({"participant_id": [f"sub-{i:02d}" for i in range(1, 17)], "g": np.repeat(["a", "b"], 8)})
    people.to_csv(study.root / "participants.tsv", sep="\t", index=False)
    options = {**RAW, "n_permutations": 99, "design": "g"}
    before = contents(study.run(**options).out, True)
    assert not list(study.out.rglob("*ptfce*")) and not list(study.out.rglob("*Episodes*"))
    after = contents(study.run("group", clusters=True, **options).out, True)
    assert all(after[name] == value for name, value in before.items() if "Clusters" not in name)
    assert contents(study.run("group", **options).out, True) == after
    for desc, stat in (("ips", "mean"), ("ipsPopulation", "effect"), ("ipsDesignG", "effect")):
        found, alone = (study[f"*stat-{p}_desc-{desc}_boldmap.nii.gz"] <= 0.05 for p in ("ptfce", "pfwe"))
        assert (
            found[PATCH.ravel()].mean() > max(0.3, alone[PATCH.ravel()].mean()) and found[~PATCH.ravel()].mean() < 0.05
        )
        table, values = study[f"*desc-{desc}Clusters_stats.tsv"], study[f"*stat-{stat}_desc-{desc}_boldmap.nii.gz"]
        sizes = np.bincount(ndimage.label(found.reshape(SHAPE))[0].ravel())[1:]
        assert list(table)[:7] == ["x", "y", "z", "size", "peak", "p", "label"] and sorted(table["size"]) == sorted(
            sizes
        )
        peak = np.ravel_multi_index(np.int64(table.loc[0, ["x", "y", "z"]] / 4), SHAPE)
        assert values[peak] == pytest.approx(table["peak"][0]) and abs(values[peak]) == np.abs(values[found]).max()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["gifti", "cifti"])
def test_clusters_follow_the_mesh_and_stay_in_their_hemisphere(study, kind):
    series = simulate(8, n_features=72, shared=0)
    planted = np.r_[24:36, 36:48]  # next to each other in the file, but in two hemispheres
    series[:, :, planted] += 2 * simulate(1, seed=9, shared=0)[0, :, :1]
    study.fill(series, kind=kind, space="space-fsLR")
    for path, values in zip(study.paths, series, strict=True) if kind == "cifti" else ():
        left, right = (
            nib.cifti2.BrainModelAxis.from_surface(np.arange(36), 36, f"Cortex{s}") for s in ("Left", "Right")
        )
        nib.Cifti2Image(values, (nib.cifti2.SeriesAxis(0, 2, 120), left + right)).to_filename(path)
    with pytest.raises(MissingInputError, match="--clusters needs a mesh"):
        study.run(clusters=True, **RAW)
    points, faces = flat_mesh(6)
    for side, x in (("L", -30), ("R", 30)):
        save_mesh(study.root / f"tpl-fsLR_hemi-{side}_midthickness.surf.gii", points + np.array([x, 0, 0]), faces)
    study.run("group", clusters=True)
    for name in ("Clusters", "Episodes"):
        table = study[f"*desc-ips{name}_stats.tsv"]
        assert (
            set(table["x"]) == {-30, 30} and (table.groupby("x")["size"].max() >= 12).all() and table["size"].max() < 20
        )


def test_no_episode_crosses_a_join(study):
    for run in (1, 2):
        study.fill(simulate(8, n_features=4, shared=1, seed=run), source=f"task-film_run-{run}", kind="regions")
    study.events([(100, 5, "a")], "task-film_run-1_events.tsv").events([(60, 5, "b")], "task-film_run-2_events.tsv")
    table = study.run(join_runs=True, metrics="ips")["*ipsEpisodes_stats.tsv"].sort_values("onset")
    expected = [[1, 34, 34, 172, "a"], [2, 274, 34, 172, "b"]]
    assert table[["run", "onset", "onset_in_run", "duration", "events"]].to_numpy().tolist() == expected
    study.events([(60, 5, "c")], "task-film_run-2_events.tsv").run("group", join_runs=True, metrics="ips")
    assert set(study["*ipsEpisodes_stats.tsv"]["events"]) == {"a", "c"}


def test_without_voxels_or_permutations(study, caplog):
    study.fill(kind="regions").run(clusters=True, n_permutations=0)
    assert "--clusters has no effect" in caplog.text and study["*desc-ipsEpisodes_stats.tsv"].empty
