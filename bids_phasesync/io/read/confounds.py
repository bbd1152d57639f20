"""A run's confounds: the columns of each strategy in fMRIPrep's table, dummy scans and head motion."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError, hint, listing
from .atlases import distinct
from .cut_tables import refuse_cut_row
from .matrices import read_matrix
from .metadata import read_json
from .tables import Table, read_table, require

MOTION = ["trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z"]
MOTION_24 = [name + term for name in MOTION for term in ("", "_derivative1", "_power2", "_derivative1_power2")]
TISSUE = ["white_matter", "csf"]
# Fixed columns, and whether the cosines join them. The last three are nilearn's presets.
STRATEGIES: dict[str, tuple[list[str], bool]] = {
    "none": ([], False),
    "motion": (MOTION, False),
    "basic": (MOTION + TISSUE, True),
    "simple": (MOTION_24 + TISSUE, True),
    "simple+gsr": ([*MOTION_24, *TISSUE, "global_signal"], True),
    "compcor": (MOTION_24, True),
}
DISPLACEMENT = "framewise_displacement"
# What people may share for other reasons than a neural response, and what a reader calls it.
NUISANCE = {
    DISPLACEMENT: "head motion",
    "global_signal": "the global signal",
    "white_matter": "the white matter signal",
    "csf": "the CSF signal",
}
LISTED = "listed"  # stands for a strategy that removes every column of the tables that --files lists
_FMRIPREP_ONLY = ("a_comp_cor", "t_comp_cor", "std_dvars", "dvars", "cosine")


def _as_table(path: Path) -> Table:
    matrix = read_matrix(path)
    values = matrix.values
    numbers = range(1 + matrix.skipped_columns, 1 + matrix.skipped_columns + values.shape[1])
    header = distinct(matrix.column_names or [""] * len(numbers), numbers)
    rows = [["n/a" if np.isnan(value) else repr(value) for value in row] for row in values.tolist()]
    first = 2 if matrix.column_names else 1
    return Table(path, header, rows, list(range(first, first + len(rows))), None)


class Confounds:
    def __init__(self, path: Path, is_plain: bool = False) -> None:
        """A plain table is any matrix of numbers. Without a header, its columns are named 1, 2 and so on."""
        self.path = path
        if is_plain:
            self.table = _as_table(path)
        else:
            self.table = read_table(path, *MOTION, DISPLACEMENT)
            refuse_cut_row(self.table)

    @property
    def offers_a_choice(self) -> bool:
        """Whether it is fMRIPrep's, which holds far more columns than anyone removes together."""
        header = self.table.header
        return {*MOTION, DISPLACEMENT} <= set(header) and any(name.startswith(_FMRIPREP_ONLY) for name in header)

    def columns(self, strategy: str, extra: Sequence[str] = ()) -> list[str]:
        if strategy == LISTED:
            return self.table.header
        fixed, cosines = STRATEGIES[strategy]
        chosen = fixed + [name for name in self.table.header if cosines and re.fullmatch(r"cosine_?\d+", name)]
        chosen = list(dict.fromkeys([*chosen, *(self._compcor() if strategy == "compcor" else []), *extra]))
        absent = [name for name in chosen if self.table.find(name) is None]
        if absent:
            raise DataError(
                f"{self.path}: no column "
                f"{listing(absent)}.{hint(absent[0], self.table.header) if absent[0] in extra else ''} "
                "Choose a --denoise-strategy and --confound-columns that it has."
            )
        return chosen

    def _compcor(self) -> list[str]:
        sidecar = self.path.with_suffix(".json")
        require(sidecar, "The compcor strategy needs it to tell the components apart; restore it or choose another.")
        chosen = [
            name
            for name, about in read_json(sidecar).items()
            if name.startswith("a_comp_cor") and isinstance(about, dict)
            if about.get("Mask") == "combined" and about.get("Retained", True)
        ]
        if not chosen:
            raise DataError(
                f"{sidecar}: no aCompCor components of the combined mask. Choose another --denoise-strategy."
            )
        return chosen

    def values(self, columns: Sequence[str]) -> NDArray:
        """Return (frames, columns). A derivative has no first value, and takes its second, as in nilearn."""
        values = self.table.numbers([self.table.index(name) for name in columns], missing=True)
        if len(values) > 1:
            values[0] = np.where(np.isnan(values[0]), values[1], values[0])
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise DataError(
                f"{self.path}, line {self.table.lines[row]}: column {columns[column]!r} has no value. "
                "Mend it, or choose a --denoise-strategy without it."
            )
        return values

    def dummy_scans(self) -> int:
        """Count the leading frames that fMRIPrep marks as not in steady state."""
        columns = [i for i, name in enumerate(self.table.header) if name.lower().startswith("non_steady_state")]
        marked = (self.table.numbers(columns, missing=True) > 0).any(axis=1)
        return int(np.argmin(np.append(marked, False)))

    def tissue_signals(self) -> dict[str, NDArray]:
        """Return those of the global, white matter and CSF signals that it has as numbers."""
        found = {}
        for name in NUISANCE:
            if name != DISPLACEMENT and (column := self.table.find(name)) is not None:
                with suppress(DataError):  # the cleaning may not need it
                    found[name] = self.table.numbers([column], missing=True)[:, 0]
        return found

    def displacement(self) -> NDArray | None:
        column = self.table.find(DISPLACEMENT)
        return None if column is None else self.table.numbers([column], missing=True)[:, 0]
