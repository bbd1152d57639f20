"""Every null of the shift test equals the plain test, which scores all frames of all shifts in double precision."""

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from shift_twins import block_of, twin

import bids_phasesync as ps
from bids_phasesync.inference.shift import plan
from bids_phasesync.inference.shift.plan import IN_TIME, ShiftTest
from bids_phasesync.inference.shift.results import run_shift_test
from bids_phasesync.inference.shift.scoring import score_chunk
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.parallel import Pool
from bids_phasesync.signal.phase import decode, encode

NAMES = ["ips", "ppc", "sbps", "isbps"]
# How far the kernels' integers may move one frame, and a mean over frames.
OF_FRAME, OF_MEAN = 8e-4, 3e-5


def slow_phases(n_subjects, n_frames, n_features, tr=0.8, seed=0):
    noise = np.random.default_rng(seed).normal(size=(n_subjects, n_frames + 200, n_features))
    phases = ps.instantaneous_phase(noise, tr)[:, 100:-100]
    # Opposite phases have no mean direction to continue at a seam. No two multiples of 7 codes are opposite.
    phases[:, [0, -1]] = decode(encode(phases[:, [0, -1]]) // 7 * 7)
    return phases


def p_among(null):
    ordered = np.sort(null, None)
    return lambda values: (1 + null.size - np.searchsorted(ordered, values)) / (1 + null.size)


def assert_is_p_of(found, values, rounding, p):
    """A p may differ only by the null values that lie within rounding of the observed one."""
    assert (p(values + rounding) <= found + 1e-12).all() and (found <= p(values - rounding) + 1e-12).all()


def assert_equals_the_plain_test(name, phases, n_shifts, seed):
    (n_subjects, n_frames, _), found = phases.shape, ps.shift_test(phases, name, n_shifts, seed)
    shifts = ShiftTest(name, n_subjects, n_frames, 0, n_shifts, seed).shifts(n_frames)
    every = np.array([twin(name, phases, row) for row in shifts], np.float32)
    means, frames = (np.abs(each) if name == "sbps" else each for each in (every.mean(axis=1, dtype=float), every))
    weights = 1 / np.sqrt(1 + reference.sbps(phases).mean(axis=0)) if name == "isbps" else 1
    pooled, peaks = p_among(frames[1:] * weights), p_among(frames[1:].max(axis=(1, 2)))

    floor = 1 / (1 + n_shifts)  # below it, p comes from all features together
    assert_is_p_of(
        np.maximum(found.p, floor), means[0], OF_MEAN, lambda at: floor * (1 + (means[1:] >= at).sum(axis=0))
    )
    lowest, highest = (reference.step_down(means[0] + by, means[1:]) for by in (OF_MEAN, -OF_MEAN))
    assert lowest.min() <= found.p_fwe.min() + 1e-12 and found.p_fwe.min() <= highest.min() + 1e-12
    np.testing.assert_allclose(found.p_fwe, reference.step_down(means[0], means[1:]), atol=1.01 * floor)
    assert_is_p_of(found.series_p, frames[0] * weights, OF_FRAME, pooled)
    assert_is_p_of(found.series_p_fwe, frames[0], OF_FRAME, peaks)
    over_space = p_among(frames[1:].max(axis=2))
    at_least = pooled if name != "isbps" else lambda values: 0
    assert_is_p_of(
        found.series_p_fwe_space,
        frames[0],
        OF_FRAME,
        lambda values: np.maximum(np.minimum(over_space(values), peaks(values)), at_least(values)),
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    st.sampled_from(NAMES),
    st.integers(3, 24),
    st.integers(40, 260),
    st.integers(2, 9),
    st.integers(19, 150),
    st.integers(0, 999),
)
def test_every_p_equals_the_plain_test(name, n_subjects, n_frames, n_nodes, n_shifts, seed):
    assert_equals_the_plain_test(name, slow_phases(n_subjects, n_frames, n_nodes, seed=seed), n_shifts, seed)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "n_features", "seed"), [("ips", 2600, 0), ("sbps", 2001, 1), ("isbps", 2054, 0)])
def test_thousands_of_slow_features_equal_the_plain_test(name, n_features, seed):
    n_nodes = n_features if name == "ips" else 1 + int(np.ceil(np.sqrt(2 * n_features)))
    assert_equals_the_plain_test(name, slow_phases(8, 200, n_nodes, seed=seed), 19, seed)


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.sampled_from(NAMES), st.integers(8, 30), st.integers(1, 3000), st.integers(0, 999))
def test_the_p_of_a_time_mean_is_the_same_among_any_number_of_features(name, n_subjects, n_others, seed):
    n_nodes = 2 + (n_others if name in ("ips", "ppc") else int(np.sqrt(2 * n_others)))
    phases = slow_phases(n_subjects, 210, n_nodes, 0.5, seed)
    alone, among = (ps.shift_test(some, name, 99, seed).p[0] for some in (phases[..., :2], phases))
    assert max(alone, 0.01) == max(among, 0.01)


@pytest.mark.parametrize("name", NAMES)
def test_constant_phases_tie_with_every_shift(name):
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, (12, 1, 4)).repeat(296, axis=1)
    assert (score_chunk(ShiftTest(name, 12, 296, 6, 50), block_of(phases, name)).exceedances.counts == 50).all()


@pytest.mark.slow
@pytest.mark.parametrize("name", [*NAMES, "isc"])
def test_maxima_so_far_change_no_result(monkeypatch, name):
    monkeypatch.setattr(plan, "POOLED_VALUES", 50_000)
    linked = name in ("sbps", "isbps")
    phases = np.ascontiguousarray(slow_phases(24, 250, 16 if linked else 120, 0.5).transpose(2, 0, 1))
    chunks = PhaseChunk(encode(phases), np.ones(phases.shape, np.float32)).chunks(linked, 6)
    test = ShiftTest(name, 24, 250, 120, 60, episodes="" if name == "isc" else IN_TIME)
    apart = test.empty_null()
    for part in chunks.parts:
        apart.raise_to(score_chunk(test, chunks.read(part), part.start).null)
    for threads in (1, 3):
        null = run_shift_test(test, chunks, Pool(threads)).merged.null
        np.testing.assert_array_equal(null.frame_max, apart.frame_max)
        np.testing.assert_array_equal(null.masses, apart.masses)


def test_a_sample_of_the_pooled_null_is_even_and_is_stated(monkeypatch):
    phases = slow_phases(12, 200, 100)
    whole = ps.shift_test(phases, n_permutations=300)
    monkeypatch.setattr(plan, "POOLED_VALUES", 800_000)
    sampled = ps.shift_test(phases, n_permutations=300)
    marks = ShiftTest("ips", 12, 200, 100, 300).pooled(0, 100)[:, 1:]
    assert marks.sum() * 200 >= 800_000 and np.ptp(marks.sum(axis=0)) <= 1 and np.ptp(marks.sum(axis=1)) <= 1
    assert 0 < np.abs(sampled.series_p - whole.series_p).max() < 0.005
    assert "even sample" in str(sampled.tests[0]) and "even sample" not in str(whole.tests[0])
    for name in ("p", "p_fwe", "series_p_fwe"):
        np.testing.assert_array_equal(getattr(sampled, name), getattr(whole, name))
