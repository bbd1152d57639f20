"""Band-pass filters that do not shift phase."""

from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

BUTTERWORTH_ORDER = 5
# The specification of Glerean et al. 2012.
FIR_TRANSITION_HZ = 0.015
FIR_RIPPLE = 0.01
FIR_STOP_GAIN = 10 ** (-30 / 20)


class BandPass:
    """A `butterworth` or `fir` band-pass, or `none`, along the first axis.

    Attributes
    ----------
    transient : int
        Frames at each end that the filter cannot fill.
    min_length : int
        The shortest series that it accepts.
    padding : int
        Frames that are mirrored at each end before filtering.
    """

    def __init__(self, kind: str, tr: float, band: tuple[float, float]) -> None:
        if kind not in ("butterworth", "fir", "none"):
            raise ValueError(f"unknown filter {kind!r}: choose butterworth, fir or none")
        if not 0 < tr < np.inf:
            raise ValueError(f"the repetition time must be a positive number of seconds, not {tr}")
        low, high = (float(edge) for edge in band)
        self.kind, self.tr, self.band = kind, float(tr), (low, high)
        self.transient, self.min_length, self.padding = 0, 3, 0
        if kind == "none":
            return
        if not 0 < low < high:
            raise ValueError(f"the band needs 0 < LOW < HIGH, not {low:g} {high:g}")
        if high >= 0.5 / tr:
            raise ValueError(
                f"the band's upper edge, {high:g} Hz, must lie below the Nyquist limit, {0.5 / tr:g} Hz at TR {tr:g} s"
            )
        if kind == "fir":
            self.coefficients = design_fir(self.tr, low, high)
            self.transient, self.min_length = len(self.coefficients) // 2, len(self.coefficients)
        else:
            self.coefficients = _design_butterworth(self.tr, low, high)
            self.padding = 3 * (2 * BUTTERWORTH_ORDER + 1)  # as `sosfiltfilt` has it
            self.min_length = self.padding + 1

    @property
    def default_trim(self) -> float:
        """Seconds at each end in which the phase is not to be trusted: one over the bandwidth."""
        return 0.0 if self.kind == "none" else 1 / (self.band[1] - self.band[0])

    def __call__(self, series: NDArray) -> NDArray:
        """Filter a (time, features) array."""
        if self.kind == "butterworth":
            return scipy.signal.sosfiltfilt(self.coefficients, series, axis=0)
        if self.kind == "fir":
            return scipy.signal.fftconvolve(series, self.coefficients[:, None], mode="same", axes=0)
        return series


@lru_cache
def _design_butterworth(tr: float, low: float, high: float) -> NDArray:
    sections = scipy.signal.butter(BUTTERWORTH_ORDER, (low, high), "bandpass", fs=1 / tr, output="sos")
    scipy.signal.sosfilt_zi(sections)  # raises a ValueError for a band too low to be filtered
    return sections


@lru_cache
def design_fir(tr: float, low: float, high: float) -> NDArray:
    """Return the shortest odd-length Parks-McClellan band-pass whose response meets the specification."""
    edges = [0, low - FIR_TRANSITION_HZ, low, high, high + FIR_TRANSITION_HZ, 0.5 / tr]
    if edges[1] <= 0 or edges[4] >= edges[5]:
        raise ValueError(
            f"the fir filter needs {FIR_TRANSITION_HZ} Hz of transition on each side, so at TR {tr:g} s its band "
            f"must lie inside {FIR_TRANSITION_HZ}-{edges[5] - FIR_TRANSITION_HZ:g} Hz"
        )
    weights = [1 / FIR_STOP_GAIN, 1 / FIR_RIPPLE, 1 / FIR_STOP_GAIN]
    # Kaiser's estimate of the length; the search starts well below it.
    estimate = (-10 * np.log10(FIR_RIPPLE * FIR_STOP_GAIN) - 13) / (14.6 * FIR_TRANSITION_HZ * tr)
    for length in range(int(0.7 * estimate) | 1, int(2 * estimate) + 10, 2):
        try:
            taps = scipy.signal.remez(length, edges, [0, 1, 0], weight=weights, fs=1 / tr, maxiter=100)
        except ValueError:  # the exchange did not converge at this length
            continue
        frequencies, response = scipy.signal.freqz(taps, worN=max(8192, 32 * length), fs=1 / tr)
        gain = np.abs(response)
        passed = gain[(frequencies >= low) & (frequencies <= high)]
        stopped = gain[(frequencies <= edges[1]) | (frequencies >= edges[4])]
        if np.all(np.abs(passed - 1) <= FIR_RIPPLE) and stopped.max() <= FIR_STOP_GAIN and gain.max() < 1.1:
            return taps
    raise ValueError(f"no fir filter meets the specification for {low:g}-{high:g} Hz at TR {tr:g} s")
