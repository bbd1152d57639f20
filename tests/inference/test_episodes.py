"""Episodes and TFCE against plain twins."""

from itertools import pairwise

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import bids_phasesync as ps
from bids_phasesync.group.analyses.stretch_tables import EpisodeNumbers
from bids_phasesync.inference.corrections import cluster_mass, tfce
from bids_phasesync.inference.corrections.neighbourhood import Neighbourhood, neighbours_of
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.inference.shift.plan import IN_SPACE, IN_TIME, ShiftTest
from bids_phasesync.inference.shift.results import run_shift_test
from bids_phasesync.inference.shift.scoring import score_chunk
from bids_phasesync.io.spaces import Grid
from bids_phasesync.kernels.shift import UNIT
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.parallel import Chunks, Pool, spans
from bids_phasesync.signal.phase import decode, encode
from bids_phasesync.simulate.noise import autocorrelated

SHAPE = (5, 4, 3)
GRID = Neighbourhood(neighbours_of(Grid(SHAPE, np.eye(4)).neighbours(np.arange(60)), 60), 0.5)


def analytic(n_subjects, n_frames, n_features, seed=0, spread=0):
    noise = autocorrelated(np.random.default_rng(seed), (n_subjects, n_frames + 34, n_features))
    return ps.analytic_signal(ndimage.uniform_filter1d(noise, 1 + spread, axis=2), 2.0)[:, 17:-17]


def block_of(values):
    values = np.ascontiguousarray(values.transpose(2, 0, 1))
    return PhaseChunk(encode(np.angle(values)), np.abs(values).astype("f4"))


def shifted_ips(values, shifts):
    phases = decode(encode(np.angle(values))).astype(float)
    return reference.ips(reference.advance_joined(phases, shifts, reference.seam_turn(phases)))


def labelled(excess, structure=None):
    """Return the labels of the parts above 0, and their sums."""
    labels, count = ndimage.label(excess > 0, structure)
    return labels, ndimage.sum(excess, labels, np.arange(1, count + 1))


ALONG_TIME = [[0, 1, 0]] * 3


@pytest.mark.parametrize(("n_subjects", "n_frames"), [(5, 70), (12, 200), (30, 131)])
def test_episodes_in_time_equal_their_twin(n_subjects, n_frames):
    values = analytic(n_subjects, n_frames, 40)
    test = ShiftTest("ips", n_subjects, n_frames, 40, 39, episodes=IN_TIME)
    outcome = run_shift_test(test, block_of(values).chunks(False, 16), Pool())
    masses = [labelled(n_subjects * shifted_ips(values, row) ** 2 - 3, ALONG_TIME)[1] for row in test.shifts(n_frames)]
    heaviest = score_chunk(test, block_of(values)).null.masses[1:] * 3 / test.episode_limit**2
    np.testing.assert_allclose(heaviest, [each.max() for each in masses[1:]], rtol=5e-3)
    found = outcome.episodes.significant(1)
    np.testing.assert_allclose(found.mass[:20], np.sort(masses[0])[::-1][:20], rtol=1e-2)
    assert found.p_fwe[0] == (1 + (heaviest >= found.mass[0]).sum()) / 40


def test_episodes_of_coupled_envelopes_are_tested_by_signs():
    values = analytic(8, 120, 2)
    test = ShiftTest("sbcEnvelope", 8, 120, 1, 19, episodes=IN_TIME)
    chunk = score_chunk(test, block_of(values).linked(ps.links(2)))
    first, second = np.moveaxis(reference.windows(np.abs(values), 30), 2, 0)
    z = np.arctanh(np.clip(reference.pearson(first, second), -0.9999, 0.9999))
    flipped = np.abs(np.where(test.shifts(1), -1, 1) @ z / 8)
    np.testing.assert_allclose(test.null.value(chunk.null.frame_max), np.tanh(flipped), atol=1e-3)


