"""The tests about people on arrays, against closed forms, plain references and planted effects."""

import itertools

import numpy as np
import pandas as pd
import pytest
import reference
from scipy import stats
from studies import simulate

import bids_phasesync as ps
from bids_phasesync.errors import DataError, UsageError
from bids_phasesync.inference.people.formula import parse_formula, term_name
from bids_phasesync.inference.people.permutations import ExchangeabilityBlocks, numbered

VALID = slice(17, -17)


def phases_of(series):
    return ps.instantaneous_phase(series, 2.0)[:, VALID].astype(float)


def responding(strengths, seed=0, n_features=6, n_frames=300, sources=None):
    """Phases of people who follow a signal in feature 0, each as strongly as given; one signal for each source."""
    rng = np.random.default_rng(seed)
    series = rng.standard_normal((len(strengths), n_frames, n_features))
    signals = rng.standard_normal((len(strengths), n_frames))[
        np.zeros(len(series), int) if sources is None else sources
    ]
    series[:, :, 0] += np.asarray(strengths)[:, None] * signals
    return phases_of(series)


@pytest.fixture(scope="module")
def phases():
    return phases_of(simulate(12, 200, 8, shared=3))


def test_the_population_test_is_a_t_test_with_the_jackknifes_error(phases):
    pairs, found = reference.pair_synchrony(phases), ps.population_test(phases, n_permutations=199)
    people = reference.with_others(pairs)
    without = np.array([reference.with_others(np.delete(np.delete(pairs, i, 1), i, 2)).mean(axis=1) for i in range(12)])
    error = np.sqrt(11 * without.var(axis=0))
    np.testing.assert_allclose(found.people, people.T, atol=1e-4)
    np.testing.assert_allclose(found.effect, people.mean(axis=1), atol=1e-4)
    np.testing.assert_allclose(
        [found.low, found.high], stats.t.interval(0.95, 11, people.mean(axis=1), error), atol=1e-3
    )
    np.testing.assert_allclose(found.p, stats.t.sf(found.effect / error, 11), atol=2e-3)
    assert (found.p_fwe <= 0.05).tolist() == [True] * 3 + [False] * 5
    assert found.to_frame().shape == (8, 8) and "3 with" in repr(found)


def test_own_coupling_gets_a_one_sample_t_test(phases):
    first, second = reference.ends(phases)
    expected = stats.ttest_1samp(np.cos(first - second).mean(axis=1), 0)
    found = ps.population_test(phases, "sbps", 0)
    np.testing.assert_allclose(found.p, expected.pvalue, atol=2e-3)
    assert np.isnan(found.p_fwe).all()


def test_a_few_synchronous_people_are_no_population_effect():
    groups = [responding([3] * 4 + [0] * 16, seed, 1, 600) for seed in range(12)]
    assert sum(ps.shift_test(group, n_permutations=99).p[0] <= 0.05 for group in groups) >= 10
    assert sum(ps.population_test(group, n_permutations=0).p[0] <= 0.05 for group in groups) <= 5


def test_ipc_equals_the_reference_and_needs_both_ends(phases):
    np.testing.assert_allclose(ps.ipc(phases), reference.ipc(phases), atol=1e-5)
    found = ps.population_test(phases, "ipc", 199)
    np.testing.assert_allclose(found.effect, reference.ipc(phases).mean(axis=0), atol=1e-4)
    synchronous_ends = (ps.links(8) < 3).sum(axis=1)
    assert ((found.p_fwe <= 0.01) == (synchronous_ends == 2)).all()
    assert (ps.shift_test(phases, "isbps", 199).p_fwe[synchronous_ends == 1] <= 0.05).all()
    with pytest.raises(ValueError, match="population_test"):
        ps.shift_test(phases, "ipc")


@pytest.mark.filterwarnings("ignore:5 people give an effect")
def test_isfc_is_the_mean_of_r_over_pairs_of_different_people():
    series = simulate(5, 60, 4, shared=2).astype(float)
    expected = [
        np.mean([np.corrcoef(x[:, a], y[:, b])[0, 1] for x, y in itertools.permutations(series, 2)])
        for a, b in ps.links(4)
    ]
    np.testing.assert_allclose(ps.isfc(series), expected, atol=1e-6)
    tested = ps.population_test(np.pi * (series < 100), "isfc", 0, envelope=np.abs(series - 100))
    np.testing.assert_allclose(tested.effect, expected, atol=1e-4)


