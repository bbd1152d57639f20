"""Reliability and the smallest detectable effect, against plain NumPy, closed forms and planted effects."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from studies import simulate

import bids_phasesync as ps
from bids_phasesync.inference.reliability.curve import fitted_odds
from bids_phasesync.inference.reliability.splits import SPLITS_PER_SIZE, Splits, largest_group
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.inference.series import observe
from bids_phasesync.measures.arrays import links
from bids_phasesync.measures.group import GROUP_MEASURES
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.measures.subgroups import subgroup_series
from bids_phasesync.signal.phase import encode


def viewers(n=12, shared=6, seed=0, n_features=12):
    return ps.instantaneous_phase(simulate(n, 140, n_features, seed, shared), 2.0, detrend=True)[:, 17:-17]


def row(table, of, n):
    (found,) = table[(table["of"] == of) & (table["n"] == n)].itertuples()
    return found


@pytest.mark.parametrize("name", GROUP_MEASURES)
def test_subgroups_equal_the_measure_of_each_alone(name):
    rng, measure = np.random.default_rng(0), GROUP_MEASURES[name]
    codes, envelope = encode(rng.uniform(-3, 3, (4, 7, 30))), rng.uniform(1, 2, (4, 7, 30)).astype(np.float32)
    chunk = PhaseChunk(codes, envelope, links(4) if measure.linked else None, segments=(12, 18))
    members = np.array([rng.permutation(7) < size for size in (2, 3, 6)])
    ((_, endpoints),) = chunk.batches(99)
    series, _ = subgroup_series(measure, endpoints, 5, members)
    for index, chosen in enumerate(members):
        alone = observe(measure, People.of(range(chosen.sum())), 5, chunk.subjects(chosen))
        assert np.allclose(series[:, index], alone.T, atol=1e-4)


@given(st.lists(st.integers(1, 4), min_size=5, max_size=14), st.integers(0, 99))
@settings(max_examples=15, derandomize=True, deadline=None)
def test_splits_are_of_equal_size_and_keep_blocks_apart(block_sizes, seed):
    block = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(block_sizes)), block_sizes))
    splits = Splits.draw(block, seed)
    sizes, n_whole = splits.members.sum(axis=2), len(splits.sizes) * SPLITS_PER_SIZE
    assert (sizes[:n_whole] == np.repeat(splits.sizes, SPLITS_PER_SIZE)[:, None]).all()
    assert (sizes[n_whole:] == splits.quarter).all() and splits.sizes[-1] == largest_group(block)
    assert not any(set(block[first]) & set(block[second]) for first, second in splits.members)


def test_maps_and_time_courses_equal_plain_numpy():
    phases, networks = viewers(), np.arange(12) // 4
    table, splits = ps.reliability(phases, seed=3, networks=networks), Splits.draw(np.arange(12), 3)
    expected = []
    for first, second in splits.members[(len(splits.sizes) - 1) * SPLITS_PER_SIZE :][:SPLITS_PER_SIZE]:
        a, b = (pd.DataFrame(np.abs(np.exp(1j * phases[who]).mean(axis=0))) for who in (first, second))
        of_networks = [each.T.groupby(networks).mean().T for each in (a, b)]
        expected.append(
            [a.mean().corr(b.mean()), a.corrwith(b).median(), of_networks[0].corrwith(of_networks[1]).median()]
        )
    found = [row(table, of, 6).r for of in ("map", "time_course", "network_time_course")]
    assert found == pytest.approx(np.mean(expected, axis=0), abs=1e-3)
    assert table.equals(ps.reliability(phases, seed=3, networks=networks, nprocs=1))
    assert not table.equals(ps.reliability(phases, seed=4, networks=networks))


def test_the_fit_recovers_its_own_curve():
    n = np.array([2, 3, 4, 6, 8, 12])
    odds = fitted_odds(n, 1 / (1 + 3 / n + 20 / n**2))
    assert odds(np.array(40)) == pytest.approx(1 / (3 / 40 + 20 / 1600))


def test_a_prediction_meets_larger_groups_and_noise_predicts_nothing():
    rng = np.random.default_rng(0)
    signal = rng.standard_normal((200, 60)) * np.linspace(0, 0.6, 60)
    phases = ps.instantaneous_phase(signal + rng.standard_normal((48, 200, 60)), 2.0)
    real, predicted = row(ps.reliability(phases), "map", 24), row(ps.reliability(phases[:16]), "map", 24)
    assert (real.predicted, predicted.predicted) == (0, 1)
    assert predicted.low < real.r < predicted.high and predicted.r == pytest.approx(real.r, abs=0.06)
    noise = ps.reliability(viewers(16, shared=0, n_features=60)).groupby("of").last()
    assert not noise["predicted"].any() and (noise["r"].abs() < 0.15).all() and (noise["low"] < 0).all()


def test_relatives_look_reliable_unless_they_are_blocks():
    phases = np.repeat(viewers(8, shared=0, n_features=40), 2, axis=0)
    apart, together = (
        row(ps.reliability(phases, blocks=blocks), "time_course", n).r
        for blocks, n in ((None, 8), (np.arange(16) // 2, 7))
    )
    assert apart > together + 0.05 and abs(together) < 0.05


@pytest.mark.parametrize("repeated", [False, True])
def test_peoples_values_repeat_where_some_follow_the_stimulus_more_closely(repeated):
    rng = np.random.default_rng(1)
    signal, people = rng.standard_normal((300, 8)), np.tile(np.arange(20), 1 + repeated)
    found = []
    for attention in (np.linspace(0, 2, 20), np.ones(20)):
        series = attention[people, None, None] * signal + rng.standard_normal((len(people), 300, 8))
        found.append(row(ps.reliability(ps.instantaneous_phase(series, 2.0), people=people), "people", 20))
    assert found[0].low > 0.4 and abs(found[1].r) < 0.25


def test_what_cannot_be_split_is_refused():
    with pytest.raises(ValueError, match="two groups of two"):
        ps.reliability(viewers(3))
    with pytest.raises(ValueError, match="blocks needs"):
        ps.reliability(viewers(), blocks=[1, 2])
    few = ps.reliability(viewers(5))
    assert set(few["n"]) == {2} and few["low"].isna().all()


def test_the_detectable_effect_of_two_large_groups_is_the_textbooks():
    values, table = 3 * np.random.default_rng(0).standard_normal((400, 50)), pd.DataFrame({"group": list("ab") * 200})
    error = 3 * np.sqrt(4 / 400)
    single = ps.design_test(values, table, "group", "values", n_permutations=0)
    assert np.median(single.detectable["group"]) == pytest.approx(error * stats.norm.ppf([0.975, 0.8]).sum(), rel=0.03)
    corrected = ps.design_test(values, table, "group", "values")
    sidak = stats.norm.isf((1 - 0.95 ** (1 / 50)) / 2)
    assert np.median(corrected.detectable["group"]) == pytest.approx(error * (sidak + stats.norm.ppf(0.8)), rel=0.06)
    assert corrected.overall["detectable"][0] == pytest.approx(2.8 * error / np.sqrt(50), rel=0.15)


@pytest.mark.parametrize("formula", ["score", "group"])
def test_in_a_small_sample_the_stated_effect_is_found_four_times_in_five(formula):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"score": rng.exponential(size=11), "group": list("aaaabbbbbbb")})
    column = table["score"] if formula == "score" else table["group"] == "b"
    samples = rng.standard_normal((40, 11))
    stated = [ps.design_test(each, table, formula, "values", 99).overall["detectable"][0] for each in samples]
    planted = rng.standard_normal((11, 2000)) + np.outer(column, np.resize(stated, 2000))
    assert (ps.design_test(planted, table, formula, "values", 99).p <= 0.05).mean() == pytest.approx(0.8, abs=0.07)
    assert ps.design_test(samples[0, :9], table[:9], formula, "values", 99).overall["detectable"].isna().all()


def test_no_effect_is_detectable_where_no_p_can_pass():
    values, table = np.random.default_rng(0).standard_normal((20, 3)), pd.DataFrame({"age": np.arange(20)})
    assert np.isnan(ps.design_test(values, table, "age", "values", n_permutations=9).detectable["age"]).all()
