"""Which runs the options select. Both levels use this."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ...errors import SelectionError, UsageError, hint, listing
from ...options import Options
from .. import names
from .metadata import read_json

_ABSENT, _ANY = "", "*"
_QUERY_WORDS = {"<Query.NONE: 1>": _ABSENT, "<Query.ANY: 2>": _ANY, "<Query.REQUIRED: 2>": _ANY}
# These describe the kind of file, which is already fixed.
_IGNORED = ("datatype", "suffix", "extension")


@dataclass(frozen=True)
class Selection:
    """The allowed values of entities."""

    allowed: dict[str, tuple[str, ...]]

    @classmethod
    def of(cls, options: Options) -> "Selection":
        allowed = _from_file(options) if options.bids_filter_file else {}
        for key, labels in (
            ("sub", options.participant_label),
            ("ses", options.session_label),
            ("task", options.task_id),
        ):
            if labels:
                allowed[key] = tuple(label.removeprefix(f"{key}-") for label in labels)
                if options.files:  # whose labels keep only letters and digits
                    allowed[key] = tuple(re.sub("[-_ ]", "", label) for label in allowed[key])
        if options.space:
            space, *modifiers = options.space.split(":")
            allowed["space"] = (_ABSENT if space in ("func", "boldref", "orig", "run") else space,)
            for modifier in modifiers:
                key, _, value = modifier.partition("-")
                if key not in names.SPATIAL or not value:
                    raise UsageError(
                        f"--space takes NAME, then :res-, :den- or :cohort- and a value, not {options.space!r}."
                    )
                allowed[key] = (value,)
        if len(allowed.get("space", ())) == 1:
            allowed |= {key: (value,) for key, value in names.with_cohort({"space": allowed["space"][0]}).items()}
        return cls(allowed)

    def of_subjects(self) -> "Selection":
        """Keep only the choice of subjects."""
        return Selection({"sub": self.allowed.get("sub", (_ANY,))})

    def without(self, *keys: str) -> "Selection":
        return Selection({key: values for key, values in self.allowed.items() if key not in keys})

    def matches(self, entities: Mapping[str, str]) -> bool:
        def fits(key: str, wanted: str) -> bool:
            values = [spelling.get(key, _ABSENT) for spelling in (names.with_cohort(entities), entities)]
            if wanted in (_ANY, _ABSENT):
                return bool(values[0]) == (wanted == _ANY)
            return any(names.plain(key, value) == names.plain(key, wanted) for value in values)

        return all(any(fits(key, wanted) for wanted in values) for key, values in self.allowed.items())

    def require(self, available: Iterable[Mapping[str, str]], where: str) -> None:
        """Raise unless something matches, and every subject, session and task asked for does."""
        available = list(available)
        chosen = [entities for entities in available if self.matches(entities)]
        for key, values in self.allowed.items():
            present = sorted({entities.get(key, "(none)") for entities in available})
            for value in values if key in ("sub", "ses", "task") or not chosen else ():
                if not any(Selection({key: (value,)}).matches(entities) for entities in available):
                    raise SelectionError(
                        f"{where} has no run with {key}-{value or '(none)'}.{hint(value, present)} It has {key}: "
                        f"{listing(present)}. Change the selection."
                    )
        left_out = set(self.allowed.get("sub", ())) - {entities["sub"] for entities in chosen} - {_ANY}
        if not chosen or left_out:
            whose = f" of sub-{listing(sorted(left_out))}" if left_out else ""
            wanted = ", ".join(f"{key} {'|'.join(values)}" for key, values in self.allowed.items())
            raise SelectionError(f"{where} has no run{whose} that matches all of: {wanted}. Change the selection.")


def _from_file(options: Options) -> dict[str, tuple[str, ...]]:
    assert options.bids_filter_file is not None
    content = read_json(options.bids_filter_file)
    sectioned = any(isinstance(value, dict) for value in content.values())
    query = content.get("bold", content.get("timeseries")) if sectioned else content
    if not isinstance(query, dict):
        raise UsageError(f'{options.bids_filter_file}: no "bold" section. Write {{"bold": {{"session": "1"}}}}.')
    allowed = {}
    known = [*names.LONG_NAMES, *filter(None, names.ORDER), "hash", *_IGNORED]
    for name, value in query.items():
        if name not in known:
            raise UsageError(
                f"{options.bids_filter_file}: {name!r} is not a BIDS entity.{hint(name, known)} Remove it."
            )
        if name not in _IGNORED:
            words = [_ABSENT if item is None else str(item) for item in (value if isinstance(value, list) else [value])]
            allowed[names.LONG_NAMES.get(name, name)] = tuple(_QUERY_WORDS.get(word, word) for word in words)
    return allowed
