"""Compile the kernels ahead of time, for a container: `python -m bids_phasesync.runners.precompile FOLDER`.

A small study shows which kernels are used with which types. They are then compiled for each common level of
processor, without being run, into the caches that `resources.use_precompiled_kernels` picks from. Without a
folder, the study is only run, which compiles them for this machine.
"""

import logging
import os
import pickle
import platform
import subprocess
import sys
import tempfile
from importlib import import_module
from pathlib import Path
from unittest import mock

from ..measures.phase_chunk import PhaseChunk
from ..options import SPECS
from ..resources import CPU_LEVELS


def _exercise(folder: Path) -> None:
    """Run every analysis on a few voxels."""
    import numpy as np

    from ..inference.people.two_groups import MOST_PEOPLE_WITH_TIES, TwoGroups
    from ..inference.repeated_runs import People
    from ..io.spaces import Grid
    from ..job import run
    from ..measures.group import GROUP_MEASURES
    from ..simulate import study

    grid, rng = Grid((4, 4, 4), np.diag([6.0, 6, 6, 1]), 4), np.random.default_rng(0)
    source, out = folder / "in", folder / "out"
    study.describe(source, np.arange(8) + 20)
    for number in range(1, 9):
        stem = source / f"sub-{number:02d}/func/sub-{number:02d}_task-film_run-1"
        study.write_run(stem, grid, np.ones(grid.size, bool), np.zeros(1), rng)
    common = {"n_permutations": 19, "no_reports": True, "quiet": True, "connectivity": ["crp", "plv", "csw"]}
    seeds, atlas = ["a=0,0,0", "b=18,0,0", "c=0,18,18"], folder / "spheres.tsv"
    atlas.write_text("name\tx\ty\tz\tnetwork\n" + "".join(f"r{i}\t{6 * i}\t6\t6\tn{i // 2}\n" for i in range(4)))
    run(source, out, "participant", atlas=atlas, seed=seeds, save="envelope", task_locking=True, **common)
    measures = [name for name in SPECS["metrics"].choices if name != "none"]
    run(
        source,
        out,
        "group",
        metrics=measures,
        design="age",
        over_time=True,
        compare="group",
        clusters=True,
        states=2,
        **common,
    )
    run(source, out, "group", metrics="sbps", sbps_null="timing", save="angles", overwrite=True, **common)
    with mock.patch("bids_phasesync.inference.shift.plan.POOLED_VALUES", 1):  # as in a large test, which is screened
        run(source, out, "group", metrics="isc", overwrite=True, **common)
    many = np.arange(MOST_PEOPLE_WITH_TIES + 1) % 2 == 0
    test = TwoGroups(GROUP_MEASURES["ipc"], People.of(range(len(many))), many, 1, 0)
    test.test(test.values_of(PhaseChunk(np.zeros((2, len(many), 9), np.int16), pairs=np.array([[0, 1]]))))


def _record(path: Path) -> None:
    from ..compiled import KERNELS

    logging.disable(logging.WARNING)  # those about the small study
    _exercise(path.parent)
    path.write_bytes(pickle.dumps({name: kernel.signatures for name, kernel in KERNELS.items() if kernel.signatures}))


def _compile(path: Path) -> None:
    from ..compiled import KERNELS
    from ..kernels import shift

    used = pickle.loads(path.read_bytes())
    for kind in shift.KINDS:
        shift.shift_null(kind)
    for name, signatures in used.items():
        import_module(name.rpartition(".")[0])
        for signature in signatures:
            KERNELS[name].compile(signature)


def precompile(folder: Path) -> None:
    def step(name: str, listed: Path, **environment: str) -> subprocess.Popen:
        code = f"import sys, pathlib, {__spec__.name} as module; module.{name}(pathlib.Path(sys.argv[1]))"
        return subprocess.Popen([sys.executable, "-I", "-c", code, listed], env={**os.environ, **environment})

    with tempfile.TemporaryDirectory() as scratch:
        listed = Path(scratch) / "signatures"
        failed = step("_record", listed, NUMBA_CACHE_DIR=f"{scratch}/cache").wait()
        jobs = [
            step("_compile", listed, NUMBA_CACHE_DIR=str(folder / level), NUMBA_CPU_NAME=level, NUMBA_CPU_FEATURES="")
            for level in ({} if failed else CPU_LEVELS.get(platform.machine(), {}))
        ]
        if any([failed, *(job.wait() for job in jobs)]):
            sys.exit("The kernels could not be compiled.")


if __name__ == "__main__":
    if sys.argv[1:]:
        precompile(Path(sys.argv[1]).absolute())
    else:
        with tempfile.TemporaryDirectory() as folder:
            _record(Path(folder) / "signatures")
