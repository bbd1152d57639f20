"""Work in copies of the process. Each test has a process of its own, since pytest's may have threads."""

import os
import signal
import subprocess
import sys

import pytest
from studies import contents, simulate

pytestmark = [pytest.mark.slow, pytest.mark.trust_checks]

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


INTERRUPTED = """
import os, signal, sys, time
from bids_phasesync.cli import guarded
from bids_phasesync.forked import each_forked
signal.signal(signal.SIGINT, signal.default_int_handler)

def work(item):
    if item in {slow}:
        try:
            time.sleep(0.5)
            os.write(1, b"!")
            time.sleep(100)
        finally:
            os.write(1, b"tidied")

{before}
sys.exit(guarded(lambda: list(each_forked(work, range(9), 3))))
"""
STOPPED = "Interrupted. Finished results are kept; the same command resumes.\n"


def started(script, *words):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
    return subprocess.Popen([sys.executable, "-c", script, *words], start_new_session=True, **pipes)


@pytest.mark.parametrize("send", [os.killpg, os.kill], ids=["to all", "to the parent"])
@pytest.mark.parametrize("slow", [[1], range(1, 9)], ids=["some idle", "all busy"])
def test_ctrl_c_stops_the_copies_at_once_with_no_traceback(send, slow):
    job = started(INTERRUPTED.format(slow=slow, before=""))
    assert job.stdout.read(1) == b"!"
    send(job.pid, signal.SIGINT)
    out, said = job.communicate(timeout=30)
    assert (job.returncode, said.decode(), out.count(b"tidied")) == (130, STOPPED, min(3, len(slow)))


def test_ctrl_c_while_the_copies_start_gives_no_traceback():
    before = "os.register_at_fork(after_in_child=lambda: os.killpg(0, signal.SIGINT))"
    job = started(INTERRUPTED.format(slow=range(1, 9), before=before))
    assert (job.communicate(timeout=30)[1].decode(), job.returncode) == (STOPPED, 130)


def test_ctrl_c_pressed_again_while_the_copies_tidy_gives_no_traceback():
    tidy = 'os.write(1, b"tidied")'
    again = "[(time.sleep(0.1), os.kill(os.getppid(), signal.SIGINT)) for _ in range(3)]; " + tidy
    job = started(INTERRUPTED.replace(tidy, again).format(slow=[1], before=""))
    assert job.stdout.read(1) == b"!"
    os.killpg(job.pid, signal.SIGINT)
    assert (*job.communicate(timeout=30), job.returncode) == (b"tidied", STOPPED.encode(), 130)


STUCK = """
import os, signal, sys, time
from bids_phasesync import cli
signal.signal(signal.SIGINT, signal.default_int_handler)
cli.TIDYING_SECONDS = 0.1

def job():
    try:
        signal.raise_signal(signal.SIGINT)
    finally:
        time.sleep(0.2)
        signal.raise_signal(signal.SIGINT)
        print("still tidying")

sys.exit(cli.guarded(job))
"""


def test_a_later_ctrl_c_stops_tidying_that_is_stuck():
    job = started(STUCK)
    assert (*job.communicate(timeout=30), job.returncode) == (b"", STOPPED.encode(), 130)


SWALLOWED = """
import signal, sys
from bids_phasesync import cli
signal.signal(signal.SIGINT, signal.default_int_handler)

class Pressed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)

def job():
    Pressed()
    signal.raise_signal(signal.SIGINT)
    print("still working")

sys.exit(cli.guarded(job))
"""


def test_a_ctrl_c_that_a_destructor_swallows_does_not_disable_the_next():
    job = started(SWALLOWED)
    said = f"Press Ctrl-C again to stop.\n{STOPPED}".encode()
    assert (*job.communicate(timeout=30), job.returncode) == (b"", said, 130)


# Presses Ctrl-C once, when a copy first calls a function of a level.
PRESSED = """
import importlib, os, signal, sys, time
from bids_phasesync.cli import main
signal.signal(signal.SIGINT, signal.default_int_handler)
module, name, parent = importlib.import_module(sys.argv.pop(1)), sys.argv.pop(1), os.getpid()
real = getattr(module, name)

def pressing(*arguments):
    if os.getpid() != parent and not os.path.exists(mark := sys.argv[2] + ".pressed"):
        open(mark, "w").close()
        time.sleep(1)
        os.killpg(0, signal.SIGINT)
        time.sleep(100)
    return real(*arguments)

setattr(module, name, pressing)
sys.exit(main())
"""


@pytest.mark.parametrize(
    ("level", "module", "function"), [("participant", "level", "extract"), ("group", "report", "_sections")]
)
def test_ctrl_c_ends_either_level_with_one_line_and_no_partial_files(study, level, module, function):
    study.fill(simulate(17, n_features=3), kind="regions")
    if level == "group":
        study.run("participant")
    words = [level, "--nprocs=2", "--mem-mb=4000", "--n-permutations=19"]
    job = started(PRESSED, f"bids_phasesync.{level}.{module}", function, study.root, study.out, *words)
    said = job.communicate(timeout=90)[1].decode()
    assert job.returncode == 130 and said.endswith(STOPPED) and "Traceback" not in said
    assert not list(study.out.glob(".partial*"))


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
