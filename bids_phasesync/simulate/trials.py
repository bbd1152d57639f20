"""One trial of each test: draw a dataset, plant an effect in its first feature if asked, and test it.

A trial returns the corrected p of each of its tests: with no effect the smallest of any feature, and with one
that of the planted feature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..api.measures import ips
from ..api.shift import ShiftResult, shift_test
from ..inference.corrections.step_down import Exceedances, StepDown
from ..inference.locking.lag_consistency import lag_consistency
from ..inference.locking.null import LockingChunk, LockingPlan, analyse_locking
from ..inference.people.engine import estimates_of
from ..inference.people.two_groups import DIFFERENCE, TwoGroups
from ..inference.repeated_runs import People
from ..inference.stimulus.regression import Regression
from ..measures.arrays import links
from ..measures.group import GROUP_MEASURES, Coupling
from ..measures.phase_chunk import PhaseChunk
from ..signal.denoise import Cleaner
from ..signal.design import Events, response
from ..signal.filters import BandPass
from ..signal.phase import PhaseExtractor, analytic_signal, encode
from .noise import autocorrelated
from .null_data import Autoregressive, NullData

PERMUTATIONS = 99
N_PEOPLE, N_LINKED_REGIONS = 12, 10
N_LARGE_REGIONS, N_LARGE_FEATURES = 64, 2000  # the regions make 2,016 links
Band = tuple[float, float]
BAND = (0.04, 0.07)
# Planted effects, in standard deviations of the noise.
SHARED_SIGNAL, COUPLING, BRIEF_COUPLING, TASK_RESPONSE = 0.7, 0.5, 3.0, 1.0
PLANTED_R = 0.7
# Planning a locking null takes far longer than using it, so this many datasets share their events.
TRIALS_PER_PLAN = 10


@dataclass(frozen=True)
class Trial:
    rng: np.random.Generator
    data: NullData
    seconds: float
    planted: bool
    number: int = 0
    n_people: int = N_PEOPLE
    n_regions: int | None = None  # to test fewer than the data have

    def draw(self, n_people: int) -> NDArray:
        return self.data.draw(self.rng, n_people, self.seconds)

    def seed(self) -> int:
        return int(self.rng.integers(2**31))

    @property
    def times(self) -> NDArray:
        return self.data.tr * np.arange(self.data.frames(self.seconds))

    def verdict(self, p: NDArray) -> float:
        """Reduce (..., features) p values to the one that counts."""
        return float(np.nanmin(p[..., 0] if self.planted else p, initial=1))

    def step_down(self, exceedances: Exceedances, n_permutations: int = PERMUTATIONS) -> float:
        test = StepDown(n_permutations)
        test.add(exceedances)
        return self.verdict(test.result().p_fwe)


def synchrony(
    trial: Trial, measures: Sequence[str], null: str = "coupling", nuisance: str = "", **phase: Any
) -> dict[str, float]:
    """Test measures that all need the same kind of null data, with one of the `NUISANCES`."""
    within = isinstance(GROUP_MEASURES[measures[0]], Coupling)
    series, people = trial.draw(N_PEOPLE), None
    if nuisance == "repeats":  # each person has two runs, and repeats a response of their own
        series, people = (
            np.vstack([series + trial.draw(N_PEOPLE), series + trial.draw(N_PEOPLE)]),
            [*range(N_PEOPLE)] * 2,
        )
    elif nuisance:
        series = NUISANCES[nuisance](series, trial)
    if within and null == "coupling":  # real regions are coupled, so each is taken from another person
        regions = range(min(N_LINKED_REGIONS, series.shape[2]))
        series = np.stack([np.roll(series[:, :, region], region, axis=0) for region in regions], axis=2)
    if people is None:
        series = series[: trial.n_people, :, : trial.n_regions]
    if trial.planted:
        _plant_synchrony(series, trial, within, null)
    analytic, found = analytic_signal(series, trial.data.tr, detrend=True, **phase), dict[str, float]()
    window = min(30, int(np.isfinite(analytic[:, :, 0]).all(axis=0).sum()) - 2)
    for name in measures:
        used = analytic[:, :, :N_LINKED_REGIONS] if GROUP_MEASURES[name].linked else analytic
        options: dict[str, Any] = {"sbps_null": null, "envelope": np.abs(used), "window": window, "people": people}
        result = shift_test(np.angle(used), name, PERMUTATIONS, trial.seed(), nprocs=1, **options)
        found |= _verdicts(trial, name, result, tests_mean=null != "timing")
    return found


def _verdicts(trial: Trial, name: str, result: ShiftResult, tests_mean: bool = True) -> dict[str, float]:
    episodes = result.episodes[result.episodes["feature"] == 0] if trial.planted else result.episodes
    found = {"frames": trial.verdict(result.series_p_fwe), "episodes": min(episodes["pfwe"], default=1.0)}
    if tests_mean:
        found |= {"mean": trial.verdict(result.p_fwe), "FDR": trial.verdict(result.q)}
    return {f"{name} {test}": p for test, p in found.items()}


def large_test(trial: Trial, name: str, n_groups: int = 1) -> dict[str, float]:
    """Test thousands of features, in `n_groups` times the usual people.

    The regions of several draws stand side by side. For a measure of single regions, the features beyond those take a
    random region from each person.
    """
    measure = GROUP_MEASURES[name]
    within = isinstance(measure, Coupling)
    series = np.vstack([_many_regions(trial, within) for _ in range(n_groups)])
    if trial.planted:
        _plant_synchrony(series, trial, within, "coupling")
    phases = np.angle(analytic_signal(series, trial.data.tr, detrend=True)).astype(np.float32)
    if not measure.linked:
        chosen = trial.rng.integers(2, N_LARGE_REGIONS, (len(phases), N_LARGE_FEATURES))
        phases = np.array([own.take(np.r_[0, regions], axis=1) for own, regions in zip(phases, chosen, strict=True)])
    return _verdicts(trial, name, shift_test(phases, name, PERMUTATIONS, trial.seed(), nprocs=1))


def _many_regions(trial: Trial, uncoupled: bool) -> NDArray:
    """To be `uncoupled`, each is taken from another person. That relates the rows, so it is no null between people."""
    regions: list[NDArray] = []
    while len(regions) < N_LARGE_REGIONS:
        series = trial.draw(N_PEOPLE)
        some = trial.rng.permutation(series.shape[2])[:N_PEOPLE]
        regions += [np.roll(series[:, :, region], turn * uncoupled, axis=0) for turn, region in enumerate(some)]
    return np.stack(regions[:N_LARGE_REGIONS], axis=2)


def _plant_synchrony(series: NDArray, trial: Trial, within: bool, null: str) -> None:
    if not within:
        series[:, :, :2] += SHARED_SIGNAL * trial.draw(1)[0, :, :1]
    elif null == "coupling":
        series[:, :, 1] += COUPLING * series[:, :, 0]
    else:
        middle = np.abs(trial.times - trial.seconds / 2) < 20
        series[:, middle, 1] += BRIEF_COUPLING * series[:, middle, 0]


def _coupled(series: NDArray, trial: Trial) -> NDArray:
    """Couple regions within each person, some more than others."""
    return series + trial.draw(len(series))[:, :, :1] * np.linspace(0.5, 2, N_LINKED_REGIONS).take(
        range(series.shape[2]), mode="wrap"
    )


def _transient(series: NDArray, trial: Trial) -> NDArray:
    return series + 3 * np.exp(-trial.times / 2)[:, None]


def _burst(series: NDArray, trial: Trial, factor: float = 3) -> NDArray:
    """Multiply everyone's amplitude for the same 20 s."""
    return series * np.where(np.abs(trial.times - trial.seconds / 2) < 10, factor, 1)[:, None]


