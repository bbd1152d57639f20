"""Anatomical names, and networks that are guessed from positions."""

from dataclasses import replace

import numpy as np
import pytest

from bids_phasesync.io.places import Gazetteer, Places
from bids_phasesync.io.read import anatomy
from bids_phasesync.io.read.guessed_networks import with_guessed_networks


@pytest.mark.parametrize(
    ("point", "name"),
    [
        ((-23, -53, -23), "left cerebellum"),
        ((58, -18, 4), "right superior temporal cortex"),
        ((-30, -92, 2), "left lateral occipital cortex"),
        ((10, -18, 8), "right thalamus"),
        ((-24, -4, -20), "left amygdala"),
        ((0, -30, -35), "brainstem"),
        ((120, 120, 120), None),
        ((np.nan, np.nan, np.nan), None),
    ],
)
def test_landmarks(point, name):
    assert anatomy.of_points(np.array([point], float)) == [name]


def test_a_vertex_is_never_named_outside_the_cortex():
    assert "fusiform" in anatomy.of_points(np.array([[-23.0, -53, -23]]), on_cortex=True)[0]


def test_a_region_of_both_sides_is_not_named_by_its_centre():
    points = np.array([[58.0, -18, 4], [-58, -18, 2]])
    (name,) = anatomy.of_regions(Gazetteer(["auditory"], points, np.zeros(2, int), 0))
    assert name == "left and right superior temporal cortex"


def test_a_guess_is_marked_and_is_not_made_outside_the_cortex():
    centres = np.array([[-23.0, -53, -23], [10, -18, 8], [-30, -92, 2]])
    places = with_guessed_networks(replace(Places.unknown(3), centres=centres, anatomy=anatomy.of_points(centres)))
    assert places.networks == ["Cerebellum", "Subcortex", "Visual"] and places.guessed == [False, False, True]
