"""The names of an atlas's labels, from whatever list it ships with."""

import csv
import glob
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ...errors import DataError, listing
from ...messages import log
from ..names import has_extension
from .tables import is_number, key, read_table, read_text

NAME_COLUMNS = ("name", "label", "region", "roi", "region_name", "label_name", "roi_name", "seed")
INDEX_COLUMNS = ("index", "id", "value", "number")
_TABLE_ENDINGS = (".tsv", ".csv", ".txt")
_OTHER_ENDINGS = (".lut", ".ctab", ".nii.txt", "_info.txt", "_LUT.txt", ".xml")
# What an image's name may have and its list's may lack, since one list serves several grids.
_SPATIAL_PARTS = ("^$", "_(res|den)-[^_]+", "(^tpl-[^_]+_|_(space|res|den)-[^_]+)", r"_FSLMNI152_\dmm$")
_BACKGROUND = ("background", "unknown", "???")
Entries = list[tuple[float, str]]


def _beside(image: Path, endings: Sequence[str]) -> list[Path]:
    whole = re.split(r"\.nii|\.\w+\.gii", image.name, flags=re.IGNORECASE)[0]
    paths = []
    for stem in dict.fromkeys(re.sub(pattern, "", whole) for pattern in _SPATIAL_PARTS):
        present = sorted(image.parent.glob(f"{glob.escape(stem)}*"), reverse=True)  # lower case first
        paths += [path for end in endings for path in present if path.name[len(stem) :].lower() == end.lower()]
    return paths


def label_tables(image: Path) -> list[Path]:
    """Return the files beside an image that may be tables of its labels."""
    return _beside(image, _TABLE_ENDINGS)


def label_names(image: Path, values: Sequence[int]) -> dict[int, str]:
    """Return the name of each label in the list beside an image, which holds these `values`; nothing if it has none."""
    for ending in (_TABLE_ENDINGS, _OTHER_ENDINGS):
        for path in _beside(image, ending):
            if ending is _TABLE_ENDINGS:
                return _named(path, image, values)
            try:
                return _without_foreign_entries(_named(path, image, values), values)
            except DataError as error:  # a file with such a name may serve another purpose
                log.warning("%s It is not used to name the regions.", error)
    return {}


def _without_foreign_entries(named: dict[int, str], values: Sequence[int]) -> dict[int, str]:
    """A colour table that serves many atlases, such as FreeSurfer's, is only looked up."""
    return {value: named[value] for value in values} if len(named) > 2 * len(values) + 100 else named


def _named(path: Path, image: Path, values: Sequence[int]) -> dict[int, str]:
    entries = _entries(path, image, values)
    indices = np.array([index for index, _ in entries])
    if (indices != np.rint(indices)).any() or len(set(indices)) < len(indices):
        raise DataError(f"{path}: the index must hold each label's whole number once. Mend it.")
    named = {int(index): name for index, name in entries}
    if absent := sorted(set(values) - set(named)):
        raise DataError(
            f"{path}: no row for label {listing(absent)} of {image.name}. Does its index start at 0? Mend it."
        )
    return named


def _entries(path: Path, image: Path, values: Sequence[int]) -> Entries:
    text = read_text(path)
    if has_extension(path, ".xml"):
        return _xml_atlas(path, text)
    lines = [line.strip() for line in text.splitlines() if line.strip() and not line.lstrip().startswith("#")]
    if entries := _workbench_list(lines) or _numbered_list(lines) or _aal_list(lines, values):
        return entries
    if has_extension(path, "_info.txt"):
        raise DataError(f"{path}: not a label list of Workbench.")
    return _table(path, values) if not lines or _is_table(path, lines) else _plain_list(path, lines, image, values)


def _xml_atlas(path: Path, text: str) -> Entries:
    """Read SPM's or FSL's. FSL numbers a probabilistic atlas's volumes from 0, and its image's labels from 1."""
    try:
        root = ElementTree.fromstring(text.strip())
        if root.find(".//label/index") is not None:
            return [
                (int(label.findtext("index", "")), label.findtext("name", "").strip()) for label in root.iter("label")
            ]
        first = int(root.findtext("header/type", "").strip().lower().startswith("probab"))
        return [(first + int(label.attrib["index"]), (label.text or "").strip()) for label in root.iter("label")]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise DataError(
            f"{path}: not an atlas description of FSL or SPM ({error}). Give a table of index and name."
        ) from None


def _workbench_list(lines: list[str]) -> Entries:
    """Connectome Workbench alternates a line with the name and one with the label and its colour."""
    if len(lines) % 2 or not all(re.fullmatch(r"\d+(\s+\d+){4}", line) for line in lines[1::2]):
        return []
    return [(int(colour.split()[0]), name) for name, colour in zip(lines[::2], lines[1::2], strict=True)]


