"""Naming a state by the network that it overlaps, where the regions' names say which network each is in."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...measures.arrays import square

# As the atlases of Schaefer, Seitzman and Gordon spell them.
_NETWORK = re.compile(
    r"Vis(ual|Cent|Peri)?|(SomMot|DorsAttn|SalVentAttn|Limbic|Cont|Default)[ABC]?|TempPar|DefaultMode|Auditory|Salience"
    r"|Reward|Somatomotor(Dorsal|Lateral)|SM(hand|mouth)|(Dorsal|Ventral)(Attention|Attn)|CinguloOperc(ular)?"
    r"|FrontoParietal|MedialTemporalLobe|ParietoMedial|MedialParietal|ParietoOccip|RetrosplenialTemporal"
)
LEAST_OVERLAP = 0.3
GLOBAL, MIXED = "global", "mixed"


def networks_in(names: Sequence[str]) -> list[str | None] | None:
    """Return each region's network, if the names of most give one."""
    found = [next(filter(_NETWORK.fullmatch, re.split(r"[_ .-]", name)), None) for name in names]
    return found if 2 * found.count(None) < len(found) and len(set(found) - {None}) > 1 else None


def region_pattern(centroid: NDArray, n_regions: int, of_links: bool) -> NDArray:
    """Return a value per region, positive where it stands apart from most: of links, their leading eigenvector."""
    if not of_links:
        return centroid
    vector = np.linalg.eigh(square(centroid, n_regions, 1))[1][:, -1]
    return -vector if (np.sign(vector).sum() or vector.sum()) > 0 else vector


def overlaps(pattern: NDArray, networks: Sequence[str | None]) -> dict[str, float]:
    """Return Pearson's r between the pattern's positive part and each network; NaN if no region stands apart."""
    apart, found = np.maximum(pattern, 0), {}
    for name in dict.fromkeys(filter(None, networks)):
        inside = np.array([network == name for network in networks])
        found[name] = float(np.corrcoef(apart, inside)[0, 1]) if np.ptp(apart) and not inside.all() else np.nan
    return found


def state_name(found: dict[str, float]) -> str:
    known = {name: r for name, r in found.items() if np.isfinite(r)}
    if not known:
        return GLOBAL
    best = max(known, key=known.__getitem__)
    return best if known[best] >= LEAST_OVERLAP else MIXED
