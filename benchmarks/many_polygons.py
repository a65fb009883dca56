"""How long a whole country's polygons take to draw, click, restyle and export.

    python -m benchmarks.many_polygons [--areas 40000] [--vertices 4] [--only dashboard|exports]

The study is that of ``benchmarks.national``, which is simulated, fitted by the EBLUP. With more than 4 vertices, the
squares' borders wave. The dashboard is timed in headless Chromium, from each action to its result on the screen.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import shapely
from playwright.sync_api import sync_playwright

import engine
from benchmarks.national import Country
from engine.cartography.shapes import shapes
from engine.data.study import Study
from engine.exporting.formats import FORMATS
from pages.components.widgets.area_search import MOST_LISTED
from tests.dashboard.browser_driver import Tab, find_browser, serving, until


def country(areas: int, vertices: int) -> Study:
    """All squares are bent by one function of place, so neighbours still share their borders."""
    study = Country(areas, areas * 5 // 2, areas * 25).study(polygons=True)
    if vertices <= 4:
        return study
    dense = shapely.segmentize(np.asarray(study.polygons), 4 / vertices)
    bent = shapely.transform(dense, lambda xy: xy.round(9))
    bent = shapely.transform(bent, lambda xy: xy + 0.08 * np.sin(5 * xy[:, ::-1]) + 0.01 * np.sin(47 * xy[:, ::-1]))
    return replace(study, polygons=gpd.GeoSeries(bent, index=list(study.areas)))


def timed(label: str, action: Callable[[], Any]) -> None:
    start = time.perf_counter()
    action()
    print(f"{label:<36}{time.perf_counter() - start:>7.2f} s", flush=True)


def redrawn(tab: Any, action: Callable[[str, str], Any], label: str, value: str) -> None:
    """Set a control, and wait until the map has drawn its next version."""
    version = partial(tab.map().evaluate, "root => root.parentElement.map.latest")
    before = version()
    action(label, value)
    until(lambda: version() != before, "a new map")
    tab.map_ready()


def exports(fit: engine.Fit, folder: Path) -> None:
    for suffix, kind in FORMATS.items():
        path = folder / f"country{suffix}"
        timed(f"Export: {kind.label}", partial(engine.export, fit, path))
        print(f"{'':<36}{path.stat().st_size / 1e6:>7.1f} MB")


def dashboard(fit: engine.Fit, folder: Path) -> None:
    engine.export(fit, folder / "open.areawise")
    with serving(folder, "--no-autosave") as server, sync_playwright() as playwright:
        tab = Tab(playwright.chromium.launch(executable_path=find_browser()), server.address)
        tab.open("Data").warmed_up()
        timed("Open the project, to its preview", lambda: tab.open_project(folder / "open.areawise").map_ready())
        timed("Maps page", lambda: tab.go("Maps").map_ready())
        timed("Click an area, to its figures", tab.click_area)
        timed("Click another", lambda: tab.click_area(0.4, 0.3))
        timed("Search for an area", partial(redrawn, tab, tab.type, "Find an area", fit.study.areas[-1]))
        timed("Another measure", partial(redrawn, tab, tab.choose, "Map of", "Error (RMSE)"))
        tab.press("Style")
        timed("Other colours", partial(redrawn, tab, tab.choose, "Colours", "Viridis"))
        tab.page.keyboard.press("Escape")
        timed("Table of all areas", lambda: tab.switch("Table"))
        for page in ("Fit", "Compare", "Present", "Export"):
            timed(f"{page} page", partial(tab.go, page))
        timed("Diagnose, to its verdict", lambda: tab.go("Diagnose").see("Fit the advised model"))
        assert not tab.errors, tab.errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--areas", type=int, default=40_000)
    parser.add_argument("--vertices", type=int, default=4, help="of each polygon")
    parser.add_argument("--only", choices=("dashboard", "exports"))
    given = parser.parse_args()
    if given.areas <= MOST_LISTED:
        parser.error(f"--areas must be over {MOST_LISTED:,}.")
    study = country(given.areas, given.vertices)
    fit = engine.fit(study, "eblup")
    timed("Prepare the shapes", lambda: shapes(study))
    held, drawn = (shapely.count_coordinates(np.asarray(some)) for some in (study.polygons, shapes(study).geometries))
    print(f"{len(study.areas):,} polygons with {held:,} vertices, of which {drawn:,} are drawn")
    with tempfile.TemporaryDirectory() as name:
        for part in (exports, dashboard):
            if given.only in (None, part.__name__):
                part(fit, Path(name))


if __name__ == "__main__":
    main()
