"""What every reader returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..time_origin import TimeOrigin


@dataclass(frozen=True)
class RegionSeries:
    """`values` is (frames, regions)."""

    names: list[str]
    values: NDArray

    def at(self, volumes: NDArray, n_frames: int) -> "RegionSeries":
        """Put the rows at these volumes of a longer run, with NaN in the others."""
        if len(volumes) == n_frames:
            return self
        values = np.full((n_frames, len(self.names)), np.nan)
        values[volumes] = self.values
        return RegionSeries(self.names, values)


@dataclass(frozen=True)
class Recording:
    """One run on the scan's own time axis, whichever program wrote it.

    Attributes
    ----------
    censored : bool array (frames,)
        The volumes that the source censored, whether or not it kept their rows.
    removed : int
        How many leading volumes the source is known to have removed.
    volumes : int array
        The volume of each row of the run's files.
    regions : the series of each atlas, on the scan's axis. An image is not read here, and has none.
    reread : gives those again, so that the series of all runs need not stay in memory together
    reading : what was chosen in reading a plain file, such as its `TimeAxis`, for the sidecars
    notes : the same in sentences, for the log
    """

    sidecar: dict[str, Any]
    tr: float
    origin: TimeOrigin
    censored: NDArray
    volumes: NDArray
    removed: int = 0
    regions: dict[str, RegionSeries] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    reread: Callable[[], dict[str, RegionSeries]] | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def n_frames(self) -> int:
        return len(self.censored)
