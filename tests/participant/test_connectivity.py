"""A run's connectivity, from files to files."""

import numpy as np
import pytest
from studies import simulate

import bids_phasesync as ps

MEASURES = ["crp", "coherence", "plv", "circular", "toroidal", "csw", "pwcsw"]


def test_the_command_line_writes_the_arrays_measures(study):
    series = simulate(1, n_features=5)[0].astype(float)
    series[:, 2] = 0
    study.add("01", series, kind="regions")
    study.run("participant", connectivity=MEASURES, window=9)
    analytic = ps.analytic_signal(series, 2.0, detrend=True)
    for measure in MEASURES:
        expected = ps.connectivity(analytic.real if "csw" in measure else np.angle(analytic), measure, 9)
        np.testing.assert_allclose(study[f"*_desc-{measure}_relmat.h5"], expected, atol=1e-4)
        assert study[f"*stat-mean_desc-{measure}_relmat.tsv"].loc["r1", "r0"] == pytest.approx(
            np.nanmean(expected[:, 0]), abs=1e-4
        )
    order = ps.kuramoto(np.angle(analytic))
    np.testing.assert_allclose(study["*kuramoto_stats.tsv"].iloc[0], [np.nanmean(order), np.nanstd(order)], atol=1e-5)
