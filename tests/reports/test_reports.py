"""The reports, in a real browser with no network."""

import re
import shutil
import subprocess
import sys
from html import unescape
from urllib.parse import unquote
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from PIL import Image
from studies import VALID, Study, contents, find, simulate

import bids_phasesync as ps
from bids_phasesync.reports import course_figures, figures, region_names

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


def slide(page):
    """Move the first explorer's slider, and return the time and the IPS that it then gives."""
    explorer = page.locator(".explorer").first

    def drawn(frame):
        explorer.locator(".time").fill(str(frame))
        pictures = explorer.evaluate("root => [...root.querySelectorAll('canvas')].map(c => c.toDataURL())")
        return [explorer.locator("output").inner_text(), *pictures]

    explorer.locator(".threshold").select_option(index=0)
    before, after = drawn(3), drawn(40)
    assert all(a != b for a, b in zip(before, after, strict=True))
    value, time = re.fullmatch(r"IPS (.+) at (.+) s", after[0]).groups()
    return float(time), float(value)


def test_the_group_page_works_offline(opened, reported):
    page = opened(reported.out / "docs/group.html")
    text = page.inner_text("main")
    parts = ["Left out sub-07", "Findings", "IPS, voxels", "Quality", "Further results and details"]
    assert sorted(parts, key=lambda part: text.index(f"\n{part}" if part != parts[0] else part)) == parts
    assert page.locator("img").count() > 25 and not page.get_by_alt_text("Observed and null").first.is_visible()
    text = page.text_content("main")
    for heading in (
        "IPS and the stimulus",
        "IPS between groups",
        "States, Lab",
        "Locking to the task",
        "ISC by window",
        "Observed and null",
    ):
        assert heading in text
    peak = np.nanargmax(reported["*stat-mean_desc-ips_boldmap.nii.gz"])
    time, value = slide(page)
    assert time == 2 * 57 and value == pytest.approx(reported["*desc-ips_bold.nii.gz"][57, peak], abs=0.015)

    table = page.locator(
        "main > section", has=page.get_by_role("heading", name="IPS, regions of Lab", exact=True)
    ).locator("table")
    orders = []
    for _ in range(2):
        table.get_by_role("button", name="mean").click()
        orders.append([float(cell) for cell in table.locator("td:nth-child(3)").all_inner_texts()])
    assert orders[0] == sorted(orders[0]) == orders[1][::-1]
    assert table.locator("td").first.inner_text() == SCRIPT


def test_findings_give_the_numbers_and_lead_to_their_figure(opened, study):
    group = simulate(20, 300, shared=0)
    group[:, :, :6] += np.linspace(0, 1.0, 20)[:, None, None] * (simulate(1, 300, shared=0, seed=5)[0, :, :1] - 100)
    study.fill(group).with_atlas()
    (study.base / "atlas-Lab_dseg.csv").write_text(f"index,name\n1,{SCRIPT}\n2,b\n3,c\n7,d\n")
    (study.root / "participants.tsv").write_text(
        "participant_id\tage\n" + "".join(f"sub-{i:02d}\t{20 + 2 * i}\n" for i in range(1, 21))
    )
    study.run(design="age", skip_voxelwise=True, n_permutations=199, no_reports=False, denoise_strategy="none")
    page = opened(study.out / "docs/group.html")
    first, best = page.locator("#findings li").first, study["*Lab_desc-ipsDesign_stats.tsv"].iloc[0]
    text, people = first.inner_text(), study["*Lab_desc-ipsDesignOverallPeople_stats.tsv"]
    assert text.startswith("On average over the regions of Lab, synchrony (IPS) rose by") and SCRIPT in text
    size = "{:.3g} per decade of age (95% CI {:.3g} to {:.3g}".format(*10 * best[["effect", "low", "high"]])
    assert f"{size}, FWE p = {best['pfwe']:.2g})" in text
    assert f"partial r = {round(people['age'].corr(people['mean_value']), 2):g})" in text
    regions = page.locator("main > section", has_text="IPS and the design").locator("table", has_text="network")
    assert regions.locator("td").first.inner_text() == SCRIPT


def test_a_place_that_is_named_by_a_script_stays_text(opened, reported):
    page = opened(reported.out / "docs/group.html")
    explorer, episode = (
        page.locator(".explorer[data-key*='atlas-Lab']"),
        reported["*Lab_desc-ipsEpisodes_stats.tsv"].iloc[0],
    )
    assert explorer.locator(".threshold option:checked").inner_text().startswith(("FWE", "FDR"))
    explorer.locator(".stretches").select_option("episode 0")
    assert explorer.locator("output").inner_text().endswith(f"at {episode['peak_time']:.1f} s")
    assert SCRIPT in explorer.locator(".place").inner_text() and page.evaluate("window.ran") is None


def test_figures_are_saved_with_their_numbers(opened, reported):
    page = opened(reported.out / "docs/group.html")

    def saved(title, link):
        figure = page.locator(
            "figure", has=page.get_by_role("heading", name=title, exact=True, include_hidden=True)
        ).first
        figure.evaluate("figure => { const fold = figure.closest('details'); if (fold) fold.open = true; }")
        with page.expect_download() as download:
            figure.get_by_role("link", name=link).click()
        return download.value.path()

    assert "Time (s)" in "".join(ElementTree.parse(saved("Over time", "SVG")).getroot().itertext())
    picture, explorer = (Image.open(saved(title, "PNG")) for title in ("Over time", "Synchrony, moment by moment"))
    assert picture.width == 3000 and picture.info["dpi"] == explorer.info["dpi"] == pytest.approx((300, 300), abs=0.01)
    assert len(explorer.getcolors(10**6)) > 100
    numbers = pd.read_csv(saved("Over time", "numbers"), sep="\t").query("series == 'mean of all'")
    np.testing.assert_allclose(numbers["y"], reported["*desc-ips_bold.nii.gz"][VALID].mean(axis=1), atol=1e-5)
    quality = pd.read_csv(saved("Included", "numbers"), sep="\t")
    assert len(quality) == 6 and (quality["censored (%)"] == 2.5).all() and quality["synchrony"].is_monotonic_increasing
    links = page.evaluate("[...document.querySelectorAll('a.numbers')].map(link => link.getAttribute('href'))")
    files = [reported.out / "docs" / unquote(link) for link in links if link.startswith("..")]
    assert len(files) > 20 and all(path.is_file() for path in files)


