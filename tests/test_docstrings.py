"""The docstrings of the public interface follow numpydoc, their examples run, and the plots take what they promise."""

import doctest
import inspect
import pydoc
import re
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate
from studies import Study, simulate

import bids_phasesync as ps
from bids_phasesync.inference.states.clustering import States
from bids_phasesync.inference.states.dynamics import Dynamics
from bids_phasesync.reports.references import REFERENCES

IGNORED = {
    "GL01": "The summary starts on the line of the quotes, as everywhere in the package.",
    "ES01": "One sentence may say it all.",
    "SA01": "Related functions are named in the text, where they matter.",
}
# Users never construct a result, so its fields are described as Attributes, which is checked in its place.
IGNORED_IN_RESULTS = {"PR01"}
# Works that no methods text cites.
OTHER_REFERENCES = ("Lancaster G, et al. (2018). ",)


class Public(NamedTuple):
    item: object
    address: str


def public_names():
    found = {}
    items = {name: getattr(ps, name) for name in ps._API} | {"States": States, "Dynamics": Dynamics}
    for name, item in items.items():
        found[name] = Public(item, f"{item.__module__}.{name}")
        for key, member in vars(item).items() if inspect.isclass(item) else ():
            if key[0] != "_" and (inspect.isfunction(member) or isinstance(member, property | cached_property)):
                found[f"{name}.{key}"] = Public(member, f"{found[name].address}.{key}")
    return found


PUBLIC = public_names()


def fields(item):
    return list(getattr(item, "__dataclass_fields__", getattr(item, "_fields", ())))


def run_examples(name):
    test = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name].item), {"np": np, "ps": ps}, name, None, 0)
    said = []
    failed, tried = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS).run(test, out=said.append)
    assert tried and not failed, "".join(said)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The study that the examples speak of, with the results that the example of `run` writes."""
    study = Study(tmp_path_factory.mktemp("examples")).with_atlas().fill(simulate(6))
    study.root.rename(study.base / "fmriprep")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(study.base)
        run_examples("run")
    return study.base


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings_follow_numpydoc(name):
    item, address = PUBLIC[name]
    ignored = {*IGNORED, *(IGNORED_IN_RESULTS if fields(item) else ())}
    assert [error for error in validate(address)["errors"] if error[0] not in ignored] == []
    sections = NumpyDocString(inspect.getdoc(item))
    if fields(item):
        assert [part for each in sections["Attributes"] for part in each.name.split(", ")] == fields(item)
    for work in filter(None, "\n".join(sections["References"]).split("\n\n")):
        assert " ".join(work.split()) in REFERENCES.values() or work.startswith(OTHER_REFERENCES)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", [name for name in PUBLIC if name != "run"])
def test_examples_run(name, request, tmp_path, monkeypatch):
    needs_results = '"phasesync' in inspect.getdoc(PUBLIC[name].item)
    monkeypatch.chdir(request.getfixturevalue("folder") if needs_results else tmp_path)
    run_examples(name)


@pytest.mark.parametrize("name", PUBLIC)
def test_help_shows_no_private_types(name):
    shown = pydoc.render_doc(PUBLIC[name].item, renderer=pydoc.plaintext)
    assert not re.findall(r"numpy\._\w+|numpy\.ndarray\[|_Supports\w+|_NestedSequence|collections\.abc", shown)


def bars_of(events):
    axes = ps.plot_series(np.arange(401), {"a": np.zeros(401)}, "IPS", events=events).axes[0]
    return {
        bars.get_label(): [tuple(path.get_extents().intervalx) for path in bars.get_paths()]
        for bars in axes.collections
    }


def test_plot_series_takes_bids_events():
    table = pd.DataFrame({"onset": [10, 50, "n/a"], "duration": [20, "n/a", 1], "trial_type": [1, None, "x"]})
    assert bars_of(table) == {"event: 1": [(10, 30)], "events": [(50, 51)]} == bars_of(table.to_dict("records"))
    nullable = pd.DataFrame({"onset": [10, 50], "duration": [20, None]}).convert_dtypes()
    assert bars_of(nullable) == {"events": [(10, 30), (50, 51)]}
    assert bars_of(table[:0]) == {}


def test_plot_map_draws_a_table_of_regions(folder):
    (path,) = folder.glob("phasesync/tpl-*/func/*Lab_desc-ips_stats.tsv")
    table = pd.read_csv(path, sep="\t")
    for p_path, rows in ((None, table), (path, table.query("pfwe <= 0.05"))):
        figure = ps.plot_map(path, p_path)
        drawn = [dots.get_array() for axes in figure.axes[:-1] for dots in axes.collections]
        assert {value for values in drawn if values is not None for value in values} == set(rows["mean"])
        assert figure.axes[-1].get_ylabel() == "Mean"
    assert 0 < len(rows) < len(table)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("region\tmean\na\t1\n", "MNI coordinates"),
        ("region\tterm\teffect\na\tage\t1\na\tsex\t2\n", "several rows"),
        ("a\tb\n1\t2\n", "plot_series"),
        ("", "cannot be read"),
    ],
)
def test_plot_map_says_what_it_takes(tmp_path, text, said):
    (tmp_path / "stats.tsv").write_text(text)
    with pytest.raises(ps.PhaseSyncError, match=said):
        ps.plot_map(tmp_path / "stats.tsv")


def test_plot_map_does_not_call_links_damaged():
    with pytest.raises(ps.PhaseSyncError, match="takes a NIfTI"):
        ps.plot_map("desc-sbps_relmat.h5")


@pytest.mark.parametrize(
    ("name", "given", "said"),
    [
        ("plot_carpet", (np.zeros((3, 5)), range(5)), "5 times"),
        ("plot_carpet", (np.zeros((5, 3)), range(5), "", "round"), "unknown kind"),
        ("plot_series", (range(5), np.zeros(5), ""), "a name"),
        ("plot_series", (range(5), {}, "", None, [{"start": 1}]), "column onset"),
        ("plot_null", (range(5), {"null": np.zeros(4)}, ""), "5 values"),
        ("plot_matrices", ({"links": np.zeros(6)}, ""), "regions, regions"),
    ],
)
def test_plots_say_what_is_wrong(name, given, said):
    with pytest.raises(ValueError, match=said):
        getattr(ps, name)(*given)
