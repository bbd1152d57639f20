"""The analytic signal and its phase."""

from __future__ import annotations

import copy
import math
import warnings
from functools import cached_property

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from ..parallel import spans
from .denoise import Cleaner
from .filters import BandPass
from .transients import TRANSIENT_SECONDS, shares_drift, transient_edges

MIN_VALID_FRAMES = 10
# The matrix form costs frames squared; beyond this length the filter and the FFT are faster.
MATRIX_MAX_FRAMES = 1200
RUNS_AT_ONCE_VALUES = 500_000
# Phases are stored as int16 codes, so that their differences wrap around as angles do.
RADIANS_PER_CODE = np.pi / 32768


class PhaseExtractor:
    """Cleaning, band-pass and Hilbert transform of one run: one linear map.

    Attributes
    ----------
    valid : slice
        The input frames whose phase can be trusted. `analytic` returns these.
    trusted : slice
        The same frames, counted within the cleaner's span.
    """

    def __init__(
        self,
        cleaner: Cleaner,
        bandpass: BandPass,
        edge_trim: float | None = None,
        transients: tuple[bool, bool] = (False, False),
    ) -> None:
        self.cleaner, self.bandpass = cleaner, bandpass
        self.edge_trim = bandpass.default_trim if edge_trim is None else float(edge_trim)
        if not 0 <= self.edge_trim < np.inf:
            raise ValueError(f"the edge trim must be 0 or more seconds, not {edge_trim}")
        self.trim = max(frames_in(self.edge_trim, bandpass.tr), bandpass.transient)
        length = len(cleaner.kept)
        needed = max(bandpass.min_length, 2 * self.trim + MIN_VALID_FRAMES)
        if length < needed:
            raise ValueError(
                f"the run is too short: it has {length} usable frames, and this filter with {self.trim} frames "
                f"trimmed from each end needs at least {needed}"
            )
        first, last = (self.trim + self._extra_trim(length) * found for found in transients)
        self.trusted = slice(first, length - last)
        self.valid = slice(cleaner.span.start + first, cleaner.span.stop - last)

    def _extra_trim(self, length: int) -> int:
        """Return how many more frames go at an end with a transient: up to twice the usual trim, in a run with room."""
        wanted = frames_in(max(2 * self.bandpass.default_trim, TRANSIENT_SECONDS), self.bandpass.tr) - self.trim
        room = (length - 2 * self.trim - MIN_VALID_FRAMES) // 2
        return 0 if self.undertrimmed else max(0, min(wanted, room))

    def allowing_for_transients(self, series: NDArray) -> PhaseExtractor:
        """Return an extractor that trusts fewer frames at each end where these raw series have a transient."""
        with np.errstate(invalid="ignore"):
            constant = np.ptp(series, axis=0) == 0  # cleaning leaves rounding errors there, which have a trend
            found = transient_edges(self.cleaner(series)[:, ~constant], self.bandpass.tr)
        return PhaseExtractor(self.cleaner, self.bandpass, self.edge_trim, found) if any(found) else self

    def with_filter(self, bandpass: BandPass, further_trim: int) -> PhaseExtractor:
        """Return an extractor for another band, which trusts so many frames fewer at each end."""
        other = copy.copy(self)
        vars(other).pop("_matrix", None)
        other.bandpass, other.trim = bandpass, self.trim + further_trim
        other.trusted, other.valid = (
            slice(frames.start + further_trim, frames.stop - further_trim) for frames in (self.trusted, self.valid)
        )
        return other

    @property
    def undertrimmed(self) -> bool:
        """Whether filter transients stay in the valid frames, which makes the shift null too liberal."""
        return self.trim < frames_in(self.bandpass.default_trim, self.bandpass.tr)

    def transform(self, cleaned: NDArray) -> NDArray:
        """Return the valid frames of the analytic signal of (span, features) series that are already clean."""
        return scipy.signal.hilbert(self.bandpass(cleaned), axis=0)[self.trusted]

    @cached_property
    def _matrix(self) -> NDArray:
        operator = self.transform(self.cleaner.from_usable(np.eye(int(self.cleaner.kept.sum()))))
        return np.vstack([operator.real, operator.imag]).astype(np.float32)

    def parts(self, series: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return the real part, the imaginary part, and which features have a phase, for (time, features).

        Float32 input takes a faster path in single precision. A series that is not finite, or of which
        only rounding error survives, has no phase: its angle would read as perfect synchrony.
        """
        rows = self.cleaner.usable_rows(series)
        single = rows.dtype == np.float32
        with np.errstate(invalid="ignore", over="ignore"):
            baseline = rows.mean(axis=0, dtype=np.float64)
            centred = rows - baseline.astype(np.float32 if single else np.float64)
            spread = np.sqrt(np.einsum("tf,tf->f", centred, centred) / len(rows))
        finite = np.isfinite(spread)
        centred[:, ~finite] = 0
        if single and len(rows) <= MATRIX_MAX_FRAMES:
            real, imaginary = np.split(self._matrix @ centred, 2)
        else:
            analytic = self.transform(self.cleaner.from_usable(centred))
            real, imaginary = analytic.real, analytic.imag
        strength = np.sqrt(np.einsum("tf,tf->f", real, real) / len(real))
        rounding = 5e-8 * np.abs(baseline) + 1e-6 * spread if single else 1e-14 * np.abs(baseline) + 1e-10 * spread
        return real, imaginary, finite & (strength > rounding)

    def analytic(self, series: NDArray) -> NDArray:
        """Return the analytic signal in the valid frames, NaN for features without a phase."""
        shape = (self.valid.stop - self.valid.start, series.shape[1])
        result = np.empty(shape, np.complex64 if series.dtype == np.float32 else complex)
        for columns in spans(series.shape[1], max(1, RUNS_AT_ONCE_VALUES // len(series))):
            real, imaginary, usable = self.parts(series[:, columns])
            result[:, columns] = np.where(usable, real + 1j * imaginary, np.nan)
        return result

    def in_place(self, values: NDArray) -> NDArray:
        """Put (valid frames, features) values back on the input's time axis, with NaN elsewhere."""
        full = np.full((self.cleaner.n_frames, *values.shape[1:]), np.nan, values.dtype)
        full[self.valid] = values
        return full


def frames_in(seconds: float, tr: float) -> int:
    """Return how many frames cover `seconds`, ignoring floating-point excess."""
    return math.ceil(seconds / tr - 1e-9)


def encode(phases: NDArray) -> NDArray:
    """Turn finite radians into int16 codes."""
    return np.rint(phases * (1 / RADIANS_PER_CODE)).astype(np.int32).astype(np.int16)


def decode(codes: NDArray) -> NDArray:
    """Turn int16 codes into float32 radians."""
    return codes * np.float32(RADIANS_PER_CODE)


def analytic_signal(
    series: ArrayLike,
    tr: float,
    band: tuple[float, float] = (0.04, 0.07),
    *,
    filter: str = "butterworth",
    edge_trim: float | None = None,
    detrend: bool = False,
) -> NDArray:
    """Band-pass BOLD series and compute their analytic signal, which holds their phase and envelope.

    Parameters
    ----------
    series : array (..., time, features) or (time,)
        The BOLD series, with confounds already removed. Leading axes, such as subjects, are treated one by one.
    tr : float
        The repetition time in seconds.
    band : (float, float)
        The lower and upper edge of the pass band in Hz. A phase is only meaningful in a narrow band.
    filter : {"butterworth", "fir", "none"}
        The band-pass, which shifts no phase: a Butterworth filter of order 5 that is run forwards and backwards, the
        Parks-McClellan filter of Glerean et al. (2012), or none for series that are already filtered.
    edge_trim : float, optional
        The seconds to set to NaN at each end, where the filter distorts the phase. The default is one over the
        bandwidth, or 0 without a filter. The FIR filter always loses at least half its length. Unless ``edge_trim``
        is below the default, an end with a large transient loses more, with a warning.
    detrend : bool
        Whether to remove the linear trend first, as the command line does. The mean is always removed.

    Returns
    -------
    complex array, of the shape of ``series``
        Its real part is the band-passed signal, its modulus the envelope, and its angle the phase. It is NaN in
        untrusted frames, and throughout a series that is flat or has a value that is not finite.

    Notes
    -----
    With x the band-passed series and H the Hilbert transform, the analytic signal is::

        x(t) + i H[x](t) = envelope(t) exp(i phase(t))

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Examples
    --------
    A wave of amplitude 3 within the band has an envelope of 3.

    >>> wave = 3 * np.cos(2 * np.pi * 0.05 * np.arange(0, 600, 2))
    >>> analytic = ps.analytic_signal(wave, tr=2)
    >>> print(np.abs(analytic[150]).round(1))
    3.0
    """
    data = np.asarray(series)
    if data.ndim == 0 or np.iscomplexobj(data):
        raise ValueError("series must be a real array of shape (..., time, features)")
    shape = data.shape
    data = data[:, None] if data.ndim == 1 else data
    extractor = PhaseExtractor(Cleaner(data.shape[-2], detrend=detrend), BandPass(filter, tr, band), edge_trim)
    if extractor.undertrimmed:
        warnings.warn("edge_trim keeps filter transients, which make shift tests too liberal", stacklevel=2)
    if filter == "none" and data.ndim == 3 and shares_drift(data):
        warnings.warn("the subjects share a slow drift, which with no filter counts as synchrony", stacklevel=2)
    runs = data.reshape(math.prod(data.shape[:-2]), *data.shape[-2:])
    result, together = np.empty(runs.shape, complex), max(1, RUNS_AT_ONCE_VALUES // max(runs[:1].size, 1))
    for first in range(0, len(runs), together):
        result[first : first + together] = _analytic_runs(runs[first : first + together].astype(float), extractor)
    return result.reshape(shape)


def _analytic_runs(runs: NDArray, extractor: PhaseExtractor) -> NDArray:
    """Filter (runs, time, features) side by side, since each call of the filter has a large fixed cost."""
    result = np.stack(np.split(extractor.in_place(extractor.analytic(np.hstack(list(runs)))), len(runs), axis=1))
    for run, analytic in zip(runs, result, strict=True):
        valid = extractor.allowing_for_transients(run).valid
        if valid != extractor.valid:
            warnings.warn("a run starts or ends with a transient, so more of its frames are NaN there", stacklevel=3)
            analytic[: valid.start] = analytic[valid.stop :] = np.nan
    return result


def instantaneous_phase(
    series: ArrayLike,
    tr: float,
    band: tuple[float, float] = (0.04, 0.07),
    *,
    filter: str = "butterworth",
    edge_trim: float | None = None,
    detrend: bool = False,
) -> NDArray:
    """Band-pass BOLD series and compute their phase at every frame, which is the input of most other functions.

    Parameters
    ----------
    series : array (..., time, features) or (time,)
        The BOLD series, with confounds already removed. Leading axes, such as subjects, are treated one by one.
    tr : float
        The repetition time in seconds.
    band : (float, float)
        The lower and upper edge of the pass band in Hz. A phase is only meaningful in a narrow band.
    filter : {"butterworth", "fir", "none"}
        The band-pass, which shifts no phase: a Butterworth filter of order 5 that is run forwards and backwards, the
        Parks-McClellan filter of Glerean et al. (2012), or none for series that are already filtered.
    edge_trim : float, optional
        The seconds to set to NaN at each end, where the filter distorts the phase. The default is one over the
        bandwidth, or 0 without a filter. The FIR filter always loses at least half its length. Unless ``edge_trim``
        is below the default, an end with a large transient loses more, with a warning.
    detrend : bool
        Whether to remove the linear trend first, as the command line does. The mean is always removed.

    Returns
    -------
    array, of the shape of ``series``
        Phases in radians from -pi to pi, with 0 at the peaks of the band-passed signal. They are NaN in untrusted
        frames, and throughout a series that is flat or has a value that is not finite.

    Notes
    -----
    The phase is the angle of `analytic_signal`. With x the band-passed series and H the Hilbert transform::

        phase(t) = arg(x(t) + i H[x](t))

    References
    ----------
    Glerean E, Salmi J, Lahnakoski JM, Jääskeläinen IP, Sams M (2012). Functional magnetic resonance imaging phase
    synchronization as a measure of dynamic functional connectivity. Brain Connectivity 2:91-101.

    Examples
    --------
    The phase of a 0.05 Hz wave advances by a tenth of a cycle in 2 s. The default band costs 17 frames at each end.

    >>> wave = np.cos(2 * np.pi * 0.05 * np.arange(0, 600, 2))
    >>> phase = ps.instantaneous_phase(wave, tr=2)
    >>> print((np.diff(phase[150:153]) / (2 * np.pi)).round(2))
    [0.1 0.1]
    >>> print(np.isnan(phase).sum())
    34
    """
    return np.angle(analytic_signal(series, tr, band, filter=filter, edge_trim=edge_trim, detrend=detrend))
