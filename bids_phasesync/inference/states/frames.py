"""A run's frames as the vectors that states are clusters of, without holding all their link vectors."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from ...measures.arrays import links, square
from ...measures.pairwise import MEASURES, leading_eigenvectors, pieces
from ...parallel import Pool


class Frames(Protocol):
    """One run's frames as vectors, with the products that k-means needs."""

    def __len__(self) -> int: ...
    def vectors(self, rows: NDArray) -> NDArray: ...
    def dots(self, centres: NDArray) -> NDArray: ...
    def sums(self, weights: NDArray) -> NDArray: ...
    def norms(self) -> NDArray: ...


@dataclass(frozen=True)
class StreamedFrames:
    """Vectors that `read` yields afresh, a few rows at a time, whenever they are needed."""

    length: int
    read: Callable[[], Iterable[NDArray]]

    def __len__(self) -> int:
        return self.length

    def _pieces(self) -> Iterator[tuple[int, NDArray]]:
        first = 0
        for piece in self.read():
            if not np.isfinite(piece).all():
                raise ValueError("the measure has no value for some links, so frames cannot be compared")
            yield first, piece
            first += len(piece)

    def vectors(self, rows: NDArray) -> NDArray:
        return np.vstack([piece[rows[(rows >= a) & (rows < a + len(piece))] - a] for a, piece in self._pieces()])

    def dots(self, centres: NDArray) -> NDArray:
        return np.vstack([piece @ centres.T.astype(piece.dtype) for _, piece in self._pieces()])

    def sums(self, weights: NDArray) -> NDArray:
        parts = (weights[a : a + len(piece)].T.astype(piece.dtype) @ piece for a, piece in self._pieces())
        return np.asarray(sum(part.astype(float) for part in parts))

    def norms(self) -> NDArray:
        return np.concatenate([np.linalg.norm(piece, axis=1) for _, piece in self._pieces()])


class CrpFrames:
    """CRP vectors, never formed: a frame's matrix is cos cos' + sin sin', so products need only the phases."""

    def __init__(self, phases: NDArray) -> None:
        self.phases = phases.astype(np.float32)

    def __len__(self) -> int:
        return len(self.phases)

    def parts(self, rows: NDArray | slice) -> NDArray:
        return np.stack([np.cos(self.phases[rows]), np.sin(self.phases[rows])])

    def vectors(self, rows: NDArray) -> NDArray:
        a, b = links(self.phases.shape[1]).T
        return np.cos(self.phases[rows][:, a] - self.phases[rows][:, b])

    def dots(self, centres: NDArray) -> NDArray:
        parts = self.parts(slice(None))
        matrices = (square(centre, parts.shape[2], 0).astype(np.float32) for centre in centres)
        return np.column_stack([np.einsum("ptr,ptr->t", parts @ matrix, parts) / 2 for matrix in matrices])

    def sums(self, weights: NDArray) -> NDArray:
        a, b = links(self.phases.shape[1]).T
        totals = []
        for column in weights.T:
            parts = self.parts(np.flatnonzero(column)).astype(float).reshape(-1, self.phases.shape[1])
            totals.append(((parts.T * np.tile(column[column != 0], 2)) @ parts)[a, b])
        return np.array(totals)

    def norms(self) -> NDArray:
        n, doubled = self.phases.shape[1], np.abs(np.exp(2j * self.phases.astype(float)).sum(axis=1))
        return np.sqrt(np.maximum(n * (n - 2) + doubled**2, 0)) / 2


@dataclass(frozen=True)
class UnitFrames:
    """Frames scaled to length 1, for the cosine distance."""

    frames: Frames

    def __len__(self) -> int:
        return len(self.frames)

    @cached_property
    def _scales(self) -> NDArray:
        return 1 / np.maximum(self.frames.norms(), 1e-9)[:, None]

    def vectors(self, rows: NDArray) -> NDArray:
        return self.frames.vectors(rows) * self._scales[rows]

    def dots(self, centres: NDArray) -> NDArray:
        return self.frames.dots(centres) * self._scales

    def sums(self, weights: NDArray) -> NDArray:
        return self.frames.sums(weights * self._scales)

    def norms(self) -> NDArray:
        return np.ones(len(self))


def frames_of(values: NDArray, features: str, window: int) -> tuple[Frames, slice]:
    """Return the vectors of a run's complete (time, regions) values, and which frames they stand for."""
    if features == "crp":
        return CrpFrames(values), slice(0, len(values))
    if features == "leida":
        vectors = leading_eigenvectors(values).astype(np.float32)
        return StreamedFrames(len(values), lambda: [vectors]), slice(0, len(values))
    rows = MEASURES[features].frames(len(values), window)
    return StreamedFrames(
        rows.stop - rows.start, lambda: (p for _, p in pieces(values, MEASURES[features], window, Pool()))
    ), rows
