"""How long restyling a map takes with 3,000 detailed polygons, against 70.

    python -m benchmarks.restyle

Both studies are simulated. A restyle is timed in Chromium, from the click to the new colours on the screen.
"""

import statistics
import tempfile
import time
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from playwright.sync_api import sync_playwright

import engine
from engine.cartography.shapes import shapes
from tests.dashboard.browser_driver import Tab, find_browser, serving, until

GRIDS = ((10, 7), (60, 50))
STEPS_A_SIDE = 64
RESTYLES = (
    ("Colours", "Viridis"),
    ("Number of classes", "7"),
    ("Colours", "Yellow to brown"),
    ("Number of classes", "4"),
) * 3


def wavy_grid(columns: int, rows: int) -> gpd.GeoDataFrame:
    """Cells with 256 vertices each. All are bent by one function of place, so neighbours still share their borders."""
    x, y = (corner.ravel() for corner in np.meshgrid(np.arange(columns), np.arange(rows)))
    cells = shapely.segmentize(shapely.box(x, y, x + 1, y + 1), 1 / STEPS_A_SIDE)
    bent = shapely.transform(cells, lambda xy: xy + 0.06 * np.sin(5 * xy[:, ::-1]) + 0.01 * np.sin(47 * xy[:, ::-1]))
    return gpd.GeoDataFrame({"area": [f"Cell {i}" for i in range(len(bent))]}, geometry=bent)


def write_project(columns: int, rows: int, path: Path) -> str:
    """Save a fitted study in which a fifth of the areas have no sample, and describe its polygons."""
    random, polygons = np.random.default_rng(0), wavy_grid(columns, rows)
    area = np.repeat(np.arange(len(polygons)), 20)
    units = pd.DataFrame({"area": polygons["area"].to_numpy()[area], "size": random.normal(size=len(area))})
    units["value"] = 50 + 3 * units["size"] + random.normal(0, 4, len(polygons))[area] + random.normal(0, 3, len(area))
    sample = units[(area % 5 > 0) & (units.index % 20 < 4)]
    study = engine.load_study(
        sample, population=units, areas=polygons, formula="value ~ size", area="area", crs="planar"
    )
    engine.export(engine.fit(study, "eblup"), path)
    given, drawn = (shapely.count_coordinates(g) for g in (polygons.geometry.to_numpy(), shapes(study).geometries))
    return f"{len(polygons):,} polygons, {given:,} vertices ({drawn:,} drawn)"


def restyle_seconds(tab: Any, label: str, option: str) -> float:
    before = tab.legend_colours()
    tab.field(label).click()
    choice = tab.page.get_by_role("option", name=option, exact=True)
    choice.hover()
    start = time.perf_counter()
    choice.click()
    until(lambda: tab.legend_colours() != before, "a new legend")
    tab.settle().drawn(len(tab.legend_colours()) - 1)
    return time.perf_counter() - start


def main() -> None:
    medians = []
    with tempfile.TemporaryDirectory() as name, serving(Path(name)) as server, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_browser())
        for columns, rows in GRIDS:
            project = Path(name) / f"{columns}.areawise"
            description = write_project(columns, rows, project)
            tab = Tab(browser, server.address).open_project(project).warmed_up().go("Maps")
            tab.drawn(4)
            tab.press("Style")
            medians.append(statistics.median(restyle_seconds(tab, *restyle) for restyle in RESTYLES))
            print(f"{description}: {medians[-1]:.2f} s, the median of {len(RESTYLES)} restyles")
            tab.close()
    print(f"Ratio: {medians[1] / medians[0]:.2f}")


if __name__ == "__main__":
    main()
