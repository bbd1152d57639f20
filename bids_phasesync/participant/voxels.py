"""A run's image: the phase of its voxels, vertices or grayordinates, and the series of its regions."""

from dataclasses import replace
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ..errors import DataError
from ..io import catalog
from ..io.places import Texts
from ..io.read.atlases import SEEDS
from ..io.read.images import AnyImage, open_image
from ..io.read.run_regions import anatomy_of
from ..io.regions import Footprint, Parcels
from ..io.scratch import Matrix
from ..io.spaces import Grid
from ..io.timeline import Timeline
from ..io.write.layouts import MapLayout, RegionLayout, Statistic
from ..io.write.outputs import Outputs
from ..messages import log, progress
from ..signal.angles import angle_codes
from ..signal.bands import Band
from ..signal.denoise import first_component
from ..signal.phase import RADIANS_PER_CODE, PhaseExtractor
from ..workspace import Workspace
from .checked_run import CheckedRun, band_extractors
from .locking import write_locking
from .masks import computed_mask, mask_positions
from .surfaces import blank_unscanned, medial_wall, smooth_surfaces

TILE_VALUES = 500_000
SAMPLED_FEATURES = 200
SEARCHED_FEATURES = 500  # for deviant volumes
PHASE = {"Description": "Hilbert phase of the cleaned, band-passed signal", "Units": "rad"}
ENVELOPE = {"Description": "Hilbert envelope of the cleaned, band-passed signal", "Units": "arbitrary"}


class Regions(NamedTuple):
    """An atlas's raw (frames, regions) series. Region series that came as tables have none of the rest."""

    names: list[str]
    series: NDArray
    coverage: NDArray | None = None
    centres: NDArray | None = None
    anatomy: Texts | None = None


