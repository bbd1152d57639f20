"""Kernels take tiles that suit the processor's registers. Neither those nor the instruction set change a result."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bids_phasesync as ps
from bids_phasesync.inference.repeated_runs import People
from bids_phasesync.kernels import simd

pytestmark = pytest.mark.slow


def results():
    from bids_phasesync.inference.people.engine import estimates_of
    from bids_phasesync.inference.people.two_groups import TwoGroups
    from bids_phasesync.kernels import windows
    from bids_phasesync.measures.group import GROUP_MEASURES
    from bids_phasesync.measures.phase_chunk import PhaseChunk

    rng = np.random.default_rng(0)
    slow = ps.instantaneous_phase(rng.normal(size=(43, 411, 64)), 0.4)[:, 100:-100]
    sbps = ps.shift_test(slow, "sbps", 70)
    ips = ps.shift_test(slow[:9, :, :50], "ips", 70)
    links = PhaseChunk(rng.integers(-32768, 32767, (5, 43, 51), np.int16)).linked(ps.links(5))
    compared = [
        TwoGroups(GROUP_MEASURES[name], People.of(range(43)), np.arange(43) < 20, 99, 0) for name in ("isbps", "ipc")
    ]
    compared = [estimates_of([test], test.values_of(links))["difference"] for test in compared]
    events = pd.DataFrame({"onset": np.arange(15, 300, 36.0), "duration": 20.0})
    locking = ps.locking_test(rng.normal(size=(150, 37)), events, 2, (0.015, 0.045), n_permutations=99)
    return {
        "frames": np.stack([sbps.series, sbps.series_p, sbps.series_p_fwe_space, sbps.series_p_fwe]),
        "means": np.stack([sbps.p, sbps.p_fwe]),
        "small group": np.vstack([ips.series_p_fwe_space, ips.series_p_fwe, ips.p, ips.p_fwe]),
        "groups": np.stack([[each.effect, each.p_fwe] for each in compared]),
        "windows": windows.mean_correlation(rng.normal(size=(2, 3, 100)).astype(np.float32), 11),
        "locking": locking.p,
    }


def test_the_other_tiles_on_a_plain_processor_give_the_same_results(tmp_path):
    plain = {**os.environ, "NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, __file__, str(int(not simd.WIDE)), tmp_path / "other.npz"], env=plain, check=True)
    own, other = results(), np.load(tmp_path / "other.npz")
    for name in ("frames", "means", "small group", "groups"):
        np.testing.assert_array_equal(own[name], other[name], err_msg=name)
    # Without fused multiplication the last bit differs, which in locking can move a frame to the next bin.
    np.testing.assert_allclose(own["windows"], other["windows"], atol=2e-7)
    np.testing.assert_allclose(own["locking"], other["locking"], atol=0.011)


if __name__ == "__main__":
    simd.WIDE = bool(int(sys.argv[1]))
    np.savez(sys.argv[2], **results())
