"""Run a command, and print the peak memory of all its processes together, in kB.

A peak is inherited across fork, so this small program stands between the benchmarks and the command.
"""

import re
import resource
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

SECONDS_BETWEEN_LOOKS = 0.25


def family(pid: int) -> list[int]:
    children = (path.read_text().split() for path in Path(f"/proc/{pid}/task").glob("*/children"))
    return [pid, *(member for own in children for child in own for member in family(int(child)))]


def proportional_size(pid: int) -> int:
    """Memory that several processes share is divided among them."""
    return sum(map(int, re.findall(r"^Pss:\s*(\d+)", Path(f"/proc/{pid}/smaps_rollup").read_text(), re.MULTILINE)))


job, peak = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL), 0
while job.returncode is None:
    with suppress(OSError):  # a process may end while it is read
        if len(members := family(job.pid)) > 1:
            peak = max(peak, sum(map(proportional_size, members)))
    with suppress(subprocess.TimeoutExpired):
        job.wait(SECONDS_BETWEEN_LOOKS)
print(max(peak, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss))
sys.exit(job.returncode)
