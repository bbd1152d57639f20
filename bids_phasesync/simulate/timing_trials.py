"""One trial of surges, of a design over time or of a contrast. Each returns its `error`, or if `planted` its `power`.

Power counts only a finding in the planted place that overlaps the planted time.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..api.timing import surge_test
from ..errors import DataError
from ..inference.corrections.cluster_mass import Clusters
from ..inference.corrections.step_down import StepDown
from ..inference.people.design import StudyDesign
from ..inference.people.formula import parse_formula
from ..inference.people.over_time import TESTS, OverTime, run_over_time
from ..inference.people.permutations import ExchangeabilityBlocks, numbered
from ..inference.repeated_runs import People
from ..inference.series import observe
from ..inference.stimulus.regression import Regression, analyse_regression
from ..inference.surges import Rhythm, SurgeTest, run_surge_test
from ..kernels.stretches import FEATURE, START, STOP
from ..measures.group import GROUP_MEASURES
from ..measures.networks import network_chunks
from ..measures.phase_chunk import PhaseChunk, consecutive
from ..parallel import Chunks, Pool
from ..signal.phase import encode
from .people_trials import Viewers, random_columns
from .size_trials import STEP_SECONDS, RestingSignals

Figures = dict[str, float]
PERMUTATIONS, ALPHA, N_REGIONS = 99, 0.05, 25
N_CHANGED = 5  # the regions in which a scene is planted
SURGE_FRAMES, SCENE_FRAMES = 18, 24  # about 2 s each
RISE = 1.0  # in standard deviations of the noise


def _chunk(analytic: NDArray) -> PhaseChunk:
    return PhaseChunk(encode(np.ascontiguousarray(np.angle(analytic))))


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


def _stretch(n_frames: int, first: int, length: int) -> NDArray:
    return (np.arange(n_frames) >= first) & (np.arange(n_frames) < first + length)


def _most_synchronous_scene(analytic: NDArray) -> NDArray:
    """A response can be lost only where there is one."""
    synchrony = np.abs(analytic.mean(axis=1)).mean(axis=0)
    return _stretch(len(synchrony), int(np.convolve(synchrony, np.ones(SCENE_FRAMES), "valid").argmax()), SCENE_FRAMES)


def _found(clusters: Clusters, planted_at: NDArray | None, n_planted: int = 1) -> float:
    passing = clusters.significant(ALPHA).stretches
    if planted_at is None:
        return float(len(passing) > 0)
    return float(any(planted_at[row[START] : row[STOP]].any() for row in passing[passing[:, FEATURE] < n_planted]))


def _resting(signals: RestingSignals, rng: np.random.Generator, n_people: int) -> tuple[NDArray, NDArray]:
    """Return (regions, people, frames) noise, and (regions, 1, frames) of someone else's, backwards."""
    *people, other = rng.permutation(len(signals.runs_by_person))[: n_people + 1]
    noise = np.stack([signals.of_person(rng, person, N_REGIONS) for person in people], axis=1)
    return noise, signals.of_person(rng, other, N_REGIONS)[:, None, ::-1].conj()


@dataclass(frozen=True)
class SteadySignal:
    """Resting people who share a signal of one `amplitude`, whose phase wanders as that of noise does or else not."""

    n_people: int
    amplitude: float
    wanders: bool = True
    n_runs: int = 1  # that are joined
    in_blocks: bool = False  # pairs of people who share a signal of their own
    by_network: bool = False


