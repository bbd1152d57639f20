"""Finding where regions are and what they are called: in their atlas, its table and --labels."""

import glob
import re
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, PhaseSyncError
from ...inference.states.networks import networks_in
from ...messages import log
from .. import names
from ..geometry import Geometry
from ..places import GUESSED, Gazetteer, Places, Texts
from ..regions import Atlas, Parcels, Spheres
from ..spaces import Grid
from . import anatomy, schaefer, templates
from .atlases import COORDINATE_SETS, SCHAEFER, is_mni, load_atlas
from .guessed_networks import with_guessed_networks
from .label_lists import INDEX_COLUMNS, NAME_COLUMNS, label_tables
from .meshes import MeshSearch, family
from .tables import MISSING, Table, read_table, require

_NETWORK_COLUMNS = ("network", "network_label", "network_name", "community", "system")
_LONG_NAME_COLUMNS = ("label", "long_name", "full_name", "anatomy")
# These hold the regions' numbers in some tables, and their names in others.
_NODE_COLUMNS = (
    "node",
    "parcel",
    "node_id",
    "parcel_id",
    "roi_id",
    "roi_label",
    "region_id",
    "node_name",
    "parcel_name",
)
_BACKGROUND = ("background", "unknown", "unlabeled", "unlabelled", "medial_wall", "???")
_TABLE_SUFFIXES = (".tsv", ".csv", ".txt")
# Where XCP-D's releases, giga_connectome and BIDS keep the atlas of region series.
_ATLAS_FOLDERS = (
    ".",
    "atlases",
    "atlases/*",
    "tpl-*",
    "tpl-*/anat",
    "tpl-*/cohort-*",
    "tpl-*/cohort-*/anat",
    "sourcedata/atlases",
    "sourcedata/atlases/*",
    "sourcedata/atlases/*/anat",
    "sourcedata/atlases/*/cohort-*",
    "sourcedata/atlases/*/cohort-*/anat",
)


@dataclass(frozen=True, eq=False)
class Described:
    """What a file says of some regions. `numbers` are their labels in an image, where it has them."""

    names: list[str]
    numbers: list[int]
    places: Places
    gazetteer: Gazetteer | None

    def of(self, regions: Sequence[str]) -> Places | None:
        """Match regions by name, or else by the number that each name ends in. None if most are not here."""
        only_numbers = all(map(str.isdecimal, regions))
        attempts = (self._by_number, self._by_name) if only_numbers else (self._by_name, self._by_number)
        rows = attempts[0](regions) or attempts[1](regions)
        return self.places.take(rows) if rows else None

    def _by_name(self, regions: Sequence[str]) -> list[int] | None:
        ours = self.names
        if schaefer.is_withdrawn(ours) != schaefer.is_withdrawn(regions):  # one name may then be two parcels
            ours, regions = schaefer.corrected(ours) or [], schaefer.corrected(regions) or []
            if not ours or not regions:
                return None
        row_of = {name: row for row, name in enumerate(ours)}
        rows = [row_of.get(name, -1) for name in regions]
        # These would be other regions': numbers that start at 0 on one side only, and Schaefer's at another size.
        counted_otherwise = "0" in regions and "0" not in row_of
        other_size = "Networks_" in regions[0] and len(self.names) - len(regions) >= 100
        return rows if 2 * rows.count(-1) < len(regions) and not counted_otherwise and not other_size else None

    def _by_number(self, regions: Sequence[str]) -> list[int] | None:
        """Both sides must have the same numbers, or count the same regions from 0 and from 1."""
        ends = [re.fullmatch(r"(\D*)(\d+)", name) for name in regions]
        numbers = [int(end[2]) for end in ends if end and ends[0] and end[1] == ends[0][1]]
        row_of = {
            number: row
            for row, (number, name) in enumerate(zip(self.numbers, self.names, strict=True))
            if number or (name.casefold() not in _BACKGROUND and len(self.numbers) == len(regions))
        }
        if len(numbers) != len(regions) or not row_of:
            return None
        offset = min(row_of) - min(numbers) if {min(row_of), min(numbers)} == {0, 1} else 0
        same = sorted(number + offset for number in numbers) == sorted(row_of)
        return [row_of[number + offset] for number in numbers] if same else None

    @property
    def digest(self) -> str:
        places, points = self.places, self.gazetteer.points.round(2).tobytes() if self.gazetteer else b""
        told = repr((self.names, self.numbers, places.networks, places.labels, places.centres.round(2).tolist()))
        return f"{zlib.crc32(told.encode() + points):08x}"


