"""The group measures against their equations."""

import numpy as np
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from shift_twins import block_of
from studies import simulate

import bids_phasesync as ps
from bids_phasesync.inference.people.values import person_values
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.measures.group import Ipc

quick = settings(derandomize=True, max_examples=25, deadline=None)


@quick
@given(st.integers(0, 99), st.integers(2, 7), st.sampled_from(["ips", "ppc", "sbps", "isbps"]))
def test_measures_follow_their_equations_whatever_the_order_and_origin(seed, n_subjects, name):
    rng = np.random.default_rng(seed)
    phases = rng.uniform(-np.pi, np.pi, (n_subjects, 9, 4))
    values = getattr(ps, name)(rng.permutation(phases) + rng.uniform(-9, 9, (9, 1)))
    np.testing.assert_allclose(values, getattr(reference, name)(phases), atol=1e-12)
    assert np.abs(values).max() <= 1 + 1e-12


def test_correlations_follow_their_equations():
    series = simulate(4, 50, 3).astype(float)
    series[:, :2] = np.nan
    a, b = reference.ends(series)
    np.testing.assert_allclose(ps.isc(series), reference.pairwise_r(series[:, 2:].swapaxes(1, 2)))
    np.testing.assert_allclose(ps.isc(series, 8)[4:-3], reference.pairwise_r(reference.windows(series, 8)))
    r = reference.pearson(reference.windows(a, 8), reference.windows(b, 8))
    np.testing.assert_allclose(ps.sbc(series, 8)[4:-3], np.tanh(np.arctanh(r).mean(0)))
    assert np.isnan(ps.isc(np.ones((3, 20, 1)))).all()


def test_the_tests_about_people_take_a_new_measures_own_values():
    class Opposed(Ipc):
        def pair_values(self, endpoints):
            return -super().pair_values(endpoints)

    chunk, people = block_of(np.random.default_rng(0).uniform(-3, 3, (5, 40, 4)), "ipc"), People.of(range(5))
    np.testing.assert_allclose(person_values(Opposed(), chunk, people), -person_values(Ipc(), chunk, people), atol=1e-6)
