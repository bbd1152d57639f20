"""Reading a matrix from MATLAB's, NumPy's or a text file. Its shape is checked before any of its values are read."""

import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
import scipy
from numpy.typing import NDArray

from ...errors import DataError, MissingInputError, PhaseSyncError, UsageError, hint, listing
from ...limits import MAX_FRAMES, MAX_REGIONS
from ..names import has_extension
from .tables import how_to_fetch, require
from .text_matrices import Matrix, read_text_matrix

TEXT_EXTENSIONS = (".tsv", ".csv", ".txt", ".1D", ".dat", ".netts", ".par")
EXTENSIONS = (".mat", ".npy", ".npz", *TEXT_EXTENSIONS)
_MATLAB_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MATLAB_HEADER, _MATLAB_COMPRESSED = 128, 15
_PICKLED = "pickled Python objects, which are never loaded since they can run code"


class Variable(NamedTuple):
    """What a file's header says of an array. `fault` says what it is, if not real numbers."""

    name: str
    shape: tuple[int, ...]
    fault: str
    read: Callable[[], NDArray]

    @property
    def sides(self) -> list[int]:
        return [size for size in self.shape if size != 1]

    def __str__(self) -> str:
        return f"{self.name or 'an array'} ({self.fault or ' x '.join(map(str, self.shape)) or 'one number'})"


def read_matrix(path: Path, variable: str | None = None) -> Matrix:
    """Return the file's one matrix, or that of this name, as it is stored."""
    require(path)
    with _reading(path), open(path, "rb") as file:
        start = file.read(_MATLAB_HEADER)
        file.seek(0)
        if start.startswith(b"/annex/objects/"):
            raise MissingInputError(f"{path}: a placeholder for content that is not here. {how_to_fetch(path)}")
        if has_extension(path, ".npy"):
            return _chosen(path, [_numpy_array("", lambda: open(path, "rb"))], None)
        if has_extension(path, ".npz"):
            with zipfile.ZipFile(file) as archive:
                members = [name for name in archive.namelist() if name.endswith(".npy")]
                return _chosen(
                    path, [_numpy_array(name[:-4], partial(archive.open, name)) for name in members], variable
                )
        if has_extension(path, ".mat") and h5py.is_hdf5(path):
            with h5py.File(file, "r") as content:
                return _chosen(path, _hdf5_arrays(content), variable)
        if has_extension(path, ".mat") and (start.startswith(b"MATLAB") or 0 in start[:4]):
            return _chosen(path, _matlab_arrays(file), variable)
    matrix = read_text_matrix(path)  # MATLAB's save -ascii also writes .mat
    _check_shape(path, matrix.values.shape)
    return matrix


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except PhaseSyncError:
        raise
    except PermissionError:
        raise MissingInputError(f"{path}: not readable by this user. Check its permissions.") from None
    except Exception as error:  # the readers of these formats pass on whatever their parsers raise
        raise DataError(
            f"{path}: cut short, damaged, or not of the kind that its extension says ({error}). Copy or save it again."
        ) from error


def _numpy_array(name: str, opened: Callable[[], IO[bytes]]) -> Variable:
    def read() -> NDArray:
        with opened() as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    with opened() as file:
        if file.read(1) == b"\x80":
            return Variable(name, (), _PICKLED, read)
        file.seek(0)
        is_first_version = np.lib.format.read_magic(file) == (1, 0)
        if not is_first_version:  # NumPy would read a header of any length before it refuses a long one
            if int.from_bytes(file.read(4), "little") > 2**16:
                raise ValueError("its header is too long")
            file.seek(8)
        read_header = np.lib.format.read_array_header_1_0 if is_first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(file)
    return Variable(name, shape, _PICKLED if dtype.hasobject else _fault_of(dtype), read)


def _fault_of(dtype: np.dtype) -> str:
    return "" if dtype.kind in "fiu" else "complex numbers" if dtype.kind == "c" else "not numbers"


