"""The simulations of Honari et al. 2021."""

import pytest

from bids_phasesync.simulate import honari

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["ramp", "sigmoid"])
def test_crp_follows_the_shift_and_coherence_confuses_anti_phase(name):
    coherence, crp = honari.summarise(name, honari.simulate(name, "filtered", 200, measures=["coherence", "crp"]))
    assert crp["r_with_cosine"] > 0.95 and crp["anti_phase"] < -0.6 and coherence["anti_phase"] > 0.5
    if name == "ramp":
        assert abs(coherence["in_phase"] - coherence["anti_phase"]) < 0.1 and crp["in_phase"] > 0.7


def test_the_circular_correlation_in_phase_needs_a_window_of_part_cycles():
    """30 samples hold three whole cycles, which have no mean direction; 28 do not."""
    curves = honari.simulate("ramp", "filtered", 50, measures=["circular", honari.INNER_CIRCULAR])
    whole, inner = (row["first_half"] for row in honari.summarise("ramp", curves) if row["window"] == 30)
    assert whole < 0.3 and inner > 0.6


def test_the_simulation_command_draws_and_tabulates(tmp_path):
    honari.main([str(tmp_path), "--repeats", "3"])
    assert (
        len(list(tmp_path.glob("*.png"))) == 3
        and len((tmp_path / "summary.tsv").read_text().splitlines()) == 1 + 10 * 14
    )
