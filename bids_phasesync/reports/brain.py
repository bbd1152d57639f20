"""Maps on anatomy, as a row of slices or of views of the cortex."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

from ..io import names
from ..io.geometry import Geometry
from ..io.read import templates
from ..io.read.datasets import source_of
from ..io.read.images import Image, open_image
from ..io.read.meshes import MeshSearch
from ..io.spaces import HEMISPHERES, Grayordinates, Grid
from .figures import COLOURS, WIDTH, colour_bar, colour_scale
from .surface_views import view

if TYPE_CHECKING:
    from matplotlib.figure import Figure

AXIAL_SLICES, PIXEL = 4, 1.5
SUBCORTEX_HEIGHTS = (-32, -18, -4, 10)  # in mm


class Underlay(NamedTuple):
    """An image that maps are drawn on."""

    volume: NDArray
    affine: NDArray
    faintest: float = 0.05  # below which nothing is drawn

    @classmethod
    def of(cls, grid: Grid, values: NDArray) -> Underlay:
        finite = np.nan_to_num(values.astype(np.float32), posinf=0, neginf=0)
        return cls(grid.volume(finite / max(float(np.percentile(finite, 99.8)), 1e-9)), grid.affine, -1)

    def at(self, points: NDArray) -> NDArray:
        """Return its brightness, from 0 to 1, at (..., 3) coordinates. It is NaN where there is nothing."""
        voxels = np.moveaxis(nib.affines.apply_affine(np.linalg.inv(self.affine), points), -1, 0)
        sampled = map_coordinates(self.volume, voxels, order=1)
        return np.where(sampled > self.faintest, np.clip(sampled, 0, 1), np.nan)


@cache
def mni_underlay() -> Underlay | None:
    if (path := templates.anatomy()) is None:
        return None
    image = Image(path)
    assert isinstance(image.space, Grid)
    values = image.flat()
    return Underlay(image.space.volume(values / values.max()), image.space.affine)


@dataclass(frozen=True)
class Mosaic:
    """Panels side by side, left on the left. `positions` gives each pixel's position in the space, or -1."""

    positions: NDArray
    background: NDArray  # from 0 to 1; NaN where there is nothing
    labels: list[tuple[float, str]]  # the middle of each panel, in pixels, and what it shows
    pixel: float  # in mm

    @classmethod
    def of(cls, grid: Grid, mask: NDArray, underlay: Underlay | None, through: int | None = None) -> Mosaic:
        """Cut a flat boolean mask in three planes through the voxel at position `through`, and at more heights."""
        inside = np.flatnonzero(mask)
        points = grid.coordinates(inside[:: 1 + len(inside) // 20_000])
        margin = max(grid.zooms.max(), 10 * bool(underlay))
        box = points.min(axis=0) - margin, points.max(axis=0) + margin
        heights = np.quantile(points[:, 2], (np.arange(AXIAL_SLICES) + 0.5) / AXIAL_SLICES, method="nearest")
        centre = np.quantile(points, 0.45, axis=0, method="nearest")
        if through is not None:
            centre = grid.coordinates(np.array([through]))[0]
            heights[np.argmin(np.abs(heights - centre[2]))] = centre[2]
        cuts = [(0, centre[0]), (1, centre[1])] * bool(np.ptp(points[:, 2])) + [(2, z) for z in np.unique(heights)]
        return cls._in_a_row([cls._slice(grid, mask, underlay, cut, box, PIXEL) for cut in cuts])

    @classmethod
    def _slice(
        cls,
        grid: Grid,
        mask: NDArray,
        underlay: Underlay | None,
        cut: tuple[int, float],
        box: tuple[NDArray, NDArray],
        pixel: float,
    ) -> Mosaic:
        """`cut` is an axis, and where on it the slice lies."""
        (low, high), (across, up) = box, (axis for axis in range(3) if axis != cut[0])
        rows, columns = np.arange(high[up], low[up], -pixel), np.arange(low[across], high[across], pixel)
        world = np.full((len(rows), len(columns), 3), float(cut[1]))
        world[..., up], world[..., across] = rows[:, None], columns
        voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(grid.affine), world)).astype(int)
        within = ((voxels >= 0) & (voxels < grid.shape)).all(axis=-1)
        positions = np.where(
            within, np.ravel_multi_index(tuple(np.moveaxis(voxels, -1, 0)), grid.shape, "clip", "F"), -1
        )
        background = underlay.at(world) if underlay else np.where(within & mask[positions], 0.8, np.nan)
        return cls(positions, background, [(len(columns) / 2, f"{'xyz'[cut[0]]} = {cut[1]:.0f} mm")], pixel)

    @classmethod
    def of_cortex(cls, geometry: Geometry, pixel: float = PIXEL) -> Mosaic:
        """Show each hemisphere from both sides, and any subcortex in slices."""
        panels, pixel = [], pixel / 2
        for side, sheet in geometry.space.sheets.items():
            position_of = np.full(sheet.n_vertices + 1, -1)  # the last is for what lies beside the brain
            position_of[sheet.vertices] = sheet.positions
            for from_left in (True, False):
                seen = view(geometry.hemispheres[side], from_left, pixel)
                label = f"{HEMISPHERES[side]} {'lateral' if from_left == (side == 'L') else 'medial'}"
                panels.append(cls(position_of[seen.vertices], seen.shade, [(seen.shade.shape[1] / 2, label)], pixel))
        if geometry.space.subcortex:
            panels.append(cls._subcortex(geometry, 2 * pixel))
        return cls._in_a_row(panels)

    @classmethod
    def _subcortex(cls, geometry: Geometry, pixel: float) -> Mosaic:
        """Four slices, two above two."""
        assert isinstance(geometry.space, Grayordinates)
        axis, inside = geometry.space.axis, np.concatenate(list(geometry.space.subcortex.values()))
        grid, points = Grid(tuple(axis.volume_shape), axis.affine), geometry.points[inside]
        position_of = np.full(grid.size + 1, -1)
        position_of[np.ravel_multi_index(tuple(axis.voxel[inside].T), grid.shape, order="F")] = inside
        heights = np.unique(points[:, 2])
        heights = heights[np.abs(heights[:, None] - SUBCORTEX_HEIGHTS).argmin(axis=0)]
        box = (points.min(axis=0) - 2 * pixel, points.max(axis=0) + 2 * pixel)
        row = cls._in_a_row([cls._slice(grid, position_of[:-1] >= 0, None, (2, z), box, pixel) for z in heights])
        positions, background = (np.vstack(np.hsplit(each, 2)) for each in (position_of[row.positions], row.background))
        label = f"z = {', '.join(f'{height:.0f}' for height in heights)} mm"
        return cls(positions, background, [(positions.shape[1] / 2, label)], pixel)

    @classmethod
    def _in_a_row(cls, panels: list[Mosaic]) -> Mosaic:
        height = max(len(panel.positions) for panel in panels)

        def centred(values: NDArray, blank: float) -> NDArray:
            above = (height - len(values)) // 2
            return np.pad(values, ((above, height - len(values) - above), (0, 0)), constant_values=blank)

        starts = np.cumsum([0, *(panel.positions.shape[1] for panel in panels)])
        return cls(
            np.hstack([centred(panel.positions, -1) for panel in panels]),
            np.hstack([centred(panel.background, np.nan) for panel in panels]),
            [(start + x, text) for start, panel in zip(starts, panels, strict=False) for x, text in panel.labels],
            panels[0].pixel,
        )

    def show(self, flat: NDArray) -> NDArray:
        return np.where(self.positions >= 0, flat[self.positions], np.nan)


