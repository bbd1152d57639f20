"""Reading atlases and seeds."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, UsageError, hint, listing
from ...limits import MAX_REGIONS
from ...messages import log
from .. import names
from ..regions import Atlas, Disc, Parcels, Part, Spheres
from ..spaces import Grayordinates
from . import schaefer, templates
from .gifti import both_hemispheres, without_hemisphere
from .images import Image
from .label_lists import NAME_COLUMNS, label_names
from .meshes import family
from .surface_labels import is_surface_file, read_surface_atlas, read_surface_seed
from .tables import read_table

SEEDS = "seeds"
COORDINATE_SETS = ("power264", "seitzman300", "dosenbach160")
SCHAEFER = tuple(f"schaefer{count}" for count in range(100, 1001, 100))
# What the group level appends to a measure's name, and so a seed cannot be called.
_RESERVED = re.compile("Envelope.*|.*(Thresholds|Null|Compare|Distance|Windows|Model.*|Pfwe|PfweSpace|Rayleigh|Vtest)")
_AFTER_A_SEED = "P|Q|Population|People.*|Design.*"


def is_mni(space: str) -> bool:
    return space.startswith("MNI152")


def atlas_label(text: str) -> str:
    if text.lower() in COORDINATE_SETS + SCHAEFER:
        return text.lower()
    name = Path(text).name
    if is_surface_file(Path(text)):  # FreeSurfer's and the HCP's names have dots within them
        name = re.sub(r"(\.(label|func|shape))?\.(gii|annot)$", "", without_hemisphere(name), flags=re.IGNORECASE)
        name = name.replace(".", "")
    return names.label(names.parse(name).entities.get("atlas", name.partition(".")[0]))


def distinct_atlases(texts: Sequence[str]) -> list[str]:
    """Drop the second file of each pair of hemispheres: either stands for both."""

    def identity(text: str) -> Path:
        path = Path(text)
        return path.with_name(without_hemisphere(path.name)) if is_surface_file(path) else path

    return list({identity(text): text for text in texts}.values())


def load_atlas(text: str, space: str, radius: float) -> Atlas:
    """Load an atlas by name or path, for runs in the named space."""
    label, path = atlas_label(text), Path(os.path.expanduser(text))
    if text.lower() in COORDINATE_SETS + SCHAEFER:
        if not is_mni(space) and not (label in COORDINATE_SETS and family(space) in templates.DENSITIES):
            raise UsageError(
                f"Atlas {label} is defined in MNI152 volumes, and the runs are in {space or 'native'} space. "
                "Choose another --space, or give an atlas file in theirs."
            )
        if label in COORDINATE_SETS:
            regions, centres = templates.coordinate_set(label)
            return Atlas(label, regions, [Spheres(list(centres[:, None]), radius)])
        count = int(label.removeprefix("schaefer"))
        path = templates.schaefer(count, space)
        regions, parcels = _read_parcels(path, space, dict(enumerate(schaefer.current_names(count), 1)))
        if len(regions) != count:
            raise DataError(f"{path}: it has labels above {count}. Delete it, and it will be downloaded again.")
        return Atlas(label, regions, [parcels])
    if not path.is_symlink() and not path.exists() and not path.suffix:
        known = COORDINATE_SETS + SCHAEFER
        raise UsageError(
            f"--atlas {text}: no such atlas or file.{hint(text, known)} The names are {listing(known, 13)}."
        )
    part: Spheres | Parcels
    if _is_image(path):
        regions, part = _read_parcels(path, space)
    elif is_surface_file(path):
        _check_space(both_hemispheres(path)[0], space)
        regions, part = read_surface_atlas(path)
        regions = distinct(regions, part.values.tolist())
    else:
        regions, centres = read_coordinates(path)
        part = Spheres(list(centres[:, None]), radius)
    if len(regions) > MAX_REGIONS:
        raise DataError(f"{path}: {len(regions)} regions, above the limit of {MAX_REGIONS}. Check that it is an atlas.")
    return Atlas(label, regions, [part])


def load_seeds(texts: Sequence[str], space: str, radius: float) -> Atlas:
    seeds, parts = [], list[Part]()
    for text in texts:
        name, where = split_seed(text)
        path = Path(os.path.expanduser(where))
        if re.fullmatch(r"[-+\d.,;\s]+", where):
            try:
                centre = np.array([float(value) for value in where.split(",")]).reshape(1, 3)
            except ValueError:
                raise UsageError(
                    f"--seed {text}: give three numbers with decimal points, as in V1=8,-91,-7.5."
                ) from None
            parts.append(Spheres([centre], radius))
        elif vertex := re.fullmatch(r"([LR]):(\d{1,9})", where.upper()):
            parts.append(Disc(vertex[1], int(vertex[2]), radius))
        elif is_surface_file(path):
            _check_space(path, space)
            parts.append(read_surface_seed(path))
        elif _is_image(path):
            image = _open(path, space)
            values = np.nan_to_num(image.flat())
            if len(np.unique(values[values != 0])) != 1:
                raise DataError(f"{path}: a seed must be a mask of 0 and one other value. Threshold it first.")
            parts.append(Parcels(image.space, (values != 0).astype(np.int32), np.array([1]), str(path)))
        else:
            parts.append(Spheres([read_coordinates(path)[1]], radius))
        seeds.append(name)
    labels = names.camel_labels(seeds, "seeds")
    for name, label in labels.items():
        extends_another = any(re.fullmatch(f"{other}({_AFTER_A_SEED})", label) for other in labels.values())
        if _RESERVED.fullmatch(label) or extends_another:
            raise UsageError(f"A seed named {name!r} would share file names with other results. Rename it.")
    return Atlas(SEEDS, seeds, parts)


def split_seed(text: str) -> tuple[str, str]:
    """Split NAME=WHERE. Either may hold an equals sign."""
    splits = [(text[:i], text[i + 1 :]) for i in range(1, len(text) - 1) if text[i] == "="]
    if not splits:
        raise UsageError(f"--seed takes NAME=X,Y,Z, NAME=L:VERTEX or NAME=FILE, not {text!r}.")
    return next((split for split in splits if Path(split[1]).is_file()), splits[-1])


def _is_image(path: Path) -> bool:
    return names.has_extension(path, ".nii", ".nii.gz")


def _open(path: Path, space: str) -> Image:
    _check_space(path, space)
    return Image(path)


def _check_space(path: Path, space: str) -> None:
    entities = names.parse(path.name).entities
    named = entities.get("space", entities.get("tpl", space))
    if "cohort" in entities and "+" not in named:
        named += f"+{entities['cohort']}"
    if family(named) != family(space):
        if not (is_mni(named) and is_mni(space)) and space and named.split("+")[0] != space.split("+")[0]:
            raise UsageError(f"{path} is named for space {named}, and the runs are in {space}. Give a file in theirs.")
        log.warning("%s is named for space %s, and the runs are in %s; it is used as it is.", path, named, space)


def distinct(regions: Sequence[str], numbers: Sequence[int]) -> list[str]:
    """Name nameless regions by their number, and add it to names that repeat."""
    counts = Counter(regions)
    return [
        str(number) if name in ("", "n/a") else f"{name}_{number}" if counts[name] > 1 else name
        for name, number in zip(regions, numbers, strict=True)
    ]


def read_coordinates(path: Path) -> tuple[list[str], NDArray]:
    axes = [(axis, f"{axis} (mm)", f"mni_{axis}", f"{axis}_mni") for axis in "xyz"]
    table = read_table(path, *axes[0])
    columns = [table.index(*spellings) for spellings in axes]
    if table.ends_in_summary():
        raise table.summary_fault()
    centres = table.numbers(columns)
    if len(centres) > 2 and np.allclose(centres[-1], centres[:-1].sum(axis=0)) and centres[-1].any():
        log.warning(
            "%s, line %d: this row is the sum of those above. If it is a total, remove it.", path, table.lines[-1]
        )
    if np.abs(centres).max() > 1000:
        raise DataError(f"{path}: a coordinate is {np.abs(centres).max():g}. Give coordinates in mm.")
    column = table.find(*NAME_COLUMNS)
    return distinct([""] * len(table) if column is None else table.text(column), range(1, len(table) + 1)), centres


def _read_parcels(path: Path, space: str, named: dict[int, str] | None = None) -> tuple[list[str], Parcels]:
    image = _open(path, space)
    maps: Any = image.header.get_axis(0) if isinstance(image.space, Grayordinates) else None
    tables = getattr(maps, "label", None)  # only a dlabel has them
    several = tables is not None and len(tables) > 1
    if several:
        log.warning("%s holds %d maps. The first, %r, is used.", path, image.n_frames, str(maps.name[0]))
    stored = np.nan_to_num(image.first_map() if several else image.flat())
    if np.abs(stored - np.rint(stored)).max() > 0.02 or stored.min() < -0.02 or not 0.5 < stored.max() < 2**24:
        raise DataError(f"{path}: not a label image of whole numbers above 0. Resample atlases by nearest neighbour.")
    labels = np.rint(stored).astype(np.int32)
    values = [int(value) for value in np.unique(labels) if value]
    if tables is None:
        named = named or label_names(path, values)
    else:
        named = {int(value): str(entry[0]) for value, entry in tables[0].items() if value > 0}
    values = sorted({*values, *named} - {0})
    regions = distinct([named.get(value, "") for value in values], values)
    return regions, Parcels(image.space, labels, np.array(values), str(path))
