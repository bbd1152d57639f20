"""Ratings and other continuous descriptions of a stimulus, which come at a rate of their own."""

import gzip
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, MissingInputError
from ...limits import MAX_TABLE_BYTES
from .. import names
from .metadata import merged, number
from .tables import decoded, key, parse_table, read_text, require

_CLOCKS = ("time", "times", "time(s)", "timesec", "time(sec)", "timeseconds", "seconds", "timestamp")
_SIDECAR = '{"SamplingFrequency": 10, "StartTime": 0, "Columns": ["arousal"]}'


@dataclass(frozen=True)
class Ratings:
    """Values at rising `times` in seconds. Any may be NaN."""

    path: Path
    times: NDArray
    columns: dict[str, NDArray]

    @classmethod
    def of_table(cls, path: Path, columns: dict[str, NDArray], clock: str) -> "Ratings":
        times, values = columns[clock], {name: column for name, column in columns.items() if name != clock}
        if not values:
            raise DataError(f"{path}: it has no column besides {clock!r}. Add the ratings.")
        if len(times) < 2 or not (rising := np.isfinite(times) & (np.diff(times, prepend=-np.inf) > 0)).all():
            row = 1 if len(times) < 2 else int(np.argmin(rising)) + 1
            raise DataError(
                f"{path}: column {clock!r} is missing or does not rise in row {row}. Give each time once, in order, "
                "with the mean of any raters. For several runs, add a column 'run'."
            )
        return cls(path, times, values)


def clock_column(columns: dict[str, NDArray]) -> str | None:
    return next((name for name in columns if key(name) in _CLOCKS), None)


def is_recording(path: Path) -> bool:
    """Whether a file is named like one of BIDS's continuous recordings, which have no header."""
    name = path.name.lower()
    return name.endswith(".tsv.gz") or (name.endswith("_stim.tsv") and bool(_sidecars(path)))


def read_recording(path: Path) -> Ratings:
    text, sidecars = _text(path), _sidecars(path)
    if not sidecars:
        expected = path.name.removesuffix(".gz")[: -len(".tsv")] + ".json"
        raise MissingInputError(
            f"{path}: a BIDS recording needs a sidecar. Put {_SIDECAR} with your values in {expected}. If it is a "
            "table with a header, unpack it."
        )
    sidecar: dict[str, Any] = merged(sidecars)
    rate, start, header = (
        number(sidecar, "SamplingFrequency", path),
        number(sidecar, "StartTime", path),
        sidecar.get("Columns"),
    )
    named = isinstance(header, list) and header and all(isinstance(name, str) and name.strip() for name in header)
    if rate is None or rate <= 0 or start is None or not named or len(set(map(key, header))) < len(header):  # type: ignore[arg-type]
        raise DataError(
            f"{sidecars[-1]}: it needs a SamplingFrequency above 0, a StartTime and distinct Columns, as in {_SIDECAR}."
        )
    header = [" ".join(name.split()) for name in sidecar["Columns"]]
    first, _, rest = text.partition("\n")
    has_header = key(first).replace(",", "").replace(";", "").replace('"', "") == key("".join(header))
    separator = next((mark for mark in "\t;, " if len(header) > 1 and mark in first.strip()), "\t")
    quoted = separator.join('"' + name.replace('"', '""') + '"' for name in header)
    table = parse_table(path, f"sep={separator}\n{quoted}\n{rest if has_header else text}", *header)
    table.refuse_blank_rows()
    columns = dict(zip(header, table.numbers(range(len(header)), missing=True).T, strict=True))
    columns.pop(clock_column(columns) or "", None)
    return Ratings.of_table(path, {"": start + np.arange(len(table)) / rate, **columns}, "")


def _text(path: Path) -> str:
    require(path)
    with open(path, "rb") as file:
        if file.read(2) != b"\x1f\x8b":
            return read_text(path)
    try:
        with gzip.open(path) as packed:
            data = packed.read(MAX_TABLE_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise DataError(f"{path}: it cannot be unpacked ({error}). Copy or download it again.") from None
    if len(data) > MAX_TABLE_BYTES:
        raise DataError(f"{path}: it unpacks to over {MAX_TABLE_BYTES >> 20} MiB. Save it at a lower sampling rate.")
    return decoded(path, data)


def _sidecars(path: Path) -> list[Path]:
    """Return those that apply by BIDS inheritance, the most specific last."""
    own, found = names.parse(path.name), list[Path]()
    beside = path.with_name(path.name.removesuffix(".gz")[: -len(".tsv")] + ".json")
    for folder in path.parents[:4]:
        theirs = {file: names.parse(file.name) for file in folder.glob("*_stim.json")} if own.suffix == "stim" else {}
        fitting = [
            file for file, name in theirs.items() if name.entities and name.entities.items() <= own.entities.items()
        ]
        found = sorted(fitting, key=lambda file: len(file.name)) + found
        if not folder.name.startswith(("sub-", "ses-")) and folder.name not in ("func", "beh"):
            break
    return list(dict.fromkeys([*found, *[beside] * beside.is_file()]))
