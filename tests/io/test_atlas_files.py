"""Atlases and label lists as they are published."""

import os
import shutil
import subprocess
import sys

import nibabel as nib
import numpy as np
import pytest
from nilearn.image import resample_to_img
from nilearn.maskers import NiftiSpheresMasker
from studies import (
    LABELS,
    RAW,
    SPACE,
    VALID,
    brain_axis,
    save,
    simulate,
)

from bids_phasesync.errors import DataError, MissingInputError
from bids_phasesync.io.read import templates
from bids_phasesync.io.read.atlases import load_atlas, read_coordinates
from bids_phasesync.io.read.images import Image
from bids_phasesync.io.spaces import Grayordinates, Grid

NAMES = {
    "digits": ["7Networks_Vis_1", "7Networks_Vis_2", "3rd-Ventricle", "4a"],
    "spaces": ["Frontal Pole", "Cingulate Gyrus, anterior", "Heschl's (H1; H2)", "Lobule V"],
    "numbered": ["Vis 1", "Vis 2", "Vis 3", "Motor 1"],
}
LISTS = {
    "FreeSurfer": (".txt", "#No. Label Name: R G B A\n\n0  Unknown  0 0 0 0\n", "{i}  {name}   10  2{i} 30 0\n"),
    "FreeSurfer, tabs": ("_LUT.txt", "", "{i}\t{name}\t10\t20\t3{i}\t0\n"),
    "FSL": (".lut", "", "{i} 0.47 0.07 0.5{i} {name}\n"),
    "ITK-SNAP": (".txt", "# IDX -R- -G- -B- -A-- VIS MSH LABEL\n", '  {i}  255 0 {i}  1 1 1  "{name}"\n'),
    "Workbench": ("_info.txt", "", "{name}\n{i} 120 18 13{i} 255\n"),
    "plain": (".txt", "", "{name}\n"),
    "plain, with background": (".txt", "Background\n", "{name}\n"),
    "plain, quoted": (".csv", "name\n", '"{name}"\n'),
    "numbered": (".nii.txt", "", "{i} {name}\n"),
    "numbered, commas": (".csv", "", '{i},"{name}"\n'),
    "table": (".tsv", "index\tname\n", "{i}\t{name}\n"),
}


def names_of(folder, ending, text, values=(1, 2, 3, 4)):
    (folder / f"X{ending}").write_text(text)
    return load_atlas(str(save(folder / "X.nii.gz", np.array(values, np.int16).reshape(-1, 1, 1))), SPACE, 4).names


@pytest.mark.parametrize("values", [(1, 2, 3, 4), (1, 4), (1, 2)])
@pytest.mark.parametrize("names", NAMES)
@pytest.mark.parametrize("form", LISTS)
def test_label_lists_name_every_parcel_even_without_voxels(tmp_path, form, names, values):
    ending, start, row = LISTS[form]
    text = start + "".join(row.format(i=i, name=name) for i, name in enumerate(NAMES[names], 1))
    assert names_of(tmp_path, ending, text, values) == NAMES[names]


@pytest.mark.parametrize(("kind", "first"), [("Probabilistic", 0), ("Label", 1)])
def test_fsl_atlas_descriptions(tmp_path, kind, first):
    labels = "".join(f'<label index="{i}" x="1">{name}</label>' for i, name in enumerate(NAMES["spaces"], first))
    text = f'<?xml version="1.0" encoding="ISO-8859-1"?><atlas><header><type>{kind}</type></header>{labels}</atlas>'
    assert names_of(tmp_path, ".xml", text) == NAMES["spaces"]


def test_lists_that_could_shift_the_names(tmp_path, caplog):
    assert names_of(tmp_path, ".txt", "My atlas\na\nb\nc\nd\n")[0] == "My atlas" and "is a heading" in caplog.text
    for text in ("a\nb\nc\n", "ROI no,What\n1,a\n2,b\n3,c\n4,d\n", "0 a\n1 b\n2 c\n3 d\n"):
        with pytest.raises(DataError):
            names_of(tmp_path, ".txt", text)


def test_a_total_is_no_region(tmp_path, caplog):
    path, rows = tmp_path / "xyz.csv", "name,x,y,z\na,1,2,3\nb,10,20,30\n"
    path.write_text(rows + "Total,11,22,33\n")
    with pytest.raises(DataError, match="line 4: a total"):
        read_coordinates(path)
    path.write_text(rows + ",11,22,33\n")
    assert len(read_coordinates(path)[0]) == 3 and "sum of those above" in caplog.text
    with pytest.raises(DataError, match="a total"):
        names_of(tmp_path, ".csv", "index,name\n1,a\n2,b\n3,c\n4,d\n10,Total\n")


def dlabel(path, axis, *maps):
    table = {key: (f"P{key}", (0, 0, 0, 1)) for key in range(4)}
    rows = nib.cifti2.LabelAxis([f"map{i}" for i in range(len(maps))], [table] * len(maps))
    nib.Cifti2Image(np.array(maps, "f4"), (rows, axis)).to_filename(path)
    return path


