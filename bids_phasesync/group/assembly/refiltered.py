"""A group's phases under another filter than the runs' own: from their cleaned series, or their images of --bands."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

from ...io import catalog
from ...io.records import RunRecord
from ...io.timeline import Timeline
from ...signal.bands import Band, checked_filter, further_trim
from ...signal.filters import BandPass
from ..group import Group
from .phases import GroupPhases

NEEDS_CLEANED = (
    "the runs' series from before the band-pass, which earlier releases did not keep. To get them, rerun the "
    "participant level with the same options and --overwrite."
)


class Filtering(NamedTuple):
    kind: str
    band: Band
    removes_mean: bool = False  # whether the mean of the atlas's regions is regressed out first

    @classmethod
    def of_runs(cls, group: Group) -> "Filtering":
        return cls(group.parameters["filter"], Band(*group.parameters["band"]))

    def further_trim(self, group: Group) -> int:
        """Return how many more frames it takes from each end, or raise a ValueError if the runs cannot hold it."""
        if self.removes_mean:  # its filter is the runs' own
            return 0
        assert group.timeline is not None
        return max(
            further_trim(checked_filter(self.kind, tr, self.band, trimmed, group.timeline.shortest), trimmed)
            for tr, trimmed in {(run.tr, run.edge_trim_frames) for run in group.members}
        )


def has_cleaned(group: Group, atlas: str) -> bool:
    return all(run.has_cleaned(atlas) for run in group.members)


def passed_band(group: Group) -> Band:
    """Return the frequencies that earlier filters left in all runs."""
    lows, highs = zip(*(run.passed_band for run in group.members), strict=True)
    return Band(max(lows), min(highs))


def refiltered(phases: GroupPhases, filtering: Filtering) -> GroupPhases:
    if filtering not in phases.derived:
        phases.derived[filtering] = _Refiltered(phases, filtering)
    return phases.derived[filtering]


class _Refiltered(GroupPhases):
    def __init__(self, usual: GroupPhases, filtering: Filtering) -> None:
        pool = replace(usual.workspace.pool, memory=usual.workspace.pool.memory / 4)  # several are kept at once
        super().__init__(usual.group, replace(usual.workspace, pool=pool), usual.with_envelope, usual)
        self._usual, self._filtering = usual, filtering

    @cached_property
    def timeline(self) -> Timeline:
        return self._usual.timeline.trimmed(self._filtering.further_trim(self.group))

    @cached_property
    def of_conditions(self) -> list[GroupPhases]:
        return [refiltered(condition, self._filtering) for condition in self._usual.of_conditions]

    @property
    def centre(self) -> float:
        return 0 if self._filtering.kind == "none" else self._filtering.band.centre

    @property
    def _images(self) -> dict[str, str]:
        return {catalog.PHASE: catalog.PHASE + self._filtering.band.label}

    def _analytic(self, run: RunRecord, atlas: str, with_envelope: bool) -> NDArray:
        cleaned = self._cleaned(run, atlas)
        known = np.ix_(np.isfinite(cleaned).any(axis=1), np.isfinite(cleaned).any(axis=0))
        series, analytic = cleaned[known], np.full(cleaned.shape, np.nan, complex)
        if self._filtering.removes_mean:
            mean = series.mean(axis=1, keepdims=True)
            series = series - mean @ np.linalg.lstsq(mean, series, rcond=None)[0]
        bandpass = BandPass(self._filtering.kind, run.tr, self._filtering.band)
        analytic[known] = scipy.signal.hilbert(bandpass(series), axis=0)
        return analytic

    def _cleaned(self, run: RunRecord, atlas: str) -> NDArray:
        """Read a run's series once for all filters, if there is memory for everyone's."""
        kept, key = self._usual.derived, (catalog.CLEANED, run.name, atlas)
        series = kept[key] if key in kept else run.numbers(atlas=atlas, desc=catalog.CLEANED)
        if series.nbytes * len(self.coverage.group.members) <= self.workspace.pool.memory:
            kept[key] = series
        return series
