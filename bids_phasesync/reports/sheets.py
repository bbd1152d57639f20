"""Where a viewer draws its places: in a volume, on views of the cortex, as dots, or as tiles."""

from __future__ import annotations

import base64
from dataclasses import dataclass, field, replace
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from isal import isal_zlib
from numpy.typing import NDArray

from ..io.spaces import Grid
from .brain import Mosaic, Underlay

_PIXELS_PER_MM, _DOT_RADIUS = 3, 3.0
_TILE = 24  # pixels, with a gap of 2


def packed(values: NDArray) -> str:
    return base64.b64encode(isal_zlib.compress(np.ascontiguousarray(values).tobytes(), 2)).decode()


def packed_steps(numbers: NDArray) -> str:
    """Pack whole numbers as their differences, which are far more alike."""
    return packed(np.diff(numbers, prepend=0).astype("<i4"))


@dataclass(frozen=True)
class Sheet:
    """A 3D array with the number of a place, or -1, in each cell. With no `affine` it is flat, its second axis down."""

    index: NDArray
    background: NDArray | None = None  # as in a `Mosaic`
    affine: NDArray | None = None
    labels: list[tuple[float, str]] = field(default_factory=list)

    @classmethod
    def of_volume(cls, grid: Grid, places: NDArray, underlay: Underlay | None) -> Sheet:
        """`places` has the number at each of the grid's positions. Its axes are turned to the nearest of RAS."""
        turned = nib.as_closest_canonical(nib.Nifti2Image(grid.volume(places.astype(np.int32)), grid.affine))
        index, margin = np.asarray(turned.dataobj), 3
        box = [
            slice(max(0, at[0] - margin), at[-1] + 1 + margin)
            for at in (np.flatnonzero((index >= 0).any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
        ]
        index, affine = index[tuple(box)], turned.affine @ nib.affines.from_matvec(np.eye(3), [at.start for at in box])
        points = nib.affines.apply_affine(affine, np.moveaxis(np.indices(index.shape), 0, -1))
        return cls(index, underlay.at(points) if underlay else None, affine)

    @classmethod
    def of_mosaic(cls, mosaic: Mosaic, places: NDArray) -> Sheet:
        index = np.where(mosaic.positions >= 0, places[mosaic.positions], -1)
        return cls(index.T[..., None], mosaic.background.T[..., None], labels=mosaic.labels)

    @classmethod
    def of_dots(cls, centres: NDArray) -> Sheet:
        """Draw (places, 3) coordinates from the left, from above and from the right. Nearer dots lie on top."""
        x, y, z = centres.T
        views = {
            "left side": (-y, -z, -x, x <= 0),
            "from above, left is left": (x, -y, z, np.isfinite(x)),
            "right side": (y, -z, x, x > 0),
        }
        radius = round(_DOT_RADIUS * _PIXELS_PER_MM)
        disc = np.hypot(*np.ogrid[-radius : radius + 1, -radius : radius + 1]) <= radius
        spans = _PIXELS_PER_MM * np.maximum(np.nanmax(centres, axis=0) - np.nanmin(centres, axis=0), 120)
        height, panels, labels = int(spans[1:].max()) + 4 * radius, list[NDArray](), []
        for label, (across, down, nearness, shown) in views.items():
            panel = np.full((int(spans[0 if across is x else 1]) + 4 * radius, height), -1)
            corners = [
                _PIXELS_PER_MM * (at - (np.nanmin(at) + np.nanmax(at)) / 2) + size / 2 - radius
                for at, size in zip((across, down), panel.shape, strict=True)
            ]
            for place in (place for place in np.argsort(nearness, kind="stable") if shown[place]):
                left, top = (int(at[place]) for at in corners)
                panel[left : left + len(disc), top : top + len(disc)][disc] = place
            labels.append((sum(map(len, panels)) + len(panel) / 2, label))
            panels.append(panel)
        return cls(np.vstack(panels)[..., None], labels=labels)

    @classmethod
    def of_tiles(cls, count: int, label: str) -> Sheet:
        across, size = int(np.ceil(np.sqrt(3 * count))), _TILE if count <= 2000 else 1
        numbers = np.arange(across * -(-count // across)).reshape(-1, across).T
        index = np.where(numbers < count, numbers, -1).repeat(size, axis=0).repeat(size, axis=1)
        for gap in range(max(size - 2, 1), size):
            index[gap::size] = index[:, gap::size] = -1
        return cls(index[..., None], labels=[(len(index) / 2, label)])

    def renumbered(self, numbers: NDArray) -> Sheet:
        """Give each place another number, or -1. Several may get the same."""
        return replace(self, index=np.append(numbers, -1)[self.index])

    def anchors(self, count: int) -> NDArray:
        """Return the position of the cell that is nearest each place's middle, or -1 if it has none."""
        flat = self.index.ravel("F")
        positions, found = np.flatnonzero(flat >= 0), np.full(count, -1)
        places = flat[positions]
        if len(positions) > count or self.affine is None:
            cells = np.column_stack(np.unravel_index(positions, self.index.shape, order="F"))
            middles = pd.DataFrame(cells).groupby(places).transform("median").to_numpy()
            nearest_last = np.argsort(-np.abs(cells - middles).sum(axis=1), kind="stable")
            positions, places = positions[nearest_last], places[nearest_last]
        found[places] = positions
        return found

    def as_json(self, anchors: NDArray) -> dict[str, Any]:
        grey = None if self.background is None else np.nan_to_num(8 * np.rint(1 + 30 * self.background))
        volume = self.affine is not None
        affine = np.eye(4) if self.affine is None else self.affine
        return {
            "shape": self.index.shape,
            "index": packed_steps(self.index.ravel("F")),
            "anchors": packed_steps(anchors),
            "background": None if grey is None else packed(grey.astype(np.uint8).ravel("F")),
            "zooms": nib.affines.voxel_sizes(affine).tolist(),
            "affine": affine[:3].tolist() if volume else None,
            "inverse": np.linalg.inv(affine)[:3].tolist() if volume else None,
            "labels": [(float(at), text) for at, text in self.labels],
        }
