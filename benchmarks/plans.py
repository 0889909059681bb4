"""Times `cssmp plan --out` as a user runs it, or takes the manual's screenshot of its page.

python benchmarks/plans.py [NAME ...]
python benchmarks/plans.py --screenshot

A figure is the processor time of the whole command. The first row starts from an empty compile
cache, and the others from a filled one. The screenshot needs `chromium` on the PATH.
"""

import argparse
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import markdown
from PIL import Image
from playwright.sync_api import sync_playwright

from cssmp_env import Instance, Linear, load_instance, save_instance

SCREENSHOT = Path(__file__).parent.parent / "docs" / "images" / "plan.png"
WIDE = {"width": 900, "height": 1352}
NARROW = {"width": 375, "height": 1352}
GAP = 16

SAMPLE_BUDGETS = {"sample": "600", "bakery": "60000 --subtract-costs"}
HUNDRED_ITEMS = {
    "recommendation": "n_items=100",
    "knapsack": "n_items=100",
    "deadline": "n_items=100",
    "prospects": "n_wells=94 n_surveys=6",
    "pipeline": "n_projects=20 budget=200",
}


def cssmp(command: str, folder: Path, **settings: str) -> tuple[str, float]:
    """Run a command, and return what it printed and its processor seconds."""

    def seconds_so_far() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = seconds_so_far()
    printed = subprocess.run(
        [sys.executable, "-m", "cssmp_agents", *command.split(), "--force"],
        cwd=folder,
        env=os.environ | settings,
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    return printed, seconds_so_far() - before


def chain(n_items: int = 100) -> Instance:
    """Return items that each require the one before, with a budget for them all."""
    costs, values = np.random.default_rng(0).integers(1, 20, (2, n_items, 2))
    requires = {item: {item - 1: None} for item in range(1, n_items)}
    probabilities = np.full((n_items, 2), 0.5)
    return Instance(probabilities, costs, 20 * n_items, Linear(values), requires=requires)


def write_instance(name: str, folder: Path) -> None:
    if name == "chain":
        save_instance(chain(), folder / "chain.json", overwrite=True)
        return
    cssmp(f"generate {name} {HUNDRED_ITEMS.get(name, '')}", folder)
    if name in SAMPLE_BUDGETS:
        cssmp(f"import {name}.csv --budget {SAMPLE_BUDGETS[name]}", folder)


def row_for(name: str, folder: Path, is_first_run: bool = False) -> list[str]:
    write_instance(name, folder)
    command = f"plan {name}.json --json --out plan.html"
    if is_first_run:
        printed, seconds = cssmp(command, folder, NUMBA_CACHE_DIR=str(folder / "empty"))
    else:
        cssmp(f"{command} --effort 0.001 --branches 1", folder)  # fills the compile cache
        printed, seconds = cssmp(command, folder)
    plan = json.loads(printed)
    return [
        f"`{name}`" + (", compiling" if is_first_run else ""),
        str(load_instance(folder / f"{name}.json").n_items),
        "exact" if plan["exact"] else f"{plan['episodes']:,} episodes",
        f"{seconds:.1f} s",
        f"{(folder / 'plan.html').stat().st_size / 1000:.0f} kB",
    ]


def take_screenshot(folder: Path) -> None:
    """Show the top of the bakery's page on a wide screen, and a later part on a phone."""
    write_instance("bakery", folder)
    cssmp("plan bakery.json --out plan.html", folder)
    picture = Image.new("RGB", (WIDE["width"] + GAP + NARROW["width"], WIDE["height"]), "#cfd6de")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for viewport, anchor, left in (
            (WIDE, "", 0),
            (NARROW, "#alternatives", WIDE["width"] + GAP),
        ):
            page = browser.new_page(viewport=viewport, offline=True)
            page.goto((folder / "plan.html").as_uri() + anchor)
            page.screenshot(path=folder / "part.png")
            picture.paste(Image.open(folder / "part.png"), (left, 0))
    picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(SCREENSHOT, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("names", nargs="*", default=[*SAMPLE_BUDGETS, *HUNDRED_ITEMS, "chain"])
    parser.add_argument("--screenshot", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        if options.screenshot:
            take_screenshot(folder)
            return
        rows = [row_for(options.names[0], folder, is_first_run=True)]
        rows += [row_for(name, folder) for name in options.names]
    print(markdown(["instance", "items", "distribution", "time", "page"], rows))


if __name__ == "__main__":
    main()
