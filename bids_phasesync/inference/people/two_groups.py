"""The difference between two groups in the synchrony within each, tested by permuting people."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import compiled
from ...measures.group import Coupling, GroupMeasure
from ...measures.phase_chunk import PhaseChunk, batch_size, mean_over_segments
from ..corrections.step_down import Significance
from ..description import STEP_DOWN, Description
from ..repeated_runs import People
from .terms import Term, TermChunk, Values, by_pattern, untested
from .values import pair_values, person_values, where_present

DIFFERENCE = "difference"
MOST_PEOPLE_WITH_TIES = 40


class TwoGroups(Term):
    """Compares the people who are marked `first` with the others.

    A group's value is the mean over its pairs of the measure's similarity, which does not depend on its size.
    Each permutation's difference is divided by its own standard error, as in Welch's test. That limits false
    positives when the groups are equally synchronous but differ in timing or spread.
    """

    def __init__(self, measure: GroupMeasure, people: People, first: NDArray, n_permutations: int, seed: int) -> None:
        self.measure, self.people, self.first, self.seed = measure, people, first, seed
        self.labels, self.n_draws = [DIFFERENCE], [n_permutations]
        self.n_pairs = 0 if isinstance(measure, Coupling) else len(people) ** 2

    @property
    def description(self) -> Description:
        tested, details = "the difference between the groups", f"A group's value was its {self.measure.pair_title}."
        if not self.n_draws[0]:
            return Description(tested, two_sided=True, details=f"There were no permutations. {details}")
        statistic = "its ratio to its jackknife standard error"
        return Description(tested, statistic, "permutations of subjects", self.n_draws[0], STEP_DOWN, True, details)

    def values_of(self, chunk: PhaseChunk) -> Values:
        """Of a measure between people, the rows only say who has a feature."""
        if isinstance(self.measure, Coupling):
            rows = person_values(self.measure, chunk, self.people)
            return Values(rows, rows)
        pairs = where_present(_similarity, self.measure, chunk, self.people, 2)
        rows = np.einsum("fss->fs", pairs)
        return Values(rows, rows, pairs)

    def test(self, values: Values) -> TermChunk:
        has, found = np.isfinite(values.rows), untested(self, len(values.rows))
        statistics = np.zeros((len(has), 1, 1 + self.n_draws[0]))
        for features, kept, present in by_pattern(has, values):
            sides = self.first[kept]
            if min(sides.sum(), (~sides).sum()) >= 2:
                shuffled = np.random.default_rng(self.seed).permuted(np.tile(sides, (self.n_draws[0], 1)), axis=1)
                members = np.ascontiguousarray(np.vstack([sides, shuffled]).T, float)
                found.effect[features, 0], statistics[features, 0] = _compare(present, members)
        # Rounding makes a repeated split an exact tie.
        return found._replace(n=has.sum(axis=1, keepdims=True), nulls=[statistics.round(6)])

    def significance(self, effect: NDArray, parametric_p: NDArray, permuted: Significance | None) -> Significance:
        """A feature that too few have counts in the family all the same, with a p of 1."""
        return permuted or super().significance(effect, parametric_p, None)


def _similarity(measure: GroupMeasure, chunk: PhaseChunk, people: People) -> NDArray:
    """Among few people a split comes up again with its sides swapped, and only double precision makes that a tie."""
    if measure.linked and len(people) > MOST_PEOPLE_WITH_TIES:
        return pair_values(measure, chunk, people)
    batches = chunk.batches(batch_size(chunk))
    return np.vstack(
        [people.means(people.means(mean_over_segments(measure.pair_values, ends)), 2) for _, ends in batches]
    )


def _compare(values: Values, members: NDArray) -> tuple[NDArray, NDArray]:
    """Return each feature's difference, and its statistic under each of the (people, splits) `members`."""
    sides = members[:, 0], 1 - members[:, 0]
    sizes = [int(side.sum()) for side in sides]
    if values.pairs is None:
        own = values.rows - values.rows.mean(axis=1, keepdims=True)
        difference = own @ (sides[0] / sizes[0] - sides[1] / sizes[1])
        return difference, _statistics(_own_sums(own, members), *map(_of_own_values, sizes))
    contrast = (_pair_weights(sides[0]) - _pair_weights(sides[1])).ravel().astype(values.pairs.dtype)
    members = members.astype(values.pairs.dtype)
    sums = np.array(
        [_group_sums(each @ members, each.sum(axis=1), members) for each in map(_centred_pairs, values.pairs)]
    )
    return values.pairs.reshape(len(sums), -1) @ contrast, _statistics(sums, *map(_of_pair_sums, sizes))


