"""Locking to a task (Laird et al. 2002)."""

import numpy as np
import pytest
import pywt
import reference
from scipy import signal, stats
from studies import VALID, same_angles, simulate

from bids_phasesync.errors import DataError, MissingInputError
from bids_phasesync.inference.corrections.step_down import StepDown
from bids_phasesync.inference.locking import noise
from bids_phasesync.inference.locking.null import LockingPlan, analyse_locking
from bids_phasesync.inference.locking.surrogates import wavelet_basis
from bids_phasesync.kernels.entropy import entropy_index
from bids_phasesync.kernels.surrogates import STRIP, entropy_indices
from bids_phasesync.measures.locking import locking, n_bins, unwrapped_codes
from bids_phasesync.signal.denoise import Cleaner
from bids_phasesync.signal.design import Events, response
from bids_phasesync.signal.filters import BandPass
from bids_phasesync.signal.phase import PhaseExtractor, decode, encode
from bids_phasesync.simulate.noise import autocorrelated


def blocks(period=20.0, first=6.0, end=400):
    onsets = np.arange(first, end, period)
    return Events(onsets, np.full(len(onsets), period / 2), np.ones(len(onsets)))


def rows(events, kind="go"):
    return [(onset, duration, kind) for onset, duration in zip(events.onsets, events.durations, strict=True)]


@pytest.mark.parametrize("fit", [False, True])
def test_the_index_equals_its_equation(fit):
    rng = np.random.default_rng(0)
    theta = np.cumsum(rng.uniform(0.3, 0.9, 121))
    phases = np.unwrap(
        decode(encode(theta[:, None] * [1, 1, 1.7] - 1 + rng.normal(0, [0.1, 0.9, 0.2], (121, 3)))).astype(float),
        axis=0,
    )
    ratio = np.polyfit(theta, phases, 1)[0] if fit else np.ones(3)
    difference = np.angle(np.exp(1j * (phases - np.outer(theta, ratio))))
    entropy = np.array([stats.entropy(np.histogram(d, 13, (-np.pi, np.pi))[0]) for d in difference.T])
    mean = np.exp(-1j * (phases - theta.mean() - np.outer(theta - theta.mean(), ratio))).mean(0)
    found = locking(encode(phases), unwrapped_codes(theta), fit)
    np.testing.assert_allclose(found, [1 - entropy / np.log(13), np.abs(mean), np.angle(mean), ratio], atol=2e-4)


@pytest.mark.parametrize("start", [0, 1.2])
def test_the_response_is_a_double_gamma_at_the_frame_times(start):
    times, fine = start + 2.0 * np.arange(100), np.arange(0, 240, 0.01)
    hrf = stats.gamma.pdf(fine[:3200], 6) - stats.gamma.pdf(fine[:3200], 16) / 6
    expected = np.interp(times, fine, np.convolve((fine - 6) % 20 < 10, hrf / hrf.sum())[: len(fine)])
    np.testing.assert_allclose(response(blocks(), times), expected, atol=0.03)


def drawn_from_the_fit(cleaner, series, tr, task=None):
    """Return long series from the models fitted to `series`."""
    task = np.empty((len(series), 0)) if task is None else task
    models, _ = noise.NoiseModels.of(cleaner, task, tr).fit(cleaner(series))
    return coloured(models, np.random.default_rng(1).standard_normal((2000, series.shape[1])))


def coloured(models, innovations):
    return np.array([signal.sosfilt(models[..., f].copy(), column) for f, column in enumerate(innovations.T)]).T


def last_surrogate(plan, cleaned):
    drawn = [codes[-1] for some, _, codes in plan.surrogates(cleaned) if some.stop == plan.n_permutations]
    return decode(np.hstack(drawn))


def autocorrelation(series, lag):
    return np.median(reference.pearson(series[lag:].T, series[:-lag].T))


def test_the_noise_model_allows_for_what_cleaning_removed():
    series = autocorrelated(np.random.default_rng(0), (121, 300), 0.7)
    confounds = autocorrelated(np.random.default_rng(2), (121, 12), 0.9)
    cleaner = Cleaner(121, confounds, censored=np.arange(121) % 20 == 9)

    def after_cleaning(fitted):
        return autocorrelation(cleaner(drawn_from_the_fit(fitted, cleaner(series), 2)[-121:]), 2)

    assert after_cleaning(cleaner) == pytest.approx(autocorrelation(cleaner(series), 2), abs=0.04)
    assert after_cleaning(Cleaner(121)) < autocorrelation(cleaner(series), 2) - 0.05


