"""Large tests of slow phases take every few frames of a shift, and start each chunk from the maxima so far."""

from dataclasses import replace
from itertools import product
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shift_twins import block_of, twin

import bids_phasesync as ps
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.inference.shift import plan as shift
from bids_phasesync.inference.shift import screening
from bids_phasesync.inference.shift.plan import IN_TIME, ShiftTest
from bids_phasesync.inference.shift.results import run_shift_test
from bids_phasesync.inference.shift.scoring import score_chunk
from bids_phasesync.kernels import coupling_screen, screen, small_screen
from bids_phasesync.kernels.shift import UNIT
from bids_phasesync.kernels.strides import Samples
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.parallel import Pool
from bids_phasesync.signal.phase import encode

MANY = 10**6
NAMES = ["ips", "sbps", "isbps"]


def slow_phases(n_subjects, n_frames, n_features, tr=0.8, seed=0):
    noise = np.random.default_rng(seed).normal(size=(n_subjects, n_frames + 200, n_features))
    return ps.instantaneous_phase(noise, tr)[:, 100:-100]


def strides_taken(test, block):
    with mock.patch.object(Samples, "of", side_effect=Samples.of) as made:
        score_chunk(test, block)
    return {call.args[1] for call in made.call_args_list} - {1}


@given(st.integers(1, 400), st.sampled_from([1, 3, 5]))
def test_samples_stand_for_every_frame_once_and_none_is_far(n_frames, stride):
    samples = Samples.of(n_frames, stride)
    frames = np.arange(n_frames)[samples.first :: stride]
    assert len(frames) == len(samples.weights()) == samples.size and samples.weights().sum() == n_frames
    assert np.abs(np.arange(n_frames)[:, None] - frames).min(axis=1).max() <= stride // 2


def screened_coupling(packed, samples, starts, floors):
    scale = float(packed.scale)
    return coupling_screen.screen(packed.data, packed.moved, samples, samples.weights(), scale, starts, floors)


@pytest.mark.parametrize("n_subjects", [2, 7, 8, 117, 118, 937, 4000])
@pytest.mark.parametrize("apart", [None, 0.0, np.pi])
def test_the_coupling_screen_keeps_within_its_rounding_at_any_size_and_at_the_extremes(n_subjects, apart):
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, (n_subjects, 50, 2))
    if apart is not None:
        phases[..., 1] = phases[..., 0] + apart
    test, samples = ShiftTest("sbps", n_subjects, 50, MANY, 5), Samples.of(50, 3)
    packed, shifts = test.null.pack(next(block_of(phases, "sbps").batches(1))[1]), test.shifts(50)
    values = np.array([twin("sbps", phases, row) for row in shifts])[:, samples.first :: 3]
    sums, peaks, masses = screened_coupling(packed, samples, samples.offsets(shifts), np.full(1, np.inf))
    error = coupling_screen.rounding(n_subjects, n_subjects)
    np.testing.assert_allclose(peaks.T, np.abs(values).max(axis=1), rtol=0, atol=error)
    np.testing.assert_allclose(
        sums.T / 50, samples.weights() @ values / 50, rtol=0, atol=error / 4 if apart is None else error
    )
    assert not masses.any()


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(("n_subjects", "n_frames", "stride"), [(9, 200, 3), (43, 296, 5), (12, 1003, 3), (8, 7, 5)])
def test_the_screens_equal_their_twins_at_the_samples(name, n_subjects, n_frames, stride):
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, (n_subjects, n_frames, 6))
    test, block, samples = (
        ShiftTest(name, n_subjects, n_frames, MANY, 70),
        block_of(phases, name),
        Samples.of(n_frames, stride),
    )
    packed, shifts = test.null.pack(next(block.batches(len(block)))[1]), test.shifts(n_frames)
    values = np.array([twin(name, phases, row) for row in shifts])[:, samples.first :: stride]
    weights, starts, limits = samples.weights(), samples.offsets(shifts), np.full(len(block), 0.1)
    if name == "sbps":
        (sums, peaks, masses), excess = screened_coupling(packed, samples, starts, limits), np.abs(values) - 0.1
    else:
        sums, peaks, masses = screen.screen(
            packed.data, samples, weights, float(packed.scale), starts, limits, 0 * limits
        )
        excess = values**2 - 0.01
    np.testing.assert_allclose(sums.T / n_frames, weights @ values / n_frames, atol=0.01 / np.sqrt(samples.size))
    np.testing.assert_allclose(peaks.T, np.abs(values).max(axis=1), atol=0.01)
    if samples.size <= screen.SPAN:  # beyond that, the bound may be tighter than the whole row's excess
        share = 0.01 if name == "sbps" else 0  # both regions of a link are rounded
        np.testing.assert_allclose(masses.T, stride * np.maximum(excess, 0).sum(axis=1), rtol=share, atol=0.1)


