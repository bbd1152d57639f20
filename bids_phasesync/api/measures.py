"""The group measures of `measures.group`, for arrays shaped (subjects, time, features), in double precision.

The phase measures take radians, and a NaN phase gives NaN. Correlations take the band-passed signal or its envelope.
"""

from __future__ import annotations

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
    """Measure how alike the subjects' phases are at each frame, by intersubject phase synchrony (IPS).

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians, as from `instantaneous_phase`, with NaN in untrusted frames. Features are regions, voxels
        or vertices.

    Returns
    -------
    array (time, features)
        IPS, from 0 when the phases cancel to 1 when all are equal. It is NaN where any subject lacks a phase.

    Notes
    -----
    For S subjects (Glerean et al. 2012, equation 9)::

        IPS(t) = |sum over subjects s of exp(i phase_s(t))| / S

    Independent subjects have an IPS of about ``sqrt(pi / (4 S))``, so groups of different sizes cannot be compared by
    it. The chance level of `ppc` does not depend on S. `shift_test` tests IPS against chance.

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Examples
    --------
    Two subjects are in phase in the first frame, and in antiphase in the second.

    >>> phases = np.array([[[1.0], [0.0]], [[1.0], [np.pi]]])
    >>> print(ps.ips(phases)[:, 0].round(2))
    [1. 0.]
    """
    return _series("ips", _Phases.of(checked_phases(as_group(phases))))


def ppc(phases: ArrayLike) -> NDArray:
    """Measure synchrony between subjects at each frame, by pairwise phase consistency (PPC).

    Unlike `ips`, PPC has a chance level of 0 in a group of any size.

    Parameters
    ----------
    phases : array (subjects, time, features)
        Phases in radians, as from `instantaneous_phase`, with NaN in untrusted frames. Features are regions, voxels
        or vertices.

    Returns
    -------
    array (time, features)
        PPC, which is 1 when all phases are equal and can be negative. It is NaN where any subject lacks a phase.

    Notes
    -----
    With D the absolute angular distance between two subjects' phases, averaged over all pairs of subjects (Glerean et
    al. 2012, equations 10 and 11)::

        PPC(t) = 1 - 2 D(t) / pi

    Software for EEG and MEG often gives the same name to the mean cosine of that distance, which is another number.

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Examples
    --------
    Two subjects are in phase in the first frame, and an eighth of a cycle apart in the second.

    >>> phases = np.array([[[1.0], [0.0]], [[1.0], [np.pi / 4]]])
    >>> print(ps.ppc(phases)[:, 0].round(2))
    [1.  0.5]
    """
    return _series("ppc", _Phases.of(checked_phases(as_group(phases))))


def sbps(phases: ArrayLike) -> NDArray:
    """Measure the coupling of regions within subjects at each frame, by seed-based phase synchrony (SBPS).

    Parameters
    ----------
    phases : array (subjects, time, regions)
        Phases in radians of two or more subjects, as from `instantaneous_phase`.

    Returns
    -------
    array (time, links)
        A column for each pair of regions, in the order of `links`. It is NaN where any subject lacks one of the two
        phases.

    Notes
    -----
    For regions a and b (Glerean et al. 2012, equation 6)::

        SBPS(t) = mean over subjects s of cos(phase_sa(t) - phase_sb(t))

    It is 1 when the regions are in phase in every subject, and -1 when they are in antiphase. The subjects need not
    be synchronous with each other.

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Examples
    --------
    In both subjects, region 1 is in phase with region 0, and region 2 is in antiphase with both.

    >>> phases = np.array([[[0, 0, np.pi]], [[-1, -1, np.pi - 1]]])
    >>> print(ps.sbps(phases).round(2))
    [[ 1. -1. -1.]]
    """
    return _series("sbps", _Phases.of(checked_phases(as_group(phases))))


def isbps(phases: ArrayLike) -> NDArray:
    """Measure whether two regions share one phase in all subjects, by intersubject seed-based phase synchrony.

    Parameters
    ----------
    phases : array (subjects, time, regions)
        Phases in radians of two or more subjects, as from `instantaneous_phase`.

    Returns
    -------
    array (time, links)
        A column for each pair of regions, in the order of `links`. It is NaN where any subject lacks one of the two
        phases.

    Notes
    -----
    ISBPS is `ips` over the 2 S phases of regions a and b in S subjects (Glerean et al. 2012, equation 13)::

        ISBPS(t) = |sum over subjects s of (exp(i phase_sa(t)) + exp(i phase_sb(t)))| / (2 S)

    One synchronous region raises ISBPS in all its links, so a high value does not show that two regions are
    connected. Use `ipc` or `isfc` for that question.

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Examples
    --------
    The two regions are in phase in each subject. The subjects agree in the first frame, and not in the second.

    >>> phases = np.array([[[0, 0], [0, 0]], [[0, 0], [np.pi, np.pi]]])
    >>> print(ps.isbps(phases)[:, 0].round(2))
    [1. 0.]
    """
    return _series("isbps", _Phases.of(checked_phases(as_group(phases))))