@pytest.mark.parametrize("band", [(0.01, 0.1), (0.01, 0.45), (0.04, 0.07)])
def test_the_noise_model_follows_an_earlier_filter_and_not_the_task(band):
    sos = signal.butter(5, band, "bandpass", fs=1, output="sos")
    long = signal.sosfiltfilt(sos, autocorrelated(np.random.default_rng(0), (2000, 100), 0.8), axis=0)
    task = response(blocks(), np.arange(300.0))[:, None]
    drawn = drawn_from_the_fit(Cleaner(300), long[500:800] + 5 * task, 1, task)
    for lag in (1, 3, 6, 10, 20):
        assert autocorrelation(drawn, lag) == pytest.approx(autocorrelation(long, lag), abs=0.15)


def test_the_null_does_not_depend_on_chunks():
    extractor = PhaseExtractor(Cleaner(121), BandPass("none", 2, (0.04, 0.07)))
    plan = LockingPlan.of(extractor, [blocks()], 2.0 * np.arange(121), "ar", False, 1, 0)
    cleaned = extractor.cleaner(autocorrelated(np.random.default_rng(0), (121, 200), np.linspace(0, 0.9, 200)))
    parts = [last_surrogate(plan, part) for part in np.split(cleaned, [1, 40], axis=1)]
    same_angles(np.hstack(parts), last_surrogate(plan, cleaned), 0.002)


@pytest.mark.realdata
def test_unfiltered_blocks_keep_their_level_on_resting_noise(shared):
    rest = np.load(shared / "data/rest/series.npz")["series"].reshape(54, 600, 25).astype(float)
    extractor, found = PhaseExtractor(Cleaner(150), BandPass("none", 1, (0.04, 0.07))), []
    for start in range(0, 451, 75):
        plan = LockingPlan.of(extractor, [blocks()], np.arange(150.0), "ar", False, 99, start)
        for run in rest:
            test = StepDown(99)
            test.add(analyse_locking(plan, run[start : start + 150])[0].exceedances)
            found.append(test.result().p_fwe.min() <= 0.05)
    assert 0 < np.mean(found) <= 0.065


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["butterworth", "fir", "none"])
@pytest.mark.parametrize(
    ("n_frames", "tr", "wide"), [(121, 2, 0), (130, 2, 0), (300, 1, 0), (1030, 0.4, 0), (600, 0.4, 1)]
)
def test_noise_surrogates_equal_their_plain_twin(kind, n_frames, tr, wide):
    frames = np.arange(n_frames)
    cleaner = Cleaner(n_frames, simulate(1, n_frames, 4)[0], np.isin(frames, (9, 40, 41, 42)), dummy_scans=2)
    extractor = PhaseExtractor(cleaner, BandPass(kind, tr, (0.005, 1.2) if wide and kind != "fir" else (0.04, 0.07)))
    plan = LockingPlan.of(extractor, [blocks()], tr * frames, "ar", False, 3, 0)
    cleaned = cleaner(autocorrelated(np.random.default_rng(0), (n_frames, 70)))
    models, innovations = plan.source.noise.fit(cleaned)
    drawn = coloured(models, innovations[plan.source.orders[-1]])[-n_frames:]
    twin = extractor.analytic(drawn)
    errors = np.abs(np.abs(twin) * np.exp(1j * last_surrogate(plan, cleaned)) - twin)
    assert errors.max() < 2e-3 * np.abs(twin).mean()


@pytest.mark.parametrize(("n_frames", "spread"), [(20, 4), (121, 0.3), (5000, 0), (5000, 4)])
def test_the_index_of_many_surrogates_equals_that_of_one(n_frames, spread):
    codes = encode(np.random.default_rng(0).normal(3, spread, (2, n_frames, STRIP)))
    turn, bins = encode(np.linspace(0, spread, n_frames)), n_bins(n_frames)
    expected = [entropy_index(each - turn[:, None], bins) for each in codes]
    np.testing.assert_array_equal(entropy_indices(codes, turn, bins), expected)


@pytest.mark.parametrize("kind", ["butterworth", "none"])
def test_wavelet_surrogates_equal_their_plain_twin(kind):
    extractor = PhaseExtractor(Cleaner(121), BandPass(kind, 2, (0.04, 0.07)))
    plan = LockingPlan.of(extractor, [blocks()], 2.0 * np.arange(121), "wavelet", False, 2, 0)
    cleaned = extractor.cleaner(simulate(1, 121, 3)[0])
    parts, sizes = pywt.wavedec(cleaned, "db4", "periodization", 4, axis=0), wavelet_basis(121)[2]
    moved = np.split(np.vstack(parts)[plan.source.orders[-1]], np.cumsum(sizes)[:-1])
    assert np.array_equal(moved[0], parts[0]) and np.array_equal(np.sort(moved[2], 0), np.sort(parts[2], 0))
    drawn = pywt.waverec(moved, "db4", "periodization", axis=0)[:121]
    same_angles(last_surrogate(plan, cleaned), np.angle(extractor.analytic(drawn)), 0.02)


