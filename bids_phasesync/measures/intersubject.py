"""Group phase synchrony at every frame (Glerean et al. 2012, Brain Connectivity 2:91).

Every function takes phases in radians, shaped (subjects, time, features). A NaN phase gives NaN.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .arrays import as_group, links
from .phase_check import checked_phases


def ips(phases: ArrayLike) -> NDArray:
    """Intersubject phase synchrony (eq. 9): the length of the mean phasor. Returns (time, features)."""
    return np.abs(np.exp(1j * checked_phases(as_group(phases))).mean(axis=0))


def ppc(phases: ArrayLike) -> NDArray:
    """Pairwise phase consistency (eqs. 10, 11): 1 - 2D/pi, D the mean angle between two subjects.

    Unlike `ips`, its chance level is 0 for any group size. Returns (time, features).
    """
    group = checked_phases(as_group(phases))
    n = len(group)
    distance = sum(np.abs((group[i + 1 :] - group[i] + np.pi) % (2 * np.pi) - np.pi).sum(axis=0) for i in range(n - 1))
    return 1 - 2 * np.asarray(distance) / (n * (n - 1) / 2) / np.pi


def sbps(phases: ArrayLike) -> NDArray:
    """Seed-based phase synchrony (eq. 6): the group mean of cos(a - b). Returns (time, links)."""
    phasors = np.exp(1j * checked_phases(as_group(phases)))
    rows, columns = links(phasors.shape[2]).T
    frames = [(frame.conj().T @ frame).real[rows, columns] for frame in phasors.swapaxes(0, 1)]
    return np.array(frames) / len(phasors)


def isbps(phases: ArrayLike) -> NDArray:
    """Intersubject seed-based phase synchrony (eq. 13): `ips` over both regions. Returns (time, links)."""
    mean = np.exp(1j * checked_phases(as_group(phases))).mean(axis=0)
    rows, columns = links(mean.shape[1]).T
    return np.abs(mean[:, rows] + mean[:, columns]) / 2


def ipc(phases: ArrayLike) -> NDArray:
    """Intersubject phase connectivity: the mean of cos(a in one subject - b in another). Returns (time, links)."""
    group = as_group(phases)  # which `sbps` checks
    n, mean = len(group), np.exp(1j * group).mean(axis=0)
    rows, columns = links(mean.shape[1]).T
    return (n * (mean[:, rows] * mean[:, columns].conj()).real - sbps(group)) / (n - 1)
