"""The reliability of a measure's map, its time courses and people's values, in one pass over the features."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...measures.correlation import pearson
from ...measures.group import GroupMeasure
from ...measures.phase_chunk import PhaseChunk
from ...measures.subgroups import subgroup_series
from ...parallel import Chunks, Pool, spans
from ..driver import drive_anywhere
from ..repeated_runs import People
from .curve import COLUMNS, reliability_curve
from .people import Occasions
from .splits import SMALLEST_GROUP, Splits, largest_group

MAP, TIME_COURSE, NETWORK_TIME_COURSE, PEOPLE = "map", "time_course", "network_time_course", "people"
FEWEST_IN_MAP = 5  # features; a correlation over fewer says nothing
_VALUES_AT_ONCE = 1_000_000


class Reliability(NamedTuple):
    """`table` has the columns `of` and `COLUMNS`. `overall` is its last row of people for the mean over features."""

    table: pd.DataFrame
    overall: pd.Series | None
    n_features: int
    occasions: Occasions | None


def can_be_split(block: NDArray) -> bool:
    return largest_group(block) >= SMALLEST_GROUP


class _Found(NamedTuple):
    """Of some features that everyone has."""

    maps: NDArray  # (features, splits, 2)
    time_courses: NDArray  # (features, splits) correlations
    network_sums: dict[int, NDArray]  # of the (2 x splits, frames) series of each network's regions
    of_people: NDArray | None


@dataclass(frozen=True)
class _Pass:
    measure: GroupMeasure
    window: int
    members: NDArray  # (2 x splits, runs)
    occasions: Occasions | None

    def __call__(self, data: tuple[PhaseChunk, NDArray]) -> _Found | None:
        kept, chunk = data[0].complete()
        if not len(kept):
            return None
        network_of, (_, n_runs, n_frames) = data[1][kept], chunk.codes.shape
        maps, time_courses, sums = [], [], dict[int, NDArray]()
        for part, endpoints in chunk.batches(max(1, _VALUES_AT_ONCE // (max(len(self.members), n_runs) * n_frames))):
            series, summaries = subgroup_series(self.measure, endpoints, self.window, self.members)
            maps.append(summaries.reshape(len(series), -1, 2))
            time_courses.append(pearson(series[:, 0::2], series[:, 1::2]))
            for network, own in zip(network_of[part].tolist(), series, strict=True):
                if network >= 0:
                    sums[network] = sums.get(network, 0) + own
        return _Found(np.concatenate(maps), np.concatenate(time_courses), sums, self._of_people(chunk))

    def _of_people(self, chunk: PhaseChunk) -> NDArray | None:
        if self.occasions is None:
            return None
        parts = spans(len(chunk), max(1, _VALUES_AT_ONCE // chunk.n_subjects**2))
        return np.concatenate([self.occasions.values(self.measure, chunk.part(part)) for part in parts])


def split_half_reliability(
    measure: GroupMeasure,
    chunks: Chunks[PhaseChunk],
    people: People,
    block: NDArray,
    network_of: NDArray,
    pool: Pool,
    *,
    window: int,
    seed: int,
    alpha: float,
) -> Reliability:
    """`block` numbers each person's block, and `network_of` each feature's network, with -1 for none.

    Only the features that everyone has count.
    """
    splits, example = Splits.draw(block, seed), chunks.read(chunks.parts[0])
    occasions = Occasions.draw(measure, people, example, seed)
    members = people.for_runs(splits.members.reshape(-1, len(people)))
    with_networks = Chunks(chunks.parts, lambda part: (chunks.read(part), network_of[part]))
    memory = 1e8 + 8 * len(members) * example.codes.shape[2] * (network_of.max() + 1)
    found, sums = list[_Found](), dict[int, NDArray]()
    for _, each in drive_anywhere(_Pass(measure, window, members, occasions), with_networks, pool, memory):
        if each:
            sums |= {network: sums.get(network, 0) + own for network, own in each.network_sums.items()}
            found.append(each._replace(network_sums={}))
    if not found:
        return Reliability(pd.DataFrame(columns=["of", *COLUMNS]), None, 0, None)

    maps = _joined([each.maps for each in found])
    of_splits = {MAP: pearson(maps[:, :, 0].T, maps[:, :, 1].T)} if len(maps) >= FEWEST_IN_MAP else {}
    of_splits[TIME_COURSE] = median_of(np.concatenate([each.time_courses for each in found]))
    if sums:
        of_splits[NETWORK_TIME_COURSE] = median_of(np.array([pearson(own[0::2], own[1::2]) for own in sums.values()]))
    tables = {of: reliability_curve(splits, r.astype(float), alpha) for of, r in of_splits.items()}
    overall = None
    if occasions:
        values = _joined([each.of_people for each in found if each.of_people is not None])
        tables[PEOPLE] = occasions.reliability(values, block, seed, alpha)
        overall = occasions.reliability(values.mean(axis=0, keepdims=True), block, seed, alpha).iloc[-1]
    table = pd.concat(tables, names=["of"]).reset_index("of").reset_index(drop=True)
    return Reliability(table, overall, len(maps), occasions)


def _joined(parts: list[NDArray]) -> NDArray:
    """Sums follow the layout in memory, which a trip to a cluster can change."""
    return np.ascontiguousarray(np.concatenate(parts))


def median_of(correlations: NDArray) -> NDArray:
    """Return the median over features. One whose series is constant has no correlation, and does not count."""
    return pd.DataFrame(correlations).median().to_numpy()
