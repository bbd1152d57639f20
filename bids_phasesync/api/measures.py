"""The group measures of `measures.group`, for arrays shaped (subjects, time, features), in double precision.

The phase measures take radians, and a NaN phase gives NaN. Correlations take the band-passed signal or its envelope.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..kernels.windows import unit_windows
from ..measures.arrays import as_group, centred, check_window
from ..measures.correlation import mean_pair_product
from ..measures.group import GROUP_MEASURES
from ..measures.phase_check import checked_phases


def ips(phases: ArrayLike) -> NDArray:
    """Intersubject phase synchrony (Glerean et al. 2012, eq. 9): the length of the mean phasor.

    Returns (time, features).
    """
    return _series("ips", _Phases.of(checked_phases(as_group(phases))))


def ppc(phases: ArrayLike) -> NDArray:
    """Pairwise phase consistency (eqs. 10, 11): 1 - 2D/pi, D the mean angle between two subjects.

    Unlike `ips`, its chance level is 0 for any group size. Returns (time, features).
    """
    return _series("ppc", _Phases.of(checked_phases(as_group(phases))))


def sbps(phases: ArrayLike) -> NDArray:
    """Seed-based phase synchrony (eq. 6): the group mean of cos(a - b). Returns (time, links)."""
    return _series("sbps", _Phases.of(checked_phases(as_group(phases))))


def isbps(phases: ArrayLike) -> NDArray:
    """Intersubject seed-based phase synchrony (eq. 13): `ips` over both regions. Returns (time, links)."""
    return _series("isbps", _Phases.of(checked_phases(as_group(phases))))


def ipc(phases: ArrayLike) -> NDArray:
    """Intersubject phase connectivity: the mean of cos(a in one subject - b in another). Returns (time, links)."""
    return _series("ipc", _Phases.of(checked_phases(as_group(phases))))


def isc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Intersubject correlation: the arithmetic mean of Pearson's r over all subject pairs.

    Returns (features,) over the frames that no subject lacks, or (time, features) given a window.
    """
    return _correlation("isc", as_group(series), window)


def sbc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Seed-based correlation: r between two regions in each subject, averaged as Fisher's z.

    Returns (links,) over the frames that no subject lacks, or (time, links) given a window.
    """
    return _correlation("sbc", as_group(series), window)


def isfc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Intersubject functional correlation: the mean r between region a in one subject and region b in another.

    Returns (links,) over the frames that no subject lacks, or (time, links) given a window.
    """
    return _correlation("isfc", as_group(series), window)


@dataclass(frozen=True)
class _Phases:
    """Stands in for a `PhaseChunk`, with (features, subjects, frames) radians."""

    angles: NDArray
    cosines: NDArray
    sines: NDArray
    mean: NDArray  # the phasor of each feature and frame

    @classmethod
    def of(cls, group: NDArray) -> "_Phases":
        angles = group.transpose(2, 0, 1)
        cosines, sines = np.cos(angles), np.sin(angles)
        return cls(angles, cosines, sines, cosines.mean(axis=1) + 1j * sines.mean(axis=1))

    def __len__(self) -> int:
        return len(self.angles)

    @property
    def n_subjects(self) -> int:
        return self.angles.shape[1]

    def nodes(self, index: slice) -> "_Phases":
        return _Phases(self.angles[index], self.cosines[index], self.sines[index], self.mean[index])

    def mean_phasor(self) -> NDArray:
        return self.mean

    def mean_cosine(self, other: "_Phases") -> NDArray:
        parts = (self.cosines, other.cosines), (self.sines, other.sines)
        return np.add(*(np.einsum("fst,fst->ft", *both) for both in parts)) / self.n_subjects

    def mean_distance(self) -> NDArray:
        n = self.n_subjects
        differences = (self.angles[:, i + 1 :] - self.angles[:, i, None] for i in range(n - 1))
        total = sum(np.abs((each + np.pi) % (2 * np.pi) - np.pi).sum(axis=1) for each in differences)
        return np.asarray(total) / (np.pi * n * (n - 1) / 2)


@dataclass(frozen=True)
class _Windows:
    """Stands in for a `PhaseChunk`, with (features, subjects, window, positions) of mean 0 and length 1."""

    units: NDArray

    def __len__(self) -> int:
        return len(self.units)

    def nodes(self, index: slice) -> "_Windows":
        return _Windows(self.units[index])

    def windows(self, of_envelope: bool, window: int) -> NDArray:
        return self.units

    def mean_correlation(self, of_envelope: bool, window: int) -> NDArray:
        return mean_pair_product(self.units)


def _series(name: str, features: Any, window: int = 0) -> NDArray:
    """Return (frames, features or links). Each feature meets all the later ones at once."""
    measure = GROUP_MEASURES[name]
    if not measure.linked:
        return measure.series((features,), window).T
    ends = ((features.nodes(slice(a, a + 1)), features.nodes(slice(a + 1, None))) for a in range(len(features)))
    return np.vstack([measure.series(each, window) for each in ends]).T


def _correlation(name: str, group: NDArray, window: int | None) -> NDArray:
    if window is None:  # a feature that someone lacks throughout costs no frames
        finite = np.isfinite(group)
        group = group[:, finite[:, :, finite.any(axis=1).all(axis=0)].all(axis=(0, 2))]
    (n_subjects, n_frames, n_features), length = group.shape, group.shape[1] if window is None else window
    check_window(length, n_frames)
    rows = np.ascontiguousarray(group.transpose(2, 0, 1)).reshape(-1, n_frames)
    units = unit_windows(rows, length).reshape(n_features, n_subjects, length, -1)
    np.copyto(units, np.nan, where=~units.any(axis=2, keepdims=True))  # a flat window has no correlation
    values = _series(name, _Windows(units), length)
    return values[0] if window is None else centred(values, window)
