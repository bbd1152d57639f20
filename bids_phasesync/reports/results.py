"""Reading written statistics back, and drawing them in whatever layout they have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..io import catalog
from ..io.geometry import Geometry
from ..io.names import Entities
from ..io.places import Places, Texts
from ..io.read import anatomy
from ..io.read.atlases import is_mni
from ..io.read.datasets import source_of
from ..io.read.images import open_image
from ..io.read.meshes import MeshSearch
from ..io.read.metadata import read_json
from ..io.read.plain_dataset import ATLAS
from ..io.records import Record
from ..io.result_files import is_text, listed_names
from ..io.spaces import Grid
from ..io.write.layouts import MapLayout
from ..io.write.outputs import cell
from ..measures.arrays import links
from ..measures.networks import network_pairs
from ..parallel import spans
from . import figures, glass_brain, network_figures
from .brain import Mosaic, draw_map
from .region_names import (
    for_readers,
    in_standard_space,
    marked_networks,
    network_titles,
    networks_are_guessed,
    pair_title,
    region_titles,
    regions_of,
    with_anatomy,
    with_details,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An atlas that covers less of the brain, as spheres do, is drawn as dots, since slices would miss most of it.
_LEAST_PAINTED, _BRAIN_VOLUME = 0.15, 1.8e6  # a share, and cubic mm


@dataclass(frozen=True)
class Result:
    """The statistics of one analysis: of voxels, of an atlas's regions or networks, or of their links."""

    record: Record
    entities: Entities
    linked: bool = False
    part: str | None = None  # picks the rows of one regressor or term
    networks: bool = False
    part_label: str = ""  # what the `part` adds to the names of images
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

    def other(self, suffix: str, part: str | None = None, part_label: str = "") -> Result:
        entities = {**self.entities, "desc": self.entities["desc"] + suffix}
        return Result(self.record, entities, self.linked, part, self.networks, part_label)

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
    def _mesh_search(self) -> MeshSearch:
        assert not isinstance(self.layout.space, Grid)
        return MeshSearch(self.layout.space, self.record.entities, source_of(self.record.root))

    @cached_property
    def geometry(self) -> Geometry | None:
        return self._mesh_search.of_anyone()

    @property
    def mni(self) -> bool:
        return is_mni(self.record.entities.get("space", self.record.entities.get("tpl", "")))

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
    def _pairs(self) -> NDArray:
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
            named = self._anatomy(self.layout.positions[list(features)])
            return [with_details(name, [place]) if name else place for name, place in zip(named, places, strict=True)]
        titles = self.region_titles
        if self.linked:
            return [pair_title(titles[a], titles[b]) for a, b in self._pairs[list(features)]]
        centres = self.places.centres
        at = [
            " at ({:.0f}, {:.0f}, {:.0f}) mm".format(*centres[i]) * bool(np.isfinite(centres[i]).all())
            for i in features
        ]
        return [titles[feature] + position * with_position for feature, position in zip(features, at, strict=True)]

    def _anatomy(self, positions: NDArray) -> Texts:
        space = self.layout.space
        if not in_standard_space(self.record):
            return [None] * len(positions)
        if isinstance(space, Grid):
            return anatomy.of_points(space.coordinates(positions))
        mesh = self._mesh_search.at_hand()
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
        return None if p is None else p <= alpha * (1 + 1e-6)

    def by_evidence(self, stat: str) -> NDArray:
        """Order the features by their corrected p, and then by the size of a statistic."""
        values, p = self.values(stat), self.corrected_p
        assert values is not None
        keys = [-np.nan_to_num(np.abs(values), nan=-1), *([] if p is None else [np.nan_to_num(p, nan=2)])]
        return np.lexsort(keys)

    def clearest(self, stat: str) -> int:
        """Return the peak of the first cluster, or else the feature with the best evidence."""
        values, p, clusters = self.values(stat), self.corrected_p, self.other(catalog.CLUSTERS)
        if not self.dense or values is None or p is None or not clusters.has_table:
            return int(self.by_evidence(stat)[0])
        about = self.record.sidecar("stats", **clusters.entities)
        distances = np.abs(values - clusters.table["peak"].iloc[0])
        return int(np.where(p <= about["Alpha"] * (1 + 1e-6), distances, np.inf).argmin())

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

    def mosaic(self, through: int | None, pixel: float = 1.5) -> Mosaic | None:
        """Return slices through the mask and one of its features, or views of the cortex if its mesh is at hand."""
        if not self.dense:
            return None
        if not isinstance(self.layout.space, Grid):
            return Mosaic.of_cortex(self.geometry, pixel) if self.geometry else None
        mask = np.zeros(self.layout.space.size, bool)
        mask[self.layout.positions] = True
        return Mosaic.of(
            self.layout.space, mask, self.mni, None if through is None else self.layout.positions[through], pixel
        )

    def draw(
        self, stat: str, label: str, alpha: float | None, kind: str = "sequential", peak_of: str = ""
    ) -> tuple[Figure, str]:
        """Draw a statistic, thresholded at a family-wise `alpha` if given, and say what is shown."""
        values, significant = self.values(stat), self.significant(alpha) if alpha else None
        assert values is not None
        shown = values if significant is None else np.where(significant, values, np.nan)
        criterion = "" if significant is None else f"family-wise p \u2264 {alpha:g}{' by TFCE' * self.enhanced}"
        coloured = f"Only those with {criterion} are coloured{', and there are none' * bool(np.isnan(shown).all())}."
        coloured = coloured if criterion else "It is not thresholded."
        if self.linked and not self.dense:
            figure, text = self._matrices(values, shown, criterion, label, kind)
        elif mosaic := self.mosaic(self.clearest(peak_of or stat)):
            flat = np.full(self.layout.space.size, np.nan)
            flat[self.layout.positions] = shown
            through = " One slice passes through the clearest voxel." * isinstance(self.layout.space, Grid)
            figure, text = draw_map(mosaic, flat, label, kind), coloured.replace("those", self.where) + through
        elif self.networks:
            figure, text = self._ranking(stat, significant, criterion, label)
        elif painted := self.painted(stat, label, alpha, kind, peak_of):
            figure, text = painted, f"Each region has its value. {coloured} One slice passes through the clearest."
        elif self.on_brain:
            figure, text = (
                glass_brain.plot_regions(self.places.centres, shown, label, kind),
                f"Each dot is a region. {coloured}",
            )
        else:
            figure, text = self._dots(values, significant, criterion, label)
        figure.set_url(self.address(stat))
        return figure, text

    def painted(self, stat: str, label: str, alpha: float | None, kind: str, peak_of: str = "") -> Figure | None:
        """Draw a statistic in its atlas, if that has an image which fills much of the brain."""
        entities = {**self.entities, "desc": self.entities["desc"] + self.part_label}
        path, of_p = (self.record.image("boldmap", **entities, stat=name) for name in (stat, "pfwe"))
        values = self.values(stat)
        if self.dense or values is None or not self.record.has(path):
            return None
        image = open_image(path)
        flat, space = image.flat().astype(float), image.space
        inside = np.isfinite(flat) & (flat != 0)
        if isinstance(space, Grid):
            clearest = np.flatnonzero(np.isclose(flat, values[self.clearest(peak_of or stat)], 1e-6, 0))
            through = int(clearest[len(clearest) // 2]) if len(clearest) else None
            fills = inside.sum() * space.zooms.prod() >= _LEAST_PAINTED * _BRAIN_VOLUME
            mosaic = Mosaic.of(space, inside, in_standard_space(self.record), through) if fills else None
        else:
            mesh = MeshSearch(space, self.record.entities, source_of(self.record.root)).of_anyone()
            mosaic = Mosaic.of_cortex(mesh) if mesh and inside.mean() >= _LEAST_PAINTED else None
        if alpha and self.record.has(of_p):
            inside &= open_image(of_p).flat() <= alpha
        return draw_map(mosaic, np.where(inside, flat, np.nan), label, kind) if mosaic else None

    def _ranking(self, stat: str, significant: NDArray | None, criterion: str, label: str) -> tuple[Figure, str]:
        values, low, high = map(self.values, (stat, "low", "high"))
        assert values is not None
        figure = network_figures.plot_ranking(self.region_titles, values, low, high, significant, label)
        text = "The networks, the highest first." + " Bars are confidence intervals, uncorrected." * (low is not None)
        return figure, text + f" Orange diamonds have {criterion}." * bool(criterion)

    @property
    def on_brain(self) -> bool:
        """Whether the regions can be drawn on the template."""
        standard = in_standard_space(self.record) or self.record.input_format == "regions"
        return not self.dense and standard and self.places.has_centres

    def draw_links(self, stat: str, label: str, alpha: float) -> tuple[Figure, str] | None:
        """Draw the significant links on the brain, if there are any and their regions have positions."""
        values, significant = self.values(stat), self.significant(alpha)
        if not (self.linked and self.on_brain) or values is None or significant is None or not significant.any():
            return None
        best = self.by_evidence(stat)[: min(significant.sum(), glass_brain.MOST_LINKS)][::-1]
        figure = glass_brain.plot_links(self.places.centres, links(len(self.places.centres))[best], values[best], label)
        figure.set_url(self.address(stat))
        which = f"The {len(best)} clearest of the" if len(best) < significant.sum() else "The"
        return (
            figure,
            f"{which} {significant.sum():,} significant links. A side view shows those within its hemisphere.",
        )

    def _matrices(self, values: NDArray, shown: NDArray, criterion: str, label: str, kind: str) -> tuple[Figure, str]:
        names, networks = self._regions[0], marked_networks(self.places)
        matrices = {"All links": self._square(values)}
        if criterion:
            matrices[criterion.capitalize()] = self._square(shown)
        grey = f"grey cells are n/a{' or not significant' * bool(criterion)}."
        if self.networks:
            item = "Network" + " (guessed)" * self.guessed
            figure = figures.plot_matrices(matrices, label, kind, names, item=item)
            return (
                figure,
                f"Each cell is the mean of the links between two networks, or on the diagonal within one; {grey}",
            )
        figure = figures.plot_matrices(matrices, label, kind, names, networks)
        ordered = ", in the order of their networks" * any(networks)
        return figure, f"Each cell is a pair of regions{ordered}; {grey}"

    def _square(self, values: NDArray) -> NDArray:
        matrix, (rows, columns) = np.full((len(self._regions[0]),) * 2, np.nan), self._pairs.T
        matrix[rows, columns] = matrix[columns, rows] = values
        return matrix

    def _dots(self, values: NDArray, significant: NDArray | None, criterion: str, label: str) -> tuple[Figure, str]:
        marked = np.zeros(len(values), bool) if significant is None else significant
        regions, item = (None, self.layout.space.item) if self.dense else (self._regions[0], "region")
        text = f"Each dot is one {item}{f'; orange diamonds have {criterion}' * bool(criterion)}."
        if self.dense:
            text += f" A picture of the brain needs a mesh, and {self._mesh_search.advice()}"
        elif not self.places.has_centres:
            text += " To see them on the brain, give their atlas as --labels."
        return figures.plot_values({"": values}, marked, label, regions, item.capitalize(), "significant"), text


def _means(rows: NDArray) -> NDArray:
    finite = np.isfinite(rows)
    return rows.sum(axis=1, dtype=float, where=finite) / np.where(finite.any(axis=1), finite.sum(axis=1), np.nan)