def test_effects_and_intervals_are_those_of_least_squares_with_robust_errors(phases):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"age": rng.uniform(20, 60, 12), "group": list("aaaaabbbbbbb")})
    found, values = (
        ps.design_test(phases, table, "age + group"),
        reference.with_others(reference.pair_synchrony(phases)),
    )
    design = np.column_stack([table["age"], table["group"] == "b", np.ones(12)]).astype(float)
    inverse = np.linalg.pinv(design)
    residuals = (values.T - design @ inverse @ values.T) / np.sqrt(1 - np.diag(design @ inverse))[:, None]
    np.testing.assert_allclose(found.effect, (inverse @ values.T)[:2], atol=1e-4)
    quantiles = (found.high - found.effect) / np.sqrt(inverse**2 @ residuals**2)[:2]
    assert (np.ptp(quantiles, axis=1) < 0.02).all() and (quantiles > stats.t.ppf(0.975, 9) - 0.01).all()
    assert found.overall["meaning"].tolist() == ["Change per unit", "b - a"] and len(found.to_frame()) == 16


def test_few_orders_are_all_used_and_give_the_exact_p():
    first, second = (responding(np.linspace(0.5, 1, 6) * size, seed) for seed, size in ((0, 1), (1, 1.4)))
    table = pd.DataFrame({"who": [*range(6)] * 2, "task": ["a"] * 6 + ["b"] * 6})
    found = ps.design_test(np.vstack([first, second]), table, "task", "sbps", people="who", conditions="task")
    a, b = (np.cos(np.subtract(*reference.ends(each))).mean(axis=1) for each in (first, second))
    expected = stats.permutation_test(
        (b - a,), lambda x, axis: np.abs(x.mean(axis)), permutation_type="samples", alternative="greater"
    )
    np.testing.assert_allclose(found.p[0], np.maximum(expected.pvalue, 2 / 64), atol=1e-9)


RNG = np.random.default_rng(2)
PEOPLE = pd.DataFrame(
    {
        "score": RNG.permutation(np.linspace(0, 1, 30)),
        "two": ["a", "b"] * 15,
        "three": ["x", "y", "z"] * 10,
        "family": np.arange(30) // 2,
    }
)
SIGN = np.where(PEOPLE["two"] == "a", 1, -1)


@pytest.mark.parametrize(
    ("formula", "strengths", "found_by"),
    [
        ("score + two", 2 * PEOPLE["score"], ["score"]),
        ("score + two", 1 - 0.8 * SIGN, ["two"]),
        ("three", 0.3 + 2 * (PEOPLE["three"] == "y"), ["three", "three: y - x", "three: z - y"]),
        ("score * two", 1 + 2 * SIGN * (PEOPLE["score"] - 0.5), ["score:two"]),
    ],
)
def test_a_planted_effect_is_found_by_its_term_alone(formula, strengths, found_by):
    found = ps.design_test(responding(strengths), PEOPLE, formula, n_permutations=199)
    assert [term for term in found.terms if found[term].p_fwe[0] <= 0.02] == found_by
    assert found.p_fwe[:, 1:].min() > 0.02


def test_pairs_are_found_and_an_attentive_person_is_no_close_pair():
    alike = responding(np.ones(30), sources=PEOPLE["family"].to_numpy())
    found = ps.design_test(alike, PEOPLE, "same(family) + distance(score)", n_permutations=199)
    assert found.p_fwe[0, 0] == 1 / 200 and found.effect[0, 0] > 0.2 and found.p_fwe[1].min() > 0.05
    near = responding(np.ones(30), sources=(3 * PEOPLE["score"]).astype(int).to_numpy())
    nearer = ps.design_test(near, PEOPLE, "distance(score)", n_permutations=199)
    assert nearer.p_fwe[0, 0] == 1 / 200 and nearer.effect[0, 0] < 0
    attentive = responding(np.where(PEOPLE["two"] == "a", 2, 0.5))
    assert ps.design_test(attentive, PEOPLE, "same(two) + two", n_permutations=199).overall["p"][1] <= 0.05


