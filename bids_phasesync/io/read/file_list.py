"""The files that --files names by a pattern or a table, each with its entities and its columns for a design."""

import glob
import os
import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path, PurePosixPath

from ...errors import DataError, MissingInputError, SelectionError, UsageError, listing
from .. import names
from . import matrices
from .file_patterns import is_pattern, matches, proposed_pattern
from .gifti import both_hemispheres
from .metadata import MAX_TR
from .participants import SUBJECT_COLUMNS, PeopleTable
from .runs import PARCELS, ListedFile
from .tables import MISSING, Table, key, read_table

# Each ending comes before those that it ends in.
FORMATS = {PARCELS: "regions", ".dtseries.nii": "cifti", ".nii.gz": "nifti", ".nii": "nifti", ".gii": "gifti"}
FORMATS |= dict.fromkeys(matrices.EXTENSIONS, "regions")
_MOST_COMPARED = 50_000
_SPELLINGS = {
    "file": ("file", "filename", "path"),
    "sub": SUBJECT_COLUMNS,
    "ses": ("ses", "session", "session_id"),
    "task": ("task",),
    "run": ("run",),
    "tr": ("tr", "RepetitionTime", "TR (s)"),
    "mask": ("mask",),
    "confounds": ("confounds",),
    "events": ("events",),
}


def format_of(path: Path) -> str:
    for ending, kind in FORMATS.items():
        if names.has_extension(path, ending):
            return kind
    raise DataError(
        f"{path}: --files reads {listing(FORMATS, 20)}, and no other kind. Convert it, as with 3dAFNItoNIFTI, "
        "fslchfiletype or mri_convert, or leave it out."
    )


@dataclass(frozen=True)
class FileList:
    """`rows` has a row for each of the `files`, with its subject and session, and then its columns for a design."""

    source: str  # the pattern, or the table's path
    files: list[ListedFile]
    rows: Table
    notes: list[str]

    def columns_of(self, file: ListedFile) -> dict[str, str]:
        return dict(zip(self.rows.header[2:], self.rows.rows[self.files.index(file)][2:], strict=True))

    def people_table(self, of_sessions: bool) -> PeopleTable | None:
        """Return the columns that change between a person's sessions, or else the others."""
        rows = self.rows

        def changes(column: int) -> bool:
            of_people, of_visits = ({(*row[:count], row[column]) for row in rows.rows} for count in (1, 2))
            visits = {tuple(row[:2]) for row in rows.rows}
            return len(of_people) > len({row[0] for row in rows.rows}) and len(of_visits) == len(visits)

        columns = [column for column in range(2, len(rows.header)) if changes(column) == of_sessions]
        header, *cells = ([row[i] for i in (*range(1 + of_sessions), *columns)] for row in (rows.header, *rows.rows))
        return PeopleTable(rows.path, replace(rows, header=header, rows=cells)) if columns else None


def list_files(root: Path, text: str) -> FileList:
    """Read --files, which is a pattern under `root`, a table of files, or one file."""
    places = [path for path in (Path(os.path.expanduser(text)).absolute(), root / text) if os.path.isfile(path)]
    if len({path.resolve() for path in places}) > 1:
        raise UsageError(f"--files {text} may be {places[0]} or {places[1]}. Give its whole path.")
    if not places and is_pattern(text):
        table = _table_of_matches(root, text)
        return _listed(text, table, [root], _unmatched(root, table.text(0)))
    if not places:
        raise MissingInputError(
            f"--files {text}: no such file, here or in {root}. Give a table of files, or a pattern with {{sub}} in it."
            + pattern_advice(root)
        )
    path = places[0]
    if names.has_extension(path, ".tsv", ".csv", ".txt") or not any(map(path.name.lower().endswith, _endings())):
        table = read_table(path, *_SPELLINGS["file"], "participant_id")
        if table.ends_in_summary():
            raise table.summary_fault()
        return _listed(str(path), table, [root, path.parent], [])
    table = Table(path, ["file", "sub"], [[str(path), "01"]], [1], None)
    return _listed(str(path), table, [root], [f"{path.name} is taken as sub-01."])


def _endings() -> list[str]:
    return [ending.lower() for ending in FORMATS]


def pattern_advice(root: Path) -> str:
    """Return a sentence that proposes --files for a folder's own names, or nothing."""
    if not (found := proposed_pattern(root, list(FORMATS))):
        return ""
    quoted = "'" + found[0].replace("'", "'\\''") + "'" if re.search(r'["$`\\!]', found[0]) else f'"{found[0]}"'
    assumed = (
        "\nThat takes files with the same {sub} to be one person's. If they are not, list them in a table of files."
    )
    assumed *= bool(re.search(r"\{(task|ses|run)\}", found[0]))
    which = f"its {found[1]} files of this name" if found[1] > 1 else "its one series"
    return f" To read {which} as preprocessed data, give\n  --files {quoted} --tr SECONDS{assumed}"


def _table_of_matches(root: Path, pattern: str) -> Table:
    inside = os.path.relpath(pattern, root) if os.path.isabs(pattern) else pattern
    found = matches(root, inside)
    if not found:
        raise SelectionError(
            f"--files {pattern} matches no file in {root}. It is a path from there, in quotes.{pattern_advice(root)}"
        )
    columns = list(next(iter(found.values())))
    if not {key(name) for name in columns} & set(map(key, SUBJECT_COLUMNS)):
        raise UsageError(f"--files {pattern} must say with {{sub}} whose each file is.{pattern_advice(root)}")
    rows = [[name, *values.values()] for name, values in found.items()]
    return Table(Path(f"--files {pattern}"), ["file", *columns], rows, list(range(1, len(rows) + 1)), None)


