"""BIDS file names."""

import re
import unicodedata
import zlib
from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import NamedTuple

from ..errors import UsageError
from . import catalog

Entities = dict[str, str]
CITATION = "logs/CITATION.md"
PEOPLE_FILES = ("desc-people_stats.tsv", "desc-people_stats.json")  # the long table of people, and its sidecar

# The order of the BIDS schema, with `stat` where its proposal puts it. Unknown entities go before `space`.
ORDER = (
    *("sub", "tpl", "ses", "cohort", "task", "acq", "ce", "rec", "dir", "run", "echo", "part", "hemi"),
    *("", "space", "chunk", "atlas", "seg", "res", "den", "label", "stat", "desc"),
)
LONG_NAMES = {
    "subject": "sub",
    "session": "ses",
    "acquisition": "acq",
    "ceagent": "ce",
    "reconstruction": "rec",
    "direction": "dir",
    "resolution": "res",
    "density": "den",
    "segmentation": "seg",
    "description": "desc",
}
SPATIAL = ("space", "cohort", "res", "den")
NUMBERED = ("run", "echo", "res", "cohort", "chunk")
NATIVE_SPACES = (
    "T1w",
    "T2w",
    "anat",
    "func",
    "run",
    "bold",
    "boldref",
    "sbref",
    "orig",
    "individual",
    "fsnative",
    "scanner",
)


class Name(NamedTuple):
    entities: Entities
    suffix: str
    extension: str


def parse(name: str) -> Name:
    """Split a file name, without its folders. Values stay text, so `run-1` and `run-01` differ.

    pybids drops the entities that it does not know, such as `hash`, `cohort`, `stat` and `tpl`, so different files
    would pass for one. It also takes a dot in a value for the start of the extension.
    """
    *leading, last = name.split("_")  # giga_connectome puts a dot in some values, so the extension is in the last
    last, dot, extension = last.partition(".")
    parts = [*leading, last]
    pairs = [part.split("-", 1) for part in parts if "-" in part]
    return Name(dict(pairs), "" if "-" in parts[-1] else parts[-1], dot + extension)


def has_extension(path: PurePath, *endings: str) -> bool:
    """Whether a file's name ends in one of these, in upper or lower case."""
    return path.name.lower().endswith(tuple(ending.lower() for ending in endings))


def stem(entities: Mapping[str, str]) -> str:
    keys = sorted(entities, key=lambda key: ORDER.index(key if key in ORDER else ""))
    return "_".join(f"{key}-{entities[key]}" for key in keys)


def path(entities: Mapping[str, str], suffix: str, extension: str, datatype: str = "func") -> str:
    """Return a file's path inside the dataset."""
    folder_keys = ("sub", "ses") if "sub" in entities else ("tpl", "cohort")
    folders = [f"{key}-{entities[key]}" for key in folder_keys if key in entities]
    return "/".join([*folders, datatype, f"{stem(entities)}_{suffix}{extension}"])


def mask_of(entities: Mapping[str, str]) -> tuple[Entities, str]:
    """Return the entities and folder of a run's or a group's mask. BIDS allows no `dir` in anat/."""
    if "sub" in entities:
        return {**entities, "desc": catalog.PHASE}, "func"
    return {**without(entities, "dir"), "desc": catalog.GROUP_MASK + entities.get("dir", "")}, "anat"


def without(entities: Mapping[str, str], *keys: str) -> Entities:
    return {key: value for key, value in entities.items() if key not in keys}


def with_cohort(entities: Mapping[str, str]) -> Entities:
    """Spell `space-X+5` as `space-X_cohort-5`. fMRIPrep has written both."""
    space, _, cohort = entities.get("space", "").partition("+")
    return {**entities, "space": space, "cohort": cohort} if cohort else dict(entities)


def plain(key: str, value: str) -> str:
    """Drop the leading zeros of an entity that is a number."""
    return str(int(value)) if key in NUMBERED and value.isdecimal() else value


def normalised(entities: Mapping[str, str]) -> Entities:
    return {key: plain(key, value) for key, value in entities.items()}


def label(text: str) -> str:
    """Make a user's text safe as an entity value: ASCII letters and digits, or a checksum if it has none."""
    letters = re.sub("[^A-Za-z0-9]", "", unicodedata.normalize("NFKD", text))
    return letters[:40] or f"x{zlib.crc32(text.encode(errors='replace')):08x}"


def camel_labels(texts: Iterable[str], what: str) -> dict[str, str]:
    """Give each text a capitalised label to append to a `desc`, and refuse two that would share files."""
    labels: dict[str, str] = {}
    for text in texts:
        new = label(text)[0].upper() + label(text)[1:]
        for other, taken in labels.items():
            if taken.lower() == new.lower():
                raise UsageError(f"The {what} {other!r} and {text!r} would both be {new!r} in file names. Rename one.")
        labels[text] = new
    return labels
