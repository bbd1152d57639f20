"""Reading atlases and seeds that have a file for each hemisphere: .label.gii, .annot, and GIFTI masks."""

import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ...errors import DataError
from ...messages import log
from ..names import has_extension
from ..regions import Parcels
from ..spaces import Surfaces
from .gifti import both_hemispheres, reading, stated_hemisphere
from .label_lists import label_names

_NO_REGION = re.compile(r"\?\?\?|unknown|unlabell?ed|background|medial.?wall", re.IGNORECASE)


class _Labels(NamedTuple):
    """Each vertex's key, and the name of each key that is a region and has vertices."""

    keys: NDArray
    names: dict[int, str]


def is_surface_file(path: Path) -> bool:
    return has_extension(path, ".gii", ".annot")


def _read(path: Path) -> tuple[NDArray, dict[int, str]]:
    """Return the value of each vertex, and any names. Either format's unlabelled vertices become 0."""
    with reading(path):
        if has_extension(path, ".annot"):
            entries, _, listed = nib.freesurfer.read_annot(path)
            return entries + 1, {key: name.decode(errors="replace") for key, name in enumerate(listed, 1)}
        image: Any = nib.GiftiImage.from_filename(path)
        values = np.nan_to_num(np.squeeze(image.darrays[0].data))
    if values.ndim != 1:
        raise DataError(f"{path}: not one value for each vertex. Give a .label.gii or .annot file.")
    if len(image.darrays) > 1:
        log.warning("%s holds %d maps. The first is used.", path, len(image.darrays))
    return values, {int(label.key): getattr(label, "label", None) or "" for label in image.labeltable.labels}


def _labels(path: Path) -> _Labels:
    values, named = _read(path)
    if np.abs(values - np.rint(values)).max() > 0.02:
        raise DataError(f"{path}: its labels are not whole numbers. Resample atlases by nearest neighbour.")
    keys = np.rint(values).astype(np.int64)
    present = [int(key) for key in np.unique(keys) if key > 0]
    named = named or (label_names(path, present) if present else {})
    return _Labels(keys, {key: named.get(key, "") for key in present if not _NO_REGION.search(named.get(key, ""))})


def read_surface_atlas(path: Path) -> tuple[list[str], Parcels]:
    """Read the pair that this file is one of: the left regions, then the right.

    Where both hemispheres use a name, all names get L_ or R_ before them.
    """
    paths = both_hemispheres(path)
    halves = [_labels(each) for each in paths]
    found = [(side, key, name or str(key)) for side, half in enumerate(halves) for key, name in half.names.items()]
    if not found:
        raise DataError(f"{paths[0]} and {paths[1].name} hold no region. Check that they are an atlas.")
    numbers = [np.zeros(len(half.keys), np.int32) for half in halves]
    for number, (side, key, _) in enumerate(found, 1):
        numbers[side][halves[side].keys == key] = number
    shared = max(Counter(name for _, name in {(side, name) for side, _, name in found}).values()) > 1
    regions = [f"{'LR'[side]}_{name}" if shared else name for side, _, name in found]
    space, source = Surfaces(*map(len, numbers)), f"{paths[0]} and {paths[1].name}"
    return regions, Parcels(space, np.concatenate(numbers), np.arange(1, len(found) + 1), source)


def read_surface_seed(path: Path) -> Parcels:
    """Read a mask, or a label file with one region, of this hemisphere alone."""
    values, named = _read(path)
    kept = [value for value in np.unique(values) if value > 0 and not _NO_REGION.search(named.get(value, ""))]
    if len(kept) != 1:
        raise DataError(
            f"{path}: a seed must be a mask of 0 and one other value, or have one region. It has {len(kept)}."
        )
    side = stated_hemisphere(path)
    if side is None:
        raise DataError(f"{path}: its name does not say which hemisphere it is. Put hemi-L or hemi-R in it.")
    space = Surfaces(len(values), 0) if side == "L" else Surfaces(0, len(values))
    return Parcels(space, (values == kept[0]).astype(np.int32), np.array([1]), str(path))
