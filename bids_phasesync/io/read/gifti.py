"""Reading GIFTI. The files of the two hemispheres are one image, and the path of either stands for both."""

import base64
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import isal_zlib
from numpy.typing import NDArray

from ...errors import DataError, MissingInputError, PhaseSyncError
from ...limits import MAX_FRAMES, MAX_IMAGE_VALUES, MAX_VOXELS
from ...parallel import spans
from ..names import has_extension
from ..scratch import Index
from ..spaces import HEMISPHERES, Surfaces
from .tables import how_to_fetch, require

PIECE_BYTES = 24_000_000
# How BIDS, FreeSurfer, the HCP and nilearn tell a left file from a right one.
_SIDES = (("hemi-L", "hemi-R"), ("lh", "rh"), ("L", "R"), ("left", "right"), ("LH", "RH"))
_STREAMED_TYPES = {"NIFTI_TYPE_FLOAT32": "f4", "NIFTI_TYPE_FLOAT64": "f8", "NIFTI_TYPE_INT32": "i4"}
_DAMAGE: Any = (
    *(EOFError, OSError, ValueError, LookupError, TypeError, AttributeError, AssertionError),
    *(zlib.error, isal_zlib.error, ExpatError, ElementTree.ParseError, nib.filebasedimages.ImageFileError),
)


def _side_in(name: str) -> tuple[re.Match[str], tuple[str, str]] | None:
    for words in _SIDES:
        if found := re.search(rf"(?<![^._])({'|'.join(words)})(?=[._])", name):
            return found, words
    return None


def hemisphere_of(path: Path) -> str | None:
    """Return L or R, if the file's name says."""
    side = _side_in(path.name)
    return None if side is None else "LR"[side[1].index(side[0][0])]


def without_hemisphere(name: str) -> str:
    side = _side_in(name)
    return name if side is None else name[: side[0].start()] + name[side[0].end() + 1 :]


def both_hemispheres(path: Path) -> tuple[Path, Path]:
    """Return the left and the right file of the pair that this one belongs to."""
    require(path)
    side = _side_in(path.name)
    if side is None:
        raise DataError(
            f"{path}: its name does not say which hemisphere it is. Name the pair with hemi-L and hemi-R, or lh and rh."
        )
    found, words = side
    left, right = (path.with_name(path.name[: found.start()] + word + path.name[found.end() :]) for word in words)
    for other in (left, right):
        require(other, f"It is the other hemisphere of {path.name}, and both are needed. Restore it.")
    return left, right


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever a damaged surface file raises into an error that names it."""
    require(path)
    try:
        with open(path, "rb") as file:
            if file.read(15) == b"/annex/objects/":
                raise MissingInputError(f"{path}: a placeholder for content that is not here. {how_to_fetch(path)}")
        yield
    except PhaseSyncError:
        raise
    except PermissionError:
        raise MissingInputError(f"{path}: not readable by this user. Check its permissions.") from None
    except _DAMAGE as error:
        raise DataError(f"{path}: the file is cut short or damaged ({error}). Copy or make it again.") from error


class GiftiFile:
    """One hemisphere's maps or frames. nibabel reads a whole file at once, so the usual layout is streamed here."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with reading(path):
            first, self.n_frames = self._first_array()
            sizes = [int(first[f"Dim{axis}"]) for axis in range(int(first["Dimensionality"]))]
        self.n_vertices = sizes[0]
        self._streamed = sizes[1:] in ([], [1]) and "Base64" in first.get("Encoding", "")
        self._streamed &= first.get("DataType") in _STREAMED_TYPES
        if first.get("Intent") in ("NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE", "NIFTI_INTENT_NODE_INDEX"):
            raise DataError(f"{path}: a mesh or a list of some vertices. Give a file with a value for every vertex.")
        if len(sizes) == 2 and self.n_frames == 1:  # all frames in one array
            self.n_frames = sizes[1]
        n_values = self.n_vertices * self.n_frames
        if not (0 < self.n_vertices <= MAX_VOXELS and 0 < self.n_frames <= MAX_FRAMES and n_values <= MAX_IMAGE_VALUES):
            raise DataError(
                f"{path}: its header claims {self.n_frames} frames of {self.n_vertices} vertices, which is outside the "
                "limits. If the file is damaged, restore it."
            )

    def _first_array(self) -> tuple[dict[str, str], int]:
        count = 0
        with open(self.path, "rb") as file:
            for _, element in ElementTree.iterparse(file, ("start",)):
                if element.tag == "GIFTI":
                    count = int(element.attrib["NumberOfDataArrays"])
                elif element.tag == "DataArray":
                    return dict(element.attrib), count
        raise ValueError("it holds no GIFTI data")

    def verify(self) -> None:
        """Find a cut file early."""
        with reading(self.path), open(self.path, "rb") as file:
            file.seek(max(0, self.path.stat().st_size - 4096))
            if b"</GIFTI>" not in file.read().replace(b"\0", b""):
                raise EOFError("it ends early")

    def _arrays(self) -> Iterator[NDArray]:
        if not self._streamed:
            image: Any = nib.GiftiImage.from_filename(self.path)
            for array in image.darrays:
                yield from array.data.reshape(len(array.data), -1).T
            return
        with open(self.path, "rb") as file:
            for _, element in ElementTree.iterparse(file):
                if element.tag == "DataArray":
                    data = base64.b64decode(element.findtext("Data", ""))
                    if element.attrib["Encoding"].startswith("GZip"):
                        data = isal_zlib.decompress(data, 47)  # with either a zlib or a gzip header
                    order = ">" if "Big" in element.get("Endian", "") else "<"
                    yield np.frombuffer(data, order + _STREAMED_TYPES[element.attrib["DataType"]])
                    element.clear()

    def frames(self) -> Iterator[NDArray]:
        count = 0
        with reading(self.path):
            for count, values in enumerate(self._arrays(), 1):
                if len(values) != self.n_vertices or count > self.n_frames:
                    raise ValueError(f"array {count} is not one of {self.n_frames} with {self.n_vertices} vertices")
                yield values
            if count < self.n_frames:
                raise EOFError(f"it holds {count} of {self.n_frames} arrays")


