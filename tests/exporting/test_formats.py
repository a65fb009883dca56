import csv
import errno
import io
import json
import os

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely
from PIL import Image

import engine
from engine.cartography.contours import contours, surface
from engine.cartography.figure import fit_figure
from engine.cartography.layers import measures
from engine.cartography.view import View
from engine.exporting.formats import export_bytes, table_bytes
from tests.outputs.made import AWKWARD, made_fit


def test_csv_marks_only_text_that_a_spreadsheet_would_run():
    table = pd.DataFrame({"=a": ["=1+1", "-7", "@x", " +A1", "007", None], "b": [-1.5, np.nan, 0, 1, 2, 3]})
    rows = list(csv.reader(io.StringIO(table_bytes(table).decode())))
    assert [row[0] for row in rows] == ["'=a", "'=1+1", "-7", "'@x", "' +A1", "007", ""]
    assert [row[1] for row in rows[1:3]] == ["-1.5", ""]


def test_the_workbook_holds_estimates_diagnostics_and_settings_with_text_as_text(fit, checks):
    book = openpyxl.load_workbook(io.BytesIO(export_bytes(fit, ".xlsx", checks=checks)))
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type in ("f", "e")]
    names, *rows = book["Estimates"].values
    table = pd.DataFrame(rows, columns=names)
    assert set(AWKWARD) <= set(table["area"])
    pd.testing.assert_frame_equal(table, fit.estimates, check_dtype=False, rtol=1e-14)
    assert dict(book["Diagnostics"].values)["moran.p"] == pytest.approx(checks.results["moran"]["p"])
    assert dict(book["Settings"].values)["Reach of each local fit (bandwidth)"] == 6000
    assert [name for name, _ in book["Columns"].values][1:] == list(names)


def test_a_geopackage_holds_full_polygons_and_contours(fit, tmp_path):
    engine.export(fit, tmp_path / "a.gpkg")
    assert pyogrio.list_layers(tmp_path / "a.gpkg")[:, 0].tolist() == ["estimates", "contour_bands", "contour_lines"]
    layer = gpd.read_file(tmp_path / "a.gpkg", layer="estimates").rename(columns={"N_population": "N"})
    pd.testing.assert_frame_equal(pd.DataFrame(layer.drop(columns="geometry")), fit.estimates, check_exact=True)
    assert layer.crs == "EPSG:32633" and layer.geom_equals(fit.study.polygons).all()


def test_geojson_is_in_longitude_and_latitude(fit):
    features = json.loads(export_bytes(fit, ".geojson"))["features"]
    table = pd.DataFrame(feature["properties"] for feature in features)
    pd.testing.assert_frame_equal(table, fit.estimates, check_dtype=False, rtol=1e-14)
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    assert shapely.total_bounds(shapes)[:2] == pytest.approx([15, 46.95], abs=0.01)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson"])
def test_an_area_with_no_polygon_keeps_its_row(suffix, tmp_path):
    engine.export(made_fit([1, np.nan], polygons=[None, shapely.box(0, 0, 5, 5)]), tmp_path / f"a{suffix}")
    layer = gpd.read_file(tmp_path / f"a{suffix}")
    assert layer["mean"].isna().tolist() == [False, True]
    assert layer.geometry[0] is None and layer.geometry[1].area == 25


def test_contours_tile_the_region_and_follow_the_local_fits(fit):
    drawn = contours(surface(fit), "size")
    region = fit.study.polygons.union_all()
    pieces = [band.geometry for band in drawn.bands]
    assert shapely.area(pieces).sum() == pytest.approx(region.area) == shapely.union_all(pieces).area
    assert region.buffer(1e-3).contains(pieces).all()
    step = np.diff(drawn.legend.classes.breaks)[0]
    assert len(drawn.lines) >= 3 and {text for *_, text in drawn.labels} <= {line.label for line in drawn.lines}
    for line in drawn.lines:
        slopes = fit.local_coefficients(shapely.get_coordinates(line.geometry)[::9])["size"]
        assert np.abs(slopes - line.level).max() < step / 10
    for band in drawn.bands:
        slope = fit.local_coefficients(band.geometry.point_on_surface().coords)["size"][0]
        assert band.low - step / 10 < slope < band.high + step / 10


def test_contours_fade_far_from_the_sample(inputs):
    sample = pd.read_csv(inputs["sample"], dtype={"area": str}).query("x < 515_000")
    fit = engine.fit(engine.load_study(**{**inputs, "sample": sample}), "mqgwr", bandwidth=4000.0)
    bands = contours(surface(fit), "size").bands
    west, east = (next(b for b in bands if b.geometry.intersects(shapely.Point(x, 5_215_000))) for x in (505e3, 539e3))
    assert (west.support, west.fill[3]) == ("good", 255)
    assert east.support == "little" and east.fill[3] < 160


def test_printed_maps(fit):
    picture = Image.open(io.BytesIO(export_bytes(fit, ".png")))
    assert picture.width == 2250 and round(picture.info["dpi"][0]) == 300
    used = {colour[:3] for count, colour in picture.getcolors(10**6) if count > 20_000}
    assert {tuple(fill[:3]) for fill in View().painting(fit).fills[:12].tolist()} <= used
    pdf = export_bytes(fit, ".pdf", view=View(measure="surface:size"))
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Subtype /Image" not in pdf


def test_every_measure_draws_with_all_its_text_on_the_page(fit):
    title = "A long title, with $signs$ and " + "W" * 60
    for view in [View(title=title, count=12, reliability=True), *(View("median", name) for name in measures(fit))]:
        figure = fit_figure(fit, view)
        figure.draw_without_rendering()
        boxes = [text.get_window_extent() for axes in figure.axes for text in axes.texts]
        assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes), view


def test_formats_that_need_polygons_say_so(inputs, tmp_path):
    fit = engine.fit(engine.load_study(**{**inputs, "areas": None}), "eblup")
    with pytest.raises(engine.InputError, match="--areas"):
        engine.export(fit, tmp_path / "a.png")
    assert b"There are no maps" in export_bytes(fit, ".html")


def test_an_unknown_map_setting_is_refused(fit, tmp_path):
    with pytest.raises(engine.InputError, match="no setting colour"):
        engine.export(fit, tmp_path / "a.png", colour="red")


def test_a_full_disk_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.areawise").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(engine.InputError, match="No space left"):
        engine.export(fit, tmp_path / "a.areawise")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
