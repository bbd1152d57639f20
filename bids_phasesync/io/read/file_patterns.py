"""The patterns of --files, such as {group}/sub{sub}.mat: matching one, and proposing one for a folder."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path, PurePosixPath

from ...errors import UsageError
from .datasets import made_by_us

_PARTS = re.compile(r"(\{[^{}/]*\}|\*\*/|\*+)")
# What a name in braces may match, in the order in which they are tried: a word, then ever more.
_VALUES = ("[A-Za-z0-9]+", "[^/_]+", "[^/]+")
_MOST_SEARCHED = 20_000
_NOT_SERIES = re.compile(
    r"mask|anat|t1w?\b|t2w|event|onset|confound|regressor|motion|^rp_|participant|readme|atlas_|label|dseg|ref\b|mean_",
    re.IGNORECASE,
)


def is_pattern(text: str) -> bool:
    return bool(_PARTS.search(text))


def matches(root: Path, pattern: str) -> dict[str, dict[str, str]]:
    """Return each file that a pattern matches, by its path under `root`, with the value of each name in braces."""
    parts = _PARTS.split(pattern.removeprefix("./"))
    for before, between, after in zip(parts[1::2], parts[2::2], parts[3::2], strict=False):
        if not between and before[0] == after[0] == "{":
            raise UsageError(f"--files cannot tell where {before} ends and {after} begins. Give a table of files.")
    if "{}" in parts or re.search("[{}]", "".join(parts[::2])):
        raise UsageError(f"--files {pattern}: each pair of braces holds one name, as in {{sub}}. Mend the pattern.")
    found = _within(root, parts)
    if not found and parts[1:2] == ["*"] and not parts[0]:  # a leading * may stand for several folders
        found = _within(root, ["", "**/", *parts])
    if not found and "/*/" in pattern:
        found = _within(root, _PARTS.split(pattern.removeprefix("./").replace("/*/", "/**/")))
    return found


def _within(root: Path, parts: Sequence[str]) -> dict[str, dict[str, str]]:
    wildcards = "".join(
        glob.escape(part) if index % 2 == 0 else part if part == "**/" else "*" for index, part in enumerate(parts)
    )
    names = sorted(glob.glob(re.sub(r"\*+(?!/)|(?<=[^/*])\*+", "*", wildcards), root_dir=root, recursive=True))
    folders = {parent for name in names for parent in PurePosixPath(name).parents}
    ours = {folder for folder in folders if made_by_us(root / folder)}
    files = (name for name in names if not (root / name).is_dir() and ours.isdisjoint(PurePosixPath(name).parents))
    return {name: values for name in files if (values := _values_in(name, parts)) is not None}


def _values_in(name: str, parts: Sequence[str]) -> dict[str, str] | None:
    """Read a name from the left and from the right, and refuse it if that gives other values."""
    for value in _VALUES:
        found = [re.fullmatch(_regex(parts, value, from_left), name) for from_left in (True, False)]
        keys = list(dict.fromkeys(part[1:-1].strip() for part in parts[1::2] if part[0] == "{"))
        readings = [dict(zip(keys, match.groups(), strict=True)) for match in found if match]
        if len(readings) == 2 and readings[0] != readings[1]:
            key = next(key for key in keys if readings[0][key] != readings[1][key])
            raise UsageError(
                f"--files fits {name} in two ways, with {{{key}}} as {readings[0][key]!r} or {readings[1][key]!r}. "
                "Spell out more of the name in the pattern."
            )
        if readings:
            return readings[0]
    return None


def _regex(parts: Sequence[str], value: str, from_left: bool) -> str:
    """Beside a *, a value ends where a word does."""
    keys, regex = list[str](), ""
    for index, part in enumerate(parts):
        if index % 2 == 0:
            regex += re.escape(part)
        elif part[0] == "*":
            regex += "(?:.*/)?" if part == "**/" else "[^/]*" + "?" * from_left
        elif (key := part[1:-1].strip()) in keys:
            regex += f"(?:\\{keys.index(key) + 1})"
        else:
            keys.append(key)
            after_star, before_star = (
                index > 1 and not parts[index - 1],
                index + 2 < len(parts) and not parts[index + 1],
            )
            regex += "(?<![A-Za-z0-9])" * after_star + f"({value}{'?' * (not from_left)})"
            regex += "(?![A-Za-z0-9])" * before_star
    return regex


def proposed_pattern(root: Path, extensions: Sequence[str]) -> tuple[str, int] | None:
    """Return a pattern for the largest set of files that are named alike, and how many it matches."""
    alike, endings = defaultdict(list), tuple(extension.lower() for extension in extensions)
    for name in islice(_walk(root), _MOST_SEARCHED):
        ending = next((ending for ending in endings if name.lower().endswith(ending)), None)
        if ending and not _NOT_SERIES.search(PurePosixPath(name).name) and not re.search("[{}*]", name):
            tokens = [*re.split(r"([-_./ ])", name[: -len(ending)]), name[-len(ending) :]]
            alike[(*tokens[1:-1:2], tokens[-1])].append(tokens)

    def size(files: list[list[str]]) -> int:
        first = root / "".join(files[0])
        return len(files) * (first.stat().st_size if first.exists() else 0)

    for files in sorted(alike.values(), key=size, reverse=True)[:5]:
        pattern = _generalised(files)
        try:
            if count := 1 if len(files) == 1 else len(matches(root, pattern)):
                return pattern, count
        except UsageError:
            continue
    return None


def _walk(root: Path) -> Iterator[str]:
    for folder, inner, files in os.walk(root):
        inner[:] = sorted(name for name in inner if name[0] != "." and not made_by_us(Path(folder, name)))
        yield from (Path(folder, name).relative_to(root).as_posix() for name in sorted(files) if name[0] != ".")


def _generalised(files: list[list[str]]) -> str:
    """Put a name in braces for each word that varies. The one with the most values is the subject."""
    words, varying = list(files[0]), dict[int, tuple[str, tuple[str, ...]]]()
    for index, column in enumerate(zip(*files, strict=True)):
        if len(set(column)) > 1:
            starts = {re.split(r"\d", word)[0] if re.search(r"\d", word) else "" for word in column}
            prefix = starts.pop() if len(starts) == 1 else ""
            varying[index] = prefix, tuple(word[len(prefix) :] for word in column)

    def title(index: int) -> str:
        return (varying[index][0] or "".join(files[0][max(0, index - 2) : index - 1])).lower()

    ranked = sorted(
        varying,
        key=lambda index: (
            title(index).startswith("sub"),
            not title(index).startswith(("run", "ses", "task")),
            min(len(re.findall(r"\d", value)) for value in varying[index][1]),
            len(set(varying[index][1])),
            index,
        ),
    )
    names, subjects = dict[tuple[str, ...], str](), varying[ranked[-1]][1] if varying else ()
    for index in reversed(ranked):
        prefix, values = varying[index]
        within_people = len(set(zip(subjects, values, strict=True))) > len(set(subjects))
        if not names:
            options = ["sub"]
        elif set(values) in ({"L", "R"}, {"lh", "rh"}, {"left", "right"}):
            options = []
        elif within_people:
            numbered = "run" if all(map(str.isdecimal, values)) else "task"
            options = [*(key for key in ("ses", "task") if title(index).startswith(key)), numbered, "ses"]
        else:
            options = ["group", "site"] * (len(set(values)) < len(set(subjects)))
        free = [name for name in options if name not in names.values()]
        name = names.setdefault(values, free[0] if free else "")
        words[index] = prefix + (f"{{{name}}}" if name else "*")
    return "".join(words)
