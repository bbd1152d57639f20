"""The comparison of two groups on a chunk of features, by permuting people."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import compiled
from ..parallel import spans
from .block import Block, batch_size, mean_over_segments
from .corrections import Exceedances
from .description import STEP_DOWN, Description
from .driver import Effects
from .group_measures import GROUP_MEASURES, Coupling, GroupMeasure
from .kernels import splits
from .people import People
from .person_values import pair_values, person_values

MOST_PEOPLE_WITH_TIES = 40
FEATURES_AT_ONCE = 16
# Some features at a time, with their similarities and what `_group_sums` returns for each.
GroupSums = Iterator[tuple[slice | NDArray, NDArray, NDArray]]


class Factors(NamedTuple):
    """They turn a group's sum into its mean, its squares into their mean, and the spread into a jackknife variance."""

    mean: float
    square: float
    variance: float


def _of_pair_sums(n: int) -> Factors:
    """For a group of `n`, and each member's sum over it."""
    return Factors(1 / (n * (n - 1)), 1 / (n * (n - 1) ** 2), 4 * (n - 1) / max(n - 2, 1) ** 2)


def _of_own_values(n: int) -> Factors:
    """The same where a pair's value is the mean of its two people's."""
    return Factors(1 / n, 1 / n, (n > 2) / (n - 1))


def analyse_groups(
    name: str, first: NDArray, n_permutations: int, seed: int, block: Block, people: People | None = None
) -> Effects:
    """Compare the subjects marked `first` with the others, by permuting people.

    A group's value is the mean over its pairs of the measure's similarity, which does not depend on its size.
    Each permutation's difference is divided by its own standard error, as in Welch's test. That limits false
    positives when the groups are equally synchronous but differ in timing or spread.
    """
    everyone = people or People.of(range(len(first)))
    values, statistics = np.full((len(block), 1), np.nan), np.zeros((len(block), 1 + n_permutations))
    for features, subjects, complete in block.by_presence():
        if not subjects.any():
            continue
        present = everyone.among(subjects)
        sides = first[subjects][present.first_runs]
        if min(sides.sum(), (~sides).sum()) < 2:
            continue
        shuffled = np.random.default_rng(seed).permuted(np.tile(sides, (n_permutations, 1)), axis=1)
        members = np.ascontiguousarray(np.vstack([sides, shuffled]).T, float)
        for part, difference, of_splits in _compare(GROUP_MEASURES[name], complete, present, members):
            values[features[part], 0], statistics[features[part]] = difference, of_splits
    return Effects(values, Exceedances.of(statistics.round(6)))  # rounding makes a repeated split an exact tie


def describe_comparison(name: str, n_permutations: int) -> Description:
    """Say what `analyse_groups` does."""
    tested = "the difference between the groups"
    details = f"A group's value was its {GROUP_MEASURES[name].pair_title}."
    if not n_permutations:
        return Description(tested, two_sided=True, details=f"There were no permutations. {details}")
    statistic = "its ratio to its jackknife standard error"
    return Description(tested, statistic, "permutations of subjects", n_permutations, STEP_DOWN, True, details)


def _compare(
    measure: GroupMeasure, block: Block, people: People, members: NDArray
) -> Iterator[tuple[slice | NDArray, NDArray, NDArray]]:
    """Yield some features, their difference, and the statistic under each of the (people, splits) `members`."""
    sides = members[:, 0], 1 - members[:, 0]
    sizes = [int(side.sum()) for side in sides]
    if isinstance(measure, Coupling):
        values = person_values(measure, block, people)
        values -= values.mean(axis=1, keepdims=True)
        difference = values @ (sides[0] / sizes[0] - sides[1] / sizes[1])
        yield slice(None), difference, _statistics(_own_sums(values, members), *map(_of_own_values, sizes))
        return
    contrast = (_pair_weights(sides[0]) - _pair_weights(sides[1])).ravel()
    summed = _sums_of_many if len(people) > MOST_PEOPLE_WITH_TIES else _sums_of_few
    for part, similarity, sums in summed(measure, block, people, members):
        difference = similarity.reshape(len(sums), -1) @ contrast.astype(similarity.dtype)  # the sums may be rounded
        yield part, difference, _statistics(sums, *map(_of_pair_sums, sizes))


def _own_sums(values: NDArray, members: NDArray) -> NDArray:
    """Return each feature's `_group_sums` of (features, people) values that are each person's own."""
    powers = np.stack([values, values**2], axis=1)
    first = (powers.reshape(-1, len(members)) @ members).reshape(len(values), 2, -1)
    return np.hstack([first, powers.sum(axis=2, keepdims=True) - first])


def _pair_weights(side: NDArray) -> NDArray:
    """Return the weights of a mean over the pairs of the people who are marked."""
    pairs = np.outer(side, side) - np.diag(side)
    return pairs / pairs.sum()


def _similarity(measure: GroupMeasure, block: Block, people: People) -> NDArray:
    of_runs = mean_over_segments(measure.pair_values, next(block.batches(len(block)))[1])
    return people.means(people.means(of_runs), 2)


def _sums_of_few(measure: GroupMeasure, block: Block, people: People, members: NDArray) -> GroupSums:
    """Among few people a split comes up again with its sides swapped, and only double precision makes that a tie."""
    for part in spans(len(block), min(batch_size(block), 1 + 100_000 // members.size)):
        similarity = _similarity(measure, block.part(part), people)
        sums = [_group_sums(pairs @ members, pairs.sum(axis=1), members) for pairs in map(_centred_pairs, similarity)]
        yield part, similarity, np.array(sums)


def _sums_of_many(measure: GroupMeasure, block: Block, people: People, members: NDArray) -> GroupSums:
    """For links, `pair_values` gives the same similarity far more quickly, to 1e-4."""
    subsets = splits.as_subsets(members)
    # Links that end alike go together, so that fewer nodes are prepared for as many links.
    order = np.arange(len(block)) if block.pairs is None else np.argsort(block.pairs[:, 1], kind="stable")
    for some in spans(len(block), FEATURES_AT_ONCE * (1 + measure.linked)):
        part = order[some]
        similarity = (pair_values if measure.linked else _similarity)(measure, block.part(part), people)
        yield part, similarity, splits.group_sums(np.ascontiguousarray(similarity, np.float32), *subsets)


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
def _statistics(sums: NDArray, first: Factors, second: Factors) -> NDArray:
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