@pytest.mark.parametrize("people", [None, [0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 5, 5, 6, 7, 8, 9]])
@pytest.mark.parametrize("name", ["ips", "ppc", "isbps", "sbps", "isc", "sbc", "sbps timing"])
def test_chance_passes_the_threshold_in_about_a_twentieth_of_the_frames(name, people):
    name, _, null = name.partition(" ")
    values, linked = analytic(16, 400, 12), name in ("isbps", "sbps", "sbc")
    repeats = people and People.of(people)
    test = ShiftTest(name, 16, 400, 66 if linked else 12, 9, 0, null or "coupling", repeats=repeats, episodes=IN_TIME)
    table = run_shift_test(test, block_of(values).chunks(linked, 64), Pool()).episodes.stretches
    assert 0.015 < (table[:, 3] - table[:, 2]).sum() / (test.n_features * test.n_positions) < 0.09


@pytest.mark.parametrize("chunk", [7, 60])
def test_episodes_in_space_equal_scipy_across_chunks(monkeypatch, chunk):
    monkeypatch.setattr(cluster_mass, "_STRETCHES_AT_ONCE", 50)
    values = analytic(10, 150, 60, spread=7)
    values[:, 60:80, 5:40] += 0.8 * values[:1, 60:80, :1]
    test = ShiftTest("ips", 10, 150, 60, 19, episodes=IN_SPACE)
    outcome = run_shift_test(test, block_of(values).chunks(False, chunk), Pool(2), neighbourhood=GRID)
    scores = outcome.scores[0].astype(float)
    labels, masses = labelled((10 * (scores / UNIT) ** 2 - 6).reshape(150, *SHAPE[::-1]))
    found = outcome.episodes.significant(1)
    numbers = EpisodeNumbers(found, (150, 60))[:, :].ravel()
    assert len(set(zip(numbers, labels.ravel(), strict=True))) == len(masses) + 1 == len(found.mass) + 1 > 5
    np.testing.assert_allclose(found.mass, np.sort(masses)[::-1], rtol=1e-4)
    assert found.describe(outcome.series, outcome.parts)["size"].max() > 7
    flipped = (np.angle(values) + np.pi * (row > 0)[:, None, None] for row in test.shifts(150)[1:])
    excess = (10 * reference.ips(phases).reshape(150, *SHAPE[::-1]) ** 2 - 6 for phases in flipped)
    null = np.array([labelled(each)[1].max(initial=0) for each in excess])
    np.testing.assert_allclose(found.p_fwe, (1 + (null >= found.mass[:, None]).sum(axis=1)) / 20, atol=0.051)


@pytest.mark.parametrize("name", ["ips", "ppc", "isc", "isbps", "sbps", "sbc"])
def test_a_draw_for_clusters_is_the_measure_of_flipped_people(name):
    values, linked = analytic(9, 90, 5), name in ("isbps", "sbps", "sbc")
    test = ShiftTest(name, 9, 90, 10 if linked else 5, 19, window=12, episodes=IN_SPACE)

    def measured(signs):
        block, ends = block_of(values), ps.links(5).T
        flipped = block_of(values * signs[:, None, None])
        endpoints = (
            ((block if name != "isbps" else flipped).nodes(ends[0]), flipped.nodes(ends[1])) if linked else (flipped,)
        )
        summary = test.measure.summary(endpoints, test.measure.series(endpoints, 12))
        return np.arctanh(summary) if name == "sbc" else summary

    means = np.array([measured(np.where(row, -1, 1)) for row in test.shifts(90)])
    centred = means if test.measure.two_sided else means - means.mean(axis=0)
    maps = score_chunk(test, block_of(values).linked(ps.links(5)) if linked else block_of(values)).maps
    np.testing.assert_allclose(maps[0], centred / np.sqrt((centred**2).mean(axis=0)), atol=0.03)


