"""Scoring one network and its draws, in the form in which `results` merges any chunk."""

import numpy as np
from numpy.typing import NDArray

from ...kernels.shift import N_SCORES, UNIT, ZERO_SCORE
from ...measures import networks
from ...measures.group import Isc, Sbc
from ...measures.networks import NetworkChunk
from ..corrections.cluster_mass import Stretches
from ..corrections.step_down import Exceedances
from ..series import by_presence
from .network_draws import network_draws
from .nulls import NETWORK_RANGE
from .plan import FrameNull, ShiftTest
from .scoring import ShiftChunk, standardised


def score_network(test: ShiftTest, chunk: NetworkChunk, first: int = 0) -> ShiftChunk:
    """Networks differ in size, and so in the spread of their nulls. Each is scored in deviations of its own."""
    series, mean, count = np.full(test.n_positions, np.nan), np.nan, 0.0
    tested = False
    frames, whole = np.zeros((1 + test.n_permutations, test.n_positions), np.float32), np.zeros(1 + test.n_permutations)
    for _, subjects, network in by_presence(chunk, test.people):
        assert isinstance(network, NetworkChunk)
        series, people = networks.series(test.measure, network, test.window), test.people.among(subjects)
        mean, count = _summary(test, network, series), people.effective_number
        if tested := bool(test.n_permutations) and len(people) >= test.fewest_people:
            frames, whole = network_draws(test, network, subjects)
    z = frames if test.timing or not test.n_permutations else _in_deviations(frames, test.measure.two_sided)
    signed = np.clip(np.rint(z * (UNIT / NETWORK_RANGE)), -UNIT, UNIT).astype(np.int32)
    scores = np.abs(signed) if test.measure.two_sided else signed
    found = Stretches.of(
        signed[None], test.episode_limit, test.measure.two_sided, first=first, segments=tuple(test.positions)
    )
    sizes = standardised(whole[None].astype(float), test.measure.two_sided)
    return ShiftChunk(
        series=series[:, None].astype(np.float32),
        scores=[scores[:1].T.astype(np.int16)],
        mean=np.array([mean]),
        counts=np.array([count]),
        weights=np.ones(1),
        exceedances=Exceedances.of(np.abs(sizes) if test.measure.two_sided else sizes) if test.tests_mean else None,
        null=FrameNull(scores, _histogram(scores[1:]) * tested, found.heaviest),
        observed_counts=_histogram(scores[0])[None] * tested,
        stretches=found.table,
        maps=None,
        tested=tested,
    )


def _summary(test: ShiftTest, network: NetworkChunk, series: NDArray) -> float:
    measure = test.measure
    if isinstance(measure, Sbc):
        return float(np.tanh(networks.subject_values(measure, network).mean()))
    if isinstance(measure, Isc):
        return float(network.mean_of_members(networks.in_batches(lambda ends: measure.summary(ends, series))))
    return float(series.mean())


def _in_deviations(frames: NDArray, two_sided: bool) -> NDArray:
    """Scale by the draws alone, so that a true effect does not move the threshold of episodes."""
    centred = frames if two_sided else frames - frames[1:].mean(dtype=float)
    return centred / (np.sqrt(np.mean(np.square(centred[1:]), dtype=float)) or 1)


def _histogram(scores: NDArray) -> NDArray:
    return np.bincount(scores.ravel() + ZERO_SCORE, minlength=N_SCORES)
