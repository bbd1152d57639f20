"""Work in copies of the process. Each test has a process of its own, since pytest's may have threads."""

import subprocess
import sys

import pytest
from studies import contents, simulate

SCRIPT = """
import os, signal, time
from bids_phasesync.forked import each_forked
parent = os.getpid()

def work(item):
    {}
    return item, os.getpid() != parent

print(list(each_forked(work, range(5), 2)))
"""


def printed(step):
    return subprocess.run(
        [sys.executable, "-c", SCRIPT.format(step)], capture_output=True, text=True, timeout=60
    ).stdout


def test_copies_do_the_work_in_order():
    assert printed("pass").strip() == str([(item, item > 0) for item in range(5)])


def test_what_a_killed_copy_loses_is_done_here():
    said = printed("os.getpid() == parent or os.kill(os.getpid(), signal.SIGKILL)")
    assert said.strip() == str([(item, False) for item in range(5)])


def test_copies_end_with_a_killed_parent():
    # A copy that lived on would hold the pipe open, and then print.
    assert printed("item and (os.kill(parent, signal.SIGKILL), time.sleep(30), print('alive', flush=True))") == ""


# Says which process extracts each run, and lets the last but one fail there.
EXTRACTION = """
import os, sys
from bids_phasesync.cli import main
from bids_phasesync.errors import DataError
from bids_phasesync.participant import level
parent, extract = os.getpid(), level.extract

def watched(checked, *others):
    os.write(1, b"here " if os.getpid() == parent else b"copy ")
    if checked.run.entities["sub"] == "16":
        raise DataError("It broke.")
    extract(checked, *others)

level.extract = watched
sys.exit(main())
"""


@pytest.mark.parametrize("memory, copies", [(2000, 16), (600, 0)])
def test_copies_extract_region_tables_with_the_same_files_and_messages(study, memory, copies):
    series = simulate(17)
    series[5][:, 3] = 1.0
    study.fill(series, kind="regions")

    def extracted(threads):
        words = ["participant", "--no-reports", "--skip-bad-runs", f"--nprocs={threads}", f"--mem-mb={memory}"]
        command = [sys.executable, "-c", EXTRACTION, study.root, study.base / f"out{threads}", *words]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        return done.stdout.count("copy"), done.stderr.replace(f"out{threads}", "out")

    (none, alone), (used, shared) = extracted(1), extracted(2)
    assert (none, used) == (0, copies)
    assert shared == alone and "1 of 24 regions of Lab are n/a" in shared and "It broke." in shared
    assert contents(study.base / "out2") == contents(study.base / "out1")
