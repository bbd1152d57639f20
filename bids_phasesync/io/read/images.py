"""Reading NIfTI and CIFTI images in bounded pieces."""

import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from isal import igzip, isal_zlib
from numpy.typing import NDArray

from ...errors import DataError, MissingInputError, PhaseSyncError
from ...limits import MAX_FRAMES, MAX_IMAGE_VALUES, MAX_VOXELS
from ...parallel import spans
from ..names import has_extension
from ..scratch import Index
from ..spaces import Grayordinates, Grid, Space
from .gifti import SurfacePair
from .tables import how_to_fetch, require

PIECE_BYTES = 24_000_000
_READ_BYTES = 1_000_000  # what is decompressed at a time stays in the processor's cache
_DEFLATE_MAX_RATIO = 1032
_DAMAGE: Any = (
    *(EOFError, OSError, ValueError, OverflowError, zlib.error, isal_zlib.error, ExpatError),
    *(nib.filebasedimages.ImageFileError, nib.spatialimages.HeaderDataError, nib.cifti2.Cifti2HeaderError),
)


def load_cifti(path: Path) -> Any:
    """Open CIFTI without its NIfTI voxel sizes. They mean nothing there, and nibabel 5.5 refuses the usual zeros."""
    with open(path, "rb") as file:
        container = nib.Nifti2Header.from_fileobj(file, check=False)
    headers = [item.get_content() for item in container.extensions if isinstance(item, nib.cifti2.Cifti2Extension)]
    if not headers:
        raise ValueError("it has no CIFTI-2 header")
    data = nib.arrayproxy.ArrayProxy(str(path), container)
    return nib.Cifti2Image(data.reshape(data.shape[4:]), headers[0])


