"""Settling along which axis of a study's matrices time runs: by --time-axis, by their names, or by clear evidence."""

import re
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ...errors import DataError, PhaseSyncError, UsageError
from ...parallel import evenly
from ...signal.orientation import time_axis
from .matrices import read_matrix
from .text_matrices import Matrix

AXES = ("rows", "columns")
VOLUME = re.compile(r"(t|tp|tr|time|time.?point|vol|volume|frame|scan)[ _.-]?\d+(\.\d+)?", re.IGNORECASE)
# Numbers and clock times, and what R and MATLAB make up, name volumes and regions alike.
_NO_NAME = re.compile(r"([VX]|Var|Column ?|col_?)?[-+\d.,:]+ ?s?|")
_REGION = re.compile(r"(r|roi|region|parcel|node|label|(nz)?mean)[ _.-]?\d", re.IGNORECASE)
_FEWEST_VOLUMES = 20  # a few regions may be called T1 or T2
_FILES_COMPARED = 12


class Verdict(NamedTuple):
    axis: int
    reason: str


class TimeAxes:
    """A file that gives no clear evidence itself follows the others, if most of a sample of them do and agree."""

    def __init__(self, paths: Sequence[Path], given: str | None, variable: str | None) -> None:
        self._paths, self._variable = paths, variable
        self._given = None if given is None else AXES.index(given)
        self._sample: list[tuple[Path, tuple[int, ...], Verdict | None]] | None = None
        self._lock = threading.Lock()

    def of(self, path: Path, matrix: Matrix) -> tuple[Verdict, str | None]:
        """Return a matrix's time axis, and a warning if that goes against the evidence."""
        own = _evidence(matrix)
        if self._given is not None:
            doubt = None
            if own and own.axis != self._given:
                doubt = f"--time-axis is {AXES[self._given]}, but {own.reason}. If that is wrong, no result holds."
            return Verdict(self._given, "--time-axis says so"), doubt
        sample, shape = self._sampled(), matrix.values.shape
        clear = [(other, size, verdict) for other, size, verdict in sample if verdict]
        counts = {size[1 - verdict.axis] for _, size, verdict in clear}
        axes = {verdict.axis for _, _, verdict in clear}
        if len(counts) == 1 and 2 * len(clear) >= len(sample):
            fitting = [axis for axis in (0, 1) if shape[1 - axis] in counts and (shape[0] != shape[1] or axis in axes)]
            if len(fitting) == 1 and (own is None or own.axis == fitting[0]):
                return own or Verdict(fitting[0], "the other files show it"), None
        if own and axes <= {own.axis} and 2 * len(clear) >= len(sample):
            return own, None
        other = next((other.name for other, _, verdict in clear if own and verdict.axis != own.axis), None)
        raise UsageError(
            f"{path}: a matrix of {shape[0]} x {shape[1]}, and the files do not show clearly which way time runs"
            + f", since it seems to run the other way in {other}" * bool(other)
            + ". Give --time-axis rows if each row is a volume, or --time-axis columns if each column is."
        )

    def _sampled(self) -> list[tuple[Path, tuple[int, ...], Verdict | None]]:
        """The sample does not depend on the selection, so that each subject's job comes to the same."""
        with self._lock:
            if self._sample is None:
                self._sample = []
                for path in (self._paths[index] for index in evenly(len(self._paths), _FILES_COMPARED)):
                    with suppress(PhaseSyncError):  # its own check says what is wrong with it
                        matrix = read_matrix(path, self._variable)
                        self._sample.append((path, matrix.values.shape, _evidence(matrix)))
            return self._sample


def _evidence(matrix: Matrix) -> Verdict | None:
    """Return what the names and the values show, unless they contradict each other."""
    verdicts = []
    for axis, labels in enumerate((matrix.row_names or [], matrix.column_names or [])):
        stems = {re.sub(r"\d+", "", label) for label in labels}
        if len(labels) >= _FEWEST_VOLUMES and all(map(VOLUME.fullmatch, labels)):
            verdicts.append(Verdict(axis, f"the {AXES[axis]} are named like volumes"))
        elif labels and (
            all(map(_REGION.match, labels)) or (len(stems) > 1 and not any(map(_NO_NAME.fullmatch, labels)))
        ):
            verdicts.append(Verdict(1 - axis, f"the {AXES[axis]} are named like regions"))
    if (found := time_axis(matrix.values)) is not None:
        verdicts.append(Verdict(found, f"each {AXES[1 - found][:-1]} looks like a time series"))
    return verdicts[0] if len({verdict.axis for verdict in verdicts}) == 1 else None


def refuse_connectivity(path: Path, matrix: Matrix) -> None:
    values = matrix.values
    if values.shape[0] == values.shape[1] and not (abs(values - values.T) > 1e-6 * abs(values)).any():
        raise DataError(f"{path}: a symmetric matrix, such as one of connectivity. Give the regions' time series.")