def draw_map(mosaic: Mosaic, values: NDArray, label: str, kind: str = "sequential") -> Figure:
    """Draw flat values, NaN where they are hidden. Without a `label`, just tint where they are."""
    return draw_maps(mosaic, {"": values}, label, kind)


def draw_maps(mosaic: Mosaic, maps: Mapping[str, NDArray], label: str, kind: str) -> Figure:
    """Draw titled maps one above the other, on one colour scale."""
    from matplotlib.colors import ListedColormap
    from matplotlib.figure import Figure

    (rows, columns), stacked = mosaic.positions.shape, np.array(list(maps.values()))
    row_height = float(np.clip(8.3 * rows / columns, 1.2, 3.2)) + 0.3 * any(maps)
    height = row_height * len(maps) + 0.5
    figure = Figure((WIDTH, height))
    figure.subplots_adjust(0.01, 0.45 / height, 1 - 1.6 / WIDTH, 1 - (0.05 + 0.25 * any(maps)) / height, hspace=0.2)
    white = 1.7 if kind == "cyclic" else 1  # the cyclic colours include white, so the anatomy is dimmed
    scale: dict[str, Any] = colour_scale(stacked, kind) if label else {"cmap": ListedColormap([COLOURS[5]])}
    scale["cmap"] = scale["cmap"].with_extremes(bad=(0, 0, 0, 0))
    for axes, (title, values) in zip(figure.subplots(len(maps), squeeze=False)[:, 0], maps.items(), strict=True):
        axes.imshow(mosaic.background, "gray", vmin=0, vmax=white, interpolation="none")
        image = axes.imshow(mosaic.show(values), interpolation="none", alpha=1 if label else 0.35, **scale)
        axes.set(xticks=[], yticks=[])
        axes.set_title(title, fontsize=10, loc="left", pad=2)
        axes.spines[:].set_visible(False)
    axes.set_xticks(*zip(*mosaic.labels, strict=True), fontsize=9)
    axes.tick_params(length=0)
    if mosaic.labels[0][1][:3] in ("x =", "z ="):
        axes.set_xlabel("The left hemisphere is on the left", fontsize=8)
    if label and np.isfinite(stacked).any():
        colour_bar(figure, image, label, kind == "cyclic")
    return figure


def plot_map(
    path: os.PathLike | str,
    p_path: os.PathLike | str | None = None,
    alpha: float = 0.05,
    label: str = "Value",
    kind: str = "sequential",
    mni: bool = True,
) -> Figure:
    """Draw a NIfTI, CIFTI or GIFTI map, where the map at `p_path` is at most `alpha`.

    A volume is drawn on the MNI template, or without `mni` on its own outline. Either GIFTI hemisphere stands for both.
    """
    file = Path(path).absolute()
    image = open_image(file)
    values = image.flat()
    mask = np.isfinite(values) & (values != 0)
    shown = mask if p_path is None else mask & (open_image(Path(p_path)).flat() <= alpha)
    if isinstance(image.space, Grid):
        mosaic = Mosaic.of(
            image.space, mask, mni_underlay() if mni else None, int(np.argmax(np.where(mask, np.abs(values), 0)))
        )
    else:
        dataset = next(filter(None, map(source_of, file.parents[:4])), None)
        search = MeshSearch(image.space, names.parse(file.name).entities, dataset)
        mosaic = Mosaic.of_cortex(search.of_anyone() or search.required(f"Drawing {file}"))
    return draw_map(mosaic, np.where(shown, values, np.nan), label, kind)
