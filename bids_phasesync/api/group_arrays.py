"""A group's arrays, as the Python API takes them: into chunks for a test, and its results back into their shape."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..inference.repeated_runs import People, enough_people
from ..kernels.observed import arranged
from ..limits import MAX_FRAMES
from ..measures.arrays import as_group, check_window, links
from ..measures.group import GROUP_MEASURES
from ..measures.phase_check import checked_phases
from ..measures.phase_chunk import PhaseChunk, chunk_size
from ..parallel import Chunks, spans
from ..signal.phase import RADIANS_PER_CODE

_VALUES_AT_ONCE = 50_000  # so that they stay in the processor's cache


def check_settings(n_permutations: int, alpha: float) -> None:
    if n_permutations < 0 or not 0 < alpha < 1:
        raise ValueError("n_permutations must be 0 or more, and alpha between 0 and 1")


@dataclass(frozen=True)
class _Arranged:
    """Reads like (features, subjects, frames) of some of the values: as they are, or with `per_code` as phase codes."""

    values: NDArray
    frames: NDArray
    features: NDArray
    per_code: float = 0.0

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self), len(self.values), len(self.frames)

    def __len__(self) -> int:
        return len(self.features)

    def __getitem__(self, index: slice | NDArray) -> NDArray:
        features = np.ascontiguousarray(self.features[index])
        room = np.empty((len(features), *self.shape[1:]), np.int16 if self.per_code else np.float32)
        return arranged(self.values, self.frames, features, self.per_code, room)


@dataclass(frozen=True)
class GroupArrays:
    """The part of (subjects, time, features) phases that enough subjects have.

    Attributes
    ----------
    nodes : the phases of that part
    frames : marks its frames among all
    tested : marks the features, or for a linked measure the links, that it holds
    """

    nodes: PhaseChunk
    frames: NDArray
    tested: NDArray
    linked: bool
    n_nodes: int  # before any were left out

    @classmethod
    def of(cls, phases: ArrayLike, envelope: ArrayLike | None, metric: str, min_subjects: float = 1) -> "GroupArrays":
        if metric not in GROUP_MEASURES:
            raise ValueError(f"unknown metric {metric!r}: choose from {', '.join(GROUP_MEASURES)}")
        if not 0 < min_subjects <= 1:
            raise ValueError(f"min_subjects is a share above 0 and up to 1, not {min_subjects}")
        group, measure, amplitudes = as_group(phases, keep_single=True), GROUP_MEASURES[metric], None
        checked_phases(group)
        if measure.windowed:
            if envelope is None or np.shape(envelope) != group.shape:
                raise ValueError(f"{metric} needs an envelope of the shape of the phases; see analytic_signal")
            amplitudes = as_group(envelope, keep_single=True)

        def finite(subject: int) -> NDArray:
            known = np.isfinite(group[subject])
            return known if amplitudes is None else known & np.isfinite(amplitudes[subject])

        has, gappy = np.ones(group.shape[::2], bool), []
        for subject in range(len(group)):
            if not (known := finite(subject)).all():
                has[subject] = known.any(axis=0)
                gappy.append(subject)
        fewest, frames = enough_people(min_subjects, len(group)), np.ones(group.shape[1], bool)
        kept = has.sum(axis=0) >= fewest
        for subject in gappy:
            frames &= (finite(subject) | ~(has[subject] & kept)).all(axis=1)
        if not 2 <= frames.sum() <= MAX_FRAMES:
            raise ValueError(f"{frames.sum()} frames are valid in all subjects; the test takes 2 to {MAX_FRAMES}")
        if kept.sum() < 1 + measure.linked:
            raise ValueError(f"{kept.sum()} features have a phase in enough subjects, too few for {metric}")
        present = None if has[:, kept].all() else np.ascontiguousarray(has[:, kept].T)
        places = np.flatnonzero(frames), np.flatnonzero(kept)
        codes: Any = _Arranged(group, *places, 1 / RADIANS_PER_CODE)
        sizes: Any = None if amplitudes is None else _Arranged(amplitudes, *places)
        if measure.linked:  # each node is then read many times
            codes, sizes = codes[:], None if sizes is None else sizes[:]
        tested = kept[links(len(kept))].all(axis=1) if measure.linked else kept
        return cls(PhaseChunk(codes, sizes, present=present, fewest=fewest), frames, tested, measure.linked, len(kept))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The subjects, frames and features of the test."""
        return self.nodes.codes.shape[1], self.nodes.codes.shape[2], int(self.tested.sum())

    def people(self, labels: Sequence[Hashable] | None) -> People:
        people = People.of(range(self.shape[0]) if labels is None else labels)
        if len(people.of_run) != self.shape[0] or len(people) < 2:
            raise ValueError(
                f"people needs a label for each of the {self.shape[0]} runs, and at least 2 different ones"
            )
        return people

    def chunks(self) -> Chunks[PhaseChunk]:
        return self.nodes.chunks(self.linked, chunk_size(*self.shape[:2]))

    def rows(self, window: int | None) -> NDArray:
        """Return the frames that have a value: the valid ones, or the centres of their complete windows."""
        rows = np.flatnonzero(self.frames)
        if window is None:
            return rows
        check_window(window, len(rows))
        if np.ptp(rows) >= len(rows):
            raise ValueError("windows need valid frames that follow each other without a gap")
        return rows[window // 2 :][: len(rows) - window + 1]

    def per_frame(self, read: Callable[[slice], NDArray] | None, rows: NDArray) -> NDArray:
        """Return (frames, features), given what reads some of the `rows` of the tested features."""
        full = np.empty((len(self.frames), len(self.tested)))
        full[np.setdiff1d(np.arange(len(full)), () if read is None else rows)] = np.nan
        for some in spans(len(rows), max(1, _VALUES_AT_ONCE // full.shape[1])) if read else ():
            assert read is not None
            if self.tested.all():
                full[rows[some]] = read(some)
            else:
                full[rows[some]] = np.nan
                full[np.ix_(rows[some], self.tested)] = read(some)
        return full

    def per_feature(self, values: NDArray | None) -> NDArray:
        full = np.full(len(self.tested), np.nan)
        full[self.tested] = np.nan if values is None else values
        return full
