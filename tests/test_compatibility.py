"""What release 0.1.0 offered keeps working: its flags, functions, commands, output names and stored outputs."""

import ast
import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from interface import interface
from studies import (
    STORED,
    Study,
    contents,
    read,
    simulate,
    stored,
)

import bids_phasesync as ps


@pytest.mark.slow
def test_format_1_still_opens(repository, tmp_path):
    """Every later release must read this folder, which release 0.1.0 wrote from simulated series."""
    study = Study(tmp_path).fill(simulate(3, 60, 3), kind="regions")
    shutil.unpack_archive(repository / "tests/data/format1.tar.gz", study.out, filter="data")
    before = read(study.out, "*desc-ips_stats.tsv")
    for level in ("participant", "group"):
        study.run(level, reports_only=True, no_reports=False)
    assert "States" in (study.out / "docs/group.html").read_text()
    study.run("group", overwrite=True)
    np.testing.assert_allclose(study["*desc-ips_stats.tsv"]["mean"], before["mean"], atol=1e-6)


RELEASED = json.loads((Path(__file__).parent / "data/interface-0.1.0.json").read_text())


def test_released_flags_take_what_they_took():
    now = interface()["flags"]
    for name, released in RELEASED["flags"].items():
        assert (now[name]["nargs"], now[name]["default"]) == (released["nargs"], released["default"]), name
        assert all(set(released[part]) <= set(now[name][part]) for part in ("spellings", "values")), name


def test_released_functions_take_what_they_took():
    now = interface()
    assert set(RELEASED["names"]) <= set(now["names"])
    assert now["ShiftResult"][: len(RELEASED["ShiftResult"])] == RELEASED["ShiftResult"]
    for name, released in RELEASED["signatures"].items():
        positional = [item for item in released if item[1].startswith("POSITIONAL")]
        added = [item for item in now["signatures"][name] if item not in released]
        assert now["signatures"][name][: len(positional)] == positional, name
        assert all(item in now["signatures"][name] for item in released), name
        assert all(default != repr(inspect.Parameter.empty) for _, _, default in added), name


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "words", "code", "said"),
    [
        ("", ["--version"], 0, ps.__version__),
        (".demo", ["--help"], 0, "DIR"),
        (".runners.brainlife", [], 66, "config.json"),
        (".runners.descriptions", ["."], 0, ""),
        (".simulate.calibration", ["--datasets", "1", "--seed", "1", "--nprocs", "1", "--only", "ppc"], 0, "| ppc"),
        (".simulate.honari", ["--help"], 0, "--repeats"),
    ],
)
def test_documented_commands_run(tmp_path, module, words, code, said):
    (tmp_path / "docs").mkdir()
    command = [sys.executable, "-m", f"bids_phasesync{module}", *words]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == code and said in result.stdout + result.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED)
def test_stored_studies_open_whole(tmp_path, name):
    study = stored(name, tmp_path)
    before = contents(study.out, data_only=True)
    for level in ("participant", "group"):
        study.run(level, reports_only=True, no_reports=False)
    assert contents(study.out, data_only=True) == before
    page = (study.out / "docs/group.html").read_text()
    everything = [
        "SBC from V1",
        "ISC by window",
        "and the stimulus",
        "between groups",
        "Locking to the task",
        "States, Lab",
    ]
    assert all(title in page for title in (everything if name == "volumes" else ["IPS, "]))


@pytest.mark.slow
def test_released_outputs_keep_their_names_columns_fields_and_measures(tmp_path):
    study = stored("volumes", tmp_path)
    old, new = study.out, tmp_path / "new"
    study.run("participant", out=new).run("group", out=new, **study.group_options)
    for path in (path for path in old.rglob("*") if path.is_file()):
        again = new / path.relative_to(old)
        assert again.exists(), path
        if path.suffix == ".json":
            assert json.loads(path.read_text()).keys() <= json.loads(again.read_text()).keys(), path
        if path.suffix == ".tsv":
            assert again.read_text().startswith(path.read_text().partition("\n")[0]), path
    for pattern in ("sub-01*desc-phase_bold.nii.gz", "*stat-mean_desc-isc_boldmap.nii.gz", "*Lab_desc-sbps_relmat.h5"):
        np.testing.assert_allclose(read(new, pattern), read(old, pattern), atol=2e-4)


def test_type_checkers_see_every_public_name():
    imports = [node for node in ast.walk(ast.parse(Path(ps.__file__).read_text())) if isinstance(node, ast.ImportFrom)]
    visible = {alias.asname or alias.name: node.module for node in imports for alias in node.names}
    assert {name: visible.get(name) for name in ps._API} == ps._API and set(ps.__all__) == {"__version__", *ps._API}
