"""The steps of the null of ISC against plain NumPy, on series that strain their arithmetic."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from bids_phasesync.kernels import whole_run, windows
from bids_phasesync.measures.correlation import mean_pair_product, unit_series


def awkward_series(n_subjects, n_frames):
    """Features: plain noise, a subject who is flat for a while, one who always is, a spike, and extreme units."""
    series = np.random.default_rng(n_subjects).standard_normal((6, n_subjects, n_frames))
    series += 0.5 * series[:, :1]
    series[1, 0, 10:50], series[2, 1], series[3, 0, 7] = 3.3, 7.0, 1e3
    series[4], series[5] = 1e30 * series[4], 1e-25 * (100 + series[5])
    return series.astype(np.float32)


@pytest.mark.parametrize(("n_subjects", "n_frames", "window"), [(2, 70, 7), (12, 200, 30), (40, 93, 30)])
def test_windows_match_their_twin(n_subjects, n_frames, window):
    series = awkward_series(n_subjects, n_frames)
    units = unit_series(sliding_window_view(series.astype(float), window, axis=2))
    units[np.ptp(sliding_window_view(series, window, axis=2), axis=3) == 0] = 0
    np.testing.assert_allclose(windows.sampled(series, window, 3), units[:, :, ::3], atol=1e-5)
    expected = mean_pair_product(units.swapaxes(2, 3))
    np.testing.assert_allclose(windows.mean_correlation(series, window), expected, atol=1e-5)


@pytest.mark.parametrize(("n_subjects", "n_frames"), [(2, 70), (12, 500), (17, 64), (200, 131)])
def test_whole_run_correlation_matches_its_twin(n_subjects, n_frames):
    continued = np.tile(awkward_series(n_subjects, n_frames), 2)
    shifts = np.random.default_rng(0).integers(0, n_frames, (30, n_subjects), np.int32)
    shifts[0] = 0
    units = unit_series(
        sliding_window_view(continued.astype(float), n_frames, axis=2)[:, np.arange(n_subjects), shifts]
    )
    expected, n_pairs = (units.sum(axis=2) ** 2).sum(axis=2), n_subjects * (n_subjects - 1)
    np.testing.assert_allclose(whole_run.summed_power(continued, shifts) / n_pairs, expected / n_pairs, atol=2e-4)
