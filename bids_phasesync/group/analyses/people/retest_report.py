"""What a report says of test-retest reliability."""

import pandas as pd

from ....reports.findings import interval_text, number
from ....reports.page import SORTABLE, Item, table

# The limits of Koo and Li (2016).
_GRADES = ((0.9, "excellent"), (0.75, "good"), (0.5, "moderate"), (-2, "poor"))


def retest_clause(rows: pd.DataFrame, alpha: float) -> str:
    """Describe the reliability of one value, from its rows in a table of them: that of the task with most people."""
    known = rows.dropna(subset="icc")
    if known.empty:
        return "its test-retest reliability is not known, as too few people have repeated runs of one task"
    row = known.loc[known["n"].idxmax()]
    grade = next(text for least, text in _GRADES if row["icc"] >= least)
    interval = interval_text(row["low"], row["high"], alpha)
    return f"its test-retest reliability is {grade} (ICC {number(round(row['icc'], 2))}, {interval}, {row['n']} people)"


def retest_table(rows: pd.DataFrame, address: str) -> Item:
    reading = (
        "The intraclass correlation, ICC(3,1), between a person's runs of one task, with its confidence interval. "
        "Below 0.5, one run says little about a person. Sessions count as repeats even if their treatment "
        f"differed. {SORTABLE}"
    )
    return table("Test-retest reliability", rows, reading, address)
