"""The map in Chromium: its notice, names, scale bar, refitting, street map, and very many polygons."""

import io

import geopandas as gpd
import numpy as np
import pyproj
import pytest
from PIL import Image
from playwright.sync_api import expect

import engine
from benchmarks.national import Country
from pages.components.widgets.area_search import MOST_LISTED
from tests.dashboard.browser_driver import until

pytestmark = [pytest.mark.browser, pytest.mark.slow]


def opened(tabs, fit, folder):
    engine.export(fit, folder / "work.areawise")
    return tabs().open_project(folder / "work.areawise")


def names_shown(tab):
    return int(tab.map().locator(".aw-picture").get_attribute("data-names"))


def coloured_width(tab):
    """Pixels from the westernmost to the easternmost of the legend's colours."""
    pixels = tab.pixels()
    columns = np.flatnonzero(np.any([(pixels == colour).all(axis=2) for colour in tab.legend_colours()], axis=(0, 1)))
    return columns[-1] - columns[0] + 1


def length_a_pixel(tab):
    """Read the scale from the bar and its label, as a reader would."""
    bar = tab.map().locator(".aw-scale")
    number, unit = bar.inner_text().split()
    return float(number) / bar.locator("i").bounding_box()["width"], unit


def test_a_map_of_counties(tabs, eblup, tmp_path):
    tab = opened(tabs, eblup, tmp_path).map_ready()
    held = []
    tab.page.route("**/media/*", lambda route: held.append(route))
    tab.page.evaluate("areawiseMapFiles.clear()")
    tab.go("Maps").see("Loading the map")
    tab.page.unroute_all()
    tab.map_ready().drawn(5)

    west, south, east, north = gpd.GeoSeries(eblup.study.polygons, crs=eblup.study.crs).to_crs(4326).total_bounds
    metres = pyproj.Geod(ellps="WGS84").inv(west, (south + north) / 2, east, (south + north) / 2)[2]
    for width in (1366, 1000):
        tab.page.set_viewport_size({"width": width, "height": 768})
        until(lambda: 0.92 < coloured_width(tab) / tab.map().bounding_box()["width"] < 0.96, "the map to be refitted")
        kilometres, unit = length_a_pixel(tab)
        assert (1000 * kilometres * coloured_width(tab), unit) == (pytest.approx(metres, rel=0.02), "km")

    few = names_shown(tab)
    tab.page.get_by_label("Zoom in").click()
    until(lambda: names_shown(tab) > few, "more names")
    fetched = len([url for url in tab.requests if "/media/" in url])
    tab.press("Style").page.get_by_text("Area names").click()
    until(lambda: names_shown(tab) == 0, "the names to go")
    tab.choose("Colours", "Viridis").map_ready().drawn(4)
    assert len([url for url in tab.requests if "/media/" in url]) == fetched
    assert length_a_pixel(tab)[0] == pytest.approx(kilometres / 2, rel=0.02)

    # The tiles are made here, and no request reaches their server.
    tile = io.BytesIO()
    Image.new("RGB", (8, 8), (255, 0, 255)).save(tile, "PNG")
    tab.page.route("https://basemaps.cartocdn.com/**", lambda route: route.fulfill(body=tile.getvalue()))
    tab.page.get_by_text("Street map behind").click()
    tab.see("© OpenStreetMap")
    until(lambda: (tab.pixels() == (255, 0, 255)).all(axis=2).mean() > 0.1, "the street map")
    asked = [url for url in tab.requests if "cartocdn" in url]
    assert "https://basemaps.cartocdn.com/light_all/7/35/50@2x.png" in asked  # the tile of central North Carolina
    tab.requests = [url for url in tab.requests if url not in asked]


def test_more_polygons_than_a_list_can_hold(tabs, tmp_path):
    fit = engine.fit(Country(6400, 8000, 20_000).study(polygons=True), "eblup")
    assert len(fit.study.areas) > MOST_LISTED
    tab = opened(tabs, fit, tmp_path).go("Maps").map_ready()
    tab.drawn(5)
    side, unit = length_a_pixel(tab)
    assert (side * coloured_width(tab), unit) == (pytest.approx(80, rel=0.02), "units")
    box = tab.map().bounding_box()
    across, down = 0.5 + 10.5 / side / box["width"], 0.5 - 20.5 / side / box["height"]
    assert tab.click_area(across, down) == str(60 * 80 + 50)
    card = tab.page.locator(".st-key-area_card")
    expect(card).to_contain_text(f"Estimate{fit.estimates['mean'][4850]:.1f}")

    assert names_shown(tab) == 0
    tab.type("Find an area", "639")
    expect(card).to_contain_text(f"Estimate{fit.estimates['mean'][639]:.1f}")
    until(lambda: names_shown(tab) > 0, "the map to go to the area")
    tab.type("Find an area", "999").type("Find an area", "099").press("1099")
    expect(tab.field("Find an area")).to_have_value("1099")
    tab.type("Find an area", "Atlantis").see("No area has that in its name")
