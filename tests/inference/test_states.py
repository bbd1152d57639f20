"""Recurring states."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, davies_bouldin_score

import bids_phasesync as ps
from bids_phasesync.inference.states import clustering as states
from bids_phasesync.inference.states.networks import networks_in
from bids_phasesync.inference.states.surrogate_check import Run, check_states
from bids_phasesync.simulate.state_calibration import stationary_runs, switching_runs


def planted_states(n_runs, n_regions, dwell=40, seed=0):
    """Phases that switch among three patterns; the first is the most common."""
    rng = np.random.default_rng(seed)
    patterns = np.pi * np.array([np.arange(n_regions) % m == 0 for m in (3, 4, 5)])
    truth = np.array([np.repeat(rng.permutation([0, 0, 0, 1, 1, 2]), dwell) for _ in range(n_runs)])
    return 0.69 * np.arange(6 * dwell)[:, None] + patterns[truth] + 0.3 * rng.standard_normal(
        (*truth.shape, n_regions)
    ), truth + 1


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(states, "SAMPLE_FRAMES", 150)
    monkeypatch.setattr(states, "CANDIDATES", range(2, 5))


@pytest.mark.slow
@pytest.mark.parametrize(("features", "n_regions"), [("crp", 12), ("crp", 40), ("leida", 12), ("csw", 40)])
def test_planted_states_are_recovered(small_samples, features, n_regions):
    phases, truth = planted_states(3, n_regions)
    found = ps.find_states(np.cos(phases) if features == "csw" else phases, None, features, window=9)
    sequences = np.array(found.sequences)
    assert len(found.centroids) == 3 and np.mean((sequences == truth)[np.isfinite(sequences)]) > 0.97


@pytest.mark.parametrize("n_regions", [8, 30])
def test_states_equal_plain_k_means(monkeypatch, n_regions):
    monkeypatch.setattr(states, "CANDIDATES", range(3, 4))
    phases = planted_states(1, n_regions)[0] + np.random.default_rng(1).normal(0, 0.6, (240, n_regions))
    vectors, found = ps.connectivity(phases[0]), ps.find_states(phases, 3)
    labels = found.sequences[0]
    assert adjusted_rand_score(labels, KMeans(3, n_init=50, random_state=0).fit_predict(vectors)) > 0.97
    np.testing.assert_allclose(found.centroids, [vectors[labels == k].mean(0) for k in (1, 2, 3)], atol=1e-5)
    assert found.davies_bouldin[3] == pytest.approx(davies_bouldin_score(vectors, labels), rel=1e-3)


def test_dynamics_never_span_an_invalid_frame():
    found = ps.state_dynamics([np.nan, 1, 1, 2, np.nan, 2, 2, 1], 3)
    np.testing.assert_array_equal(np.array(found[:3]), [[0.5, 0.5, 0], [1.5, 1.5, np.nan], [2, 2, 0]])
    assert found.transitions.tolist() == [[1, 1, 0], [1, 1, 0], [0, 0, 0]]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"connectivity": "crp", "decomposition": "bemd"}])
def test_group_states_need_no_shared_timing(study, small_samples, options):
    phases, truth = planted_states(3, 7, dwell=60)
    study.fill([np.cos(run[: 360 - 40 * i]) for i, run in enumerate(phases)], kind="regions").run(states=3, **options)
    sequence = study["sub-01*desc-states_timeseries.tsv"]["state"]
    assert sequence.isna().sum() == 34 and adjusted_rand_score(sequence[17:-17], truth[0, 17:-17]) > 0.8
    rows = study["*desc-states_stats.tsv"].query("participant_id == 'sub-01'")
    np.testing.assert_allclose(rows["occupancy"], sequence.value_counts(normalize=True).sort_index(), atol=1e-6)
    np.testing.assert_allclose(rows["dwell_time"] * rows["visits"], 2 * 326 * rows["occupancy"], atol=1e-3)
    assert study["*desc-state1_relmat.tsv"].shape == (7, 7) and not list(study.out.rglob("*desc-ips*"))


@pytest.mark.parametrize(("features", "n_regions"), [("leida", 12), ("crp", 12), ("crp", 30), ("coherence", 8)])
def test_cosine_states_are_a_fixed_point_of_plain_spherical_k_means(small_samples, features, n_regions):
    phases, truth = planted_states(2, n_regions)
    phases += np.random.default_rng(1).normal(0, 0.3, phases.shape)
    found = ps.find_states(phases, 3, features, distance="cosine")
    vectors = np.vstack(
        [ps.leading_eigenvectors(p) if features == "leida" else ps.connectivity(p, features) for p in phases]
    )
    unit, labels = vectors / np.linalg.norm(vectors, axis=1, keepdims=True), np.concatenate(found.sequences)
    np.testing.assert_allclose(found.centroids, [unit[labels == k].mean(0) for k in (1, 2, 3)], atol=1e-5)
    assert np.array_equal(cdist(vectors, found.centroids, "cosine").argmin(axis=1) + 1, labels)
    assert features == "coherence" or np.mean(labels == truth.ravel()) > 0.95  # coherence cannot see anti-phase


@pytest.mark.parametrize("distance", ["euclidean", "cosine"])
def test_new_runs_get_the_nearest_state(small_samples, distance):
    phases, truth = planted_states(3, 12)
    found = ps.find_states(phases[:2], 3, distance=distance)
    phases[2, :5] = np.nan
    (new,) = ps.assign_states(phases[2:], found, distance=distance)
    expected = cdist(ps.connectivity(phases[2, 5:]), found.centroids, distance).argmin(axis=1) + 1
    assert np.isnan(new[:5]).all() and np.array_equal(new[5:], expected) and np.mean(new == truth[2]) > 0.95
    assert found.to_frame().shape == (6, 8) and repr(found) == "<States: 3 states in 2 runs>"
    with pytest.raises(ValueError, match="12 values a frame"):
        ps.assign_states(phases, found, "leida")


@pytest.mark.slow
@pytest.mark.parametrize("features", ["leida", "crp"])
def test_switching_states_go_beyond_surrogates_and_static_coupling_does_not(features):
    def smallest_p(make, seed, n_runs=6, n_surrogates=19):
        series = make(np.random.default_rng(seed), n_runs, 2.0)
        runs = [Run(analytic[17:-17], 2.0) for analytic in ps.analytic_signal(series, 2.0)]
        return check_states(runs, [3], features, band=(0.04, 0.07), n_surrogates=n_surrogates, seed=seed).p_fwe[0]

    assert smallest_p(switching_runs, 0, 12, 59)[0] <= 0.05
    assert sum(smallest_p(stationary_runs, seed).min() <= 0.05 for seed in range(10)) <= 2


def test_networks_are_read_from_the_names_that_give_them():
    assert networks_in(["7Networks_LH_Vis_1", "RH_Default_PFC_2", "Putamen"]) == ["Vis", "Default", None]
    assert networks_in(["L_Frontal_Sup", "R_Frontal_Sup", "L_Precentral"]) is None
