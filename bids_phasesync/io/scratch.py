"""A time x feature matrix that need not fit in memory."""

import os
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..errors import StorageError
from ..parallel import spans

Index = tuple[slice, slice]


class Readable(Protocol):
    """An array, or anything that is read like one by two slices."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, index: Any, /) -> Any: ...


class Matrix:
    """Images arrive frame by frame and are analysed feature by feature; this turns one order into the other.

    Columns are stored in tiles, and a column slice must consist of whole tiles. Given a folder, the tiles
    live in a file that has no name there, so that not even a kill leaves it behind. Threads may share it.
    """

    def __init__(self, shape: tuple[int, int], dtype: DTypeLike, tile: int, folder: Path | None = None) -> None:
        self.shape, self.dtype, self.tile, self._folder = shape, np.dtype(dtype), tile, folder
        self._file = tempfile.TemporaryFile(dir=folder, buffering=0) if folder else None  # noqa: SIM115
        self._array = np.empty((0, 0) if folder else shape, dtype)

    def __del__(self) -> None:
        if file := getattr(self, "_file", None):
            file.close()

    @property
    def tiles(self) -> list[slice]:
        return spans(self.shape[1], self.tile)

    def _pieces(self, index: Index) -> Iterator[tuple[slice, int]]:
        """Yield each tile's columns within the selection, and where its rows start in the file."""
        first_row = index[0].indices(self.shape[0])[0]
        start, stop, _ = index[1].indices(self.shape[1])
        if start % self.tile or (stop % self.tile and stop != self.shape[1]):
            raise IndexError(f"columns {start}:{stop} are not whole tiles of {self.tile}")
        for part in spans(stop - start, self.tile):
            offset = (start + part.start) * self.shape[0] + first_row * (part.stop - part.start)
            yield part, offset * self.dtype.itemsize

    def __setitem__(self, index: Index, values: NDArray) -> None:
        if self._file is None:
            self._array[index] = values
            return
        try:
            for part, offset in self._pieces(index):
                data = np.ascontiguousarray(values[:, part], self.dtype).reshape(-1).view(np.uint8)
                while len(data):
                    written = os.pwrite(self._file.fileno(), data.data, offset)
                    data, offset = data[written:], offset + written
        except OSError as error:
            raise StorageError(
                f"{self._folder}: cannot write scratch data ({error.strerror}). Free space, or give another --work-dir."
            ) from error

    def __getitem__(self, index: Index) -> NDArray:
        if self._file is None:
            return self._array[index]
        rows, columns = (len(range(*part.indices(size))) for part, size in zip(index, self.shape, strict=True))
        result = np.empty((rows, columns), self.dtype)
        for part, offset in self._pieces(index):
            piece = result if columns <= self.tile else np.empty((rows, part.stop - part.start), self.dtype)
            data = piece.reshape(-1).view(np.uint8)
            while len(data):
                count = os.preadv(self._file.fileno(), [data.data], offset)
                if not count:
                    raise StorageError(f"{self._folder}: scratch data were lost. Give another --work-dir.")
                data, offset = data[count:], offset + count
            if piece is not result:
                result[:, part] = piece
        return result

    def columns(self, wanted: NDArray) -> NDArray:
        """Return any columns, given in rising order."""
        tiles = wanted // self.tile
        parts = [
            self[:, t * self.tile : (t + 1) * self.tile][:, wanted[tiles == t] % self.tile] for t in np.unique(tiles)
        ]
        return np.hstack(parts)


class Stack:
    """A (regions, subjects, frames) array in a scratch file, written a run at a time and read by regions."""

    def __init__(self, shape: tuple[int, int, int], dtype: DTypeLike, folder: Path) -> None:
        self.shape = shape
        self._matrix = Matrix((shape[1] * shape[2], shape[0]), dtype, 1, folder)

    def __len__(self) -> int:
        return self.shape[0]

    def __setitem__(self, index: tuple[slice, int, slice], values: NDArray) -> None:
        """Write some frames of one subject, in all regions."""
        _, subject, frames = index
        first = subject * self.shape[2] + frames.start
        self._matrix[first : first + values.shape[1], :] = values.T

    def __getitem__(self, regions: slice | NDArray) -> NDArray:
        wanted = np.arange(len(self))[regions].tolist()
        return np.stack([self._matrix[:, region : region + 1].reshape(self.shape[1:]) for region in wanted])


@dataclass(frozen=True)
class Mapped:
    """A function of a matrix's values and their columns, applied as they are read."""

    source: Matrix
    function: Callable[[NDArray, slice], Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.source.shape

    @property
    def tile(self) -> int:
        return self.source.tile

    def __getitem__(self, index: Index) -> NDArray:
        return self.function(self.source[index], index[1])
