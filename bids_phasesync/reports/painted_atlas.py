"""An atlas's image, into which a report paints its regions' values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..io.geometry import Geometry
from ..io.read.datasets import source_of
from ..io.read.meshes import MeshSearch
from ..io.read.run_regions import parcels_of
from ..io.records import RunRecord
from ..io.spaces import Grid, Space
from .brain import Mosaic, Underlay

# An atlas that covers less of the brain, as spheres do, is drawn as dots, since slices would miss most of it.
_LEAST_PAINTED, _BRAIN_VOLUME = 0.15, 1.8e6  # a share, and cubic mm


@dataclass(frozen=True)
class PaintedAtlas:
    space: Space
    regions: NDArray  # the number of the region at each position, or -1
    mesh: Geometry | None = None

    @classmethod
    def of(cls, run: RunRecord, atlas: str) -> PaintedAtlas | None:
        if (parcels := parcels_of(run, atlas)) is None:
            return None
        space, regions = parcels.space, np.maximum(parcels.labels, 0) - 1
        if isinstance(space, Grid):
            fills = (regions >= 0).sum() * space.zooms.prod() >= _LEAST_PAINTED * _BRAIN_VOLUME
            return cls(space, regions) if fills else None
        mesh = MeshSearch(space, run.entities, source_of(run.root)).of_anyone()
        return cls(space, regions, mesh) if mesh and (regions >= 0).mean() >= _LEAST_PAINTED else None

    def paint(self, values: NDArray) -> NDArray:
        return np.append(values, np.nan)[self.regions]

    def mosaic(self, underlay: Underlay | None, through: NDArray | None = None) -> Mosaic:
        """Slices pass through the middle of the regions that `through` marks."""
        if not isinstance(self.space, Grid):
            assert self.mesh is not None
            return Mosaic.of_cortex(self.mesh)
        positions, middle = np.flatnonzero(self.paint(through) == 1) if through is not None else np.zeros(0, int), None
        if len(positions):
            points = self.space.coordinates(positions)
            middle = int(positions[np.abs(points - points.mean(axis=0)).sum(axis=1).argmin()])
        return Mosaic.of(self.space, self.regions >= 0, underlay, middle)
