"""Locking of each feature's phase to a task's reference (Laird et al. 2002, Human Brain Mapping 16:71)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..kernels.entropy import differences, entropy_index, fitted_ratio
from ..signal.phase import RADIANS_PER_CODE, decode


def n_bins(n_frames: int) -> int:
    return round(np.exp(0.626 + 0.4 * np.log(n_frames - 1)))


class Locking(NamedTuple):
    """Per feature. `lag` is in radians of the reference's cycle, positive when the feature comes later."""

    eta: NDArray
    plv: NDArray
    lag: NDArray
    ratio: NDArray


def unwrapped_codes(phase: NDArray) -> NDArray:
    """Turn reference phases, with time last, into the form that the kernels take."""
    return np.unwrap(phase) / RADIANS_PER_CODE


def locking(codes: NDArray, reference: NDArray, fit: bool) -> Locking:
    """Measure (time, features) phase codes against a reference from `unwrapped_codes`."""
    difference = differences(codes, reference, fit)
    angles = decode(difference)
    cosine, sine = np.cos(angles).mean(axis=0, dtype=float), np.sin(angles).mean(axis=0, dtype=float)
    ratio = fitted_ratio(codes, reference) if fit else np.ones(codes.shape[1])
    # A fitted ratio lets the difference drift; the lag is that at the middle of the run.
    mean = (cosine - 1j * sine) * np.exp(1j * (1 - ratio) * reference.mean() * RADIANS_PER_CODE)
    return Locking(entropy_index(difference, n_bins(len(codes))), np.abs(mean), np.angle(mean), ratio)
