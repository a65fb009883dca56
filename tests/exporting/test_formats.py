import csv
import errno
import inspect
import io
import json
import os
from dataclasses import fields

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pyogrio
import pytest
import shapely
from PIL import Image

import engine
from engine.cartography.view import View
from engine.exporting.formats import export_bytes, table_bytes
from tests.cartography.chosen_figures import fit_with_figures
from tests.exporting.awkward_survey import AWKWARD


def test_csv_marks_only_text_that_a_spreadsheet_would_run():
    table = pd.DataFrame({"=a": ["=1+1", "-7", "@x", " +A1", "007", None], "b": [-1.5, np.nan, 0, 1, 2, 3]})
    rows = list(csv.reader(io.StringIO(table_bytes(table).decode())))
    assert [row[0] for row in rows] == ["'=a", "'=1+1", "-7", "'@x", "' +A1", "007", ""]
    assert [row[1] for row in rows[1:3]] == ["-1.5", ""]


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_geopackage_holds_full_polygons_and_contours(fit, tmp_path):
    engine.export(fit, tmp_path / "a.gpkg")
    assert pyogrio.list_layers(tmp_path / "a.gpkg")[:, 0].tolist() == ["estimates", "contour_bands", "contour_lines"]
    layer = gpd.read_file(tmp_path / "a.gpkg", layer="estimates").rename(columns={"N_population": "N"})
    pd.testing.assert_frame_equal(pd.DataFrame(layer.drop(columns="geometry")), fit.estimates, check_exact=True)
    assert layer.crs == "EPSG:32633" and layer.geom_equals(fit.study.polygons).all()


@pytest.mark.slow
def test_geojson_is_in_longitude_and_latitude(fit):
    features = json.loads(export_bytes(fit, ".geojson"))["features"]
    table = pd.DataFrame(feature["properties"] for feature in features)
    pd.testing.assert_frame_equal(table, fit.estimates, check_dtype=False, rtol=1e-14)
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    assert shapely.total_bounds(shapes)[:2] == pytest.approx([15, 46.95], abs=0.01)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson"])
def test_an_area_with_no_polygon_keeps_its_row(suffix, tmp_path):
    engine.export(fit_with_figures([1, np.nan], polygons=[None, shapely.box(0, 0, 5, 5)]), tmp_path / f"a{suffix}")
    layer = gpd.read_file(tmp_path / f"a{suffix}")
    assert layer["mean"].isna().tolist() == [False, True]
    assert layer.geometry[0] is None and layer.geometry[1].area == 25


@pytest.mark.slow
def test_printed_maps(fit):
    picture = Image.open(io.BytesIO(export_bytes(fit, ".png")))
    assert picture.width == 2250 and round(picture.info["dpi"][0]) == 300
    used = {colour[:3] for count, colour in picture.getcolors(10**6) if count > 20_000}
    assert {tuple(fill[:3]) for fill in View().painting(fit).fills[:12].tolist()} <= used
    pdf = export_bytes(fit, ".pdf", view=View(measure="surface:size"))
    assert pdf.startswith(b"%PDF") and b"/FontFile2" in pdf and b"/Subtype /Image" not in pdf


@pytest.mark.slow
def test_formats_that_need_polygons_say_so(inputs, tmp_path):
    fit = engine.fit(engine.load_study(**{**inputs, "areas": None}), "eblup")
    with pytest.raises(engine.InputError, match="--areas"):
        engine.export(fit, tmp_path / "a.png")
    assert b"There are no maps" in export_bytes(fit, ".html")


@pytest.mark.slow
def test_a_full_disk_leaves_the_earlier_file(fit, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a.areawise").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(engine.InputError, match="No space left"):
        engine.export(fit, tmp_path / "a.areawise")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("wrong", "named"),
    [
        ({"colour": "red"}, "no setting colour"),
        ({"colour": None}, "no setting colour"),
        ({"fit": pd.DataFrame()}, "fit must be"),
        ({"path": 7}, "path must be"),
        ({"checks": {}}, "checks must be"),
        ({"indicator": ["mean"]}, "indicator must be text"),
        ({"measure": 1}, "measure must be text"),
        ({"palette": ["blue"]}, "palette must be text"),
        ({"title": 2020}, "title must be text"),
        ({"count": "5"}, "whole number"),
        ({"count": 2.5}, "whole number"),
        ({"above": "10"}, "above must be"),
        ({"breaks": 10}, "list of numbers"),
        ({"breaks": "1,2"}, "list of numbers"),
        ({"withhold": "no"}, "True or False"),
    ],
)
def test_an_unknown_keyword_or_a_wrong_type_is_refused(wrong, named, tmp_path):
    with pytest.raises(engine.InputError, match=named):
        engine.export(**{"fit": fit_with_figures([1, 2]), "path": tmp_path / "a.csv", **wrong})
    assert not list(tmp_path.iterdir())


def test_export_names_and_explains_every_map_setting():
    parameters = inspect.signature(engine.export).parameters
    for field in fields(View):
        assert parameters[field.name].annotation is not inspect.Parameter.empty
        assert f"{field.name} : " in engine.export.__doc__


def test_numpy_values_are_taken_as_map_settings():
    view = View.of({"breaks": np.array([1.0, 2.0]), "count": np.int64(4), "reliability": np.True_})
    assert view == View(scheme="custom", breaks=(1.0, 2.0), count=4, reliability=True)