def _censored(series: NDArray, trial: Trial) -> NDArray:
    """Bridge a tenth of each run at random, and the same 6 s in everyone."""
    frames, bridged = np.arange(series.shape[1]), np.empty_like(series)
    for run, target in zip(series, bridged, strict=True):
        kept = (trial.rng.random(len(frames)) > 0.1) & (np.abs(trial.times - trial.seconds / 2) >= 3)
        target[:] = np.column_stack([np.interp(frames, frames[kept], column) for column in run[kept].T])
    return bridged


NUISANCES: dict[str, Callable[[NDArray, Trial], NDArray]] = {
    "coupled": _coupled,
    "transient": _transient,
    "burst": _burst,
    "mild burst": partial(_burst, factor=1.7),
    "censored": _censored,
}


def _sharing(
    trial: Trial, n_people: int, n_features: int, extra: NDArray | float = 0, strength: float = SHARED_SIGNAL
) -> NDArray:
    """Return the valid frames of the analytic signal of people who all share one signal equally."""
    series = (trial.draw(n_people) + strength * trial.draw(1))[:, :, :n_features] + extra
    analytic = analytic_signal(series, trial.data.tr, detrend=True)
    return analytic[:, np.isfinite(analytic[:, :, 0]).all(axis=0)]


def _events(trial: Trial, design: str, seconds: float) -> Events:
    """`design` is `events`, or the length of regular blocks and of their pauses, such as `10 s blocks`."""
    if design == "events":
        onsets, duration = np.cumsum(3 + trial.rng.exponential(7, int(seconds))), 2.0
    else:
        duration = float(design.split()[0])
        onsets = np.arange(trial.rng.uniform(0, duration), seconds, 2 * duration)
    onsets = onsets[onsets < seconds - 10]
    return Events(onsets, np.full(len(onsets), duration), np.ones(len(onsets)))


