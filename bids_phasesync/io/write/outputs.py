"""The one writer: it names each result, and gives it a sidecar."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...parallel import Pool, spans
from ...version import FORMAT_VERSION, NAME, VERSION
from .. import names
from ..names import Entities
from ..scratch import Readable
from .number_text import number_rows
from .staging import Batch

Sidecar = Mapping[str, Any]
_VALUES_AT_ONCE = 500_000


def cell(value: Any) -> str:
    """Format one cell. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if value is None:
        return "n/a"
    if isinstance(value, str) and value.isalnum():
        return value
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        return f"{value:.8g}" if math.isfinite(value) else "n/a"
    text = re.sub(r"[\t\r\n]", " ", str(value))
    if text.startswith(("=", "+", "-", "@")) and not re.fullmatch(r"[+-]?[\d.]+", text):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if '"' in text else text


def _cells(column: Iterable[Any]) -> list[str]:
    """Format a column as `cell` would, but an array of numbers in one go."""
    kind = column.dtype.kind if isinstance(column, np.ndarray) else ""
    if kind == "f":
        return [f"{value:.8g}" if math.isfinite(value) else "n/a" for value in np.asarray(column).tolist()]
    if kind in ("b", "i", "u"):
        return list(map(str, (1 * np.asarray(column)).tolist()))
    return list(map(cell, column))


@dataclass(frozen=True)
class Outputs:
    """Writes files that share some entities and sidecar fields."""

    batch: Batch
    entities: Entities
    common: Sidecar
    pool: Pool = field(default_factory=Pool)

    def using(self, sidecar: Sidecar | None = None, **entities: str) -> "Outputs":
        return replace(self, entities={**self.entities, **entities}, common={**self.common, **(sidecar or {})})

    def suffixed(self, suffix: str) -> "Outputs":
        """Write under a longer desc."""
        return self.using(desc=self.entities["desc"] + suffix)

    def name(self, suffix: str, extension: str, datatype: str = "func") -> str:
        return names.path(self.entities, suffix, extension, datatype)

    def sidecar(self, suffix: str, about: Sidecar, datatype: str = "func") -> None:
        provenance = {"SoftwareName": NAME, "SoftwareVersion": VERSION, "FormatVersion": FORMAT_VERSION}
        self.batch.json(self.name(suffix, ".json", datatype), {**about, **self.common, **about, **provenance})

    def file(self, suffix: str, extension: str, about: Sidecar, datatype: str = "func") -> Path:
        """Write a sidecar, and return where to write its data."""
        self.sidecar(suffix, about, datatype)
        return self.batch.path(self.name(suffix, extension, datatype))

    def table(self, suffix: str, columns: Mapping[str, Iterable[Any]], about: Sidecar | None) -> None:
        """Write a table, and its sidecar unless that is None."""
        path = self.batch.path(self.name(suffix, ".tsv")) if about is None else self.file(suffix, ".tsv", about)
        rows = [map(cell, columns), *zip(*map(_cells, columns.values()), strict=True)]
        path.write_text("\n".join(map("\t".join, rows)) + "\n", "utf-8")

    def numbers(
        self, suffix: str, header: Sequence[str], values: Readable, about: Sidecar, index: Sequence[str] = ()
    ) -> None:
        """Write a table of numbers; `index` adds a first column of names."""
        with open(self.file(suffix, ".tsv", about), "wb") as file:
            file.write(("\t".join(map(cell, header)) + "\n").encode())
            for rows in spans(values.shape[0], max(1, _VALUES_AT_ONCE // values.shape[1])):
                text = number_rows(values[rows, :])
                if index:
                    lines = zip(index[rows], text.splitlines(keepends=True), strict=True)
                    text = b"".join(f"{cell(name)}\t".encode() + line for name, line in lines)
                file.write(text)
