"""Simulated region series in the layouts of XCP-D 26."""

import numpy as np
import pandas as pd
import pytest
from input_studies import add_table, put
from scipy.stats import zscore
from studies import SHAPE, SPACE, confounds_table, save, simulate

SERIES = simulate(3, n_features=4, shared=0).astype(float)
WAVE = np.sin(2 * np.pi * 0.055 * 2 * np.arange(120))[:, None] + 0.05 * SERIES - 5


def runs_of(study):
    return sorted(path.name.partition("_space")[0] for path in study.out.rglob("*frames*.tsv"))


@pytest.mark.slow
@pytest.mark.parametrize("parts", [["run-1"], ["dir-AP"], ["dir-AP_run-01"], ["run-1", "run-2"]])
@pytest.mark.parametrize("form", ["sources", "no sources", "gaps", "rounded", "hash"])
def test_a_z_scored_concatenation_is_skipped(study, caplog, parts, form):
    series, source = SERIES[: len(parts)].copy(), "hash-0a1b2c3d_" * (form == "hash") + "task-film"
    if form == "gaps":
        series[:, :, 1] = series[:, 50:53] = np.nan
    paths = [add_table(study, "1", rows, "ABCD", f"{source}_{part}") for part, rows in zip(parts, series, strict=True)]
    joined = np.vstack([(rows - rows.mean()) / rows.std(ddof=0) for rows in map(pd.DataFrame, series)])
    sources = [f"bids::sub-1/func/{path.name}" for path in paths if form == "sources"]
    add_table(study, "1", joined.round(3 if form == "rounded" else 12), "ABCD", source, Sources=sources)
    study.run("participant")
    assert len(runs_of(study)) == len(parts) and all(map(str.__contains__, runs_of(study), parts))
    assert "concatenation" in caplog.text


def test_another_z_scored_run_is_no_concatenation(study):
    add_table(study, "1", zscore(SERIES[0]), "ABCD")
    add_table(study, "1", zscore(SERIES[1]), "ABCD", "task-film_run-2")
    assert runs_of(study.run("participant")) == ["sub-1_task-film", "sub-1_task-film_run-2"]


@pytest.mark.parametrize("theirs", ["", "0f306a2f"])
def test_hashes_in_names_and_columns(study, theirs):
    mark = "hash-" + "+".join(filter(None, [theirs, "0ef9c88a"]))
    for subject, (series, removed) in enumerate(zip(WAVE, (0, 2, 4), strict=True)):
        add_table(study, f"{subject}", series[removed:], [f"{name}_{mark}" for name in "ABCD"], f"{mark}_task-film")
        folder = study.base / f"fmriprep/sub-{subject}/func"
        name = f"sub-{subject}_%stask-film_desc-confounds_timeseries.tsv"
        put(folder / (name % (theirs and f"hash-{theirs}_")), confounds_table(120, dummy_scans=removed))
        if theirs:  # another configuration of the same scan
            put(folder / (name % "hash-00000000_"), confounds_table(125 + subject))
    networks = pd.DataFrame({"index": range(1, 5), "label": list("ABCD"), "network_label": list("vvww")})
    put(study.root / f"sourcedata/atlases/tpl-fsLR/tpl-fsLR_{mark}_atlas-Lab_den-91k_dseg.tsv", networks)
    study.events([(onset, 9, "a") for onset in range(10, 230, 18)]).run(metrics="ips", task_locking=True)
    ips = study["*desc-ips_stats.tsv"]
    assert ips["region"].tolist() == list("ABCD") and ips["network"].tolist() == list("vvww")
    assert ips["mean"].min() > 0.99 and study["sub-2*frames*.json"]["DummyScans"] == 4


def test_two_configurations_are_two_groups_and_a_filter_chooses_one(study, tmp_path):
    for subject, series in enumerate(SERIES):
        for mark in ("aaaa", "bbbb"):
            add_table(study, f"{subject}", series, "ABCD", f"hash-{mark}_task-film")
    study.run(metrics="ips")
    assert len(list(study.out.glob("tpl-*/func/*desc-ips_stats.tsv"))) == 2
    study.run(
        "participant", out=tmp_path / "one", bids_filter_file=put(tmp_path / "f.json", {"bold": {"hash": "bbbb"}})
    )
    assert [("hash-bbbb" in path.name) for path in (tmp_path / "one").rglob("*frames*.tsv")] == [True] * 3


def test_a_subject_without_results_is_named_despite_the_hash(study):
    for subject, series in enumerate(SERIES):
        add_table(study, f"{subject}", series, "ABCD", "hash-aaaa_task-film")
    study.run("participant", participant_label=["0", "1"]).run("group", metrics="ips")
    assert list(study["*runs_stats.json"]["ExcludedRuns"]) == ["sub-2"]


@pytest.mark.parametrize(
    ("space", "stem"),
    [
        (f"space-{SPACE}", f"sourcedata/atlases/tpl-{SPACE}/tpl-{SPACE}_atlas-Lab_res-2"),
        ("space-MNIInfant_cohort-2", "sourcedata/atlases/tpl-MNIInfant/cohort-{0}/tpl-MNIInfant_cohort-{0}_atlas-Lab"),
        ("space-MNIInfant+2", "sourcedata/atlases/tpl-MNIInfant/cohort-{0}/tpl-MNIInfant_cohort-{0}_atlas-Lab"),
        ("space-MNIInfant_cohort-2", "atlases/atlas-Lab/atlas-Lab_space-MNIInfant_cohort-{0}"),
    ],
)
def test_the_datasets_atlas_places_the_regions(study, space, stem):
    for subject, series in enumerate(SERIES):
        add_table(study, f"{subject}", series, "ABCD", space=space)
    labels = np.broadcast_to(np.arange(1, 5, dtype=np.int16)[:, None, None], SHAPE)
    for cohort in (1, 3, 2):  # each has its own size and networks
        table = pd.DataFrame({"index": range(1, 5), "label": list("ABCD"), "network_label": f"net{cohort}"})
        path = put(study.root / f"{stem.format(cohort)}_dseg.tsv", table)
        save(path.with_suffix(".nii.gz"), labels, np.diag([cohort, 1.0, 1, 1]))
    put(study.root / "sourcedata/atlases/atlas-Lab_description.json", {"Name": "Lab", "License": "CC-BY-4.0"})
    regions = study.run(metrics="ips")["*desc-regions_stats.tsv"]
    assert regions["network"].tolist() == ["net2"] * 4 and regions["x"].tolist() == [0, 2, 4, 6]
    assert study["atlas-Lab_description.json"]["License"] == "CC-BY-4.0"
