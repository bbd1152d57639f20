"""All that a group analysis depends on, besides its runs and the options that the whole group shares."""

import os
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Input = Literal[
    "design", "groups", "blocks", "regressors", "events", "labels", "mesh", "networks", "members", "nuisance", "states",
    "repeats",
]  # fmt: skip
# These are an atlas's networks: of an analysis by network, and of one of regions that says something of them too.
OF_NETWORKS: tuple[Input, ...] = ("networks", "members")
# They name places and moments in the tables, and change no number.
ANNOTATIONS: tuple[Input, ...] = ("events", "labels", "mesh")


@dataclass(frozen=True)
class Fingerprint:
    """A stored result holds for as long as its analysis, planned afresh, has this fingerprint. All is plain JSON.

    Attributes
    ----------
    settings : options by name. A job that gives other values needs --overwrite.
    extras : options that only add outputs. A later job may add one, and need not repeat one.
    inputs : what identifies the content of each table that it read
    files : where the options said that those tables are; see `stored_path`
    """

    settings: dict[str, Any] = field(default_factory=dict)
    extras: dict[str, Any] = field(default_factory=dict)
    inputs: dict[Input, Any] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)

    def changed_inputs(self, now: "Fingerprint") -> list[Input]:
        """Return the inputs that both have, with other content."""
        return [name for name, content in self.inputs.items() if now.inputs.get(name, content) != content]

    def other_tables(self, now: "Fingerprint") -> bool:
        """Whether an input differs on which the numbers depend."""
        return any(name not in ANNOTATIONS for name in self.changed_inputs(now))

    def covers(self, asked: "Fingerprint") -> bool:
        """Whether a result that has this fingerprint is all that is asked for."""
        return (
            self.settings == asked.settings
            and asked.extras.items() <= self.extras.items()
            and asked.inputs.items() <= self.inputs.items()
        )


def regressors_digest(columns: Iterable[NDArray]) -> str:
    """Identify regressors by their values as a table of results gives them, whatever file they came from."""
    digest = 0
    for column in columns:
        values = np.nan_to_num([float(f"{value:.8g}") for value in column], posinf=0, neginf=0)
        largest = np.abs(values).max()
        shares = np.rint(1e7 * values / (largest or 1)).astype(np.int64)  # without the rounding errors around 0
        digest = zlib.crc32(f"{largest:.8g} {shares.tolist()}".encode(), digest)
    return f"{digest:08x}"


def stored_path(path: Path | str, input_root: Path) -> str:
    """Return a path as seen from the input, so that it outlasts a move of the whole study."""
    full = Path(path).expanduser().absolute()
    return Path(os.path.relpath(full.parent.resolve() / full.name, input_root.resolve())).as_posix()


def restored_path(stored: str, input_root: Path) -> Path:
    return Path(os.path.normpath(input_root.resolve() / stored))


def migrated_fingerprint(key: str, settings: dict[str, Any], inputs: Any, listed: list[str]) -> Fingerprint:
    """Sort what releases up to 0.2.0 stored for an analysis: one untyped value, and a list of words."""
    words = dict(word.partition(" ")[::2] for word in listed)
    extras: dict[str, Any] = {name: True for name in ("clusters", "labels") if name in words}
    named: dict[Input, Any] = {"labels": words.get("labels"), "events": words.get("episodes"), "mesh": "mesh" in words}
    if inputs and key == "synchrony":
        extras["save"] = ["pmaps"]
    elif inputs and key in ("population", "intersubject links"):
        settings, named["blocks"] = {**settings, "blocks": inputs[0]}, inputs[1]
    elif inputs and key == "states":
        extras["design"], extras["blocks"], named["design"] = inputs
    else:
        named["design" if key == "design" else "groups" if key == "comparison" else "regressors"] = inputs
    return Fingerprint(settings, extras, {name: content for name, content in named.items() if content})
