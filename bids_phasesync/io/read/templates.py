"""Published atlases and anatomy: those that nilearn ships, and Schaefer's atlas and meshes from TemplateFlow."""

import contextlib
import csv
import os
import warnings
import zipfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from platformdirs import user_cache_dir

from ...containers import mount_advice
from ...errors import MissingInputError, UnavailableError, listing

SCHAEFER_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")
SCHAEFER_SIZES = (100, 200, 300, 400, 500, 600, 800, 1000)  # TemplateFlow has no others
# TemplateFlow's name for the density of a hemisphere, by its number of vertices.
DENSITIES = {
    "fsaverage": {2562: "3k", 10242: "10k", 40962: "41k", 163842: "164k"},
    "fsLR": {32492: "32k"},  # its other densities have only spheres
}


def coordinate_set(label: str) -> tuple[list[str], NDArray]:
    """Return the region names and (regions, 3) MNI coordinates of a set, in its published order."""
    if label == "seitzman300" and (path := _shipped("seitzman_2018_ROIs_300inVol_MNI_allInfo.txt")):
        table = np.genfromtxt(path, None, names=True, encoding="utf-8")  # most group levels name networks from it
        centres = np.column_stack([table[axis] for axis in "xyz"])
        return [f"{network}_{i}" for i, network in enumerate(table["netName"], 1)], centres
    from nilearn import datasets

    if label == "power264":
        rois = datasets.fetch_coords_power_2011().rois
        regions = [str(number) for number in rois["roi"]]
    elif label == "seitzman300":
        found = datasets.fetch_coords_seitzman_2018(ordered_regions=False)
        rois, regions = found.rois, [f"{network}_{i}" for i, network in enumerate(found.networks, 1)]
    else:
        found = datasets.fetch_coords_dosenbach_2010(ordered_regions=False)
        rois, regions = found.rois, [str(name) for name in found.labels]
    return regions, np.asarray(rois[["x", "y", "z"]], float)


def _shipped(pattern: str) -> Path | None:
    """Find a file that nilearn ships, without the cost of importing nilearn."""
    spec = find_spec("nilearn")
    folder = Path(spec.origin).parent if spec and spec.origin else Path()
    return next(folder.glob(f"datasets/data/{pattern}"), None)


def anatomy() -> Path | None:
    """Return the ICBM 152 T1 image."""
    return _shipped("mni_icbm152_t1_*.nii.gz")


def fsaverage5(side: str) -> dict[str, Path]:
    """Return the files of the left or right hemisphere, by what each shows."""
    kinds = {"white": "white", "pial": "pial", "inflated": "infl", "sulc": "sulc"}
    found = {kind: _shipped(f"fsaverage5/{name}_{side}.gii.gz") for kind, name in kinds.items()}
    return {kind: path for kind, path in found.items() if path}


def home() -> Path:
    """Return the client's folder; see `folders` for why it is not asked."""
    return Path(os.environ.get("TEMPLATEFLOW_HOME") or user_cache_dir("templateflow")).absolute()


def folders(template: str) -> list[Path]:
    """Return where a template's files may be. Clients before 25.1 kept them in ~/.cache on every system.

    The client is asked only for what is not there. Merely importing it writes thousands of placeholders into a missing
    folder and fails where the home folder is read-only, and it takes seconds to index its folder in every job.
    """
    older = [] if os.environ.get("TEMPLATEFLOW_HOME") else [Path(os.path.expanduser("~/.cache/templateflow"))]
    return [folder / f"tpl-{template}" for folder in dict.fromkeys([home(), *older])]


def is_fetched(path: Path) -> bool:
    """What the client has not yet downloaded is an empty file, or a server's error message."""
    if not os.path.isfile(path):
        return False
    size = path.stat().st_size
    return size >= 1024 or (size > 0 and b"<Error><Code>" not in path.read_bytes())


def shipped_table(name: str) -> list[dict[str, str]]:
    """Read a table that comes with the client. A folder that an older client filled may lack it."""
    spec = find_spec("templateflow")
    archive = (Path(spec.origin).parent if spec and spec.origin else Path()) / "conf/templateflow-skel.zip"
    try:
        with zipfile.ZipFile(archive) as files:
            rows = list(csv.DictReader(files.read(name).decode().splitlines(), delimiter="\t"))
    except (OSError, KeyError, zipfile.BadZipFile):
        rows = []
    if not rows:
        raise MissingInputError(f"{archive}: it lacks {name}. Reinstall the package templateflow, at version 25.1.")
    return rows


def _client() -> Any:
    from templateflow import TemplateFlowClient

    return TemplateFlowClient(home())


def _download_surfaces(template: str, density: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kinds = ["midthickness", "white", "pial", "inflated", "sulc"]
        _client().get(template, density=density, suffix=kinds, desc=None, raise_empty=True)


def fetch_surfaces(template: str, n_vertices: int) -> None:
    """Download a template's meshes, if TemplateFlow has them and can be reached."""
    if density := DENSITIES.get(template, {}).get(n_vertices):
        with contextlib.suppress(Exception):  # it passes on whatever its network and cache layers raise
            _download_surfaces(template, density)


def schaefer(count: int, space: str) -> Path:
    """Return the 1 mm, 7-network Schaefer image, downloading it unless TemplateFlow's folder has it."""
    if count not in SCHAEFER_SIZES:
        raise UnavailableError(
            f"TemplateFlow has no schaefer{count}, only the sizes {listing(SCHAEFER_SIZES)}. "
            "Choose one of those, or give --atlas a label image."
        )
    if space not in SCHAEFER_SPACES:
        raise UnavailableError(
            f"TemplateFlow has the Schaefer atlas in {' and '.join(SCHAEFER_SPACES)}, not in {space}. "
            "Choose one of those with --space, or give --atlas a label image."
        )
    desc = f"{count}Parcels7Networks"
    paths = [folder / f"tpl-{space}_res-01_atlas-Schaefer2018_desc-{desc}_dseg.nii.gz" for folder in folders(space)]
    if cached := next(filter(is_fetched, paths), None):
        return cached
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            query = {"atlas": "Schaefer2018", "desc": desc, "suffix": "dseg"}
            return Path(_client().get(space, resolution=1, extension=".nii.gz", raise_empty=True, **query))
    except Exception as error:  # TemplateFlow passes on whatever its network and cache layers raise
        raise MissingInputError(
            f"{paths[0]}: atlas schaefer{count} is not cached, and TemplateFlow could not download it "
            f"({type(error).__name__}); this machine may be offline. Fetch it on one with a network and point "
            "TEMPLATEFLOW_HOME at that folder, or use power264, which needs no download." + mount_advice(home())
        ) from error


def fetch_all() -> None:
    """Fill TemplateFlow's folder with every atlas that the app can name, and every mesh that it can use."""
    for space in SCHAEFER_SPACES:
        for count in SCHAEFER_SIZES:
            schaefer(count, space)
    for template, densities in DENSITIES.items():
        for density in densities.values():
            _download_surfaces(template, density)


def dosenbach_networks() -> list[str]:
    """Return each region's network, which unlike Seitzman's is not part of its name."""
    from nilearn import datasets

    return [str(name) for name in datasets.fetch_coords_dosenbach_2010(ordered_regions=False).networks]