@given(st.integers(8, 21), st.integers(7, 250), st.sampled_from([1, 3, 5]), st.integers(1, 70), st.booleans())
@settings(max_examples=25, derandomize=True, deadline=None)
def test_features_side_by_side_get_what_each_gets_alone(n_subjects, n_frames, stride, n_features, bounded):
    rng, samples = np.random.default_rng(n_frames), Samples.of(n_frames, stride)
    test = ShiftTest("ips", n_subjects, n_frames, MANY, 9)
    packed = test.null.pack((PhaseChunk(rng.integers(-32768, 32767, (n_features, n_subjects, n_frames), np.int16)),))
    limits = rng.uniform(0.2, 0.6, n_features) if bounded else np.full(n_features, np.inf)
    starts, errors = samples.offsets(test.shifts(n_frames)), rng.uniform(0, 0.05, n_features)
    arguments = packed.data, samples, samples.weights(), float(packed.scale), starts, limits, errors
    np.testing.assert_allclose(small_screen.screen(*arguments), screen.screen(*arguments), rtol=1e-5, atol=1e-4)


@settings(max_examples=12, deadline=None)
@given(st.sampled_from(NAMES), st.sampled_from([(), (200, 230)]), st.booleans(), st.booleans(), st.integers(0, 3))
def test_strides_change_no_maximum_and_hardly_a_p(name, segments, repeats, missing, seed):
    n_frames, n_nodes = sum(segments) or 296, 15 if name == "ips" else 6
    phases = np.concatenate([slow_phases(40, n, n_nodes, seed=seed + n) for n in segments or [296]], axis=1)
    present = np.arange(40) >= 4 * (np.arange(n_nodes)[:, None] == 1) if missing else None
    block = replace(block_of(phases, name), segments=segments, present=present)
    people = People.of(np.arange(40) % 36) if repeats else None
    test = ShiftTest(name, 40, n_frames, MANY, 200, seed, repeats=people, segments=segments, episodes=IN_TIME)
    assert strides_taken(test, block)
    strided = score_chunk(test, block)
    with mock.patch.object(shift, "STRIDES", ()):
        plain = score_chunk(test, block)
    for own, theirs in zip(strided.null, plain.null, strict=True):
        np.testing.assert_array_equal(own, theirs)
    np.testing.assert_array_equal(strided.stretches, plain.stretches)
    np.testing.assert_allclose(strided.exceedances.counts, plain.exceedances.counts, atol=7)
    np.testing.assert_allclose(*(chunk.exceedances.observed / UNIT / n_frames for chunk in (strided, plain)), atol=3e-4)


@pytest.mark.parametrize(
    ("name", "tr", "n_frames", "changes", "expected"),
    [
        ("ips", 0.8, 296, {}, {5}),
        ("ips", 2.0, 296, {}, {3}),
        ("ips", 0.8, 150, {}, {3}),
        ("ips", 0.8, 100, {}, set()),
        ("ips", 0.8, 296, {"n_features": screening.FEWEST_FEATURES - 1}, set()),
        ("ips", 0.8, 296, {"burst": 50}, set()),
        ("sbps", 0.5, 296, {}, {5}),
        ("sbps", 2.0, 296, {}, set()),
        ("sbps", 0.5, 296, {"sbps_null": "timing"}, set()),
    ],
)
def test_the_stride_follows_from_the_data_and_the_test(name, tr, n_frames, changes, expected):
    test = replace(ShiftTest(name, 60, n_frames, MANY, 5), **changes)
    assert strides_taken(test, block_of(slow_phases(60, n_frames, 3, tr), name)) == expected


def test_one_rough_feature_or_a_shared_jump_rules_out_a_stride():
    rough, jumping = slow_phases(60, 296, 3, 0.5), slow_phases(60, 296, 3, 0.5)
    rough[..., 1] = np.random.default_rng(0).uniform(-np.pi, np.pi, (60, 296))
    jumping[:, 150:] += np.random.default_rng(0).uniform(-np.pi, np.pi, (60, 1, 3))
    for name, phases in (("ips", rough), ("sbps", jumping)):
        assert not strides_taken(ShiftTest(name, 60, 296, MANY, 5), block_of(phases, name))


