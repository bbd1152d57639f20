"""A network's series under the null: each person's phase is rotated by a random angle, the same in all their regions.

A circular shift joins its seam by turning each region through an angle of its own. The regions would then be less
alike than they are, and the null of their mean too narrow.

A rotation is held as a factor of the phasors: a sign for half a cycle, and i or -i for a quarter. See
`ShiftTest.quarter_cycles` for which of them a test draws.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...measures import networks
from ...measures.correlation import fisher, unit_series
from ...measures.group import Correlation, Coupling, GroupMeasure, Ips, Isbps, Sbc
from ...measures.networks import NetworkChunk
from ...measures.phase_chunk import PhaseChunk, consecutive, mean_over_segments
from ...parallel import spans
from ..repeated_runs import People
from .nulls import timing_scores
from .plan import ShiftTest

_VALUES_AT_ONCE = 4_000_000
_QUARTER_CYCLE = np.int16(2**14)  # as a phase code


class Draws(NamedTuple):
    """The statistic at each frame, (1 + draws, frames), and over the whole run. The first draw is observed."""

    frames: NDArray
    whole: NDArray


def network_draws(test: ShiftTest, network: NetworkChunk, subjects: NDArray) -> Draws:
    """`network` holds only the marked `subjects`."""
    measure, people = test.measure, test.people.among(subjects)
    if test.timing:
        return _with_timing(test, network, subjects)
    if isinstance(measure, Coupling) and not network.n_first:
        return _within(test, network, people)
    rotations = test.rotations()[:, subjects]
    # Angles count from the first subject's. Each pattern is computed once, so one that comes up again is an exact tie.
    pivot = rotations[:, :1]
    distinct, which = np.unique(rotations * pivot.conj(), axis=0, return_inverse=True)
    if isinstance(measure, Coupling):
        drawn = np.column_stack(_between(measure, network, distinct, test.window))[which] * pivot
    elif isinstance(measure, Correlation):
        drawn = np.column_stack(_correlations(measure, network, distinct, test.window))[which]
    else:
        frames = _synchrony(measure, network, distinct)
        drawn = np.column_stack([frames, frames.mean(axis=1, dtype=float)])[which]
    return Draws(drawn[:, :-1], drawn[:, -1])


def _synchrony(measure: GroupMeasure, network: NetworkChunk, rotations: NDArray) -> NDArray:
    """Return (draws, frames) of a measure of phases."""
    if isinstance(measure, Isbps):
        return _resultants(rotations, network.mean_of_regions(PhaseChunk.phasors).astype(np.complex64))
    if isinstance(measure, Ips):
        regions = network.nodes(slice(None))
        each = (_resultants(rotations, regions.nodes(one).phasors()[0]) for one in spans(len(regions), 1))
        return np.asarray(sum(each)) / len(regions)

    def pairs_at(frames: slice) -> NDArray:
        # PPC is like a cosine: half a cycle changes its sign, and a quarter takes it to the imaginary part.
        codes = network.codes[..., frames]
        return _pair_consistency(codes, codes) + 1j * _pair_consistency(codes - _QUARTER_CYCLE, codes)

    return _mean_of_pairs(rotations, pairs_at, network.codes.shape[2])


def _correlations(measure: Correlation, network: NetworkChunk, rotations: NDArray, window: int) -> Draws:
    """A rotated signal is, but for its sign, either the signal itself or the one that is a quarter cycle ahead."""
    n, weights = network.n_subjects, rotations
    if np.iscomplexobj(rotations):
        weights = np.hstack([rotations.real, rotations.imag])
        codes, envelope = (
            np.hstack([network.codes, network.codes + _QUARTER_CYCLE]),
            np.tile(network.amplitudes(), (1, 2, 1)),
        )
        network = replace(network, codes=codes, envelope=envelope)
    regions = network.nodes(slice(None))
    power = sum(
        ((weights @ _windows(measure, regions.nodes(one), window)[0].swapaxes(0, 1)) ** 2).sum(axis=0)
        for one in spans(len(regions), 1)
    )
    pairs = network.mean_of_members(networks.in_batches(lambda ends: mean_over_segments(measure.pair_values, ends)))
    whole = np.einsum("kn,kn->k", weights @ pairs, weights)
    return Draws(*((total - n) / (n * (n - 1)) for total in (np.asarray(power) / len(regions), whole)))


def _resultants(rotations: NDArray, phasors: NDArray) -> NDArray:
    """Return the length of the mean of (subjects, frames) phasors under each of the (draws, subjects) rotations."""
    if np.iscomplexobj(rotations):
        return np.abs(rotations @ phasors) / len(phasors)
    return np.abs((rotations @ phasors.view(np.float32)).view(np.complex64)) / len(phasors)


def _windows(measure: Correlation, regions: PhaseChunk, window: int) -> NDArray:
    return np.concatenate([run.windows(measure.of_envelope, window) for run in regions.by_segment()], axis=3)


def _pair_consistency(first: NDArray, second: NDArray) -> NDArray:
    """Return (frames, subjects, subjects): PPC between two arrays of phase codes, as a mean over regions."""
    total = np.zeros((first.shape[2], first.shape[1], first.shape[1]), np.float32)
    for one, other in zip(first, second, strict=True):
        rows, columns = np.ascontiguousarray(one.T), np.ascontiguousarray(other.T)
        total += np.abs((rows[:, :, None] - columns[:, None, :]).astype(np.float32))  # int16 wraps, as angles do
    return 1 - total / (len(first) * int(_QUARTER_CYCLE))


def _mean_of_pairs(rotations: NDArray, pairs_at: Callable[[slice], NDArray], n_frames: int) -> NDArray:
    """Return (draws, frames): the mean over pairs of their value, once both have been rotated.

    `pairs_at` gives the symmetric, or Hermitian, (frames, items, items) values of some frames.
    """
    n, parts = rotations.shape[1], []
    for some in spans(n_frames, max(1, _VALUES_AT_ONCE // (n * max(rotations.shape)))):
        pairs = pairs_at(some)
        parts.append((np.einsum("tkn,kn->kt", rotations @ pairs, rotations.conj()) - np.einsum("tnn->t", pairs)).real)
    return np.hstack(parts) / (n * (n - 1))


def _between(measure: Coupling, network: NetworkChunk, signs: NDArray, window: int) -> Draws:
    """One of the two networks gets the signs."""
    shares = networks.subject_series(measure, network, window)
    whole = networks.subject_values(measure, network) if measure.windowed else shares.mean(axis=1)
    return Draws(signs @ shares / len(shares), signs @ whole / len(whole))


def _within(test: ShiftTest, network: NetworkChunk, people: People) -> Draws:
    """Within a network, each region of each person gets a sign of its own."""
    measure, regions = test.measure, network.nodes(slice(None))
    total = np.zeros((1 + test.n_permutations, test.n_positions + 1))
    for subject, person in enumerate(people.of_run):
        signs = np.random.default_rng([test.seed, person]).choice(
            np.array([-1, 1], np.float32), (len(total), len(regions))
        )
        signs[0] = 1
        distinct, which = np.unique(signs * signs[:, :1], axis=0, return_inverse=True)
        own = regions.subjects(np.arange(regions.n_subjects) == subject)
        drawn = (
            _correlations_within(measure, own, distinct, test.window)
            if isinstance(measure, Sbc)
            else _cosines_within(own, distinct)
        )
        total += np.column_stack(drawn)[which]
    total /= regions.n_subjects
    return Draws(total[:, :-1], total[:, -1])


def _cosines_within(own: PhaseChunk, signs: NDArray) -> Draws:
    count = len(own)
    frames = (count * _resultants(signs, own.phasors()[:, 0]) ** 2 - 1) / (count - 1)
    return Draws(frames, frames.mean(axis=1, dtype=float))


def _correlations_within(measure: Sbc, own: PhaseChunk, signs: NDArray, window: int) -> Draws:
    def of_links(units: NDArray) -> NDArray:
        return fisher(units @ units.swapaxes(1, 2)) * (1 - np.eye(len(own), dtype=np.float32))

    windows = _windows(measure, own, window)[:, 0].transpose(2, 0, 1)
    whole = mean_over_segments(lambda ends: of_links(unit_series(measure.signal(ends[0])).swapaxes(0, 1)), (own,))
    frames = _mean_of_pairs(signs, lambda some: of_links(windows[some]), len(windows))
    return Draws(frames, _mean_of_pairs(signs, lambda _: whole, 1)[:, 0])


def _with_timing(test: ShiftTest, network: NetworkChunk, subjects: NDArray) -> Draws:
    """The timing null needs no turn, so it shifts each person's coupling as it does in a link."""
    assert isinstance(test.measure, Coupling)
    shares, runs = networks.subject_series(test.measure, network, test.window), []
    for segment, frames in enumerate(consecutive(test.positions)):
        loop = timing_scores(shares[None, :, frames], test.people.among(subjects), test.flips)[0]
        n = loop.shape[1] // 2
        shifted = np.lib.stride_tricks.sliding_window_view(np.hstack([loop, loop[:, :n]]), n, axis=1)
        shifts = test.shifts(n if test.flips else 2 * n, segment)[:, subjects]
        runs.append(np.asarray(sum(own[each] for own, each in zip(shifted, shifts.T, strict=True))))
    return Draws(np.hstack(runs), np.zeros(1 + test.n_permutations))
