"""What this process may use: processors, memory and cache folders."""

import atexit
import contextlib
import math
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

DEFAULT_MEM_MB = 4000
# The processors that kernels are compiled for ahead of time, the best first, each with the flags that it must have.
_V3 = {"avx", "avx2", "bmi1", "bmi2", "f16c", "fma", "abm", "movbe", "xsave"}
CPU_LEVELS: dict[str, dict[str, set[str]]] = {
    "x86_64": {"x86-64-v4": _V3 | {"avx512f", "avx512bw", "avx512cd", "avx512dq", "avx512vl"}, "x86-64-v3": _V3},
    "aarch64": {"generic": set()},
}


def _cgroup_values(names: dict[str, str], root: Path) -> Iterator[tuple[Path, list[str]]]:
    """Yield the limit files, by controller, of this process's cgroups and their parents, with their words."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        for controller in names.keys() & set(controllers.split(",")):
            inside = Path(group.lstrip("/"))
            for folder in (inside, *inside.parents):
                path = root / "sys/fs/cgroup" / controllers / folder / names[controller]
                with contextlib.suppress(OSError):
                    yield path, path.read_text().split()


def _number(name: str) -> list[int]:
    value = os.environ.get(name, "")
    return [int(value)] if value.isdigit() and int(value) else []


def available_cpus(root: Path = Path("/")) -> int:
    """Return the processors that affinity, cgroup quotas, Slurm and PBS all allow."""
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    limits += _number("SLURM_CPUS_PER_TASK") or _number("SLURM_CPUS_ON_NODE")
    limits += _number("PBS_NUM_PPN") or (_number("NCPUS") if "PBS_JOBID" in os.environ else [])
    for path, words in _cgroup_values({"": "cpu.max", "cpu": "cpu.cfs_quota_us"}, root):
        if words and words[0].isdigit():
            period = words[1] if len(words) > 1 else path.with_name("cpu.cfs_period_us").read_text()
            limits.append(math.ceil(int(words[0]) / int(period)))
    return max(1, min(limits))


def available_memory_mb(root: Path = Path("/")) -> int:
    """Return the default memory budget, lowered to what cgroups and Slurm allow."""
    limits = [DEFAULT_MEM_MB, *_number("SLURM_MEM_PER_NODE")]
    limits += [size * available_cpus(root) for size in _number("SLURM_MEM_PER_CPU")]
    for _, words in _cgroup_values({"": "memory.max", "memory": "memory.limit_in_bytes"}, root):
        if words and words[0].isdigit():
            limits.append(int(words[0]) // 2**20)
    return min(limits)


def peak_memory_mb(root: Path = Path("/")) -> int:
    """Return the most that this process has held so far, or 0 where that is not known."""
    return _status_mb("VmHWM", root)


def _status_mb(field: str, root: Path) -> int:
    try:
        found = re.search(rf"^{field}:\s*(\d+)", (root / "proc/self/status").read_text(), re.MULTILINE)
    except OSError:
        return 0
    return int(found[1]) // 1024 if found else 0


def unshared_peak_mb(root: Path = Path("/")) -> int:
    """Return a forked process's peak, without the memory that it still shares with its parent."""
    try:
        shared = re.findall(r"^Shared_\w+:\s*(\d+)", (root / "proc/self/smaps_rollup").read_text(), re.MULTILINE)
    except OSError:
        return 0
    return max(0, peak_memory_mb(root) - sum(map(int, shared)) // 1024)


def resident_memory_mb(root: Path = Path("/")) -> int:
    """Return what this process holds now, or 0 where that is not known."""
    return _status_mb("VmRSS", root)


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder(*fallbacks: Path) -> Path | None:
    """Make a folder that is removed when the process ends."""
    for parent in (Path(os.environ.get("TMPDIR") or "/tmp"), Path("/dev/shm"), *fallbacks):
        if _writable(parent):
            private = Path(tempfile.mkdtemp(prefix=".phasesync-cache-", dir=parent))
            atexit.register(shutil.rmtree, private, ignore_errors=True)
            return private
    return None


def precompiled_level(folder: Path, root: Path = Path("/")) -> str | None:
    """Return the best level in a folder of precompiled kernels that this processor can run."""
    try:
        listed = re.search(r"^flags\s*:(.*)", (root / "proc/cpuinfo").read_text(), re.MULTILINE)
    except OSError:
        return None
    flags, levels = set(listed[1].split() if listed else ()), CPU_LEVELS.get(platform.machine(), {})
    return next((level for level, needed in levels.items() if needed <= flags and (folder / level).is_dir()), None)


def use_precompiled_kernels(*fallbacks: Path) -> None:
    """Give numba a copy of the cache in PHASESYNC_KERNELS, unless it is already loaded or set to some processor.

    A NUMBA_CACHE_DIR gives way, since Apptainer passes on the host's. So does the copy of a process on another machine.
    """
    folder = os.environ.get("PHASESYNC_KERNELS")
    ours = os.environ.get("NUMBA_CPU_NAME") and ".phasesync-cache-" in os.environ.get("NUMBA_CACHE_DIR", "")
    if not folder or "numba" in sys.modules:
        return
    if "NUMBA_CPU_NAME" in os.environ and (not ours or os.path.isdir(os.environ["NUMBA_CACHE_DIR"])):
        return
    if (level := precompiled_level(Path(folder))) and (private := _private_folder(*fallbacks)):
        with contextlib.suppress(OSError):  # then they are compiled as they are needed
            shutil.copytree(Path(folder) / level, private / level)
            os.environ.update(NUMBA_CACHE_DIR=str(private / level), NUMBA_CPU_NAME=level, NUMBA_CPU_FEATURES="")


def secure_caches(*fallbacks: Path) -> None:
    """Point numba, matplotlib and TemplateFlow at writable folders when the usual ones are not.

    Call this before importing them. It does nothing where the home folder can be written.
    """
    use_precompiled_kernels(*fallbacks)
    home = Path(os.path.expanduser("~"))
    cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    usual = home.is_absolute() and home.is_dir() and _writable(cache)
    needed = [
        name
        for name in ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")
        if not (_writable(Path(os.environ[name])) if os.environ.get(name) else usual)
    ]
    if not usual and not os.environ.get("TEMPLATEFLOW_HOME") and not os.path.isdir(cache / "templateflow"):
        needed.append("TEMPLATEFLOW_HOME")
    if needed and (private := _private_folder(*fallbacks)):
        if os.access(Path(__file__).parent, os.W_OK) and not os.environ.get("NUMBA_CACHE_DIR"):
            needed = [name for name in needed if name != "NUMBA_CACHE_DIR"]  # numba caches beside the code
        os.environ.update({name: str(private / name.lower()) for name in needed})
