"""The comparison of two groups against a plain jackknife."""

import numpy as np
import pytest
import reference

from bids_phasesync.inference.people.engine import estimates_of
from bids_phasesync.inference.people.two_groups import TwoGroups
from bids_phasesync.inference.people.values import pair_values
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.measures.arrays import links
from bids_phasesync.measures.group import GROUP_MEASURES
from bids_phasesync.measures.phase_chunk import PhaseChunk
from bids_phasesync.signal.phase import encode


def summary(pairs, members):
    def mean(who):
        return pairs[:, who][:, :, who][:, ~np.eye(len(who), dtype=bool)].mean(axis=1)

    who = np.flatnonzero(members)
    return mean(who), (len(who) - 1) * np.var([mean(np.delete(who, i)) for i in range(len(who))], axis=0)


@pytest.mark.parametrize("name", ["ips", "sbps", "isbps", "ipc", "isfc"])
@pytest.mark.parametrize("n_people", [9, 45])
def test_differences_and_counts_equal_the_twin(name, n_people):
    rng, first = np.random.default_rng(0), np.arange(n_people) % 3 == 0
    phases = rng.normal(0, 1.5, (7, n_people, 50)) + rng.normal(0, 2, 50)
    block = PhaseChunk(encode(phases), rng.uniform(1, 2, phases.shape).astype(np.float32))
    block = block.linked(links(7)) if GROUP_MEASURES[name].linked else block
    pairs = GROUP_MEASURES[name].pair_values(next(block.batches(len(block)))[1])
    drawn = [first, *np.random.default_rng(1).permuted(np.tile(first, (19, 1)), axis=1)]
    (a, a_variance), (b, b_variance) = (
        np.swapaxes([summary(pairs, split == side) for split in drawn], 0, 1) for side in (True, False)
    )
    t = np.abs(a - b) / np.sqrt(a_variance + b_variance + 0.01 * ((a - b) ** 2).mean(axis=0))
    test = TwoGroups(GROUP_MEASURES[name], People.of(range(n_people)), first, 19, 1)
    values = test.values_of(block)
    found = estimates_of([test], values)["difference"]
    np.testing.assert_allclose(found.effect, (a - b)[0], atol=1e-5)
    np.testing.assert_allclose(test.test(values).nulls[0][:, 0], t.T, atol=1e-4)
    np.testing.assert_allclose(found.p_fwe, reference.step_down(t[0] - 1e-9, t[1:]))


@pytest.mark.parametrize("name", ["isbps", "ipc", "isfc"])
@pytest.mark.parametrize(("n_people", "n_frames", "spread"), [(2, 7, 2), (17, 51, 2), (50, 300, 2), (33, 300, 0)])
def test_single_precision_products_of_links_equal_the_twin(name, n_people, n_frames, spread):
    rng, measure = np.random.default_rng(0), GROUP_MEASURES[name]
    phases = rng.normal(0, spread, (4, n_people, n_frames)) + rng.normal(0, 2, n_frames)
    block = PhaseChunk(encode(phases), rng.uniform(1, 2, phases.shape).astype(np.float32)).linked(links(4))
    expected = measure.pair_values(next(block.batches(len(block)))[1])
    np.testing.assert_allclose(pair_values(measure, block, People.of(range(n_people))), expected, atol=2e-6)
