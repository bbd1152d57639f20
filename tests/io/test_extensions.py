"""Extensions in upper case, and tables that number their regions in a column of another name."""

import numpy as np
import pandas as pd
import pytest
from input_studies import add_table, put
from studies import LABELS, RAW, save, simulate

TABLE = pd.DataFrame({"index": [1, 2, 3, 7], "name": list("ABCD"), "network": list("vvww")})


def regions(study, names):
    for subject, rows in zip("12", simulate(2, n_features=len(names)), strict=True):
        add_table(study, subject, rows, names)
    return study


@pytest.mark.parametrize(("name", "separator"), [("labels.TSV", "\t"), ("labels.Csv", ","), ("LABELS.TXT", "\t")])
def test_labels_keep_their_columns(study, name, separator):
    path = put(study.base / name, TABLE.assign(x=[1, 2, 3, 4], y=5, z=6).to_csv(sep=separator, index=False))
    found = regions(study, "DCBA").run(labels=path, metrics="ips")["*desc-regions_stats.tsv"]
    assert found["network"].tolist() == list("wwvv") and found["x"].tolist() == [4, 3, 2, 1]


@pytest.mark.parametrize(
    ("image", "table"), [("Lab.nii.gz", "Lab.TSV"), ("Lab.NII.GZ", "Lab.tsv"), ("Lab.NII", "Lab.CSV")]
)
def test_the_table_beside_an_atlas(study, image, table):
    path = save(study.base / image.lower(), LABELS).rename(study.base / image)
    put(study.base / table, TABLE)
    found = study.fill(simulate(1)).run("participant", atlas=path, **RAW)["*atlas-Lab_desc-coverage_stats.tsv"]
    assert found["region"].tolist() == list("ABCD") and found["network"].tolist() == list("vvww")


def test_coordinates(study):
    path = put(study.base / "Spots.CSV", "name,x,y,z,network\na,0,4,0,v\nb,12,4,0,w\n")
    found = study.fill(simulate(1)).run("participant", atlas=path, **RAW)["*atlas-Spots_desc-coverage_stats.tsv"]
    assert found["region"].tolist() == ["a", "b"] and found["network"].tolist() == ["v", "w"]


@pytest.mark.parametrize("kind", ["nifti", "cifti", "gifti", "regions"])
def test_a_runs_files(study, tmp_path, kind):
    study.fill(simulate(1), kind=kind).events([(onset, 9, "a") for onset in range(10, 230, 18)])
    study.run("participant", out=tmp_path / "lower", task_locking=True)
    for path in [path for path in study.root.rglob("*") if path.is_file()]:
        stem, _, extension = path.name.partition(".")
        first, dot, last = extension.rpartition(".") if kind != "nifti" else ("", "", extension)
        path.rename(path.with_name(f"{stem}.{first}{dot}{last.upper()}"))
    study.run("participant", task_locking=True)
    lower = sorted(path for path in (tmp_path / "lower").rglob("*.tsv"))
    assert lower and all(
        path.read_text() == (study.out / path.relative_to(tmp_path / "lower")).read_text() for path in lower
    )


@pytest.mark.parametrize("header", ["Node,Network", "parcel,network", "ROI,Network", "roi_id,community"])
@pytest.mark.parametrize("names", [["1", "2", "3"], ["parcel001", "parcel002", "parcel003"]])
def test_numbered_nodes_in_any_order(study, header, names):
    path = put(study.base / "networks.csv", f"{header}\r3,8\r1,2\r2,5")
    found = regions(study, names).run(labels=path, metrics="ips")["*desc-regions_stats.tsv"]
    assert found["network"].tolist() == [2, 5, 8]


@pytest.mark.realdata
@pytest.mark.parametrize("kind", ["regions", "nifti"])
def test_shens_networks(study, shared, kind):
    path = shared / "data/film/shen268_networks.csv"
    if kind == "regions":
        regions(study, [f"parcel{number:03d}" for number in range(1, 269)])
    else:
        study.defaults["atlas"] = save(study.base / "Shen.nii.gz", np.arange(1, 269, dtype=np.int16).reshape(67, 2, 2))
        study.fill(simulate(2, n_features=268), shape=(67, 2, 2))
    found = study.run(labels=path, metrics="ips")["*desc-regions_stats.tsv"]
    assert found["network"].tolist() == pd.read_csv(path)["Network"].tolist()
