"""ps.load, and the long table of people."""

import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from studies import STORED, Study, contents, simulate, stored

import bids_phasesync as ps
from bids_phasesync.errors import SelectionError

REGIONS = ["007", "=1+1", "NA", 'the "insula"']
PEOPLE = "participant_id;age;value\n" + "".join(
    f"sub-0{i};{20 + i},5;{'n/a' if i == 2 else 'x'}\n" for i in range(1, 8)
)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("load")).with_atlas()
    for task, seed in (("film", 0), ("story", 1)):
        study.fill(simulate(7, seed=seed), source=f"task-{task}", sidecar={"StartTime": 1})
    pd.DataFrame({"index": [1, 2, 3, 7], "name": REGIONS}).to_csv(study.base / "atlas-Lab_dseg.csv", index=False)
    (study.root / "participants.tsv").write_text(PEOPLE)
    return study.run("all", metrics=["ips", "sbps"], design="age")


def test_results_come_with_their_labels(done):
    before, results = contents(done.out), ps.load(done.out)
    regions = results.get("ipsPopulation", atlas="Lab", task="film")
    assert regions["region"].tolist() == REGIONS
    assert regions["effect"].tolist() == done["*film_atlas-Lab_desc-ipsPopulation_stats.tsv"]["effect"].tolist()
    assert results.get("ipsPopulation", atlas="Lab", task="film", stat="effect")["=1+1"] == regions["effect"][1]
    image = results.get("ips", stat="mean", task="film")
    assert isinstance(image, nib.Nifti1Image)
    np.testing.assert_array_equal(image.get_fdata().ravel(), done["*film_stat-mean_desc-ips_boldmap.nii.gz"])

    series, links = (results.get(name, atlas="Lab", task="film", kind="timeseries") for name in ("ips", "sbps"))
    assert list(series) == REGIONS and series.index.tolist() == links.index.tolist() == list(range(1, 240, 2))
    phases = [results.get("phase", atlas="Lab", task="film", sub=f"sub-0{i}") for i in range(1, 8)]
    np.testing.assert_allclose(series, ps.ips(phases), atol=1e-3)
    matrix = results.get("sbps", task="film", stat="mean")
    assert matrix.loc["=1+1", "NA"] == pytest.approx(links["=1+1", "NA"].mean(), abs=1e-5)
    assert matrix.equals(results.get("sbps", task="film")["mean"]) and contents(done.out) == before


def test_the_index_lists_and_describes_every_file(done):
    index = ps.load(done.out).index
    files = {str(path.relative_to(done.out)) for path in done.out.glob("*/*/*") if path.suffix != ".json"}
    assert set(index["path"]) == files and index["description"].all() and not index["outdated"].any()


@pytest.mark.parametrize(
    ("asked", "said"),
    [
        ({"name": "ipsPopulation", "atlas": "Lab"}, "apart with task= 'film', 'story'"),
        ({"name": "ipsPopulaton"}, "Did you mean 'ipsPopulation'"),
        ({"name": "ips", "task": "rest"}, "There is 'film', 'story'"),
        ({"name": "ips", "task": "film", "atlas": "Lab", "stat": "efect"}, "no statistic"),
    ],
)
def test_get_says_what_there_is(done, asked, said):
    with pytest.raises(SelectionError, match=said):
        ps.load(done.out).get(**asked)


def test_the_table_of_people_is_long_and_is_read_as_it_is(done):
    people, plain = ps.load(done.out).people(), pd.read_csv(done.out / "desc-people_stats.tsv", sep="\t")
    assert list(plain) == [
        "participant_id",
        "task",
        "space",
        "atlas",
        "age",
        "value_covariate",
        "measure",
        "place",
        "value",
    ]
    assert plain["age"].dtype == plain["value"].dtype == float and plain["value"].notna().all()
    assert "n/a" not in (done.out / "desc-people_stats.tsv").read_text()
    assert not people.duplicated(["participant_id", "task", "atlas", "measure", "place"]).any()
    own = people.query("participant_id == 'sub-02' and task == 'story' and atlas == 'Lab'").set_index(
        ["measure", "place"]
    )
    assert own["age"].eq(22.5).all() and own["value_covariate"].isna().all()
    assert (
        own["value"]["ips"][REGIONS].tolist() == done["*story_atlas-Lab_desc-ipsPeople_stats.tsv"].iloc[1, 1:].tolist()
    )
    assert own["value"]["metastability", "all"] == done["sub-02*story*kuramoto_stats.tsv"]["metastability"][0]


def test_outdated_results_are_marked_and_leave_the_table_of_people(study):
    study.fill(simulate(7), kind="regions")
    (study.root / "participants.tsv").write_text(PEOPLE)
    study.run("all", metrics="ips", design="age")
    (study.root / "participants.tsv").write_text(PEOPLE.replace("21,5", "61,5"))
    with pytest.warns(UserWarning, match="outdated"):
        ps.load(study.out).get("ipsDesign")
    study.add("01", simulate(1, seed=5)[0], kind="regions")
    results = ps.load(study.run("participant").out)
    assert results.index.query("level == 'group'")["outdated"].all()
    with pytest.warns(UserWarning, match="outdated"):
        assert set(results.people()["measure"]) == {"kuramoto", "metastability"}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(release|outdated)")
@pytest.mark.parametrize("name", [*STORED, "format1", "release-0.2.0"])
def test_every_result_of_every_release_opens(repository, tmp_path, name):
    if name in STORED:
        out = stored(name, tmp_path).out
    else:
        shutil.unpack_archive(repository / f"tests/data/{name}.tar.gz", tmp_path, filter="data")
        out = tmp_path / "out" if name == "release-0.2.0" else tmp_path
    results = ps.load(out)
    for row in results.index.drop_duplicates(["name", "kind", "stat", "level"]).to_dict("records"):
        asked = {key: value for key, value in row.items() if key not in ("description", "outdated", "path", "stat")}
        found = results.get(**asked, stat=row["stat"] or None)
        assert len(found.shape) >= 1 or "gii" in row["path"], row
    assert list(results.people())[-3:] == ["measure", "place", "value"]
    assert name != "release-0.2.0" or "ips" in set(results.people()["measure"])
