"""Drawing a written statistic in whatever layout it has: voxels, vertices, regions, networks or links."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..io.spaces import Grid
from . import figures, glass_brain, network_figures
from .brain import Mosaic, draw_map
from .region_names import marked_networks
from .results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def mosaic_of(result: Result, through: int | None = None) -> Mosaic | None:
    """Return slices through the mask and one of its features, or views of the cortex if its mesh is at hand."""
    if not result.dense:
        return None
    layout = result.layout
    if not isinstance(layout.space, Grid):
        return Mosaic.of_cortex(result.geometry) if result.geometry else None
    mask = np.zeros(layout.space.size, bool)
    mask[layout.positions] = True
    return Mosaic.of(layout.space, mask, result.underlay, None if through is None else layout.positions[through])


def draw(
    result: Result, stat: str, label: str, alpha: float | None, kind: str = "sequential", peak_of: str = ""
) -> tuple[Figure, str]:
    """Draw a statistic, and say what is shown. It is thresholded at a family-wise `alpha` if anything passes that."""
    values, significant = result.values(stat), result.significant(alpha) if alpha else None
    assert values is not None
    criterion = "" if significant is None else f"FWE p \u2264 {alpha:g}{' by TFCE' * result.enhanced}"
    if significant is not None and significant.any():
        shown, threshold = np.where(significant, values, np.nan), f"Only those with {criterion} are coloured."
    else:
        threshold = f"Nothing has {criterion}, so all values are shown." if criterion else "It is not thresholded."
        shown, significant, criterion = values, None, ""
    if result.linked and not result.dense:
        figure, text = _matrices(result, values, shown, criterion, label, kind)
        text += f" {threshold}" * (not criterion)
    elif mosaic := mosaic_of(result, result.clearest(peak_of or stat)):
        flat = np.full(result.layout.space.size, np.nan)
        flat[result.layout.positions] = shown
        through = " Slices pass through the clearest voxel." * isinstance(result.layout.space, Grid)
        figure, text = draw_map(mosaic, flat, label, kind), threshold.replace("those", result.where) + through
    elif result.networks:
        figure, text = _ranking(result, stat, significant, criterion, label)
        text += f" {threshold}" * (not criterion)
    elif painted := paint(result, shown, result.clearest(peak_of or stat), label, kind):
        figure, text = painted, f"Each region of the atlas is painted with its value. {threshold}"
    elif result.on_brain:
        figure = glass_brain.plot_regions(result.places.centres, shown, label, kind)
        text = f"Each dot is a region. {threshold}"
    else:
        figure, text = _dots(result, values, significant, criterion, label)
    figure.set_url(result.address(stat))
    return figure, text


def paint(result: Result, values: NDArray, clearest: int, label: str, kind: str) -> Figure | None:
    """Draw the values of regions or networks in their atlas, if that has an image which fills much of the brain."""
    if result.dense or not (atlas := result.parcels):
        return None
    owners = result.network_of_regions if result.networks else np.arange(len(values))
    mosaic = atlas.mosaic(result.underlay, owners == clearest)
    return draw_map(mosaic, atlas.paint(np.append(values, np.nan)[owners]), label, kind)


def draw_links(result: Result, stat: str, label: str, alpha: float) -> tuple[Figure, str] | None:
    """Draw the significant links on the brain, if there are any and their regions have positions."""
    values, significant = result.values(stat), result.significant(alpha)
    if not (result.linked and result.on_brain) or values is None or significant is None or not significant.any():
        return None
    best = result.by_evidence(stat)[: min(significant.sum(), glass_brain.MOST_LINKS)][::-1]
    figure = glass_brain.plot_links(result.places.centres, result.pairs[best], values[best], label)
    figure.set_url(result.address(stat))
    which = f"The {len(best)} clearest of the" if len(best) < significant.sum() else "The"
    return figure, f"{which} {significant.sum():,} significant links. A side view shows those within its hemisphere."


def _ranking(result: Result, stat: str, significant: NDArray | None, criterion: str, label: str) -> tuple[Figure, str]:
    values, low, high = map(result.values, (stat, "low", "high"))
    assert values is not None
    figure = network_figures.plot_ranking(result.region_titles, values, low, high, significant, label)
    text = "The networks, the highest first." + " Bars are confidence intervals, uncorrected." * (low is not None)
    return figure, text + f" Orange diamonds have {criterion}." * bool(criterion)


def _matrices(
    result: Result, values: NDArray, shown: NDArray, criterion: str, label: str, kind: str
) -> tuple[Figure, str]:
    names, networks = result.item_names, marked_networks(result.places)
    matrices = {"All links": _square(result, values)} | ({criterion: _square(result, shown)} if criterion else {})
    grey = f"Grey cells have no value{' or are not significant' * bool(criterion)}."
    if result.networks:
        figure = figures.plot_matrices(matrices, label, kind, names, item="Network" + " (guessed)" * result.guessed)
        return figure, f"Each cell is the mean of the links between two networks, or on the diagonal within one. {grey}"
    figure = figures.plot_matrices(matrices, label, kind, names, networks)
    return figure, f"Each cell is a pair of regions{', in the order of their networks' * any(networks)}. {grey}"


def _square(result: Result, values: NDArray) -> NDArray:
    matrix, (rows, columns) = np.full((len(result.item_names),) * 2, np.nan), result.pairs.T
    matrix[rows, columns] = matrix[columns, rows] = values
    return matrix


def _dots(
    result: Result, values: NDArray, significant: NDArray | None, criterion: str, label: str
) -> tuple[Figure, str]:
    marked = np.zeros(len(values), bool) if significant is None else significant
    regions, item = (None, result.layout.space.item) if result.dense else (result.item_names, "region")
    text = f"Each dot is one {item}{f'; orange diamonds have {criterion}' * bool(criterion)}."
    if result.dense:
        text += f" A picture of the brain needs a mesh, and {result.mesh_search.advice()}"
    elif not result.places.has_centres:
        text += " To see them on the brain, give their atlas as --labels."
    return figures.plot_values({"": values}, marked, label, regions, item.capitalize(), "significant"), text
