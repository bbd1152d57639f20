"""The position, network and label of regions."""

import numpy as np
import pytest
from studies import AFFINE, LABELS, SHAPE, save, simulate

from bids_phasesync.errors import DataError, MissingInputError, UsageError
from bids_phasesync.io.read.region_places import PlaceFinder

PLACES = ["x", "y", "z", "network", "label"]
CENTRES = [[0, 4, 2], [4, 4, 2], [8, 4, 2], [12, 4, 2]]


def test_tables_end_with_places_and_name_the_structure_outside_the_cortex(study):
    study.fill().with_atlas().run()
    table = study["*Lab_desc-ips_stats.tsv"]
    assert list(table) == ["region", "mean", "percent", "p", "q", "pfwe", *PLACES, "network_guessed", "anatomy"]
    assert table[["x", "y", "z"]].to_numpy().tolist() == CENTRES and table["label"].tolist() == [1, 2, 3, 7]
    assert set(table["network"]) == {"Subcortex"} and table["anatomy"].iloc[-1].startswith("right ")
    assert "Seitzman" in study["*Lab_desc-ips_stats.json"]["network"]["Description"]
    assert "Seitzman BA" in (study.out / "logs/CITATION.md").read_text()
    assert study["sub-01*Lab_desc-coverage_stats.tsv"][PLACES].equals(
        study["*Lab_desc-ipsPopulation_stats.tsv"][PLACES]
    )


@pytest.mark.parametrize(
    ("rows", "networks"),
    [
        ("index;name;Network\n1;a;one\n2;b;one\n3;c;=two\n7;d;n/a\n", ["one", "one", "'=two", "n/a"]),
        ("index\tname\n1\tLH_Vis_1\n2\tLH_Vis_2\n3\tLH_Default_1\n7\tx\n", ["Vis", "Vis", "Default", "n/a"]),
    ],
)
def test_an_atlas_gives_its_own_networks(study, rows, networks):
    (study.base / "atlas-Lab_dseg.tsv").write_text(rows, "utf-16")
    study.fill().with_atlas().run("participant").run("group", atlas=None)
    assert study["*Lab_desc-ips_stats.tsv"]["network"].fillna("n/a").tolist() == networks


def test_labels_name_regions_and_peaks_on_a_rerun(study):
    study.fill(simulate(8)).with_atlas().run()
    assert study["*desc-ipsClusters_stats.tsv"]["label"][0] == 1
    halves = save(study.base / "halves.nii.gz", np.int16(np.broadcast_to([[[5]], [[5]], [[0]], [[0]]], SHAPE)))
    (study.base / "halves.txt").write_text("5 left half\n")
    study.run("group", labels=halves)
    assert study["*Lab_desc-ips_stats.tsv"]["label"].tolist() == ["left half"] * 2 + ["near left half"] * 2
    assert study["*desc-ipsClusters_stats.tsv"]["label"][0] == "left half"


def test_region_series_take_places_from_the_dataset_or_from_labels(study, caplog):
    study.fill(simulate(n_features=4, shared=1), kind="regions").run()
    assert study["*desc-ips_stats.tsv"][PLACES[:4]].isna().all(axis=None)

    folder = study.root / "atlases/atlas-Lab"
    folder.mkdir(parents=True)
    (folder / "atlas-Lab_dseg.tsv").write_text("index\tlabel\tnetwork_label\n7\tr0\tA\n3\tr1\tA\n2\tr2\tB\n1\tr3\tB\n")
    save(folder / "space-MNI152NLin2009cAsym_atlas-Lab_dseg.nii.gz", LABELS, AFFINE)
    table = study.run("group", overwrite=True)["*desc-ips_stats.tsv"]
    assert table["x"].tolist() == [12, 8, 4, 0] and table["network"].tolist() == list("AABB")

    (folder / "atlas-Lab_dseg.tsv").unlink()
    (study.base / "by number.csv").write_text("index,name,x,y,z\n3,d,4,0,0\n0,a,1,0,0\n1,b,2,0,0\n2,c,3,0,0\n")
    table = study.run("group", labels=study.base / "by number.csv")["*desc-ips_stats.tsv"]
    assert table["x"].tolist() == [1, 2, 3, 4] and table["label"].tolist() == list("abcd")
    assert study.run("group", labels="power264")["*desc-ips_stats.tsv"]["x"].isna().all()
    assert "does not name the regions of Lab" in caplog.text


def test_bad_labels_stop_the_job_before_any_work(study):
    study.fill().with_atlas()
    with pytest.raises(MissingInputError, match=r"gone\.tsv"):
        study.run(labels=study.base / "gone.tsv")
    assert not study.out.exists()
    (study.base / "bad.tsv").write_text("a\tb\n1\t2\n")
    with pytest.raises(DataError, match="no column name or index"):
        study.run("participant").run("group", labels=study.base / "bad.tsv")


@pytest.mark.parametrize(
    ("regions", "rows", "expected"),
    [
        ("0 1 2", "index,x,y,z 1,1,0,0 2,2,0,0 3,3,0,0", [1, 2, 3]),
        ("1 2 3", "index,x,y,z 0,1,0,0 1,2,0,0 2,3,0,0", [1, 2, 3]),
        ("ROI_2 ROI_1", "index,name,x,y,z 0,Background,9,0,0 1,a,1,0,0 2,b,2,0,0", [2, 1]),
        ("1 2 3", "index,name,x,y,z 0,Background,9,0,0 1,a,1,0,0 2,b,2,0,0", None),
        ("0 1 2", "index,x,y,z 1,1,0,0 2,2,0,0 3,3,0,0 4,4,0,0", None),
        ("1 3", "index,x,y,z 1,1,0,0 2,2,0,0 3,3,0,0", [1, 3]),
        ("7Networks_1", "name,x,y,z " + " ".join(f"7Networks_{i},1,0,0" for i in range(1, 102)), None),
    ],
)
def test_a_region_never_gets_its_neighbours_place(tmp_path, regions, rows, expected):
    (tmp_path / "a.csv").write_text(rows.replace(" ", "\n"))
    places = PlaceFinder({}, tmp_path, str(tmp_path / "a.csv"), True).labels.of(regions.split())
    assert (places and places.centres[:, 0].tolist()) == expected


def test_peaks_and_group_tables_say_what_the_atlas_table_says(study):
    rows = "".join(f"{i}\tr{i}\tLong {i}\tNet{i}\n" for i in (1, 2, 3, 7))
    (study.base / "atlas-Lab_dseg.tsv").write_text(f"index\tname\tlabel\tnetwork\n{rows}")
    study.fill(simulate(8)).with_atlas().run("participant").run("group", atlas=None)
    for name in ("*Lab_desc-ips_stats.tsv", "*desc-ipsClusters_stats.tsv"):
        assert study[name].loc[0, ["label", "network"]].tolist() == ["Long 1", "Net1"]


@pytest.mark.slow
def test_a_rerun_follows_corrected_labels_and_loses_no_clusters(study):
    halves = save(study.base / "halves.nii.gz", np.int16(np.broadcast_to([[[5]], [[5]], [[0]], [[0]]], SHAPE)))
    study.fill(simulate(8)).with_atlas().run(clusters=True)
    with pytest.raises(UsageError, match="made with --clusters"):
        study.run("group", labels=halves)
    for name in ("wrong", "right"):
        (study.base / "halves.txt").write_text(f"5 {name}\n")
        assert study.run("group", labels=halves, clusters=True)["*desc-ipsClusters_stats.tsv"]["label"][0] == name
