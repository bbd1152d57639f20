"""The parts of a report, and their rendering as one self-contained page."""

from __future__ import annotations

import html
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import TYPE_CHECKING, Any, Literal

import jinja2
import numpy as np
import pandas as pd

from ..version import NAME, VERSION
from .downloads import embedded_table, plotted_numbers, vector_image
from .methods import Methods

if TYPE_CHECKING:
    from matplotlib.figure import Figure


SORTABLE = "Click a heading to sort."
MOST_ROWS = 500
_HEADINGS = {
    "pfwe": "FWE p",
    "q": "FDR q",
    "low": "CI low",
    "high": "CI high",
    "onset": "onset (s)",
    "duration": "duration (s)",
    "peak_time": "peak time (s)",
    "dwell_time": "dwell time (s)",
    "icc": "ICC",
}


@dataclass(frozen=True)
class Picture:
    title: str
    reading: str  # a sentence on how to read it
    source: str
    numbers: str  # the address of what it shows
    kind = "picture"


def picture(title: str, figure: Figure, reading: str, numbers: str | pd.DataFrame = "") -> Picture:
    """`numbers` are what it shows: the address of their file, or a table that is put in the page.

    By default they are at the figure's own address, or else its named lines and its dots.
    """
    if isinstance(numbers, pd.DataFrame):
        numbers = embedded_table(numbers)
    return Picture(title, reading, vector_image(figure), numbers or figure.get_url() or plotted_numbers(figure))


@dataclass(frozen=True)
class Table:
    title: str
    reading: str
    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    numbers: str
    shown_by: tuple[str, str] | None = None  # the `key` of a viewer that shows a row, and which of its lists that is in
    kind = "table"


def table(
    title: str, frame: pd.DataFrame, reading: str = "", numbers: str = "", shown_by: tuple[str, str] | None = None
) -> Table:
    """Columns that hold nothing are left out. Given the address of the whole table, so are rows beyond `MOST_ROWS`."""

    def text(value: Any, column: str) -> str:
        if pd.isna(value) or not isinstance(value, float | np.floating):
            return "n/a" if pd.isna(value) else str(value)
        return f"{value:.6g}" if column in ("onset", "duration", "peak_time") else f"{float(f'{value:.3g}'):g}"

    frame = frame.dropna(axis=1, how="all") if len(frame) else frame
    if numbers and len(frame) > MOST_ROWS:
        frame, reading = frame.head(MOST_ROWS), f"The first {MOST_ROWS} of {len(frame):,} rows. {reading}"
    rows = [list(map(text, row, frame.columns)) for row in frame.itertuples(index=False)]
    numeric = [pd.api.types.is_numeric_dtype(kind) for kind in frame.dtypes]
    return Table(title, reading, [_HEADINGS.get(name, name) for name in frame], rows, numeric, numbers, shown_by)


@dataclass(frozen=True)
class Viewer:
    """A map that a reader can move through, and in time too if its `data` have times; see assets/viewer.js."""

    title: str
    reading: str
    data: dict[str, Any]
    numbers: str
    key: str = ""
    kind = "viewer"


Item = Picture | Table | Viewer


@dataclass(frozen=True)
class Finding:
    """A sentence that may open the report. Those with a lower `rank` come first.

    `trust` says how well it holds. The report adds that, from what the finding `rests_on` and any design's `term`.
    """

    text: str
    significant: bool
    rank: float
    rests_on: Literal["", "map", "time courses", "people"] = ""
    term: str = ""
    trust: str = ""
    figure: str = ""  # the title of the item that shows it; by default its section's first
    step: float = 1  # the change in a term's number that its effect is given for
    brief: str = ""  # if nothing was found: what was tested, to follow "There was no evidence that"

    @property
    def parts(self) -> tuple[str, str]:
        """The claim, and the evidence for it."""
        end = re.search(r"(?<=[.:]) | \((?:[\d.]+% CI|FWE p|p =)", self.text)
        return (self.text[: end.start()], self.text[end.start() :]) if end else (self.text, "")


@dataclass(frozen=True)
class Section:
    """`details` are folded away at the end of the page, and with `minor` so is the whole section."""

    title: str
    items: Sequence[Item]
    text: str = ""
    findings: Sequence[Finding] = ()
    details: Sequence[Item] = ()
    minor: bool = False

    def place_of(self, finding: Finding) -> int:
        """Return the number of the item that shows a finding, from 1, or 0 if the section has none."""
        titles = [item.title for item in (*self.items, *self.details)]
        return 1 + titles.index(finding.figure) if finding.figure in titles else min(1, len(self.items))


@dataclass(frozen=True)
class Chapter:
    """One run, or one group. `findings` open the page, each with the index of its section."""

    title: str
    facts: dict[str, str]
    sections: list[Section] = field(default_factory=list)
    findings: list[tuple[Finding, int]] = field(default_factory=list)
    name: str = ""  # in the names of its files
    n_unlisted: int = 0  # significant findings that are only in their sections


@cache
def _template() -> jinja2.Template:
    loader = jinja2.PackageLoader(__package__, "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["split_at_subjects"] = re.compile(r"(?<![\w/])(sub-[A-Za-z0-9]+)").split
    return environment.get_template("report.html")


def with_outdated_banner(page: str, notes: Sequence[str]) -> str:
    """Open a finished page with those of the notes that it lacks, in place of any that were put there before."""
    page = re.sub(r'<section id="outdated".*?</section>', "", page, count=1, flags=re.DOTALL)
    said = html.unescape(page) if notes else ""
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes if note not in said)
    banner = f'<section id="outdated" class="warnings"><h2>This report is outdated</h2><ul>{items}</ul></section>'
    return page.replace("<main>", f"<main>{banner}", 1) if items else page


def render(
    title: str, notes: Sequence[str], chapters: Sequence[Chapter], methods: Methods, linked: Collection[str] = ()
) -> str:
    """Those of the `linked` subjects, such as "sub-01", that warnings and tables name lead to their own reports."""
    return _template().render(
        title=title, notes=notes, chapters=chapters, methods=methods, linked=linked, software=f"{NAME} {VERSION}"
    )
