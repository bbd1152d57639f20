"""The names of Schaefer's parcels, which TemplateFlow's MNI tables give as they were before 2019."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from input_studies import PARCELS, add_table, corrected_names, fill_templateflow, put, withdrawn_table
from studies import RAW, SPACE, simulate

from bids_phasesync.io.read import schaefer
from bids_phasesync.io.read.atlases import load_atlas

# How many names of the 7-network parcellations changed, from the authors' Update_20190916_README.md.
CHANGED = {100: 19, 200: 36, 300: 48, 400: 66, 500: 76, 600: 100, 800: 115, 1000: 125}


@pytest.fixture
def templateflow(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "templateflow"))
    return lambda *size: fill_templateflow(tmp_path / "templateflow", *size)


@pytest.mark.parametrize(("count", "changed"), CHANGED.items())
def test_as_many_names_change_as_the_authors_list(templateflow, count, changed):
    templateflow(count)
    names = load_atlas(f"schaefer{count}", SPACE, 4).names
    assert (withdrawn_table(count)["name"] != names).sum() == changed
    assert not schaefer.is_withdrawn(names)


def test_a_parcels_series_has_its_corrected_name(study, templateflow, caplog):
    templateflow()
    study.fill(simulate(2)).run(atlas="schaefer100", metrics="ips", **RAW)
    phases = study["sub-01*desc-phase_timeseries.tsv"].dropna(axis=1, how="all")
    assert list(phases) == [PARCELS[1][1], "7Networks_LH_Vis_2", PARCELS[22][1], PARCELS[23][1]]
    assert "2019" not in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("naming", ["numbers", "corrected", "withdrawn", "shuffled", "incomplete"])
def test_labels_give_each_series_its_own_parcels_name(study, templateflow, caplog, naming):
    templateflow()
    order = {"shuffled": np.random.default_rng(0).permutation(100), "incomplete": np.arange(3, 100)}.get(
        naming, np.arange(100)
    )
    names = {"numbers": range(1, 101), "corrected": corrected_names()}.get(naming, withdrawn_table()["name"])
    for subject, rows in zip("12", simulate(2, n_features=len(order)), strict=True):
        add_table(study, subject, rows, np.array(names)[order], space=f"space-{SPACE}")
    places = study.run(labels="schaefer100", metrics="ips")["*desc-regions_stats.tsv"].set_index(order + 1)
    assert places["label"].tolist() == [corrected_names()[row] for row in order]
    assert places.loc[[22, 23], "x"].tolist() == [8, 12]
    assert ("withdrew in 2019" in caplog.text) == (naming not in ("numbers", "corrected"))


@pytest.mark.parametrize("networks", [7, 17])
@pytest.mark.parametrize("option", ["atlas", "labels"])
def test_a_file_with_withdrawn_names_gets_a_warning(study, templateflow, caplog, option, networks):
    image = templateflow(200, networks)
    study.fill(simulate(1)).with_atlas().run("participant", **{option: image}, **RAW)
    assert "withdrew in 2019" in caplog.text
    caplog.clear()
    table = pd.DataFrame({"index": range(1, 201), "name": corrected_names(200, networks)})
    put(next(image.parent.glob("*.tsv")), table)
    study.run("participant", **{option: image}, overwrite=True, **RAW)
    assert "2019" not in caplog.text


@pytest.mark.parametrize("count", CHANGED)
def test_seventeen_networks_are_corrected_unless_their_parcels_were_renumbered(count):
    withdrawn = [*withdrawn_table(count, 17)["name"], "Thalamus"]
    assert schaefer.is_withdrawn(withdrawn)
    assert schaefer.corrected(withdrawn) == ([*corrected_names(count, 17), "Thalamus"] if count <= 400 else None)


@pytest.mark.parametrize("networks", [7, 17])
@pytest.mark.parametrize("count", range(100, 1001, 100))
def test_corrected_names_are_never_taken_for_withdrawn(count, networks):
    names = corrected_names(count, networks)
    parts = (names, names[: count // 2], names[5:], names[::-3], [name for name in names if "Default" in name])
    assert not any(map(schaefer.is_withdrawn, parts))


@pytest.mark.realdata
def test_corrected_names_fit_where_the_real_parcels_lie(shared, tmp_path, monkeypatch):
    (tmp_path / f"tpl-{SPACE}").symlink_to(shared / "data/atlases")
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    image = nib.load(next((shared / "data/atlases").glob(f"tpl-{SPACE}*.nii.gz")))
    label = 1 + load_atlas("schaefer200", SPACE, 4).names.index("7Networks_LH_Cont_OFC_1")
    x, y, z = nib.affines.apply_affine(image.affine, np.argwhere(np.asarray(image.dataobj) == label).mean(axis=0))
    assert x < 0 and y > 30 and z < -10
