"""Surges, designs over time and contrasts, against plain NumPy, MNE-Python and planted effects."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import bids_phasesync as ps
from bids_phasesync.errors import UsageError
from bids_phasesync.inference import surges
from bids_phasesync.inference.people.design import StudyDesign
from bids_phasesync.inference.people.formula import parse_formula
from bids_phasesync.inference.people.over_time import OverTime, run_over_time
from bids_phasesync.inference.people.permutations import ExchangeabilityBlocks
from bids_phasesync.inference.people.time_courses import (
    beyond_the_common_course,
    design_courses,
    pair_courses,
    person_courses,
)
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.inference.stimulus.contrasts import contrast_weights
from bids_phasesync.measures.networks import network_chunks
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.parallel import Chunks, Pool
from bids_phasesync.signal.phase import encode

N_FRAMES = 150
SCENE = (np.arange(N_FRAMES) >= 60) & (np.arange(N_FRAMES) < 90)
VARYING = 1 - 0.9 * np.cos(2 * np.pi * (np.arange(N_FRAMES) - 45)[:, None] / 60)  # which peaks in the scene


def viewers(n_people, amplitudes, n_regions=4, seed=0):
    """(people, frames, regions) phases of band-passed noise and a shared signal with these amplitudes."""
    noise = ps.analytic_signal(np.random.default_rng(seed).standard_normal((n_people + 1, N_FRAMES + 40, n_regions)), 2)
    noise = noise[:, 20:-20] / noise[:, 20:-20].std()
    return np.angle(noise[1:] + amplitudes * noise[0] / np.abs(noise[0]))


def in_first_region(n_regions=4):
    return np.outer(SCENE, np.arange(n_regions) == 0)


def chunk_of(phases, **details):
    return PhaseChunk(encode(np.ascontiguousarray(phases.transpose(2, 0, 1))), **details)


def design_of(formula, table, n_permutations=199):
    each = np.arange(len(table))
    return StudyDesign(
        parse_formula(formula), table, ExchangeabilityBlocks(each, 0 * each, each), n_permutations, 0, 0.05
    )


def overlaps_the_scene(rows):
    return (rows["region"] == 0) & (rows["onset"] < 90) & (rows["onset"] + rows["duration"] > 60)


@pytest.mark.parametrize("amplitude", [0, 2])
def test_the_null_of_surges_is_a_constant_plus_shifted_residuals(amplitude):
    z = np.exp(1j * viewers(9, amplitude, 1)[:, :, 0])
    shifts, rhythm = np.random.default_rng(0).integers(N_FRAMES, size=(5, 9)), surges.Rhythm(0.7, (10.0,))
    mean, pairs = z.mean(axis=0), (z @ z.conj().T).real[np.triu_indices(9, 1)].mean() / N_FRAMES
    reference = np.exp(1j * (np.angle(9 * mean - z) if amplitude else 0.7 * np.arange(N_FRAMES)))
    residuals = (z - mean) / reference * np.sqrt(9 / 8) * (1.085 if amplitude else 1.05)
    drawn = [np.mean([np.roll(own, -by) for own, by in zip(residuals, row, strict=True)], axis=0) for row in shifts]
    found = surges.null_series(z.astype("c8"), People.of(range(9)), rhythm, 0, shifts)
    np.testing.assert_allclose(found, np.abs(np.sqrt(max(pairs, 0)) + np.array(drawn)), atol=1e-5)


def test_a_surge_is_found_where_episodes_cover_everything():
    phases = viewers(40, 0.6 + 1.2 * in_first_region())
    phases[:, :5] = np.nan
    result, ips = ps.surge_test(phases, 199, tr=2), ps.ips(phases)
    (row,) = result.to_frame().itertuples()
    assert row.region == 0 and 110 <= row.onset <= 130 and 170 <= row.onset + row.duration <= 190
    assert (row.peak, row.usual) == pytest.approx((ips[round(row.peak_time / 2), 0], np.nanmean(ips[:, 0])), abs=1e-3)
    assert row.pfwe == 1 / 200 and row.mass > result.null_max.max() and "constant strength" in str(result.tests[0])
    assert ps.shift_test(phases, n_permutations=199).episodes.groupby("region")["duration"].sum().min() > 120


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 99))
def test_surges_ignore_repeated_runs_and_threads(seed):
    phases = viewers(24, 0.3 + 2 * in_first_region(40), 40, seed)
    usual = ps.surge_test(phases, 49, nprocs=1)
    other = ps.surge_test(phases.repeat(2, axis=0), 49, people=np.arange(48) // 2, nprocs=2)
    np.testing.assert_allclose(other.null_max, usual.null_max, rtol=0.01, atol=0.01)
    assert overlaps_the_scene(other.surges).any()


def test_a_region_that_some_lack_has_the_surges_of_the_others():
    phases = viewers(30, 0.3 + 2 * in_first_region())
    phases[:6, :, 0] = phases[5:, :, 1] = np.nan
    result = ps.surge_test(phases, 99, min_subjects=0.1)
    assert overlaps_the_scene(result.surges).all() and len(result.surges) == 1 and np.isnan(result.usual[1])
    assert result.usual[0] == pytest.approx(ps.ips(phases[6:, :, :1]).mean(), abs=1e-3)


def test_surges_refuse_too_few_people_and_too_short_a_run():
    with pytest.raises(ValueError, match="6 or more"):
        ps.surge_test(viewers(5, 0))
    with pytest.raises(ValueError, match="too short"):
        ps.surge_test(viewers(20, 0)[:, :30])


def test_courses_of_people_pairs_and_networks_are_mean_cosines():
    phases = viewers(6, 0.5)
    cosines, others = np.cos(phases[:, None] - phases), ~np.eye(6, dtype=bool)
    expected = cosines.mean(axis=1, where=others[:, :, None, None])
    np.testing.assert_allclose(ps.person_synchrony(phases), expected, atol=1e-3)
    network, people = network_chunks(chunk_of(phases), [np.array([1, 3])], None).read(slice(0, 1)), People.of(range(6))
    np.testing.assert_allclose(person_courses(network, people)[0].T, expected[:, :, [1, 3]].mean(axis=2), atol=1e-3)
    np.testing.assert_allclose(pair_courses(network, people)[0].T, cosines[..., [1, 3]].mean(axis=3), atol=1e-3)
    phases[0, :, 2] = np.nan
    lacking = ps.person_synchrony(phases, min_subjects=0.5)[:, :, 2]
    np.testing.assert_allclose(lacking[1:], cosines[1:, 1:, :, 2].mean(axis=1, where=others[1:, 1:, None]), atol=1e-3)
    assert np.isnan(lacking[0]).all()


def test_the_specific_test_takes_residuals_of_the_others_course_and_its_square():
    design = design_of("age", pd.DataFrame({"age": np.arange(8.0)}))
    courses = design_courses(design, [People.of(range(8))], [chunk_of(viewers(8, 1 + in_first_region()))])
    found = beyond_the_common_course(courses, np.arange(8), [slice(None)]).rows[0, :, 3]
    own, others = courses.rows[0, :, 3], np.delete(courses.rows[0], 3, axis=1).mean(axis=1)
    np.testing.assert_allclose(found, own - np.polyval(np.polyfit(others, own, 2), others), atol=1e-7)


def test_clusters_and_masses_are_those_of_mne():
    from mne.stats import permutation_cluster_test

    first = np.arange(16) < 8
    phases = viewers(16, 0.3 + 3 * first[:, None, None] * in_first_region())
    design = design_of("group", pd.DataFrame({"group": np.where(first, "b", "a")}))
    plan, chunks = (
        OverTime(design, [People.of(range(16))], (N_FRAMES,)),
        Chunks([slice(0, 4)], lambda _: [chunk_of(phases)]),
    )
    ours, values = run_over_time(plan, chunks, Pool()).clusters["difference", "group"], ps.person_synchrony(phases)
    threshold = stats.t.isf(0.025, design.tests[0].degrees[0])

    def excess_of_welch(a, b):
        t = stats.ttest_ind(a, b, equal_var=False).statistic
        return np.sign(t) * np.maximum(np.abs(t) - threshold, 0)

    theirs = []
    for region in range(4):
        groups = [values[first, :, region], values[~first, :, region]]
        excess, clusters, *_ = permutation_cluster_test(groups, 1e-9, 2, 0, excess_of_welch, verbose="error")
        theirs += [(region, frames[0], frames[-1] + 1, abs(excess[frames].sum())) for (frames,) in clusters]
    assert len(theirs) > 5
    np.testing.assert_allclose(
        np.column_stack([ours.stretches[:, 1:4], ours.mass]), sorted(theirs), rtol=2e-3, atol=5e-3
    )


def test_a_lasting_difference_is_not_specific_and_a_scene_is():
    table = pd.DataFrame({"group": list("ab") * 20})
    is_b = (table["group"] == "b").to_numpy()[:, None, None]
    lasting = ps.design_test(viewers(40, VARYING * (1.5 - is_b)), table, "group", n_permutations=199, over_time=True)
    assert set(lasting.episodes["test"]) == {"difference"} and (lasting.episodes["effect"] < 0).all()
    phases = viewers(40, 1.5 * VARYING * (1 - is_b * in_first_region()))
    found = ps.design_test(phases, table, "group", n_permutations=199, over_time=True).episodes
    best = found.groupby("test").first()
    assert set(best.index) == {"difference", "specific"} and overlaps_the_scene(best).all()
    onset, duration, effect = best.loc["difference", ["onset", "duration", "effect"]]
    during = ps.person_synchrony(phases)[:, int(onset) : int(onset + duration), 0].mean(axis=1)
    assert effect == pytest.approx(during[1::2].mean() - during[::2].mean(), abs=1e-4)
    assert ps.design_test(phases, table, "group", n_permutations=9).episodes.empty


@pytest.mark.parametrize("formula", ["age", "site", "same(couple)", "distance(age)", "drug", "drug:arm + drug + arm"])
def test_every_kind_of_term_finds_its_scene(formula):
    n = 36
    people = pd.DataFrame(
        {
            "id": range(n),
            "age": np.arange(n) + 40 * (np.arange(n) >= 24),
            "site": list("xyz") * 12,
            "couple": np.arange(n) // 2,
        }
    )
    table = pd.concat([people.assign(drug=drug, arm=list("pq") * 18) for drug in "ab"[: 1 + ("drug" in formula)]])
    lose = {
        "age": table["age"] >= 24,
        "site": table["site"] == "z",
        "drug": table["drug"] == "b",
        "drug:arm + drug + arm": (table["drug"] == "b") & (table["arm"] == "q"),
    }.get(formula, pd.Series(np.zeros(n, bool)))
    phases = viewers(len(table), 2 * VARYING * (1 - lose.to_numpy()[:, None, None] * in_first_region()), seed=1)
    if "(" in formula:
        turns = np.random.default_rng(0).uniform(-3, 3, n)[table["couple"]] if "same" in formula else table["age"] / 25
        phases = np.angle(np.exp(1j * (phases + np.asarray(turns)[:, None, None] * in_first_region())))
    result = ps.design_test(phases, table, formula, n_permutations=99, over_time=True, people="id", conditions="drug")
    best = result.episodes[result.episodes["term"] == result.terms[0]].groupby("test").first()
    assert len(best) == 2 and overlaps_the_scene(best).all()


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("a - b", [1, -1, 0, 0, 0]),
        ("a-b", [0, 0, 1, 0, 0]),
        ("'a'-'b'", [1, -1, 0, 0, 0]),
        ("(a + b)/2 \u2212 high  arousal", [0.5, 0.5, 0, -1, 0]),
        ("-2*a + 2 - b*1e-1", [-2, -0.1, 0, 0, 1]),
    ],
)
def test_contrasts_are_read_as_weights(text, weights):
    assert contrast_weights(text, ["a", "b", "a-b", "high arousal", "2"]).tolist() == weights


@pytest.mark.parametrize(
    "text",
    ["", "a - a", "a * b", "a - 1", "a / 0", "a b", "a ** 2", "a(b)", "(" * 400 + "a", "a - bb", "print(a)", "x0"],
)
def test_other_texts_are_refused(text):
    with pytest.raises(UsageError, match="--contrast"):
        contrast_weights(text, ["a", "b"])


def test_a_contrast_is_the_difference_of_betas_and_ignores_what_both_scenes_do():
    scenes = np.repeat([0, 1, 2, 0, 2, 1, 1, 0, 2, 0, 1, 2], [9, 14, 12, 16, 11, 8, 9, 13, 17, 12, 15, 14])
    table = pd.DataFrame({"faces": scenes == 1, "houses": scenes == 2}).astype(float)
    phases = viewers(30, 0.2 + table.to_numpy() @ [[2, 2, 0, 0], [0, 2, 0, 0]])
    each, contrast = ps.regressor_test(phases, table), ps.regressor_test(phases, table, "faces - houses")
    expected = np.linalg.lstsq(np.column_stack([table, np.ones(N_FRAMES)]), ps.ips(phases))[0][:2]
    np.testing.assert_allclose(each.beta, expected, atol=1e-3)
    np.testing.assert_allclose(contrast.beta[0], expected[0] - expected[1], atol=1e-3)
    assert (contrast.to_frame()["p_fwe"] <= 0.05).tolist() == [True, False, False, False] and each.p[:, 1].max() <= 0.05
