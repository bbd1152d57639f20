"""Every "numbers" link holds what its figure shows."""

import base64
import io
import re
from html import unescape
from urllib.parse import unquote

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from matplotlib.colors import to_hex
from studies import simulate

from bids_phasesync.reports import page
from bids_phasesync.reports.figures import COLOURS

pytestmark = [pytest.mark.slow, pytest.mark.trust_checks]

KINDS = {
    *("IPS, as a mean over people", "SBPS, as a mean over people", "Each person", "People by age", "Pairs by"),
    *("Over time", "Regions over time", "Observed and null", "IPS and windowed ISC", "Timeline of episodes", "Ranking"),
    *("The strongest surges", "Time courses by", "By band and time", "Reliability against", "under other choices"),
    *(
        "Each run",
        "The states",
        "Links of state",
        "State sequences",
        "Occupancy and dwell time",
        "The number of states",
    ),
    *("Each run against its stationary", "Mask", "Regions of", "Head motion", "Spectrum", "Phase of", "Kuramoto order"),
    *("Entropy index", "Lag (rad)", "The best place and its reference", "Relative phase", "on the brain"),
    *("Synchrony of the nuisance", "Synchrony against motion"),
}
OF_PEOPLE = re.compile("Each person|People by|Pairs by|Each run|Occupancy and|against motion")


def read_numbers(address, docs):
    if address.startswith("data:"):
        return pd.read_csv(io.BytesIO(base64.b64decode(address.partition(",")[2])), sep="\t")
    path = docs / unquote(address)
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            return pd.DataFrame(file["values"][:])
    return pd.read_csv(path, sep="\t") if path.suffix == ".tsv" else pd.DataFrame(nib.load(path).get_fdata().ravel())


def marks(figure):
    """Yield, for each set of marks, the ways in which it may show values. Guides and fitted lines have two points."""
    for axes in (axes for axes in figure.axes if axes.get_label() != "<colorbar>" and not hasattr(axes, "_colorbar")):
        yield from ([line.get_ydata()] for line in axes.lines if len(line.get_ydata()) > 2)
        yield from ([image.get_array()] for image in axes.images if image.get_cmap().name != "gray")
        yield from ([[bar.get_height() for bar in bars]] for bars in axes.containers)
        for drawn in axes.collections:
            if drawn.get_array() is not None and isinstance(drawn, PathCollection | LineCollection):
                yield [drawn.get_array()]
            elif isinstance(drawn, PathCollection) and axes.axison:
                yield list(np.transpose(drawn.get_offsets()))
            elif type(drawn) is PolyCollection and drawn.get_transform() == axes.transData and is_result(drawn):
                yield list(np.transpose([path.vertices[:3:2, 0] for path in drawn.get_paths()]))


def is_result(bars):
    """Bars of episodes and of regions are blue or orange, and those of events are not."""
    return to_hex(bars.get_facecolor()[0]).upper() in COLOURS[:2]


def is_among(shown, numbers):
    shown = np.unique(np.ma.masked_invalid(np.ma.asarray(shown, float)).compressed())
    after = np.clip(np.searchsorted(numbers, shown), 1, len(numbers) - 1)
    return bool(
        (np.minimum(abs(numbers[after] - shown), abs(numbers[after - 1] - shown)) <= 2e-5 * abs(shown) + 1e-7).all()
    )


def test_each_kind_of_figure_has_its_own_numbers(study, monkeypatch):
    figures = []  # the page gets each one's number in place of its image
    monkeypatch.setattr(page, "vector_image", lambda figure: figures.append(figure) or str(len(figures) - 1))
    rng, group = np.random.default_rng(0), simulate(12, 200, shared=0)
    shared = np.sin(0.7 * np.arange(200))[:, None]
    scene = 8 * (abs(np.arange(200) - 100) < 15)[:, None]
    group[:, :, :12] += np.linspace(0.3, 0.9, 12)[:, None, None] * shared * np.where(np.arange(12) < 6, scene, 3)
    study.fill(group).with_atlas().events([(onset, 9, "go") for onset in (20, 41, 90, 118, 170, 230, 300)])
    for path in study.root.rglob("*confounds_timeseries.tsv"):
        table = pd.read_csv(path, sep="\t").assign(framewise_displacement=rng.uniform(0, 0.3, 200))
        table.to_csv(path, sep="\t", index=False, na_rep="n/a")
    (study.base / "atlas-Lab_dseg.tsv").write_text("index\tname\n1\tVis_1\n2\tVis_2\n3\tDefault_1\n7\tDefault_2\n")
    people = {
        "participant_id": [f"sub-{i:02d}" for i in range(1, 13)],
        "age": range(20, 44, 2),
        "pair": [*"aabbccddeeff"],
    }
    pd.DataFrame(people).to_csv(study.root / "participants.tsv", sep="\t", index=False)
    study.run("participant", task_locking=True, connectivity="crp")
    study.run("participant", reports_only=True, no_reports=False, participant_label="01", nprocs=1)
    asked = {"design": "age + same(pair)", "over_time": True, "states": 2, "dynamics": True, "bands": [0.04, 0.07, 0.1]}
    study.run("group", metrics=["ips", "sbps", "isc"], no_reports=False, nprocs=1, n_permutations=99, **asked)

    text = "".join(path.read_text() for path in (study.out / "docs").glob("*.html"))
    found = re.findall(
        (
            r'<h4>([^<]*)</h4>(?:(?!<h4>).)*?class="numbers" '
            r'href="([^"]*)"[^<]*</a>\s*</span>\s*</header>\s*<img src="(\d+)"'
        ),
        text,
        re.DOTALL,
    )
    assert len(found) == len(figures) and [kind for kind in KINDS if not any(kind in each[0] for each in found)] == []
    wrong = []
    for title, address, number in found:
        table = read_numbers(unescape(address), study.out / "docs")
        numbers = np.unique(table.apply(pd.to_numeric, errors="coerce").to_numpy(float))
        numbers, shown = np.append(-np.inf, numbers[np.isfinite(numbers)]), list(marks(figures[int(number)]))
        holds = shown and all(any(is_among(values, numbers) for values in ways) for ways in shown)
        if not holds or (OF_PEOPLE.search(title) and "participant_id" not in table):
            wrong.append(title)
    assert wrong == []
