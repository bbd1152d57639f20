import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from studies import flat_mesh, save_gifti, save_mesh

from bids_phasesync.io.read.meshes import MeshSearch
from bids_phasesync.io.spaces import Surfaces
from bids_phasesync.signal import smoothing
from bids_phasesync.signal.mesh import Mesh
from bids_phasesync.signal.smoothing import Smoother

PLANE = Mesh(*flat_mesh(41, 1.0))
MIDDLE = 20 * 41 + 20


def test_distances_on_a_plane_are_nearly_straight():
    found = PLANE.distances(9).tocsr()[[MIDDLE]].tocoo()
    straight = np.linalg.norm(PLANE.points[found.col] - PLANE.points[MIDDLE], axis=1)
    assert (found.data >= straight - 1e-5).all() and (found.data <= 1.09 * straight).all()
    assert sorted(found.col) == PLANE.within(MIDDLE, 9).tolist()
    assert PLANE.areas.sum() == pytest.approx(40 * 40)


def test_distances_follow_a_fold():
    points, faces = flat_mesh(21, 1.0)
    beyond = points[:, 1] > 10
    points[beyond] = np.column_stack([np.full(beyond.sum(), 0.5), 21 - points[beyond, 1], points[beyond, 2]])
    assert not beyond[Mesh(points, faces).within(2 * 21 + 10, 4)].any()


@pytest.mark.parametrize("most_weights", [4_000_000, 70_000])
def test_an_impulse_spreads_to_the_width_asked_for(monkeypatch, most_weights):
    monkeypatch.setattr(smoothing, "_MOST_WEIGHTS", most_weights)
    smoother = Smoother.on_mesh(PLANE, 8)
    spread = smoother((np.arange(len(PLANE)) == MIDDLE).astype("f4")[:, None])[:, 0]
    variance = spread @ ((PLANE.points - PLANE.points[MIDDLE]) ** 2).sum(axis=1) / 2
    assert (smoother.repeats > 1) == (most_weights < 100_000)
    assert np.sqrt(8 * np.log(2) * variance) == pytest.approx(8, rel=0.08) and spread.sum() == pytest.approx(1, 1e-3)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.floats(0.1, 12))
def test_smoothing_keeps_a_constant_and_the_holes_in_it(seed, fwhm):
    mesh = Mesh(*flat_mesh(8))
    values = np.where(np.random.default_rng(seed).random((64, 3)) < 0.2, np.nan, 7).astype("f4")
    for smoother in (Smoother.on_mesh(mesh, fwhm), Smoother.among_voxels(mesh.points, 8, fwhm)):
        np.testing.assert_allclose(smoother(values), values, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("fwhm", "most_weights"), [(4, 4e6), (10, 4e6), (16, 4e5)])
def test_smoothing_agrees_with_workbench_on_noise(workbench, tmp_path, monkeypatch, fwhm, most_weights):
    monkeypatch.setattr(smoothing, "_MOST_WEIGHTS", most_weights)
    mesh = MeshSearch(Surfaces(10242, 10242), {"space": "fsaverage5"}, None).at_hand().hemispheres["L"].mesh
    noise = np.random.default_rng(0).standard_normal((3, len(mesh))).astype("f4")
    files = save_mesh(tmp_path / "m.surf.gii", mesh.points, mesh.faces), save_gifti(tmp_path / "a.func.gii", noise)
    workbench("-metric-smoothing", *files, fwhm, tmp_path / "b.func.gii", "-fwhm")
    theirs = np.array([array.data for array in nib.load(tmp_path / "b.func.gii").darrays])
    r = np.corrcoef(theirs.ravel(), Smoother.on_mesh(mesh, fwhm)(noise.T).T.ravel())[0, 1]
    assert r > 0.99
