"""The names of Schaefer's parcels. The authors corrected many in 2019, and gave some old names to other parcels.

TemplateFlow's MNI tables still have the withdrawn names. Its fsaverage tables have the corrected ones.
"""

import re
from collections.abc import Sequence
from functools import cache

from . import templates

_REMEDY = "The built-in atlases, such as --labels schaefer400, have the corrected names for 7 networks."
_NAME = re.compile(r"(7|17)Networks_[LR]H_")
_SIZES = range(100, 1001, 100)
# By the number of networks, the sizes whose parcels were also given new numbers.
_REORDERED = {7: (900,), 17: (500, 600, 700, 800, 900, 1000)}


@cache
def current_names(count: int, networks: int = 7) -> tuple[str, ...]:
    """Return the names in the order of their labels, which count from 1."""
    table = templates.shipped_table(
        f"tpl-fsaverage/tpl-fsaverage_atlas-Schaefer2018_seg-{networks}n_scale-{count}_dseg.tsv"
    )
    return tuple(row["name"] for row in table if _NAME.match(row["name"]))


def _parcels(regions: Sequence[str]) -> tuple[list[str], int]:
    """Return the regions that are Schaefer's, as an atlas may add a subcortex, and their number of networks."""
    found = [match for name in regions if (match := _NAME.match(name))]
    return [match.string for match in found], int(found[0][1]) if found else 0


def is_withdrawn(regions: Sequence[str]) -> bool:
    """Whether these hold a whole parcellation under its names from before the correction."""
    parcels, networks = _parcels(regions)
    if len(parcels) not in _SIZES:
        return False
    return 0 < len(set(parcels) - set(current_names(len(parcels), networks))) < len(parcels) / 2


def caution(subject: str, remedy: str = _REMEDY) -> str:
    return (
        f"{subject} has parcel names that the authors of the Schaefer atlas withdrew in 2019, and some of them now "
        f"belong to other parcels. {remedy}"
    )


def corrected(regions: Sequence[str]) -> list[str] | None:
    """Return the regions with current names for any withdrawn ones, or None if their order does not tell which."""
    if not is_withdrawn(regions):
        return list(regions)
    parcels, networks = _parcels(regions)
    current = current_names(len(parcels), networks)
    # A parcel kept its hemisphere and network, though Limbic became LimbicA or LimbicB.
    in_order = all(new.startswith("_".join(old.split("_")[:3])) for old, new in zip(parcels, current, strict=True))
    unchanged = set(parcels) & set(current)
    moved = sum(old != new and old in unchanged for old, new in zip(parcels, current, strict=True))
    if len(parcels) in _REORDERED[networks] or not in_order or moved > len(parcels) / 4:
        return None
    renamed = dict(zip(parcels, current, strict=True))
    return [renamed.get(name, name) for name in regions]
