"""Everything that can be known about a run before its image is read."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ..errors import DataError, MissingInputError, PhaseSyncError, combined
from ..inference.locking.null import MAX_SURROGATE_FRAMES, reference_phase
from ..io import names
from ..io.read import metadata, schaefer
from ..io.read.confounds import DISPLACEMENT, Confounds
from ..io.read.datasets import Dataset
from ..io.read.images import open_image
from ..io.read.runs import Run
from ..io.read.study import EventTable, find_events
from ..io.sources import read_run
from ..io.spaces import Cortex, Grid
from ..messages import TRANSPOSED_TABLE, Warnings
from ..parallel import spans
from ..signal.design import power_band, response
from ..signal.orientation import looks_transposed
from ..signal.phase import PhaseExtractor
from ..signal.tested_share import caution_of_trimming
from .checked_run import CheckedRun, band_extractors, checked_extractor, inspect_series, warn_of_gaps
from .masks import mask_positions
from .settings import Settings

SEARCHED_VALUES = 3_000_000  # of region series, for deviant volumes
_TRANSPOSED = (
    "its rows look like time series and its columns do not. It needs a row for each volume and a column for each "
    "region. If it has time along its columns, no result holds: transpose it."
)


def check_run(run: Run, dataset: Dataset, settings: Settings, room: float = 0) -> CheckedRun:
    """Check a run, and raise one error with all the problems that can be told apart.

    Region series that fit in so many bytes of `room` are kept, and need not be read again.
    """
    checked, problems = CheckedRun(run, dataset, settings, Warnings(run.name)), list[PhaseSyncError]()

    @contextlib.contextmanager
    def step() -> Iterator[None]:
        try:
            yield
        except PhaseSyncError as error:
            problems.append(error)
        except PermissionError as error:
            problems.append(MissingInputError(f"{error.filename}: not readable by this user. Check its permissions."))

    if run.rivals:
        remedy = "Keep one, or choose by desc or stat in a --bids-filter-file."
        problems.append(DataError(f"{run.rivals[0]}: another file holds the same series of this run. {remedy}"))
    with step():
        _read_recording(checked)
        (_check_tables if run.format == "regions" else _check_mask)(checked)
        _warn_of_withdrawn_names(checked)
    with step():
        _read_confounds(checked)
    if settings.conditions:
        with step():
            checked.events = find_events(dataset, run.entities)
    if not problems:
        transposed = _transposed_tables(checked)
        with step():
            _check_extraction(checked)
        for path in transposed:
            if problems:  # such as that the run is too short
                problems.insert(0, DataError(f"{path}: {_TRANSPOSED}"))
            else:
                checked.warnings.add(f"{TRANSPOSED_TABLE} {transposed[path]}: {_TRANSPOSED}")
    if problems:
        raise BadRun(problems)
    if checked.recording.reread and sum(table.values.nbytes for table in checked.recording.regions.values()) > room:
        checked.recording = replace(checked.recording, regions={})
    return checked


class BadRun(Exception):
    """Carries a run's problems, so that those of all runs can be listed together."""

    def __init__(self, problems: list[PhaseSyncError]) -> None:
        super().__init__(str(combined(problems)))
        self.problems = problems


def _read_recording(checked: CheckedRun) -> None:
    checked.recording = recording = read_run(checked.run, checked.dataset)
    checked.censored, checked.dummy_scans = recording.censored, recording.removed
    checked.deviant = np.zeros(recording.n_frames, bool)
    for text in recording.warnings:
        checked.warnings.add(text)
    options, passed = checked.options, metadata.source_band(recording.sidecar)
    if passed and options.filter != "none" and not passed[0] <= options.band[0] < options.band[1] <= passed[1]:
        kept = f"{passed[0]:g}-{passed[1]:g} Hz" if np.isfinite(passed[1]) else f"above {passed[0]:g} Hz"
        checked.warnings.add(
            f"--band {options.band[0]:g}-{options.band[1]:g} Hz reaches outside the {kept} that the source's own "
            "filter kept, where little signal is left. Choose a band inside it."
        )


