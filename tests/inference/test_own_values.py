"""design_test on a user's own values, and the null maxima of every array test."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import simulate

import bids_phasesync as ps

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"group": list("ab") * 12, "age": RNG.uniform(20, 60, 24), "family": np.arange(24) // 2})
VALUES = RNG.normal(size=(24, 5)) + np.outer(TABLE["group"] == "b", [4, 0, 0, 0, 0])


def test_effects_are_those_of_least_squares_and_a_planted_one_is_found():
    found = ps.design_test(VALUES, TABLE, "group + age", metric="values")
    design = np.column_stack([TABLE["group"] == "b", TABLE["age"], np.ones(24)]).astype(float)
    np.testing.assert_allclose(found.effect, np.linalg.lstsq(design, VALUES)[0][:2], atol=1e-9)
    np.testing.assert_allclose(found.overall["effect"], found.effect.mean(axis=1))
    assert (found["group"].p_fwe <= 0.05).tolist() == [True, False, False, False, False]
    welch = stats.ttest_ind(VALUES[1::2], VALUES[::2], equal_var=False).statistic
    np.testing.assert_allclose(
        ps.design_test(VALUES, TABLE, "group", "values").statistic["group"], abs(welch), rtol=1e-3
    )


@pytest.mark.parametrize("formula", ["group + age", "same(family)"])
def test_units_and_offsets_change_only_the_effect(formula):
    units = np.array([1e-15, 1, 1e12, 1, 1])
    plain = ps.design_test(VALUES, TABLE, formula, "values", 99)
    scaled = ps.design_test(pd.DataFrame((VALUES + 1e6) * units), TABLE, formula, "values", 99)
    np.testing.assert_allclose(scaled.effect / units, plain.effect, rtol=1e-4)
    np.testing.assert_array_equal(scaled.p_fwe, plain.p_fwe)


def test_missing_and_constant_values_and_wrong_shapes():
    values = VALUES.copy()
    values[:2, 0], values[:, 1], values[:, 2] = np.nan, 7, np.nan
    found = ps.design_test(values, TABLE, "group", "values", 99)["group"]
    assert found.n.tolist() == [22, 24, 0, 24, 24] and found.p_fwe[0] < 0.05 and not (found.p[1:3] < 0.99).any()
    assert found.effect[0] == pytest.approx(values[3::2, 0].mean() - values[2::2, 0].mean())
    with pytest.raises(ValueError, match="subjects, features"):
        ps.design_test(np.ones((24, 3, 2)), TABLE, "group", "values")


def p_of(value, maxima):
    return (1 + (maxima >= value).sum()) / (1 + len(maxima))


@pytest.mark.parametrize("metric", ["ips", "sbps", "isc", "sbc"])
def test_the_maxima_of_the_shift_test_give_its_smallest_p(metric):
    analytic = ps.analytic_signal(simulate(8, n_features=4, shared=0), 2.0)
    found = ps.shift_test(np.angle(analytic), metric, 99, envelope=np.abs(analytic))
    sizes = np.abs if metric.startswith("sb") else np.asarray
    np.testing.assert_allclose(found.statistic, sizes(found.mean), atol=1e-3)
    assert len(found.null_max) == 99 and p_of(found.statistic.max(), found.null_max) == found.p_fwe.min() > 0.01
    assert p_of(np.nanmax(sizes(found.series)), found.series_null_max) == pytest.approx(
        np.nanmin(found.series_p_fwe), abs=0.011
    )


def test_the_maxima_of_the_other_tests_give_their_smallest_p():
    series = simulate(24, n_features=4, shared=0)
    population = ps.population_test(ps.instantaneous_phase(series, 2.0), "sbps", 99)
    assert p_of(population.statistic.max(), population.null_max) == population.p_fwe.min()
    design = ps.design_test(VALUES, TABLE, "age", "values", 99)
    strongest = design.statistic["age"].max()
    assert max(p_of(strongest, null["age"]) for null in (design.null_max, design.flip_null_max)) == design.p_fwe.min()
    locking = ps.locking_test(
        series[0], pd.DataFrame({"onset": range(10, 220, 20), "duration": 9}), 2.0, n_permutations=99
    )
    assert p_of(locking.eta.max(), locking.null_max) == locking.p_fwe.min()


def test_a_feature_that_some_lack_makes_no_overall_effect():
    values = VALUES[:, 1:3] + [0, 100]
    values[:12:2, 1] = np.nan
    assert abs(ps.design_test(values, TABLE, "group", "values", 99).overall["effect"][0]) < 1
