"""The time axis of a result."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .scratch import Readable


@dataclass(frozen=True)
class Timeline:
    """The frames of an output. `valid` runs from the first that has a value to the last.

    Joined runs follow each other as `parts`, with their invalid frames between them.
    """

    n_frames: int
    tr: float
    start: float
    valid: slice
    parts: tuple["Timeline", ...] = ()

    @classmethod
    def joined(cls, parts: Sequence["Timeline"]) -> "Timeline":
        first, last, n_frames = parts[0], parts[-1], sum(part.n_frames for part in parts)
        valid = slice(first.valid.start, n_frames - last.n_frames + last.valid.stop)
        return cls(n_frames, first.tr, first.start, valid, tuple(parts)) if len(parts) > 1 else first

    @property
    def times(self) -> NDArray:
        return self.start + self.tr * np.arange(self.n_frames)

    @property
    def first_frames(self) -> list[int]:
        """Where each of the parts begins."""
        return np.cumsum([0, *(part.n_frames for part in self.parts[:-1])]).tolist()

    @cached_property
    def frames(self) -> NDArray:
        """The frames that have values."""
        if not self.parts:
            return np.arange(self.valid.start, self.valid.stop)
        return np.concatenate([first + part.frames for first, part in zip(self.first_frames, self.parts, strict=True)])

    @property
    def n_valid(self) -> int:
        return len(self.frames)

    @property
    def segments(self) -> tuple[int, ...]:
        """How many valid frames each of the parts has."""
        return tuple(part.n_valid for part in self.parts)

    @property
    def shortest(self) -> int:
        """The valid frames of the run, or of the shortest part."""
        return min(self.segments, default=self.n_valid)

    def windowed(self, window: int) -> "Timeline":
        """Keep the frames whose centred window is complete."""
        if self.parts:
            return self.joined([part.windowed(window) for part in self.parts])
        first = self.valid.start + window // 2
        return replace(self, valid=slice(first, first + self.n_valid - window + 1))

    def trimmed(self, count: int) -> "Timeline":
        """Take so many valid frames from each end of each run. A negative count adds frames, where there are any."""
        if self.parts:
            return self.joined([part.trimmed(count) for part in self.parts])
        return replace(self, valid=slice(max(0, self.valid.start + count), min(self.n_frames, self.valid.stop - count)))

    def rows(self, values: Readable, frames: slice, columns: slice, blank: float = np.nan) -> NDArray:
        """Read frames of a matrix that holds only the valid ones, with `blank` for the others."""
        first, last = np.searchsorted(self.frames, [frames.start, frames.stop]).tolist()
        found = values[first:last, columns]
        if len(found) == frames.stop - frames.start:
            return found
        result = np.full((frames.stop - frames.start, found.shape[1]), blank, found.dtype)
        result[self.frames[first:last] - frames.start] = found
        return result