def _unmatched(root: Path, matched: list[str]) -> list[str]:
    """Name the files of the same kind and depth as the matches, in case the pattern was meant to take them."""
    first, taken = PurePosixPath(matched[0]), set(matched)
    alike = islice(glob.iglob("/".join("*" * len(first.parts)), root_dir=root), _MOST_COMPARED)
    others = sorted(name for name in alike if name.lower().endswith(first.suffix.lower()) and name not in taken)
    return [f"Not matched, though they lie beside the others: {listing(others, 5)}."] * bool(others)


def _listed(source: str, table: Table, folders: list[Path], notes: list[str]) -> FileList:
    columns = {name: table.find(*spellings) for name, spellings in _SPELLINGS.items()}
    columns |= {name: table.index(*_SPELLINGS[name]) for name in ("file", "sub")}
    others = [i for i, name in enumerate(table.header) if name and i not in columns.values()]
    files, rows, lines, spelt = dict[str, ListedFile](), [], [], defaultdict[tuple[str, str], set[str]](set)
    for index, (row, line) in enumerate(zip(table.rows, table.lines, strict=True)):
        cells = {name: row[i] for name, i in columns.items() if i is not None and row[i].casefold() not in MISSING}
        where = cells.get("file", "") if is_pattern(source) else f"{table.path}, line {line}"
        if lacking := [_SPELLINGS[name][0] for name in ("file", "sub") if name not in cells]:
            raise DataError(f"{where}: it has no {lacking[0]}. Fill it in, or remove the row.")
        entities = {"task": "unnamed"}
        for name in cells.keys() & {"sub", "ses", "task", "run"}:
            bare, entities[name] = _label(name, cells[name], where)
            spelt[name, entities[name]].add(bare)
        paths = {
            name: _located(cells[name], folders) for name in cells.keys() & {"file", "mask", "confounds", "events"}
        }
        tr = _repetition_time(table, index, columns["tr"]) if "tr" in cells else None
        path = paths.pop("file")
        path = both_hemispheres(path)[0] if names.has_extension(path, ".gii") and path.exists() else path
        new, name = ListedFile(path, entities, tr, **paths), names.stem(names.normalised(entities))
        if name not in files:
            files[name] = new
            rows.append([entities["sub"], entities.get("ses", ""), *(row[i] for i in others)])
            lines.append(line)
        elif files[name] != new or format_of(path) != "gifti":  # either hemisphere stands for both
            raise DataError(
                f"{files[name].path} and {path} would both be {name}. If they are one person's, tell them apart by "
                "ses, task or run. If they are not, give the people labels of their own in a table of files."
            )
    _refuse_repeats(list(files.values()))
    header = ["participant_id", "session_id", *(table.header[i] for i in others)]
    notes = [*notes, *_changed_labels(spelt, source)]
    return FileList(
        source, [files[name] for name in files], replace(table, header=header, rows=rows, lines=lines), notes
    )


def _label(entity: str, text: str, where: str) -> tuple[str, str]:
    """Return a label without its prefix, and as BIDS allows it. A spreadsheet may have written 1 as 1.0."""
    bare = re.sub(r"(?<=^\d)[.,]0+$|(?<=\d\d)[.,]0+$", "", re.sub(rf"(?i)^{entity}-(?=.)", "", text))
    if entity == "run":
        bare = re.sub(r"(?i)^run[ _]?(?=\d)", "", bare)
        if not bare.isdecimal():
            raise DataError(f"{where}: its run is {text!r}, and BIDS numbers runs. Make that a task or a ses.")
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", bare):
        raise DataError(f"{where}: a spreadsheet has rounded its {entity} to {text!r}. Save that column as text.")
    return bare, names.label(bare)


def _changed_labels(spelt: dict[tuple[str, str], set[str]], source: str) -> list[str]:
    for (entity, label), texts in spelt.items():
        if len(texts) > 1:
            raise DataError(
                f"{source}: {listing(map(repr, sorted(texts)))} would all be {entity}-{label}, since a BIDS label has "
                "only letters and digits. Spell them alike if they are the same, and otherwise rename them."
            )
    changed = [f"{text!r} is {entity}-{label}" for (entity, label), (text,) in spelt.items() if text != label]
    return [f"BIDS labels have only letters and digits, so {listing(sorted(changed), 3)}."] * bool(changed)


def _refuse_repeats(files: list[ListedFile]) -> None:
    """One series under two names would be in perfect synchrony with itself."""
    seen = dict[Path, ListedFile]()
    for file in files:
        if (other := seen.setdefault(file.path.resolve(), file)) is not file:
            raise DataError(
                f"{file.path} is listed for both {names.stem(other.entities)} and {names.stem(file.entities)}. "
                "Give each run its own file."
            )


def _located(text: str, folders: list[Path]) -> Path:
    """A table may come from Windows or macOS, which spell paths otherwise."""
    spellings = [text, text.replace("\\", "/"), unicodedata.normalize("NFD", text)]
    paths = [folder / os.path.expanduser(spelling) for folder in folders for spelling in spellings]
    return next(filter(os.path.lexists, paths), paths[0])


def _repetition_time(table: Table, row: int, column: int | None) -> float:
    assert column is not None
    tr = table.number(row, column)
    if not 0 < tr <= MAX_TR:
        raise DataError(
            f"{table.path}, line {table.lines[row]}: the TR is {tr:g}. Give seconds, above 0 and up to {MAX_TR:g}."
        )
    return tr