def test_matrices_follow_their_networks():
    matrix = np.add.outer(np.arange(40), np.arange(40))
    axes = ps.plot_matrices({"": matrix}, "", networks=["b", "a"] * 20).axes[0]
    assert axes.images[0].get_array()[0].tolist() == [1 + i for i in (*range(1, 40, 2), *range(0, 40, 2))]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["a", "b"]


def test_the_participant_pages_work_offline(opened, reported):
    page = opened(reported.out / "docs/sub-01.html")
    assert {"Mask", "Head motion", "Spectrum", "Phase of Lab", "Entropy index"} <= set(
        page.locator("h4").all_inner_texts()
    )
    assert "flat" in opened(reported.out / "docs/sub-07.html").inner_text("#warnings")


@pytest.mark.parametrize("kind", ["cifti", "regions", "centres"])
@pytest.mark.trust_checks
def test_the_slider_works_without_volumes(opened, study, kind):
    options = {"skip_voxelwise": True} if kind == "centres" else {}
    study.fill(simulate(3), kind="nifti" if options else kind)
    (study.with_atlas() if options else study).run("participant", **options).run("group", no_reports=False)
    page = opened(study.out / "docs/group.html")
    assert slide(page)[0] == 114


def test_the_methods_follow_the_options(reported):
    text = (reported.out / "logs/CITATION.md").read_text()
    for words in (
        "0.04-0.07 Hz",
        "above 0.5 mm",
        "39 sets",
        "6 participants",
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


def findings_of(study):
    page = (study.out / "docs/group.html").read_text().partition('id="findings"')[2].partition("</section>")[0]
    return unescape(re.sub("<[^>]+>", "", page))


def test_units_contrasts_and_untested_places_are_told_as_they_are(study):
    group, shared = simulate(21, shared=0, n_features=4), simulate(1, shared=0, n_features=4, seed=5) - 100
    study.fill(group + np.repeat([0.2, 1, 4], 7)[:, None, None] * shared, kind="regions").run("participant")
    people = {
        "participant_id": [f"sub-{i:02d}" for i in range(1, 22)],
        "age": range(10, 73, 3),
        "site": sorted("abc" * 7),
    }
    pd.DataFrame(people).to_csv(study.root / "participants.tsv", sep="\t", index=False)
    (study.root / "participants.json").write_text('{"age": {"Units": "month"}}')
    study.run("group", metrics="ips", design="age", n_permutations=0, no_reports=False)
    assert "per 10 units of age" in (said := findings_of(study)) and "decade" not in said
    assert "parametric p" in said and "Single places had no FWE test" in said and "after correction" not in said

    study.run("group", metrics="ips", design="site", n_permutations=499, no_reports=False, overwrite=True)
    pair = study["*ipsDesignOverall_stats.tsv"].set_index("contrast").loc["c - a"]
    size = f"{pair['effect']:.3g} higher for site c than for site a (95% CI {pair['low']:.3g} to {pair['high']:.3g}"
    assert f"{size}, FWE p = {pair['pfwe']:.2g})" in findings_of(study)


def test_a_term_of_pairs_on_peoples_own_values_is_told_as_their_similarity(study):
    common = np.repeat(np.linspace(0, 2, 6), 2)[:, None, None] * (simulate(12, 200, 1, seed=1, shared=0) - 100)
    study.fill(simulate(12, 200, 6, shared=0) + common, kind="regions").run("participant")
    people = {"participant_id": [f"sub-{i:02d}" for i in range(1, 13)], "score": range(12)}
    pd.DataFrame(people).to_csv(study.root / "participants.tsv", sep="\t", index=False)
    study.run("group", metrics="none", dynamics=True, design="distance(score)", n_permutations=199, no_reports=False)
    assert re.search(
        r"The similarity between people in [\w ]+ fell by [\d.]+ per unit of difference", findings_of(study)
    )


def test_an_event_has_one_colour_in_every_figure():
    events = [{"onset": onset, "duration": 2, "trial_type": kind} for onset, kind in ((1, "social"), (5, "mental"))]
    times = np.arange(10.0)
    over_time = figures.plot_series(times, {"IPS": times}, "IPS", events=events).axes[0]
    strip = course_figures.plot_panels(
        times, [course_figures.Panel("", {"IPS": course_figures.Course(times)}, {})], events, ""
    ).axes[0]

    def colours(axes):
        return {bars.get_paths()[0].vertices[0, 0]: tuple(bars.get_facecolor()[0]) for bars in axes.collections}

    assert colours(over_time) == colours(strip) and len(set(colours(strip).values())) == 2


def test_a_shortened_link_still_names_both_its_ends():
    title = "right precuneus (region 42, network 6) \u2013 left isthmus of the cingulate cortex (region 176, network 6)"
    assert region_names.short_title(title, 43) == "right precuneus \u2013 left isthmus of the\u2026"
