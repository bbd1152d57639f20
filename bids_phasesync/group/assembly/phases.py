"""A group's phases, read from the participant results and put on its time axis."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError
from ...inference.corrections.neighbourhood import Neighbourhood
from ...inference.repeated_runs import enough_people
from ...io import catalog
from ...io.read.atlases import SEEDS
from ...io.read.images import open_image
from ...io.records import RunRecord
from ...io.scratch import Matrix
from ...io.spaces import Surfaces
from ...io.timeline import Timeline
from ...io.write.layouts import Layout, RegionLayout
from ...kernels.observed import transposed
from ...measures.networks import network_chunks
from ...measures.phase_chunk import PhaseChunk, chunk_size, consecutive
from ...messages import progress
from ...parallel import Chunks
from ...signal.angles import angle_codes, phasors
from ...signal.phase import encode
from ...signal.resample import between_frames
from ...workspace import Workspace
from ..group import Group
from .coverage import Coverage
from .features import Features, FeatureSet
from .places import GroupMap


class RunPlace(NamedTuple):
    """Where a run lies: in which track, and among that track's valid frames."""

    run: RunRecord
    track: int
    frames: slice
    first: float  # the position in the run of the first of those

    @property
    def length(self) -> int:
        return self.frames.stop - self.frames.start


def run_places(group: Group, timeline: Timeline) -> list[RunPlace]:
    """Place each of a group's runs on its time axis, of which this `timeline` may take other frames as valid."""
    lines = timeline.parts or [timeline]
    spans = zip(group.parts or [group], lines, consecutive([line.n_valid for line in lines]), strict=True)
    return [
        RunPlace(run, track, frames, line.valid.start + offset)
        for part, line, frames in spans
        for track, (run, offset) in enumerate(zip(part.members, part.offsets, strict=True))
    ]


