"""Turning a formula's terms and a table into regressors, and refusing what cannot be fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import combinations, product

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import DataError, listing
from .formula import Factor, Factors, term_name
from .labels import labels_of, refuse_numbers_as_text


@dataclass(frozen=True)
class Regressors:
    """A term's (rows, columns) values. Each contrast weighs its columns, and is named for what it compares."""

    name: str
    values: NDArray
    contrasts: dict[str, NDArray]


def is_numeric(column: pd.Series) -> bool:
    return bool(pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column))


def numbers_of(factor: Factor, table: pd.DataFrame) -> NDArray:
    column = table[factor.column]
    if not is_numeric(column):
        raise DataError(f"{factor} needs numbers, and column {factor.column!r} holds text such as {column.iloc[0]!r}.")
    values = column.to_numpy(float)
    if not np.isfinite(values).all() or not np.ptp(values):
        raise DataError(
            f"Column {factor.column!r} is infinite or the same for everyone. Mend it, or leave the term out."
        )
    return values


def unit_of(values: NDArray) -> float:
    """Return a power of two near the size of some values. Divided by it, they keep every digit in any units."""
    return float(np.ldexp(1.0, np.frexp(np.abs(values).max())[1]))


def _of_factor(factor: Factor, table: pd.DataFrame, person: NDArray) -> Regressors:
    """A number is centred, and groups sum to zero, so that a main effect is an average over the other terms."""
    column = table[factor.column]
    if not factor.function and is_numeric(column):
        values = numbers_of(factor, table)
        unit = unit_of(values - values.mean())
        return Regressors(str(factor), (values - values.mean())[:, None] / unit, {"": np.ones(1) / unit})
    if not factor.function:
        refuse_numbers_as_text(column)
    groups, group_of = np.unique(labels_of(column), return_inverse=True)
    sizes = [len(set(person[group_of == index])) for index in range(len(groups))]
    if len(groups) < 2 or min(sizes) < 2:
        counts = listing(f"{group!r} ({size})" for group, size in zip(groups.tolist(), sizes, strict=True))
        raise DataError(
            f"{factor} needs two or more groups of at least 2 people, and has {counts}. Merge groups, or mark the "
            "smallest n/a."
        )
    coding = np.vstack([np.eye(len(groups) - 1), -np.ones(len(groups) - 1)])
    contrasts = {f"{groups[b]} - {groups[a]}": coding[b] - coding[a] for a, b in combinations(range(len(groups)), 2)}
    return Regressors(str(factor), coding[group_of], contrasts)


def regressors_of(term: Factors, table: pd.DataFrame, person: NDArray) -> Regressors:
    factors = [_of_factor(factor, table, person) for factor in term]
    values = reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), [each.values for each in factors])
    contrasts = {
        ", ".join(filter(None, (name for name, _ in parts))): reduce(np.kron, [weights for _, weights in parts])
        for parts in product(*(each.contrasts.items() for each in factors))
    }
    return Regressors(term_name(term), values, contrasts)


def basis_of(columns: NDArray) -> NDArray:
    """Return an orthonormal basis of what some columns span."""
    lengths = np.linalg.norm(columns, axis=0)
    kept = lengths > 1e-9 * lengths.max(initial=0)
    vectors, strengths, _ = np.linalg.svd(columns[:, kept] / lengths[kept], full_matrices=False)
    return vectors[:, strengths > 1e-6]


def refuse_collinear(terms: Sequence[Regressors]) -> None:
    """Name the first term that the others and the mean already explain, and those that it depends on."""

    def rank(chosen: Sequence[Regressors]) -> int:
        return basis_of(np.hstack([np.ones((len(terms[0].values), 1)), *(each.values for each in chosen)])).shape[1]

    for index, term in enumerate(terms):
        earlier = terms[:index]
        if rank([*earlier, term]) - rank(earlier) < term.values.shape[1]:
            alone = [each.name for each in earlier if rank([each, term]) - rank([each]) < term.values.shape[1]]
            raise DataError(
                f"The term {term.name} is collinear with {listing(alone or [each.name for each in earlier])}, or a "
                "combination of its groups has nobody, so their effects cannot be told apart. Leave one out."
            )