def zero_pixdim(path):
    with open(path, "r+b") as file:
        file.seek(104)
        file.write(bytes(64))


def test_a_dlabel_with_several_maps_zero_pixdim_and_an_empty_parcel(study, caplog):
    atlas = dlabel(study.base / "X.dlabel.nii", brain_axis(24), np.repeat([1, 3], 12), np.repeat([2, 1], 12))
    for path in [atlas, *study.fill(simulate(2), kind="cifti").paths]:
        zero_pixdim(path)
    table = study.run(atlas=atlas)["*desc-ips_stats.tsv"]
    assert table["region"].tolist() == ["P1", "P2", "P3"] and table["mean"].isna().tolist() == [False, True, False]
    assert "The first, 'map0', is used" in caplog.text


def test_a_dlabels_subcortex_is_matched_in_mm(tmp_path):
    volume = nib.Nifti1Image(np.random.default_rng(0).integers(0, 4, (4, 5, 6)).astype("i2"), np.diag([2.0, 2, 2, 1]))

    def axis_and_labels(image):
        labels = np.asarray(image.dataobj)
        return nib.cifti2.BrainModelAxis.from_mask(labels > 0, "ThalamusLeft", image.affine), labels[labels > 0]

    axis, expected = axis_and_labels(volume)
    turned = axis_and_labels(volume.as_reoriented([[1, -1], [2, 1], [0, -1]]))
    atlas = load_atlas(str(dlabel(tmp_path / "X.dlabel.nii", *turned)), "fsLR", 4)
    for value, footprint in enumerate(atlas.locate(Grayordinates(axis), None), 1):
        assert footprint.positions.tolist() == np.flatnonzero(expected == value).tolist()
    finer = axis_and_labels(nib.Nifti1Image(volume.dataobj, np.eye(4)))
    with pytest.raises(DataError, match="another mesh or voxel grid"):
        load_atlas(str(dlabel(tmp_path / "Y.dlabel.nii", *finer)), "fsLR", 4).locate(Grayordinates(axis), None)


@pytest.mark.realdata
def test_the_real_schaefer_dlabel_on_the_real_grayordinates(shared, study):
    atlas = shared / "data/cifti/Schaefer2018_100Parcels_17Networks_order.dlabel.nii"
    axis, parcels = Image(shared / "data/cifti/ones.dscalar.nii").space.axis, Image(atlas).flat().reshape(2, -1)
    first = np.flatnonzero((axis.name == "CIFTI_STRUCTURE_CORTEX_LEFT") & (parcels[0, axis.vertex] == 1))
    series = simulate(3, 60, len(axis), shared=0)
    series[:, :, first] += np.random.default_rng(0).standard_normal((60, 1)).astype("f4")
    for number, values in enumerate(series):
        stem = f"{study.stem(str(number))}_space-fsLR_den-91k_bold"
        nib.Cifti2Image(values, (nib.cifti2.SeriesAxis(0, 2, 60), axis)).to_filename(f"{stem}.dtseries.nii")
    (study.root / "task-film_bold.json").write_text('{"RepetitionTime": 2}')
    table = study.run(atlas=atlas, metrics="ips", n_permutations=9, **RAW)["*desc-ips_stats.tsv"]
    assert len(axis) == 91282 and len(study["*stat-mean_desc-ips_boldmap.dscalar.nii"]) == 91282
    assert table["mean"].notna().sum() == 100 and table["mean"].idxmax() == 0 and table["mean"][0] > 0.99

    volume = shutil.copy(next((shared / "data/atlases").glob("*6Asym*.nii.gz")), study.base / "X.nii.gz")
    shutil.copy(atlas.with_name("Schaefer2018_100Parcels_17Networks_order_info.txt"), study.base / "X_info.txt")
    assert load_atlas(str(volume), SPACE, 4).names == table["region"].tolist()


def test_lost_parcels_keep_their_column(study):
    mask = (LABELS != 2).astype(np.uint8)
    fine = np.kron(LABELS, np.ones((4, 4, 4), np.int16))
    fine[0, 0, 0] = 5  # too small for the runs' grid
    affine = np.eye(4)
    affine[:3, 3] = -1.5
    study.fill(simulate(2)).add("03", simulate(1, seed=2)[0], mask=mask)
    study.run(atlas=save(study.base / "my atlas.nii.gz", fine, affine))
    coverage = study["sub-03*atlas-myatlas_desc-coverage_stats.tsv"]
    assert coverage[["region", "coverage"]].to_numpy().tolist() == [[1, 1], [2, 0], [3, 1], [5, 0], [7, 1]]
    assert study["*desc-ips_timeseries.tsv"][VALID].isna().all().tolist() == [False, True, False, True, False]
    assert np.isfinite(study["*desc-sbps_relmat.h5"][50]).tolist() == [0, 1, 0, 1, 0, 0, 0, 0, 1, 0]


