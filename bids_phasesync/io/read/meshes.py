"""Finding the mesh of a surface space: in the dataset, in TemplateFlow, or among nilearn's files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, MissingInputError
from ...signal.mesh import Mesh
from .. import names
from ..geometry import Geometry, Hemisphere
from ..spaces import HEMISPHERES, Cortex
from . import templates
from .gifti import GiftiFile, reading

_FREESURFER_SUBJECTS = {2562: "fsaverage4", 10242: "fsaverage5", 40962: "fsaverage6", 163842: "fsaverage"}
# A mesh midway through the cortex is one file, or the mean of two.
_LAYERS = (("midthickness",), ("white", "pial"), ("smoothwm", "pial"))


def family(space: str) -> str:
    """Return the template that a space is a density of, such as fsaverage for fsaverage5."""
    return next((name for name in templates.DENSITIES if space.lower().startswith(name.lower())), space)


@dataclass(frozen=True)
class MeshSearch:
    """Looks for the meshes of runs that have these entities. `root` is their dataset, if it is at hand."""

    space: Cortex
    entities: Mapping[str, str]
    root: Path | None

    @property
    def template(self) -> str:
        named = self.entities.get("space", self.entities.get("tpl", "unspecified"))
        if named == "unspecified" and {sheet.n_vertices for sheet in self.space.sheets.values()} <= {32492, 59292}:
            return "fsLR"
        return family(named)

    @property
    def native(self) -> bool:
        return self.template in names.NATIVE_SPACES

    def at_hand(self, own: bool = False) -> Geometry | None:
        """Return the template's meshes, or with `own` the subject's where the dataset has them. Fetch nothing."""
        found = {side: self._hemisphere(side, own) for side in self.space.sheets}
        if None in found.values():
            return None
        return Geometry(self.space, {side: each for side, each in found.items() if each})

    def required(self, purpose: str, own: bool = False) -> Geometry:
        """Like `at_hand`, but ask TemplateFlow if need be, and raise an error that names the `purpose`."""
        if (geometry := self.at_hand(own)) is None:
            for sheet in self.space.sheets.values():
                templates.fetch_surfaces(self.template, sheet.n_vertices)
        if (geometry := geometry or self.at_hand(own)) is None:
            raise MissingInputError(f"{purpose} needs a mesh, and {self.advice()}")
        return geometry

    def of_anyone(self) -> Geometry | None:
        """Return the template's meshes, or else the first subject's: they have the same vertices and neighbours."""
        found = self.at_hand()
        if found is None and self.root and not self.native:
            with_meshes = (
                path.relative_to(self.root) for path in sorted(self.root.glob("sub-*/**/*_space-*.surf.gii"))
            )
            for subject in dict.fromkeys(path.parts[0].removeprefix("sub-") for path in with_meshes):
                if found := replace(self, entities={**self.entities, "sub": subject}).at_hand(own=True):
                    break
        return found

    def advice(self) -> str:
        count = max(sheet.n_vertices for sheet in self.space.sheets.values())
        density = templates.DENSITIES.get(self.template, {}).get(count)
        lack = f"none with {count} vertices in space {self.template} is at hand."
        if self.native:
            return f"{lack} Put the subject's hemi-L and hemi-R _midthickness.surf.gii in their anat/ folder."
        put = f"tpl-{self.template}_hemi-L_midthickness.surf.gii and its hemi-R at the top of INPUT_DIR"
        if density is None:
            return f"{lack} Put {put}."
        return (
            f"{lack} Put {put}; or fetch them into TEMPLATEFLOW_HOME, with a network: "
            f"python -c \"from templateflow import api; api.get('{self.template}', density='{density}')\""
        )

    def _hemisphere(self, side: str, own: bool) -> Hemisphere | None:
        count = self.space.sheets[side].n_vertices
        for files in self._candidates(side, count, own):
            for layers in _LAYERS:
                if set(layers) <= files.keys():
                    paths = tuple(files[layer] for layer in layers)
                    if len(mesh := _mean_mesh(paths, tuple(path.stat().st_mtime_ns for path in paths))) == count:
                        return Hemisphere(mesh, paths, files.get("inflated"), files.get("sulc"))
        return None

    def _candidates(self, side: str, count: int, own: bool) -> Iterator[dict[str, Path]]:
        """Yield sets of files that belong together, by what each shows."""
        if self.root and (own or self.native) and "sub" in self.entities:
            subject = self.root / f"sub-{self.entities['sub']}"
            session = [subject / f"ses-{self.entities['ses']}/anat"] if "ses" in self.entities else []
            yield from self._sets_in([*session, subject / "anat", *sorted(subject.glob("ses-*/anat"))], side)
        if self.native:
            return
        if self.root:
            yield from self._sets_in(
                [self.root, *sorted(self.root.glob("tpl-*")), *sorted(self.root.glob("tpl-*/anat"))], side
            )
        density = templates.DENSITIES.get(self.template, {}).get(count)
        if density:
            yield from self._sets_in(templates.folders(self.template), side, f"*_den-{density}_*")
        if self.template == "fsaverage" and count == 10242:
            yield templates.fsaverage5(HEMISPHERES[side])
        if self.root and self.template == "fsaverage" and count in _FREESURFER_SUBJECTS:
            for subjects in (self.root / "sourcedata/freesurfer", self.root.parent / "freesurfer"):
                folder = subjects / _FREESURFER_SUBJECTS[count] / "surf"
                paths = {kind: folder / f"{side.lower()}h.{kind}" for kind in ("white", "pial", "inflated", "sulc")}
                yield {kind: path for kind, path in paths.items() if path.is_file()}

    def _sets_in(self, folders: Sequence[Path], side: str, pattern: str = "*") -> Iterator[dict[str, Path]]:
        for folder in folders:
            sets: dict[str, dict[str, Path]] = {}
            for path in sorted(folder.glob(f"{pattern}.[gG][iI][iI]")):
                entities, suffix, extension = names.parse(path.name)
                space = family(entities.get("space", entities.get("tpl", "fsnative")))
                fits = space in names.NATIVE_SPACES if self.native else space == self.template
                # The vertex areas of a mesh have its suffix, as in desc-vaavg_midthickness.shape.gii.
                fits &= suffix == "sulc" or extension.lower() in (".surf.gii", ".gii")
                if fits and entities.get("hemi") == side and templates.is_fetched(path):
                    sets.setdefault(names.stem(entities), {})[suffix] = path
            yield from sets.values()


def read_mesh(path: Path) -> Mesh:
    with reading(path):
        if names.has_extension(path, ".gii", ".gii.gz"):
            image: Any = nib.GiftiImage.from_filename(path)
            points, faces = (image.get_arrays_from_intent(intent)[0].data for intent in ("pointset", "triangle"))
        else:
            points, faces = nib.freesurfer.read_geometry(path)
    usable = points.ndim == faces.ndim == 2 and points.shape[1] == faces.shape[1] == 3 and faces.size
    if not usable or not np.isfinite(points).all() or faces.min() < 0 or faces.max() >= len(points):
        raise DataError(f"{path}: not a mesh of triangles. Restore it.")
    return Mesh(np.asarray(points, float), np.asarray(faces, np.int32))


@lru_cache(maxsize=4)
def _mean_mesh(paths: tuple[Path, ...], changed: tuple[int, ...]) -> Mesh:
    meshes = [read_mesh(path) for path in paths]
    if len(set(map(len, meshes))) > 1:
        raise DataError(f"{paths[0]} and {paths[1].name} differ in their number of vertices. Restore the pair.")
    return Mesh(np.mean([mesh.points for mesh in meshes], axis=0), meshes[0].faces)


def read_shape(path: Path) -> NDArray:
    """Read one value for each vertex, such as the depth of the sulci."""
    if names.has_extension(path, ".gii"):
        return next(GiftiFile(path).frames())
    with reading(path):
        if names.has_extension(path, ".gz"):
            return np.asarray(nib.GiftiImage.from_filename(path).darrays[0].data)
        return np.asarray(nib.freesurfer.read_morph_data(path))
