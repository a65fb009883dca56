"""Remake the picture that stands in for the start page and, given King County's files, those of the walk-through.

python -m tests.dashboard.take_pictures [--king-county FOLDER]
"""

import argparse
import io
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect, sync_playwright

from engine.home import dashboard_folder
from tests.dashboard.browser_driver import Tab, find_browser, serving

ASSETS = dashboard_folder() / "assets"


def opening(tab):
    """Keep the example's heading and legend as they are, and its map as an image with no background."""
    tab.open().drawn(6)
    example = tab.page.locator(".st-key-example")
    words = [example.locator(part).evaluate("part => part.outerHTML") for part in (".aw-heading", ".legend")]
    image = tab.page.locator(".aw-picture").evaluate(
        """canvas => {
            const map = canvas.parentElement.parentElement.map
            const [left, top, right, bottom] = map.whole
            const [width, height] = [right - left, bottom - top].map(length => length * map.view.scale)
            const cut = Object.assign(document.createElement("canvas"), { width, height }).getContext("2d")
            cut.drawImage(canvas, -Math.round(map.view.screenX(left)), -Math.round(map.view.screenY(top)))
            return cut.canvas.toDataURL("image/webp", 0.85)
        }"""
    )
    notice = '<div class="aw-loading" role="status">Starting</div>'
    picture = f'<div class="aw-still" data-state="loading"><img alt="Map of the example" src="{image}">{notice}</div>'
    (ASSETS / "opening.html").write_text("\n".join([*words, picture, ""]), encoding="utf-8")


def take(tab, name, part=None):
    """Save the window, or one part of the page, once nothing on it is loading or about to go."""
    passing = '[class*="st-key-job_"], [data-testid="stToast"], .aw-map:not([data-state="drawn"])'
    expect(tab.settle().page.locator(passing)).to_have_count(0)
    tab.page.evaluate("document.activeElement.blur(); document.querySelector('[data-testid=stMain]').scrollTo(0, 0)")
    tab.page.mouse.move(700, 2)
    tab.page.wait_for_timeout(800)
    picture = Image.open(io.BytesIO((part or tab.page).screenshot())).convert("RGB")
    picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(
        ASSETS / "pictures" / f"{name}.png"
    )


def walkthrough(tab, folder):
    tab.open("Data").warmed_up()
    for role, name in (("sample", "sample.csv"), ("population", "units.csv"), ("areas", "areas.zip")):
        tab.upload(role, folder / name)
    tab.choose_several("Covariates", "sqft_living", "grade")
    tab.type("Name in titles", "sale price").type("Unit of measure", "$")
    take(tab.press("Use these data").see("70 of 70"), "data")
    tab.page.set_viewport_size({"width": 1366, "height": 1800})
    take(tab.press("Suggest covariates").see("Use these covariates"), "suggest", tab.page.locator(".st-key-suggestion"))
    tab.page.set_viewport_size({"width": 1366, "height": 768})
    tab.page.wait_for_timeout(2000)  # the page runs again at its new size
    take(tab.go("Diagnose").see("Verdict"), "diagnose")
    tab.press("Fit the advised model").see("Areas estimated")
    take(tab.go("Maps").choose("Find an area", "98052"), "maps")
    take(tab.fit("GWEBLUP").go("Surfaces"), "surfaces")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--king-county", type=Path, metavar="FOLDER")
    folder = parser.parse_args().king_county
    with (
        tempfile.TemporaryDirectory() as name,
        serving(Path(name), "--no-autosave") as server,
        sync_playwright() as run,
    ):
        browser = run.chromium.launch(executable_path=find_browser())
        opening(Tab(browser, server.address))
        if folder is not None:
            walkthrough(Tab(browser, server.address), folder)


if __name__ == "__main__":
    main()