def _check_mask(checked: CheckedRun) -> None:
    image = open_image(checked.run.path)
    if checked.run.listed and checked.run.mask is None:  # a mask is computed only when the image is read
        checked.n_features = image.space.size // (3 if isinstance(image.space, Grid) else 1)
    else:
        checked.n_features = len(mask_positions(checked.run, image))
    checked.n_regions = [len(atlas.names) for atlas in checked.settings.atlases]
    if not isinstance(image.space, Grid):
        _check_meshes(checked, image.space)


def _check_meshes(checked: CheckedRun, space: Cortex) -> None:
    search = checked.mesh_search(space)
    if checked.options.smoothing_fwhm:
        checked.meshes += search.required("--smoothing-fwhm", own=True).files
    if any(atlas.needs_mesh for atlas in checked.settings.atlases):
        checked.meshes += search.required("A region around coordinates or a vertex").files


def _check_tables(checked: CheckedRun) -> None:
    tables = list(checked.recording.regions.values())
    checked.n_regions = [len(table.names) for table in tables]
    checked.region_names = {label: table.names for label, table in checked.recording.regions.items()}
    for path, table in zip(checked.run.sources.values(), tables, strict=True):
        frames = checked.dummy_scans + np.flatnonzero(~checked.censored[checked.dummy_scans :])
        if not any(_varies(some[frames]) for some in _few_at_a_time(table.values)):
            raise DataError(
                f"{path}: every series of sub-{checked.run.entities['sub']} is flat or missing, so it has no phase. "
                "Check its source."
            )


def _transposed_tables(checked: CheckedRun) -> dict[Path, str]:
    """Return each table that seems to have time along its columns, and its atlas. CIFTI names its axes."""
    tables = zip(checked.run.sources.values(), checked.recording.regions.items(), strict=False)
    return {
        path: label
        for path, (label, table) in tables
        if names.has_extension(path, ".tsv") and not checked.run.listed and looks_transposed(table.values)
    }


def _warn_of_withdrawn_names(checked: CheckedRun) -> None:
    atlases = {atlas.label: atlas.names for atlas in checked.settings.atlases}
    atlases |= {label: table.names for label, table in checked.recording.regions.items()}
    for label, regions in atlases.items():
        if schaefer.is_withdrawn(regions):
            checked.warnings.add(schaefer.caution(f"Atlas {label}"))


def _few_at_a_time(series: NDArray) -> Iterator[NDArray]:
    return (series[:, columns] for columns in spans(series.shape[1], 16))


def _varies(series: NDArray) -> bool:
    return bool(
        (np.isfinite(series).any(axis=0) & (np.nan_to_num(series) != np.nan_to_num(series[:1])).any(axis=0)).any()
    )


def _read_confounds(checked: CheckedRun) -> None:
    run, options, strategy = checked.run, checked.options, checked.settings.strategy
    needed = strategy != "none" or options.confound_columns or options.fd_thresh
    if isinstance(options.dummy_scans, int):
        checked.dummy_scans = max(checked.dummy_scans, options.dummy_scans)
    if run.confounds is None:
        if needed and run.listed:
            raise MissingInputError(
                f"{run.path}: no confounds are listed for it, and the cleaning needs them. Give --files a table with a "
                "file in its column confounds for every run, or use --denoise-strategy none."
            )
        if needed:
            expected = names.stem(names.without(run.source_entities, *names.SPATIAL)) + "_desc-confounds_timeseries.tsv"
            raise MissingInputError(
                f"{run.path.with_name(expected)}: no such file, and the cleaning options need it. Restore it, or for "
                "data that are already clean use --denoise-strategy none."
            )
        return
    if not needed and options.dummy_scans != "auto":
        return
    confounds = Confounds(run.confounds, is_plain=bool(run.listed))
    if checked.n_frames and len(confounds.table) != checked.n_frames:
        raise DataError(
            f"{run.confounds}: {len(confounds.table)} rows, but {run.path.name} has {checked.n_frames} volumes. "
            f"{'Give it a row for each' if run.listed else 'Restore the pair as fMRIPrep wrote it'}; "
            "--dummy-scans drops volumes from both."
        )
    checked.confound_columns = confounds.columns(strategy, options.confound_columns)
    checked.confounds, checked.displacement = confounds.values(checked.confound_columns), confounds.displacement()
    checked.tissue_signals = confounds.tissue_signals()
    if options.dummy_scans == "auto":
        checked.dummy_scans = max(checked.dummy_scans, confounds.dummy_scans())
    if options.fd_thresh and checked.n_frames:
        if checked.displacement is None:
            raise DataError(
                f"{run.confounds}: no column {DISPLACEMENT}, which --fd-thresh needs. Leave that option out."
            )
        checked.censored = checked.censored | (checked.displacement > options.fd_thresh)


