"""What a run's own results say of where its regions lie."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import catalog, names
from ..geometry import Geometry
from ..places import Places, Texts
from ..records import RunRecord
from ..regions import Parcels
from ..spaces import Grid
from . import anatomy
from .images import open_image
from .meshes import MeshSearch
from .region_places import gazetteer_of_parcels, is_standard


def parcels_of(run: RunRecord, atlas: str) -> Parcels | None:
    """Return an atlas in the run's space. Seeds have no such image, nor have region series or release 0.1.0."""
    path = run.image("boldmap", atlas=atlas, stat="region", desc=catalog.COVERAGE)
    if not run.has(path):
        return None
    image = open_image(path)
    return Parcels(image.space, image.flat().astype(np.int32), np.arange(1, len(run.atlases[atlas]) + 1))


def anatomy_of(parcels: Parcels, geometry: Grid | Geometry) -> Texts:
    """Name the regions of an atlas in a standard space."""
    return anatomy.of_regions(gazetteer_of_parcels(list(map(str, parcels.values)), parcels, geometry, 0))


def places_of(run: RunRecord, atlas: str, input_root: Path | None) -> Places:
    """Return the regions' centres, their image and anatomy, and what their atlas's table said."""
    about, regions = run.sidecar("stats", atlas=atlas, desc=catalog.COVERAGE), run.atlases[atlas]
    known = replace(Places.unknown(len(regions)), parcels=parcels_of(run, atlas))
    if about.get("Centres"):
        known = replace(known, centres=np.array(about["Centres"], float))
    if about.get("Networks"):
        known = replace(known, networks=about["Networks"], network_source="From the atlas")
    if about.get("Labels"):
        known = replace(known, labels=about["Labels"], label_source="From the atlas")
    if not is_standard(run.entities.get("space", ""), run.input_format == "regions"):
        return known
    if parcels := known.parcels:
        space, spatial = parcels.space, {key: value for key, value in run.entities.items() if key in names.SPATIAL}
        if geometry := space if isinstance(space, Grid) else MeshSearch(space, spatial, input_root).at_hand():
            return replace(known, anatomy=anatomy_of(parcels, geometry))
    return replace(known, anatomy=anatomy.of_points(known.centres))
