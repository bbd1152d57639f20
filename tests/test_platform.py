"""Machines with no home folder, no file locks, or an older cache of kernels."""

import os
import shutil
import subprocess
import sys

import pytest
from studies import simulate

from bids_phasesync.resources import CPU_LEVELS, precompiled_level


@pytest.mark.slow
def test_a_missing_home_and_unwritable_caches_do_no_harm(study):
    blocked = study.fill(simulate(1)).paths[0] / "below a file"
    names = ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "MPLCONFIGDIR", "TMPDIR")
    command = [sys.executable, "-m", "bids_phasesync", study.root, study.out, "participant", "--atlas", "none", "-q"]
    result = subprocess.run(
        command, env={**os.environ, **dict.fromkeys(names, str(blocked))}, capture_output=True, text=True
    )
    assert (result.returncode, result.stderr) == (0, "") and (study.out / "docs/sub-01.html").exists()


def test_a_system_without_fcntl_gets_a_message(study):
    script = "import sys; sys.modules['fcntl'] = None; from bids_phasesync.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", script, study.fill(simulate(1)).root, study.out, "participant"]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 73 and "WSL" in result.stderr and "Traceback" not in result.stderr


@pytest.mark.slow
def test_an_upgrade_of_what_a_kernel_imports_is_not_served_from_the_cache(tmp_path, repository):
    shutil.copytree(repository / "bids_phasesync", tmp_path / "bids_phasesync", ignore=lambda *_: ["__pycache__"])
    script = "from bids_phasesync.signal import probe; print(probe.value(), probe.value.stats.cache_hits)"
    (tmp_path / "bids_phasesync/signal/probe.py").write_text(
        "from ..compiled import compiled\nfrom .constant import N\n@compiled()\ndef value():\n    return N\n"
    )

    def value(constant):
        (tmp_path / "bids_phasesync/signal/constant.py").write_text(f"N = {constant}")
        return subprocess.check_output([sys.executable, "-B", "-c", script], cwd=tmp_path, text=True).strip()

    assert [value(1), value(1), value(2)] == ["1 Counter()", "1 Counter({(): 1})", "2 Counter()"]
    assert not [path for path in repository.glob("bids_phasesync/*/**/*.py") if "cache=True" in path.read_text()]


@pytest.mark.parametrize(
    ("flags", "level"),
    [(" ".join(CPU_LEVELS["x86_64"][level]), level) for level in ("x86-64-v4", "x86-64-v3")] + [("sse2 avx", None)],
    ids=["v4", "v3", "older"],
)
def test_precompiled_kernels_are_those_that_the_processor_can_run(tmp_path, monkeypatch, flags, level):
    monkeypatch.setattr("platform.machine", lambda: "x86_64")
    for folder in ("proc", *CPU_LEVELS["x86_64"]):
        (tmp_path / folder).mkdir()
    (tmp_path / "proc/cpuinfo").write_text(f"processor\t: 0\nflags\t\t: {flags}\n")
    assert precompiled_level(tmp_path, tmp_path) == level
