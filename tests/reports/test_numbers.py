"""Every "numbers" link holds what its figure shows."""

import base64
import io
import json
import re
import zlib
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

from bids_phasesync.reports import page, painted_atlas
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
TR = 2.0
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


def unpacked(text, dtype):
    return np.frombuffer(zlib.decompress(base64.b64decode(text)), dtype)


def viewer_holds(data, path):
    """Compare a viewer with its file, place by place and moment by moment, to the precision of its levels."""
    sheet, step = data["sheet"], (data["high"] - data["low"]) / (data["levels"] - 1)
    anchors = unpacked(sheet["anchors"], "<i4").cumsum()
    levels = unpacked(data["values"], "<u2" if data["levels"] > 255 else "u1").reshape(-1, len(anchors))
    shown = np.where(levels > 0, data["low"] + step * (levels - 1.0), np.nan)
    frames = np.rint(np.array(data.get("times", [0])) / TR).astype(int)
    if data["voxels"]:
        image, cells = nib.load(path), np.column_stack(np.unravel_index(anchors, sheet["shape"], order="F"))
        points = nib.affines.apply_affine(np.vstack([sheet["affine"], [0, 0, 0, 1]]), cells)
        voxels = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), points)).astype(int)
        ways = [image.get_fdata()[tuple(voxels.T)].reshape(len(anchors), -1).T[frames]]
    else:
        table = pd.read_csv(path, sep="\t")
        terms = [own for _, own in table.groupby("term")] if "term" in table else [table]
        columns = [own[name].to_numpy()[None] for own in terms for name in own.select_dtypes("number")]
        ways = [table.to_numpy()[frames]] if "times" in data else columns
    return any(
        np.allclose(shown, np.clip(values, data["low"], data["high"]), 0, 0.51 * step, equal_nan=True)
        for values in ways
    )


def check_pages(docs, figures, pattern):
    """Return the titles of the pictures and of the viewers, having checked each against its link."""
    text = "".join(path.read_text() for path in docs.glob(pattern))
    header = r'<h4>([^<]*)</h4>(?:(?!<h4>).)*?class="numbers" href="([^"]*)"[^<]*</a>\s*</span>\s*</header>\s*'
    pictures = re.findall(header + r'<img src="(\d+)"', text, re.DOTALL)
    viewers = re.findall(header + r'<div class="viewer[^>]*>\s*<script[^>]*>(.*?)</script>', text, re.DOTALL)
    assert len(pictures) == len(figures) and len(viewers) == text.count('<div class="viewer')
    wrong = [
        title for title, link, data in viewers if not viewer_holds(json.loads(data), docs / unquote(unescape(link)))
    ]
    for title, address, number in pictures:
        table = read_numbers(unescape(address), docs)
        numbers = np.unique(table.apply(pd.to_numeric, errors="coerce").to_numpy(float))
        numbers, shown = np.append(-np.inf, numbers[np.isfinite(numbers)]), list(marks(figures[int(number)]))
        holds = shown and all(any(is_among(values, numbers) for values in ways) for ways in shown)
        if not holds or (OF_PEOPLE.search(title) and "participant_id" not in table):
            wrong.append(title)
    assert wrong == []
    return [each[0] for each in pictures], [(each[0], json.loads(each[2])["voxels"]) for each in viewers]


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

    titles, _ = check_pages(study.out / "docs", figures, "*.html")
    assert [kind for kind in KINDS if not any(kind in title for title in titles)] == []

    # An atlas that fills more of the brain is painted, in place of drawn as dots.
    figures.clear()
    monkeypatch.setattr(painted_atlas, "_LEAST_PAINTED", 0)
    study.run("group", reports_only=True, no_reports=False, nprocs=1)
    titles, viewers = check_pages(study.out / "docs", figures, "group.html")
    assert "On the brain" in titles and figures[titles.index("The states")].axes[0].images
    kinds = {("moment by moment" in title, of_voxels) for title, of_voxels in viewers}
    assert kinds == {(True, True), (True, False), (False, True), (False, False)}
