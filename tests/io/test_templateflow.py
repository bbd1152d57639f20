"""TemplateFlow folders as other programs leave them, filled here with simulated meshes."""

import os
import subprocess
import sys

import numpy as np
import pytest
from input_studies import put
from studies import RAW, flat_mesh, save_gifti, save_mesh, simulate

from bids_phasesync.errors import MissingInputError
from bids_phasesync.io.read import templates

N_VERTICES = 2562


@pytest.fixture
def surfaces(study, monkeypatch, tmp_path):
    monkeypatch.setattr(templates, "_download_surfaces", lambda *what: None)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    for name in ("TEMPLATEFLOW_HOME", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    return study.fill(simulate(2, 64, 2 * N_VERTICES), kind="gifti", space="space-fsaverage4")


def add_meshes(folder, name="tpl-fsaverage_hemi-{}_den-3k_midthickness.surf.gii"):
    points, faces = flat_mesh(50)
    for side in "LR":
        save_mesh(folder / "tpl-fsaverage" / name.format(side), np.vstack([points, points[:62] - 500]), faces)


def add_vertex_areas(folder):
    (folder / "tpl-fsaverage").mkdir(parents=True, exist_ok=True)
    for side in "LR":
        name = f"tpl-fsaverage/tpl-fsaverage_hemi-{side}_den-3k_desc-vaavg_midthickness.shape.gii"
        save_gifti(folder / name, np.ones((1, N_VERTICES)))


def seed_centre(study):
    study.run("participant", seed="a=L:510", skip_voxelwise=True, **RAW)
    return study["sub-01*desc-coverage_stats.tsv"].loc[0, ["x", "y", "z"]].tolist()


def test_vertex_areas_are_no_mesh(surfaces, tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "tf"))
    add_vertex_areas(tmp_path / "tf")
    with pytest.raises(MissingInputError, match="needs a mesh"):
        seed_centre(surfaces)
    surfaces.run(out=tmp_path / "plain", metrics="ips", **RAW)
    assert list((tmp_path / "plain").glob("tpl-*/func/*desc-ips_boldmap.func.gii"))
    add_meshes(tmp_path / "tf")
    assert seed_centre(surfaces) == [0, 20, 20]


@pytest.mark.parametrize("content", ["", "<?xml version='1.0'?><Error><Code>NoSuchKey</Code></Error>"])
def test_what_was_not_downloaded_is_no_mesh(surfaces, tmp_path, monkeypatch, content):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "tf"))
    for side in "LR":
        put(tmp_path / f"tf/tpl-fsaverage/tpl-fsaverage_hemi-{side}_den-3k_midthickness.surf.gii", content)
    with pytest.raises(MissingInputError, match="needs a mesh"):
        seed_centre(surfaces)


@pytest.mark.parametrize(
    ("variables", "folder"),
    [
        ({"XDG_CACHE_HOME": "xdg"}, "xdg/templateflow"),
        ({"XDG_CACHE_HOME": "xdg"}, "home/.cache/templateflow"),
        ({"XDG_CACHE_HOME": "xdg", "TEMPLATEFLOW_HOME": "tf"}, "tf"),
        ({}, "home/.cache/templateflow"),
    ],
)
def test_meshes_are_found_in_the_clients_folder(surfaces, tmp_path, monkeypatch, variables, folder):
    for name, value in variables.items():
        monkeypatch.setenv(name, str(tmp_path / value))
    add_meshes(tmp_path / folder, "tpl-fsaverage_den-3k_hemi-{}_midthickness.surf.gii")
    assert seed_centre(surfaces) == [0, 20, 20]


@pytest.mark.parametrize("variables", [(), ("XDG_CACHE_HOME",), ("XDG_CACHE_HOME", "TEMPLATEFLOW_HOME")])
def test_our_folder_is_the_clients(tmp_path, variables):
    env = {name: value for name, value in os.environ.items() if name not in ("XDG_CACHE_HOME", "TEMPLATEFLOW_HOME")}
    env |= {name: str(tmp_path / name) for name in ("HOME", *variables)}
    script = (
        "from bids_phasesync.io.read.templates import home\n"
        "from templateflow.conf.cache import CacheConfig\n"
        "print(home(), CacheConfig().root, sep='\\n')"
    )
    done = subprocess.run([sys.executable, "-c", script], env=env, capture_output=True, text=True, check=True)
    ours, theirs = done.stdout.splitlines()[-2:]
    assert ours == theirs and ours.startswith(str(tmp_path))


@pytest.mark.slow
def test_the_client_is_asked_for_meshes_and_not_for_vertex_areas(tmp_path):
    """The download is replaced by a function that writes the file's name into it."""
    script = (
        "import templateflow.client\n"
        "from bids_phasesync.io.read import templates\n"
        "templateflow.client._s3_get = lambda config, path: path.write_text(path.name)\n"
        "import requests\n"
        "requests.Session.request = None\n"
        "templates._download_surfaces('fsLR', '32k')"
    )
    subprocess.run(
        [sys.executable, "-c", script], env={**os.environ, "TEMPLATEFLOW_HOME": str(tmp_path / "tf")}, check=True
    )
    fetched = [path.name for path in (tmp_path / "tf/tpl-fsLR").glob("*.gii") if path.stat().st_size]
    assert sum(name.endswith("_midthickness.surf.gii") for name in fetched) == 2
    assert not any("vaavg" in name for name in fetched)
