"""Finding volumes without signal, or far off the rest."""

import numpy as np
import pytest

from bids_phasesync.signal.deviants import deviant_volumes
from bids_phasesync.simulate.noise import autocorrelated


def found(series):
    return np.flatnonzero(deviant_volumes(series, np.ones(len(series), bool))).tolist()


@pytest.mark.parametrize("level", [0, 1000])
@pytest.mark.parametrize("n_features", [3, 200])
@pytest.mark.parametrize("frames", [[0], [0, 1, 2], [147, 148, 149], [148], [0, 149], list(range(120, 150)), [70, 71]])
@pytest.mark.parametrize("fault", ["zero", "nan", "bright", "dim", "half of the features"])
def test_each_fault_is_found(level, n_features, frames, fault):
    rng = np.random.default_rng(0)
    series = level + autocorrelated(rng, (150, n_features)) + np.linspace(0, 3, 150)[:, None]
    if fault in ("zero", "nan"):
        series[frames] = 0 if fault == "zero" else np.nan
    else:
        series[frames, : n_features // 2 + 1 if "half" in fault else None] += -30 if fault == "dim" else 30
    assert found(series) == (frames if frames != [148] else [148, 149])


def test_a_drift_hides_no_fault():
    series = autocorrelated(np.random.default_rng(0), (200, 50)) + np.linspace(0, 60, 200)[:, None]
    series[:2] += 12
    assert found(series) == [0, 1]


@pytest.mark.slow
def test_at_most_1_in_100_clean_runs_lose_a_volume():
    rng, lost = np.random.default_rng(0), 0
    for _ in range(500):
        n_frames, n_features, rho = rng.integers(60, 400), rng.choice([1, 2, 6, 48, 200]), rng.uniform(0, 0.9)
        series = autocorrelated(rng, (n_frames, n_features), rho) + rng.uniform(0, 2) * autocorrelated(
            rng, (n_frames, 1)
        )
        drift = np.linspace(0, 1, n_frames)[:, None] ** rng.integers(1, 3) * rng.normal(0, 3, n_features)
        lost += bool(found(rng.choice([0, 1000]) + series + drift))
    assert lost <= 5


def test_a_strong_brief_response_is_no_fault():
    series = 0.05 * np.random.default_rng(0).standard_normal((200, 10))
    series[80:120] += np.sin(0.7 * np.arange(40))[:, None]
    assert found(series) == []


@pytest.mark.realdata
@pytest.mark.parametrize("name", ["film", "story", "rest", "twins", "psilocybin"])
def test_real_runs_lose_no_volume(shared, name):
    series = np.load(shared / f"data/{name}/series.npz")["series"]
    assert not any(map(found, series.reshape(-1, *series.shape[-2:])))


def test_a_few_lost_slices_count():
    series = 1000 + 10 * autocorrelated(np.random.default_rng(0), (150, 200))
    series[[80, 149], :5] = 0
    assert found(series) == [80, 149]
