"""The compiled nulls against their NumPy twins."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from shift_twins import block_of, twin

import bids_phasesync as ps
from bids_phasesync.inference.corrections.fdr import benjamini_hochberg
from bids_phasesync.inference.corrections.step_down import Exceedances, StepDown
from bids_phasesync.inference.shift import plan
from bids_phasesync.inference.shift.nulls import HARMONICS, MOST_SUBJECTS_IN_PAIRS
from bids_phasesync.inference.shift.plan import ShiftTest
from bids_phasesync.inference.shift.scoring import score_chunk
from bids_phasesync.kernels import window_screen
from bids_phasesync.kernels.shift import UNIT
from bids_phasesync.measures.arrays import links
from bids_phasesync.measures.circular import rayleigh_p, v_test_p
from bids_phasesync.signal.phase import decode, encode

PHASE_METRICS = ["ips", "ppc", "sbps", "isbps"]


def random_phases(*shape, seed=0):
    return np.random.default_rng(seed).uniform(-np.pi, np.pi, shape)


def poolable(name, phases, values):
    return values / np.sqrt(1 + reference.sbps(phases).mean(0)) if name == "isbps" else values


def ppc_by_harmonics(phases, shifts):
    phases, n = decode(encode(phases)).astype(float), len(phases)
    moved = reference.advance_joined(phases, shifts, reference.seam_turn(phases))
    return sum((n * reference.ips(m * moved) ** 2 - 1) / ((n - 1) * m**2) for m in HARMONICS) * 8 / np.pi**2


def test_harmonics_rank_frames_as_ppc_does():
    phases, shifts = random_phases(40, 500, 2), np.zeros(40, int)
    assert np.corrcoef(ppc_by_harmonics(phases, shifts).ravel(), reference.ppc(phases).ravel())[0, 1] > 0.9995


@pytest.mark.parametrize("name", PHASE_METRICS)
@pytest.mark.parametrize(("n_subjects", "n_frames"), [(2, 97), (3, 64), (13, 131), (17, 15), (100, 67), (500, 23)])
@pytest.mark.parametrize("in_phase", [False, True])
def test_kernels_match_twins(name, n_subjects, n_frames, in_phase):
    phases = random_phases(n_subjects, n_frames, 3)
    if in_phase:
        phases[:] = phases[:1, :, :1]
    test = ShiftTest(name, n_subjects, n_frames, 3, n_permutations=4)
    chunk = score_chunk(test, block_of(phases, name))
    expected = np.array([twin(name, phases, row) for row in test.shifts(n_frames)])
    size = np.abs(expected) if name == "sbps" else expected
    if name == "ppc" and n_subjects > MOST_SUBJECTS_IN_PAIRS:
        size = np.array([ppc_by_harmonics(phases, row) for row in test.shifts(n_frames)])
    np.testing.assert_allclose(chunk.series, expected[0], atol=1e-4)
    np.testing.assert_allclose(chunk.scores[0] / UNIT, size[0], atol=8e-4)
    np.testing.assert_allclose(chunk.null.frame_max[1:] / UNIT, size[1:].max(2), atol=8e-4)
    np.testing.assert_allclose(chunk.null.peaks[1:] / UNIT, size[1:].max((1, 2)), atol=8e-4)
    pooled = np.repeat(np.arange(65536) - 32768, chunk.null.counts) / UNIT
    np.testing.assert_allclose(pooled, np.sort(poolable(name, phases, size)[1:], None), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["sbps", "isbps"])
@pytest.mark.parametrize("n_subjects", [7, 43])
def test_links_and_shifts_that_are_taken_in_groups_match_twins(name, n_subjects):
    phases = random_phases(n_subjects, 70, 7)
    test = ShiftTest(name, n_subjects, 70, 10**6, n_permutations=150)
    chunk = score_chunk(test, block_of(phases, name))
    every = np.array([twin(name, phases, row) for row in test.shifts(70)])
    np.testing.assert_allclose(chunk.null.peaks / UNIT, np.abs(every).max((1, 2)), atol=8e-4)
    means = np.abs(every.mean(axis=1))
    np.testing.assert_allclose(chunk.exceedances.counts, (means[1:] >= means[0]).sum(axis=0), atol=1)


@pytest.mark.parametrize("name", PHASE_METRICS)
@pytest.mark.parametrize("n_subjects", [5, 12])
def test_p_values_match_a_plain_permutation_test(name, n_subjects):
    phases = random_phases(n_subjects, 90, 6, seed=1)
    phases[:, :30, :2] = 0.4 * phases[:, :30, :2] + phases[0, :30, 5:]
    result = ps.shift_test(phases, name, 199, seed=3)
    every = np.array([twin(name, phases, row) for row in ShiftTest(name, n_subjects, 90, 6, 199, 3).shifts(90)])
    means, frames = (np.abs(v) if name == "sbps" else v for v in (every.mean(1), every))

    alike = poolable(name, phases, frames)

    def p(values, null):
        return (1 + null.size - np.searchsorted(np.sort(null, None), values)) / (1 + null.size)

    np.testing.assert_allclose(result.mean, every[0].mean(0), atol=1e-5)
    np.testing.assert_allclose(result.p, (1 + (means[1:] >= means[0]).sum(0)) / 200, atol=0.021)
    np.testing.assert_allclose(result.p_fwe, reference.step_down(means[0], means[1:]), atol=0.021)
    np.testing.assert_allclose(result.q, stats.false_discovery_control(result.p))
    # PPC of few subjects is tied at its lowest values, where rounding decides the count.
    np.testing.assert_allclose(np.minimum(result.series_p, 0.8), np.minimum(p(alike[0], alike[1:]), 0.8), atol=2e-3)
    np.testing.assert_allclose(result.series_p_fwe, p(frames[0], frames[1:].max((1, 2))), atol=0.021)
    np.testing.assert_allclose(result.series_p_fwe_space, p(frames[0], frames[1:].max(2)), atol=3e-3)
    np.testing.assert_allclose(result.series_q.ravel(), stats.false_discovery_control(result.series_p.ravel()))
    np.testing.assert_allclose(result.percent, 100 * (result.series_p <= 0.05).mean(0))


@pytest.mark.parametrize("name", ["isc", "iscEnvelope", "sbc", "sbcEnvelope"])
@pytest.mark.parametrize(("n_subjects", "n_frames", "window"), [(2, 97, 4), (3, 50, 7), (13, 131, 30), (40, 41, 9)])
def test_correlation_kernels_match_twins(monkeypatch, name, n_subjects, n_frames, window):
    monkeypatch.setattr("bids_phasesync.inference.shift.feature_bursts.SHARED_POWER", np.inf)
    phases, envelope = random_phases(n_subjects, n_frames, 3), 4 + random_phases(n_subjects, n_frames, 3, seed=1)
    series = envelope if name.endswith("Envelope") else envelope * np.cos(phases)
    test = ShiftTest(name, n_subjects, n_frames, 3, 19, window=window)
    chunk = score_chunk(test, block_of(phases, name, envelope))

    def joined(shifts):
        if name.endswith("Envelope"):
            return reference.advance_joined(envelope, shifts, envelope[:, -1] - envelope[:, 0]).swapaxes(1, 2)
        turned = reference.advance_joined(phases, shifts, reference.seam_turn(phases))
        return (reference.advance(envelope, shifts) * np.cos(turned)).swapaxes(1, 2)

    def in_windows(moved):
        if name.startswith("isc"):
            return reference.pairwise_r(moved)
        r = reference.pearson(reference.windows(reference.ends(series)[0], window), moved[:, :, links(3)[:, 1]])
        return np.tanh(np.arctanh(np.clip(r, -0.9999, 0.9999)).mean(0))

    if name.endswith("Envelope"):
        arch = 30 / np.pi * np.sin(np.pi * np.arange(1, 30) / 30)[:, None]
        after, before = (run[:, -1:] + np.diff(run[:, -2:], axis=1) * arch for run in (series, series[:, ::-1]))
        loop = np.concatenate([series, after, series[:, ::-1], before], axis=1)
        stretches = (reference.advance(loop, row)[:, :n_frames] for row in test.shifts(loop.shape[1]))
        moved = [reference.windows(each, window) for each in stretches]
    else:
        moved = [reference.windows(joined(row).swapaxes(1, 2), window) for row in test.shifts(n_frames)]
    windowed = np.array(list(map(in_windows, moved)))
    if name.startswith("isc"):
        whole = statistic = np.array([reference.pairwise_r(joined(row)) for row in test.shifts(n_frames)])
    else:
        a, b = links(3).T
        z = np.arctanh([reference.pearson(joined(0 * row)[:, a], joined(row)[:, b]) for row in test.shifts(n_frames)])
        whole, spread = np.tanh(z.mean(1)), np.sqrt(0.4**2 + (z**2).mean(1)) if name.endswith("Envelope") else 1
        statistic = np.abs(z.mean(1)) / spread
    np.testing.assert_allclose(chunk.series, windowed[0], atol=2e-3 if window == 4 else 2e-4)
    np.testing.assert_allclose(chunk.mean, whole[0], atol=1e-4)
    if name.startswith("sbc"):
        windowed = np.abs(windowed)
    np.testing.assert_allclose(
        test.null.value(chunk.null.frame_max[1:]), windowed[1:].max(2), atol=2e-2 if window == 4 else 1e-3
    )
    np.testing.assert_array_equal(chunk.exceedances.counts, (statistic[1:] >= statistic[0] - 1e-9).sum(0))


def test_timing_null_ignores_static_coupling_and_finds_a_moment():
    phases = random_phases(12, 200, 4)
    phases[:, :, 1] = phases[:, :, 0] + 0.3 * phases[:, :, 1]
    phases[:, 100:105, 3] = phases[:, 100:105, 2]
    coupling, timing = (ps.shift_test(phases, "sbps", 200, sbps_null=null) for null in ("coupling", "timing"))
    assert coupling.percent[0] == 100 and timing.percent[0] < 12
    assert np.all(timing.series_p_fwe[100:105, 5] < 0.05)
    assert np.isnan(timing.p).all() and np.isnan(ps.shift_test(phases, "sbps", 0, sbps_null="timing").percent).all()


def test_isbps_frames_hold_their_level_in_a_coupled_link_among_uncoupled_ones():
    phases = random_phases(12, 4000, 6)
    phases[:, :, 1] = phases[:, :, 0]
    result = ps.shift_test(phases, "isbps", 50)
    np.testing.assert_allclose(result.percent, 5, atol=1.3)
    assert np.mean(result.series_p_parametric[:, 0] <= 0.05) > 0.18


def test_chunks_and_threads_change_nothing(monkeypatch):
    monkeypatch.setattr(plan, "POOLED_VALUES", 5000)
    phases = random_phases(9, 70, 100)
    whole = ps.shift_test(phases, n_permutations=400, nprocs=1)
    monkeypatch.setattr("bids_phasesync.api.group_arrays.chunk_size", lambda *_: 2)
    parts = ps.shift_test(phases, n_permutations=400, nprocs=2)
    for name, values in vars(whole).items():
        np.testing.assert_array_equal(values, getattr(parts, name), name)


def test_missing_frames_and_features_stay_in_place():
    phases = random_phases(4, 50, 4)
    phases[0, :5] = phases[2, :, 1] = np.nan
    result = ps.shift_test(phases, "isbps", 20)
    np.testing.assert_allclose(result.series, reference.isbps(phases), atol=1e-4)
    assert np.isnan(result.p).tolist() == [True, False, False, True, True, False]
    assert np.array_equal(np.isnan(result.series_p), np.isnan(result.series))


@pytest.mark.parametrize(
    ("shape", "options", "words"),
    [
        ((1, 50, 2), {}, "at least 2 subjects"),
        ((50, 2), {}, "subjects, time, features"),
        ((3, 50, 1), {"metric": "sbps"}, "too few"),
        ((3, 50, 2), {"metric": "plv"}, "unknown metric"),
        ((3, 50, 2), {"metric": "isc"}, "needs an envelope"),
    ],
)
def test_bad_arrays_are_refused(shape, options, words):
    with pytest.raises(ValueError, match=words):
        ps.shift_test(random_phases(*shape), **options)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 999), st.integers(1, 60), st.integers(1, 12), st.integers(1, 9), st.sampled_from([3, 1000]))
def test_streamed_step_down_equals_the_textbook_one(seed, n_features, n_permutations, size, spread):
    values = np.random.default_rng(seed).integers(0, spread, (n_features, 1 + n_permutations))
    test = StepDown(n_permutations)
    for first in range(0, n_features, size):
        test.add(Exceedances.of(values[first : first + size]))
    result = test.result()
    np.testing.assert_allclose(result.p_fwe, reference.step_down(values[:, 0], values[:, 1:].T))
    assert np.all(result.p_fwe >= result.p)
    np.testing.assert_allclose(benjamini_hochberg(result.p), stats.false_discovery_control(result.p))


def test_parametric_tests_hold_their_level():
    angles = random_phases(8, 200_000)
    assert np.mean(rayleigh_p(reference.ips(angles), 8) < 0.05) == pytest.approx(0.05, abs=0.003)
    assert np.mean(v_test_p(np.cos(angles).mean(0), 8) < 0.05) == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize("name", ["isc", "iscEnvelope"])
@pytest.mark.parametrize(("n_subjects", "window"), [(2, 30), (7, 21), (12, 30), (20, 30)])
def test_screening_windows_changes_nothing(monkeypatch, name, n_subjects, window):
    analytic = ps.analytic_signal(random_phases(n_subjects, 200, 40), 2.0)[:, 17:-17]
    analytic[:, :, 0], analytic[0, :, 1] = analytic[0, :, 0], 0
    block, calls = block_of(np.angle(analytic), name, np.abs(analytic)), []
    test = ShiftTest(name, n_subjects, 166, 10**7, 400, window=window)
    original = window_screen.raise_maxima
    monkeypatch.setattr(window_screen, "raise_maxima", lambda *given: calls.append(1) or original(*given))
    screened = score_chunk(test, block)
    monkeypatch.setattr(window_screen, "MOST_SUBJECTS", 0)
    plain = score_chunk(test, block)
    assert calls
    np.testing.assert_array_equal(screened.null.frame_max, plain.null.frame_max)
    np.testing.assert_array_equal(screened.null.counts, plain.null.counts)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    name=st.sampled_from(["isc", "iscEnvelope"]),
    n_subjects=st.integers(3, 19),
    segments=st.lists(st.integers(31, 170), min_size=1, max_size=2),
    burst=st.sampled_from([None, 5]),
)
def test_screened_maxima_of_isc_are_exact_with_joins_gaps_and_flips(name, n_subjects, segments, burst):
    n_frames, segments = sum(segments), tuple(segments) * (len(segments) > 1)
    analytic = ps.analytic_signal(random_phases(n_subjects, n_frames + 34, 12), 2.0)[:, 17:-17]
    present = np.arange(12 * n_subjects).reshape(12, -1) % (3 * n_subjects) > 0
    block = replace(block_of(np.angle(analytic), name, np.abs(analytic)), present=present, segments=segments)
    test = ShiftTest(name, n_subjects, n_frames, 10**8, 250, segments=segments, burst=burst)
    screened = score_chunk(test, block).null
    with mock.patch.object(window_screen, "MOST_SUBJECTS", 0):
        plain = score_chunk(test, block).null
    np.testing.assert_array_equal(screened.frame_max, plain.frame_max)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    st.sampled_from(["isc", "iscEnvelope", "sbc", "sbcEnvelope"]),
    st.integers(3, 12),
    st.integers(40, 120),
    st.integers(8, 30),
)
def test_nulls_of_correlations_equal_the_plain_test_at_any_size(name, n_subjects, n_frames, window):
    with pytest.MonkeyPatch.context() as patch:
        test_correlation_kernels_match_twins(patch, name, n_subjects, n_frames, window)
