"""How well a person's value repeats: between their first two runs, or between the halves of one."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from ...measures.correlation import pearson
from ...measures.group import Coupling, GroupMeasure
from ...measures.phase_chunk import PhaseChunk, consecutive
from ..people.values import pair_values, person_values
from ..repeated_runs import People
from .splits import ladder

FEWEST_PEOPLE = 6
N_REFERENCES, N_RESAMPLES = 4, 40
_SHORTEST_HALF = 4  # frames


def memory_of(chunk: PhaseChunk) -> int:
    """Return after how many frames the phase has half forgotten itself, which is about 0.45 over the bandwidth."""
    phasors = chunk.nodes(slice(16)).by_segment()[0].phasors()
    longest = phasors.shape[2] // 4
    remains = (np.abs((phasors[:, :, lag:] * phasors[:, :, :-lag].conj()).mean()) for lag in range(1, longest))
    return next((lag for lag, left in enumerate(remains, 1) if left < 0.5), longest)


@dataclass(frozen=True)
class Occasions:
    """Two measurements of each person. Their synchrony is with the other people of a group of each of the `sizes`."""

    people: People
    gap: int  # the frames between the halves of a run, so that the filter does not carry one into the other
    sizes: NDArray
    references: NDArray  # random orders of the people; each one's group is they and those who follow them

    @classmethod
    def draw(cls, measure: GroupMeasure, people: People, example: PhaseChunk, seed: int) -> "Occasions | None":
        """None if there are too few people or frames."""
        gap, count, rng = memory_of(example), len(people), np.random.default_rng(seed)
        if count < FEWEST_PEOPLE or min(example.segments or example.codes.shape[2:]) < 2 * _SHORTEST_HALF + gap:
            return None
        sizes = np.array([count]) if isinstance(measure, Coupling) else ladder(FEWEST_PEOPLE, count)
        return cls(people, gap, sizes, np.array([rng.permutation(count) for _ in range(N_REFERENCES)]))

    @property
    def are_runs(self) -> bool:
        return bool(self.people.n_runs.min() > 1)

    def _both(self, chunk: PhaseChunk) -> list[tuple[PhaseChunk, People]]:
        if self.are_runs:
            person = pd.Series(self.people.of_run)
            nth = person.groupby(person).cumcount().to_numpy()
            runs = [np.flatnonzero(nth == n)[np.argsort(person[nth == n].to_numpy())] for n in (0, 1)]
            return [(chunk.taken(own, axis=1), People.of(range(len(own)))) for own in runs]
        runs = [np.arange(part.start, part.stop) for part in consecutive(chunk.segments or chunk.codes.shape[2:])]
        lengths = tuple((len(run) - self.gap) // 2 for run in runs)
        halves = (
            np.concatenate([run[-n:] if second else run[:n] for run, n in zip(runs, lengths, strict=True)])
            for second in (False, True)
        )
        segments = lengths if chunk.segments else ()
        return [(replace(chunk.taken(frames, axis=2), segments=segments), self.people) for frames in halves]

    def values(self, measure: GroupMeasure, chunk: PhaseChunk) -> NDArray:
        """Return (features, 2 occasions, sizes, references, people) values."""
        if isinstance(measure, Coupling):
            return np.stack([person_values(measure, *each) for each in self._both(chunk)], axis=1)[:, :, None, None]
        return np.stack([self._with_others(pair_values(measure, *each)) for each in self._both(chunk)], axis=1)

    def _with_others(self, pairs: NDArray) -> NDArray:
        """Give each person the mean of their pairs with those who follow them in each random order."""
        count, means = len(self.people), []
        for order in self.references:
            following = order[(np.argsort(order)[:, None] + np.arange(1, count)) % count]
            sums = np.cumsum(pairs[:, np.arange(count)[:, None], following], axis=2)
            means.append(sums[:, :, self.sizes - 2] / (self.sizes - 1))
        return np.array(means, np.float32).transpose(1, 3, 0, 2)

    def _agreement(self, values: NDArray) -> NDArray:
        """Pearson's r between halves. Between runs, the ICC(3,1) of Shrout and Fleiss (1979)."""
        first, second = values[:, 0], values[:, 1]
        if not self.are_runs:
            return pearson(first, second)
        together, apart = (first + second).var(axis=-1), (first - second).var(axis=-1)
        return (together - apart) / np.where(together + apart > 0, together + apart, np.nan)

    def reliability(self, values: NDArray, block: NDArray, seed: int, alpha: float) -> pd.DataFrame:
        """Return the median feature's at each size. The intervals are from a bootstrap of the people's blocks."""

        def estimate(some: NDArray) -> NDArray:
            return np.median(np.nan_to_num(self._agreement(some)), axis=0)

        rng, members = np.random.default_rng(seed), [np.flatnonzero(block == each) for each in range(block.max() + 1)]
        draws = rng.integers(len(members), size=(N_RESAMPLES, len(members)))
        one_reference = np.ascontiguousarray(values[:, :, :, 0])
        resampled = [estimate(one_reference.take(np.concatenate([members[i] for i in drawn]), -1)) for drawn in draws]
        r, error = estimate(values).mean(axis=1), np.std(resampled, axis=0, ddof=1)
        margin = error * special.stdtrit(len(members) - 1, 1 - alpha / 2)
        ends = {"low": np.maximum(r - margin, -1), "high": np.minimum(r + margin, 1)}
        return pd.DataFrame({"n": self.sizes, "r": r, **ends, "predicted": 0})
