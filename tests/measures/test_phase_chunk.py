"""Chunks of links share the work on their regions."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bids_phasesync as ps
from bids_phasesync.measures.phase_chunk import PhaseChunk


@pytest.mark.parametrize(("n_nodes", "size"), [(146, 146), (268, 584), (293, 146)])
def test_links_of_few_nodes_come_in_chunks_of_several_whole_tiles(n_nodes, size):
    assert PhaseChunk(np.zeros((n_nodes, 2, 2), np.int16)).chunks(True, 146).size == size


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=12), st.integers(1, 5))
@settings(derandomize=True, deadline=None)
def test_work_on_a_shared_end_is_done_once_and_reaches_each_of_its_links(pairs, size):
    block = PhaseChunk(np.arange(24, dtype=np.int16).reshape(4, 2, 3)).linked(np.array(pairs))
    for _, endpoints in block.batches(size):
        for nodes in endpoints:
            assert np.array_equal(nodes.per_node(np.negative), -nodes.codes)
            assert np.diff(nodes.distinct()[0].codes[:, 0, 0]).all()


def test_a_region_is_computed_once_for_all_chunks_of_its_links():
    codes, seen = np.arange(42, dtype=np.int16).reshape(7, 2, 3), []

    def raised(some, by):
        seen.extend((node, by) for node in some[:, 0, 0].tolist())
        return some + by

    chunks = PhaseChunk(codes).chunks(True, 2)
    for part, by in product(chunks.parts, (1, 2)):
        ((_, endpoints),) = chunks.read(part).batches(2)
        for nodes, regions in zip(endpoints, ps.links(7)[part].T, strict=True):
            np.testing.assert_array_equal(nodes.per_node(raised, by), codes[regions] + by)
    assert sorted(seen) == list(product(codes[:, 0, 0], (1, 2)))


@pytest.mark.parametrize(
    "change",
    [
        lambda block: block.subjects(np.array([True, False, True])),
        lambda block: block.rolled(np.array([1, 2, 3])),
        lambda block: block.by_segment()[1],
    ],
)
def test_other_subjects_or_frames_of_a_region_do_not_get_its_kept_values(change):
    block = (
        PhaseChunk(np.arange(60, dtype=np.int16).reshape(4, 3, 5), segments=(2, 3)).chunks(True, 6).read(slice(0, 6))
    )
    block.per_node(np.negative)
    changed = change(block)
    np.testing.assert_array_equal(changed.per_node(np.negative), -changed.codes)
