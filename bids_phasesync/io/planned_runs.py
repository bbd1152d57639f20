"""A run that has been checked but not yet extracted, so that the group level can be checked before any work."""

from dataclasses import dataclass
from pathlib import Path

from numpy.typing import NDArray

from .read.datasets import Dataset
from .records import RunRecord


@dataclass(frozen=True, eq=False, kw_only=True)
class PlannedRun(RunRecord):
    """Stands in for the record that the run will have. `source` is an image with the space of its results."""

    source: Path
    motion: NDArray
    n_features: int

    @property
    def mask(self) -> Path:
        return self.source

    def has(self, path: Path) -> bool:
        return True

    def relisted(self, dataset: Dataset) -> str | None:
        return None

    @property
    def nuisance_signals(self) -> dict[str, NDArray]:
        return {}

    def displacement(self) -> NDArray:
        return self.motion
