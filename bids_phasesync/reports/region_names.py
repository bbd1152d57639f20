"""Reading back where regions are, and what a reader would call them."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..io import catalog
from ..io.places import COLUMNS, Places
from ..io.records import GroupRecord, Record

_SIDE = re.compile(r"(^|[_ .-])(L|R|LH|RH|left|right)($|[_ .-])", re.IGNORECASE)
_MIDLINE = 3.0  # mm


def regions_of(record: Record, atlas: str) -> tuple[list[str], Places]:
    """Return an atlas's names and places. Results of release 0.1.0 have only their runs' centres."""
    entities = {"atlas": atlas, "desc": catalog.REGIONS}
    if not record.has(record.file("stats", ".tsv", **entities)):
        if isinstance(record, GroupRecord):
            record = record.first_member()
        entities["desc"] = "coverage"
    about, rows = record.sidecar("stats", **entities), record.table("stats", **entities)
    regions = list(about["Regions"])
    if not set(COLUMNS) <= set(rows):
        unknown = Places.unknown(len(regions))
        return regions, replace(unknown, centres=np.array(about["Centres"], float)) if about.get("Centres") else unknown
    networks, labels = ([_text(value) for value in rows[column]] for column in ("network", "label"))
    return regions, Places(rows[["x", "y", "z"]].to_numpy(float), networks, labels)


def _text(value: object) -> str | None:
    return re.sub(r"^'(?=[=+@-])", "", value) if isinstance(value, str) else None


def region_titles(regions: Sequence[str], places: Places) -> list[str]:
    """Add to each name its label, side and network, unless it has them already."""
    titles = []
    for name, label, network, x in zip(regions, places.labels, places.networks, places.centres[:, 0], strict=True):
        label = None if label is None or label == name or label.isdecimal() else label
        said = f"{name} {label or ''}"
        side = None if _SIDE.search(said) or not abs(x) > _MIDLINE else "left" if x < 0 else "right"
        where = " ".join(filter(None, [side, None if network is None or network in said else network]))
        more = ", ".join(filter(None, [label, where]))
        titles.append("region " * name.isdecimal() + name + f" ({more})" * bool(more))
    return titles
