"""The fast null of a network equals the plain one, which turns each person's phases and measures again."""

import numpy as np
import pytest
import reference
from studies import VALID, simulate

from bids_phasesync.inference.shift.network_draws import network_draws
from bids_phasesync.inference.shift.plan import ShiftTest
from bids_phasesync.measures.networks import network_chunks
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.signal.phase import encode

N_PEOPLE, WINDOW = 6, 8
ANALYTIC = np.array([reference.analytic(each, 2.0)[VALID] for each in simulate(N_PEOPLE, n_features=5, shared=2)])
FIRST, SECOND = np.arange(3), np.arange(3, 5)


def draws_of(measure, pairs=None, burst=None):
    by_region = ANALYTIC.transpose(2, 0, 1)
    regions = PhaseChunk(encode(np.angle(by_region)), np.abs(by_region).astype(np.float32))
    chunk = network_chunks(regions, [FIRST, SECOND], pairs).read(slice(0, 1))
    test = ShiftTest(measure, N_PEOPLE, ANALYTIC.shape[1], 1, 19, 3, "coupling", WINDOW, burst=burst, of_networks=True)
    return network_draws(test, chunk, np.ones(N_PEOPLE, bool)), test.rotations()


PLAIN = {
    "ips": lambda z: reference.ips(np.angle(z)).mean(axis=1),
    "ppc": lambda z: reference.ppc(np.angle(z)).mean(axis=1),
    "isbps": lambda z: np.abs((z / np.abs(z)).mean(axis=(0, 2))),
    "isc": lambda z: reference.pairwise_r(reference.windows(z.real, WINDOW)).mean(axis=1),
}


@pytest.mark.parametrize("measure", PLAIN)
@pytest.mark.parametrize(("burst", "factors"), [(None, {1, 1j, -1, -1j}), (20, {1, -1})])
def test_each_draw_rotates_each_person_by_one_angle_in_all_regions(measure, burst, factors):
    draws, rotations = draws_of(measure, burst=burst)
    assert (rotations[0] == 1).all() and len(np.unique(rotations, axis=0)) > 10 and set(rotations.ravel()) == factors
    rotated = [ANALYTIC[..., FIRST] * each[:, None, None] for each in rotations / rotations[:, :1]]
    expected = np.array([PLAIN[measure](each) for each in rotated])
    np.testing.assert_allclose(draws.frames, expected, atol=1e-3)
    if measure == "isc":
        pairs = np.triu_indices(N_PEOPLE, 1)
        whole = [np.mean([np.corrcoef(one)[pairs] for one in each.real.transpose(2, 0, 1)]) for each in rotated]
    np.testing.assert_allclose(draws.whole, whole if measure == "isc" else expected.mean(axis=1), atol=1e-3)


def test_between_networks_one_of_them_gets_the_signs():
    draws, signs = draws_of("sbps", np.array([[0, 1]]))
    phases = np.angle(ANALYTIC)
    shares = np.cos(phases[..., FIRST, None] - phases[..., None, SECOND]).mean(axis=(2, 3))
    np.testing.assert_allclose(draws.frames, signs @ shares / N_PEOPLE, atol=1e-3)


def test_within_a_network_the_null_has_the_spread_of_independent_signs():
    """The links' signs are then uncorrelated, so the variance is the sum of their squares."""
    by_region = ANALYTIC.transpose(2, 0, 1)
    chunk = network_chunks(PhaseChunk(encode(np.angle(by_region))), [FIRST], np.array([[0, 0]])).read(slice(0, 1))
    test = ShiftTest("sbps", N_PEOPLE, ANALYTIC.shape[1], 1, 3999, of_networks=True)
    draws = network_draws(test, chunk, np.ones(N_PEOPLE, bool))
    cosines = np.cos(np.subtract(*reference.ends(np.angle(ANALYTIC[..., FIRST]))))
    np.testing.assert_allclose(draws.frames[0], cosines.mean(axis=(0, 2)), atol=1e-3)
    np.testing.assert_allclose(draws.frames[1:].std(axis=0), np.sqrt((cosines**2).sum(axis=(0, 2))) / 18, 0.06)
