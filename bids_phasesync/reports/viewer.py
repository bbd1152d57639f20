"""The data of a viewer: a result's places on a sheet, with their names and values."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..io.spaces import Grid
from .brain import Mosaic
from .figures import colour_scale
from .page import Viewer
from .results import Result
from .sheets import Sheet, packed, packed_steps

_MAP_LEVELS = 4001


def sheet_of(result: Result) -> Sheet:
    """Return a sheet whose places are a result's voxels, vertices, regions or networks, in their order."""
    if result.dense:
        space, places = result.layout.space, np.full(result.layout.space.size, -1)
        places[result.layout.positions] = np.arange(len(result.layout))
        if isinstance(space, Grid):
            return Sheet.of_volume(space, places, result.underlay)
        if result.geometry:
            return Sheet.of_mosaic(Mosaic.of_cortex(result.geometry), places)
        return Sheet.of_tiles(len(result.layout), f"{result.where}, in order")
    regions = result.of_regions
    if (parcels := regions.parcels) and isinstance(parcels.space, Grid):
        sheet = Sheet.of_volume(parcels.space, parcels.regions, result.underlay)
    elif parcels:
        sheet = Sheet.of_mosaic(parcels.mosaic(None), parcels.regions)
    elif regions.on_brain and np.isfinite(regions.places.centres).all():
        sheet = Sheet.of_dots(regions.places.centres)
    else:
        return Sheet.of_tiles(len(result.item_names), f"{result.where}, in order")
    return sheet.renumbered(result.network_of_regions) if result.networks else sheet


def controls(sheet: Sheet) -> str:
    """Say how a reader moves through a sheet."""
    keys = "the arrow keys, Page Up and Page Down" if sheet.affine is not None else "the arrow keys"
    return f"Point at a place for its name. To choose one, click it, search for it, or use {keys}."


def places_data(result: Result, sheet: Sheet, anchors: NDArray, features: Sequence[int] | NDArray) -> dict[str, Any]:
    """The `features` are the sheet's places. The page adds a voxel's coordinates to its name."""
    voxels = result.dense and sheet.affine is not None
    titles = result.anatomy_of(np.asarray(features)) if voxels else result.titles(list(features))
    codes, names = pd.Series(titles, dtype=object).fillna("voxel").factorize()
    return {"sheet": sheet.as_json(anchors), "names": list(names), "nameOf": packed_steps(codes), "voxels": voxels}


def values_data(values: NDArray, scale: dict[str, Any], levels: int, label: str) -> dict[str, Any]:
    """Store values as so many levels of a `colour_scale`. Level 0 is n/a."""
    low, high = float(scale["vmin"]), float(scale["vmax"])
    stored = np.nan_to_num(1 + np.rint((levels - 1) * np.clip((values - low) / (high - low), 0, 1)))
    return {
        "values": packed(stored.astype("<u2" if levels > 255 else np.uint8)),
        "levels": levels,
        "low": low,
        "high": high,
        "decimals": int(np.clip(-np.ceil(np.log10((high - low) / (levels - 1))), 0, 12)),
        "colours": scale["cmap"](np.linspace(0, 1, 256), bytes=True)[:, :3].tolist(),
        "label": label,
    }


def map_viewer(result: Result, stat: str, title: str, label: str, alpha: float, kind: str) -> Viewer | None:
    """Return a viewer with three planes, for a volume or an atlas's image in which something is significant."""
    values, significant = result.values(stat), result.significant(alpha)
    if values is None or significant is None or not significant.any() or result.networks:
        return None
    parcels = None if result.dense or result.linked else result.parcels
    if not isinstance(result.layout.space if result.dense else parcels and parcels.space, Grid):
        return None
    sheet = sheet_of(result)
    data = {
        **places_data(result, sheet, sheet.anchors(len(values)), np.arange(len(values))),
        **values_data(values, colour_scale(values, kind), _MAP_LEVELS, label),
        "passing": packed(significant.astype(np.uint8)),
        "thresholds": [("everything", 0), (f"FWE p \u2264 {alpha:g}", 1)],
        "firstThreshold": 1,
        "first": result.clearest(stat),
    }
    return Viewer(f"{title}, in three planes", controls(sheet), data, result.address(stat))
