"""Short runs, repeated runs, bursts, transients, unlike spectra and the floor of p."""

import numpy as np
import pytest
import reference
from scipy import stats

import bids_phasesync as ps
from bids_phasesync.inference.corrections.step_down import Exceedances, StepDown, step_down
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.inference.shift.feature_bursts import share_bursts, turned_correlations, turned_power
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.signal.phase import encode
from bids_phasesync.simulate.noise import autocorrelated, power_law


def test_turned_series_equal_their_twin():
    rng = np.random.default_rng(0)
    analytic, angles = rng.normal(size=(2, 7, 50, 2)) @ [1, 1j], rng.uniform(0, 7, (5, 7))
    block = PhaseChunk(encode(np.angle(analytic)), np.abs(analytic).astype(np.float32))
    turned = (analytic[:, None] * np.exp(1j * angles)[..., None]).real
    expected = [7 + 42 * reference.pairwise_r(feature.swapaxes(0, 1)) for feature in turned]
    np.testing.assert_allclose(turned_power(block, angles), expected, atol=2e-3)
    found = turned_correlations(block.nodes(slice(0, 1)), block.nodes(slice(1, 2)), angles)
    np.testing.assert_allclose(found[0], reference.pearson(analytic[0].real, turned[1]), atol=1e-4)
    block.envelope[1, :, 20:26] *= 4
    assert share_bursts((block,), People.of(range(7))).tolist() == [False, True]


@pytest.mark.parametrize("name", ["ips", "ppc", "isbps", "isc", "sbps", "sbc"])
def test_a_persons_runs_are_shifted_together(name):
    """Copies of each run add nothing, so they must not change the family-wise test, nor be found synchronous."""
    analytic = ps.analytic_signal(autocorrelated(np.random.default_rng(0), (7, 150, 5)), 2.0)

    def test(runs, **options):
        return ps.shift_test(np.angle(runs), name, 99, envelope=np.abs(runs), **options)

    once, copies = test(analytic), np.tile(analytic, (3, 1, 1))
    thrice = test(copies, people=list("abcdefg") * 3)
    np.testing.assert_allclose(thrice.p_fwe, once.p_fwe, atol=0.031)
    np.testing.assert_array_equal(thrice.mean, test(copies).mean)
    np.testing.assert_allclose(thrice.series_p_parametric, once.series_p_parametric, atol=1e-4)
    assert test(copies).p_fwe.min() <= 0.02 < once.p_fwe.min()
    with pytest.raises(ValueError, match="a label for each"):
        test(copies, people="ab")


def test_frames_hold_their_level_where_only_some_features_repeat():
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, (30, 3000, 6))
    phases[:, :, 0] = np.tile(phases[:10, :, 0], (3, 1))
    np.testing.assert_allclose(ps.shift_test(phases, "ips", 50, people=[*range(10)] * 3).percent, 5, atol=1.3)


@pytest.mark.parametrize("name", ["isc", "sbc"])
def test_frames_of_correlations_hold_their_level_in_slow_and_fast_features(name):
    series = power_law(np.random.default_rng(0), (12, 6000, 4), np.array([0, 0, 2, 2]))
    analytic = ps.analytic_signal(series, 1.0, filter="none")
    result = ps.shift_test(np.angle(analytic), name, 30, envelope=np.abs(analytic), window=16)
    np.testing.assert_allclose(result.percent, 5, atol=2)


@pytest.mark.filterwarnings("error:.*transient")
def test_a_constant_region_is_no_transient():
    series = np.random.default_rng(0).standard_normal((150, 8))
    series[:, 0] = 5
    assert np.isfinite(ps.instantaneous_phase(series, 2.0)).sum(axis=0).tolist() == [0] + [116] * 7


def test_a_transient_costs_frames_and_changes_no_phase():
    series = autocorrelated(np.random.default_rng(0), (2, 200, 25))
    series[0] += 3.5 * np.exp(-np.arange(200.0))[:, None]
    with pytest.warns(UserWarning, match="transient"):
        phases = ps.instantaneous_phase(series, 2.0)
    assert [np.flatnonzero(np.isfinite(run[:, 0]))[[0, -1]].tolist() for run in phases] == [[34, 182], [17, 182]]
    expected = np.angle(reference.analytic(series[0], 2.0, detrend=False))
    assert reference.angle_between(phases[0], expected)[34:183].max() < 1e-9


@pytest.mark.filterwarnings("error")
def test_a_shared_drift_is_named_when_nothing_filters_it():
    series = autocorrelated(np.random.default_rng(0), (8, 200, 10))
    ps.instantaneous_phase(series, 2.0, filter="none")
    series += 2 * np.linspace(-1, 1, 200)[:, None] ** 2
    ps.instantaneous_phase(series, 2.0)
    with pytest.warns(UserWarning, match="slow drift"):
        ps.instantaneous_phase(series, 2.0, filter="none")


@pytest.mark.slow
def test_fdr_finds_40_synchronous_features_among_8000():
    rng = np.random.default_rng(0)
    series = autocorrelated(rng, (10, 120, 8000))
    series[:, :, :40] += 2 * autocorrelated(rng, (120, 40))
    result = ps.shift_test(ps.instantaneous_phase(series, 2.0))
    assert (result.q[:40] <= 0.05).all() and (result.q[40:] <= 0.05).sum() <= 6
    np.testing.assert_allclose(result.q, stats.false_discovery_control(result.p))


@pytest.mark.slow
def test_fdr_finds_500_among_228000_with_skewed_nulls():
    rng, test = np.random.default_rng(0), StepDown(1000)
    shapes = rng.uniform(2, 20, (57_000, 1))
    nulls = rng.standard_gamma(shapes, (57_000, 1001), np.float32)
    for chunk in range(4):  # each chunk's observed values are another column of the same draws
        statistics = np.roll(nulls, chunk, axis=1)
        statistics[:125, :1] = shapes[:125] + 12 * np.sqrt(shapes[:125])
        test.add(Exceedances.of(statistics))
    found = (test.result().q <= 0.05).reshape(4, -1)
    assert found[:, :125].all() and found[:, 125:].sum() <= 0.075 * found.sum()


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 20])
def test_fdr_keeps_its_rate_on_unlike_skewed_nulls(copies):
    rng, false = np.random.default_rng(0), 0
    for _ in range(1500):
        statistics = rng.lognormal(0, rng.uniform(0.1, 1.5, (200 // copies, 1)), (200 // copies, 100))
        false += step_down(np.repeat(statistics, copies, axis=0)).q.min() <= 0.05
    assert 0 < false / 1500 <= 0.065
