"""The app against what FUNPSY's own code computed from 16 listeners. Run with `-s` to see the manual's figures."""

from itertools import combinations

import numpy as np
import pytest
import reference
from scipy import signal
from studies import Study

import bids_phasesync as ps

pytestmark = pytest.mark.realdata
TR = 2.0


@pytest.fixture(scope="module")
def funpsy(shared):
    return dict(np.load(shared / "data/story/funpsy.npz"))


@pytest.mark.parametrize("name", ["ips", "sbps", "isbps"])
def test_measures_agree_on_the_same_phases(funpsy, name):
    difference = np.abs(getattr(ps, name)(funpsy["phases"]) - funpsy[name]).max()
    print(name, "largest difference", difference)
    assert difference < 1e-12


def test_its_ppc_is_higher_because_it_averages_distances_on_the_circle(funpsy):
    distances = np.array([reference.angle_between(a, b) for a, b in combinations(funpsy["phases"], 2)])
    ours, circular_mean = ps.ppc(funpsy["phases"]), np.angle(np.exp(1j * distances).mean(0))
    np.testing.assert_allclose(ours, 1 - 2 * distances.mean(0) / np.pi, atol=1e-12)
    np.testing.assert_allclose(funpsy["ppc"], 1 - 2 * circular_mean / np.pi, atol=1e-12)
    ratio = funpsy["ppc"].mean(0) / ours.mean(0)
    print("ppc: ratio of time means", ratio, "r", reference.pearson(ours.T, funpsy["ppc"].T))
    assert (ratio > 1.1).all()


def test_its_phases_come_from_filtering_forward_and_backward(funpsy):
    centred = funpsy["series"] - funpsy["series"].mean(1, keepdims=True, dtype=float)
    both_ways = np.convolve(funpsy["taps"], funpsy["taps"][::-1])
    filtered = signal.fftconvolve(centred, both_ways[None, :, None], "same", axes=1)
    assert reference.angle_between(np.angle(signal.hilbert(filtered, axis=1)), funpsy["phases"]).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "least"), [("fir", 0.9), ("butterworth", 0.5)])
def test_the_app_follows_it_from_the_same_series(funpsy, tmp_path, kind, least):
    names = ["ips", "ppc", "sbps", "isbps"]
    study = Study(tmp_path).fill(funpsy["series"], kind="regions", sidecar={"RepetitionTime": TR})
    study.run(filter=kind, denoise_strategy="none", metrics=names, n_permutations=0)
    for name in names:
        ours = np.asarray(study[f"*desc-{name}_relmat.h5" if "sbps" in name else f"*desc-{name}_timeseries.tsv"])
        valid = np.isfinite(ours).all(1)
        r = reference.pearson(ours[valid].T, funpsy[name][valid].T)
        means = np.abs(ours[valid].mean(0) - funpsy[name][valid].mean(0)).max()
        print(f"{kind} {name}: {valid.sum()} frames, r {r.min():.3f} to {r.max():.3f}, time means within {means:.3f}")
        assert r.min() > least and means < 0.05
