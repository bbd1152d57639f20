"""The reports, in a real browser with no network."""

import re
import shutil
import subprocess
import sys
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from studies import SHAPE, VALID, Study, contents, find, simulate

import bids_phasesync as ps

pytestmark = pytest.mark.slow

SCRIPT = "<script>window.ran=1</script>"


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    group = simulate(7)
    group[6] = 0
    study = Study(tmp_path_factory.mktemp("reports")).fill(group).with_atlas()
    study.events([(onset, 9, "<i>$a") for onset in (20, 41, 90, 118, 170)])
    pd.DataFrame({"index": [1, 2, 3, 7], "name": [SCRIPT, "$\\x$", "=1+1", "視覚"]}).to_csv(
        study.base / "atlas-Lab_dseg.csv", index=False
    )
    (study.root / "participants.tsv").write_text(
        "participant_id\tg\n" + "".join(f"sub-0{i}\t<b>{i % 2}\n" for i in range(1, 8))
    )
    options = {
        "metrics": ["ips", "sbps", "isc"],
        "connectivity": "crp",
        "states": 2,
        "task_locking": True,
        "compare": "g",
        "fd_thresh": 0.5,
        "nprocs": 1,
    }
    return study.run(**options, regressors=study.root / "task-film_events.tsv", skip_bad_runs=True, no_reports=False)


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-background-networking", "--disable-quic"]
        )


def opened(browser, path):
    page, faults = browser.new_context(offline=True).new_page(), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on("request", lambda request: request.url.startswith(("data:", path.as_uri())) or faults.append(request.url))
    page.goto(path.as_uri())
    assert page.evaluate(
        "[...document.images].every(image => image.naturalWidth > 500 && "
        "image.closest('figure').querySelector('figcaption'))"
    )
    assert page.evaluate("window.ran") is None and faults == []
    return page, faults


def slide(page):
    def drawn(frame):
        page.locator(".explorer input").fill(str(frame))
        return [
            page.inner_text("output"),
            *page.evaluate("[...document.querySelectorAll('canvas')].map(c => c.toDataURL())"),
        ]

    page.select_option(".explorer select", index=0)
    before, after = drawn(3), drawn(40)
    assert all(a != b for a, b in zip(before, after, strict=True))
    return after[0]


def test_the_group_page_works_offline(browser, reported):
    page, faults = opened(browser, reported.out / "docs/group.html")
    text = page.inner_text("main")
    parts = ["Left out sub-07", "Findings", "IPS, voxels", "Episodes of IPS, regions", "Quality", "Nulls and details"]
    assert sorted(parts, key=lambda part: text.index(f"\n{part}" if part != parts[0] else part)) == parts
    assert page.locator("img").count() > 25 and not page.get_by_alt_text("Observed and null").first.is_visible()
    text = page.text_content("main")
    for heading in (
        "IPS and the stimulus",
        "IPS between groups",
        "States, Lab",
        "Locking to all",
        "ISC by window",
        "Observed and null",
    ):
        assert heading in text
    peak = np.nanargmax(reported["*stat-mean_desc-ips_boldmap.nii.gz"])
    time, value = slide(page).split(" s, IPS ")
    assert float(time) == 2 * 57 and float(value) == pytest.approx(
        reported["*desc-ips_bold.nii.gz"][57, peak], abs=0.015
    )

    table = page.locator(
        "main > section", has=page.get_by_role("heading", name="IPS, regions of Lab", exact=True)
    ).locator("table")
    orders = []
    for _ in range(2):
        table.get_by_role("button", name="mean").click()
        orders.append([float(cell) for cell in table.locator("td:nth-child(3)").all_inner_texts()])
    assert orders[0] == sorted(orders[0]) == orders[1][::-1]
    assert table.locator("td").first.inner_text() == SCRIPT and faults == []


