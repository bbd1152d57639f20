"""Other bands than a run's own: their names, their filters, and the frames that they leave valid."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from .filters import BandPass
from .phase import MIN_VALID_FRAMES, frames_in

ALL_BANDS = "all"


class Band(NamedTuple):
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.low:g}-{self.high:g}"

    @property
    def label(self) -> str:
        """Its name within a file's, such as 0p01to0p04."""
        return "to".join(f"{edge:.8f}".rstrip("0").rstrip(".").replace(".", "p") for edge in self)

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def centre(self) -> float:
        return (self.low + self.high) / 2

    def moved(self, widths: float) -> "Band":
        return Band(*(round(edge + widths * self.width, 8) for edge in self))

    def lies_within(self, other: Sequence[float]) -> bool:
        return other[0] <= self.low and self.high <= other[1]


def bands_between(edges: Sequence[float]) -> list[Band]:
    return [Band(low, high) for low, high in pairwise(edges)]


def filter_of_bands(main_filter: str) -> str:
    return "butterworth" if main_filter == "none" else main_filter


def further_trim(bandpass: BandPass, trimmed: int) -> int:
    """Return how many more frames this filter spoils at each end than the `trimmed` ones of a run's own.

    A slow band rings for longer than one over its width, so it loses at least half a cycle of its lower edge.
    """
    seconds = 0 if bandpass.kind == "none" else max(bandpass.default_trim, 0.5 / bandpass.band[0])
    return max(0, frames_in(seconds, bandpass.tr) - trimmed, bandpass.transient - trimmed)


def checked_filter(kind: str, tr: float, band: Band, trimmed: int, n_valid: int) -> BandPass:
    """Return a band's filter for a run that has `n_valid` frames after its own trim, or raise a ValueError."""
    bandpass = BandPass(kind, tr, band)
    more = further_trim(bandpass, trimmed)
    left, needed = n_valid - 2 * more, max(MIN_VALID_FRAMES, math.ceil(1 / band.centre / tr) * bool(more))
    if left < needed or n_valid + 2 * trimmed < bandpass.min_length:
        lacking = max(needed - left, bandpass.min_length - n_valid - 2 * trimmed)
        raise ValueError(
            f"the run is {lacking * tr:g} s too short, since the filter spoils {(trimmed + more) * tr:g} s at each end"
        )
    return bandpass


def caution_of_band(band: Band, passed: Sequence[float]) -> str | None:
    """Say that an earlier filter, which `passed` these frequencies, has removed some of a band."""
    if band.lies_within(passed):
        return None
    kept = f"{passed[0]:.2g}-{passed[1]:g} Hz" if math.isfinite(passed[1]) else f"frequencies above {passed[0]:.2g} Hz"
    return f"{band} Hz reaches outside the {kept} that an earlier filter kept"
