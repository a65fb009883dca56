"""The time from launching the dashboard to its first map, on a first run and on a later one.

    python -m benchmarks.startup

The first run has an empty kernel cache, and the later run has the cache that the first left. Chromium is already open.
"""

import tempfile
import time
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from tests.dashboard.browser_driver import Tab, find_browser, serving


def launch_seconds(browser: Browser, folder: Path) -> list[float]:
    """When the server listens, when the start page's map is on the screen, and when the kernels are ready."""
    start = time.perf_counter()
    with serving(folder, NUMBA_CACHE_DIR=str(folder / "kernels")) as server:
        moments = [time.perf_counter()]
        tab = Tab(browser, server.address).open()
        tab.drawn(6)
        moments.append(time.perf_counter())
        tab.warmed_up()
        moments.append(time.perf_counter())
        tab.close()
    return [moment - start for moment in moments]


def main() -> None:
    with tempfile.TemporaryDirectory() as name, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_browser())
        print(f"{'Seconds to':<12}{'listening':>12}{'first map':>12}{'kernels':>12}")
        for run in ("First run", "Later run"):
            print(f"{run:<12}" + "".join(f"{seconds:>12.1f}" for seconds in launch_seconds(browser, Path(name))))


if __name__ == "__main__":
    main()
