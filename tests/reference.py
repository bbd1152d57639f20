"""Plain NumPy and SciPy twins of the fast paths. They read like the papers' equations."""

from itertools import combinations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal


def analytic(series, tr, band=(0.04, 0.07), confounds=None, detrend=True):
    """(time, features) -> untrimmed analytic signal."""
    n = len(series)
    design = np.column_stack(
        [np.ones(n), *([np.arange(n)] if detrend else []), *([] if confounds is None else [confounds])]
    )
    residual = series - design @ np.linalg.lstsq(design, series.astype(float), rcond=None)[0]
    sos = signal.butter(5, band, "bandpass", fs=1 / tr, output="sos")
    return signal.hilbert(signal.sosfiltfilt(sos, residual, axis=0), axis=0)


def angle_between(a, b):
    return np.abs(np.angle(np.exp(1j * (a - b))))


def ends(values):
    a, b = np.triu_indices(values.shape[-1], 1)
    return values[..., a], values[..., b]


def ips(phases):
    return np.abs(np.exp(1j * phases).mean(0))


def ppc(phases):
    distances = [angle_between(phases[i], phases[i + 1 :]).sum(0) for i in range(len(phases) - 1)]
    return (np.pi - 2 * np.sum(distances, 0) / (len(phases) * (len(phases) - 1) / 2)) / np.pi


def sbps(phases):
    a, b = ends(phases)
    return np.cos(a - b).mean(0)


def isbps(phases):
    return ips(np.concatenate(ends(phases)))


def pearson(a, b):
    a, b = a - a.mean(-1, keepdims=True), b - b.mean(-1, keepdims=True)
    return (a * b).sum(-1) / np.sqrt((a * a).sum(-1) * (b * b).sum(-1))


def windows(series, window):
    return sliding_window_view(series, window, axis=-2)


def pairwise_r(windowed):
    return np.mean([pearson(a, b) for a, b in combinations(windowed, 2)], 0)


def advance(group, shifts):
    return np.array([np.roll(subject, -shift, 0) for subject, shift in zip(group, shifts, strict=True)])


def seam_turn(*phases):
    """(subjects, time, features) each -> the angle that continues their summed phasor across the seam."""
    total = sum(np.exp(1j * each) for each in phases)
    step = np.mean([((np.diff(each, axis=1) + np.pi + 1e-6) % (2 * np.pi) - np.pi).mean(1) for each in phases], 0)
    return np.angle(total[:, -1] / total[:, 0]) + step


def advance_joined(group, shifts, change):
    """Shift, and add each subject's `change` to the part that wraps around."""
    wrapped = np.arange(group.shape[1]) + np.asarray(shifts)[:, None] >= group.shape[1]
    return advance(group, shifts) + wrapped[..., None] * change[:, None]


def step_down(observed, null):
    """Nichols and Holmes' step-down p from a (permutations, features) null."""
    order = np.argsort(-observed)
    p = [(1 + (null[:, order[i:]].max(1) >= observed[f]).sum()) / (1 + len(null)) for i, f in enumerate(order)]
    return np.maximum.accumulate(p)[np.argsort(order)]


def pair_synchrony(phases):
    """(features, subjects, subjects) time means of the cosine of the phase difference."""
    return np.cos(phases[:, None] - phases[None]).mean(axis=2).transpose(2, 0, 1)


def with_others(pairs):
    """(features, subjects) means of (features, subjects, subjects) values, without the diagonal."""
    return np.nanmean(np.where(np.eye(pairs.shape[1]), np.nan, pairs), axis=2)


def ipc(phases):
    """(time, links): one region in each subject against the other region in each other subject."""
    first, second = ends(phases)
    others = ~np.eye(len(phases), dtype=bool)
    return np.cos(first[:, None] - second[None])[others].mean(axis=0)


def dynamics(phases, regions, tr, gap):
    """The resting measures of some regions, from the CRP matrix of every frame."""
    whole = np.cos(phases[:, :, None] - phases[:, None, :])
    vectors = np.linalg.eigh(whole)[1][..., -1]
    vectors = np.where(vectors.sum(axis=1, keepdims=True) > 0, -vectors, vectors)
    matrices, order = whole[:, regions][:, :, regions], np.abs(np.exp(1j * phases[:, regions]).mean(axis=1))
    flat = matrices.reshape(len(phases), -1)
    unit = flat / np.linalg.norm(flat, axis=1, keepdims=True)
    return {
        "order": order.mean(),
        "metastability": order.std(),
        "eigenvector_variance": vectors[:, regions].var(axis=0).mean(),
        "eigenvalue_sd": np.linalg.eigvalsh(matrices)[:, -1].std() / len(regions),
        "fcd_variance": (unit @ unit.T)[np.triu_indices(len(phases), gap)].var(),
        "speed": np.linalg.norm(np.diff(flat, axis=0), axis=1).mean() / tr / len(regions),
    }