def _check_extraction(checked: CheckedRun) -> None:
    _check_censoring(checked)
    tables = checked.recording.regions.values()
    if tables:  # an image is read, and so searched, only when it is extracted
        step = 1 + sum(table.values.size for table in tables) // SEARCHED_VALUES
        inspect_series(checked, np.hstack([table.values[:, ::step] for table in tables]))
    extractor = checked_extractor(checked)
    for path, table in zip(checked.run.sources.values(), tables, strict=False):
        if not any(extractor.parts(some)[2].any() for some in _few_at_a_time(table.values)):
            raise DataError(
                f"{path}: nothing of its series is left after cleaning, so it has no phase. Check its source."
            )
    _warn_of_cleaning(checked, extractor)
    band_extractors(checked, extractor)
    if checked.events:
        _check_locking(checked, checked.events, extractor)


def _check_censoring(checked: CheckedRun) -> None:
    censored, limit = checked.censored[checked.analysed], checked.options.max_censored
    if censored.any() and censored.mean() > limit:
        raise DataError(
            f"{checked.run.path}: {censored.sum()} of {len(censored)} frames are censored, more than --max-censored "
            f"{limit:g}. Raise that or --fd-thresh."
        )


def _warn_of_cleaning(checked: CheckedRun, extractor: PhaseExtractor) -> None:
    cleaner = extractor.cleaner
    if extractor.undertrimmed:
        checked.warnings.add(
            f"--edge-trim is below {extractor.bandpass.default_trim:.1f} s, so filter transients stay in, and the "
            "group tests will find too much: about 15% false positives at a nominal 5% with no trim."
        )
    if cleaner.degrees_of_freedom < cleaner.kept.sum() / 2:
        checked.warnings.add(
            f"Cleaning removes {cleaner.basis.shape[1]} of {cleaner.kept.sum()} degrees of freedom; "
            "try a smaller --denoise-strategy."
        )
    warn_of_gaps(checked, extractor)


def _check_locking(checked: CheckedRun, table: EventTable, extractor: PhaseExtractor) -> None:
    options, times, warn = checked.options, checked.timeline(extractor.valid).times, checked.warnings.add
    if options.locking_null != "shuffle" and checked.n_frames > MAX_SURROGATE_FRAMES:
        raise DataError(
            f"{checked.run.path}: surrogates are limited to {MAX_SURROGATE_FRAMES} frames. Use --locking-null shuffle."
        )
    if options.locking_null == "wavelet":
        warn("Wavelet surrogates find too much in autocorrelated noise; --locking-null ar is calibrated.")
    for text in checked.recording.origin.cautions("lags to the task"):
        warn(text)
    for text in table.cautions(list(checked.settings.conditions), times[-1]):
        warn(text)
    for condition in checked.settings.conditions:
        events = table.of(condition)
        try:
            reference_phase([events], times, extractor)
        except ValueError as error:
            raise DataError(f"{table.path}, condition {condition!r}: {error}.") from error
        tested = checked.timeline(extractor.valid).frames
        if caution := caution_of_trimming(f"Condition {condition!r}", response(events, times), tested):
            warn(caution)
        share, band = power_band(response(events, times), checked.tr, options.band)
        if options.filter != "none" and share < 0.5:
            warn(
                f"The band misses the design: it holds {share:.0%} of the power of condition {condition!r}. "
                f"Use --band {band[0]:g} {band[1]:g}, or --filter none."
            )
        if options.locking_null == "shuffle" and events.blocked:
            warn(f"Condition {condition!r} is a block design, which shuffle does not suit. Use --locking-null ar.")


def check_atlases(checked: CheckedRun) -> None:
    space = open_image(checked.run.path).space
    for atlas in checked.settings.atlases:
        try:
            footprints = checked.footprints(atlas, space)
        except DataError as error:
            raise DataError(f"{checked.run.path}: {error}") from None
        if not any(len(footprint.positions) for footprint in footprints):
            raise DataError(
                f"No region of {atlas.label} lies within {checked.run.path} ({space}). Give regions in that space."
            )
