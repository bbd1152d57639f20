"""Putting ratings on a group's frames."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ....errors import DataError
from ....io.read.ratings import Ratings, clock_column
from ....signal.design import response_to_ratings
from ...group import Group
from ..stretch_tables import HAEMODYNAMIC_DELAY

_LONG_GAP = 5.0  # seconds


def as_ratings(columns: dict[str, NDArray], path: Path, fits_volumes: bool, group: Group) -> Ratings | None:
    """Return a table as ratings if it has a column of times, unless it has a row for each volume."""
    clock = clock_column(columns)
    if clock is None:
        return None
    steps = np.diff(columns[clock])
    of_volumes = np.allclose(steps, group.tr, rtol=0.01) or np.allclose(steps, 1) or not (steps > 0).all()
    if fits_volumes and (of_volumes or not group.options.align_event):
        group.warnings.add(
            f"{path.name} has a row for each volume, so it is used as it is: no haemodynamic response is applied, and "
            f"{clock!r} is a regressor. If it holds raw ratings, give them as a BIDS _stim.tsv.gz."
        )
        return None
    return Ratings.of_table(path, columns, clock)


def ratings_on_frames(ratings: Ratings, group: Group) -> dict[str, NDArray]:
    assert group.timeline is not None
    times, path, design = group.timeline.times, ratings.path, {}
    first, last = times[group.timeline.frames[[0, -1]]]
    if np.ptp(ratings.times) > 100 * np.ptp(times):
        raise DataError(f"{path}: its times run to {ratings.times[-1]:g}, far beyond the run. Give them in seconds.")
    if group.options.align_event:
        group.warnings.add(f"The times of {path.name} are taken to count from the {group.options.align_event!r} event.")
    step = float(np.median(np.diff(ratings.times)))
    for name, values in ratings.columns.items():
        known = np.isfinite(values)
        rated_at = ratings.times[known]
        if known.sum() < 2 or rated_at[0] > first + step or rated_at[-1] + step < last - HAEMODYNAMIC_DELAY:
            span = f"values from {rated_at[0]:g} to {rated_at[-1]:g} s" if known.any() else "no values"
            raise DataError(
                f"{path}: {name!r} has {span}, and the valid frames of {group.name} run from {first:g} to {last:g} s. "
                "Give ratings for all that time, in seconds."
            )
        skipped = (np.diff(np.flatnonzero(known)) > 1) & (rated_at[1:] > first) & (rated_at[:-1] < last)
        if (longest := np.diff(rated_at)[skipped].max(initial=0)) > _LONG_GAP:
            group.warnings.add(f"{path.name}: {name!r} is missing for up to {longest:g} s, and is interpolated there.")
        design[name] = response_to_ratings(rated_at, values[known], times)
    return design
