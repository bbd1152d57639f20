"""Compiled steps of the test of cluster mass.

A stretch is a run of one feature's frames beyond a threshold, on one side. Its mass is the sum of its frames' excess:
of their weighted score over the `limit`, or with `squared`, of the one square over the other.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled, inner
from .simd import absolute, convert, load, maximum, total

LANES = 64
# The columns of a table of stretches, which is int32. `STOP` is the first frame after, and `MASS` holds the bits of
# a float32 that is negative for a stretch below the threshold's negative.
DRAW, FEATURE, START, STOP, MASS = range(5)


@njit(inline="always")
def mass_bound(row: NDArray, live: NDArray, n: int, weight: float, limit: float, squared: bool) -> np.float32:
    """Return a mass that no stretch of a row exceeds: the excess of all the blocks that one can touch."""
    chain = bound = np.float32(0)
    for t in range(0, n, LANES):
        sizes = convert(absolute(load(row, t, LANES) & load(live, t, LANES)), np.float32) * weight
        excess = sizes * sizes - limit * limit * 0.999 if squared else sizes - limit * 0.999
        chain = total(maximum(excess, 0), 1) + (chain if abs(row[t]) * weight > limit else np.float32(0))
        bound = max(bound, chain)
    return bound


@inner
def scan(
    row: NDArray,
    first: int,
    n: int,
    weight: float,
    limit: float,
    squared: bool,
    two_sided: bool,
    found: list,
    draw: int,
    feature: int,
) -> np.float32:
    """Return the largest mass from frame `first` up to `n`. Unless `draw` is negative, also add them to `found`."""
    largest, t, passing = np.float32(0), first, limit / weight
    while t < n:
        if row[t] <= passing and not (two_sided and row[t] < -passing):
            t += 1
            continue
        start, sign, mass = t, 1 if row[t] > 0 else -1, 0.0
        while t < n and sign * row[t] > passing:
            size = sign * row[t] * weight
            mass += size * size - limit * limit if squared else size - limit
            t += 1
        largest = max(largest, np.float32(mass))
        if draw >= 0:
            found.append((draw, feature, start, t, sign * mass))
    return largest


@inner
def as_table(found: list) -> NDArray:
    table = np.empty((len(found), 5), np.int32)
    masses = table.view(np.float32)
    for i, (draw, feature, start, stop, mass) in enumerate(found):
        table[i, DRAW], table[i, FEATURE], table[i, START], table[i, STOP] = draw, feature, start, stop
        masses[i, MASS] = mass
    return table


@compiled()
def find(values: NDArray, edges: NDArray, limit: float, two_sided: bool, n_listed: int) -> tuple[NDArray, NDArray]:
    """Return the stretches of the first `n_listed` draws, and the largest mass in each draw.

    `values` is (features, draws, frames), and `edges` are the frames at which its runs begin and end.
    """
    found, heaviest = [(0, 0, 0, 0, 0.0) for _ in range(0)], np.zeros(values.shape[1], np.float32)
    for k in range(values.shape[1]):
        for feature in range(len(values)):
            for run in range(len(edges) - 1):
                row, listed = values[feature, k], k if k < n_listed else -1
                mass = scan(row, edges[run], edges[run + 1], 1.0, limit, False, two_sided, found, listed, feature)
                heaviest[k] = max(heaviest[k], mass)
    return as_table(found), heaviest


def masses_of(table: NDArray) -> NDArray:
    return table.view(np.float32)[:, MASS]


@njit(inline="always")
def _root(parents: NDArray, item: int) -> int:
    while parents[item] != item:
        parents[item] = parents[parents[item]]
        item = parents[item]
    return item


@compiled()
def join(table: NDArray, starts: NDArray, neighbours: NDArray) -> NDArray:
    """Return, for each stretch, the first of those that it is connected with in space and time.

    The table is sorted by draw and then by feature. Stretches of one draw and sign connect where they share a frame
    and their features are neighbours, as the CSR arrays `starts` and `neighbours` give them.
    """
    parents, first_of = np.arange(len(table)), np.full(len(starts) - 1, -1)
    for i in range(len(table)):
        draw, feature = table[i, DRAW], table[i, FEATURE]
        if i == 0 or table[i - 1, FEATURE] != feature or table[i - 1, DRAW] != draw:
            first_of[feature] = i
        for other in neighbours[starts[feature] : starts[feature + 1]]:
            j = first_of[other]
            while 0 <= j < i and table[j, FEATURE] == other and table[j, DRAW] == draw:
                overlap = table[j, START] < table[i, STOP] and table[i, START] < table[j, STOP]
                if overlap and (table[i, MASS] < 0) == (table[j, MASS] < 0):
                    a, b = _root(parents, i), _root(parents, j)
                    parents[max(a, b)] = min(a, b)
                j += 1
    for i in range(len(table)):
        parents[i] = parents[parents[i]]
    return parents


@compiled()
def peak_frames(series: NDArray, table: NDArray, first: int) -> NDArray:
    """Return where each stretch lies farthest out in (frames, features) series, whose features start at `first`."""
    frames = table[:, START].copy()
    for i in range(len(table)):
        column, sign = series[:, table[i, FEATURE] - first], -1 if table[i, MASS] < 0 else 1
        for t in range(table[i, START], table[i, STOP]):
            if sign * column[t] > sign * column[frames[i]]:
                frames[i] = t
    return frames