def _numbered_list(lines: list[str]) -> Entries:
    """Read lines of a label and a name, with numbers before the name (FSL, ITK-SNAP) or after (FreeSurfer, AAL)."""
    separators = (
        separator
        for separator in ("\t", ";", ",", " ")
        if all(re.match(rf"\d+ *{separator}", line.expandtabs() if separator == " " else line) for line in lines)
    )
    separator = next(separators, None)
    if separator is None or not lines:
        return []
    rows = [line.split() if separator in "\t " else _cells(line, separator) for line in lines]
    rest = [row[1:] for row in rows]
    before, after = (min(_leading_numbers(cells[::step]) for cells in rest) for step in (1, -1))
    if before >= 3:
        return [(int(row[0]), " ".join(row[1 + before :]).strip('"')) for row in rows]
    regions = _without_numbers(rest, after)
    return [(int(row[0]), name.strip('"')) for row, name in zip(rows, regions, strict=True)]


def _aal_list(lines: list[str], values: Sequence[int]) -> Entries:
    """The first AAL has lines of an abbreviation, a name and a label."""
    rows = [line.split() for line in lines]
    if not rows or not all(len(row) == 3 and row[2].isdecimal() for row in rows):
        return []
    return [(int(row[2]), row[1]) for row in rows] if "\t" in lines[0] and int(rows[0][2]) in values else []


def _without_numbers(rows: list[list[str]], count: int) -> list[str]:
    """Drop the numbers that follow each name, of which there are `count` if no name ends in a number."""

    def without(dropped: int) -> list[str]:
        return [" ".join(cells[: len(cells) - dropped]) for cells in rows]

    first_words = [cells[0] if cells else "" for cells in rows]
    if all(all(map(is_number, cells[1:])) for cells in rows) and len(set(first_words)) == len(rows):
        return first_words
    # Names such as "Vis 1" and "Area 17" keep their number, and lose only a colour.
    return without(min(count, 4) if count >= 3 else 0)


def _cells(line: str, separator: str) -> list[str]:
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator)) if cell.strip()]


def _leading_numbers(cells: list[str]) -> int:
    """Count the numbers that cells begin with, leaving one cell for the name."""
    return next((i for i, cell in enumerate(cells[:-1]) if not is_number(cell)), max(len(cells) - 1, 0))


def _is_table(path: Path, lines: list[str]) -> bool:
    """Tell columns from names that merely hold commas or spaces."""
    headings = set(map(key, (*NAME_COLUMNS, *INDEX_COLUMNS)))
    if any(len(headings & set(map(key, re.split(r'[\t,;| "]+', line)))) > 1 for line in lines[:20]):
        return True
    if sum(bool(re.match(r'"?\d+"?[\t,;| ]', line)) for line in lines) > len(lines) / 2:
        return True
    separators = "\t,;|" if has_extension(path, ".tsv", ".csv") else "\t"
    return any(all(len(_cells(line, separator)) > 1 for line in lines) for separator in separators)


def _table(path: Path, values: Sequence[int]) -> Entries:
    table = read_table(path, "index", *NAME_COLUMNS)
    numbered = table.find(*INDEX_COLUMNS)
    if numbered is None:  # the one column that holds every label
        wanted = set(map(str, values))
        holding = [column for column in range(len(table.header)) if wanted <= set(table.text(column))]
        numbered = holding[0] if len(holding) == 1 else table.index(*INDEX_COLUMNS)
    indices = table.numbers([numbered])[:, 0]
    headings = [name for name in NAME_COLUMNS if key(name) != key(table.header[numbered])]
    if table.ends_in_summary() and indices[-1] not in values:
        raise table.summary_fault()
    return list(zip(indices, table.text(table.index(*headings)), strict=True))


def _plain_list(path: Path, lines: list[str], image: Path, values: Sequence[int]) -> Entries:
    """Line N names label N, below any heading or name for the background."""
    regions = [re.sub(r'^"(.*)"$', r"\1", line).replace('""', '"') for line in lines]
    for skipped in ({*map(key, NAME_COLUMNS)}, _BACKGROUND):
        if len(regions) > values[-1] and key(regions[0]).removesuffix("s") in skipped:
            regions = regions[1:]
    if len(regions) < values[-1] or key(regions[0]) in _BACKGROUND:
        raise DataError(
            f"{path}: {len(regions)} names for {len(values)} labels up to {values[-1]} in {image.name}, which is "
            "ambiguous. Give a table with the columns index and name."
        )
    if len(regions) > values[-1]:
        log.warning(
            "%s has %d names, and %s labels up to %d. Label 1 is taken to be %r; if that is a heading, remove it.",
            path, len(regions), image.name, values[-1], regions[0],
        )  # fmt: skip
    return list(enumerate(regions, 1))