def _hdf5_arrays(content: h5py.File) -> list[Variable]:
    """MATLAB stores an array's axes in reverse. A field of a struct is named as in data.series."""
    found = []

    def visit(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not name.startswith("#") and item.shape is not None:
            kind = item.attrs.get("MATLAB_class", "double")
            kind = kind.decode() if isinstance(kind, bytes) else str(kind)
            fault = _fault_of(item.dtype) if kind in _MATLAB_NUMBERS else kind
            if item.external or item.is_virtual or math.prod(item.chunks or ()) > max(item.size, 2**22):
                fault = "not stored as MATLAB stores it"
            found.append(Variable(name.replace("/", "."), item.shape[::-1], fault, lambda: item[()].T))

    content.visititems(visit)
    return found


def _matlab_arrays(file: IO[bytes]) -> list[Variable]:
    def read(index: int, name: str, shape: tuple[int, ...]) -> NDArray:
        _check_unpacked_size(file, index, 16 * math.prod(shape) + 4096)
        return scipy.io.loadmat(file, variable_names=[name])[name]

    return [
        Variable(name, shape, kind * (kind not in _MATLAB_NUMBERS), partial(read, index, name, shape))
        for index, (name, shape, kind) in enumerate(scipy.io.whosmat(file))
    ]


def _check_unpacked_size(file: IO[bytes], index: int, most: int) -> None:
    """SciPy unpacks as much as a compressed variable holds, whatever shape it claims."""
    file.seek(0)
    header = file.read(_MATLAB_HEADER)
    if 0 not in header[:4]:  # version 4 has no such header, and no compression
        for _ in range(index + 1):
            kind, size = struct.unpack("<II" if header.endswith(b"IM") else ">II", file.read(8))
            file.seek(size, 1)
        file.seek(-size, 1)
        unpacker = zlib.decompressobj()
        while kind == _MATLAB_COMPRESSED and not unpacker.eof and (piece := file.read(2**14)):
            if (most := most - len(unpacker.decompress(piece))) < 0:
                raise ValueError("it holds more than its shape says")
    file.seek(0)


def _chosen(path: Path, variables: list[Variable], name: str | None) -> Matrix:
    if name:
        chosen = [each for each in variables if each.name == name]
        if not chosen:
            close = hint(name, [each.name for each in variables])
            raise DataError(f"{path}: no variable {name!r}.{close} It has {listing(variables)}. Change --variable.")
    else:
        chosen = [each for each in variables if not each.fault and len(each.sides) >= 2]
        chosen = chosen or variables * (len(variables) == 1)
        if len(chosen) == 1 and (closed := [each for each in variables if _may_hold_series(each, chosen[0])]):
            raise UsageError(
                f"{path} holds {chosen[0]}, and also {listing(closed)}, which cannot be read. If the first is the "
                "series, say so with --variable. If not, save the series as a plain array."
            )
    if len(chosen) > 1:
        raise UsageError(f"{path} holds several matrices: {listing(chosen)}. Name the series with --variable.")
    if not chosen or chosen[0].fault or len(chosen[0].sides) not in (1, 2):
        raise DataError(
            f"{path}: it holds {listing(chosen or variables)}, and not a matrix of real numbers. Save each run's "
            "series in a file of its own, as a plain array of volumes by regions."
        )
    (variable,) = chosen
    shape = [*variable.sides, 1][:2]
    _check_shape(path, shape)
    values = np.asarray(variable.read())
    if fault := _fault_of(values.dtype):
        raise DataError(f"{path}: {variable.name} holds {fault}. Give the BOLD series themselves.")
    return Matrix(values.reshape(shape).astype(float), variable.name)


def _may_hold_series(variable: Variable, matrix: Variable) -> bool:
    """A cell with an item for each row or column of the matrix holds their names."""
    is_closed = variable is not matrix and variable.fault in ("struct", "cell", "object", _PICKLED)
    return is_closed and not (len(variable.sides) == 1 and variable.sides[0] in matrix.sides)


def _check_shape(path: Path, shape: tuple[int, ...] | list[int]) -> None:
    if min(shape) < 1 or min(shape) > MAX_REGIONS or max(shape) > MAX_FRAMES:
        raise DataError(
            f"{path}: a matrix of {shape[0]} x {shape[1]}, outside the limits of {MAX_FRAMES:,} frames and "
            f"{MAX_REGIONS:,} regions. Give the series of regions; voxels go in an image."
        )
