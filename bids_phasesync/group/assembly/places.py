"""Where a group's regions and voxels are, what they are called, and which voxels are neighbours."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...inference.corrections.neighbourhood import SURFACE_EXTENT, VOLUME_EXTENT, connected, neighbours_of
from ...io import catalog
from ...io.geometry import Geometry
from ...io.networks import Networks
from ...io.places import Gazetteer, Places
from ...io.planned_runs import PlannedRun
from ...io.read.atlases import SEEDS
from ...io.read.images import open_image
from ...io.read.meshes import MeshSearch
from ...io.read.region_places import gazetteer_of_parcels
from ...io.read.run_regions import parcels_of, places_of
from ...io.spaces import Grid
from ...io.write.layouts import MapLayout, Statistics
from ...io.write.outputs import Outputs, Sidecar
from ...messages import log
from ..group import Group


def region_places(group: Group, atlas: str) -> Places:
    if atlas not in group.places:
        regions, finder = group.atlases[atlas], group.finder
        if group.first.input_format == "regions":
            known = finder.of_series(atlas, regions)
        else:
            known = places_of(group.first, atlas, group.dataset.root)
        if group.native and group.first.input_format != "regions":  # those are one person's
            known = replace(known, centres=Places.unknown(len(regions)).centres, parcels=None)
        group.places[atlas] = finder.complete(atlas, regions, known)
    return group.places[atlas]


def networks_of(group: Group, atlas: str) -> Networks | None:
    """None too before the runs are extracted, since only their results say where their regions are."""
    if atlas == SEEDS or (isinstance(group.first, PlannedRun) and group.first.input_format != "regions"):
        return None
    return Networks.of(group.atlases[atlas], region_places(group, atlas))


def _mesh_search(group: Group) -> MeshSearch | None:
    """None unless the runs are on a surface."""
    if not group.voxelwise or isinstance(space := open_image(group.first.mask).space, Grid):
        return None
    return MeshSearch(space, group.first.entities, group.dataset.root)


def has_mesh(group: Group) -> bool:
    """Whether the runs are on a surface whose mesh is at hand."""
    search = _mesh_search(group)
    return search is not None and search.of_anyone() is not None


def check_places(group: Group) -> None:
    """Raise what is wrong with --labels or --clusters, before any work."""
    group.finder.check()
    if not group.options.clusters:
        return
    if group.voxelwise and group.timeline and 2.0 ** (1 - len(group.people)) > group.options.alpha:
        group.warnings.add(f"With {len(group.people)} people, no episode in space or TFCE of the time mean can pass.")
    if not group.voxelwise or not group.options.n_permutations:
        lack = "permutations" if group.voxelwise else "voxels or vertices; regions and links have episodes without it"
        group.warnings.add(f"--clusters has no effect without {lack}.")
    elif search := _mesh_search(group):
        search.of_anyone() or search.required("--clusters")


@dataclass(frozen=True, kw_only=True)
class GroupMap(MapLayout):
    """A group's voxels or vertices. Each map that has findings gets a table of their clusters."""

    group: Group

    @cached_property
    def _search(self) -> MeshSearch:
        assert not isinstance(self.space, Grid)
        return MeshSearch(self.space, self.group.first.entities, self.group.dataset.root)

    @cached_property
    def _geometry(self) -> Grid | Geometry | None:
        return self.space if isinstance(self.space, Grid) else self._search.of_anyone()

    @cached_property
    def neighbours(self) -> sparse.csr_array | None:
        """None on a surface whose mesh is not at hand."""
        return None if self._geometry is None else neighbours_of(self._geometry.neighbours(self.positions), len(self))

    @property
    def extent_power(self) -> float:
        return VOLUME_EXTENT if isinstance(self.space, Grid) or self.space.subcortex else SURFACE_EXTENT

    @cached_property
    def _own_atlas(self) -> tuple[Gazetteer | None, Places, str]:
        """The first of the runs' atlases that has names, or else their first."""
        first, atlases = self.group.first, [atlas for atlas in self.group.atlases if atlas != SEEDS]
        if not atlases or self._geometry is None:
            return None, Places.unknown(0), ""
        atlas = min(atlases, key=lambda label: all(map(str.isdecimal, first.atlases[label])))
        regions, source = region_places(self.group, atlas), f"The region of {atlas}"
        if parcels := parcels_of(first, atlas):
            return gazetteer_of_parcels(first.atlases[atlas], parcels, self._geometry, 1e-3), regions, source
        centres = np.array(first.sidecar("stats", atlas=atlas, desc=catalog.COVERAGE)["Centres"], float)
        placed = np.flatnonzero(np.isfinite(centres).all(axis=1))
        return Gazetteer(first.atlases[atlas], centres[placed], placed, 0), regions, source

    def peak_columns(self, features: NDArray) -> tuple[dict, dict]:
        """Return the columns that say where some features are, and their descriptions."""
        assert self._geometry is not None
        finder, points = self.group.finder, self._geometry.coordinates(self.positions[features])
        in_template = isinstance(self.space, Grid) or self._search.at_hand() is not None
        on_cortex = isinstance(self._geometry, Geometry) and self._geometry.on_cortex(self.positions[features])
        if (labels := finder.labels) and labels.gazetteer and in_template:
            places = finder.of_peaks(points, on_cortex, labels.gazetteer, labels.places, "The region of --labels")
        else:
            places = finder.of_peaks(points, on_cortex, *self._own_atlas)
        if not in_template:  # the mesh is one subject's
            places = replace(Places.unknown(len(points)), labels=places.labels, label_source=places.label_source)
        columns, about = places.columns(), places.about("the peak")
        if not isinstance(self.space, Grid):
            columns["place"], about["place"] = list(map(self.describe, features)), {"Description": "Counted from 0"}
        return columns | places.last_columns(), about

    def statistics(self, out: Outputs, statistics: Statistics, about: Sidecar) -> None:
        super().statistics(out, statistics, about)
        correction = "ptfce" if "ptfce" in statistics else "pfwe"
        p = statistics[correction].values if correction in statistics else None
        if p is not None and (p <= self.group.options.alpha).any():
            tested = "consistency" if "consistency" in statistics else next(iter(statistics))
            self._write_clusters(out.suffixed(catalog.CLUSTERS), statistics, tested, correction)

    def _write_clusters(self, out: Outputs, statistics: Statistics, tested: str, correction: str) -> None:
        if self.neighbours is None:
            log.info("  A table of clusters needs a mesh, and %s", self._search.advice())
            return
        values, p = (np.asarray(statistics[name].values) for name in (tested, correction))
        passing = p <= self.group.options.alpha
        clusters = [each for side in (values >= 0, values < 0) for each in connected(self.neighbours, passing & side)]
        clusters.sort(key=lambda features: (p[features].min(), -np.abs(values[features]).max()))
        peaks = np.array([features[np.abs(values[features]).argmax()] for features in clusters], int)
        where, described = self.peak_columns(peaks)
        columns = {
            **{axis: where.pop(axis) for axis in "xyz"},
            "size": [len(features) for features in clusters],
            "peak": values[peaks],
            "p": [p[features].min() for features in clusters],
            "label": where.pop("label"),
            **where,
        }
        about = {
            "Description": f"Connected {self.space.unit} of one sign whose {correction} is at most Alpha",
            "Alpha": self.group.options.alpha,
            "Correction": correction,
            "size": {"Units": self.space.unit},
            "peak": statistics[tested].about,
            "p": {"Description": f"The smallest of: {statistics[correction].description}"},
        }
        out.table("stats", columns, about | described)
