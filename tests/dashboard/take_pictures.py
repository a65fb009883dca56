"""Remake the picture that stands in for the start page.

python -m tests.dashboard.take_pictures
"""

import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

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


def main():
    with (
        tempfile.TemporaryDirectory() as name,
        serving(Path(name), "--no-autosave") as server,
        sync_playwright() as run,
    ):
        browser = run.chromium.launch(executable_path=find_browser())
        opening(Tab(browser, server.address))


if __name__ == "__main__":
    main()
