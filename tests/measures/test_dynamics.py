"""Resting dynamics against a reference that builds every matrix, and the ICC against pingouin."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import dynamics as plain_dynamics
from scipy import signal, stats

import bids_phasesync as ps
from bids_phasesync.inference.dynamics import RestingRun, bridged_share
from bids_phasesync.inference.excess import excess_test, most_runs_compared, slow_cycles
from bids_phasesync.inference.reliability.retest import intraclass_correlation, occasions_to_compare
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.signal.filters import BandPass
from bids_phasesync.simulate.dynamics_calibration import stationary, switching
from bids_phasesync.simulate.noise import autocorrelated


def series_of(seed, n_frames=200, n_regions=9):
    rng = np.random.default_rng(seed)
    return autocorrelated(rng, (n_frames, n_regions)) + autocorrelated(rng, (n_frames, 1))


@pytest.mark.parametrize(("n_frames", "tr", "gap"), [(90, 2.0, 17), (420, 0.8, 42)])
def test_each_measure_equals_that_of_the_matrices(n_frames, tr, gap):
    phases = ps.instantaneous_phase(series_of(0, n_frames), tr)
    found = ps.dynamics(phases, tr, networks=[*"aabbba", None, "alone", "b"]).set_index(["network", "measure"])["value"]
    valid = phases[np.isfinite(phases[:, 0])]
    for network, regions in {"all": range(9), "a": [0, 1, 5], "b": [2, 3, 4, 8]}.items():
        assert found[network].to_dict() == pytest.approx(plain_dynamics(valid, list(regions), tr, gap), rel=1e-9)
    assert found["alone"].dropna().index.tolist() == ["eigenvector_variance"]


def test_regions_that_keep_their_relative_phases_have_no_dynamics():
    phases = np.angle(np.exp(1j * (0.7 * np.arange(80)[:, None] + [0, 0, 0, np.pi / 2])))
    found = ps.dynamics(phases, 2).set_index("measure")["value"]
    assert found["order"] == pytest.approx(np.hypot(3, 1) / 4) and found.drop("order").abs().max() < 1e-7


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.integers(3, 12))
def test_a_common_turn_the_order_of_regions_and_the_direction_of_time_change_nothing(seed, n_regions):
    rng = np.random.default_rng(seed)
    phases = rng.uniform(-np.pi, np.pi, (50, n_regions))
    changed = np.angle(np.exp(1j * (phases + rng.uniform(0, 6, (50, 1)))))[::-1, rng.permutation(n_regions)]
    first, second = ps.dynamics([phases, changed], 2)["value"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(first, second, rtol=1e-7)


def test_switching_exceeds_its_surrogates_and_a_stationary_run_does_not():
    rng, excess = np.random.default_rng(0), {}
    for simulation in (stationary, switching):
        series = [simulation(autocorrelated(rng, (300, 12)), 2, rng) for _ in range(20)]
        table = ps.dynamics([ps.instantaneous_phase(run, 2) for run in series], 2, series=series)
        own = table.query("measure == 'fcd_variance'")
        excess[simulation] = own["excess"].mean() / own["excess"].sem()
        np.testing.assert_allclose(table["excess"], table["value"] - table["surrogate"])
    assert abs(excess[stationary]) < 2.4 and excess[switching] > 2.4


def test_a_transient_that_is_trimmed_rings_into_the_surrogates_as_into_the_run():
    series = np.random.default_rng(0).standard_normal((10, 300, 20))
    series[:, :2] += [[30], [10]]
    series[:, -9:-6] += 10
    with pytest.warns(UserWarning, match="transient"):
        table = ps.dynamics([ps.instantaneous_phase(run, 2) for run in series], 2, series=series)
    order = table.query("measure == 'order'").mean(numeric_only=True)
    assert order["value"] > np.sqrt(np.pi / 20) / 2 + 0.1  # that of random phases
    assert order["surrogate"] == pytest.approx(order["value"], abs=0.015)


def test_an_artefact_that_rings_into_the_valid_frames_is_no_excess():
    rng, bandpass, rises, excess = np.random.default_rng(0), BandPass("butterworth", 2, (0.01, 0.08)), [], []
    for _ in range(10):
        clean = rng.standard_normal((150, 20))
        runs = [RestingRun(series, bandpass, slice(8, 142)) for series in (clean, clean.copy())]
        runs[1].series[:3] += [[8], [5], [2]]
        rises.append(runs[1].dynamics([])[0, 0] - runs[0].dynamics([])[0, 0])
        excess.append((runs[1].dynamics([]) - runs[1].surrogate_dynamics([], rng))[0, 0])
    assert np.mean(rises) > 0.05 and abs(np.mean(excess)) < 0.01


@pytest.mark.parametrize(
    ("earlier", "band", "has_surrogates"),
    [
        ((0.04, 0.07), (0.01, 0.08), False),
        ((0.01, 0.08), (0.02, 0.1), False),
        ((0.01, 0.08), (0.01, 0.08), True),
        ((0.01, 0.08), (0.04, 0.07), True),
    ],
)
def test_series_that_were_filtered_more_narrowly_get_no_surrogates(earlier, band, has_surrogates, recwarn):
    rng = np.random.default_rng(0)
    series = [BandPass("butterworth", 2, earlier)(autocorrelated(rng, (150, 12))) for _ in range(3)]
    table = ps.dynamics([ps.instantaneous_phase(run, 2, band=band) for run in series], 2, band=band, series=series)
    assert (table["excess"].notna() == has_surrogates).all() and table["value"].notna().all()
    assert any("filtered more narrowly" in str(each.message) for each in recwarn) != has_surrogates


def test_a_region_that_is_flat_in_the_valid_frames_alone_has_surrogates():
    series = series_of(0)
    series[10:-10, 3] = 0
    assert ps.dynamics(ps.instantaneous_phase(series, 2), 2, series=series)["excess"].notna().all()


def test_a_censored_frame_counts_by_the_cycles_that_its_gap_lasts():
    censored, bandpass = np.isin(np.arange(100), [3, 10, 11, 12, 13, 14]), BandPass("butterworth", 2, (0.01, 0.1))
    assert bridged_share(censored, bandpass) == pytest.approx((1 * 0.2 + 5 * 1.0) / 100)
    assert bridged_share(np.zeros(100, bool), bandpass) == 0


def test_a_slow_wave_whose_ends_do_not_meet_stays_out_of_the_surrogates():
    """It lies below the band. As a jump between the ends, it would put a signal into the band of every region."""
    noise, valid = np.random.default_rng(0).standard_normal((300, 20)), slice(17, 283)
    wave = 8 * np.sin(2 * np.pi * 3.5 * (np.arange(300)[:, None] - 17) / 266 + np.pi / 2)
    bandpass = BandPass("butterworth", 2, (0.04, 0.07))
    without, with_wave = (
        RestingRun(series, bandpass, valid).surrogate_dynamics([], np.random.default_rng(0))[0, 0]
        for series in (noise, noise + wave)
    )
    assert with_wave == pytest.approx(without, abs=0.02)


def test_a_large_study_finds_a_true_excess_but_not_the_error_that_its_runs_share():
    n, noise = 2000, np.random.default_rng(0).standard_normal((2, 2000))
    excess = stats.zscore(noise, axis=1, ddof=1) + np.array([[0.1], [0.4]])
    found, test = excess_test(excess, [20] * n, People.of(range(n)), 199, 0, 0.05)
    error = np.sqrt(1 / n + 0.06**2)
    np.testing.assert_allclose(found.p, 2 * stats.t.sf(np.array([0.1, 0.4]) / error, n - 1))
    np.testing.assert_allclose(found.high - found.effect, error * stats.t.ppf(0.975, n - 1))
    assert found.p_fwe[1] <= 0.05 < found.p_fwe[0] and "multiplied by 2.86" in test.details
    assert stats.ttest_1samp(excess[0], 0).pvalue < 1e-4  # as a test without the allowance would have it
    assert excess_test(excess, [1] * n, People.of(range(n)), 199, 0, 0.05)[0].p_fwe[1] > 0.05


@pytest.mark.parametrize(("band", "cycles"), [((0.04, 0.07), 6), ((0.01, 0.08), 2), ((0.001, 0.08), 1)])
def test_a_narrow_band_or_a_low_edge_leaves_few_slow_cycles(band, cycles):
    assert slow_cycles(100, BandPass("butterworth", 2, band)) == pytest.approx(cycles)


@pytest.mark.slow
def test_many_short_stationary_runs_in_a_wide_band_have_no_significant_excess(monkeypatch):
    """At this length, the band's lower edge falls between two frequencies of the surrogates."""
    monkeypatch.setattr("bids_phasesync.inference.dynamics.N_SURROGATES", 5)
    rng, bandpass, excess = np.random.default_rng(0), BandPass("butterworth", 2, (0.01, 0.08)), []
    for _ in range(300):
        series = autocorrelated(rng, (76, 20)) + 0.3 * autocorrelated(rng, (76, 1))
        run = RestingRun(signal.detrend(series, axis=0), bandpass, slice(8, 68))
        excess.append((run.dynamics([]) - run.surrogate_dynamics([], rng))[0])
    found, _ = excess_test(np.transpose(excess), [slow_cycles(60, bandpass)] * 300, People.of(range(300)), 199, 0, 0.05)
    assert stats.ttest_1samp(excess, 0).pvalue.min() > 0.01 and found.p_fwe.min() > 0.05