def _texts(table: Table, column: int | None) -> Texts:
    cells = [""] * len(table) if column is None else table.text(column)
    return [None if cell.casefold() in MISSING else cell for cell in cells]


def _name_and_index(table: Table) -> tuple[int | None, int | None]:
    """Return the columns of the regions' names and of their numbers, where the table has them."""
    named, numbered = table.find(*NAME_COLUMNS), table.find(*INDEX_COLUMNS)
    for column in (named, *map(table.find, _NODE_COLUMNS)):
        if column is None:
            continue
        cells = table.text(column)
        if not all(map(str.isdecimal, cells)):
            named = column if named is None else named
        elif numbered is None and len(set(cells)) == len(cells):
            numbered = column
    return named, numbered


def _read_table(path: Path) -> Described:
    table = read_table(path, "index", "x", *NAME_COLUMNS, *_NODE_COLUMNS)
    named, numbered = _name_and_index(table)
    axes = [table.find(axis, f"{axis} (mm)", f"mni_{axis}", f"{axis}_mni") for axis in "xyz"]
    if named is None and numbered is None and None in axes:
        raise DataError(f"{path}: it has no column name or index, nor x, y and z. Add them.")
    if table.ends_in_summary():
        raise table.summary_fault()
    numbers = list(range(1, len(table) + 1)) if numbered is None else list(map(int, table.numbers([numbered])[:, 0]))
    regions = [name or str(number) for name, number in zip(_texts(table, named), numbers, strict=True)]
    known = [axis for axis in axes if axis is not None]
    centres = table.numbers(known, missing=True) if len(known) == 3 else np.full((len(table), 3), np.nan)
    long_names = _texts(table, table.find(*_LONG_NAME_COLUMNS))
    labels: Texts = [long or name for long, name in zip(long_names, regions, strict=True)]
    source = f"From {path.name}"
    places = Places(centres, _texts(table, table.find(*_NETWORK_COLUMNS)), labels, source, source)
    placed = np.flatnonzero(np.isfinite(centres).all(axis=1))
    gazetteer = Gazetteer(list(map(str, labels)), centres[placed], placed, 4.0) if len(placed) else None
    return Described(regions, numbers, places, gazetteer)


def gazetteer_of(atlas: Atlas, entities: Mapping[str, str], root: Path | None) -> Gazetteer | None:
    """Return None for an atlas on a surface whose mesh is not at hand."""
    (part,) = atlas.parts
    if isinstance(part, Spheres):
        return Gazetteer(atlas.names, np.vstack(part.centres), np.arange(len(atlas.names)), part.radius)
    assert isinstance(part, Parcels)
    if isinstance(part.space, Grid):
        return gazetteer_of_parcels(atlas.names, part, part.space, float(np.linalg.norm(part.space.zooms)) / 2)
    on_surface = family(entities.get("space", "")) in templates.DENSITIES
    geometry = MeshSearch(part.space, entities if on_surface else {}, root).at_hand()
    return gazetteer_of_parcels(atlas.names, part, geometry, 1.0) if geometry else None


def gazetteer_of_parcels(regions: list[str], parcels: Parcels, geometry: Grid | Geometry, reach: float) -> Gazetteer:
    positions = np.flatnonzero(np.isin(parcels.labels, parcels.values))
    points = np.nan_to_num(geometry.coordinates(positions), nan=1e6)
    on_cortex = isinstance(geometry, Geometry) and geometry.on_cortex(positions)
    return Gazetteer(regions, points, np.searchsorted(parcels.values, parcels.labels[positions]), reach, on_cortex)