def test_findings_give_the_numbers_and_lead_to_their_figure(browser, study):
    group = simulate(20, 300, shared=0)
    group[:, :, :6] += np.linspace(0, 1.0, 20)[:, None, None] * (simulate(1, 300, shared=0, seed=5)[0, :, :1] - 100)
    study.fill(group).with_atlas()
    (study.base / "atlas-Lab_dseg.csv").write_text(f"index,name\n1,{SCRIPT}\n2,b\n3,c\n7,d\n")
    (study.root / "participants.tsv").write_text(
        "participant_id\tage\n" + "".join(f"sub-{i:02d}\t{i}\n" for i in range(1, 21))
    )
    study.run(design="age", skip_voxelwise=True, n_permutations=199, no_reports=False, denoise_strategy="none")
    page, _ = opened(browser, study.out / "docs/group.html")
    first, best = page.locator("#findings li").first, study["*Lab_desc-ipsDesign_stats.tsv"].iloc[0]
    assert first.inner_text().startswith("Synchrony (IPS) rises with age") and SCRIPT in first.inner_text()
    assert "{:.3g} (95% interval {:.3g} to {:.3g})".format(*best[["effect", "low", "high"]]) in first.inner_text()
    assert f"family-wise p = {best['pfwe']:.2g}" in first.inner_text() and page.locator("#findings li").count() <= 6
    for link in page.locator("#findings a").all():
        link.click()
        assert page.locator(link.get_attribute("href")).locator("figure, p").first.is_visible()
    regions = page.locator("#c1s1 table", has_text="network")
    assert regions.locator("td").first.inner_text() == SCRIPT


def test_a_click_on_a_place_or_an_episode_shows_its_course(browser, reported):
    page, faults = opened(browser, reported.out / "docs/group.html")
    assert page.locator(".explorer option:checked").inner_text().startswith(("FWE", "FDR"))
    page.locator(".explorer input").fill("40")
    first, brain = page.inner_text(".place"), page.locator("canvas.brain")
    brain.click(position={"x": 0.8 * brain.bounding_box()["width"], "y": 0.2 * brain.bounding_box()["height"]})
    voxel = np.int64(re.findall(r"\d+", page.inner_text(".place"))) // 4
    value = reported["*desc-ips_bold.nii.gz"][57, np.ravel_multi_index(voxel, SHAPE)]
    assert page.inner_text(".place") != first and float(page.inner_text("output")[-4:]) == pytest.approx(
        value, abs=0.01
    )

    episode = reported["*Lab_desc-ipsEpisodes_stats.tsv"].iloc[0]
    page.locator(".episodes button").first.click()
    time, value = map(float, page.inner_text("output").split(" s, IPS "))
    assert time == episode["peak_time"] and value == pytest.approx(episode["peak"], abs=0.01)
    assert SCRIPT in page.inner_text(".place") and page.evaluate("window.ran") is None and faults == []


def test_figures_are_saved_with_their_numbers(browser, reported):
    page, faults = opened(browser, reported.out / "docs/group.html")

    def saved(title, link):
        figure = page.locator(
            "figure", has=page.get_by_role("heading", name=title, exact=True, include_hidden=True)
        ).first
        figure.evaluate("figure => { const fold = figure.closest('details'); if (fold) fold.open = true; }")
        with page.expect_download() as download:
            figure.get_by_role("link", name=link).click()
        return download.value.path()

    assert "Time (s)" in "".join(ElementTree.parse(saved("Over time", "SVG")).getroot().itertext())
    assert Image.open(saved("Over time", "PNG")).width == 3000
    numbers = pd.read_csv(saved("Over time", "numbers"), sep="\t").query("series == 'mean of all'")
    np.testing.assert_allclose(numbers["y"], reported["*desc-ips_bold.nii.gz"][VALID].mean(axis=1), atol=1e-5)
    quality = pd.read_csv(saved("Included", "numbers"), sep="\t")
    assert len(quality) == 6 and (quality["censored (%)"] == 2.5).all() and quality["synchrony"].is_monotonic_increasing
    links = page.evaluate("[...document.querySelectorAll('a.numbers')].map(link => link.getAttribute('href'))")
    files = [reported.out / "docs" / unquote(link) for link in links if link.startswith("..")]
    assert len(files) > 20 and all(path.is_file() for path in files) and faults == []


