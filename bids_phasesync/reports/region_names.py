"""Reading back where regions and networks are, and what a reader would call them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from ..io import catalog
from ..io.places import COLUMNS, GUESSED, STRUCTURES, Places, Texts
from ..io.read import anatomy
from ..io.read.datasets import source_of
from ..io.read.region_places import is_standard
from ..io.read.run_regions import places_of
from ..io.records import GroupRecord, Record, RunRecord

_SIDE = re.compile(r"(^|[_ .-])(L|R|LH|RH|left|right)($|[_ .-])", re.IGNORECASE)
_MIDLINE = 3.0  # mm


def in_standard_space(record: Record) -> bool:
    return is_standard(record.entities.get("space", record.entities.get("tpl", "")), record.input_format == "regions")


def regions_of(record: Record, atlas: str) -> tuple[list[str], Places]:
    """Return an atlas's names and places. Runs, and groups of release 0.1.0, have no table of them."""
    entities = {"atlas": atlas, "desc": catalog.REGIONS}
    if not record.has(record.file("stats", ".tsv", **entities)):
        run = record.first_member() if isinstance(record, GroupRecord) else record
        assert isinstance(run, RunRecord)
        return run.atlases[atlas], places_of(run, atlas, source_of(record.root))
    about, rows = record.sidecar("stats", **entities), record.table("stats", **entities)
    rows = with_anatomy(rows, about, in_standard_space(record))
    networks, labels, named = ([_text(value) for value in rows[column]] for column in ("network", "label", "anatomy"))
    source = GUESSED if networks_are_guessed(about) else about["network"]["Description"]
    return list(about["Regions"]), Places(rows[["x", "y", "z"]].to_numpy(float), networks, labels, source, "", named)


def networks_are_guessed(about: Mapping[str, Any]) -> bool:
    """Whether a sidecar of any release says so of its column `network`."""
    return "region of Seitzman" in about.get("network", {}).get("Description", "")


def with_anatomy(rows: pd.DataFrame, about: Mapping[str, Any], standard: bool) -> pd.DataFrame:
    """Releases up to 0.2.0 wrote no anatomy, and guessed networks outside the cortex too."""
    if "anatomy" in rows or not set(COLUMNS) <= set(rows):
        return rows
    named = anatomy.of_points(rows[["x", "y", "z"]].to_numpy(float)) if standard else [None] * len(rows)
    rows = rows.assign(anatomy=pd.Series(named, rows.index, object))
    if networks_are_guessed(about):
        rows["network"] = [anatomy.structure_of(a) or b for a, b in zip(named, rows["network"], strict=True)]
    return rows


def marked(network: str, guessed: bool) -> str:
    return network + " (guessed)" * (guessed and network not in STRUCTURES)


def marked_networks(places: Places) -> Texts:
    return [name and marked(name, guessed) for name, guessed in zip(places.networks, places.guessed, strict=True)]


def for_readers(rows: pd.DataFrame, guessed: bool) -> pd.DataFrame:
    """Put a table's anatomy near its start, and mark its networks if they are guessed."""
    if "region" in rows and "other" in rows:  # the anatomy of two ends says enough
        rows = rows.drop(columns=["network", "other_network", "label", "other_label"], errors="ignore")
    rows = rows.drop(columns=["network_guessed", "other_network_guessed"], errors="ignore")
    for column in {"network", "other"} & set(rows) if "network" in rows else ():
        rows[column] = rows[column].map(lambda name: marked(name, guessed), na_action="ignore")
    first = [name for name in rows.columns[:1] if name != "x"]
    first += [name for name in ("anatomy", "other", "other_anatomy") if name in rows]
    return rows[[*first, *rows.columns.drop(first)]]


def _text(value: object) -> str | None:
    return re.sub(r"^'(?=[=+@-])", "", value) if isinstance(value, str) else None


def network_title(name: str, guessed: bool = False) -> str:
    if name.isdecimal():
        return f"network {name}"
    if name in STRUCTURES:
        return name.lower()
    return "guessed " * guessed + name + " network" * ("network" not in name.casefold())


def pair_title(first: str, second: str) -> str:
    return f"within {first}" if first == second else f"{first} \u2013 {second}"


def short_title(title: str, most: int) -> str:
    """Shorten a title of two places so that both are still named: first by their details, and then alike."""
    ends = title.split(" \u2013 ")
    if len(title) <= most or len(ends) != 2:
        return title
    room, ends = (most - 3) // 2, [re.sub(r" \(.*", "", end) for end in ends]
    return " \u2013 ".join(end if len(end) <= room else f"{end[: room - 1]}\u2026" for end in ends)


def with_details(name: str, details: Sequence[str | None]) -> str:
    more = ", ".join(filter(None, details))
    if not more:
        return name
    return f"{name[:-1]}; {more})" if name.endswith(")") else f"{name} ({more})"


def region_titles(regions: Sequence[str], places: Places) -> list[str]:
    """Give each region's anatomy first, and then its name, label and network, unless those repeat each other."""
    titles = []
    for index, (name, label, network) in enumerate(zip(regions, places.labels, places.networks, strict=True)):
        label = None if label is None or label == name or label.isdecimal() else label
        said, x, where = f"{name} {label or ''}", places.centres[index, 0], places.anatomical_names[index]
        repeats = network is None or (network in said and not network.isdecimal()) or (where and network in STRUCTURES)
        of_network = None if repeats else network_title(str(network), places.guessed[index])
        side = None if _SIDE.search(said) or not abs(x) > _MIDLINE else "left" if x < 0 else "right"
        own = "region " * name.isdecimal() + name
        titles.append(
            with_details(where, [own, label, of_network]) if where else with_details(own, [label, side, of_network])
        )
    return titles


def network_titles(about: Mapping[str, Any]) -> list[str]:
    """Name the networks that a sidecar lists. A number alone says nothing, so it gets the network's anatomy."""
    return [
        with_details(network_title(name, each["Guessed"]), [each["Anatomy"] if name.isdecimal() else None])
        for name, each in about["Networks"].items()
    ]