def test_long_runs_do_not_hide_short_ones_from_the_limit_on_a_design():
    assert most_runs_compared([4] * 4) == 80 and most_runs_compared([2, 2, 100, 100]) < 80


@pytest.mark.parametrize(("n_valid", "band", "most"), [(232, (0.04, 0.07), 139), (270, (0.01, 0.08), 43)])
def test_runs_of_five_minutes_have_the_limits_that_were_calibrated(n_valid, band, most):
    assert most_runs_compared([slow_cycles(n_valid, BandPass("butterworth", 1, band))]) == most


@pytest.mark.parametrize(
    ("n_frames", "options", "reason"), [(84, {}, "need 102 s"), (200, {"filter": "none"}, "band-pass")]
)
def test_a_run_whose_surrogates_would_mislead_has_none(n_frames, options, reason):
    series = series_of(0, n_frames)
    with pytest.warns(UserWarning, match=f"no surrogates, since .*{reason}"):
        table = ps.dynamics(ps.instantaneous_phase(series, 2, **options), 2, series=series, **options)
    assert table["value"].notna().all() and table["excess"].isna().all()


def test_mistakes_are_refused_and_a_missing_tr_is_warned_of():
    series = series_of(0)
    phases = ps.instantaneous_phase(series, 2)
    with pytest.warns(UserWarning, match="per frame"):
        assert ps.dynamics(phases)["value"].iloc[-1] == pytest.approx(2 * ps.dynamics(phases, 2)["value"].iloc[-1])
    gapped = np.where(np.arange(200)[:, None] == 100, np.nan, phases)
    for arguments, said in (
        ({"phases": gapped}, "no gap"),
        ({"phases": [phases, phases[:, :4]]}, "same regions"),
        ({"networks": ["a"]}, "each of the 9"),
        ({"series": series_of(1)}, "do not give these phases"),
        ({"series": series, "band": (0.01, 0.1)}, "do not give these phases"),
    ):
        with pytest.raises(ValueError, match=said):
            ps.dynamics(**{"phases": phases, "tr": 2, **arguments})


@pytest.mark.slow
@pytest.mark.parametrize(("n_people", "n_runs"), [(5, 2), (12, 4)])
def test_the_icc_and_its_interval_equal_pingouins(n_people, n_runs, monkeypatch):
    import pingouin

    monkeypatch.setattr(pingouin.reliability, "_postprocess_dataframe", lambda table: table)  # which rounds intervals
    rng = np.random.default_rng(n_people)
    values = rng.standard_normal((n_people, n_runs)) + rng.standard_normal((n_people, 1)) + np.arange(n_runs)
    long = pd.DataFrame(values).reset_index().melt("index")
    expected = pingouin.intraclass_corr(long, "index", "variable", "value").iloc[2]
    found = intraclass_correlation(np.vstack([values, np.full(n_runs, np.nan)]), 0.05)
    assert found == pytest.approx((expected["ICC"], *expected.iloc[-1], n_people))


def test_one_person_with_more_runs_does_not_shrink_the_retest():
    assert [occasions_to_compare(own) for own in ([2, 2, 2, 5], [4, 4, 4, 2], [2, 2, 1], [])] == [2, 4, 0, 0]