class SurfacePair:
    """Both hemispheres, read like an `Image`."""

    dtype = np.dtype(np.float32)
    header_tr = 0.0  # GIFTI has no agreed unit for it

    def __init__(self, path: Path) -> None:
        self._files = left, right = [GiftiFile(each) for each in both_hemispheres(path)]
        if left.n_frames != right.n_frames:
            raise DataError(
                f"{left.path} has {left.n_frames} frames, and {right.path.name} has {right.n_frames}. The hemispheres "
                "of a run must have the same length. Restore the pair."
            )
        self.path, self.n_frames, self.space = left.path, left.n_frames, Surfaces(left.n_vertices, right.n_vertices)

    def verify(self) -> None:
        for file in self._files:
            file.verify()

    def require_one_mesh(self) -> None:
        """In a template, both hemispheres have the same number of vertices."""
        left, right = self._files
        if left.n_vertices != right.n_vertices:
            raise DataError(
                f"{left.path} has {left.n_vertices} vertices, and {right.path.name} has {right.n_vertices}. The "
                "hemispheres of a template have the same number. Restore the pair."
            )

    def pieces(
        self, positions: NDArray, tile: int, fwhm: float = 0, raw: bool = False
    ) -> Iterator[tuple[Index, NDArray]]:
        """Yield the (frames, positions) matrix, some frames at a time. Only volumes are smoothed as they are read."""
        frames = zip(*(file.frames() for file in self._files), strict=True)
        for rows in spans(self.n_frames, max(1, PIECE_BYTES // (4 * self.space.size))):
            piece = np.empty((rows.stop - rows.start, len(positions)), np.float32)
            for row in piece:
                row[:] = np.concatenate(next(frames))[positions]
            yield (rows, slice(None)), piece
        next(frames, None)  # reaching the end checks that nothing follows

    def flat(self) -> NDArray:
        if self.n_frames != 1:
            raise DataError(f"{self.path}: holds {self.n_frames} maps where one is needed. Give a single map.")
        ((_, values),) = self.pieces(np.arange(self.space.size), 1)
        return values[0]


def stated_hemisphere(path: Path) -> str | None:
    """Return L or R from a file's name, or else from its own metadata."""
    if (named := hemisphere_of(path)) or not has_extension(path, ".gii"):
        return named
    with reading(path):
        image: Any = nib.GiftiImage.from_filename(path)
    structures = {part.meta.get("AnatomicalStructurePrimary") for part in (image, *image.darrays)}
    return next((key for key, side in HEMISPHERES.items() if f"Cortex{side.capitalize()}" in structures), None)