def model(trial: Trial, design: str) -> dict[str, float]:
    series = ips(np.angle(_sharing(trial, trial.n_people, trial.n_regions or 30)))
    times = trial.times[: len(series)]
    if design == "smooth":
        columns = autocorrelated(trial.rng, (len(series), 2), 0.9)
    else:
        count = 2 if design == "events" else 1
        columns = np.column_stack([response(_events(trial, design, times[-1]), times) for _ in range(count)])
    if trial.planted:
        regressor, noise = (values / values.std() for values in (columns[:, 0], series[:, 0]))
        series[:, 0] = PLANTED_R * regressor + np.sqrt(1 - PLANTED_R**2) * noise
    fitted = Regression.of(columns, 1000, trial.seed())
    return {"beta": trial.step_down(fitted.test(series).exceedances, fitted.n_draws)}


def comparison(
    trial: Trial, measure: str, sizes: tuple[int, int] = (8, 16), turn: float = 0, strength: float = SHARED_SIGNAL
) -> dict[str, float]:
    """The first group may be `turn` radians late. Its planted effect is a signal that only it shares."""
    linked, first = GROUP_MEASURES[measure].linked, np.arange(sum(sizes)) < sizes[0]
    signal = trial.draw(1)[:, :, :1] * 2 * SHARED_SIGNAL * trial.planted
    n_features = min(trial.n_regions or (8 if linked else 30), trial.draw(1).shape[2])
    extra = signal * first[:, None, None] * (np.arange(n_features) < 2)
    analytic = np.ascontiguousarray(_sharing(trial, sum(sizes), n_features, extra, strength).transpose(2, 0, 1))
    analytic[:, first] *= np.exp(1j * turn)
    chunk = PhaseChunk(
        encode(np.angle(analytic)), np.abs(analytic).astype(np.float32), links(n_features) if linked else None
    )
    test = TwoGroups(GROUP_MEASURES[measure], People.of(range(len(first))), first, PERMUTATIONS, trial.seed())
    return {"difference": trial.verdict(estimates_of([test], test.values_of(chunk))[DIFFERENCE].p_fwe)}


def _locked_run(trial: Trial, series: NDArray, events: Events, plan: LockingPlan) -> LockingChunk:
    if trial.planted:
        predicted = response(events, trial.times)
        series[:, 0] += TASK_RESPONSE * predicted / predicted.std()
    return analyse_locking(plan, series)[0]


@lru_cache(maxsize=4)
def _locking_plan(
    number: int, tr: float, seconds: float, design: str, filter: str, null: str, band: Band, confounds: bool, fit: bool
) -> tuple[Events, LockingPlan]:
    trial = Trial(np.random.default_rng(number), Autoregressive(tr), seconds, planted=False)
    n = len(trial.times)
    cosines = np.cos(np.pi * np.outer(np.arange(n) + 0.5, np.arange(1, 5)) / n)
    cleaner = Cleaner(n, np.hstack([cosines, autocorrelated(trial.rng, (n, 8), 0.9)]) if confounds else None)
    extractor, events = PhaseExtractor(cleaner, BandPass(filter, tr, band)), _events(trial, design, seconds)
    return events, LockingPlan.of(extractor, [events], trial.times, null, fit, PERMUTATIONS, trial.seed())


def locking(
    trial: Trial,
    design: str,
    filter: str,
    null: str = "ar",
    band: Band = BAND,
    confounds: bool = False,
    fit: bool = False,
) -> dict[str, float]:
    number = trial.number // TRIALS_PER_PLAN
    events, plan = _locking_plan(number, trial.data.tr, trial.seconds, design, filter, null, band, confounds, fit)
    return {"eta": trial.step_down(_locked_run(trial, trial.draw(1)[0], events, plan).exceedances)}


def group_locking(trial: Trial, n_runs: int = 1) -> dict[str, float]:
    """With several runs each, people repeat a response of their own."""
    extractor = PhaseExtractor(Cleaner(len(trial.times)), BandPass("none", trial.data.tr, BAND))
    n_people = min(trial.n_people, 10)
    events, repeated = _events(trial, "10 s blocks", trial.seconds), trial.draw(n_people) * (n_runs > 1)
    runs = np.vstack([repeated + trial.draw(n_people) for _ in range(n_runs)])[:, :, : trial.n_regions]
    plan = LockingPlan.of(extractor, [events], trial.times, "shuffle", False, 0, 0)
    lags = np.array([_locked_run(trial, run, events, plan).values.lag for run in runs])
    effects = lag_consistency(lags, PERMUTATIONS, trial.seed(), People.of([*range(n_people)] * n_runs))
    return {"consistency": trial.step_down(effects.exceedances)}
