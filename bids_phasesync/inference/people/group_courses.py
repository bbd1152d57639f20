"""The mean time course of each group that a term compares, with its interval, for a figure."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from .design import StudyDesign
from .formula import Factor, Factors
from .labels import labels_of
from .pair_terms import pair_regressor
from .time_courses import Courses


def group_courses(design: StudyDesign, term: Factors, courses: Courses) -> Iterator[tuple[str, NDArray]]:
    """Yield each group's name, and its (3, frames) mean, low and high in the first feature.

    A number is split at its median, and no other term is taken out.
    """
    if term[0].of_pairs:
        assert courses.pairs is not None
        yield from _of_pairs(design, term[0], courses.pairs[0])
        return
    cells = pd.concat([_levels(design, factor) for factor in term], axis=1).agg(", ".join, axis=1)
    for name in sorted(set(cells)):
        rows = (cells == name).to_numpy() & np.isfinite(courses.pseudovalues[0, 0])
        if rows.any():
            # Relatives are one draw, and so are a person's rows.
            by_block = pd.DataFrame(courses.pseudovalues[0][:, rows].T).groupby(design.rows.block[rows]).mean()
            mean = courses.rows[0][:, rows].mean(axis=1)
            yield name, _with_interval(mean, by_block.sem().to_numpy(), len(by_block) - 1, design.alpha)


def _levels(design: StudyDesign, factor: Factor) -> pd.Series:
    values = design.table[factor.column]
    if design.is_grouping(factor):
        return pd.Series([f"{factor.column} {label}" for label in labels_of(values)])
    return pd.Series(_halves(values.to_numpy(float), factor.column))


def _halves(values: NDArray, name: str) -> NDArray:
    middle = np.median(values)
    middle = middle if middle < values.max() else values[values < middle].max()
    return np.where(values > middle, f"{name} above {middle:.3g}", f"{name} up to {middle:.3g}")


def _of_pairs(design: StudyDesign, factor: Factor, pairs: NDArray) -> Iterator[tuple[str, NDArray]]:
    people = design.table.iloc[np.unique(design.rows.person, return_index=True)[1]]
    upper = np.triu_indices(len(people), 1)
    regressor, values = pair_regressor(factor, people)[upper], pairs[:, *upper].astype(float)
    if factor.function == "same":
        kinds = np.where(regressor, f"same {factor.column}", f"different {factor.column}")
    else:
        kinds = _halves(regressor, f"distance in {factor.column}")
    for name in sorted(set(kinds.tolist())):
        if (chosen := (kinds == name) & np.isfinite(values[0])).any():
            mean = values[:, chosen].mean(axis=1)
            shares = (values[:, chosen] - mean[:, None]) / chosen.sum()
            members = sum(ends[chosen, None] == np.arange(len(people)) for ends in upper)
            # Pairs that share a person depend on each other (Aronow et al. 2015).
            alone = (shares**2).sum(axis=1)
            variance = np.maximum(((shares @ members) ** 2).sum(axis=1) - alone, alone)
            degrees = min(chosen.sum(), len(people)) - 1
            yield name, _with_interval(mean, np.sqrt(variance * (1 + 1 / max(degrees, 1))), degrees, design.alpha)


def _with_interval(mean: NDArray, error: NDArray, degrees: int, alpha: float) -> NDArray:
    margin = error * (special.stdtrit(degrees, 1 - alpha / 2) if degrees else np.nan)
    return np.array([mean, mean - margin, mean + margin])
