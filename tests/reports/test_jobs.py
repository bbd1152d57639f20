"""What a reader wants to do with a report, by mouse and by keyboard: on the demo, and on a study of states."""

import io
import re
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from studies import SHAPE, Study, read, save

import bids_phasesync as ps

pytestmark = pytest.mark.slow

REGIONS = [f"{side}_{name}" for name in ("Visual", "Motor", "Frontal", "Parietal") for side in "LR"]
PATTERNS = np.pi * np.array([[False] * 8, np.arange(8) < 2, np.arange(8) >= 5])
VISITS = {"placebo": [0, 0, 0, 1, 1, 2], "drug": [0, 0, 0, 0, 2, 2, 1]}


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Under the drug, less time is spent with the visual regions apart. The runs are in native space.

    People follow one wandering rhythm, and sub-05 another.
    """
    study, rng = Study(tmp_path_factory.mktemp("trial")), np.random.default_rng(0)
    frames, region_of_voxel = np.arange(240), np.arange(24) // 3
    rhythms = np.cumsum(0.7 + 0.3 * rng.standard_normal((2, len(frames))), axis=1)
    for task, visits in VISITS.items():
        for number in range(1, 13):
            sequence = np.resize(np.repeat(rng.permutation(visits), 28 + number), len(frames))
            angles = rhythms[int(number == 5), :, None] + PATTERNS[sequence]
            series = np.cos(angles[:, region_of_voxel]) + 0.2 * rng.standard_normal((len(frames), 24))
            study.add(f"{number:02d}", (series + np.linspace(100, 500, 24)).astype("f4"), f"task-{task}", "space-T1w")
        study.events([(100, 40, "tone"), (300, 40, "tone")], f"task-{task}_events.tsv")
    atlas = save(study.base / "space-T1w_atlas-Lab_dseg.nii.gz", (1 + region_of_voxel).reshape(SHAPE).astype("i2"))
    pd.DataFrame({"index": range(1, 9), "name": REGIONS}).to_csv(
        str(atlas).replace(".nii.gz", ".tsv"), sep="\t", index=False
    )
    inputs = {"space": "T1w", "atlas": atlas, "denoise_strategy": "none", "preset": "leida"}
    study.run("participant", **inputs).run(
        "participant", reports_only=True, no_reports=False, participant_label=["03", "05"]
    )
    asked = {"states": "3-4", "design": "task", "metrics": "ips", "skip_voxelwise": True, "n_permutations": 299}
    return study.run("group", no_reports=False, **inputs, **asked).out


@pytest.fixture(params=["demo", "trial"])
def name(request):
    return request.param


@pytest.fixture
def either(request, name):
    found = request.getfixturevalue(name)
    return found / "phasesync" if name == "demo" else found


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


def test_the_main_result_is_among_the_findings_and_its_figure_comes_first(opened, either, name):
    page, results = opened(either / "docs/group.html"), ps.load(either)
    findings, first = page.locator("#findings"), page.locator("figure").first
    if name == "demo":
        count = (results.get("ipsPopulation", stat="ptfce").get_fdata() <= 0.05).sum()
        assert f"People were synchronous (IPS) in {count:,} of" in findings.inner_text()
        assert first.locator("h4").inner_text() == "IPS, as a mean over people"
    else:
        tests = results.get("statesDesign").query("measure == 'occupancy' and pfwe <= 0.05")
        said = float(re.search(r"was (\S+) percentage points", findings.locator("li").first.inner_text())[1])
        assert (100 * tests["effect"].abs() - said).abs().min() < 0.06
        assert re.search("The states|by task", first.locator("h4").inner_text())
    assert findings.locator("li", has_text="There was no evidence").count() <= findings.locator("ul, ol").count()
    assert first.bounding_box()["y"] < {"demo": 1800, "trial": 2200}[name]  # the trial has three groups' findings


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


def test_every_episode_can_be_seen_with_the_events_and_its_peak_is_in_view(opened, either, name):
    page = opened(either / "docs/group.html")
    key = {"demo": "task-film_desc-ips", "trial": "task-drug_atlas-Lab_desc-ips"}[name]
    episodes = read(either, f"tpl-*{key}Episodes_stats.tsv")
    table = page.locator(f"table[data-list='episode'][data-viewer$='{key}']")
    explorer = page.locator(f".explorer[data-key$='{key}']")
    table.evaluate("table => { table.closest('details').open = true; }")
    assert explorer.locator("optgroup[label='episodes'] option").count() == len(episodes) > 1
    for number, act in ((0, lambda row: row.click()), (len(episodes) - 1, lambda row: row.press("Enter"))):
        act(table.locator("tbody tr").nth(number))
        row, place = episodes.iloc[number], explorer.locator(".place").inner_text()
        assert on_screen(explorer)
        assert coordinates(place).tolist() == [*row[["x", "y", "z"]]] if name == "demo" else place == row["region"]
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


def test_a_region_can_be_looked_up_by_name_pointer_and_keys(opened, trial):
    viewer = opened(trial / "docs/group.html").locator(".explorer[data-key$='task-drug_atlas-Lab_desc-ips']")
    series = read(trial, "tpl-*task-drug_atlas-Lab_desc-ips_timeseries.tsv")

    def shown():
        place, said = viewer.locator(".place").inner_text(), viewer.locator("output").inner_text()
        value, time = map(float, re.fullmatch(r"IPS (.+) at (.+) s", said).groups())
        assert value == pytest.approx(series[place][round(time / 2)], abs=0.01)
        return place

    viewer.locator(".find").fill("r_motor")
    viewer.locator(".find").press("Enter")
    assert shown() == "R_Motor"
    viewer.locator(".brain").press("ArrowRight")
    assert shown() == "L_Frontal"
    box = viewer.locator(".brain").bounding_box()
    point = {"x": 0.2 * box["width"], "y": 0.3 * box["height"]}
    viewer.locator(".brain").hover(position=point)
    hovered = viewer.locator(".hover").inner_text().partition(":")[0]
    viewer.locator(".brain").click(position=point)
    assert shown() == hovered != "L_Frontal"


def words(page, title):
    return saved(page, figure(page, title).get_by_role("link", name="SVG")).read_text()


def test_a_state_is_named_and_its_use_is_told_by_condition(opened, trial):
    page = opened(trial / "docs/group.html")
    first = page.locator("#findings li").first.inner_text()
    assert re.match(
        r"The time spent in state \d of \d \(.+\) was [\d.]+ percentage points \w+ in the placebo condition", first
    )
    k = re.search(r"state \d of (\d)", first)[1]
    states, sequences, use = (
        words(page, title) for title in ("The states", "State sequences", "Occupancy and dwell time")
    )
    assert all(name in states for name in REGIONS) and "_Visual" in figure(page, "The states").inner_text()
    assert all(f"task {task}" in text for task in VISITS for text in (sequences, use))
    assert "Dwell time (s)" in use and f"With {k} states, the" in page.inner_text("main")
    numbers = pd.read_csv(saved(page, figure(page, "State sequences").get_by_role("link", name="numbers")), sep="\t")
    own = read(trial, "sub-03_task-drug*states_timeseries.tsv")[f"k{k}"]
    np.testing.assert_array_equal(numbers.filter(like="sub-03_task-drug").iloc[: len(own), 0], own)


def test_states_of_the_demo_are_named_and_drawn_on_the_brain(opened, demo, tmp_path):
    of_regions = shutil.ignore_patterns("tpl-*", "docs")
    out = shutil.copytree(demo / "phasesync", tmp_path / "out", ignore=of_regions)
    ps.run(
        demo / "fmriprep",
        out,
        "group",
        join_runs="run",
        states=3,
        state_features="leida",
        metrics="none",
        n_permutations=0,
    )
    page, names = opened(out / "docs/group.html"), ps.load(out).get("statesNetworks")["name"]
    caption = figure(page, "The states").locator("figcaption").inner_text()
    assert len(re.findall(r"state \d \(\w[^;]+\)", caption)) == len(names) == 3
    assert all(f"State {state} (" in words(page, "The states") for state in (1, 2, 3))
    assert "Dwell time (s)" in words(page, "Occupancy and dwell time")


def test_a_figures_numbers_and_picture_can_be_saved(opened, either, name):
    page = opened(either / "docs/group.html")
    title = page.locator("figure h4", has_text={"demo": "by age", "trial": "by task"}[name]).first.inner_text()
    link = figure(page, title).get_by_role("link", name="numbers").get_attribute("href")
    path = (
        saved(page, figure(page, title).get_by_role("link", name="numbers"))
        if link.startswith("data:")
        else either / "docs" / link
    )
    assert "sub-03" in pd.read_csv(path, sep="\t")["participant_id"].tolist()
    assert Image.open(saved(page, figure(page, title).get_by_role("link", name="PNG"))).info["dpi"][0] >= 299
    with page.expect_download() as download:
        page.locator("figure", has=page.locator(".explorer")).first.get_by_role("link", name="PNG").click()
    assert Image.open(download.value.path()).width >= 1500


def test_a_person_leads_to_their_report_and_that_leads_back(opened, either, name):
    page = opened(either / "docs/group.html")
    title = page.title()
    listed = figure(page, "Included") if name == "demo" else page.locator("#warnings")  # nobody in the demo is flagged
    listed.get_by_role("link", name="sub-05", exact=True).first.click()
    page.wait_for_url("**/sub-05.html")
    table = read(
        either, "tpl-*dosenbach160_desc-subjects_stats.tsv" if name == "demo" else "tpl-*drug*subjects_stats.tsv"
    )
    own, said = table.query("participant_id == 'sub-05'")["synchrony"].iloc[0], page.inner_text("#group")
    assert f"Its synchrony with the others' mean phase is {own:.3g}".replace("-", "\u2212") in said.replace(
        "-", "\u2212"
    )
    assert ("ranks 12 of 12" in said and "flagged as far below" in said) == (name == "trial")
    page.get_by_role("link", name="Group report").press("Enter")
    page.wait_for_url("**/group.html#quality")
    assert page.title() == title != "Phase synchrony: group" and page.locator("#quality").is_visible()


def test_a_persons_standing_is_shown_until_the_groups_results_change(study):
    study.fill(kind="regions").run("all", metrics="ips", no_reports=False).run("participant", no_reports=False)
    assert 'id="group"' in (study.out / "docs/sub-04.html").read_text()
    study.run("group", metrics="ips", participant_label=["01", "02", "03"], overwrite=True)
    assert 'id="group"' not in (study.out / "docs/sub-04.html").read_text()


def test_coverage_is_drawn_on_an_image_which_in_native_space_is_the_runs_own(opened, either, name):
    page = opened(either / "docs/sub-03.html")
    picture = Image.open(saved(page, figure(page, "Mask").get_by_role("link", name="PNG"))).convert("L")
    assert sum(count > 1000 for count, _ in picture.getcolors()) > 6  # a bare mask has two shades
    assert ("a volume of the run itself" in figure(page, "Mask").inner_text()) == (name == "trial")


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
