"""One trial of each test by network, on resting people. A network's regions depend on each other as real ones do.

A trial returns the smallest family-wise p of each of its tests, among the features that have no effect. If a weak
effect is `planted` in all regions of the last network, it is that among the features that have the effect.

With `strong` synchrony, the tests against no synchrony have it in one network, which does not count, and the tests of
coupling have it within every network. In designs and regressions, everyone follows one signal everywhere.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray

from ..inference.corrections.step_down import StepDown
from ..inference.people.design import StudyDesign, run_design
from ..inference.people.engine import run_terms
from ..inference.people.population import POPULATION, PopulationMean
from ..inference.people.terms import Values
from ..inference.people.two_groups import DIFFERENCE, TwoGroups
from ..inference.repeated_runs import People
from ..inference.series import observe
from ..inference.shift.plan import IN_TIME, ShiftTest
from ..inference.shift.results import run_shift_test
from ..inference.stimulus.regression import Regression, analyse_regression
from ..kernels.stretches import FEATURE
from ..measures.arrays import links
from ..measures.group import GROUP_MEASURES, Coupling
from ..measures.networks import links_networks, network_chunks, network_pairs
from ..measures.phase_chunk import PhaseChunk, consecutive
from ..parallel import Chunks, Pool
from ..signal.phase import encode
from .noise import autocorrelated
from .size_trials import ATTENTION, RestingSignals

PERMUTATIONS, WINDOW = 99, 30
SIZES = (2, 3, 4, 6, 10)  # of the networks, in regions
NETWORK_OF = np.repeat(np.arange(len(SIZES)), SIZES)
LAST = len(SIZES) - 1
WEAK, STRONG = 0.3, 1.5  # signals, in standard deviations of the noise

Found = dict[str, float]


@dataclass
class Trial:
    """`by_network` is false for the same test of the same data by region."""

    signals: RestingSignals
    rng: np.random.Generator
    measure: str
    n_people: int
    strong: bool
    planted: bool = False
    by_network: bool = True

    @cached_property
    def _order(self) -> NDArray:
        return self.rng.permutation(len(self.signals.runs_by_person))

    @property
    def people(self) -> People:
        return People.of(range(self.n_people))

    @property
    def of_coupling(self) -> bool:
        return isinstance(GROUP_MEASURES[self.measure], Coupling)

    def seed(self) -> int:
        return int(self.rng.integers(2**31))

    def noise(self) -> NDArray:
        """Return (regions, people, frames) analytic signals."""
        chosen = self._order[: self.n_people]
        return np.stack([self.signals.of_person(self.rng, person, len(NETWORK_OF)) for person in chosen], axis=1)

    def signal(self) -> NDArray:
        """Return (regions, 1, frames) that match no stretch of noise: those of someone left over, backwards."""
        return self.signals.of_person(self.rng, self._order[-1], len(NETWORK_OF))[:, None, ::-1].conj()

    def followed(self) -> NDArray:
        """Return noise, and if synchrony is strong a signal that some follow more closely than others."""
        return self.noise() + self.strong * self.rng.uniform(*ATTENTION, (self.n_people, 1)) * self.signal()

    def in_last_network(self, strength: NDArray | float) -> NDArray:
        """Return the planted signal. For links it is one, which for coupling is each person's own."""
        linked = GROUP_MEASURES[self.measure].linked
        signal = self.noise()[:1, :, ::-1].conj() if self.of_coupling else self.signal()[: 1 if linked else None]
        return self.planted * (NETWORK_OF == LAST)[:, None, None] * strength * signal

    @cached_property
    def ends(self) -> NDArray:
        """The networks at the two ends of each feature."""
        measure = GROUP_MEASURES[self.measure]
        if self.by_network:
            return (
                network_pairs(len(SIZES)) if links_networks(measure) else np.arange(len(SIZES)).repeat(2).reshape(-1, 2)
            )
        return NETWORK_OF[links(len(NETWORK_OF))] if measure.linked else NETWORK_OF.repeat(2).reshape(-1, 2)

    def chunks(self, analytic: NDArray) -> Chunks[PhaseChunk]:
        measure = GROUP_MEASURES[self.measure]
        regions = PhaseChunk(encode(np.angle(analytic)), np.abs(analytic).astype(np.float32))
        if not self.by_network:
            return regions.chunks(measure.linked, 1024)
        members = [np.arange(len(NETWORK_OF))[own] for own in consecutive(SIZES)]
        return network_chunks(regions, members, self.ends if links_networks(measure) else None)

    def counted(self, without_effect: NDArray | bool = True) -> NDArray:
        return (self.ends == LAST).all(axis=1) if self.planted else np.broadcast_to(without_effect, len(self.ends))