def is_standard(space: str, of_series: bool) -> bool:
    """Whether coordinates are about those of MNI152. Region series without a space are taken to be."""
    return is_mni(space) or family(space) in templates.DENSITIES or (of_series and space in ("", "unspecified"))


def _only_networks(networks: Sequence[str | None] | None, source: str, count: int) -> Places:
    return replace(Places.unknown(count), networks=list(networks or [None] * count), network_source=source)


class PlaceFinder:
    """Places the regions and peaks of runs that have these spatial entities, in the dataset at `root`."""

    def __init__(self, entities: Mapping[str, str], root: Path, labels: str | None, of_series: bool) -> None:
        self._of_series = of_series
        self.entities, self.root, self._labels = entities, root, labels
        self.space = entities.get("space", "")
        self._of_datasets: dict[str, Described | None] = {}

    @cached_property
    def labels(self) -> Described | None:
        """What --labels says."""
        return self.describe(self._labels) if self._labels else None

    def check(self) -> None:
        """Raise what is wrong with --labels, before any work."""
        if self.labels and schaefer.is_withdrawn(self.labels.names):
            log.warning("%s", schaefer.caution(f"--labels {self._labels}"))

    def describe(self, text: str) -> Described:
        """Read an atlas by its name or path, or a table about one."""
        path = Path(text).expanduser()
        if names.has_extension(path, *_TABLE_SUFFIXES):
            require(path)
            return _read_table(path)
        built_in = text.lower() in COORDINATE_SETS + SCHAEFER
        space = self.space if is_mni(self.space) or not (built_in and self.standard) else "MNI152NLin6Asym"
        volume_for_surface = self.standard and not is_mni(space) and names.has_extension(path, ".nii.gz", "dseg.nii")
        atlas = load_atlas(text, "MNI152NLin6Asym" if volume_for_surface else space, 4.0)
        gazetteer, part = gazetteer_of(atlas, self.entities, self.root), atlas.parts[0]
        centres = gazetteer.centres() if gazetteer else np.full((len(atlas.names), 3), np.nan)
        places = Places(centres, [None] * len(centres), list(atlas.names), "", f"From {path.name}")
        if gazetteer and self.standard:
            places = replace(places, anatomy=anatomy.of_regions(gazetteer))
        if isinstance(part, Parcels):
            places = replace(places, parcels=part)
        numbers = part.values.tolist() if isinstance(part, Parcels) else list(range(1, len(centres) + 1))
        return Described(atlas.names, numbers, places.completed_by(self.beside(text, atlas.names)), gazetteer)

    @property
    def standard(self) -> bool:
        return is_standard(self.space, self._of_series)

    def beside(self, text: str, regions: Sequence[str]) -> Places:
        """Return what the table of an atlas file says of its regions. A list of names alone says nothing."""
        path = Path(text).expanduser()
        if text.lower() == "dosenbach160":
            return _only_networks(templates.dosenbach_networks(), "From the atlas", len(regions))
        is_table = names.has_extension(path, *_TABLE_SUFFIXES)
        for table in [path] if is_table else label_tables(path) if path.is_file() else []:
            try:
                if places := _read_table(table).of(regions):
                    return places
            except PhaseSyncError:
                continue
        return Places.unknown(len(regions))

    def of_series(self, atlas: str, regions: Sequence[str]) -> Places:
        """Return what the dataset's own copy of an atlas says of region series."""
        if atlas not in self._of_datasets:
            self._of_datasets[atlas] = self._in_dataset(atlas)
        described = self._of_datasets[atlas]
        return (described and described.of(regions)) or Places.unknown(len(regions))

    def _in_dataset(self, atlas: str) -> Described | None:
        def fits(path: Path) -> bool:
            entities = names.parse(path.name).entities
            return atlas in (names.label(entities.get(key, "")) for key in ("atlas", "seg"))

        def alike(path: Path) -> bool:
            entities = names.parse(path.name).entities
            theirs = names.with_cohort({**entities, "space": entities.get("space", entities.get("tpl", self.space))})
            ours = names.with_cohort({"space": self.space})
            spaces, cohorts = (theirs["space"], ours["space"]), {theirs.get("cohort"), ours.get("cohort")} - {None}
            same = family(spaces[0]) == family(spaces[1]) or all(map(is_mni, spaces))
            return not self.space or (same and len(cohorts) < 2)

        patterns = (f"{glob.escape(str(self.root))}/{folder}/*_dseg.*" for folder in _ATLAS_FOLDERS)
        found = [path for pattern in patterns for path in map(Path, sorted(glob.glob(pattern))) if fits(path)]
        tables = sorted((path for path in found if names.has_extension(path, ".tsv")), key=lambda path: not alike(path))
        images = [path for path in found if names.has_extension(path, ".nii", ".nii.gz") and alike(path)]
        try:
            table, image = (self.describe(str(paths[0])) if paths else None for paths in (tables, images))
        except PhaseSyncError as error:
            log.warning("%s The regions of %s go without what it says.", error, atlas)
            return None
        if table and image and set(table.numbers) >= set(image.numbers):
            rows = [image.numbers.index(number) if number in image.numbers else -1 for number in table.numbers]
            return replace(table, places=table.places.completed_by(image.places.take(rows)))
        return table or image

    def complete(self, atlas: str, regions: Sequence[str], known: Places) -> Places:
        """Add to what is known of an atlas's regions: --labels, anatomy, and networks from names or a guess."""
        count = len(regions)
        if self.labels and (same := self.labels.of(regions)) and not self._only_numbers_match(regions, known):
            known = replace(known, labels=[None] * count).completed_by(same)
            if lacking := same.labels.count(None):
                log.warning("--labels %s lacks %d of the %d regions of %s.", self._labels, lacking, count, atlas)
        elif self.labels and self.labels.gazetteer and known.has_centres:
            source = f"The region of {Path(str(self._labels)).name} at the centre"
            known = replace(known, labels=self.labels.gazetteer.name(known.centres), label_source=source)
        elif self.labels:
            log.warning(
                "--labels %s does not name the regions of %s: they match neither by name nor by number, and one "
                "side has no positions.", self._labels, atlas,
            )  # fmt: skip
        if not any(known.labels):
            known = replace(known, labels=list(regions), label_source="The region's own name")
        for texts in (regions, [label or "" for label in known.labels]):
            known = known.completed_by(_only_networks(networks_in(texts), "From the atlas's names", count))
        return self._in_standard_space(known)

    def _in_standard_space(self, places: Places) -> Places:
        """Add what follows from the positions, where nothing better is known."""
        if not self.standard:
            return places
        if not any(places.anatomy):
            places = replace(places, anatomy=anatomy.of_points(places.centres))
        return places if any(places.networks) else with_guessed_networks(places)

    def _only_numbers_match(self, regions: Sequence[str], known: Places) -> bool:
        """Two atlases can both be numbered 1 to 100. Where both have positions, those decide."""
        assert self.labels is not None
        same = self.labels.of(regions)
        if same is None or not known.has_centres or not same.has_centres:
            return False
        return bool(np.nanmedian(np.linalg.norm(known.centres - same.centres, axis=1)) > 5)

    def of_peaks(
        self, points: NDArray, on_cortex: NDArray | bool, gazetteer: Gazetteer | None, regions: Places, source: str
    ) -> Places:
        """Give (peaks, 3) points their anatomy, and the label and network of the nearest of an atlas's `regions`."""
        places = replace(Places.unknown(len(points)), centres=points)
        if gazetteer:
            named = replace(gazetteer, names=[a or b for a, b in zip(regions.labels, gazetteer.names, strict=True)])
            places = replace(places, labels=named.name(points), label_source=source)
            from_names = _only_networks(networks_in(gazetteer.names), "From the atlas's names", len(gazetteer.names))
            if regions.network_source != GUESSED:  # which is better taken at the peak itself
                places = places.completed_by(regions.completed_by(from_names).take(gazetteer.nearest(points)[0]))
        return self._in_standard_space(replace(places, anatomy=anatomy.of_points(points, on_cortex) * self.standard))
