"""The transform whose lanes are series, against NumPy's direct convolution."""

import numpy as np
import pytest

from bids_phasesync.kernels.convolution import WIDTH, convolve, kernel_of, parts_for, turns_of


@pytest.mark.parametrize("n", [3, 9, 20, 21, 64, 100, 160, 161, 300, 700, 1281])
def test_every_length_convolves_without_wrapping(n):
    rng, parts = np.random.default_rng(n), parts_for(n)
    series, taps = rng.normal(size=(n, WIDTH)).astype(np.float32), rng.normal(size=2 * n - 1) / np.sqrt(n)
    room, result = np.empty(parts[1] * WIDTH, np.float32), np.empty_like(series)
    convolve(series.ravel(), n, kernel_of(np.arange(1 - n, n), taps, *parts), turns_of(*parts), room, result.ravel())
    expected = np.array([np.convolve(column, taps, "valid") for column in series.T]).T
    np.testing.assert_allclose(result, expected, atol=1e-5)
