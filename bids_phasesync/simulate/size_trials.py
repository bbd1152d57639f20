"""Small studies made of resting people, for the tests about people. Nothing in them has an effect unless it is planted.
A trial returns the smallest family-wise p of any feature, or that of the planted one.

With `strong` synchrony everyone follows one signal, some more closely than others. The population test needs a true
mean of 0 all the same: for `ipc` only one end of each link is then synchronous, and for `sbps` regions are strongly
coupled in each person, at a lag of that person's own. For `ips` that mean is 0 only where nothing is shared.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..inference.corrections.step_down import step_down
from ..inference.people.design import StudyDesign
from ..inference.people.design_matrix import regressors_of
from ..inference.people.engine import estimates_of
from ..inference.people.formula import parse_formula
from ..inference.people.pair_terms import pair_regressor
from ..inference.people.permutations import ExchangeabilityBlocks, numbered
from ..inference.people.population import POPULATION, PopulationMean
from ..inference.people.terms import Values
from ..inference.people.values import person_values
from ..inference.repeated_runs import People
from ..measures.arrays import links
from ..measures.group import GROUP_MEASURES, Coupling
from ..measures.phase_chunk import PhaseChunk
from ..signal.phase import analytic_signal, encode
from .null_data import Resting

PERMUTATIONS, FEW = 199, 3
SECONDS, STEP_SECONDS = 240, 2.0
MOST_UNITS, N_DROPOUTS = 10, 4
# In standard deviations of the noise: how closely people follow a strong signal, and what a block shares.
ATTENTION, OF_BLOCK = (0.75, 2.25), 0.7
# Planted in the first feature, in standard deviations of its values per standard deviation of the term.
PLANTED = 3.0


@dataclass(frozen=True)
class RestingSignals:
    """Each person's runs, as (regions, valid frames) analytic signals of variance 1, about 2 s apart."""

    runs_by_person: list[list[NDArray]]
    n_frames: int

    @classmethod
    def of(cls, data: Resting) -> "RestingSignals":
        step = max(1, int(STEP_SECONDS / data.tr))

        def analytic(run: NDArray) -> NDArray:
            signal = analytic_signal(run, data.tr, detrend=True)
            signal = signal[np.isfinite(signal).all(axis=1)][::step].T
            return (signal / signal.std(axis=1, keepdims=True)).astype(np.complex64)

        people = [list(map(analytic, runs)) for runs in data.runs_by_person]
        shortest = min(run.shape[1] for runs in people for run in runs)
        return cls(people, min(round(SECONDS / (step * data.tr)), shortest // 2))

    def of_person(self, rng: np.random.Generator, person: int, n_regions: int) -> NDArray:
        """Return (regions, frames). For more regions than a run has, several stretches stand side by side."""
        runs, stretches = self.runs_by_person[person], []
        for _ in range(-(-n_regions // len(runs[0]))):
            run = runs[rng.integers(len(runs))]
            stretches.append(run[:, rng.integers(run.shape[1] - self.n_frames + 1) :][:, : self.n_frames])
        return np.vstack(stretches)[:n_regions]


class Layout(NamedTuple):
    """A kind of study. Its size counts people, or with `blocks` pairs of relatives."""

    formula: str
    blocks: bool = False
    paired: bool = False
    dropouts: bool = False


DESIGNS = {
    "a number": Layout("score"),
    "a number beside another": Layout("score + other"),
    "two groups": Layout("two"),
    "three groups": Layout("three"),
    "an interaction": Layout("two:score + two + score"),
    "same()": Layout("same(two)"),
    "distance()": Layout("distance(score)"),
    "conditions": Layout("condition", paired=True),
    "conditions, with selective dropout": Layout("condition", paired=True, dropouts=True),
    "conditions beside unequal groups": Layout("condition + unequal + condition:unequal", paired=True),
    "conditions by groups": Layout("condition:two + condition + two", paired=True),
    "a crossover": Layout("drug", paired=True),
    "a block's number": Layout("of_block", blocks=True),
    "a number within blocks": Layout("score", blocks=True),
    "a block's distance()": Layout("distance(of_block)", blocks=True),
}


def _in_conditions(layout: Layout, size: int) -> list[tuple[int, NDArray]]:
    """Return each condition's session and people. The dropouts come after all the others."""
    people = np.arange(2 * size if layout.blocks else size)
    if not layout.paired:
        return [(0, people)]
    if layout.formula == "drug":
        return [(session, people[order::2]) for session in (0, 1) for order in (0, 1)]
    return [(0, np.append(people, MOST_UNITS + np.arange(N_DROPOUTS * layout.dropouts))), (1, people)]


def random_design(rng: np.random.Generator, layout: Layout, size: int) -> StudyDesign:
    """Return the test of the layout's first term, or raise the `DataError` with which this size is refused."""
    conditions = _in_conditions(layout, size)
    who = np.concatenate([people for _, people in conditions])
    session = np.concatenate([np.full(len(people), session) for session, people in conditions])
    score, other, of_block = rng.standard_normal((3, who.max() + 1))
    table = pd.DataFrame(
        {
            "score": score[who],
            "other": (0.6 * score + 0.8 * other)[who],
            "of_block": of_block[who // 2],
            "two": np.array(["a", "b"])[who % 2],
            "three": np.array(["a", "b", "c"])[who % 3],
            "unequal": np.array(["a", "b", "b"])[who % 3],
            "condition": np.array(["a", "b"])[session],
            "drug": np.array(["a", "b"])[(who + session) % 2],
        }
    )
    condition = np.repeat(np.arange(len(conditions)), [len(people) for _, people in conditions])
    rows = ExchangeabilityBlocks(numbered(who), condition, numbered(who // 2 if layout.blocks else who))
    terms, seed = parse_formula(layout.formula), int(rng.integers(2**31))
    return StudyDesign(terms, table, rows, PERMUTATIONS, seed, 0.05)


@dataclass
class Study:
    """One draw of people, which serves every size: a smaller study takes the first of them."""

    signals: RestingSignals
    rng: np.random.Generator
    measure: str
    n_features: int
    strong: bool

    def __post_init__(self) -> None:
        self._people = self.rng.permutation(len(self.signals.runs_by_person))
        self._attention = self.rng.uniform(*ATTENTION, 2 * MOST_UNITS) * self.strong
        self._values: dict[tuple, Values] = {}
        self._linked = GROUP_MEASURES[self.measure].linked
        self._n_regions = int(np.ceil(0.5 + np.sqrt(0.25 + 2 * self.n_features))) if self._linked else self.n_features

    def _noise(self, people: NDArray) -> NDArray:
        return np.stack([self.signals.of_person(self.rng, person, self._n_regions) for person in people], axis=1)

    def _unrelated_signals(self, count: int) -> NDArray:
        """Return signals that match no stretch of noise: those of the people left over, backwards."""
        return self._noise(np.resize(self._people[2 * MOST_UNITS :], count))[:, :, ::-1].conj()

    def _chunk(self, analytic: NDArray) -> PhaseChunk:
        pairs = links(self._n_regions)[: self.n_features] if self._linked else None
        return PhaseChunk(encode(np.angle(analytic)), pairs=pairs)

    @cached_property
    def _stimulus(self) -> NDArray:
        return self._unrelated_signals(1)

    @cached_property
    def _sessions(self) -> list[PhaseChunk]:
        """The dropouts do not follow the stimulus."""
        attention = np.append(self._attention[:MOST_UNITS], np.zeros(N_DROPOUTS)).astype(np.float32)
        shared = attention[:, None] * self._stimulus
        return [self._chunk(self._noise(self._people[: len(attention)]) + shared) for _ in range(2)]

    @cached_property
    def _relatives(self) -> PhaseChunk:
        attention = np.repeat(self._attention[:MOST_UNITS], 2).astype(np.float32)
        of_blocks = np.repeat(self._unrelated_signals(MOST_UNITS), 2, axis=1)
        noise = self._noise(self._people[: 2 * MOST_UNITS])
        return self._chunk(noise + attention[:, None] * self._stimulus + OF_BLOCK * of_blocks)

    def values(self, design: StudyDesign, layout: Layout, size: int) -> Values:
        """Designs over the same people share their values."""
        kind = (layout._replace(formula=""), layout.formula == "drug", design.about_pairs, size)
        if kind not in self._values:
            chunks, people = [], []
            for session, who in _in_conditions(layout, size):
                chunk = self._relatives if layout.blocks else self._sessions[session]
                chunks.append(chunk.subjects(np.isin(np.arange(chunk.n_subjects), who)))
                people.append(People.of(who))
            self._values[kind] = design.values_of(self.measure, people, chunks)
        return self._values[kind]

    @cached_property
    def _unconnected(self) -> PhaseChunk:
        """Pairs of relatives whose measure is 0 in the population."""
        noise = self._noise(self._people[: 2 * MOST_UNITS])
        noise += OF_BLOCK * np.repeat(self._unrelated_signals(MOST_UNITS), 2, axis=1)
        if isinstance(GROUP_MEASURES[self.measure], Coupling):
            noise += self._attention[:, None] * self._noise(self._people[: 2 * MOST_UNITS])[:1]
            lags = np.repeat(self.rng.random((self._n_regions, MOST_UNITS, 1)), 2, axis=1)
            noise *= np.exp(2j * np.pi * lags)
        elif self._linked:
            noise[:1] += self._attention[:, None] * self._stimulus[:1]
        return self._chunk(noise)

    def population_p(self, size: int, blocks: bool, planted: bool) -> list[float]:
        """Return the family-wise p among `FEW` features and among all; NaN if this size has no test."""
        subjects = np.arange(2 * MOST_UNITS)
        chosen = (subjects < 2 * size) & (blocks | (subjects % 2 == 0))
        units = People.of(subjects[chosen] // 2)
        values = person_values(GROUP_MEASURES[self.measure], self._unconnected.subjects(chosen), units)
        values[0] += 2 * PLANTED * values[0].std() * planted
        test = PopulationMean(GROUP_MEASURES[self.measure], units, PERMUTATIONS, int(self.rng.integers(2**31)), 0.05)
        found = (estimates_of([test], test.with_pseudovalues(some))[POPULATION] for some in (values[:FEW], values))
        return [float(each.p_fwe[: 1 if planted else None].min()) for each in found]


def term_p(design: StudyDesign, values: Values, planted: bool) -> list[float]:
    """Return the family-wise p of the design's first term among `FEW` features, and among all."""
    chunk = design.for_engine[0].test(_planted(design, values) if planted else values)

    def among(features: slice) -> float:
        nulls = (np.abs(null[features]) for null in chunk.nulls)
        p = np.max([step_down(null.reshape(-1, null.shape[2])).p_fwe for null in nulls], axis=0)
        return float(p[: chunk.effect.shape[1] if planted else None].min())

    return [among(slice(FEW)), among(slice(None))]


def _planted(design: StudyDesign, values: Values) -> Values:
    term = design.terms[0]
    if values.pairs is not None:
        regressor, upper = pair_regressor(term[0], design.table), np.triu_indices(len(design.table), 1)
        pairs = values.pairs.copy()
        pairs[0] += PLANTED * pairs[0][upper].std() * regressor / regressor[upper].std()
        return values._replace(pairs=pairs)
    column = regressors_of(term, design.table, design.rows.person).values[:, 0]
    effect = np.zeros(values.rows.shape)
    effect[0] = PLANTED * values.rows[0].std() * (column - column.mean()) / column.std()
    return Values(values.rows + effect, values.pseudovalues + effect, None)
