"""A burst of variance in everyone at one moment: finding it, and the null that allows for it."""

import json

import numpy as np
import pytest
import reference

import bids_phasesync as ps
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.inference.shift.group_burst import find_burst
from bids_phasesync.inference.shift.plan import ShiftTest
from bids_phasesync.inference.shift.scoring import score_chunk
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.signal.phase import encode
from bids_phasesync.simulate.noise import autocorrelated

DURING = np.abs(np.arange(150) - 60)[:, None] < 6  # 22 s around 120 s


def noise(n_people=12, seed=0):
    return autocorrelated(np.random.default_rng(seed), (n_people, 150, 30))


def bursting(n_people=12, seed=0):
    return noise(n_people, seed) * np.where(DURING, 4, 1)


def shift_test(series, metric="ips", n_permutations=19, **options):
    analytic = ps.analytic_signal(series, 2.0)
    return ps.shift_test(np.angle(analytic), metric, n_permutations, envelope=np.abs(analytic), tr=2, **options)


def block_of(series):
    values = np.ascontiguousarray(ps.analytic_signal(series, 2.0)[:, 17:-17].transpose(2, 0, 1))
    return PhaseChunk(encode(np.angle(values)), np.abs(values).astype(np.float32))


@pytest.mark.parametrize("metric", ["ips", "ppc", "isbps", "sbps", "isc", "sbc"])
def test_a_burst_is_found_at_its_time_from_phases_or_envelopes(metric):
    assert shift_test(bursting(), metric).burst == pytest.approx(120, abs=12)
    assert shift_test(noise(), metric).burst is None


@pytest.mark.parametrize("metric", ["ips", "isc"])
@pytest.mark.parametrize("strength", [0.5, 2, 10])
def test_a_shared_response_is_no_burst(metric, strength):
    response = strength * noise(1, seed=9)[:, :, :1]
    assert shift_test(noise() + response * DURING, metric).burst is None
    assert shift_test(noise() + response, metric).burst is None


def test_shifts_stay_for_envelopes_for_few_people_or_regions_and_for_a_burst_in_one():
    assert shift_test(bursting(), "iscEnvelope").burst is None
    assert shift_test(bursting(5)).burst is None and shift_test(bursting()[:, :, :3]).burst is None
    assert (
        shift_test(np.vstack([np.tile(bursting(1), (6, 1, 1)), noise(8)]), people=[0] * 6 + [*range(1, 9)]).burst
        is None
    )


def test_a_burst_is_found_where_people_lack_features():
    series = bursting()
    series[np.arange(30) % 12, :, np.arange(30)] = np.nan
    assert shift_test(series, min_subjects=0.5).burst == pytest.approx(120, abs=12)


def test_joined_runs_are_judged_apart():
    quiet, loud, burst = block_of(noise()), block_of(9 * noise(seed=1)), block_of(bursting(seed=1))

    def found(*runs):
        codes, envelope = (np.concatenate([getattr(run, part) for run in runs], 2) for part in ("codes", "envelope"))
        return find_burst(PhaseChunk(codes, envelope, segments=(116, 116)).chunks(False, 8), People.of(range(12)))

    assert found(quiet, loud) is None
    assert found(quiet, burst) == pytest.approx(116 + 60 - 17, abs=6)


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["ips", "ppc"])
def test_the_null_is_then_the_measure_of_people_with_random_signs(metric):
    phases = np.angle(ps.analytic_signal(bursting(), 2.0)[:, 17:-17])
    result = ps.shift_test(phases, metric, 199)
    turns = np.pi * ShiftTest(metric, 12, 116, 30, 199, burst=0).shifts(1)
    every = np.array([getattr(reference, metric)(phases + turn[:, None, None]) for turn in turns])
    np.testing.assert_allclose(result.p, (every.mean(1) >= every[0].mean(0) - 1e-9).mean(0), atol=0.021)
    expected = (every.max((1, 2))[:, None, None] >= every[0] - 1e-9).mean(0)
    np.testing.assert_allclose(result.series_p_fwe, expected, atol=0.021)


def test_the_timing_null_then_gives_each_persons_deviation_a_random_sign():
    block = block_of(bursting()).linked(np.array([[0, 1]]))
    test = ShiftTest("sbps", 12, 116, 1, 19, sbps_null="timing", burst=0)
    chunk, shares = score_chunk(test, block), np.cos(np.pi / 32768 * (block.codes[0] - block.codes[1]))
    sums = np.abs(np.where(test.shifts(1), -1, 1) @ (shares - shares.mean(axis=1, keepdims=True)))
    large = sums[0] > 1  # where the observed scores show the scale of a frame
    expected = sums[:, large] * chunk.scores[0][large, 0] / sums[0, large]
    np.testing.assert_allclose(chunk.null.frame_max[:, large], expected, rtol=0.01, atol=2)


def test_the_group_level_says_when_and_what_it_did(study):
    study.fill(100 + bursting(), kind="regions").run("participant")
    study.run("group", metrics=["ips"], no_reports=False)
    sidecar = json.loads(next(study.out.rglob("*desc-ips_timeseries.json")).read_text())
    assert sidecar["Null"].startswith("Random sign flips")
    page = (study.out / "docs/group.html").read_text()
    assert "The signal of most people bursts at about 1" in page and "leaves the burst in place" in page
