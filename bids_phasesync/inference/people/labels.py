"""A column's values as the names of groups."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import DataError, listing
from .formula import Factor

_NUMBER_LIKE = re.compile(r"[<>~+-]?\s*\d")
# BIDS's levels, by the words in a column's name. Each may be given in any case, or as its first letter.
_LEVELS = {"sex|gender": ("female", "male", "other"), "handed|hand(?![a-z])": ("left", "right", "ambidextrous")}


def _level(label: str, levels: Sequence[str]) -> str | None:
    return next((level for level in levels if label.strip().casefold() in (level, level[0])), None)


def _bare(label: str) -> str:
    """Drop what tells no two groups apart: case, spaces, separators beside letters, and a number's idle zeros."""
    text = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    text = re.sub(r"(?<!\d) | (?!\d)", "", text)
    text = re.sub(r"(?<=[^\W\d_])[_-](?=[^\W_])|(?<=\d)[_-](?=[^\W\d_])", "", text)
    return re.sub(r"(?<![\d.,])0+(?=\d)|(?<=\d)\.0+$", "", text)


def group_names(column: str, labels: Iterable[str]) -> dict[str, str]:
    """Return the group that each label names. BIDS's synonyms are one group, and other near-duplicates are refused."""
    counts = Counter(labels)
    names = {label: label for label in sorted(counts)}
    spelt = {label: _bare(label) for label in names}
    for words, levels in _LEVELS.items():
        known = {label: level for label in names if (level := _level(label, levels))}
        if len(set(known.values())) == len(known):
            continue
        if re.search(words, column, re.IGNORECASE):
            names |= known
            spelt |= known
        elif len(known) == len(names):
            spelt |= known
    spellings = defaultdict(set)
    for label, name in names.items():
        spellings[spelt[label]].add(name)
    if alike := [" and ".join(map(repr, sorted(each))) for each in spellings.values() if len(each) > 1]:
        tally = (f"{label!r} ({counts[label]})" for label in names if len(spellings[spelt[label]]) > 1)
        raise DataError(
            f"Column {column!r} has {listing(alike)}. Spell each group one way, or if they are different groups, give "
            f"them names that differ more. Their counts are {listing(tally)}."
        )
    return names


def labels_of(column: pd.Series) -> NDArray:
    """Return a column's values as the names of groups."""
    labels = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in column]
    names = group_names(str(column.name), labels)
    return np.array([names[label] for label in labels])


def refuse_numbers_as_text(column: pd.Series, as_groups: str | None = None) -> None:
    """`as_groups` is the advice that takes the column as groups, which is given only if it has no group of one."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return
    texts = [str(value) for value in column]
    if sum(bool(_NUMBER_LIKE.match(text)) for text in texts) > len(texts) / 2:
        odd = next((text for text in texts if not re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", text)), texts[0])
        sizes, as_groups = Counter(texts).values(), as_groups or repr(Factor(str(column.name), "C").typed)
        raise DataError(
            f"Column {column.name!r} looks like numbers stored as text, such as {odd!r}. Make each a plain number or "
            "n/a." + f" If they name groups, write {as_groups}" * (len(sizes) > 1 and min(sizes) > 1)
        )
