"""The labels in the path of a file of --regressors, and the files that are named alike for other runs."""

import glob
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from ....io.read.study import plain_label

_LOOSELY = {"run": "run", "ses": "ses(?:sion)?"}  # as in run2 or session_2
_LABEL = "[A-Za-z0-9]+"
_WORD_START, _WORD_END = "(?<![A-Za-z0-9])", r"(?![A-Za-z0-9]|-\d)"
# As in filmRun1Events and ses1run2, but not in the ranges Run1-4 and Run1To4.
_CAMEL_START = r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"
_CAMEL_END = rf"(?:{_WORD_END}|(?!To\d|And\d)(?=[A-Z][a-z]|run|ses))"


class Mark(NamedTuple):
    """An entity's label in one part of a path.

    A folder, or a name such as dryRun1, may be so called for other reasons. Only the others are `sure`.
    """

    entity: str
    part: int
    match: re.Match[str]
    sure: bool

    @property
    def label(self) -> str:
        return plain_label(self.entity, self.match[1])


def _label_in(name: str, entity: str, camel: bool) -> re.Match[str] | None:
    spelt = f"(?i:{_LOOSELY.get(entity, re.escape(entity))})"
    if entity not in _LOOSELY:
        return re.search(f"{_WORD_START}{spelt}-({_LABEL})", name)
    start, end = (_CAMEL_START, _CAMEL_END) if camel else (_WORD_START, _WORD_END)
    return re.search(rf"{start}{spelt}(?:-|_?(?=\d+{end}))((?<=-){_LABEL}|\d+)", name)


def marks_in(path: Path, entities: Iterable[str], dataset: Path) -> list[Mark]:
    """Return each entity's label nearest the file, and its repeats. Folders that hold the dataset name no run."""
    last, marks = len(path.parts) - 1, list[Mark]()
    parts = [at for at in range(last, 0, -1) if not dataset.is_relative_to(Path(*path.parts[: at + 1]).resolve())]
    for entity in entities:
        plainly = _label_in(path.name, entity, camel=False)
        found = [
            Mark(entity, at, match, bool(plainly))
            for at in parts
            if (match := _label_in(path.parts[at], entity, False) or _label_in(path.parts[at], entity, True))
        ]
        marks += [mark for mark in found if mark.label == found[0].label]
    return marks


def named_alike(path: Path, marks: Sequence[Mark]) -> Iterator[tuple[Path, dict[str, str]]]:
    """Yield the files whose paths differ from this one at its marks alone, with their labels."""
    ordered = sorted(marks, key=lambda mark: (mark.part, mark.match.start(1)))
    pieces = []  # of each part, the text around its labels
    for at, part in enumerate(path.parts):
        cuts = [0, *(cut for mark in ordered if mark.part == at for cut in mark.match.span(1)), len(part)]
        pieces.append([part[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True)])
    wildcards = Path(*("*".join(map(glob.escape, texts)) for texts in pieces))
    forms = iter(_LABEL if "-" in mark.match[0] else r"\d+" for mark in ordered)
    pattern = "/".join(
        re.escape(first) + "".join(f"({next(forms)}){re.escape(text)}" for text in rest) for first, *rest in pieces
    )
    for other in map(Path, sorted(glob.glob(str(wildcards)))):
        if match := re.fullmatch(pattern, "/".join(other.parts)):
            texts = zip(ordered, match.groups(), strict=True)
            labels = {(mark.entity, plain_label(mark.entity, text)) for mark, text in texts}
            if len(dict(labels)) == len(labels):
                yield other, dict(labels)
