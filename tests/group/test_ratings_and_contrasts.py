"""Ratings at any rate as --regressors, and --contrast."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from studies import VALID, Study, simulate

from bids_phasesync.errors import PhaseSyncError, UsageError
from bids_phasesync.simulate.noise import autocorrelated, wandering_wave

ASKED = {"metrics": "ips", "n_permutations": 9, "overwrite": True}


def arousal(seconds):
    return 5 + np.sin(2 * np.pi * seconds / 90) + 0.5 * np.cos(2 * np.pi * seconds / 47)


def expected(times):
    lags = np.arange(0, 32, 0.01)
    kernel = stats.gamma.pdf(lags, 6) - stats.gamma.pdf(lags, 16) / 6
    return arousal(times[:, None] - lags) @ kernel / kernel.sum()


@pytest.fixture(scope="module")
def rated(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("rated")).fill(simulate(3, n_features=2), kind="regions").run("participant")


def table(study, times, values=None, name="ratings.csv", **columns):
    rows = pd.DataFrame({"Time": times, "arousal": arousal(times) if values is None else values, **columns})
    rows.to_csv(study.base / name, index=False)
    return study.base / name


def regressors(study, path, **options):
    return study.run("group", regressors=path, **ASKED, **options)["*regressors_timeseries.tsv"]


@pytest.mark.parametrize("step", [0.02, 1.7, None])
def test_ratings_at_any_rate_are_convolved_without_aliasing(rated, step):
    times = np.arange(0, 240, step) if step else np.sort(np.random.default_rng(0).uniform(0, 240, 500))
    flicker = 3 * np.cos(2 * np.pi * 10 * times) * (step == 0.02)
    found = regressors(rated, table(rated, times, arousal(times) + flicker))
    assert list(found) == ["arousal"] and rated["*regressors_timeseries.json"]["GivenAs"] == "ratings"
    np.testing.assert_allclose(found["arousal"][VALID], expected(2 * np.arange(120))[VALID], atol=0.03)


def test_a_bids_recording_has_its_start_time_and_inherits_its_sidecar(rated):
    path, times = rated.root / "sub-01/func/sub-01_task-film_stim.tsv.gz", np.arange(-20, 240, 0.25)
    path.write_bytes(gzip.compress("".join(f"{arousal(t)}\t{np.sin(t / 11)}\n" for t in times).encode()))
    with pytest.raises(PhaseSyncError, match="needs a sidecar"):
        regressors(rated, path)
    sidecar = {"SamplingFrequency": 4, "StartTime": -20, "Columns": ["mean arousal", "light"]}
    (rated.root / "task-film_stim.json").write_text(json.dumps(sidecar))
    np.testing.assert_allclose(
        regressors(rated, path)["mean arousal"][VALID], expected(2 * np.arange(120))[VALID], atol=0.03
    )


def test_a_row_per_volume_is_used_as_it_is_even_with_times(rated, capsys):
    found = regressors(rated, table(rated, 2.0 * np.arange(120)))
    np.testing.assert_allclose(found, np.column_stack([2 * np.arange(120), arousal(2 * np.arange(120))]), atol=1e-6)
    assert "no haemodynamic response is applied" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("times", "said"),
    [
        (np.arange(0, 150.0), "Give ratings for all that time"),
        (np.arange(0, 240_000.0, 1000), "in seconds"),
        (np.tile(np.arange(240.0), 2), "does not rise in row 241"),
    ],
)
def test_ratings_that_do_not_fit_are_refused(rated, times, said):
    with pytest.raises(PhaseSyncError, match=said):
        regressors(rated, table(rated, times))


def test_gaps_and_fast_regressors_are_warned_of(rated, capsys):
    times = np.arange(0, 240, 0.5)
    values = np.where(np.abs(times - 100) < 6, np.nan, arousal(times))
    regressors(rated, table(rated, times, values, cuts=np.sin(2 * np.pi * 0.06 * times)))
    said = capsys.readouterr().err
    assert "'arousal' is missing for up to 12 s" in said
    assert "'cuts' is mostly too fast" in said and "'arousal' is mostly too fast" not in said


def test_ratings_of_joined_runs_count_from_each_runs_event(study):
    for run in (1, 2):
        study.fill(simulate(3, n_features=2, seed=run), kind="regions", source=f"task-film_run-{run}")
    times = np.tile(np.arange(0, 240, 0.5), 2)
    path = table(study, times, arousal(times) * np.repeat([1, -1], 480), run=np.repeat([1, 2], 480))
    study.events([(10, 1, "start")]).run("participant")
    first, second = regressors(study, path, join_runs="run", align_event="start")["arousal"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose([first[20:], -second[20:]], [expected(2 * np.arange(20, 115))] * 2, atol=0.03)


@pytest.mark.slow
def test_a_contrast_finds_the_region_that_prefers_one_scene(study):
    rng, times = np.random.default_rng(0), 2 * np.arange(400)
    kinds = np.ravel([rng.permutation(["-faces", "houses", "rest"]) for _ in range(6)])
    onsets = np.append(0, np.cumsum(rng.uniform(30, 58, 18)))
    scene = np.append(kinds, "rest")[np.searchsorted(onsets, times - 5).clip(1) - 1]
    amplitudes = 2 * np.column_stack([scene == "-faces", scene != "rest", 0 * times])
    study.fill(autocorrelated(rng, (12, 400, 3)) + amplitudes * wandering_wave(rng, times)[:, None], kind="regions")
    study.events(row for row in zip(onsets, np.diff(onsets), kinds, strict=False) if row[2] != "rest")
    asked = {"regressors": study.root / "task-film_events.tsv", "metrics": ["ips", "sbps"]}
    with pytest.raises(UsageError, match="Did you mean 'houses'"):
        study.run("all", contrast="-faces - house", **asked)
    study.run("all", contrast=["-faces - houses", "houses - -faces"], no_reports=False, **asked)
    found, betas = study["*ipsContrast_stats.tsv"], study["*ipsModel_stats.tsv"]["beta"].to_numpy().reshape(3, 2)
    np.testing.assert_allclose(found["beta"].to_numpy().reshape(3, 2), (betas - betas[:, ::-1]), atol=1e-6)
    assert found.loc[found["pfwe"] <= 0.05, "region"].tolist() == ["r0", "r0"]
    assert study["*stat-beta_desc-sbpsContrastFacesMinusHouses_relmat.json"]["Contrast"] == "-faces - houses"
    page = (study.out / "docs/group.html").read_text()
    assert "was positive in 1 of 3" in page and "events convolved with" in page
