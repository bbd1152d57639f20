"""The population test in small groups, and what the array tests make of their seeds and inputs."""

from itertools import product

import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats

import bids_phasesync as ps
from bids_phasesync.inference.people.engine import estimates_of
from bids_phasesync.inference.people.population import PopulationMean
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.measures.group import GROUP_MEASURES


def phases_of(n_people, n_regions=3, strength=1.0, seed=0):
    rng = np.random.default_rng(seed)
    shared = np.reshape(strength, (-1, 1, 1)) * rng.standard_normal((100, n_regions))
    return ps.instantaneous_phase(rng.standard_normal((n_people, 100, n_regions)) + shared, 2.0)


@pytest.mark.parametrize("n_people", [3, 4, 5])
def test_too_few_people_have_an_effect_and_no_test(n_people):
    phases = phases_of(n_people)
    with pytest.warns(UserWarning, match="effect but no test"):
        found = ps.population_test(phases)
    values = reference.with_others(reference.pair_synchrony(phases[:, 17:83]))
    np.testing.assert_allclose(found.effect, values.mean(axis=1), atol=1e-3)
    assert np.isnan([found.low, found.high, found.p, found.q, found.p_fwe]).all()
    assert "was not tested. A test needs 6 or more people" in str(found.tests[0])


def population_of(values, n_permutations, seed):
    test = PopulationMean(GROUP_MEASURES["sbps"], People.of(range(values.shape[1])), n_permutations, seed, 0.05)
    return estimates_of([test], test.with_pseudovalues(values))["population"]


@pytest.mark.parametrize("n_people", [6, 8])
def test_a_small_group_has_the_p_of_all_its_sign_flips(n_people):
    values = 0.1 * np.random.default_rng(1).standard_normal((20, n_people))
    values[0] += 0.2
    flipped = values[:, None] * np.array(list(product([1, -1], repeat=n_people)))
    t = np.abs(stats.ttest_1samp(flipped, 0, axis=2).statistic)
    found = population_of(values, 20_000, 0)
    assert found.p_fwe.min() == pytest.approx((t.max(axis=0) >= t[:, 0].max() * (1 - 1e-9)).mean(), abs=0.012)


@pytest.mark.slow
@pytest.mark.parametrize("n_people", [6, 7, 12])
def test_many_null_features_pass_no_more_often_than_alpha(n_people):
    rng = np.random.default_rng(n_people)
    passed = [population_of(rng.standard_normal((300, n_people)), 99, seed).p_fwe.min() <= 0.05 for seed in range(400)]
    assert np.mean(passed) <= 0.075


def test_an_interval_stays_within_the_range_of_a_cosine():
    found = ps.population_test(phases_of(6, strength=[30, 30, 30, 30, 30, 1.5]))
    assert found.high.max() == 1 and (found.low < found.effect).all()


@pytest.mark.parametrize("seed", [None, np.random.default_rng(3)])
def test_every_chunk_gets_the_same_draws_whatever_the_seed(seed):
    """Copies of one feature then have that feature's own family-wise p."""
    phase = phases_of(10, 1, 0.45, seed=2)
    alone = ps.population_test(phase, n_permutations=1999).p_fwe[0]
    assert ps.population_test(np.tile(phase, 8192), n_permutations=1999, seed=seed).p_fwe[0] == pytest.approx(
        alone, abs=0.08
    )


def test_a_seed_of_none_draws_afresh_and_a_generator_repeats():
    phases, table = phases_of(8, 6, 0.2), pd.DataFrame({"age": range(8)})
    for test in (
        lambda seed: ps.shift_test(phases, n_permutations=99, seed=seed).p,
        lambda seed: ps.design_test(phases, table, "age", n_permutations=99, seed=seed).p,
    ):
        assert not np.array_equal(test(None), test(None))
        np.testing.assert_array_equal(test(np.random.default_rng(1)), test(np.random.default_rng(1)))


@pytest.mark.parametrize("function", [ps.ips, ps.sbps, ps.shift_test, ps.population_test])
def test_signals_given_as_phases_get_a_warning(function, recwarn):
    function(phases_of(6))
    function(phases_of(6) % (2 * np.pi))
    assert not recwarn
    with pytest.warns(UserWarning, match="phase"):
        function(1000 + 10 * np.random.default_rng(0).standard_normal((6, 60, 3)))


@pytest.mark.parametrize("unit", [1e-12, 1e12])
@pytest.mark.parametrize("formula", ["power + age", "distance(power)"])
def test_the_units_of_a_covariate_change_its_effect_and_nothing_else(unit, formula):
    phases, table = phases_of(9), pd.DataFrame(np.random.default_rng(0).random((9, 2)), columns=["power", "age"])
    plain = ps.design_test(phases, table, formula, n_permutations=99)
    scaled = ps.design_test(phases, table.assign(power=unit * table["power"]), formula, n_permutations=99)
    np.testing.assert_allclose(unit * scaled.effect[0], plain.effect[0], rtol=1e-3)
    np.testing.assert_array_equal(scaled.p_fwe, plain.p_fwe)
