"""The comparison of two groups against a plain jackknife."""

import numpy as np
import pytest
import reference

from bids_phasesync.inference.people.engine import estimates_of
from bids_phasesync.inference.people.two_groups import TwoGroups
from bids_phasesync.inference.people.values import pair_values
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.kernels import splits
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
    np.testing.assert_allclose(test.test(values).nulls[0][:, 0], t.T, atol=1e-3)
    np.testing.assert_allclose(found.p_fwe, reference.step_down(t[0] - 1e-9, t[1:]))


@pytest.mark.parametrize("n_people", [41, 64, 150])
@pytest.mark.parametrize("kind", ["noise", "one person apart", "two camps", "all alike"])
def test_integer_sums_over_splits_equal_the_twin_and_never_overflow(n_people, kind):
    rng, side = np.random.default_rng(0), np.arange(n_people) % 2
    pairs = {
        "noise": rng.normal(size=(n_people, n_people)),
        "one person apart": np.outer(np.arange(n_people) == 3, np.ones(n_people)),
        "two camps": np.equal.outer(side, side) * 1.0,
        "all alike": np.ones((n_people, n_people)),
    }[kind]
    pairs = (pairs + pairs.T).astype(np.float32)
    members = np.column_stack([side, np.ones(n_people), *(rng.permutation(side) for _ in range(9))])
    others = ~np.eye(n_people, dtype=bool)
    centred = (pairs - pairs[others].mean(dtype=float)) * others
    own = [centred @ marks * marks for marks in (members, 1 - members)]
    expected = np.array([(each**power).sum(axis=0) for each in own for power in (1, 2)])
    (found,) = splits.group_sums(pairs[None], *splits.as_subsets(members))
    size = np.abs(centred).max() + 1e-9
    step = size * n_people / 32000  # at most; equal pairs are all rounded the same way
    np.testing.assert_allclose(found[::2] / n_people**2, expected[::2] / n_people**2, atol=step / 2)
    np.testing.assert_allclose(found[1::2] / n_people**3, expected[1::2] / n_people**3, atol=step * size)


@pytest.mark.parametrize("name", ["isbps", "ipc", "isfc"])
@pytest.mark.parametrize(("n_people", "n_frames", "spread"), [(2, 7, 2), (17, 51, 2), (50, 300, 2), (33, 300, 0)])
def test_integer_products_of_links_equal_the_twin(name, n_people, n_frames, spread):
    rng, measure = np.random.default_rng(0), GROUP_MEASURES[name]
    phases = rng.normal(0, spread, (4, n_people, n_frames)) + rng.normal(0, 2, n_frames)
    block = PhaseChunk(encode(phases), rng.uniform(1, 2, phases.shape).astype(np.float32)).linked(links(4))
    expected = measure.pair_values(next(block.batches(len(block)))[1])
    np.testing.assert_allclose(pair_values(measure, block, People.of(range(n_people))), expected, atol=1e-4)
