import fcntl
import gc
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from studies import Study

from bids_phasesync.group import analyses

REPOSITORY = Path(__file__).parent.parent
# The commands of the environment under test come first.
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
gc.set_threshold(50_000)  # searching the libraries' objects for garbage would take a tenth of the time
os.fsync = lambda file: None  # and so would waiting for the disk, which only a power cut could tell


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.get_closest_marker("realdata"):
            item.add_marker(pytest.mark.slow)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """The checks of trust double the time of a tiny group job, so within this process only marked tests get them."""
    spared = () if item.get_closest_marker("trust_checks") else ("trust",)
    planned = tuple(each for each in analyses.ANALYSES if each.__module__.split(".")[3] not in spared)
    with mock.patch.object(analyses, "ANALYSES", planned):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("PHASESYNC_NO_SKIPS"):
        report.outcome = "failed"
    return report


@pytest.fixture
def workbench():
    """Run Connectome Workbench's command, and return what it prints."""
    if not shutil.which("wb_command"):
        pytest.skip("Connectome Workbench is not installed")
    return lambda *words: (
        subprocess.run(["wb_command", *map(str, words)], check=True, capture_output=True, text=True).stdout
    )


@pytest.fixture
def study(tmp_path):
    return Study(tmp_path)


@pytest.fixture(scope="session")
def repository():
    return REPOSITORY


@pytest.fixture(scope="session")
def shared():
    folder = (REPOSITORY / os.environ.get("PHASESYNC_TEST_DATA", "../shared")).resolve()
    if not (folder / "data").is_dir():
        pytest.skip("PHASESYNC_TEST_DATA does not hold the real recordings")
    return folder


@pytest.fixture(scope="session")
def real(shared, tmp_path_factory):
    """Build one of the real datasets, and return its folder."""
    folder = tmp_path_factory.mktemp("real")

    def build(name):
        if not (folder / name).exists():
            subprocess.run([sys.executable, shared / "tools/build_datasets.py", folder, name], check=True)
        return folder / name

    return build


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """Follow the README's commands, once for all workers. Return the demo's folder, with what was printed beside it."""
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "readme"
    folder.mkdir(exist_ok=True)
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder / "said.txt").exists():
            commands = re.findall(r"```bash\n(.*?)```", (REPOSITORY / "README.md").read_text(), re.DOTALL)
            make = f"make() {{ command make -f '{REPOSITORY}/Makefile' VENV='{sys.prefix}' -o install \"$@\"; }}\n"
            said = subprocess.check_output(["bash", "-euc", make + "".join(commands)], cwd=folder, text=True)
            (folder / "said.txt").write_text(said)
    return folder / "demo"
