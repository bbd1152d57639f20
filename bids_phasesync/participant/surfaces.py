"""The steps that only runs on surfaces need."""

import numpy as np
from numpy.typing import NDArray

from ..io.geometry import Geometry
from ..io.read.images import AnyImage
from ..io.scratch import Matrix
from ..io.spaces import Grid, Space
from ..parallel import spans
from ..signal.field_of_view import least_magnitude

# The medial wall is about 9% of a hemisphere. Much more than that without signal is worth a warning.
MAX_WALL_SHARE = 0.2
_SMOOTHED_VALUES = 4_000_000
# Less of an image than this share may lie wholly outside the field of view, and cannot show the usual signal.
_REPRESENTATIVE_SHARE = 0.5
_PROBES = 500


def blank_unscanned(image: AnyImage, series: Matrix, magnitudes: NDArray, sample: NDArray) -> NDArray:
    """Set the series that lie outside the field of view to 0, and mark them.

    `magnitudes` is the mean absolute value of each of the series, and `sample` holds some of them.
    """
    if series.shape[1] < _REPRESENTATIVE_SHARE * image.space.size:
        probes = np.unique(np.linspace(0, image.space.size - 1, _PROBES).astype(int))
        sample = np.empty((image.n_frames, len(probes)), np.float32)
        for index, piece in image.pieces(probes, 1):
            sample[index] = piece
    outside = (magnitudes > 0) & (magnitudes < least_magnitude(sample))
    for columns in series.tiles:
        if outside[columns].any():
            values = series[:, columns]
            outside[columns] &= np.fmax.reduce(values) > np.fmin.reduce(values)  # a flat one has no phase in any case
            series[:, columns] = np.where(outside[columns], 0, values)
    return outside


def smooth_surfaces(series: Matrix, geometry: Geometry, fwhm: float) -> None:
    """Smooth (frames, all positions) in place. What has no signal, as the medial wall, neither takes nor gives."""
    varies = np.empty(series.shape[1], bool)
    for columns in series.tiles:
        values = series[:, columns]
        varies[columns] = np.fmax.reduce(values) > np.fmin.reduce(values)
    smoothers = [(positions, smoother) for positions, smoother in geometry.smoothers(fwhm) if varies[positions].any()]
    for frames in spans(series.shape[0], max(1, _SMOOTHED_VALUES // series.shape[1])):
        values = series[frames, :]
        for positions, smoother in smoothers:
            raw, has_signal = np.ascontiguousarray(values[:, positions].T), varies[positions, None]
            values[:, positions] = np.where(has_signal, smoother(np.where(has_signal, raw, np.nan)), raw).T
        series[frames, :] = values


def medial_wall(space: Space, positions: NDArray, series: Matrix, usable: NDArray) -> NDArray:
    """Mark the positions that are 0 or NaN throughout, in each hemisphere that has all its vertices and few such."""
    wall = np.zeros(len(positions), bool)
    for sheet in () if isinstance(space, Grid) else space.sheets.values():
        lost = np.flatnonzero(~usable & np.isin(positions, sheet.positions))
        if len(sheet.vertices) == sheet.n_vertices and 0 < len(lost) <= MAX_WALL_SHARE * sheet.n_vertices:
            for some in spans(len(lost), series.tile):
                wall[lost[some]] = ~np.nan_to_num(series.columns(lost[some])).any(axis=0)
    return wall