class Scales(NamedTuple):
    """They turn a group's sum into its mean, its squares into their mean, and the spread into a jackknife variance."""

    mean: float
    square: float
    variance: float


def _of_pair_sums(n: int) -> Scales:
    """For a group of `n`, and each member's sum over it."""
    return Scales(1 / (n * (n - 1)), 1 / (n * (n - 1) ** 2), 4 * (n - 1) / max(n - 2, 1) ** 2)


def _of_own_values(n: int) -> Scales:
    """The same where a pair's value is the mean of its two people's."""
    return Scales(1 / n, 1 / n, (n > 2) / (n - 1))


def _own_sums(values: NDArray, members: NDArray) -> NDArray:
    """Return each feature's `_group_sums` of (features, people) values that are each person's own."""
    powers = np.stack([values, values**2], axis=1)
    first = (powers.reshape(-1, len(members)) @ members).reshape(len(values), 2, -1)
    return np.hstack([first, powers.sum(axis=2, keepdims=True) - first])


def _pair_weights(side: NDArray) -> NDArray:
    """Return the weights of a mean over the pairs of the people who are marked."""
    pairs = np.outer(side, side) - np.diag(side)
    return pairs / pairs.sum()


def _centred_pairs(similarity: NDArray) -> NDArray:
    """Take out the mean over pairs, which no difference depends on, and put 0 on the diagonal."""
    centred = similarity - (similarity.sum() - similarity.trace()) / (similarity.size - len(similarity))
    np.fill_diagonal(centred, 0)
    return centred


@compiled()
def _group_sums(with_first: NDArray, with_all: NDArray, members: NDArray) -> NDArray:
    """Return, for one group and then the other, the sum and the sum of squares of each member's sum over it."""
    sums = np.zeros((4, members.shape[1]))
    a, a_squares, b, b_squares = sums[0], sums[1], sums[2], sums[3]
    for person in range(len(members)):
        inside, is_first = with_first[person], members[person]
        for k in range(len(inside)):
            first, second = inside[k] * is_first[k], (with_all[person] - inside[k]) * (1 - is_first[k])
            a[k] += first
            a_squares[k] += first * first
            b[k] += second
            b_squares[k] += second * second
    return sums


@compiled(error_model="numpy")
def _statistics(sums: NDArray, first: Scales, second: Scales) -> NDArray:
    """Return the statistic of each split, from each feature's `_group_sums`."""
    result, variance = np.empty((len(sums), sums.shape[2])), np.empty(sums.shape[2])
    for feature in range(len(sums)):
        own, size, squares = sums[feature], result[feature], 0.0
        for k in range(len(size)):
            a, b = own[0, k] * first.mean, own[2, k] * second.mean
            size[k] = abs(a - b)
            variance[k] = first.variance * max(own[1, k] * first.square - a * a, 0.0)
            variance[k] += second.variance * max(own[3, k] * second.square - b * b, 0.0)
            squares += (a - b) ** 2
        floor = 0.01 * squares / len(size) + 1e-12  # a group of two has no spread
        for k in range(len(size)):
            size[k] /= np.sqrt(variance[k] + floor)
    return result
