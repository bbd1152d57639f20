"""Taking every few frames of a shifted series, where the phase moves so slowly that they stand for the others.

To make a shift an offset still, a series is dealt into `stride` piles, which lie one after the other: first the frames
0, stride, 2 x stride and so on, then 1, stride + 1, ...
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled


class Samples(NamedTuple):
    """Every `stride`-th of `n_frames`, placed so that no frame is more than half a stride from one."""

    n_frames: int
    stride: int
    size: int
    first: int
    pile: int  # the frames in a pile of a series that is there twice over

    @classmethod
    def of(cls, n_frames: int, stride: int) -> "Samples":
        return cls(n_frames, stride, -(-n_frames // stride), (n_frames - 1) % stride // 2, -(-2 * n_frames // stride))

    def offsets(self, shifts: NDArray) -> NDArray:
        """Return where the samples under these shifts start in the piles."""
        place, pile = np.divmod(shifts + self.first, self.stride)
        return (pile * self.pile + place).astype(np.int32)

    def weights(self) -> NDArray:
        """Return for how many frames each sample stands: those that are nearest to it."""
        nearest = (np.arange(self.n_frames) - self.first + self.stride // 2) // self.stride
        return np.bincount(nearest).astype(np.int32)

    def left_out(self, series: NDArray) -> NDArray:
        """Return by how much the sums of (features, frames) series exceed their estimates from the samples."""
        missed = np.ones(self.n_frames, np.float32)
        missed[self.first :: self.stride] -= self.weights()
        return np.einsum("ft,t->f", series - series[:, :1], missed)  # a constant series gives exactly 0


@njit(inline="always")
def pick(source: NDArray, first: int, stride: int, target: NDArray) -> None:
    for t in range(len(target)):
        target[t] = source[np.uintp(first + t * stride)]


@njit(inline="always")
def deal(source: NDArray, samples: Samples, target: NDArray) -> None:
    """Both must have room for all the piles."""
    for pile in range(samples.stride):
        pick(source, pile, samples.stride, target[pile * samples.pile : (pile + 1) * samples.pile])


@compiled()
def advances(codes: NDArray, lag: int) -> NDArray:
    """Return the mean over subjects of the phase's advance in `lag` frames, and of its square, in radians.

    The result is (features, 2, frames - lag), for (features, subjects, frames) codes.
    """
    m, n_subjects, n = codes.shape
    moments = np.zeros((m, 2, n - lag), np.float32)
    for feature in range(m):
        mean, square = moments[feature, 0], moments[feature, 1]
        for s in range(n_subjects):
            earlier, later = codes[feature, s], codes[feature, s, lag:]
            for t in range(n - lag):
                advance = np.float32(np.int16(later[t] - earlier[t])) * np.float32(np.pi / 32768)
                mean[t] += advance
                square[t] += advance * advance
        for t in range(n - lag):
            mean[t] *= np.float32(1 / n_subjects)
            square[t] *= np.float32(1 / n_subjects)
    return moments
