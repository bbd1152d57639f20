"""Reading these checks back for the report, and their figures in words."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....io.records import GroupRecord
from ....reports.findings import number
from ....reports.results import Result


def correlation(r: float) -> str:
    return f"{round(r, 2) + 0:.2f}".replace("-", "\u2212")


def range_of(effects: pd.Series) -> str:
    return " to ".join(dict.fromkeys(map(number, (effects.min(), effects.max()))))


def span_of(correlations: pd.Series) -> str:
    ends = dict.fromkeys(map(correlation, (correlations.min(), correlations.max())))
    return f"r = {' to '.join(ends)}"


@dataclass(frozen=True)
class WrittenTable:
    result: Result

    @property
    def rows(self) -> pd.DataFrame:
        return self.result.table

    @cached_property
    def about(self) -> dict[str, Any]:
        return self.result.record.sidecar("stats", **self.result.entities)


class ReliabilityTable(WrittenTable):
    def nearest_own_size(self, of: str) -> pd.Series | None:
        """Return the row for as many people as the sample has, or without a prediction the largest measured."""
        assert isinstance(self.result.record, GroupRecord)
        rows = self.rows
        own = rows[(rows["of"] == of) & (rows["n"] <= self.result.record.n_subjects) & rows["r"].notna()]
        return own.iloc[-1] if len(own) else None

    @staticmethod
    def agreement(row: pd.Series, alpha: float | None = None) -> str:
        """End a sentence about a map or a time course. With `alpha`, it gives the interval."""
        interval = ""
        if alpha and np.isfinite(row["low"]):
            interval = f" ({100 * (1 - alpha):g}% interval {correlation(row['low'])} to {correlation(row['high'])})"
        if row["predicted"]:
            return f"should correlate at r = {correlation(row['r'])}{interval} with that of another {row['n']} people"
        return f"correlates at r = {correlation(row['r'])}{interval} between two groups of {row['n']} of these people"
