"""What a reader can save of a figure: the figure as vector graphics, and its numbers."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..io.write.outputs import cell

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Denser dots are stored as a bitmap of so many dots per inch.
MOST_VECTOR_DOTS, BITMAP_DPI = 1500, 300


def _address(kind: str, data: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(data).decode()}"


def vector_image(figure: Figure) -> str:
    """Return SVG whose text stays text."""
    import matplotlib

    for dots in (collection for axes in figure.axes for collection in axes.collections):
        if len(np.asarray(dots.get_offsets())) > MOST_VECTOR_DOTS:
            dots.set_rasterized(True)
    buffer, unstamped = io.BytesIO(), dict.fromkeys(("Creator", "Date", "Format", "Type"))
    with warnings.catch_warnings(), matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "phasesync"}):
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="svg", dpi=BITMAP_DPI, metadata=unstamped)
    return _address("image/svg+xml", buffer.getvalue())


def embedded_table(rows: pd.DataFrame) -> str:
    """Return an address that holds a table, written as the app's files are."""
    lines = ["\t".join(map(cell, row)) + "\n" for row in (rows.columns, *rows.itertuples(index=False))]
    return _address("text/tab-separated-values", "".join(lines).encode())


def _series(axes: Axes) -> Iterator[tuple[str, Any]]:
    from matplotlib.collections import PathCollection

    for line in axes.lines:
        if not str(line.get_label()).startswith("_"):
            yield str(line.get_label()), line.get_xydata()
    for dots in axes.collections:
        if isinstance(dots, PathCollection):
            yield ("" if str(dots.get_label()).startswith("_") else str(dots.get_label())), dots.get_offsets()


def plotted_numbers(figure: Figure) -> str:
    """Return a table of the figure's named lines and its dots."""
    lines = ["quantity\tseries\tx\ty\n"]
    for axes in figure.axes:
        for name, points in _series(axes):
            start = f"{cell(axes.get_ylabel())}\t{cell(name or 'n/a')}\t"
            lines += [f"{start}{x:.6g}\t{y:.6g}\n" for x, y in np.ma.filled(points, np.nan) if np.isfinite(y)]
    return _address("text/tab-separated-values", "".join(lines).encode())
