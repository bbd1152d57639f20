"""The frames that all the conditions of a design have, for a test that compares them moment by moment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError, listing
from ....io.records import ShownEvent
from ....io.time_origin import TIME_TOLERANCE
from ....io.timeline import Timeline
from ....measures.phase_chunk import PhaseChunk, consecutive
from ....parallel import Chunks
from ....signal.phase import MIN_VALID_FRAMES
from ...assembly.events import shared_events
from ...group import Group


@dataclass(frozen=True, eq=False)
class CommonFrames:
    """`kept` has, for each condition's group, where the frames of the `timeline` are among its valid ones."""

    timeline: Timeline
    kept: list[NDArray]
    events: list[ShownEvent]  # if all the groups have the same

    @classmethod
    def of(cls, sources: Sequence[Group], group: Group) -> "CommonFrames":
        runs = [list(line.parts or [line]) for source in sources if (line := source.timeline)]
        first, named = runs[0][0], listing(source.name for source in sources)
        if any(len(own) != len(runs[0]) or abs(own[0].tr - first.tr) * first.n_frames > TIME_TOLERANCE for own in runs):
            raise DataError(
                f"--over-time compares conditions moment by moment, but {named} differ in their TR or in the number "
                "of joined runs. Leave it out, or select conditions with the same stimulus."
            )
        common = list(map(_shared, zip(*runs, strict=True)))
        if min(line.valid.stop - line.valid.start for line in common) < MIN_VALID_FRAMES:
            raise DataError(f"{named} share fewer than {MIN_VALID_FRAMES} valid frames. Leave out --over-time.")
        events = list(map(shared_events, sources))
        same_events = all(own == events[0] for own in events)
        if not same_events or (len(sources) > 1 and not events[0]):
            doubt = "no events show that they did" if same_events else "their events differ"
            group.warnings.add(
                f"--over-time compares {named} at the same times. That has a meaning only if they had the same "
                f"stimulus, and {doubt}."
            )
        return cls(Timeline.joined(common), [_positions(common, own) for own in runs], events[0] * same_events)

    @property
    def segments(self) -> tuple[int, ...]:
        return self.timeline.segments or (self.timeline.n_valid,)

    def cut(self, of_sources: Sequence[Chunks[PhaseChunk]]) -> list[Chunks[PhaseChunk]]:
        return list(map(self._cut, of_sources, self.kept)) if len(of_sources) > 1 else list(of_sources)

    def _cut(self, chunks: Chunks[PhaseChunk], frames: NDArray) -> Chunks[PhaseChunk]:
        segments = self.timeline.segments
        return Chunks(chunks.parts, lambda part: replace(chunks.read(part).taken(frames, 2), segments=segments))


def _shared(lines: Sequence[Timeline]) -> Timeline:
    valid = slice(max(line.valid.start for line in lines), min(line.valid.stop for line in lines))
    return replace(lines[0], n_frames=min(line.n_frames for line in lines), valid=valid)


def _positions(common: Sequence[Timeline], own: Sequence[Timeline]) -> NDArray:
    spans = zip(consecutive([line.n_valid for line in own]), common, own, strict=True)
    return np.concatenate([span.start + shared.frames - line.valid.start for span, shared, line in spans])
