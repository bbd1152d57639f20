"""A column's values as the names of groups."""

import re
from collections import Counter

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..errors import DataError, listing

_NUMBER_LIKE = re.compile(r"[<>~+-]?\s*\d")


def labels_of(column: pd.Series) -> NDArray:
    """Return a column's values as the names of groups."""
    labels = np.array([f"{value:.15g}" if isinstance(value, float) else str(value) for value in column])
    spellings = Counter(label.casefold() for label in set(labels))
    if alike := sorted(label for label in set(labels.tolist()) if spellings[label.casefold()] > 1):
        raise DataError(f"Column {column.name!r} has {listing(map(repr, alike))}. Spell each group one way.")
    return labels


def refuse_numbers_as_text(column: pd.Series) -> None:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    texts = [str(value) for value in column]
    if sum(bool(_NUMBER_LIKE.match(text)) for text in texts) > len(texts) / 2:
        odd = next((text for text in texts if not re.fullmatch(r"[-+]?[\d.]+", text)), texts[0])
        raise DataError(
            f"Column {column.name!r} looks like numbers stored as text, such as {odd!r}. Make each a plain number or "
            f"n/a, or write C({column.name}) if they name groups."
        )
