"""The time from launching the dashboard to its first visible map, beside that of another release.

    python -m benchmarks.startup [--against FOLDER] [--runs 5] [--kernels]

FOLDER holds the other release's source, which runs on this environment's libraries. The two take turns, each time with
a new server and a new Chromium, which is open before the clock starts. Headless, it uses no graphics card. It films
its own window, and the map is visible in the first frame that shows all six of its legend's colours below the legend.
This tree shows a picture of the map first, so the time to the live map, which answers the pointer, is given too.

An untimed launch of each comes first, to fill Python's and the system's caches. Every launch has an empty kernel
cache and no saved work, as on a first run. ``--kernels`` adds the time to compile the kernels, and to load them.
"""

import argparse
import base64
import io
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image
from playwright.sync_api import Error, Playwright, sync_playwright

from tests.dashboard.browser_driver import Tab, find_browser, serving

THIS_TREE = Path(__file__).parents[1]
CLASSES = 6
LEAST_PIXELS = 200
LIVE_MAP = '.aw-map[data-state="drawn"], [data-testid="stDeckGlJsonChart"]'
"""This tree's map, or that of release 0.1.0, which is there before it is visible."""


def film(tab: Any) -> list[tuple[float, str]]:
    """Return a list that gains each frame of the tab's window, with the time at which Chromium showed it."""
    frames: list[tuple[float, str]] = []
    session = tab.context.new_cdp_session(tab.page)

    def keep(frame: dict[str, Any]) -> None:
        frames.append((frame["metadata"]["timestamp"], frame["data"]))
        with suppress(Error):  # the browser may have closed
            session.send("Page.screencastFrameAck", {"sessionId": frame["sessionId"]})

    session.on("Page.screencastFrame", keep)
    session.send("Page.startScreencast", {"format": "jpeg", "quality": 90, "maxWidth": 683, "maxHeight": 384})
    return frames


def shows_map(frame: str, colours: list[tuple[int, ...]], share_above: float) -> bool:
    pixels = np.asarray(Image.open(io.BytesIO(base64.b64decode(frame))).convert("RGB"), np.int16)
    below = pixels[round(share_above * len(pixels)) :]
    return all((np.abs(below - colour).max(axis=2) <= 8).sum() > LEAST_PIXELS for colour in colours)


def launch_seconds(playwright: Playwright, tree: Path) -> tuple[float, float, float]:
    """When the server listens, when a map is on the screen, and when a map that answers the pointer is."""
    browser = playwright.chromium.launch(executable_path=find_browser())
    tab = Tab(browser, "")
    tab.context.unroute_all()  # a route would pass every request through this process
    frames = film(tab)
    tab.page.wait_for_timeout(1500)  # Chromium has finished its own start by then
    with tempfile.TemporaryDirectory() as folder:
        start = time.time()
        with serving(Path(folder), PYTHONPATH=str(tree), NUMBA_CACHE_DIR=folder) as server:
            listening = time.time()
            tab.page.goto(server.address)
            tab.page.locator(LIVE_MAP).first.wait_for(state="attached")
            live_from = time.time()
            last_class = tab.page.locator(".legend div[title]").nth(CLASSES - 1)
            box = last_class.bounding_box()
            share_above = (box["y"] + box["height"] + 10) / tab.page.viewport_size["height"]
            colours = tab.legend_colours()
            while not (frames and shows_map(frames[-1][1], colours, share_above)):
                if time.time() > start + 120:
                    raise TimeoutError(f"No map appeared for {tree}.")
                tab.page.wait_for_timeout(500)
    browser.close()
    visible = next(moment for moment, frame in frames if shows_map(frame, colours, share_above))
    return listening - start, visible - start, max(visible, live_from) - start


def kernel_seconds(playwright: Playwright) -> list[float]:
    """When the kernels are ready with an empty cache, and then with the cache that this leaves."""
    seconds = []
    with tempfile.TemporaryDirectory() as folder, playwright.chromium.launch(executable_path=find_browser()) as browser:
        for _ in range(2):
            start = time.time()
            with serving(Path(folder), PYTHONPATH=str(THIS_TREE), NUMBA_CACHE_DIR=folder) as server:
                tab = Tab(browser, server.address).open().warmed_up()
                seconds.append(time.time() - start)
                tab.close()
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--kernels", action="store_true")
    given = parser.parse_args()
    trees = {"This tree": THIS_TREE} | ({"The other": given.against.resolve()} if given.against else {})
    if not all((tree / "app.py").is_file() for tree in trees.values()):
        parser.error("--against takes a folder that holds app.py, engine and pages.")
    with sync_playwright() as playwright:
        rounds = [[launch_seconds(playwright, tree) for tree in trees.values()] for _ in range(given.runs + 1)]
        if given.kernels:
            print("Kernels ready after {:.1f} s on a first run, {:.1f} s later".format(*kernel_seconds(playwright)))
    seconds = np.array(rounds[1:])
    medians = np.median(seconds, axis=0)
    print(f"Seconds from launch: the median of {given.runs}, and the range")
    print(f"{'':<12}{'listening':>22}{'visible map':>22}{'live map':>22}")
    for name, *figures in zip(trees, medians, seconds.min(axis=0), seconds.max(axis=0), strict=True):
        cells = [f"{middle:.2f} ({least:.2f}-{most:.2f})" for middle, least, most in zip(*figures, strict=True)]
        print(f"{name:<12}" + "".join(f"{cell:>22}" for cell in cells))
    if given.against:
        print(f"{'Ratio':<12}" + "".join(f"{ratio:>22.2f}" for ratio in medians[0] / medians[1]))


if __name__ == "__main__":
    main()