def _smallest(p: NDArray) -> float:
    return float(np.nanmin(p, initial=1))


def _against_nothing(trial: Trial) -> tuple[NDArray, NDArray]:
    """Return data for a test against no synchrony or no coupling, and which features count."""
    first, second = trial.ends.T
    if not trial.of_coupling:
        shared = STRONG * trial.strong * (NETWORK_OF == 0)[:, None, None] * trial.signal()
        return trial.noise() + shared + trial.in_last_network(WEAK), trial.counted((first > 0) | (not trial.strong))
    # Real regions are coupled, so each network, or each region, comes from another stretch of the person's rest.
    sources = NETWORK_OF if trial.strong else np.arange(len(NETWORK_OF))
    lags = np.exp(2j * np.pi * trial.rng.random((sources.max() + 1, trial.n_people, 1)))[sources]
    analytic = lags * (trial.noise() + STRONG * trial.strong * trial.noise()[sources])
    return analytic + trial.in_last_network(WEAK), trial.counted((first != second) | (not trial.strong))


def over_time(trial: Trial, null: str = "coupling") -> Found:
    if null == "timing":
        briefly = np.abs(np.arange(trial.signals.n_frames) - trial.signals.n_frames / 2) < 10
        steady = trial.noise() + STRONG * trial.strong * trial.noise()[NETWORK_OF]
        analytic, counted = steady + trial.in_last_network(STRONG * briefly), trial.counted()
    else:
        analytic, counted = _against_nothing(trial)
    shape = trial.n_people, analytic.shape[2], len(trial.ends)
    test = ShiftTest(
        trial.measure, *shape, PERMUTATIONS, trial.seed(), null, WINDOW, episodes=IN_TIME, of_networks=trial.by_network
    )
    outcome = run_shift_test(test, trial.chunks(analytic), Pool())
    if outcome.frames is None:
        return {}
    episodes = outcome.episodes
    found = {
        "frames": _smallest(outcome.frames.p("fwe", outcome.scores_for("fwe"))[:, counted]),
        "episodes": _smallest(episodes.p_fwe[episodes.cluster[counted[episodes.stretches[:, FEATURE]]]]),
    }
    return found | ({"mean": _smallest(outcome.mean_tests.p_fwe[counted])} if outcome.mean_tests else {})


def population(trial: Trial) -> Found:
    analytic, counted = _against_nothing(trial)
    test = PopulationMean(GROUP_MEASURES[trial.measure], trial.people, PERMUTATIONS, trial.seed(), 0.05)
    p = run_terms([test], test.values_of, trial.chunks(analytic), Pool()).features[POPULATION].p_fwe
    return {"": _smallest(p[counted])} if np.isfinite(p).any() else {}


def design(trial: Trial, study: StudyDesign) -> Found:
    """The planted signal is in those who score above the median, or are in the first of two groups."""
    values = study.table[study.terms[0][0].column].rank(method="dense")
    analytic = trial.followed() + trial.in_last_network(2 * WEAK * (values > values.mean()).to_numpy()[:, None])
    values_of = partial(_of_one_condition, partial(study.values_of, trial.measure, [trial.people]))
    found = run_design(study, values_of, trial.chunks(analytic), Pool()).features
    return {"": min(_smallest(each.p_fwe[trial.counted()]) for each in found.values())}


def _of_one_condition(values_of: Callable, chunk: PhaseChunk) -> Values:
    return values_of([chunk])


def comparison(trial: Trial) -> Found:
    first = np.arange(trial.n_people) < trial.n_people // 2
    analytic = trial.followed() + trial.in_last_network(2 * WEAK * first[:, None])
    test = TwoGroups(GROUP_MEASURES[trial.measure], trial.people, first, PERMUTATIONS, trial.seed())
    found = run_terms([test], test.values_of, trial.chunks(analytic), Pool()).features[DIFFERENCE]
    return {"": _smallest(found.p_fwe[trial.counted()])}


def regressor(trial: Trial) -> Found:
    """The planted signal is there while the regressor is above its median."""
    column = autocorrelated(trial.rng, (trial.signals.n_frames, 1), 0.9)
    chunks = trial.chunks(trial.followed() + trial.in_last_network(3 * WEAK * (column[:, 0] > np.median(column))))
    model = Regression.of(column, 1000, trial.seed())
    step_down, series_of = (
        StepDown(model.n_draws),
        partial(observe, GROUP_MEASURES[trial.measure], trial.people, WINDOW),
    )
    for part in chunks.parts:
        step_down.add(analyse_regression(model, series_of, chunks.read(part)).exceedances)
    return {"": _smallest(step_down.result().p_fwe[trial.counted()])}