@pytest.mark.parametrize("name", NAMES)
def test_constant_phases_tie_with_every_shift(name):
    phases = np.random.default_rng(0).uniform(-np.pi, np.pi, (12, 1, 4)).repeat(296, axis=1)
    test, block = ShiftTest(name, 12, 296, MANY, 50), block_of(phases, name)
    assert strides_taken(test, block) and (score_chunk(test, block).exceedances.counts == 50).all()


@pytest.mark.parametrize("name", [*NAMES, "ppc"])
@pytest.mark.parametrize("failing_bounds", [False, True])
def test_maxima_so_far_change_no_result_even_if_bounds_fail(monkeypatch, name, failing_bounds):
    monkeypatch.setattr(shift, "FEWEST_FEATURES", 0)
    monkeypatch.setattr(shift, "POOLED_VALUES", 50_000)
    if failing_bounds:
        monkeypatch.setattr(screening, "DRIFTS_IN_A_FRAME", 0)
        monkeypatch.setattr(screening, "DRIFTS_IN_A_STRETCH", -1)
    linked = name in ("sbps", "isbps")
    phases = slow_phases(24, 250, 16 if linked else 120, 0.5)
    chunks = PhaseChunk(encode(np.ascontiguousarray(phases.transpose(2, 0, 1)))).chunks(linked, 6)
    test = ShiftTest(name, 24, 250, 120, 200, episodes=IN_TIME)
    apart = test.empty_null()
    for part in chunks.parts:
        apart.raise_to(score_chunk(test, chunks.read(part), part.start).null)
    for threads in (1, 3):
        null = run_shift_test(test, chunks, Pool(threads)).merged.null
        for field in ("peaks", "frame_max", "masses"):
            np.testing.assert_array_equal(getattr(null, field), getattr(apart, field))


@pytest.mark.parametrize(("n_nodes", "size"), [(146, 146), (268, 584), (293, 146)])
def test_links_of_few_nodes_come_in_chunks_of_several_whole_tiles(n_nodes, size):
    assert PhaseChunk(np.zeros((n_nodes, 2, 2), np.int16)).chunks(True, 146).size == size


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=12), st.integers(1, 5))
@settings(derandomize=True, deadline=None)
def test_work_on_a_shared_end_is_done_once_and_reaches_each_of_its_links(pairs, size):
    block = PhaseChunk(np.arange(24, dtype=np.int16).reshape(4, 2, 3)).linked(np.array(pairs))
    for _, endpoints in block.batches(size):
        for nodes in endpoints:
            assert np.array_equal(nodes.per_node(np.negative), -nodes.codes)
            assert np.diff(nodes.distinct()[0].codes[:, 0, 0]).all()


def test_a_region_is_computed_once_for_all_chunks_of_its_links():
    codes, seen = np.arange(42, dtype=np.int16).reshape(7, 2, 3), []

    def raised(some, by):
        seen.extend((node, by) for node in some[:, 0, 0].tolist())
        return some + by

    chunks = PhaseChunk(codes).chunks(True, 2)
    for part, by in product(chunks.parts, (1, 2)):
        ((_, endpoints),) = chunks.read(part).batches(2)
        for nodes, regions in zip(endpoints, ps.links(7)[part].T, strict=True):
            np.testing.assert_array_equal(nodes.per_node(raised, by), codes[regions] + by)
    assert sorted(seen) == list(product(codes[:, 0, 0], (1, 2)))


@pytest.mark.parametrize(
    "change",
    [
        lambda block: block.subjects(np.array([True, False, True])),
        lambda block: block.rolled(np.array([1, 2, 3])),
        lambda block: block.by_segment()[1],
    ],
)
def test_other_subjects_or_frames_of_a_region_do_not_get_its_kept_values(change):
    block = (
        PhaseChunk(np.arange(60, dtype=np.int16).reshape(4, 3, 5), segments=(2, 3)).chunks(True, 6).read(slice(0, 6))
    )
    block.per_node(np.negative)
    changed = change(block)
    np.testing.assert_array_equal(changed.per_node(np.negative), -changed.codes)