class GroupPhases:
    """Loads what a group's analyses ask for, once. A condition takes the features of the group it is `within`."""

    def __init__(
        self, group: Group, workspace: Workspace, envelope: bool = False, within: "GroupPhases | None" = None
    ) -> None:
        self.group, self.workspace, self.with_envelope = group, workspace, envelope
        self.coverage: Coverage = within.coverage if within else Coverage(group)
        self._regions: dict[str, tuple[RegionLayout, PhaseChunk]] = {}
        self.derived: dict[Hashable, Any] = {}  # what several analyses compute from these runs, kept by its maker

    @property
    def timeline(self) -> Timeline:
        assert self.group.timeline is not None
        return self.group.timeline

    @cached_property
    def tile(self) -> int:
        groups = self.coverage.group.conditions or [self.group]
        longest = max(each.timeline.n_valid for each in groups if each.timeline)
        return chunk_size(sum(len(each.tracks) for each in groups), longest)

    @property
    def mask(self) -> GroupMap:
        return self.coverage.mask

    def neighbourhood(self, layout: Layout, tile: int | None = None) -> Neighbourhood | None:
        """Return what --clusters needs for these features, if it is asked for and applies to them."""
        if not (self.group.options.clusters and self.group.options.n_permutations and isinstance(layout, GroupMap)):
            return None
        allocate = partial(self.workspace.matrix, tile=tile or self.tile)
        return Neighbourhood(layout.neighbours, layout.extent_power, allocate, self.workspace.spool)

    @cached_property
    def of_conditions(self) -> list["GroupPhases"]:
        return [GroupPhases(condition, self.workspace, self.with_envelope, self) for condition in self.group.conditions]

    @property
    def centre(self) -> float:
        """The middle of the band in Hz, or 0 without a filter."""
        parameters = self.group.parameters
        return 0 if parameters["filter"] == "none" else sum(parameters["band"]) / 2

    @property
    def _images(self) -> dict[str, str]:
        """The desc of the runs' images of the phase, and of the envelope if they have one."""
        return {desc: desc for desc in (catalog.PHASE, catalog.ENVELOPE)[: 1 + bool(self.group.parameters["save"])]}

    def _analytic(self, run: RunRecord, atlas: str, with_envelope: bool) -> NDArray:
        """Return a run's (volumes, regions) analytic signal, or only its phasors."""
        analytic = np.exp(1j * run.numbers(atlas=atlas, desc=catalog.PHASE))
        return analytic * run.numbers(atlas=atlas, desc=catalog.ENVELOPE) if with_envelope else analytic

    def aligned(self, analytic: NDArray, place: RunPlace) -> NDArray:
        """Take the group's valid frames from a run's (frames, features) analytic signal."""
        first, fraction = math.floor(place.first), place.first % 1
        if not fraction:
            return analytic[first : first + place.length]
        carrier = 2 * np.pi * self.centre * self.timeline.tr
        return between_frames(analytic[first : first + place.length + 1], fraction, carrier)

    @cached_property
    def _fewest(self) -> int:
        return enough_people(self.group.options.min_subjects, len(self.group.people))

    def regions(self, atlas: str) -> tuple[RegionLayout, PhaseChunk]:
        if atlas not in self._regions:
            layout = self.coverage.regions(atlas)
            shape = (len(layout), len(self.group.tracks), self.timeline.n_valid)
            codes = self.workspace.stack(shape, np.int16)
            envelope = self.workspace.stack(shape, np.float32) if self.with_envelope else None

            def read(place: RunPlace) -> tuple[RunPlace, NDArray]:
                analytic = self._analytic(place.run, atlas, self.with_envelope or bool(place.first % 1))
                return place, np.nan_to_num(self.aligned(analytic[:, layout.present], place).T)

            memory = 200 * len(layout.names) * max(run.n_volumes for run in self.group.members)
            for place, analytic in self.workspace.pool.each(read, run_places(self.group, self.timeline), memory):
                codes[:, place.track, place.frames] = angle_codes(analytic.real, analytic.imag)
                if envelope is not None:
                    envelope[:, place.track, place.frames] = np.abs(analytic)
            present = self.coverage.of_tracks(self.group, atlas, layout)
            self._regions[atlas] = (
                layout,
                PhaseChunk(codes, envelope, None, present, self.timeline.segments, self._fewest),
            )
        return self._regions[atlas]

    def _pieces(self, run: RunRecord, desc: str) -> Iterator[tuple[tuple[slice, slice], NDArray]]:
        image = open_image(run.image("bold", desc=self._images[desc]))
        in_radians = desc == catalog.PHASE and isinstance(image.space, Surfaces)  # GIFTI has no int16
        dtype = np.int16 if desc == catalog.PHASE and not in_radians else np.float32
        if image.n_frames != run.n_volumes or image.dtype != dtype:
            raise DataError(f"{image.path}: not as the participant level wrote it. Rerun that with --overwrite.")
        pieces = image.pieces(self.mask.positions, self.tile, raw=True)
        return ((index, encode(piece)) for index, piece in pieces) if in_radians else pieces

    def _copy(self, place: RunPlace, desc: str, store: Matrix, row: int) -> None:
        """Copy a run's frames into the group's store at `row`."""
        first = int(place.first)
        for (frames, columns), piece in self._pieces(place.run, desc):
            a, b = max(frames.start, first), min(frames.stop, first + place.length)
            if a < b:
                store[row + a - first : row + b - first, columns] = piece[a - frames.start : b - frames.start]

    def _interpolate(self, place: RunPlace, stores: dict[str, Matrix], row: int) -> None:
        """Fill the stores from a run that lies between frames. With no saved envelope, that counts as constant."""
        whole = {}
        for desc, dtype in zip(self._images, (np.int16, np.float32), strict=False):
            whole[desc] = self.workspace.matrix((place.run.n_volumes, len(self.mask)), dtype, self.tile)
            for index, piece in self._pieces(place.run, desc):
                whole[desc][index] = piece
        rows = slice(row, row + place.length)
        for columns in whole[catalog.PHASE].tiles:
            size = whole[catalog.ENVELOPE][:, columns] if catalog.ENVELOPE in whole else 1
            analytic = self.aligned(phasors(whole[catalog.PHASE][:, columns]) * size, place)
            stores[catalog.PHASE][rows, columns] = angle_codes(analytic.real, analytic.imag)
            if catalog.ENVELOPE in stores:
                stores[catalog.ENVELOPE][rows, columns] = np.abs(analytic)

    @cached_property
    def _voxels(self) -> dict[str, Matrix]:
        """Each track's valid frames, one track below the other."""
        places, n = run_places(self.group, self.timeline), self.timeline.n_valid
        shape = (len(self.group.tracks) * n, len(self.mask))
        stores: dict[str, Matrix] = {catalog.PHASE: self.workspace.matrix(shape, np.int16, self.tile)}
        if self.with_envelope and catalog.ENVELOPE in self._images:
            stores[catalog.ENVELOPE] = self.workspace.matrix(shape, np.float32, self.tile)

        def load(place: RunPlace) -> None:
            row = place.track * n + place.frames.start
            if place.first % 1:
                self._interpolate(place, stores, row)
            for desc, store in stores.items() if not place.first % 1 else ():
                self._copy(place, desc, store, row)

        for _ in progress(self.workspace.pool.each(load, places, 1e8), len(places), "Reading phases"):
            pass
        return stores

    @cached_property
    def _who_has_voxels(self) -> NDArray | None:
        return self.coverage.of_tracks(self.group, None, self.mask)

    def _networks(self, atlas: str, linked: bool, envelope: bool) -> Features | None:
        (regions, chunk), each = self.regions(atlas), self.coverage.networks(atlas)
        assert each.networks is not None
        members = [np.cumsum(regions.present)[own] - 1 for own in each.networks.members]
        chunk, links = chunk if envelope else replace(chunk, envelope=None), each.links()
        if linked:
            return Features(links, network_chunks(chunk, members, links.ends)) if len(links) else None
        return Features(each, network_chunks(chunk, [own for own in members if len(own)], None)) if len(each) else None

    def features(self, wanted: FeatureSet, envelope: bool = False) -> Features | None:
        """Return a set of features, or None when too few are present."""
        if wanted.atlas and wanted.networks:
            return self._networks(wanted.atlas, wanted.linked, envelope)
        if wanted.atlas:
            layout, chunk = self.regions(wanted.atlas)
            if len(layout) < 1 + wanted.linked:
                return None
            chunks = (chunk if envelope else replace(chunk, envelope=None)).chunks(wanted.linked, self.tile)
            return Features(layout.links() if wanted.linked else layout, chunks)
        stores, who_has = list(self._voxels.values())[: 1 + envelope], self._who_has_voxels
        shape = (-1, len(self.group.tracks), self.timeline.n_valid)

        def read(part: slice) -> PhaseChunk:
            codes, *sizes = (transposed(np.ascontiguousarray(store[:, part])).reshape(shape) for store in stores)
            present = None if who_has is None else who_has[part]
            return PhaseChunk(codes, sizes[0] if sizes else None, None, present, self.timeline.segments, self._fewest)

        if wanted.seed is None:
            return Features(self.mask, Chunks.of(len(self.mask), self.tile, read))
        seeds, chunk = self.regions(SEEDS)
        index = list(seeds.names).index(wanted.seed)
        if not seeds.present[index]:
            return None
        seed = chunk.nodes(np.array([seeds.present[:index].sum()]))
        return Features(self.mask, Chunks.of(len(self.mask), self.tile, lambda part: read(part).seeded(seed)))


def features_of_conditions(phases: GroupPhases, wanted: FeatureSet, envelope: bool = False) -> list[Features] | None:
    """Return a set of features in each condition that the group spans, or else in the group itself."""
    loaded = [each.features(wanted, envelope) for each in phases.of_conditions or [phases]]
    sources = [features for features in loaded if features is not None]
    return sources if len(sources) == len(loaded) else None