def tile_width(n_frames: int) -> int:
    return max(1, TILE_VALUES // n_frames // 256) * 256


class ImageSeries(NamedTuple):
    """The raw (frames, positions) series of an image, where its atlases lie, and some of the series in memory."""

    image: AnyImage
    positions: NDArray
    series: Matrix
    footprints: list[Footprint]  # of all atlases in turn
    sample: NDArray
    unscanned: NDArray  # marks the positions outside the field of view, whose series are set to 0
    masked: NDArray  # likewise those of a surface that lie outside its mask


def read_image(checked: CheckedRun, workspace: Workspace) -> ImageSeries:
    image = open_image(checked.run.path)
    footprints = [found for atlas in checked.settings.atlases for found in checked.footprints(atlas, image.space)]
    is_computed, fwhm = "Mask" in checked.recording.reading, checked.options.smoothing_fwhm
    in_mask = computed_mask(image, checked.warnings) if is_computed else mask_positions(checked.run, image)
    positions = in_mask if isinstance(image.space, Grid) else np.arange(image.space.size)
    smooths_surfaces = fwhm and not isinstance(image.space, Grid)
    if not checked.settings.voxelwise and not smooths_surfaces:
        positions = np.intersect1d(positions, np.concatenate([footprint.positions for footprint in footprints]))
        if not len(positions):
            raise DataError(
                f"{checked.run.mask or image.path}: no region lies within this mask. Check that both are in one space."
            )
    series = workspace.matrix((image.n_frames, len(positions)), np.float32, tile_width(image.n_frames))
    sampled = np.unique(np.linspace(0, len(positions) - 1, SEARCHED_FEATURES).astype(int))
    sample = np.empty((image.n_frames, len(sampled)), np.float32)
    on_surfaces, magnitudes = not isinstance(image.space, Grid), np.zeros(len(positions))
    masked = ~np.isin(positions, in_mask)
    for (frames, columns), piece in image.pieces(positions, series.tile, fwhm):
        piece = np.where(masked[columns], 0, piece) if masked.any() else piece
        series[frames, columns] = piece
        if on_surfaces:
            magnitudes[columns] += np.fmax(np.abs(piece), 0).sum(axis=0, dtype=float) / image.n_frames
        first = columns.start or 0
        here = (sampled >= first) & (sampled < first + piece.shape[1])
        sample[frames, here] = piece[:, sampled[here] - first]
    unscanned = blank_unscanned(image, series, magnitudes, sample) if on_surfaces else np.zeros(len(positions), bool)
    if unscanned.any():
        sample[:, unscanned[sampled]] = 0
        checked.warnings.add(
            f"{unscanned.sum()} of {len(positions)} {image.space.unit} hold almost no signal, as outside the field of "
            "view, and leave the mask."
        )
    if smooths_surfaces:
        smooth_surfaces(series, checked.mesh_search(image.space).required("--smoothing-fwhm", own=True), fwhm)
        sample = series.columns(sampled)
    return ImageSeries(image, positions, series, footprints, sample, unscanned, masked)


class Extracted(NamedTuple):
    """What one pass over an image's series gives. `codes` and `envelope` are None unless they are to be written."""

    usable: NDArray  # the positions that have a phase
    codes: Matrix | None
    envelope: Matrix | None
    region_sums: NDArray  # (regions, frames), over their usable positions
    of_bands: dict[Band, tuple[PhaseExtractor, Matrix]]  # the codes in each of --bands


def extract_image(
    checked: CheckedRun, raw: ImageSeries, extractor: PhaseExtractor, out: Outputs, workspace: Workspace
) -> tuple[dict[str, Regions], NDArray]:
    """Write the voxelwise results. Return each atlas's regions, and a sample of the voxels."""
    members = _membership(raw.footprints, raw.positions)
    extracted = _transform(checked, raw, members, extractor, workspace)
    usable = extracted.usable
    _check_usable(checked, raw, usable)
    picks = np.flatnonzero(usable)[np.unique(np.linspace(0, usable.sum() - 1, SAMPLED_FEATURES).astype(int))]
    sample = raw.series.columns(picks).astype(float)
    if checked.settings.voxelwise:
        layout, timeline = MapLayout(raw.image.space, raw.positions, usable), checked.timeline(extractor.valid)
        _write_maps(extracted, layout, timeline, out)
        if all(atlas.label == SEEDS for atlas in checked.settings.atlases):
            _write_sample(np.angle(extractor.analytic(sample)), picks, layout, timeline, out)
        write_locking(checked, extractor, raw.series, usable, layout, out, workspace)
    images = _atlas_images(checked, raw)
    _write_atlases(images, out)
    return _regions(checked, raw, members, extracted, extractor, images), sample


def _transform(
    checked: CheckedRun, raw: ImageSeries, members: sparse.csc_array, extractor: PhaseExtractor, workspace: Workspace
) -> Extracted:
    series, settings = raw.series, checked.settings
    shape = (checked.timeline(extractor.valid).n_valid, len(raw.positions))
    codes = workspace.matrix(shape, np.int16, series.tile) if settings.voxelwise else None
    envelope = workspace.matrix(shape, np.float32, series.tile) if settings.parameters["save"] else None
    of_bands = {
        band: (own, workspace.matrix((checked.timeline(own.valid).n_valid, shape[1]), np.int16, series.tile))
        for band, own in band_extractors(checked, extractor).items()
        if settings.voxelwise
    }

    def process(columns: slice) -> tuple[NDArray, NDArray, NDArray]:
        values = series[:, columns]
        for own, in_band in of_bands.values():
            in_band[:, columns] = angle_codes(*own.parts(values)[:2])
        real, imaginary, usable = extractor.parts(values)
        if codes is not None:
            codes[:, columns] = angle_codes(real, imaginary)
        if envelope is not None:
            envelope[:, columns] = np.sqrt(real * real + imaginary * imaginary)
        here = members[:, columns]
        regions, inside = np.unique(here.indices), np.flatnonzero(usable & (np.diff(here.indptr) > 0))
        return usable, regions, here[:, inside].tocsr()[regions] @ values[:, inside].T.astype(float)

    usable, sums = np.empty(len(raw.positions), bool), np.zeros((len(raw.footprints), checked.n_frames))
    results = workspace.pool.each(process, series.tiles, 100 * series.tile * checked.n_frames)
    for columns, (found, regions, part) in zip(
        series.tiles, progress(results, len(series.tiles), checked.run.name), strict=True
    ):
        usable[columns] = found
        sums[regions] += part
    return Extracted(usable, codes, envelope, sums, of_bands)


def _check_usable(checked: CheckedRun, raw: ImageSeries, usable: NDArray) -> None:
    image = raw.image
    if not usable.any():
        raise DataError(
            f"{image.path}: every series of sub-{checked.run.entities['sub']} is flat or not finite, "
            "so it has no phase. Check its source."
        )
    usable = usable | raw.unscanned | raw.masked  # which have their own warning, or need none
    usable = usable[~medial_wall(image.space, raw.positions, raw.series, usable)]
    if not usable.all():
        message = f"{(~usable).sum()} of {len(usable)} {image.space.unit} are flat or not finite, and leave the mask."
        if usable.mean() < 0.99:
            checked.warnings.add(message)
        else:
            log.debug("%s: %s", checked.run.name, message)


def _write_maps(extracted: Extracted, layout: MapLayout, timeline: Timeline, out: Outputs) -> None:
    assert extracted.codes is not None
    layout.mask(out, "Where the run has a phase")
    invalid = {"Description": f"{PHASE['Description']}; 0 in frames that the desc-frames table marks as not valid"}
    layout.series(
        out.using(desc=catalog.PHASE), extracted.codes, timeline, {**PHASE, **invalid}, slope=RADIANS_PER_CODE
    )
    for band, (own, codes) in extracted.of_bands.items():
        about = {
            **PHASE,
            "Description": f"{PHASE['Description']}; 0 outside the ValidFrames",
            "Band": list(band),
            "Filter": own.bandpass.kind,
            "FilterLength": len(own.bandpass.coefficients) if own.bandpass.kind == "fir" else None,
            "EdgeTrimFrames": own.trim,
            "ValidFrames": [own.valid.start, own.valid.stop],
        }
        in_band = replace(timeline, valid=own.valid)
        layout.series(out.using(desc=catalog.PHASE + band.label), codes, in_band, about, slope=RADIANS_PER_CODE)
    if extracted.envelope is not None:
        layout.series(out.using(desc=catalog.ENVELOPE), extracted.envelope, timeline, ENVELOPE)


def _atlas_images(checked: CheckedRun, raw: ImageSeries) -> dict[str, Parcels]:
    """Return each atlas in the run's space, with its regions numbered from 1."""
    footprints, images = iter(raw.footprints), {}
    for atlas in checked.settings.atlases:
        numbers = np.zeros(raw.image.space.size, np.int32)
        for number, footprint in enumerate(islice(footprints, len(atlas.names)), 1):
            numbers[footprint.positions] = number
        if atlas.label != SEEDS:
            images[atlas.label] = Parcels(raw.image.space, numbers, np.arange(1, len(atlas.names) + 1))
    return images


def _write_atlases(images: dict[str, Parcels], out: Outputs) -> None:
    """The group level paints its results into these, and names its peaks from them."""
    for label, image in images.items():
        positions = np.flatnonzero(image.labels)
        statistic = Statistic(
            image.labels[positions].astype(float), "The region's row in the table of coverage, from 1"
        )
        MapLayout(image.space, positions).statistics(
            out.using(atlas=label, desc=catalog.COVERAGE), {"region": statistic}, {}
        )


def _write_sample(phases: NDArray, picks: NDArray, layout: MapLayout, timeline: Timeline, out: Outputs) -> None:
    carpet = RegionLayout([layout.describe(pick) for pick in picks], np.ones(len(picks), bool))
    about = {**PHASE, "Description": f"Phase of evenly spaced {layout.space.unit}, for the report"}
    carpet.series(out.using(desc=catalog.SAMPLE), phases, timeline, about)


def _regions(
    checked: CheckedRun,
    raw: ImageSeries,
    members: sparse.csc_array,
    extracted: Extracted,
    extractor: PhaseExtractor,
    images: dict[str, Parcels],
) -> dict[str, Regions]:
    """Summarise each region's usable positions, and divide the regions among their atlases."""
    counts, atlases = members @ extracted.usable.astype(float), checked.settings.atlases
    means = (extracted.region_sums / np.where(counts > 0, counts, np.nan)[:, None]).T
    coverage = counts / np.maximum([footprint.size for footprint in raw.footprints], 1)
    means[:, coverage < checked.options.min_coverage] = np.nan
    if checked.options.region_summary == "pca":
        _replace_by_components(means, members.tocsr(), extracted.usable, raw.series, extractor)
    space = raw.image.space
    placed = space if isinstance(space, Grid) else checked.mesh_search(space).at_hand() if atlases else None
    centres = np.array([footprint.centre(placed) for footprint in raw.footprints])
    edges = np.cumsum([0, *(len(atlas.names) for atlas in atlases)])
    named = {
        label: anatomy_of(image, placed)
        for label, image in images.items()
        if placed and checked.settings.finder.standard
    }
    return {
        atlas.label: Regions(atlas.names, means[:, a:b], coverage[a:b], centres[a:b], named.get(atlas.label))
        for atlas, (a, b) in zip(atlases, pairwise(edges), strict=True)
    }


def _membership(footprints: list[Footprint], positions: NDArray) -> sparse.csc_array:
    """Return which of the positions each region holds, as a sparse (regions, positions) matrix."""
    places = [np.searchsorted(positions, footprint.positions) for footprint in footprints]
    columns = [
        place[positions.take(place, mode="clip") == footprint.positions]
        for place, footprint in zip(places, footprints, strict=True)
    ]
    indices, starts = np.concatenate([np.zeros(0, int), *columns]), np.cumsum([0, *map(len, columns)])
    return sparse.csr_array((np.ones(len(indices)), indices, starts), (len(footprints), len(positions))).tocsc()


def _replace_by_components(
    means: NDArray, members: sparse.csr_array, usable: NDArray, series: Matrix, extractor: PhaseExtractor
) -> None:
    """Take each region's first principal component after cleaning; cleaning it again changes nothing."""
    cleaner = extractor.cleaner
    for region in np.flatnonzero(np.isfinite(cleaner.usable_rows(means)).all(axis=0)):
        columns = members.indices[members.indptr[region] : members.indptr[region + 1]]
        means[cleaner.span, region] = first_component(cleaner(series.columns(columns[usable[columns]])))