def ipc(phases: ArrayLike) -> NDArray:
    """Measure stimulus-driven coupling of regions at each frame, by intersubject phase connectivity (IPC).

    IPC is the counterpart of `isfc` for phases. It compares one region in one subject with the other region in
    another subject, so that intrinsic activity and noise, which subjects do not share, average out.

    Parameters
    ----------
    phases : array (subjects, time, regions)
        Phases in radians of two or more subjects, as from `instantaneous_phase`.

    Returns
    -------
    array (time, links)
        A column for each pair of regions, in the order of `links`. It is NaN where any subject lacks one of the two
        phases.

    Notes
    -----
    For regions a and b::

        IPC(t) = mean over ordered pairs of different subjects s and u of cos(phase_sa(t) - phase_ub(t))

    Test it with `population_test`, since circular shifts would find false links.

    References
    ----------
    Simony E, et al. (2016). Dynamic reconfiguration of the default mode network during narrative comprehension.
    Nature Communications 7:12141.

    Examples
    --------
    Two regions that are coupled within each subject have no IPC if the subjects' phases are unrelated.

    >>> own = np.random.default_rng(0).uniform(-np.pi, np.pi, (10, 200, 1))
    >>> phases = np.concatenate([own, own], axis=2)
    >>> print(ps.sbps(phases).mean().round(1), abs(ps.ipc(phases).mean()).round(1))
    1.0 0.0
    """
    return _series("ipc", _Phases.of(checked_phases(as_group(phases))))


def isc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Measure how alike the subjects' signals are, by intersubject correlation (ISC).

    Parameters
    ----------
    series : array (subjects, time, features)
        The signals, not their phases: for example the real part of `analytic_signal`, which is the band-passed
        signal, or its modulus, which is the envelope.
    window : int, optional
        The number of frames in a sliding window, at least 3. The window of frame t starts at ``t - window // 2``. By
        default, the correlation is over all frames that no subject lacks.

    Returns
    -------
    array (features,), or with a window (time, features)
        The correlation. A window that is incomplete, flat or holds a NaN gives NaN.

    Notes
    -----
    This is the pairwise ISC, not the leave-one-out one, and it is averaged without Fisher's transformation::

        ISC = mean over pairs of different subjects s and u of r(x_s, x_u)

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Examples
    --------
    A shared signal that is as strong as each subject's noise gives a correlation of one half.

    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((10, 1000, 1)) + rng.standard_normal((1000, 1))
    >>> print(ps.isc(series).round(1))
    [0.5]
    >>> ps.isc(series, window=30).shape
    (1000, 1)
    """
    return _correlation("isc", as_group(series), window)


def sbc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Measure the group's functional connectivity within subjects, by seed-based correlation (SBC).

    Parameters
    ----------
    series : array (subjects, time, features)
        The signals, not their phases: for example the real part of `analytic_signal`, which is the band-passed
        signal, or its modulus, which is the envelope.
    window : int, optional
        The number of frames in a sliding window, at least 3. The window of frame t starts at ``t - window // 2``. By
        default, the correlation is over all frames that no subject lacks.

    Returns
    -------
    array (links,), or with a window (time, links)
        The correlation of each pair of regions, in the order of `links`. A window that is incomplete, flat or holds a
        NaN gives NaN.

    Notes
    -----
    Pearson's r between regions a and b is taken in each subject, and averaged as Fisher's z::

        SBC = tanh(mean over subjects s of arctanh(r(x_sa, x_sb)))

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Examples
    --------
    In each subject, two regions share a signal that is as strong as their noise.

    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((10, 500, 2)) + rng.standard_normal((10, 500, 1))
    >>> print(ps.sbc(series).round(1))
    [0.5]
    """
    return _correlation("sbc", as_group(series), window)


def isfc(series: ArrayLike, window: int | None = None) -> NDArray:
    """Measure stimulus-driven coupling of regions, by intersubject functional correlation (ISFC).

    ISFC correlates one region in one subject with the other region in another subject, so that intrinsic activity and
    noise, which subjects do not share, average out.

    Parameters
    ----------
    series : array (subjects, time, features)
        The signals, not their phases: for example the real part of `analytic_signal`, which is the band-passed
        signal, or its modulus, which is the envelope.
    window : int, optional
        The number of frames in a sliding window, at least 3. The window of frame t starts at ``t - window // 2``. By
        default, the correlation is over all frames that no subject lacks.

    Returns
    -------
    array (links,), or with a window (time, links)
        The correlation of each pair of regions, in the order of `links`. A window that is incomplete, flat or holds a
        NaN gives NaN.

    Notes
    -----
    For regions a and b::

        ISFC = mean over ordered pairs of different subjects s and u of r(x_sa, x_ub)

    Simony et al. (2016) correlate each subject with the mean of the others, which gives larger values than this mean
    over pairs. Test ISFC with `population_test`, since circular shifts would find false links.

    References
    ----------
    Simony E, et al. (2016). Dynamic reconfiguration of the default mode network during narrative comprehension.
    Nature Communications 7:12141.

    Examples
    --------
    Both regions follow one stimulus in all subjects, with as much noise as signal.

    >>> rng = np.random.default_rng(0)
    >>> series = rng.standard_normal((10, 1000, 2)) + rng.standard_normal((1000, 1))
    >>> print(ps.isfc(series).round(1))
    [0.5]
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
    def of(cls, group: NDArray) -> _Phases:
        angles = group.transpose(2, 0, 1)
        cosines, sines = np.cos(angles), np.sin(angles)
        return cls(angles, cosines, sines, cosines.mean(axis=1) + 1j * sines.mean(axis=1))

    def __len__(self) -> int:
        return len(self.angles)

    @property
    def n_subjects(self) -> int:
        return self.angles.shape[1]

    def nodes(self, index: slice) -> _Phases:
        return _Phases(self.angles[index], self.cosines[index], self.sines[index], self.mean[index])

    def mean_phasor(self) -> NDArray:
        return self.mean

    def mean_cosine(self, other: _Phases) -> NDArray:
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

    def nodes(self, index: slice) -> _Windows:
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
