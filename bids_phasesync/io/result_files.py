"""Finding and reading back the result files of one run or group."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import DataError, PhaseSyncError
from . import names
from .names import Entities
from .read.metadata import read_json

TEXT_COLUMNS = (
    "region",
    "regressor",
    "participant_id",
    "run",
    "outlier",
    "term",
    "other",
    "network",
    "label",
    "other_network",
    "other_label",
    "events",
    "place",
    "contrast",
    "anatomy",
    "other_anatomy",
    "nuisance",
    "group",
)


def as_given(texts: pd.Series) -> pd.Series:
    """Drop the apostrophe that keeps a spreadsheet from running a user's text as a formula."""
    return texts.fillna("n/a").astype(str).str.replace(r"^'(?=[=+@-])", "", regex=True)


def is_text(column: pd.Series, text: str) -> pd.Series:
    return as_given(column) == text


def listed_names(about: Mapping[str, Any]) -> list[str]:
    """Return the regions or the networks that a sidecar lists, with their names as they were given."""
    return list(about.get("Regions") or about.get("Networks") or ())


def _is_whole(path: Path, size: int) -> bool:
    try:
        return path.is_file() and (path.stat().st_size == size or (path.suffix == ".json" and bool(read_json(path))))
    except PhaseSyncError:
        return False


@dataclass(frozen=True, eq=False)
class ResultFiles(ABC):
    """The files in the output folder `root` whose names share these entities."""

    root: Path
    entities: Entities

    @property
    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The size in bytes of every file, by its path in the folder."""

    @property
    @abstractmethod
    def image_format(self) -> str: ...

    @property
    def name(self) -> str:
        return names.stem(self.entities)

    def file(self, suffix: str, extension: str, **entities: str) -> Path:
        return self.root / names.path({**self.entities, **entities}, suffix, extension)

    def _extension(self, suffix: str) -> str:
        if self.image_format == "cifti":
            return ".dtseries.nii" if suffix == "bold" else ".dscalar.nii"
        return ".func.gii" if self.image_format == "gifti" else ".nii.gz"

    @property
    def _side(self) -> Entities:
        """The left file of a GIFTI pair stands for both."""
        return {"hemi": "L"} if self.image_format == "gifti" else {}

    def image(self, suffix: str, **entities: str) -> Path:
        return self.file(suffix, self._extension(suffix), **entities, **self._side)

    @property
    def mask(self) -> Path:
        entities, datatype = names.mask_of(self.entities)
        return self.root / names.path(entities | self._side, "mask", self._extension("mask"), datatype)

    def has(self, path: Path) -> bool:
        return path.relative_to(self.root).as_posix() in self.sizes

    def address(self, path: Path) -> str:
        """Return how a report links to a file."""
        return "../" + quote(path.relative_to(self.root).as_posix())

    def broken(self, among: dict[str, int] | None = None) -> list[str]:
        """Return the files that are gone, cut or changed in size. A sidecar may be edited while it stays JSON."""
        sizes = self.sizes if among is None else among
        return [name for name, size in sizes.items() if not _is_whole(self.root / name, size)]

    def numbers(self, frame: int | None = None, /, **entities: str) -> NDArray:
        """Read a (frames, columns) table of this app's, or one frame of it."""
        path = self.file("timeseries", ".tsv", **entities)
        rows: dict[str, Any] = {"skiprows": 1} if frame is None else {"skiprows": 1 + frame, "max_rows": 1}
        try:
            with open(path, encoding="utf-8") as file:
                lines = (line.replace("n/a", "nan") for line in file)
                return np.loadtxt(lines, delimiter="\t", comments=None, ndmin=2, **rows)
        except ValueError as error:
            raise DataError(f"{path}: damaged ({error}). Rerun the level that wrote it with --overwrite.") from None

    def texts(self, suffix: str, **entities: str) -> pd.DataFrame:
        return pd.read_csv(self.file(suffix, ".tsv", **entities), sep="\t", dtype=str, keep_default_na=False)

    def table(self, suffix: str, **entities: str) -> pd.DataFrame:
        text = dict.fromkeys(TEXT_COLUMNS, str)
        return pd.read_csv(
            self.file(suffix, ".tsv", **entities), sep="\t", dtype=text, keep_default_na=False, na_values="n/a"
        )

    def matrix(self, **entities: str) -> NDArray:
        return np.asarray(pd.read_csv(self.file("relmat", ".tsv", **entities), sep="\t").iloc[:, 1:], float)

    def links_file(self, **entities: str) -> h5py.File:
        """Open the series of links. A result never changes in place, and some clusters' file systems have no locks."""
        return h5py.File(self.file("relmat", ".h5", **entities), locking=False)

    def sidecar(self, suffix: str, **entities: str) -> dict[str, Any]:
        side = self._side if suffix in ("bold", "boldmap") else {}
        return read_json(self.file(suffix, ".json", **entities, **side))
