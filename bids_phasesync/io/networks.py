"""The networks of an atlas: which regions each has, and what a reader would call it."""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .places import ANATOMY, GUESSED, NETWORK_GUESSED, STRUCTURES, Places
from .read import anatomy

# Atlases mark with these the regions that are in no network.
_NO_NETWORK = re.compile(r"none|unassigned|uncertain|unknown|unlabell?ed|background|medial.?wall|[?-]+", re.IGNORECASE)


def natural_order(name: str) -> list[Any]:
    """Sort network 10 after network 2."""
    return [int(part) if index % 2 else part.casefold() for index, part in enumerate(re.split(r"([0-9]+)", name))]


@dataclass(frozen=True, eq=False)
class Networks:
    """`members` has the indices of each one's regions, among the atlas's `regions` at these `places`."""

    names: list[str]
    members: list[NDArray]
    regions: Sequence[str]
    places: Places

    @classmethod
    def of(cls, regions: Sequence[str], places: Places) -> "Networks | None":
        """None unless there are several, and some network has several regions."""
        given = dict.fromkeys(name for name in places.networks if name and not _NO_NETWORK.fullmatch(name))
        names = sorted(given, key=natural_order)
        members = [np.flatnonzero([each == name for each in places.networks]) for name in names]
        return cls(names, members, regions, places) if len(names) > 1 and max(map(len, members)) > 1 else None

    @property
    def digest(self) -> str:
        return f"{zlib.crc32(repr((self.names, [each.tolist() for each in self.members])).encode()):08x}"

    def with_members(self, members: list[NDArray]) -> "Networks":
        return replace(self, members=members)

    @property
    def guessed(self) -> list[bool]:
        return [self.places.network_source == GUESSED and name not in STRUCTURES for name in self.names]

    @property
    def anatomy(self) -> list[str | None]:
        """Where most of each one's regions lie, on either side."""
        named = self.places.anatomical_names
        return [anatomy.summary(named[i] and anatomy.main_part(str(named[i])) for i in own) for own in self.members]

    def last_columns(self, rows: NDArray, prefix: str = "") -> dict[str, Any]:
        """Return the columns that end a table whose rows are about these networks."""
        columns: dict[str, Sequence] = {"n_regions": list(map(len, self.members))}
        columns |= {"network_guessed": self.guessed} if any(self.guessed) else {}
        columns["anatomy"] = self.anatomy
        return {prefix + name: [values[row] for row in rows] for name, values in columns.items()}

    def about_columns(self) -> dict[str, Any]:
        return {
            "n_regions": {"Description": "How many regions the network's values are of"},
            **({"network_guessed": NETWORK_GUESSED} if any(self.guessed) else {}),
            "anatomy": {**ANATOMY, "Description": f"The commonest among its regions. {ANATOMY['Description']}"},
        }

    def listing(self) -> dict[str, Any]:
        """Return what every sidecar says of them."""
        every = zip(self.names, self.members, self.guessed, self.anatomy, strict=True)
        return {
            "NetworkSource": self.places.network_source,
            "Networks": {
                name: {"Regions": [self.regions[i] for i in own], "Guessed": guessed, "Anatomy": where}
                for name, own, guessed, where in every
            },
        }
