"""What pyproject.toml declares, against what the code imports and what constraints.txt pins."""

import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name


def by_name(lines):
    return {canonicalize_name(each.name): each.specifier for each in map(Requirement, lines)}


@pytest.fixture
def declared(repository):
    return by_name(tomllib.loads((repository / "pyproject.toml").read_text())["project"]["dependencies"])


def test_every_imported_library_is_declared(repository, declared):
    code = "\n".join(path.read_text() for path in (repository / "bids_phasesync").rglob("*.py"))
    imported = {"".join(names) for names in re.findall(r"(?m)^ *(?:from (\w+)[\w.]* import |import (\w+))", code)}
    libraries = imported - sys.stdlib_module_names - {"bids_phasesync", "distributed"}  # the extra named cluster
    owners = packages_distributions()
    assert "llvmlite" in libraries
    assert not [name for name in libraries if declared.keys().isdisjoint(map(canonicalize_name, owners[name]))]


def test_numba_is_bounded_above_its_pinned_release(repository, declared):
    major, minor = re.search(r"(?m)^numba==(\d+)\.(\d+)", (repository / "constraints.txt").read_text()).groups()
    assert f"{major}.{minor}.9" in declared["numba"] and f"{major}.{int(minor) + 1}.0" not in declared["numba"]


def test_the_lowest_versions_are_pins_within_the_bounds(repository, declared):
    printed = subprocess.check_output([sys.executable, repository / "scripts/lowest_versions.py"], text=True)
    lowest = by_name(printed.splitlines())
    assert lowest.keys() == declared.keys()
    assert all(pin.operator == "==" and pin.version in declared[name] for name in lowest for pin in lowest[name])
