"""Run the tutorials, and save figures of their reports as the manual's pictures: `make pictures`."""

import argparse
import io
import re
import shutil
import subprocess
import sys
from pathlib import Path

from PIL import Image, ImageOps
from playwright.sync_api import Locator, Page, sync_playwright

from bids_phasesync.simulate.study import write_study

# Each picture's report, and a pattern for "section title: figure title". The first figure that matches is taken.
# A pattern that starts with # is an element's id instead, such as #findings.
PICTURES = {
    "film-phase": ("film/docs/sub-01.html", r": Phase of"),
    "film-population": ("film/docs/group.html", r"population, voxels: IPS, as a mean"),
    "film-surges": ("film/docs/group.html", r"Surges.*voxels: The strongest"),
    "film-age": ("film/docs/group.html", r"voxels: Effect of age"),
    "rest-states": ("rest/docs/group.html", r": The states"),
    "rest-drug": ("rest/docs/group.html", r"States.*: Occupancy of state"),
    "rest-dynamics": ("rest/docs/group.html", r"dynamics.*: Eigenvector variance"),
    "task-reference": ("task/docs/sub-01.html", r": The best place and"),
    "task-locking": ("task/docs/sub-01.html", r": Entropy index"),
    "task-lag": ("task/docs/group.html", r": Lag"),
}
# Each tutorial's output folder, and its page.
TUTORIALS = {"film": "tutorial.md", "rest": "tutorial-rest.md", "task": "tutorial-task.md"}
DOCS = Path(__file__).resolve().parents[1] / "docs"
MOST_BYTES = 150_000
TITLES = """figures => figures.map(figure =>
    [figure.closest("section")?.querySelector("h3"), figure.querySelector("h4")].map(h => h?.textContent).join(": "))"""


def run_tutorial(page: Path, folder: Path) -> None:
    for language, code in re.findall(r"```(bash|python)\n(.*?)```", page.read_text(), re.DOTALL):
        command = ["bash", "-euc"] if language == "bash" else [sys.executable, "-c"]
        subprocess.run([*command, code], cwd=folder, check=True)


def find(page: Page, pattern: str) -> Locator:
    if pattern.startswith("#"):
        return page.locator(pattern)
    figures = page.locator("figure")
    titles = figures.evaluate_all(TITLES)
    for index, title in enumerate(titles):
        if re.search(pattern, title, re.IGNORECASE):
            return figures.nth(index)
    raise SystemExit("\n".join([f"No figure of {page.url} matches {pattern!r}. Its figures are:", *titles]))


def save(screenshot: bytes, path: Path) -> None:
    image = ImageOps.expand(Image.open(io.BytesIO(screenshot)).convert("RGB"), 12, "white")
    image.quantize(256, dither=Image.Dither.NONE).save(path, optimize=True)
    if path.stat().st_size > MOST_BYTES:
        raise SystemExit(f"{path} is larger than {MOST_BYTES:,} bytes. Choose a smaller figure.")
    print(path)


def take_pictures(folder: Path, browser_path: str) -> None:
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=browser_path).new_page(
            viewport={"width": 1200, "height": 900}
        )
        for name, (report, pattern) in PICTURES.items():
            if page.url != (address := (folder / report).as_uri()):
                page.goto(address)
                page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
                page.add_style_tag(content=".save { visibility: hidden }")
            save(find(page, pattern).screenshot(), DOCS / "images" / f"{name}.png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="The working folder. Its film, rest and task are replaced.")
    parser.add_argument("--no-run", action="store_true", help="Use the reports that are already there.")
    arguments = parser.parse_args()
    if not (browser_path := shutil.which("chromium") or shutil.which("google-chrome")):
        raise SystemExit("The pictures need Chromium on PATH.")
    folder = arguments.folder.resolve()
    if not arguments.no_run:
        if not (folder / "demo/fmriprep").exists():
            write_study(folder / "demo/fmriprep")
        for output, page in TUTORIALS.items():
            shutil.rmtree(folder / output, ignore_errors=True)
            run_tutorial(DOCS / page, folder)
    take_pictures(folder, browser_path)


if __name__ == "__main__":
    main()
