"""The names of Schaefer's parcels. The authors corrected many in 2019, and gave some old names to other parcels.

TemplateFlow's MNI tables still have the withdrawn names. Its fsaverage tables have the corrected ones.
"""

import math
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


@cache
def _withdrawn_names(count: int, networks: int) -> tuple[str, ...]:
    """Return the names before the correction in the order of their labels, or none for a size that has no table."""
    template = f"tpl-{templates.SCHAEFER_SPACES[0]}"
    name = f"{template}/{template}_atlas-Schaefer2018_desc-{count}Parcels{networks}Networks_dseg.tsv"
    return tuple(row["name"] for row in templates.shipped_table(name)) if count in templates.SCHAEFER_SIZES else ()


def _parcels(regions: Sequence[str]) -> tuple[set[str], int, int]:
    """Return the regions that are Schaefer's, the size of their parcellation, and its number of networks.

    An atlas may add a subcortex, and a table may lack the parcels that were not covered.
    """
    found = [match for name in regions if (match := _NAME.match(name))]
    parcels = {match.string for match in found}
    return parcels, 100 * math.ceil(len(parcels) / 100), int(found[0][1]) if found else 0


def is_withdrawn(regions: Sequence[str]) -> bool:
    """Whether these hold a parcellation under its names from before the correction."""
    parcels, count, networks = _parcels(regions)
    if count not in _SIZES or not (unknown := parcels - set(current_names(count, networks))):
        return False
    if len(parcels) == count:
        return len(unknown) < count / 2
    part_of_a_larger = any(parcels <= set(current_names(size, networks)) for size in _SIZES)
    return parcels <= set(_withdrawn_names(count, networks)) and not part_of_a_larger


def caution(subject: str, remedy: str = _REMEDY) -> str:
    return (
        f"{subject} has parcel names that the authors of the Schaefer atlas withdrew in 2019, and some of them now "
        f"belong to other parcels. {remedy}"
    )


def corrected(regions: Sequence[str]) -> list[str] | None:
    """Return the regions with current names for any withdrawn ones, or None if it is not known which is which."""
    if not is_withdrawn(regions):
        return list(regions)
    parcels, count, networks = _parcels(regions)
    withdrawn = _withdrawn_names(count, networks)
    if count in _REORDERED[networks] or not parcels <= set(withdrawn):
        return None
    renamed = dict(zip(withdrawn, current_names(count, networks), strict=True))
    return [renamed.get(name, name) for name in regions]