def test_blocks_widen_the_interval_of_what_families_share():
    of_family = np.random.default_rng(0).uniform(0, 2, (2, 10)).repeat(3, axis=1)
    table, phases = pd.DataFrame({"x": of_family[0], "family": np.arange(30) // 3}), responding(of_family[1])
    apart, together = (ps.design_test(phases, table, "x", blocks=blocks) for blocks in (None, "family"))
    assert together.effect[0, 0] == pytest.approx(apart.effect[0, 0])
    assert (together.high - together.low)[0, 0] > 1.4 * (apart.high - apart.low)[0, 0]


@pytest.mark.parametrize("seed", range(5))
def test_orders_move_whole_people_and_whole_blocks(seed):
    rng = np.random.default_rng(seed)
    kept = rng.random(40) < 0.8
    person = numbered(np.tile(np.arange(20), 2)[kept])
    rows = ExchangeabilityBlocks(person, np.repeat([0, 1], 20)[kept], numbered(rng.integers(8, size=20)[person]))
    for order in rows.whole_blocks(rng, 20):
        assert sorted(order) == list(range(len(rows))) and (rows.condition[order] == rows.condition).all()
        for units in (rows.person, rows.block):
            assert len(set(zip(units, units[order], strict=True))) == units.max() + 1
    assert (rows.person[rows.within_people(rng, 20)] == rows.person).all()
    assert (rows.block[rows.within_blocks(rng, 20)] == rows.block).all()


def test_results_do_not_depend_on_units_threads_or_a_missing_value(phases):
    table = pd.DataFrame({"age": np.random.default_rng(0).uniform(20, 60, 12)})
    plain, months = (ps.design_test(phases, table * k, "age", nprocs=n) for k, n in ((1, 1), (12, 2)))
    np.testing.assert_allclose(months.effect * 12, plain.effect)
    np.testing.assert_allclose(months.p_fwe, plain.p_fwe, atol=0.002)
    with pytest.warns(UserWarning, match="rows 11"):
        lacking = ps.design_test(phases, table.mask(table.index.to_series().eq(11), axis=0), "age")
    np.testing.assert_array_equal(lacking.p, ps.design_test(phases[:11], table[:11], "age").p)


def test_a_feature_that_one_lacks_is_tested_among_the_others(phases):
    holed, table = phases.copy(), pd.DataFrame({"age": np.arange(12.0) % 5})
    holed[11, :, 0] = np.nan
    assert np.isnan(ps.population_test(holed).effect[0])
    found, others = ps.population_test(holed, min_subjects=0.9), ps.population_test(phases[:11])
    assert found.n[:2].tolist() == [11, 12] and found.p[0] == pytest.approx(others.p[0])
    slopes = ps.design_test(holed, table, "age", min_subjects=0.9), ps.design_test(phases[:11], table[:11], "age")
    assert slopes[0].high[0, 0] == pytest.approx(slopes[1].high[0, 0], abs=1e-6)


def test_formulas_expand_and_never_run(tmp_path):
    assert list(map(term_name, parse_formula("a * C(b) + same(`my id`)"))) == ["a", "C(b)", "same(my id)", "a:C(b)"]
    for text in (f"open('{tmp_path}/x', 'w')", "I(a + 1)", "{a}", "a - b", "a +", "a ~ b", "a:same(b)", "C(a.b())", ""):
        with pytest.raises(UsageError):
            parse_formula(text)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("agee", "Did you mean 'age'"),
        ("text", "numbers stored as text"),
        ("age + months", "months is collinear with age"),
        ("lone", "at least 2 people"),
        ("cased", "Spell each group one way"),
        ("distance(cased)", "needs numbers"),
        ("same(age)", "same for all pairs"),
    ],
)
def test_bad_designs_are_refused(phases, formula, said):
    age = np.arange(12.0)
    table = pd.DataFrame({"age": age, "months": 12 * age, "text": [f"{n:g} y" for n in age]})
    table = table.assign(lone=["a"] + ["b"] * 11, cased=["a", "A", "b"] * 4)
    with pytest.raises((DataError, UsageError), match=said):
        ps.design_test(phases, table, formula)


def test_too_few_orders_are_refused(phases):
    with pytest.raises(DataError, match=r"no p of g can fall below 0\.1"):
        ps.design_test(phases[:6], pd.DataFrame({"g": list("aaabbb")}), "g")


def test_locking_test_finds_a_response():
    from bids_phasesync.signal.design import Events, response

    onsets, series = np.arange(10.0, 380, 40), np.random.default_rng(0).standard_normal((200, 5))
    series[:, 2] += 3 * response(Events(onsets, np.full(10, 20.0), np.ones(10)), 2.0 * np.arange(200))
    events = pd.DataFrame({"onset": onsets, "duration": 20.0})
    found = ps.locking_test(series, events, tr=2.0, filter="none", n_permutations=99)
    assert np.flatnonzero(found.p_fwe <= 0.05).tolist() == [2] and abs(found.lag[2]) < 0.2
    assert len(found.to_frame()) == 5
