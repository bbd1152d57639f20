"""Cluster mass (Maris and Oostenveld 2007) of any statistic of frames, under any null.

A stretch is a run of one feature's frames beyond a cluster-forming threshold, and its mass is their summed excess. A
cluster is one stretch, or with a `Neighbourhood` all that touch in space and time. Its p is the share of draws whose
heaviest cluster, anywhere, is at least as heavy.
"""

import io
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import IO, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...kernels import stretches
from ...kernels.stretches import DRAW, FEATURE, START, STOP, masses_of
from ...parallel import Pool
from ..driver import Store
from .neighbourhood import Neighbourhood
from .step_down import p_of_maxima

OF_MASS = "the largest mass in each draw (Maris and Oostenveld, 2007)"
_ROW_BYTES = 20
_STRETCHES_AT_ONCE = 500_000
_BATCH_BYTES = 100 * _STRETCHES_AT_ONCE


def forming_p(in_space: bool) -> float:
    """Return the share of frames that pass the cluster-forming threshold of a z or t statistic by chance."""
    return 0.0025 if in_space else 0.05


class Stretches(NamedTuple):
    """What the test needs of some features' statistic. The shift test's kernel finds the same as it goes.

    Attributes
    ----------
    table : as `kernels.stretches` describes it, sorted by draw and then by feature. It has the observed stretches, and
        for clusters in space those of all draws.
    heaviest : the largest mass in each draw, which clusters in space do not need
    """

    table: NDArray
    heaviest: NDArray

    @classmethod
    def of(
        cls,
        statistic: NDArray,
        threshold: float,
        two_sided: bool,
        in_space: bool = False,
        first: int = 0,
        segments: tuple[int, ...] = (),
    ) -> "Stretches":
        """Scan (features, 1 + draws, frames) values, of which draw 0 is observed. The features start at `first`.

        No stretch crosses a join between `segments`, which are the frames of each run in turn.
        """
        edges, n_listed = np.cumsum([0, *(segments or statistic.shape[2:])]), statistic.shape[1] if in_space else 1
        table, heaviest = stretches.find(np.ascontiguousarray(statistic), edges, threshold, two_sided, n_listed)
        table[:, FEATURE] += first
        return cls(table, heaviest)

    @classmethod
    def together(cls, parts: Sequence["Stretches"]) -> "Stretches":
        """Combine those of successive features."""
        table = np.vstack([part.table for part in parts])
        return cls(table[np.argsort(table[:, DRAW], kind="stable")], np.max([part.heaviest for part in parts], axis=0))


class _Spool:
    """Takes tables of stretches feature by feature, and gives them back draw by draw."""

    def __init__(self, file: IO[bytes], n_draws: int) -> None:
        self._file, self._lock, self._n_draws = file, threading.Lock(), n_draws
        self._starts: list[NDArray] = []  # of each table, the row in the file at which each draw begins

    def add(self, table: NDArray) -> None:
        first = self._starts[-1][-1] if self._starts else 0
        self._starts.append(first + np.searchsorted(table[:, DRAW], np.arange(self._n_draws + 2)))
        self._file.write(table.tobytes())

    def read(self, draws: slice) -> tuple[NDArray]:
        pieces = []
        with self._lock:
            for starts in self._starts:
                self._file.seek(int(starts[draws.start]) * _ROW_BYTES)
                pieces.append(self._file.read(int(starts[draws.stop] - starts[draws.start]) * _ROW_BYTES))
        table = np.frombuffer(b"".join(pieces), np.int32).reshape(-1, 5)
        return (table[np.argsort(table[:, DRAW], kind="stable")],)

    def null_batches(self) -> list[slice]:
        """Divide the draws after the observed one into batches with a bounded number of stretches."""
        counts = np.sum([np.diff(starts) for starts in self._starts], axis=0)[1:]
        batch_of = np.cumsum(counts) // _STRETCHES_AT_ONCE
        edges = [1, *(2 + np.flatnonzero(np.diff(batch_of))), 1 + self._n_draws]
        return [slice(int(a), int(b)) for a, b in pairwise(edges)]

    def close(self) -> None:
        self._file.close()


def _joined(graph: tuple[NDArray, NDArray], table: NDArray) -> tuple[NDArray, NDArray]:
    """Return each stretch's cluster, as the row of its first, and at those rows the cluster's mass."""
    cluster = stretches.join(table, *graph)
    return cluster, np.bincount(cluster, np.abs(masses_of(table)), len(table))


def _heaviest(graph: tuple[NDArray, NDArray], table: NDArray) -> tuple[NDArray, NDArray]:
    """Return the draws that have a cluster, and the largest mass of each."""
    draws, starts = np.unique(table[:, DRAW], return_index=True)
    return draws, np.maximum.reduceat(_joined(graph, table)[1], starts) if len(table) else np.zeros(0)


