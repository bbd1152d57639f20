"""Where the vertices and grayordinates of a space lie in the head, and which of them are near each other."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ..signal.mesh import Mesh
from ..signal.smoothing import Smoother
from .spaces import Cortex, Grayordinates, touching


@dataclass(frozen=True, eq=False)
class Hemisphere:
    """A mesh midway through the cortex, the files that it is from, and any that show it better in pictures."""

    mesh: Mesh
    files: tuple[Path, ...]
    inflated: Path | None = None
    sulci: Path | None = None


@dataclass(frozen=True, eq=False)
class Geometry:
    space: Cortex
    hemispheres: dict[str, Hemisphere]

    @property
    def files(self) -> list[Path]:
        return [path for hemisphere in self.hemispheres.values() for path in hemisphere.files]

    @cached_property
    def points(self) -> NDArray:
        """The (positions, 3) coordinates in mm; NaN on a surface that is not the cortex."""
        points = np.full((self.space.size, 3), np.nan)
        for side, sheet in self.space.sheets.items():
            points[sheet.positions] = self.hemispheres[side].mesh.points[sheet.vertices]
        for positions in self.space.subcortex.values():
            assert isinstance(self.space, Grayordinates)
            points[positions] = nib.affines.apply_affine(self.space.axis.affine, self.space.axis.voxel[positions])
        return points

    def coordinates(self, positions: NDArray) -> NDArray:
        return self.points[positions]

    def on_cortex(self, positions: NDArray) -> NDArray:
        return np.isin(positions, np.concatenate([[-1], *(sheet.positions for sheet in self.space.sheets.values())]))

    def neighbours(self, positions: NDArray) -> NDArray:
        """Return the pairs of these positions that share an edge, or in a structure a face, as indices into them."""
        index, pairs = np.full(self.space.size, -1), [np.zeros((0, 2), int)]
        index[positions] = np.arange(len(positions))
        for side, sheet in self.space.sheets.items():
            of_vertex = np.full(sheet.n_vertices, -1)
            of_vertex[sheet.vertices] = index[sheet.positions]
            ends = of_vertex[self.hemispheres[side].mesh.edges]
            pairs.append(ends[(ends >= 0).all(axis=1)])
        for structure in self.space.subcortex.values():
            assert isinstance(self.space, Grayordinates)
            voxels = self.space.axis.voxel[structure] - self.space.axis.voxel[structure].min(axis=0)
            volume = np.full(voxels.max(axis=0) + 1, -1)
            volume[tuple(voxels.T)] = index[structure]
            pairs.append(touching(volume))
        return np.vstack(pairs)

    def nearest(self, point: NDArray) -> tuple[int, float]:
        """Return the position that is nearest to a point, and how far it is."""
        distances = np.linalg.norm(self.points - point, axis=1)
        return int(np.nanargmin(distances)), float(np.nanmin(distances))

    def around_vertex(self, side: str, vertex: int, radius: float) -> NDArray:
        """Return the positions within `radius` of a vertex, along the surface."""
        sheet = self.space.sheets[side]
        return sheet.positions[np.isin(sheet.vertices, self.hemispheres[side].mesh.within(vertex, radius))]

    def around(self, position: int, radius: float) -> NDArray:
        """Return the positions within `radius` of this one: along its hemisphere, or within its structure."""
        for side, sheet in self.space.sheets.items():
            if position in sheet.positions:
                return self.around_vertex(side, int(sheet.vertices[sheet.positions == position][0]), radius)
        structure = next(positions for positions in self.space.subcortex.values() if position in positions)
        return structure[np.linalg.norm(self.points[structure] - self.points[position], axis=1) <= radius + 1e-6]

    def smoothers(self, fwhm: float) -> Iterator[tuple[NDArray, Smoother]]:
        """Yield the positions of each hemisphere and structure, with what smooths them."""
        for side, sheet in self.space.sheets.items():
            whole = Smoother.on_mesh(self.hemispheres[side].mesh, fwhm)
            if sheet.n_vertices == len(sheet.vertices) and (np.diff(sheet.vertices) == 1).all():
                yield sheet.positions, whole
            else:
                yield sheet.positions, Smoother(whole.weights[sheet.vertices][:, sheet.vertices], whole.repeats)
        for positions in self.space.subcortex.values():
            assert isinstance(self.space, Grayordinates)
            volume = abs(np.linalg.det(self.space.axis.affine))
            yield positions, Smoother.among_voxels(self.points[positions], volume, fwhm)