def surges(signals: RestingSignals, case: SteadySignal, rng: np.random.Generator, planted: bool) -> Figures:
    runs = [_resting(signals, rng, case.n_people) for _ in range(case.n_runs)]
    noise, other = (np.concatenate(each, axis=2) for each in zip(*runs, strict=True))
    segments, n_frames = (signals.n_frames,) * case.n_runs, noise.shape[2]
    steady = np.exp(2j * np.pi * (0.055 * STEP_SECONDS * np.arange(n_frames) + rng.random((N_REGIONS, 1, 1))))
    if case.in_blocks:
        noise = 0.8 * noise + 0.6 * np.repeat(noise[:, ::2, ::-1].conj(), 2, axis=1)
    networks = [np.arange(N_REGIONS)[own] for own in consecutive((2, 3, 4, 6, 10))]
    during = _stretch(n_frames, (signals.n_frames - SURGE_FRAMES) // 2, SURGE_FRAMES)
    raised = (np.arange(N_REGIONS) <= case.by_network)[:, None, None] * during * planted
    chunk = _chunk(noise + (case.amplitude + RISE * raised) * (other / np.abs(other) if case.wanders else steady))
    chunks = network_chunks(chunk, networks, None) if case.by_network else chunk.chunks(False, N_REGIONS)
    units, rhythm = People.of(np.arange(case.n_people) // (1 + case.in_blocks)), Rhythm.of(chunks, segments)
    if rhythm.too_short:
        return {}
    clusters = run_surge_test(SurgeTest(units, segments, rhythm, PERMUTATIONS, _seed(rng)), chunks, Pool()).clusters
    return {"surges": _found(clusters, during if planted else None)}


def replication(viewers: Viewers, rng: np.random.Generator, n_people: int) -> tuple[int, int]:
    """Count the surges of some unrelated viewers, and those that are above the usual level in the other families."""
    order = viewers.unrelated(rng, viewers.families.max() + 1)
    found = surge_test(viewers.phases[order[:n_people]], seed=_seed(rng), nprocs=1).to_frame()
    others = np.abs(np.exp(1j * viewers.phases[order[n_people:]]).mean(axis=0))
    others -= others.mean(axis=0)
    spans = found[["onset", "duration", "region"]].to_numpy(int)
    return len(found), sum(others[onset : onset + length, region].mean() > 0 for onset, length, region in spans)


@dataclass(frozen=True)
class TimedDesign:
    """A random design, whose first term is tested. With `half`, everyone has two conditions.

    People are real viewers, whose twin stands for their second condition. With a `strength`, they rest instead, and
    share a signal of that size whose amplitude varies in time. If `noisier`, those who are high in the term have
    half the signal throughout.
    """

    formula: str
    n_people: int
    strength: float | None = None
    noisier: bool = False
    in_blocks: bool = False
    lag: float = 0  # of the second condition's signal, in radians

    @property
    def n_conditions(self) -> int:
        return 1 + ("half" in self.formula)


def _viewing(viewers: Viewers, case: TimedDesign, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Return (regions, rows, frames) phasors, and the same out of step. The first regions are the most synchronous."""
    pairs = np.array(
        [rng.permutation(np.flatnonzero(viewers.families == each)) for each in np.unique(viewers.families)]
    )
    chosen = rng.permutation(pairs[:, :2])
    who = (
        chosen[: case.n_people // 2].ravel()
        if case.in_blocks
        else chosen[: case.n_people, : case.n_conditions].T.ravel()
    )
    regions = np.append(viewers.by_synchrony[:N_CHANGED], rng.permutation(viewers.by_synchrony[N_CHANGED:]))[:N_REGIONS]
    phasors = np.exp(1j * viewers.phases[who[:, None], :, regions]).swapaxes(0, 1)
    shifted = [np.roll(own[:, ::-1].conj(), rng.integers(own.shape[1]), axis=1) for own in phasors.swapaxes(0, 1)]
    return phasors, np.stack(shifted, axis=1) * np.exp(2j * np.pi * rng.random((1, len(who), 1)))


def _study(case: TimedDesign, rng: np.random.Generator) -> tuple[StudyDesign, NDArray]:
    """Return the design, and mark its rows that are high in the first term's column."""
    families = np.arange(case.n_people) // (1 + case.in_blocks)
    people, terms = random_columns(rng, families), parse_formula(case.formula)
    table = pd.concat([people.assign(half=half) for half in "ab"[: case.n_conditions]], ignore_index=True)
    person, condition = np.tile(np.arange(case.n_people), case.n_conditions), numbered(table["half"].tolist())
    study = StudyDesign(
        terms, table, ExchangeabilityBlocks(person, condition, families[person]), PERMUTATIONS, _seed(rng), ALPHA
    )
    columns = (table[factor.column] for factor in terms[0])
    high = [values == "a" if values.dtype.kind == "O" else values > values.median() for values in columns]
    return study, np.logical_xor.reduce(high)


def _accepted_study(case: TimedDesign, rng: np.random.Generator) -> tuple[StudyDesign, NDArray]:
    """At the smallest size, the app refuses some random designs."""
    for _ in range(100):
        with suppress(DataError):
            return _study(case, rng)
    return _study(case, rng)


def over_time(
    viewers: Viewers, signals: RestingSignals, case: TimedDesign, rng: np.random.Generator, planted: bool
) -> Figures:
    """Those who are high in the term lose some regions' response for a scene. Pairs get one of their own."""
    study, high = _accepted_study(case, rng)
    if case.strength is None:
        analytic, noise = _viewing(viewers, case, rng)
        analytic = analytic + 1.2 * noise * (case.noisier * high)[:, None]
    else:
        sessions = [_resting(signals, rng, case.n_people) for _ in range(case.n_conditions)]
        noise = np.concatenate([own for own, _ in sessions], axis=1)
        gains = case.strength * (1 - case.noisier * high / 2) * np.exp(1j * case.lag * study.rows.condition)
        analytic = noise + sessions[0][1] * gains[:, None]
    scene = _most_synchronous_scene(analytic[:N_CHANGED])
    if planted and study.terms[0][0].function == "same":
        partner = np.unique(study.table[study.terms[0][0].column], return_index=True, return_inverse=True)[1:]
        analytic[:N_CHANGED] += 2 * scene * noise[-N_CHANGED:, partner[0][partner[1]]]
    elif planted:
        analytic[:N_CHANGED] = np.where(np.outer(high, scene), noise, analytic)[:N_CHANGED]
    conditions = [_chunk(own) for own in np.split(analytic, case.n_conditions, axis=1)]
    plan = OverTime(study, [People.of(range(case.n_people))] * case.n_conditions, analytic.shape[2:])
    clusters = run_over_time(plan, Chunks([slice(0, N_REGIONS)], lambda _: conditions), Pool()).clusters
    labels, at = study.tests[0].labels, scene if planted else None
    return {test: max(_found(clusters[test, label], at, N_CHANGED) for label in labels) for test in TESTS}


def contrast(
    signals: RestingSignals, n_people: int, baseline: float, regular: bool, rng: np.random.Generator, planted: bool
) -> Figures:
    """Two kinds of scene raise synchrony alike everywhere. If `planted`, only one of them does in the first region."""
    (noise, other), n_frames = _resting(signals, rng, n_people), signals.n_frames
    lengths = np.full(n_frames, 7) if regular else rng.integers(6, 18, n_frames)
    order = np.tile([0, 1, 2], n_frames) if regular else np.ravel([rng.permutation(3) for _ in range(n_frames)])
    scenes = np.repeat(order[:n_frames], lengths)[rng.integers(8) :][:n_frames]
    design = np.column_stack([np.convolve(scenes == kind, np.hanning(7) / 3, "same") for kind in (1, 2)])
    gains = np.full((N_REGIONS, 2), RISE / 2)
    gains[0] += planted * np.array([RISE, -RISE]) / 2
    chunk = _chunk(noise + (baseline + gains @ design.T)[:, None] * other / np.abs(other))
    model = Regression.of(design, 1000, _seed(rng), contrasts=np.array([[1.0, -1.0]]))
    series_of, step_down = (
        partial(observe, GROUP_MEASURES["ips"], People.of(range(n_people)), 0),
        StepDown(model.n_draws),
    )
    step_down.add(analyse_regression(model, series_of, chunk).exceedances)
    return {"contrast": float(step_down.result().p_fwe[: 1 if planted else None].min() <= ALPHA)}
