"""What a reader wants to do with a report, by mouse and by keyboard: on the demo, and on a study of states."""

import io
import re
from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from studies import Study, read, simulate

import bids_phasesync as ps

pytestmark = pytest.mark.slow

REGIONS = [f"{side}_{name}" for name in ("Visual", "Motor", "Frontal", "Parietal") for side in "LR"]
PATTERNS = np.pi * np.array([[False] * 8, np.arange(8) < 2, np.arange(8) >= 5])
VISITS = {"placebo": [0, 0, 0, 1, 1, 2], "drug": [0, 0, 0, 0, 2, 2, 1]}


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Under the drug, less time is spent with the visual regions apart."""
    study, rng = Study(tmp_path_factory.mktemp("trial")), np.random.default_rng(0)
    for task, visits in VISITS.items():
        for number in range(1, 9):
            sequence = np.repeat(rng.permutation(visits), 30 + number)
            series = np.cos(0.7 * np.arange(len(sequence))[:, None] + PATTERNS[sequence])
            path = study.add(
                f"{number:02d}", series + 0.2 * rng.standard_normal(series.shape), f"task-{task}", kind="regions"
            )
            path.write_text("\t".join(REGIONS) + "\n" + path.read_text().partition("\n")[2])
    return study.run("all", preset="leida", states="3-4", design="task", n_permutations=299, no_reports=False).out


@pytest.fixture(params=["demo", "trial"])
def either(request):
    found = request.getfixturevalue(request.param)
    return found / "phasesync" if request.param == "demo" else found


def figure(page, title):
    return page.locator("figure", has=page.get_by_role("heading", name=title, exact=True, include_hidden=True)).first


def saved(page, link):
    with page.expect_download() as download:
        link.focus()
        page.keyboard.press("Enter")
    return download.value.path()


def on_screen(locator):
    return locator.is_visible() and -1 < locator.bounding_box()["y"] < 800


def coordinates(text):
    return np.array(re.search(r"at \((.+), (.+), (.+)\) mm", text).groups(), float)


def test_the_main_result_is_among_the_findings_and_its_map_comes_first(opened, demo):
    page, results = opened(demo / "phasesync/docs/group.html"), ps.load(demo / "phasesync")
    count = (results.get("ipsPopulation", stat="ptfce").get_fdata() <= 0.05).sum()
    assert f"People were synchronous (IPS) in {count:,} of" in page.inner_text("#findings")
    assert page.locator("#findings li", has_text="There was no evidence").count() <= 1
    assert page.locator("figure h4").first.inner_text() == "IPS, as a mean over people"
    assert page.locator("figure").first.bounding_box()["y"] < 1800


def test_each_finding_leads_to_its_own_figure(opened, either):
    page, reached = opened(either / "docs/group.html"), {}
    for number, link in enumerate(page.locator("#findings li a").all()):
        link.click() if number % 2 else link.press("Enter")
        target = page.locator(link.get_attribute("href"))
        page.wait_for_function("id => document.querySelector(id).checkVisibility()", arg=link.get_attribute("href"))
        assert on_screen(target)
        reached[link.get_attribute("href")] = (
            link.locator("xpath=..").inner_text(),
            target.locator("h3, h4, summary").first.inner_text(),
        )
    assert len(reached) == page.locator("#findings li a").count() >= 3
    expected = {
        "of age": "by age",
        "People were synchronous": "mean over people",
        "in the drug": "by task",
        "clustered": "The states",
    }
    checked = [
        title
        for text, title in reached.values()
        for words, own in expected.items()
        if words in text.split(". ")[0] and own in title
    ]
    assert len(checked) >= 2


def test_every_episode_can_be_seen_with_the_events_and_its_peak_is_in_view(opened, demo):
    page, out = opened(demo / "phasesync/docs/group.html"), demo / "phasesync"
    episodes = read(out, "tpl-*film_desc-ipsEpisodes_stats.tsv")
    table = page.locator("table[data-list='episode']:not([data-viewer*='atlas'])")
    explorer = page.locator(f".explorer[data-key='{table.get_attribute('data-viewer')}']")
    table.evaluate("table => { table.closest('details').open = true; }")
    assert explorer.locator("optgroup[label='episodes'] option").count() == len(episodes) > 1
    for number, act in ((0, lambda row: row.click()), (len(episodes) - 1, lambda row: row.press("Enter"))):
        act(table.locator("tbody tr").nth(number))
        row = episodes.iloc[number]
        assert on_screen(explorer) and coordinates(explorer.locator(".place").inner_text()).tolist() == [
            *row[["x", "y", "z"]]
        ]
        value, time = map(float, re.fullmatch(r"IPS (.+) at (.+) s", explorer.locator("output").inner_text()).groups())
        assert time == pytest.approx(row["peak_time"], abs=0.05) and value == pytest.approx(row["peak"], abs=0.01)
        trace = np.array(Image.open(io.BytesIO(explorer.locator(".trace").screenshot())).convert("RGB"))
        colours = {tuple(pixel) for pixel in trace.reshape(-1, 3)}
        assert (0x00, 0x9E, 0x73) in colours and colours & {
            (0xDA, 0xEE, 0xFA),
            (0xF7, 0xF0, 0xA0),
        }  # an event, and shading
    page.keyboard.press("ArrowRight")  # the slider has the focus
    assert not explorer.locator("output").inner_text().endswith(f"at {time:.1f} s")


def test_a_place_can_be_looked_up_by_name_coordinates_pointer_and_keys(opened, demo):
    page = opened(demo / "phasesync/docs/group.html")
    viewer, image = page.locator(".viewer").first, ps.load(demo / "phasesync").get("ipsPopulation", stat="effect")

    def shown():
        at, value = coordinates(viewer.locator(".place").inner_text()), viewer.locator("output").inner_text()
        voxel = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), at)).astype(int)
        assert float(re.search(r"(\S+), ", value)[1]) == pytest.approx(image.get_fdata()[tuple(voxel)], abs=1e-3)
        return at

    viewer.locator(".find").fill("left superior temporal")
    page.keyboard.press("Enter")
    start = shown()
    assert viewer.locator(".place").inner_text().startswith("left superior temporal") and start[0] < -40
    viewer.locator(".brain").press("ArrowRight")
    viewer.locator(".brain").press("PageUp")
    assert (shown() - start).tolist() == [image.header.get_zooms()[0], 0, image.header.get_zooms()[2]]
    viewer.locator(".find").fill("{:g}, {:g}, {:g}".format(*start))
    page.keyboard.press("Enter")
    assert (shown() == start).all()

    box = viewer.locator(".brain").bounding_box()
    point = {"x": 0.72 * box["width"], "y": 0.45 * box["height"]}  # in the axial plane
    viewer.locator(".brain").hover(position=point)
    hovered = coordinates(viewer.locator(".hover").inner_text())
    viewer.locator(".brain").click(position=point)
    assert (shown() == hovered).all() and hovered[2] == start[2] and hovered[0] > start[0]
    viewer.locator(".find").fill("no such place")
    page.keyboard.press("Enter")
    assert "Nothing here matches" in viewer.locator(".hover").inner_text()


def test_a_state_is_named_and_its_use_is_told_by_condition(opened, trial):
    page = opened(trial / "docs/group.html")
    first = page.locator("#findings li").first.inner_text()
    assert re.match(
        r"The time spent in state \d of \d \(.+\) was [\d.]+ percentage points \w+ in the placebo condition", first
    )
    k = re.search(r"state \d of (\d)", first)[1]

    @cache
    def words(title):
        return saved(page, figure(page, title).get_by_role("link", name="SVG")).read_text()

    assert all(name in words("The states") for name in REGIONS) and "_Visual" in figure(page, "The states").inner_text()
    assert all(
        f"task {task}" in words(title) for task in VISITS for title in ("State sequences", "Occupancy and dwell time")
    )
    assert "Dwell time (s)" in words("Occupancy and dwell time") and f"With {k} states, the" in page.inner_text("main")
    sequences = pd.read_csv(saved(page, figure(page, "State sequences").get_by_role("link", name="numbers")), sep="\t")
    own = read(trial, "sub-03_task-drug*states_timeseries.tsv")[f"k{k}"]
    np.testing.assert_array_equal(sequences.filter(like="sub-03_task-drug").iloc[: len(own), 0], own)


def test_a_person_has_a_link_to_their_report_and_that_has_one_back(opened, either):
    page = opened(either / "docs/group.html")
    title = page.title()
    figure(page, "Included").get_by_role("link", name="sub-03", exact=True).first.click()
    page.wait_for_url("**/sub-03.html")
    if either.name == "phasesync":
        own = read(either, "tpl-*dosenbach160_desc-subjects_stats.tsv").query("participant_id == 'sub-03'")["synchrony"]
        assert (
            f"Its synchrony with the others' mean phase is {own.iloc[0]:.3g}" in page.inner_text("#group")
            and "film" in title
        )
    page.get_by_role("link", name="Group report").press("Enter")
    page.wait_for_url("**/group.html#quality")
    assert page.title() == title != "Phase synchrony: group" and page.locator("#quality").is_visible()


def test_a_flagged_person_is_linked_until_the_groups_results_change(opened, study):
    group = simulate(8, shared=0)
    group[np.arange(8) != 4] += simulate(1, shared=0, seed=1)[0]
    study.fill(group, kind="regions").run("all", metrics="ips", no_reports=False)
    page = opened(study.out / "docs/group.html")
    page.locator("#warnings").get_by_role("link", name="sub-05").click()
    page.wait_for_url("**/sub-05.html")
    assert "ranks 8 of 8" in page.inner_text("#group") and "flagged as far below" in page.inner_text("#group")
    study.run("participant", no_reports=False)
    assert 'id="group"' in (study.out / "docs/sub-05.html").read_text()
    study.run("group", metrics="ips", participant_label=["01", "02", "03"], overwrite=True)
    assert 'id="group"' not in (study.out / "docs/sub-05.html").read_text()


def test_coverage_in_native_space_is_drawn_on_the_runs_own_image(opened, study):
    series = simulate(1, shared=0)[0] * np.linspace(1, 5, 24, dtype=np.float32)
    study.add("01", series, space="space-T1w")
    page = opened(
        study.run("participant", space="T1w", denoise_strategy="none", no_reports=False).out / "docs/sub-01.html"
    )
    picture = Image.open(saved(page, figure(page, "Mask").get_by_role("link", name="PNG"))).convert("L")
    large_patches = [count for count, _ in picture.getcolors() if count > 3000]
    assert "a volume of the run itself" in figure(page, "Mask").inner_text() and len(large_patches) > 6


def test_the_contents_can_be_used_at_800_pixels(opened, either):
    page = opened(either / "docs/group.html")
    page.set_viewport_size({"width": 800, "height": 900})
    page.wait_for_function("!document.querySelector('nav details').open")
    assert page.evaluate("document.documentElement.scrollWidth") <= 800
    page.locator("nav summary").click()
    page.locator("nav").get_by_role("link", name="Methods").click()
    assert on_screen(page.locator("#methods")) and on_screen(page.locator("nav summary"))
    page.locator("nav summary").press("Enter")
    page.locator("nav").get_by_role("link", name="Findings").press("Enter")
    assert on_screen(page.locator("#findings"))
