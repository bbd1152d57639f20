"""What a reader would call a group or a run, in place of the name of its files."""

from collections.abc import Mapping

from ..io import names

_WORDS = {"ses": "session", "acq": "acquisition", "dir": "phase-encoding direction", "rec": "reconstruction"}
_PLACEHOLDERS = {("task", "unnamed"), ("task", "pooled"), ("tpl", "unspecified"), ("space", "unspecified")}


def entities_in_words(entities: Mapping[str, str], with_space: bool = True) -> str:
    """Such as "task film, session 1, in MNI152NLin2009cAsym space". It is empty if they say nothing."""
    known = {key: label for key, label in entities.items() if (key, label) not in _PLACEHOLDERS}
    own = names.without(known, "sub", "tpl", "desc", *names.SPATIAL)
    parts = [
        "several tasks" if (key, label) == ("task", "mixed") else f"{_WORDS.get(key, key)} {label}"
        for key, label in own.items()
    ]
    if with_space and (space := known.get("tpl", known.get("space"))):
        parts.append(f"in {space} space")
    return ", ".join(parts)


def condition_in_words(condition: str) -> str:
    """Name a condition of --task-locking."""
    return "the task" if condition == "all" else f"'{condition}' events"