@pytest.mark.slow
def test_schaefer_offline_says_so(tmp_path):
    script = (
        "import requests\n"
        "def refuse(*a, **k): raise requests.ConnectionError\n"
        "requests.Session.request = refuse\n"
        "from bids_phasesync.io.read.atlases import load_atlas\n"
        f"load_atlas('schaefer100', '{SPACE}', 4)"
    )
    result = subprocess.run(
        [sys.executable, "-c", script],
        env={**os.environ, "TEMPLATEFLOW_HOME": str(tmp_path / "tf")},
        capture_output=True,
        text=True,
    )
    assert "MissingInputError" in result.stderr and "is not cached" in result.stderr and "offline" in result.stderr
    with pytest.raises(MissingInputError, match="only the sizes"):
        load_atlas("schaefer700", SPACE, 4)


@pytest.mark.realdata
def test_schaefer_from_a_filled_templateflow_folder_and_from_a_file(shared, tmp_path, monkeypatch):
    (tmp_path / f"tpl-{SPACE}").symlink_to(shared / "data/atlases")
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path))
    names = load_atlas("schaefer200", SPACE, 4).names
    local = load_atlas(str(next((shared / "data/atlases").glob("*6Asym*.nii.gz"))), "MNI152NLin6Asym", 4)
    assert (len(names), len(local.names), local.label) == (200, 100, "Schaefer2018")
    assert names[0] == local.names[0] == "7Networks_LH_Vis_1"


@pytest.mark.slow
def test_regions_fall_where_nilearn_puts_them(tmp_path):
    rng = np.random.default_rng(0)
    affine = np.array([[-3.0, 0, 0, 80.3], [0, 3, 0.2, -115.1], [0, 0, 3.3, -70.2], [0, 0, 0, 1]])
    grid, image = Grid((54, 64, 50), affine), nib.Nifti1Image(rng.random((54, 64, 50, 1)), affine)
    power = load_atlas("power264", SPACE, 5)
    means = [image.get_fdata().ravel("F")[footprint.positions].mean() for footprint in power.locate(grid, None)]
    masker = NiftiSpheresMasker(np.vstack(power.parts[0].centres)[:40], radius=5, allow_overlap=True, standardize=None)
    np.testing.assert_allclose(means[:40], masker.fit_transform(image)[0])
    path = save(tmp_path / "labels.nii.gz", rng.integers(0, 5, (20, 20, 20)).astype(np.int16), np.diag([2.0, 2, 2, 1]))
    expected = resample_to_img(path, image.slicer[..., 0], "nearest").get_fdata().ravel("F")
    for value, footprint in enumerate(load_atlas(str(path), SPACE, 5).locate(grid, None), 1):
        # nilearn drops the outer half of the atlas's edge voxels.
        assert set(np.flatnonzero(expected == value)) <= set(footprint.positions)
        assert set(expected[footprint.positions]) <= {0, value}


@pytest.mark.parametrize(("name", "count"), [("power264", 264), ("seitzman300", 300), ("dosenbach160", 160)])
def test_coordinate_sets_load_offline(name, count):
    assert len(set(load_atlas(name, SPACE, 4).names)) == count


@pytest.mark.parametrize(
    ("ending", "text"),
    [
        (
            ".xml",
            "<atlas>" + "".join(f"<label><index>{i}</index><name>R{i}</name></label>" for i in (5, 9)) + "</atlas>",
        ),
        (".txt", "FAG\tR5\t5\nFAD\tR9\t9\n"),
        (".txt", "5 R5 2001\n9 R9\n"),
        (".csv", "label,name\n5,R5\n9,R9\n"),
        (".csv", "ROI Label,ROI Name\n5,R5\n9,R9\n"),
        ("_LUT.txt", "".join(f"{i} R{i} 1 2 3 0\n" for i in range(1300))),
    ],
)
def test_other_published_lists(tmp_path, ending, text):
    assert names_of(tmp_path, ending, text, (5, 9)) == ["R5", "R9"]


def test_names_keep_their_numbers(tmp_path):
    assert names_of(tmp_path, ".txt", "1 Motor area 4\n2 Visual area 17\n", (1, 2)) == [
        "Motor area 4",
        "Visual area 17",
    ]


@pytest.mark.parametrize(
    ("ending", "text"), [("_info.txt", "Made in 2020.\nCite us.\n"), (".lut", "\x01" * 700 + "\0")]
)
def test_a_file_that_is_no_label_list_is_passed_over(tmp_path, caplog, ending, text):
    assert names_of(tmp_path, ending, text, (1, 2)) == ["1", "2"] and "not used" in caplog.text


def test_seitzmans_table_is_read_as_nilearn_reads_it(monkeypatch):
    quick = templates.coordinate_set("seitzman300")
    monkeypatch.setattr(templates, "_shipped", lambda _: None)
    names, centres = templates.coordinate_set("seitzman300")
    assert quick[0] == names
    np.testing.assert_array_equal(quick[1], centres)
