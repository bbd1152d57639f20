"""Reading written statistics back, whatever layout they have."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import PhaseSyncError
from ..io import catalog
from ..io.geometry import Geometry
from ..io.names import NATIVE_SPACES, Entities
from ..io.places import Places, Texts
from ..io.provenance import source_path
from ..io.read import anatomy
from ..io.read.datasets import source_of
from ..io.read.images import open_image
from ..io.read.meshes import MeshSearch
from ..io.read.metadata import read_json
from ..io.read.plain_dataset import ATLAS
from ..io.records import GroupRecord, Record, RunRecord
from ..io.result_files import is_text, listed_names
from ..io.spaces import Grid
from ..io.write.layouts import MapLayout
from ..io.write.outputs import cell
from ..measures.arrays import links
from ..measures.networks import network_pairs
from ..parallel import spans
from .brain import Underlay, mni_underlay
from .painted_atlas import PaintedAtlas
from .region_names import (
    for_readers,
    in_standard_space,
    network_titles,
    networks_are_guessed,
    pair_title,
    region_titles,
    regions_of,
    with_anatomy,
    with_details,
)


def passes(p: Any, alpha: float) -> Any:
    """Allow for the rounding of a p that was read back from a file."""
    return p <= alpha * (1 + 1e-6)


@dataclass(frozen=True)
class Result:
    """The statistics of one analysis: of voxels, of an atlas's regions or networks, or of their links."""

    record: Record
    entities: Entities
    linked: bool = False
    part: str | None = None  # picks the rows of one regressor or term
    networks: bool = False
    band: str | None = None  # picks the rows of one band
    _read: dict[str, NDArray | None] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def dense(self) -> bool:
        return "atlas" not in self.entities

    @property
    def where(self) -> str:
        if self.dense:
            return self.layout.space.unit
        atlas = self.entities["atlas"]
        if self.networks:
            kind = "guessed " * self.guessed + "networks"
            return "pairs of " * self.linked + kind + f" of {atlas}" * (atlas != ATLAS)
        return ("links" if self.linked else "regions") + f" of {atlas}" * (atlas != ATLAS)

    def other(self, suffix: str, part: str | None = None) -> Result:
        entities = {**self.entities, "desc": self.entities["desc"] + suffix}
        return Result(self.record, entities, self.linked, part, self.networks)

    @cached_property
    def _listing(self) -> dict:
        """A sidecar of these networks that lists them, as all do that are about single ones."""
        atlas = f"_atlas-{self.entities['atlas']}_"
        desc = f"_desc-{self.entities['desc'].partition(catalog.NETWORKS)[0]}{catalog.NETWORKS}"
        own = (name for name in self.record.sizes if atlas in name and desc in name and "_boldmap" not in name)
        sidecars = (read_json(self.record.root / name) for name in own if name.endswith(".json"))
        return next(about for about in sidecars if "Networks" in about)

    @property
    def guessed(self) -> bool:
        """Whether the atlas's networks are guessed."""
        if self.networks:
            return any(each["Guessed"] for each in self._listing["Networks"].values())
        return not self.dense and any(self.places.guessed)

    @cached_property
    def layout(self) -> MapLayout:
        image = open_image(self.record.mask)
        return MapLayout(image.space, np.flatnonzero(image.flat()))

    @property
    def mesh_search(self) -> MeshSearch:
        assert not isinstance(self.layout.space, Grid)
        return MeshSearch(self.layout.space, self.record.entities, source_of(self.record.root))

    @cached_property
    def geometry(self) -> Geometry | None:
        return self.mesh_search.of_anyone()

    def sidecar(self, stat: str) -> dict:
        if self.dense or self.linked:
            return self.record.sidecar("boldmap" if self.dense else "relmat", **self.entities, stat=stat)
        return self.record.sidecar("stats", **self.entities)

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = self.record.table("stats", **self.entities)
        item = "network" if self.networks else "region"
        if item in rows:  # the sidecar has the names exactly as they were given
            names = listed_names(self.record.sidecar("stats", **self.entities))
            written = {cell(name).strip('"').replace('""', '"'): name for name in names}
            for column in {item, "other"} & set(rows):
                rows[column] = [written.get(name, name) for name in rows[column].fillna("n/a")]
            if self.part is not None:
                rows = rows[is_text(rows.iloc[:, 1], self.part)]
            if self.band is not None:
                rows = rows[rows["band"] == self.band]
        return rows

    @cached_property
    def table_of_places(self) -> pd.DataFrame:
        """The table as a report shows it."""
        about = self.record.sidecar("stats", **self.entities)
        rows = with_anatomy(self.table, about, in_standard_space(self.record))
        return for_readers(rows, self.guessed if self.networks else networks_are_guessed(about))

    @property
    def has_table(self) -> bool:
        return self.record.has(self.record.file("stats", ".tsv", **self.entities))

    @property
    def table_address(self) -> str:
        return self.record.address(self.record.file("stats", ".tsv", **self.entities))

    def _file(self, stat: str) -> Path:
        if self.dense:
            return self.record.image("boldmap", **self.entities, stat=stat)
        if self.linked:
            return self.record.file("relmat", ".tsv", **self.entities, stat=stat)
        return self.record.file("stats", ".tsv", **self.entities)

    def address(self, stat: str) -> str:
        return self.record.address(self._file(stat))

    def names(self, stat: str) -> list[str]:
        return listed_names(self.sidecar(stat))

    @cached_property
    def _regions(self) -> tuple[list[str], Places]:
        if self.networks:
            names = listed_names(self._listing)
            return names, Places.unknown(len(names))
        return regions_of(self.record, self.entities["atlas"])

    @property
    def pairs(self) -> NDArray:
        return (network_pairs if self.networks else links)(len(self._regions[0]))

    @property
    def item_names(self) -> list[str]:
        """The regions or networks, as they were given."""
        return self._regions[0]

    @property
    def places(self) -> Places:
        return self._regions[1]

    @cached_property
    def region_titles(self) -> list[str]:
        return network_titles(self._listing) if self.networks else region_titles(*self._regions)

    def titles(self, features: Sequence[int], with_position: bool = False) -> list[str]:
        """Return what a reader would call these voxels, regions or links."""
        if self.dense:
            places = list(map(self.layout.describe, features))
            named = self.anatomy_of(np.array(features, int))
            return [with_details(name, [place]) if name else place for name, place in zip(named, places, strict=True)]
        titles = self.region_titles
        if self.linked:
            return [pair_title(titles[a], titles[b]) for a, b in self.pairs[list(features)]]
        centres = self.places.centres
        at = [
            " at ({:.0f}, {:.0f}, {:.0f}) mm".format(*centres[i]) * bool(np.isfinite(centres[i]).all())
            for i in features
        ]
        return [titles[feature] + position * with_position for feature, position in zip(features, at, strict=True)]

    def anatomy_of(self, features: NDArray) -> Texts:
        """Name the structure that each of some voxels or vertices lies in."""
        space, positions = self.layout.space, self.layout.positions[features]
        if not in_standard_space(self.record):
            return [None] * len(positions)
        if isinstance(space, Grid):
            return anatomy.of_points(space.coordinates(positions))
        mesh = self.mesh_search.at_hand()
        return (
            anatomy.of_points(mesh.coordinates(positions), mesh.on_cortex(positions))
            if mesh
            else [None] * len(positions)
        )

    def values(self, stat: str) -> NDArray | None:
        """Return one value per voxel of the mask, region or link; None if the statistic was not computed."""
        if stat not in self._read:
            self._read[stat] = self._values(stat)
        return self._read[stat]

    def _values(self, stat: str) -> NDArray | None:
        if not self.dense and not self.linked:
            column = self.table[stat].to_numpy(float) if stat in self.table else np.array([np.nan])
            return column if np.isfinite(column).any() else None
        if not self.record.has(self._file(stat)):
            return None
        if self.dense:
            return open_image(self._file(stat)).flat()[self.layout.positions]
        matrix = self.record.matrix(**self.entities, stat=stat)
        return matrix[np.triu_indices(len(matrix), 0 if self.networks else 1)]

    @property
    def enhanced(self) -> bool:
        return self.dense and self.record.has(self._file("ptfce"))

    @property
    def corrected_p(self) -> NDArray | None:
        return self.values("ptfce" if self.enhanced else "pfwe")

    def significant(self, alpha: float) -> NDArray | None:
        p = self.corrected_p
        return None if p is None else passes(p, alpha)

    def by_evidence(self, stat: str) -> NDArray:
        """Order the features by their corrected p, and then by the size of a statistic."""
        values, p = self.values(stat), self.corrected_p
        assert values is not None
        keys = [-np.nan_to_num(np.abs(values), nan=-1), *([] if p is None else [np.nan_to_num(p, nan=2)])]
        if p is not None and (uncorrected := self.values("p")) is not None:  # where nothing passes, corrected ones tie
            keys.insert(1, np.where(p > 0.5, np.nan_to_num(uncorrected, nan=2), 0))
        return np.lexsort(keys)

    def clearest(self, stat: str) -> int:
        """Return the peak of the first cluster, or else the feature with the best evidence."""
        values, p, clusters = self.values(stat), self.corrected_p, self.other(catalog.CLUSTERS)
        if not self.dense or values is None or p is None or not clusters.has_table:
            return int(self.by_evidence(stat)[0])
        about = self.record.sidecar("stats", **clusters.entities)
        distances = np.abs(values - clusters.table["peak"].iloc[0])
        return int(np.where(passes(p, about["Alpha"]), distances, np.inf).argmin())

    def series(self, features: NDArray) -> tuple[NDArray, NDArray]:
        """Return the (frames, features) series of some features, and the mean series of all."""
        if self.dense:
            image = open_image(self.record.image("bold", **self.entities))
            chosen = np.empty((image.n_frames, len(features)), np.float32)
            total, count = np.zeros((2, image.n_frames))
            for (frames, columns), piece in image.pieces(self.layout.positions, 4096):
                first = columns.start or 0
                here = (features >= first) & (features < first + piece.shape[1])
                chosen[frames, here] = piece[:, features[here] - first]
                finite = np.isfinite(piece)
                total[frames] += piece.sum(axis=1, dtype=float, where=finite)
                count[frames] += finite.sum(axis=1)
            return chosen, total / np.where(count, count, np.nan)
        if self.linked:
            with self.record.links_file(**self.entities) as file:
                stored = file["values"]
                pieces = (stored[frames] for frames in spans(len(stored), max(1, 2_000_000 // stored.shape[1])))
                parts = [(piece[:, features], _means(piece)) for piece in pieces]
            return np.vstack([part[0] for part in parts]), np.concatenate([part[1] for part in parts])
        values = self.record.numbers(**self.entities)
        return values[:, features], _means(values)

    @cached_property
    def underlay(self) -> Underlay | None:
        """The template, or for a run in another space a volume of its own input, if that is still there."""
        if in_standard_space(self.record):
            return mni_underlay()
        if not isinstance(self.record, RunRecord) or (root := source_of(self.record.root)) is None:
            return None
        with suppress(PhaseSyncError, OSError, StopIteration):
            image = open_image(source_path(self.record.sources[0], root))
            if isinstance(image.space, Grid):
                volumes = (volume for _, piece in image.pieces(np.arange(image.space.size), 4096) for volume in piece)
                return Underlay.of(image.space, next(islice(volumes, self.record.valid_frames[0], None)))
        return None

    @property
    def of_regions(self) -> Result:
        """The same result's place among the atlas's regions, if it is of its networks."""
        return replace(self, networks=False) if self.networks else self

    @property
    def network_of_regions(self) -> NDArray:
        """The number of each region's network, or -1."""
        members = (each["Regions"] for each in self._listing["Networks"].values())
        numbers = {region: number for number, regions in enumerate(members) for region in regions}
        return np.array([numbers.get(region, -1) for region in self.of_regions.item_names])

    @cached_property
    def parcels(self) -> PaintedAtlas | None:
        """The atlas's image, if it fills much of the brain. In native space, a group has no common one."""
        run = self.record.first_member() if isinstance(self.record, GroupRecord) else self.record
        assert isinstance(run, RunRecord)
        if run is not self.record and run.entities.get("space", "func") in NATIVE_SPACES:
            return None
        return PaintedAtlas.of(run, self.entities["atlas"])

    @property
    def on_brain(self) -> bool:
        """Whether the regions can be drawn on the template."""
        standard = in_standard_space(self.record) or self.record.input_format == "regions"
        return not self.dense and standard and self.places.has_centres


def _means(rows: NDArray) -> NDArray:
    finite = np.isfinite(rows)
    return rows.sum(axis=1, dtype=float, where=finite) / np.where(finite.any(axis=1), finite.sum(axis=1), np.nan)