def test_matrices_follow_their_networks():
    matrix = np.add.outer(np.arange(40), np.arange(40))
    axes = ps.plot_matrices({"": matrix}, "", networks=["b", "a"] * 20).axes[0]
    assert axes.images[0].get_array()[0].tolist() == [1 + i for i in (*range(1, 40, 2), *range(0, 40, 2))]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]


def test_the_participant_pages_work_offline(browser, reported):
    page, _ = opened(browser, reported.out / "docs/sub-01.html")
    assert {"Mask", "Head motion", "Spectrum", "Phase of Lab", "Entropy index"} <= set(
        page.locator("h4").all_inner_texts()
    )
    assert "flat" in opened(browser, reported.out / "docs/sub-07.html")[0].inner_text("#warnings")


@pytest.mark.parametrize("kind", ["cifti", "regions", "centres"])
@pytest.mark.trust_checks
def test_the_slider_works_without_volumes(browser, study, kind):
    options = {"skip_voxelwise": True} if kind == "centres" else {}
    study.fill(simulate(3), kind="nifti" if options else kind)
    (study.with_atlas() if options else study).run("participant", **options).run("group", no_reports=False)
    page, faults = opened(browser, study.out / "docs/group.html")
    assert slide(page).startswith("114.0 s") and faults == []


def test_the_methods_follow_the_options(reported):
    text = (reported.out / "logs/CITATION.md").read_text()
    for words in (
        "0.04-0.07 Hz",
        "above 0.5 mm",
        "39 sets",
        "6 subjects",
        "Laird AR",
        "Honari H",
        "Nichols TE",
        "\\<i\\>",
    ):
        assert words in text
    assert "Parks" not in text and "Rilling" not in text


@pytest.mark.trust_checks
def test_reports_can_be_made_later(study):
    before = contents(study.fill(simulate(2)).run(no_reports=True, filter="fir").out)
    assert not (study.out / "docs").exists()
    study.run(reports_only=True, no_reports=False)
    after = contents(study.out)
    assert (
        after.keys() - before.keys() == {"docs/group.html", "docs/sub-01.html", "docs/sub-02.html"}
        and before.items() < after.items()
    )
    assert "Parks-McClellan filter of 55 taps" in (study.out / "docs/group.html").read_text()


def test_plots_are_usable_from_python(reported):
    values, times = np.random.default_rng(0).random((30, 3)), 2.0 * np.arange(30)
    np.testing.assert_array_equal(ps.plot_carpet(values, times).axes[0].images[0].get_array(), values.T)
    wide = ps.plot_carpet(np.tile(np.arange(3000.0), (len(times), 1)), times).axes[0].images[0]
    assert wide.get_array()[:, 0].tolist() == list(range(1, 3000, 3)) and wide.get_extent()[2] == 3000.5
    np.testing.assert_array_equal(
        ps.plot_series(times, {"a": values[:, 0]}, "IPS").axes[0].lines[0].get_ydata(), values[:, 0]
    )
    maps = [find(reported.out, f"*stat-{stat}_desc-ips_boldmap.nii.gz") for stat in ("mean", "pfwe")]
    assert ps.plot_map(*maps).axes[0].images[1].get_array().min() > 0.8


def test_the_group_report_is_the_same_from_several_processes(reported, tmp_path):
    out = shutil.copytree(reported.out, tmp_path / "out")
    (out / "docs/group.html").unlink()
    words = [reported.root, out, "group", "--reports-only", "--nprocs", "2", "--mem-mb", "4000"]
    subprocess.run([sys.executable, "-m", "bids_phasesync", *words], check=True)
    pages = [(folder / "docs/group.html").read_text() for folder in (reported.out, out)]
    assert pages[0] == pages[1] and "intersubject correlation" in pages[0].lower()
