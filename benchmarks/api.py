"""What `shift_test` costs beyond its null, in a process of its own so that its peak memory shows."""

import json
import subprocess
import sys

import numpy as np

import bids_phasesync as ps
from bids_phasesync.inference.shift.plan import IN_TIME
from bids_phasesync.parallel import spans
from bids_phasesync.resources import peak_memory_mb

from .measure import Context, best, row
from .nulls import FRAMES, SUBJECTS, analytic, app_null, regrouped


def _measure(features: int) -> None:
    some = np.angle(analytic(SUBJECTS, FRAMES, 256)).astype(np.float32).transpose(2, 0, 1)
    phases = np.empty((SUBJECTS, FRAMES, features), np.float32)
    for number, part in enumerate(spans(features, len(some))):
        phases[..., part] = regrouped(some, number).transpose(1, 2, 0)
    ps.shift_test(phases, nprocs=1)
    peak, size = 2**20 * peak_memory_mb(), {"chunks": features // 1000, "voxels": features, "repeats": 1}
    turns = [  # since a shared machine's speed varies
        [
            best(lambda: ps.shift_test(phases, nprocs=1), 1),
            *(app_null("ips", episodes=kind, **size) for kind in ("", IN_TIME)),
        ]
        for _ in range(5)
    ]
    print(json.dumps([*np.min(turns, axis=0), peak, phases.nbytes]))


def run(context: Context) -> None:
    features = 16_384 if context.full else 4096
    said = subprocess.check_output([sys.executable, "-m", __name__, str(features)])
    seconds, null, full_null, peak, given = json.loads(said)
    time_target, memory_target = (("at most", limit) if context.full else () for limit in (1.3, 4))
    work = f"`shift_test`, {SUBJECTS} x {FRAMES} x {features:,} float32, one core"
    row(work, f"{seconds:.1f} s", f"the plain null, {null:.1f} s", seconds / null, time_target)
    row("The same", f"{seconds:.1f} s", f"its null with episodes in time, {full_null:.1f} s", seconds / full_null)
    row("Its peak memory, input included", f"{peak / 1e6:.0f} MB", f"{given / 1e6:.0f} MB", peak / given, memory_target)


if __name__ == "__main__":
    _measure(int(sys.argv[1]))