@pytest.mark.parametrize("start", [0, 1.0])
def test_a_response_a_quarter_cycle_late_is_found_with_its_lag(study, start):
    times, series = start + 2.0 * np.arange(200), simulate(1, 200, shared=0)[0]
    late = response(blocks(first=11.0), times)
    assert abs(np.corrcoef(late, response(blocks(), times))[0, 1]) < 0.15
    series[:, :6] += 5 * late[:, None].astype(np.float32)
    study.add("01", series, sidecar={"StartTime": start})
    study.with_atlas().events(rows(blocks())).run("participant", task_locking=True, n_permutations=99)
    assert (study["*stat-pfwe_desc-lockingAll_boldmap.nii.gz"] <= 0.05).tolist() == [True] * 6 + [False] * 18
    np.testing.assert_allclose(study["*stat-lag_desc-lockingAll_boldmap.nii.gz"][:6], np.pi / 2, atol=0.15)
    region = study["*desc-lockingAll_stats.tsv"].iloc[0]
    assert region["pfwe"] == 0.01 and region["plv"] > 0.98 and region["lag"] == pytest.approx(np.pi / 2, abs=0.08)


@pytest.mark.slow
@pytest.mark.parametrize("null", ["ar", "shuffle"])
def test_a_group_needs_no_shared_event_order(study, null):
    rng = np.random.default_rng(0)
    for number in range(8):
        onsets, n = np.cumsum(rng.uniform(4, 24, 30)).round(1), 180 + 10 * number
        events, series = (
            Events(onsets, np.full(30, 2.0), np.ones(30)),
            simulate(1, n, 4, number, shared=0)[0].astype(float),
        )
        series[:, 0] += 25 * response(events, 2.0 * np.arange(n) - 2)
        study.add(f"{number}", series, kind="regions")
        study.events(rows(events), f"sub-{number}/func/sub-{number}_task-film_events.tsv")
    study.run(task_locking="go", locking_null=null, n_permutations=99)
    own = [study[f"sub-{number}*lockingGo_stats.tsv"] for number in range(8)]
    group, phasor = study["tpl*lockingGo_stats.tsv"], np.mean([np.exp(1j * table["lag"]) for table in own], 0)
    assert all(table["pfwe"][0] <= 0.05 for table in own) and (group["pfwe"] <= 0.02).tolist() == [
        True,
        False,
        False,
        False,
    ]
    np.testing.assert_allclose(group["eta"], np.mean([table["eta"] for table in own], 0), atol=1e-6)
    np.testing.assert_allclose(group["consistency"], np.abs(phasor), atol=1e-6)
    assert group["lag"][0] == pytest.approx(2 * np.pi * 0.055 * 2, abs=0.15)


def test_events_come_from_the_raw_dataset_or_a_folder(study):
    study.base, raw = study.base / "raw" / "derivatives", study.base / "raw"
    study.fill(simulate(1), source="task-film_run-01")
    with pytest.raises(MissingInputError, match="--events-dir"):
        study.run("participant", task_locking=True)

    def count(**options):
        return study.run("participant", task_locking=True, **options)["*stat-eta*.json"]["NumberOfEvents"]

    study.events(rows(blocks(end=100)), raw / "task-film_events.tsv")
    assert count() == 5
    (raw / "sub-01/func").mkdir(parents=True)
    study.events(rows(blocks(end=140)), raw / "sub-01/func/sub-01_task-film_run-1_events.tsv")
    assert count() == 7
    study.events(rows(blocks(end=180)), raw.parent / "sub-01_task-film_events.tsv")
    assert count(events_dir=raw.parent) == 9
    assert np.isfinite(study["*lockingAll_timeseries.tsv"]["phase"][VALID]).all()
    with pytest.raises(DataError, match="Did you mean 'go'"):
        study.run("participant", task_locking="goo", overwrite=True)


def test_warnings_about_the_band_and_the_null(study, caplog):
    study.fill(simulate(1)).events(rows(blocks(36.0, end=230)))
    study.run("participant", task_locking=True, locking_null="shuffle")
    assert "block design" in caplog.text and "band misses the design" in caplog.text
    band = caplog.text.partition("--band ")[2].partition(",")[0].split()
    caplog.clear()
    study.run("participant", task_locking=True, band=band, overwrite=True)
    assert float(band[0]) < 1 / 36 < float(band[1]) and "WARNING" not in caplog.text


def test_no_permutations_gives_the_maps_without_tests(study):
    study.fill(simulate(2)).events(rows(blocks())).run(task_locking=True, n_permutations=0)
    assert study["tpl*stat-eta*.nii.gz"].min() > 0 and not list(study.out.rglob("*stat-pfwe*"))
