"""A run that is ready for extraction: its recording, which of its volumes count, and how they are cleaned."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, stretches
from ..io.provenance import checksum, source_name
from ..io.read.datasets import Dataset
from ..io.read.gifti import both_hemispheres
from ..io.read.meshes import MeshSearch
from ..io.read.runs import Run
from ..io.read.study import EventTable
from ..io.regions import Atlas, Footprint
from ..io.sources.recording import Recording, RegionSeries
from ..io.spaces import Grid, Space
from ..io.timeline import Timeline
from ..measures.pairwise import MEASURES
from ..messages import Warnings
from ..options import Options
from ..signal.bands import Band, bands_between, checked_filter, filter_of_bands, further_trim
from ..signal.denoise import Cleaner
from ..signal.deviants import deviant_volumes
from ..signal.filters import BandPass
from ..signal.phase import PhaseExtractor
from ..signal.transients import transient_edges
from .settings import Settings


@dataclass
class CheckedRun:
    """A run that passed its checks, with what they found."""

    run: Run
    dataset: Dataset
    settings: Settings
    warnings: Warnings
    recording: Recording = field(init=False)
    n_features: int = 0  # in the mask
    n_regions: list[int] = field(default_factory=list)
    region_names: dict[str, list[str]] = field(default_factory=dict)  # of series, by atlas
    dummy_scans: int = 0
    confound_columns: list[str] = field(default_factory=list)
    confounds: NDArray | None = None
    displacement: NDArray | None = None
    tissue_signals: dict[str, NDArray] = field(default_factory=dict)
    censored: NDArray = field(default_factory=lambda: np.zeros(0, bool))
    deviant: NDArray = field(default_factory=lambda: np.zeros(0, bool))
    transients: tuple[bool, bool] = (False, False)  # at the start, and at the end
    events: EventTable | None = None
    meshes: list[Path] = field(default_factory=list)  # those that shape the results

    @property
    def options(self) -> Options:
        return self.settings.options

    @property
    def n_frames(self) -> int:
        return len(self.censored)

    @property
    def tr(self) -> float:
        return self.recording.tr

    @property
    def motion(self) -> NDArray:
        """The framewise displacement, with NaN where it is not known."""
        return np.full(self.n_frames, np.nan) if self.displacement is None else self.displacement

    @property
    def analysed(self) -> slice:
        """The volumes between the dummy scans and those of --drop-last."""
        return slice(self.dummy_scans, max(0, self.n_frames - self.options.drop_last))

    def usable(self) -> NDArray:
        """Mark the volumes whose values are used."""
        usable = np.zeros(self.n_frames, bool)
        usable[self.analysed] = True
        return usable & ~self.censored & ~self.deviant

    def extractor(self) -> PhaseExtractor:
        cleaner = Cleaner(self.n_frames, self.confounds, ~self.usable())
        return PhaseExtractor(
            cleaner, BandPass(self.options.filter, self.tr, self.options.band), self.options.edge_trim, self.transients
        )

    def timeline(self, valid: slice) -> Timeline:
        return Timeline(self.n_frames, self.tr, self.recording.origin.start, valid)

    def region_series(self) -> dict[str, RegionSeries]:
        recording = self.recording
        return recording.reread() if recording.reread and not recording.regions else recording.regions

    def sources(self) -> list[Path]:
        confounds = self.run.confounds if self.confounds is not None else None
        series = both_hemispheres(self.run.path) if self.run.format == "gifti" else self.run.sources.values()
        return [path for path in (*series, self.run.mask, confounds, self.run.outliers) if path]

    def mesh_search(self, space: Space) -> MeshSearch:
        assert not isinstance(space, Grid)
        return MeshSearch(space, self.run.entities, self.dataset.root)

    def footprints(self, atlas: Atlas, space: Space) -> list[Footprint]:
        return atlas.locate(space, lambda purpose: self.mesh_search(space).required(purpose))

    def fingerprint(self) -> dict[str, Any]:
        """What the results depend on, besides the options."""
        files = [*self.sources(), *([self.events.path] if self.events else []), *self.meshes]
        timing = {"RepetitionTime": self.tr, "StartTime": self.recording.origin.start, "DummyScans": self.dummy_scans}
        if 0 < self.recording.removed < self.dummy_scans:  # otherwise the dummy scans show it
            timing["RemovedVolumes"] = self.recording.removed
        # Plain files may have one name in several folders.
        key = (lambda path: source_name(path, self.dataset.root)) if self.run.listed else (lambda path: path.name)
        checksums = {key(path): checksum(path) for path in files}
        return {**checksums, **timing, "Confounds": self.confound_columns, **self.recording.reading}


def inspect_series(checked: CheckedRun, sample: NDArray) -> None:
    """Find the deviant volumes and the transients in a (frames, features) sample of a run's raw series."""
    checked.transients = (False, False)
    _leave_out_deviants(checked, sample)
    usual = checked_extractor(checked)
    with np.errstate(invalid="ignore"):
        transients = transient_edges(usual.cleaner(sample), checked.tr)
    if checked.options.keep_transients:
        if any(transients) or deviant_volumes(sample, checked.usable()).any():
            checked.warnings.add(
                "--keep-transients keeps a transient, or volumes that lie far off the rest. The filter spreads them, "
                "which can look like synchrony between regions, and between people who have them at the same time."
            )
        return
    checked.transients = transients
    valid = checked_extractor(checked).valid
    for edge, lost in (("starts", valid.start - usual.valid.start), ("ends", usual.valid.stop - valid.stop)):
        if lost:
            checked.warnings.add(f"The run {edge} with a transient, so {lost} more frames are not valid there.")


