"""Compiled sliding windows over all pairs of features.

Each kernel keeps running sums in double precision, adding the frame that enters a window and removing the
one that leaves, so its cost does not depend on the window's length. Inputs are (time, features) and finite.
A `scale` is (windows, features), and NaN there marks a window that has no value. `out` is (windows, links).
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from ..compiled import compiled

_compile = compiled(error_model="numpy", fastmath={"contract"})


@njit(inline="always")
def _links_of(out: NDArray, position: int, a: int, n: int) -> NDArray:
    """The links from feature `a` to all later ones."""
    first = a * (2 * n - a - 1) // 2
    return out[position, first : first + n - a - 1]


@njit(inline="always")
def _slide(sums: NDArray, left: NDArray, right: NDArray, a: int, t: int, window: int) -> None:
    """Move the sums of left[a] * right[b], for b > a, to the window that ends at frame t."""
    old = max(t - window, 0)
    enters, leaves = left[t, a], left[old, a] if t >= window else 0.0
    entering, leaving = right[t, a + 1 :], right[old, a + 1 :]
    for b in range(len(sums)):
        sums[b] += enters * entering[b] - leaves * leaving[b]


@_compile
def pearson(series: NDArray, mean: NDArray, scale: NDArray, window: int, out: NDArray) -> None:
    """`scale` is one over the length of each centred window."""
    n = series.shape[1]
    for a in range(n - 1):
        sums = np.zeros(n - a - 1)
        for t in range(len(series)):
            _slide(sums, series, series, a, t, window)
            w = t - window + 1
            if w >= 0:
                target, means, scales = _links_of(out, w, a, n), mean[w, a + 1 :], scale[w, a + 1 :]
                offset, scale_a = window * mean[w, a], scale[w, a]
                for b in range(len(sums)):
                    target[b] = (sums[b] - offset * means[b]) * (scale_a * scales[b])


@_compile
def plv(cosine: NDArray, sine: NDArray, scale: NDArray, window: int, out: NDArray) -> None:
    """`scale` is one over the square root of the window's length."""
    n = cosine.shape[1]
    for a in range(n - 1):
        real, imaginary = np.zeros(n - a - 1), np.zeros(n - a - 1)
        for t in range(len(cosine)):
            for frame, sign in ((t, 1.0), (t - window, -1.0)):
                if frame >= 0:
                    c, s, cs, ss = (
                        sign * cosine[frame, a],
                        sign * sine[frame, a],
                        cosine[frame, a + 1 :],
                        sine[frame, a + 1 :],
                    )
                    for b in range(len(real)):
                        real[b] += c * cs[b] + s * ss[b]
                        imaginary[b] += s * cs[b] - c * ss[b]
            w = t - window + 1
            if w >= 0:
                target, scales, scale_a = _links_of(out, w, a, n), scale[w, a + 1 :], scale[w, a]
                for b in range(len(real)):
                    target[b] = np.sqrt(np.float32(real[b] ** 2 + imaginary[b] ** 2)) * np.float32(scale_a * scales[b])


@_compile
def circular(cosine: NDArray, sine: NDArray, p: NDArray, q: NDArray, window: int, out: NDArray) -> None:
    """In each window, p * sine + q * cosine is the sine about the mean direction, scaled to length 1."""
    n = cosine.shape[1]
    for a in range(n - 1):
        ss, sc, cs, cc = np.zeros(n - a - 1), np.zeros(n - a - 1), np.zeros(n - a - 1), np.zeros(n - a - 1)
        for t in range(len(cosine)):
            # Rows written before the first window is full are overwritten.
            old, w, leaves = max(t - window, 0), max(t - window + 1, 0), t >= window
            s_in, c_in, s_out, c_out = sine[t, a], cosine[t, a], leaves * sine[old, a], leaves * cosine[old, a]
            sines_in, cosines_in = sine[t, a + 1 :], cosine[t, a + 1 :]
            sines_out, cosines_out = sine[old, a + 1 :], cosine[old, a + 1 :]
            target, ps, qs, pa, qa = _links_of(out, w, a, n), p[w, a + 1 :], q[w, a + 1 :], p[w, a], q[w, a]
            for b in range(len(ss)):
                ss[b] += s_in * sines_in[b] - s_out * sines_out[b]
                sc[b] += s_in * cosines_in[b] - s_out * cosines_out[b]
                cs[b] += c_in * sines_in[b] - c_out * sines_out[b]
                cc[b] += c_in * cosines_in[b] - c_out * cosines_out[b]
                target[b] = (pa * ss[b] + qa * cs[b]) * ps[b] + (pa * sc[b] + qa * cc[b]) * qs[b]


@njit(inline="always")
def _order(difference: float) -> float:
    """Honari's h (eq. 12), for a difference between -2 pi and 2 pi."""
    return difference + np.pi if difference < 0 else difference - np.pi


@_compile
def toroidal(angles: NDArray, scale: NDArray, window: int, out: NDArray) -> None:
    """Angles lie in 0..2 pi, and `scale` is 1. A step adds and removes one frame's pairs with the others."""
    n = angles.shape[1]
    sums = np.zeros((n, n))
    terms, signed = np.empty((2 * window - 2, n)), np.empty((2 * window - 2, n))
    for t in range(len(angles)):
        terms[:] = 0
        for lag in range(1, min(t, window - 1) + 1):
            for a in range(n):
                terms[lag - 1, a] = _order(angles[t - lag, a] - angles[t, a])
            for a in range(n if t >= window else 0):
                terms[window + lag - 2, a] = _order(angles[t - window, a] - angles[t - lag, a])
        signed[: window - 1], signed[window - 1 :] = terms[: window - 1], -terms[window - 1 :]
        for first in range(0, n, 64):  # strips of the upper triangle
            product = np.ascontiguousarray(terms[:, first : first + 64]).T @ np.ascontiguousarray(signed[:, first:])
            for a in range(len(product)):
                row, step = sums[first + a, first:], product[a]
                for b in range(len(row)):
                    row[b] += step[b]
        w = t - window + 1
        if w >= 0:
            lengths = scale[w] / np.sqrt(np.diag(sums))
            for a in range(n - 1):
                target, row, others = _links_of(out, w, a, n), sums[a, a + 1 :], lengths[a + 1 :]
                for b in range(len(row)):
                    target[b] = row[b] * lengths[a] * others[b]


@_compile
def instantaneous(cosine: NDArray, sine: NDArray, coherence: bool, out: NDArray) -> None:
    """The cosine of each phase difference, or 1 less the size of its sine. NaN passes through."""
    n = cosine.shape[1]
    for t in range(len(cosine)):
        for a in range(n - 1):
            target, cs, ss, c, s = (
                _links_of(out, t, a, n),
                cosine[t, a + 1 :],
                sine[t, a + 1 :],
                cosine[t, a],
                sine[t, a],
            )
            for b in range(len(target)):
                target[b] = 1 - abs(s * cs[b] - c * ss[b]) if coherence else c * cs[b] + s * ss[b]