def test_opposite_signs_never_join():
    phases = np.angle(analytic(12, 100, 61))
    phases[:, 40:60, 1:31], phases[:, 40:60, 31:] = phases[:, 40:60, :1], phases[:, 40:60, :1] + np.pi
    nodes = block_of(np.exp(1j * phases))
    block = nodes.nodes(slice(1, None)).seeded(nodes.nodes(slice(1)))
    test = ShiftTest("sbps", 12, 100, 60, 39, episodes=IN_SPACE)
    outcome = run_shift_test(test, Chunks([slice(0, 60)], lambda _: block), Pool(), neighbourhood=GRID)
    found = outcome.episodes.significant(0.05).describe(outcome.series, outcome.parts)
    assert sorted(zip(found["peak"].round(), found["size"], strict=True)) == [(-1, 30), (1, 30)]


def test_tfce_equals_its_integral(monkeypatch):
    monkeypatch.setattr(tfce, "_VALUES_AT_ONCE", 200)
    maps = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal((20, *SHAPE[::-1])), (0, 1, 1, 1)) * 5
    maps[0, :2, :2] += 2
    integrals = np.zeros(maps.shape)
    for volume, integral in zip(maps, integrals, strict=True):
        for sign in (1, -1):
            heights = np.r_[0, np.sort(sign * volume[sign * volume > 0])]
            for low, high in pairwise(heights):
                labels = ndimage.label(sign * volume >= high)[0]
                integral += (labels > 0) * np.bincount(labels.ravel())[labels] ** 0.5 * (high**3 - low**3) / 3
    flat = integrals.reshape(20, 60)
    expected = (1 + (flat[1:].max(axis=1) >= flat[0][:, None]).sum(axis=1)) / 20
    accumulator = tfce.TfceAccumulator(GRID, 19, two_sided=True)
    for part in spans(60, 25):
        accumulator.add(part, tfce.as_maps(maps.reshape(20, 60).T[part, None]))
    np.testing.assert_allclose(accumulator.result(Pool(2))[0], expected)
    assert len(set(expected)) > 3


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 999), st.booleans(), st.booleans(), st.sampled_from([(), (12, 18)]), st.integers(7, 60))
def test_cluster_mass_takes_any_statistic_under_any_null(seed, two_sided, in_space, segments, size):
    noise = np.random.default_rng(seed).standard_normal((60, 20, 30))
    t = 4 * ndimage.gaussian_filter(noise, (1, 0, 1))
    accumulator = cluster_mass.ClusterAccumulator(19, GRID if in_space else None)
    for part in spans(60, size):
        accumulator.add(cluster_mass.Stretches.of(t[part], 1.5, two_sided, in_space, part.start, segments))
    found = accumulator.result(Pool()).significant(1)

    def masses(draw):
        runs = np.split(t[:, draw].T, np.cumsum(segments[:-1], dtype=int))
        sides = [sign * run - 1.5 for run in runs for sign in ((1, -1) if two_sided else (1,))]
        parts = (labelled(each.reshape(-1, *SHAPE[::-1])) if in_space else labelled(each, ALONG_TIME) for each in sides)
        return np.concatenate([sums for _, sums in parts])

    observed, null = np.sort(masses(0))[::-1], np.array([masses(draw).max(initial=0) for draw in range(1, 20)])
    np.testing.assert_allclose(found.mass, observed, rtol=1e-5)
    np.testing.assert_allclose(found.p_fwe, (1 + (null >= observed[:, None]).sum(axis=1)) / 20)


def test_shift_test_lists_a_planted_episode():
    series = autocorrelated(np.random.default_rng(0), (13, 300, 6))
    series[:12, 120:170, 2:4] += 2 * series[12, 120:170, :1]
    series[:, :, 0] = np.nan
    phases = ps.instantaneous_phase(series[:12], 2.0)
    found = ps.shift_test(phases, tr=2.0).episodes
    assert sorted(found["region"]) == [2, 3] and (found["pfwe"] < 0.01).all()
    np.testing.assert_allclose(found[["onset", "duration"]], [[240, 100]] * 2, atol=30)
    link = ps.shift_test(phases, "sbps").episodes.iloc[0]
    assert (link["region"], link["other"]) == (2, 3) == tuple(ps.links(6)[int(link["feature"])])
    assert 110 < link["onset"] < 135 and ps.shift_test(phases, n_permutations=0).episodes.empty