def _leave_out_deviants(checked: CheckedRun, sample: NDArray) -> None:
    usable, limit = checked.usable() | checked.deviant, checked.options.max_censored
    deviant = deviant_volumes(sample, usable, far_off=not checked.options.keep_transients)
    if not deviant.any():
        return
    which = f"{stretches(np.flatnonzero(deviant))} (counted from 0)"
    if deviant.sum() > limit * usable.sum():
        raise DataError(
            f"{checked.run.path}: volumes {which} hold no signal or lie far off the rest, which is more than "
            f"--max-censored {limit:g}. Check the scan; --dummy-scans and --drop-last leave out its ends."
        )
    checked.deviant = deviant
    extractor = checked_extractor(checked)
    span = extractor.cleaner.span
    bridged = " Those within the run are bridged like censored ones." * bool(deviant[span].any())
    cause = "holding no signal" + " or lying far off the rest" * (not checked.options.keep_transients)
    checked.warnings.add(f"Left out for {cause}: volumes {which}.{bridged}")
    warn_of_gaps(checked, extractor)


def checked_extractor(checked: CheckedRun) -> PhaseExtractor:
    try:
        extractor = checked.extractor()
        for name in checked.options.connectivity:
            MEASURES[name].frames(extractor.valid.stop - extractor.valid.start, checked.options.window)
    except ValueError as error:
        raise DataError(
            f"{checked.run.path}: {error}. Change --band, --filter, --edge-trim, --window or the cleaning to suit."
        ) from error
    return extractor


def band_extractors(checked: CheckedRun, extractor: PhaseExtractor) -> dict[Band, PhaseExtractor]:
    """Return an extractor for each of --bands, given that of the main band."""
    found, kind = {}, filter_of_bands(checked.options.filter)
    for band in bands_between(checked.options.bands):
        try:
            bandpass = checked_filter(
                kind, checked.tr, band, extractor.trim, extractor.valid.stop - extractor.valid.start
            )
        except ValueError as error:
            raise DataError(
                f"{checked.run.path}: it cannot hold the band {band} Hz: {error}. Change --bands."
            ) from error
        found[band] = extractor.with_filter(bandpass, further_trim(bandpass, extractor.trim))
    return found


def warn_of_gaps(checked: CheckedRun, extractor: PhaseExtractor) -> None:
    gap = (np.diff(np.flatnonzero(extractor.cleaner.kept)).max() - 1) * checked.tr
    if gap > 1 / checked.options.band[1]:
        checked.warnings.add(
            f"{gap:g} s in a row are censored, more than a cycle of the band; the phase there is interpolation."
        )
