"""Permutation p values, and their step-down family-wise correction by the maximum statistic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...compiled import compiled
from .fdr import benjamini_hochberg

TAIL_START, BINS_PER_Z, TAIL_BINS = 2.0, 100, 2048


class Significance(NamedTuple):
    """Per feature: uncorrected p, Benjamini-Hochberg q, and step-down family-wise p."""

    p: NDArray
    q: NDArray
    p_fwe: NDArray


class MaximumNull(NamedTuple):
    """Each feature's observed statistic, and each permutation's largest over all features."""

    statistic: NDArray
    maxima: NDArray


class Exceedances(NamedTuple):
    """What the step-down test needs of some features' nulls, without their feature x permutation matrix.

    The test compares a feature with each permutation's maximum over the features that are no stronger.
    So a null value counts only if it beats those of all weaker features: about ln(features) per
    permutation. These records are the columns of `records`: permutation, observed value, null value.

    `standardised` is each observed value's bin of z, among its feature's values, and `tail` the histogram of
    the z of all values, observed and null.
    """

    observed: NDArray
    counts: NDArray
    records: NDArray
    standardised: NDArray
    tail: NDArray
    maxima: NDArray  # of each permutation, over these features

    @classmethod
    def of(cls, statistics: NDArray) -> "Exceedances":
        """Reduce (features, 1 + permutations) statistics, whose column 0 is the observed one."""
        observed, statistics = statistics[:, 0].astype(float), np.ascontiguousarray(statistics)
        counts, records, maxima = _scan(statistics, np.argsort(observed, kind="stable"))
        standardised, tail = _standardised_tail(statistics)
        return cls(observed, counts, records, standardised, tail, maxima)


@compiled(error_model="numpy")
def _standardised_tail(statistics: NDArray) -> tuple[NDArray, NDArray]:
    """Bin 0 stands for every z below `TAIL_START`, and is not counted."""
    observed, tail = np.zeros(len(statistics), np.int64), np.zeros(TAIL_BINS, np.int64)
    for feature in range(len(statistics)):
        row, centre, total, squares = statistics[feature], float(statistics[feature, 0]), 0.0, 0.0
        for value in row:
            total += value - centre
            squares += (value - centre) ** 2
        mean, variance = centre + total / len(row), squares / len(row) - (total / len(row)) ** 2
        if variance > 0:
            start, per_bin = mean + TAIL_START * np.sqrt(variance), BINS_PER_Z / np.sqrt(variance)
            for k in range(len(row)):
                if row[k] >= start:
                    place = min(1 + int((row[k] - start) * per_bin), TAIL_BINS - 1)
                    tail[place] += 1
                    if k == 0:
                        observed[feature] = place
    return observed, tail


@compiled()
def _scan(statistics: NDArray, order: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    counts = np.zeros(len(statistics), np.int64)
    best = np.full(statistics.shape[1], -np.inf)
    found = []
    for feature in order:
        row = statistics[feature]
        count = 0
        for k in range(1, len(row)):
            count += row[k] >= row[0]
            if row[k] > best[k]:
                best[k] = row[k]
                if row[k] >= row[0]:
                    found.append((k, feature))
        counts[feature] = count
    records = np.empty((3, len(found)))
    for i, (k, feature) in enumerate(found):
        records[0, i], records[1, i], records[2, i] = k, statistics[feature, 0], statistics[feature, k]
    return counts, records, best[1:]


@compiled()
def _prune(records: NDArray, order: NDArray, n_permutations: int) -> tuple[NDArray, NDArray]:
    """Keep the records that beat those of weaker features; also return the value that each one beat.

    `order` sorts them by their observed value. numba would take seconds to compile its own sort.
    """
    best = np.full(n_permutations + 1, -np.inf)
    keep, beaten = [], []
    for i in order:
        k = int(records[0, i])
        if records[2, i] > best[k]:
            keep.append(i)
            beaten.append(best[k])
            best[k] = records[2, i]
    return records[:, np.array(keep, np.int64)], np.array(beaten, np.float64)


class StepDown:
    """Collects `Exceedances` chunk by chunk and gives the step-down test of Nichols and Holmes (2002)."""

    def __init__(self, n_permutations: int) -> None:
        self.n_permutations = n_permutations
        self._observed: list[NDArray] = []
        self._counts: list[NDArray] = []
        self._records: list[NDArray] = []
        self._standardised: list[NDArray] = []
        self._tail = np.zeros(TAIL_BINS, np.int64)
        self._maxima = np.full(n_permutations, -np.inf)

    def add(self, part: Exceedances) -> None:
        self._observed.append(part.observed)
        self._counts.append(part.counts)
        self._records.append(part.records)
        self._standardised.append(part.standardised)
        self._tail += part.tail
        np.maximum(self._maxima, part.maxima, out=self._maxima)
        if len(self._records) > 32:
            self._records = [self._pruned()[0]]

    def null(self) -> "MaximumNull":
        return MaximumNull(np.concatenate(self._observed), self._maxima)

    def _pruned(self) -> tuple[NDArray, NDArray]:
        records = np.ascontiguousarray(np.hstack(self._records))
        return _prune(records, np.argsort(records[1], kind="stable"), self.n_permutations)

    def result(self, pooled: bool = True) -> Significance:
        """Return the tests, with features in the order in which they were added. See `_uncorrected` for `pooled`."""
        observed = np.concatenate(self._observed)
        order = np.argsort(observed, kind="stable")
        ordered = observed[order]
        (_, weakest, null), beaten = self._pruned()
        # A record counts against features from its own up to its null value, less those already counted.
        first = np.maximum(np.searchsorted(ordered, weakest), np.searchsorted(ordered, beaten, side="right"))
        last = np.searchsorted(ordered, null, side="right")
        size = len(ordered) + 1
        counts = np.cumsum(np.bincount(first, minlength=size) - np.bincount(last, minlength=size))[:-1]
        p_fwe = np.empty(len(ordered))
        p_fwe[order] = (1 + np.maximum.accumulate(counts[::-1])[::-1]) / (1 + self.n_permutations)
        p = self._uncorrected() if pooled else (1 + np.concatenate(self._counts)) / (1 + self.n_permutations)
        return Significance(p, benjamini_hochberg(p), p_fwe)

    def _uncorrected(self) -> NDArray:
        """Return each feature's permutation p, and below its floor that of all features' standardised nulls.

        At the floor of 1 / (1 + permutations), a few strong features among many could never pass FDR. The pooled
        p is right on average over the features, whatever the shapes of their nulls, and that is what FDR needs.
        """
        counts, bins = np.concatenate(self._counts), np.concatenate(self._standardised)
        p = (1 + counts) / (1 + self.n_permutations)
        pooled = np.cumsum(self._tail[::-1])[::-1][bins] / (len(p) * (1 + self.n_permutations))
        return np.where((counts == 0) & (bins > 0), np.minimum(p, pooled), p)


def step_down(statistics: NDArray) -> Significance:
    """Test (features, 1 + permutations) statistics that fit in memory; column 0 is the observed one."""
    test = StepDown(statistics.shape[1] - 1)
    test.add(Exceedances.of(statistics))
    return test.result()


def p_of_maxima(observed: NDArray, maxima: NDArray) -> NDArray:
    """Return the single-step family-wise p of some values, given the largest value of each draw."""
    return (1 + len(maxima) - np.searchsorted(np.sort(maxima), observed)) / (1 + len(maxima))
