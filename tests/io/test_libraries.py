"""Own code beside the library that would do its work: equal on ordinary files, and right where the library is not.

If a library's fault is mended, its test here fails, and the own code can go.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from bids import BIDSLayout
from bids.layout import parse_file_entities
from hypothesis import given, settings
from hypothesis import strategies as st
from input_studies import put

from bids_phasesync.io import names
from bids_phasesync.io.read import metadata, templates

LABELS = st.from_regex("[A-Za-z0-9]{1,6}", fullmatch=True)
NUMBERS = st.from_regex("[0-9]{1,2}", fullmatch=True)
ENTITIES = st.fixed_dictionaries(
    {"sub": LABELS, "task": LABELS},
    optional={"run": NUMBERS, "echo": NUMBERS, **dict.fromkeys(["ses", "acq", "dir", "space", "res", "desc"], LABELS)},
)


def by_pybids(name):
    return {names.LONG_NAMES.get(key, key): str(value) for key, value in parse_file_entities(f"/{name}").items()}


@pytest.mark.slow
@settings(max_examples=50, deadline=None, derandomize=True)
@given(ENTITIES, st.sampled_from([("bold", ".nii.gz"), ("bold", ".dtseries.nii"), ("timeseries", ".tsv")]))
def test_ordinary_names_are_parsed_as_pybids_parses_them(entities, kind):
    name = f"{names.stem(entities)}_{kind[0]}{kind[1]}"
    ours = names.parse(name)
    assert {**ours.entities, "suffix": ours.suffix, "extension": ours.extension} == by_pybids(name)


@pytest.mark.parametrize("entity", ["hash", "cohort", "stat", "tpl"])
def test_pybids_takes_different_files_for_one(entity):
    one, other = (f"sub-01_task-a_{entity}-{label}_bold.nii.gz" for label in "12")
    assert by_pybids(one) == by_pybids(other) and names.parse(one) != names.parse(other)


def test_pybids_misreads_a_dot_in_a_value():
    name = "sub-01_task-a_desc-scrubbing.5_timeseries.tsv"
    assert by_pybids(name)["extension"] != ".tsv" == names.parse(name).extension


RUN = "sub-01/ses-a/func/sub-01_ses-a_task-film_run-1_bold.nii.gz"


def sidecars_of(root, image=RUN):
    """Return a run's sidecar by own code, and a function that gives it by pybids."""
    put(root / image, "")
    ours = metadata.inherited(root, names.parse(image.rpartition("/")[2]).entities, "bold")
    return ours, lambda: BIDSLayout(root, validate=False).get_metadata(root / image)


def test_sidecars_are_inherited_as_pybids_inherits_them(tmp_path):
    levels = ["task-film_bold", "sub-01/sub-01_task-film_bold", "sub-01/ses-a/sub-01_ses-a_task-film_bold"]
    for depth, stem in enumerate([*levels, RUN.removesuffix(".nii.gz")]):
        put(tmp_path / f"{stem}.json", json.dumps({f"From{level}": depth for level in range(depth, 4)}))
    for stem in ("task-rest_bold", "task-film_run-2_bold", "task-film_events"):
        put(tmp_path / f"{stem}.json", '{"Other": 1}')
    ours, theirs = sidecars_of(tmp_path)
    assert ours == theirs() == {f"From{level}": level for level in range(4)}


def test_pybids_fails_for_all_runs_on_one_sidecar_in_another_encoding(tmp_path):
    put(tmp_path / "task-film_bold.json", '{"RepetitionTime": 2}')
    put(tmp_path / "sub-02/func/sub-02_task-rest_bold.nii.gz", "")
    (tmp_path / "task-rest_bold.json").write_text('{"RepetitionTime": 1}', "utf-16")
    ours, theirs = sidecars_of(tmp_path)
    assert ours == {"RepetitionTime": 2}
    with pytest.raises(OSError, match="task-rest_bold"):
        theirs()


def test_pybids_applies_the_sidecar_of_another_cohort(tmp_path):
    put(tmp_path / "task-film_cohort-2_bold.json", '{"RepetitionTime": 2}')
    ours, theirs = sidecars_of(tmp_path, RUN.replace("_bold", "_cohort-1_bold"))
    assert ours == {} and theirs() == {"RepetitionTime": 2}


@pytest.mark.slow
def test_meshes_are_sought_where_the_client_lists_them_but_without_its_placeholders(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "tf"))
    (folder,) = templates.folders("fsLR")
    assert not folder.parent.exists()
    script = (
        "import os, templateflow\n"
        "assert len(os.listdir(os.environ['TEMPLATEFLOW_HOME'])) > 10\n"
        "print(*templateflow.api.ls('fsLR', density='32k', extension='.surf.gii'), sep='\\n')"
    )
    listed = subprocess.run([sys.executable, "-c", script], env=os.environ, capture_output=True, text=True, check=True)
    found = sorted(folder.glob("*_den-32k_*.surf.gii"))
    assert (
        found and list(map(str, found)) == sorted(listed.stdout.split()) and not any(map(templates.is_fetched, found))
    )


@pytest.mark.slow
def test_a_cached_atlas_is_the_file_that_the_client_names(tmp_path, monkeypatch):
    monkeypatch.setenv("TEMPLATEFLOW_HOME", str(tmp_path / "tf"))
    query = "'MNI152NLin6Asym', resolution=1, atlas='Schaefer2018', desc='200Parcels7Networks', extension='.nii.gz'"
    script = f"import templateflow; print(*templateflow.api.ls({query}))"
    listed = Path(subprocess.check_output([sys.executable, "-c", script], text=True).strip())
    listed.write_bytes(b"fetched")
    assert templates.schaefer(200, "MNI152NLin6Asym") == listed
