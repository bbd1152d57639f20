"""Guessing the network of a place in a standard space, for atlases that give none."""

from dataclasses import replace
from functools import cache

import numpy as np

from ..places import GUESSED, Gazetteer, Places
from . import anatomy, templates

_FARTHEST = 25.0  # mm, from a region of Seitzman's


@cache
def _seitzman() -> Gazetteer:
    """Those of its regions that lie in the cortex and have a network."""
    regions, centres = templates.coordinate_set("seitzman300")
    networks, structures = (
        [name.rpartition("_")[0] for name in regions],
        map(anatomy.structure_of, anatomy.of_points(centres)),
    )
    kept = np.flatnonzero([each[0] != "unassigned" and not each[1] for each in zip(networks, structures, strict=True)])
    return Gazetteer(networks, centres[kept], kept, 0)


def with_guessed_networks(places: Places) -> Places:
    """Give places in the cortex the network of the nearest of Seitzman's regions, and the others their structure.

    A reader would take a cerebellar region that is called somatomotor for motor cortex.
    """
    if not places.has_centres:
        return places
    nearest = _seitzman().nearest(places.centres, _FARTHEST)[0]
    networks = [
        anatomy.structure_of(name) or (None if region < 0 else _seitzman().names[region])
        for name, region in zip(places.anatomical_names, nearest, strict=True)
    ]
    return replace(places, networks=networks, network_source=GUESSED)