class Image:
    """An image whose header has been read and checked against the limits and the file's size."""

    space: Space

    def __init__(self, path: Path) -> None:
        require(path)
        self.path = path
        self._compressed = has_extension(path, ".gz")
        with self._reading():
            with open(path, "rb") as file:
                if file.read(15) == b"/annex/objects/":
                    raise MissingInputError(f"{path}: a placeholder for content that is not here. {how_to_fetch(path)}")
            image: Any = load_cifti(path) if nib.Cifti2Image.path_maybe_image(path)[0] else nib.load(path)
            self.header = image.header
            self._data = image.dataobj
            self._describe(image)
        self.dtype = np.dtype(self._data.dtype)
        if self.dtype.kind not in "iuf":
            raise DataError(f"{path}: holds {self.dtype} values. Give an image of real numbers.")
        self._bytes = self._data.offset + self.n_frames * self.space.size * self.dtype.itemsize
        if path.stat().st_size * (_DEFLATE_MAX_RATIO if self._compressed else 1) < self._bytes:
            raise self._damaged(f"far too small for the shape {image.shape} in its header")

    def _describe(self, image: Any) -> None:
        cifti = isinstance(image, nib.Cifti2Image)
        shape = tuple(map(int, image.shape))
        if not (
            len(shape) == 2
            if cifti
            else isinstance(image, nib.Nifti1Image) and len(shape) >= 3 and math.prod(shape[4:]) == 1
        ):
            raise DataError(f"{self.path}: not a 3D or 4D NIfTI or a dense CIFTI file (shape {shape}). Give one.")
        self.n_frames, size = shape if cifti else (math.prod(shape[3:]), math.prod(shape[:3]))
        if min(shape) < 1 or size > MAX_VOXELS or self.n_frames > MAX_FRAMES or size * self.n_frames > MAX_IMAGE_VALUES:
            raise DataError(
                f"{self.path}: its header claims the shape {shape}, outside the limits of {MAX_VOXELS:,} voxels, "
                f"{MAX_FRAMES:,} frames and {MAX_IMAGE_VALUES:,} values. If the file is damaged, restore it."
            )
        if cifti:
            rows, columns = image.header.get_axis(0), image.header.get_axis(1)
            if not isinstance(columns, nib.cifti2.BrainModelAxis) or len(columns) != size:
                raise DataError(f"{self.path}: its columns are not grayordinates. Give a dense CIFTI file.")
            self.space, self.header_tr = Grayordinates(columns), float(getattr(rows, "step", 0))
        else:
            if not np.isfinite(image.affine).all() or not np.linalg.det(image.affine):
                raise self._damaged("its affine is not valid")
            self.space = Grid(
                shape[:3], image.affine, int(image.header["sform_code"] or image.header["qform_code"] or 2)
            )
            self.header_tr = float(image.header["pixdim"][4])

    def _damaged(self, cause: object) -> DataError:
        return DataError(f"{self.path}: the image is cut short or damaged ({cause}). Copy or make it again.")

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except PhaseSyncError:
            raise
        except PermissionError:
            raise MissingInputError(f"{self.path}: not readable by this user. Check its permissions.") from None
        except _DAMAGE as error:
            raise self._damaged(error) from error

    def verify(self) -> None:
        """Find a cut .nii.gz early. Gzip ends with the length, so only a suspect file is read through."""
        if self._compressed:
            with open(self.path, "rb") as file:
                file.seek(-4, os.SEEK_END)
                if int.from_bytes(file.read(), "little") != self._bytes % 2**32:
                    for _ in self._stream(self.n_frames, self.space.size):
                        pass

    def _stream(self, n_rows: int, width: int) -> Iterator[tuple[slice, NDArray]]:
        """Yield the file's rows in order. Each piece is overwritten by the next."""
        step = max(1, min(_READ_BYTES, PIECE_BYTES) // (width * max(4, self.dtype.itemsize)))
        buffer = np.empty((min(step, n_rows), width), self.dtype)
        with self._reading(), (igzip.open if self._compressed else open)(self.path, "rb") as file:
            file.read(self._data.offset)
            for rows in spans(n_rows, step):
                piece = buffer[: rows.stop - rows.start]
                if file.readinto(piece.reshape(-1).view(np.uint8).data) != piece.nbytes:
                    raise EOFError("it ends early")
                yield rows, piece
            while file.read(2**20):  # reaching the end checks the checksum
                pass

    def _scaled(self, values: NDArray) -> NDArray:
        if (self._data.slope, self._data.inter) != (1, 0):
            values = values * float(self._data.slope) + float(self._data.inter)
        return values.astype(np.float32, copy=False)

    def pieces(
        self, positions: NDArray, tile: int, fwhm: float = 0, raw: bool = False
    ) -> Iterator[tuple[Index, NDArray]]:
        """Yield the (frames, positions) matrix in the order of the file, as float32 or, with `raw`, as stored."""
        finish = (lambda values: values) if raw else self._scaled
        if isinstance(self.space, Grid):
            yield from self._gathered(self.space, positions, fwhm, raw)
            return
        # CIFTI stores one grayordinate's series after another.
        with self._reading(), open(self.path, "rb") as file:
            for columns in spans(len(positions), tile):
                wanted = positions[columns]
                file.seek(self._data.offset + int(wanted[0]) * self.n_frames * self.dtype.itemsize)
                piece = np.fromfile(file, self.dtype, int(wanted[-1] - wanted[0] + 1) * self.n_frames)
                yield (slice(0, self.n_frames), columns), finish(piece.reshape(-1, self.n_frames)[wanted - wanted[0]].T)

    def _gathered(self, grid: Grid, positions: NDArray, fwhm: float, raw: bool) -> Iterator[tuple[Index, NDArray]]:
        """Gather many volumes into a piece, since each piece costs a write to scratch for every tile."""
        dtype = self.dtype if raw and not fwhm else np.dtype(np.float32)
        first, room = 0, PIECE_BYTES // 2 // max(1, len(positions) * dtype.itemsize)  # the caller still has the last
        for rows, volumes in self._stream(self.n_frames, grid.size):
            if rows.start == first:
                length = min(max(1, room // len(volumes)) * len(volumes), self.n_frames - first)
                piece = np.empty((length, len(positions)), dtype)
            values = (grid.smooth(self._scaled(volumes), fwhm) if fwhm else volumes).take(positions, axis=1)
            piece[rows.start - first : rows.stop - first] = values if raw or fwhm else self._scaled(values)
            if rows.stop - first == len(piece):
                yield (slice(first, rows.stop), slice(None)), piece
                first = rows.stop

    def first_map(self) -> NDArray:
        """Return the first of several maps, by position."""
        values = np.empty(self.space.size, np.float32)
        for (frames, columns), piece in self.pieces(np.arange(self.space.size), 4096):
            if frames.start == 0:
                values[columns] = piece[0]
        return values

    def flat(self) -> NDArray:
        """Return the values of a single map, by position."""
        if self.n_frames != 1:
            raise DataError(f"{self.path}: holds {self.n_frames} volumes where one is needed. Give a 3D image.")
        ((_, values),) = self._stream(1, self.space.size)
        return self._scaled(values[0])


AnyImage = Image | SurfacePair


def open_image(path: Path) -> AnyImage:
    """Open a NIfTI or CIFTI image, or the pair of GIFTI files that `path` is one of."""
    return SurfacePair(path) if has_extension(path, ".gii") else Image(path)