@dataclass(frozen=True)
class Clusters:
    """The observed clusters.

    Attributes
    ----------
    stretches : their table, in the order of the features
    cluster : of each stretch, as an index into `mass` and `p_fwe`
    heaviest : the largest mass in each draw of the null
    """

    stretches: NDArray
    cluster: NDArray
    mass: NDArray
    p_fwe: NDArray
    heaviest: NDArray = field(default_factory=lambda: np.zeros(0))

    def against(self, nulls: Sequence[NDArray]) -> "Clusters":
        """Test them against the heaviest masses of one or more nulls. The largest p counts."""
        return replace(self, p_fwe=np.max([p_of_maxima(self.mass, heaviest) for heaviest in nulls], axis=0))

    def significant(self, alpha: float) -> "Clusters":
        """Keep those with a family-wise p of at most `alpha`, the heaviest first."""
        kept = np.flatnonzero(self.p_fwe <= alpha)
        kept, number = kept[np.argsort(-self.mass[kept], kind="stable")], np.full(len(self.mass), -1)
        number[kept] = np.arange(len(kept))
        rows = number[self.cluster] >= 0
        return Clusters(
            self.stretches[rows], number[self.cluster[rows]], self.mass[kept], self.p_fwe[kept], self.heaviest
        )

    def describe(self, series: Store, parts: list[slice]) -> pd.DataFrame:
        """Return a row per cluster, given the measure's series and the parts in which to read it.

        It has its `start` and `stop` frame, the `feature` and `frame` of its `peak`, its `mean` over all its frames
        and features, and its `size` in features.
        """
        table = self.stretches
        frames, (values, sums) = np.zeros(len(table), int), np.zeros((2, len(table)))
        for part in parts:
            rows = slice(*np.searchsorted(table[:, FEATURE], [part.start, part.stop]))
            if rows.start < rows.stop:
                piece = np.ascontiguousarray(series[:, part])
                frames[rows] = stretches.peak_frames(piece, table[rows], part.start)
                own = table[rows, FEATURE] - part.start
                values[rows] = piece[frames[rows], own]
                so_far = np.pad(np.cumsum(piece, axis=0, dtype=float), ((1, 0), (0, 0)))
                sums[rows] = so_far[table[rows, STOP], own] - so_far[table[rows, START], own]
        columns = {"feature": table[:, FEATURE], "start": table[:, START], "stop": table[:, STOP], "frame": frames}
        every = pd.DataFrame({**columns, "peak": values, "height": values * np.copysign(1, masses_of(table))})
        grouped = every.groupby(self.cluster)
        peaks = every.loc[grouped["height"].idxmax(), ["feature", "frame", "peak"]].reset_index(drop=True)
        spans = {"start": grouped["start"].min(), "stop": grouped["stop"].max(), "size": grouped["feature"].nunique()}
        totals, counts = (np.bincount(self.cluster, each) for each in (sums, table[:, STOP] - table[:, START]))
        return peaks.assign(**spans, mean=totals / counts, mass=self.mass, p_fwe=self.p_fwe)


class ClusterAccumulator:
    """Collects `Stretches` in feature order, and tests their clusters: in time, or in a `neighbourhood` too."""

    def __init__(self, n_draws: int, neighbourhood: Neighbourhood | None = None) -> None:
        self._heaviest, self._neighbourhood = np.zeros(1 + n_draws), neighbourhood
        self._spool = _Spool(neighbourhood.spool() if neighbourhood else io.BytesIO(), n_draws if neighbourhood else 0)

    def add(self, found: Stretches) -> None:
        self._spool.add(found.table)
        if self._neighbourhood is None:
            np.maximum(self._heaviest, found.heaviest, out=self._heaviest)

    def result(self, pool: Pool) -> Clusters:
        with closing(self._spool):
            (table,) = self._spool.read(slice(0, 1))
            cluster, masses = np.arange(len(table)), np.abs(masses_of(table)).astype(float)
            if self._neighbourhood:
                graph, batches = self._neighbourhood.graph, self._spool.null_batches()
                for draws, mass in pool.spread(partial(_heaviest, graph), self._spool.read, batches, _BATCH_BYTES):
                    self._heaviest[draws] = mass
                roots, masses = _joined(graph, table)
                firsts, cluster = np.unique(roots, return_inverse=True)
                masses = masses[firsts]
        return Clusters(table, cluster, masses, p_of_maxima(masses, self._heaviest[1:]), self._heaviest[1:])


NO_CLUSTERS = Clusters(np.zeros((0, 5), np.int32), np.zeros(0, int), np.zeros(0), np.zeros(0))
