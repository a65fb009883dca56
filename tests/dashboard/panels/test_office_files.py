"""The simulated files of ``tests/data/cases``, taken through the Data page to a fit with known results."""

import sqlite3
import zipfile
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

import engine
from engine.cartography.view import View
from pages.components.widgets import map_view

pytestmark = pytest.mark.slow

CASES = Path(__file__).parents[2] / "data" / "cases"
FORMATS = CASES / "other-formats"
MEANS = [1901.9, 1641.6, 2089.6, 1940.9, 1936.5, 1883.9]
"""The EBLUP of ``inc ~ age`` from plain CSV files of the study that most cases share."""


def give(app, case, sample="sample.csv", population="frame.csv", formula="inc ~ age"):
    files = {"sample": CASES / case / sample}
    if population:
        files["population"] = CASES / case / population
    return app.give(**files).set("Formula", formula)


def refusal(app):
    (message,) = app.press("Use these data").errors
    assert "(--" not in message
    return message


def in_view(app, label):
    folded = next(box for box in app.test.expander if box.label == "How the files are read")
    hidden = [one.label for one in (*folded.selectbox, *folded.text_input, *folded.checkbox)]
    return app.widget(label).label not in hidden


def fit(app, model="eblup"):
    assert app.press("Use these data").errors == []
    assert app.go("Fit").set("Model", model).press("Fit the model").errors == []
    return app.work.fits[app.work.view["fit"]]


def assert_means(app, expected):
    assert fit(app).estimates["mean"].tolist() == pytest.approx(expected, abs=0.05)


def shown_table(app):
    return app.test.dataframe[0].value


def test_a_census_download_is_renamed_and_read_as_area_means(app):
    give(app, "census-download", population="two_headers.csv").set("Area code", ["area"])
    assert "“Other names in the frame”" in refusal(app)
    assert in_view(app, "Other names in the frame")
    app.set("Other names in the frame", "GEO_ID=area,T1_001E=N,T2_001E=age")
    assert_means(app, MEANS)


def test_prefixed_codes_are_matched(app):
    assert_means(give(app, "census-download", population="prefixed.csv"), MEANS)


def test_degrees_minutes_and_seconds_are_guessed_as_coordinates(app):
    give(app, "dms-coordinates", population=None)
    assert app.widget("Coordinate system").value == "EPSG:4326"
    study = fit(app, "direct").study
    first = gpd.GeoSeries(shapely.points(study.sample.coords[:1]), crs=study.crs).to_crs(4326)[0]
    assert (first.x, first.y) == pytest.approx((30.0317, -9.8565), abs=1e-4)


def test_areas_that_a_frame_of_unsampled_units_lacks_are_named(app):
    give(app, "frame-covers-some-areas").set("The frame holds only unsampled units", True)
    assert "C, D, E, F" in app.press("Use these data").text
    assert fit(app).estimates["mean"].isna().tolist() == [False] * 2 + [True] * 4
    assert shown_table(app)["reason"].tolist()[2:] == ["not in the frame"] * 4
    assert app.go("Maps").errors == []


def test_a_count_is_guessed_and_cannot_be_cleared_in_silence(app):
    give(app, "frame-of-cells", population="cells.csv", formula="inc ~ sex + band")
    assert app.widget("Count column").value == "N"
    assert "“Count column”" in refusal(app.set("Count column", None))
    assert app.set("Count column", "none").press("Use these data").work.study.sizes.sum() == 58
    assert_means(app.set("Count column", "N"), [2047.6, 2031.5, 2245.3, 2341.7, 2168.9, 2497.8])


def test_cells_taken_for_area_means_lead_to_the_kind_of_row(app):
    give(app, "frame-of-cells", population="cells.csv", formula="inc ~ band").set("A population row is", "area_means")
    assert "set “A population row is” to “A unit or a cell”" in refusal(app)


def test_a_size_gives_figures_per_person(app):
    give(app, "household-size", formula="inc ~ age + members").set("Size column", "members")
    assert "'person_weight' must weight units" in app.text
    assert "must weight units" not in app.set("Weights", None).text
    assert "120 units, with 428 persons" in " ".join(app.press("Use these data").text.split())
    fit(app)
    assert shown_table(app)["persons"].tolist() == [76, 99, 59, 55, 67, 72]
    assert "Mean inc per person" in app.text


def test_labelled_non_answers_are_settled_by_column(app):
    give(app, "labelled-missing-codes", "sample.dta")
    assert "Set “Codes for a missing value” to inc=-9,-8" in refusal(app)
    assert in_view(app, "Codes for a missing value")
    app.set("Codes for a missing value", "inc=-9,-8")
    assert_means(app, [1906.2, 1635.5, 2072.1, 1938.2, 1917.1, 1883.0])


def test_one_missing_code_does_not_hide_another(app):
    give(app, "missing-flag-side-effects").set("Codes for a missing value", "age=9999")
    assert "age=9999,inc=-999" in refusal(app)
    app.set("Codes for a missing value", "age=9999,inc=-999")
    assert_means(app, [1901.9, 1645.9, 2069.8, 1940.7, 1938.7, 1885.7])


def test_labels_that_disagree_are_named_and_a_mended_file_is_joined_by_label(app):
    assert "Oak town" in refusal(give(app, "stata-labels-disagree", "sample.dta", "frame.dta"))
    give(app, "stata-labels-disagree", "sample_respelt.dta", "frame.dta")
    assert_means(app, [1909.0, 1781.3, 2094.8, 1944.7, 1940.6, 1888.1])


def test_a_code_that_spans_states_offers_both_remedies(app):
    give(app, "two-column-area").set("Area code", ["county"])
    assert "“Area code” to state,county" in refusal(app)
    assert in_view(app, "Areas cross larger borders")
    assert_means(app.set("Area code", ["state", "county"]), MEANS)


@pytest.mark.parametrize(
    ("sample", "areas"),
    [
        (["sample.rds"], "areas.topojson"),
        (["sample.cpg", "sample.dbf"], "areas.kml"),
        (["sample.por"], "areas.gdb.zip"),
        (["sample.csv"], "areas.parquet"),
    ],
)
def test_other_formats_need_no_setting(app, sample, areas):
    app.give(sample=[FORMATS / name for name in sample], population=FORMATS / "frame.csv", areas=FORMATS / areas)
    assert_means(app, MEANS)
    assert app.work.title == sample[-1]
    assert app.work.study.polygons.notna().all()


def test_partitioned_parquet_comes_as_a_zip(app, tmp_path):
    pd.read_csv(FORMATS / "frame.csv").to_parquet(tmp_path / "frame", partition_cols=["area"])
    with zipfile.ZipFile(tmp_path / "frame.zip", "w") as archive:
        for part in (tmp_path / "frame").rglob("*.parquet"):
            archive.write(part, part.relative_to(tmp_path))
    assert_means(app.give(sample=FORMATS / "sample.csv", population=tmp_path / "frame.zip"), MEANS)


SYSTEM_WITH_NO_CODE = "+proj=tmerc +lon_0=31.5 +x_0=70000 +ellps=GRS80 +units=m"


def strips(codes, **columns):
    """Equal strips that fill one rectangle, from west to east."""
    edges = np.linspace(1000, 7000, len(codes) + 1)
    shapes = shapely.box(edges[:-1], 1000, edges[1:], 2000)
    return gpd.GeoDataFrame({"code": list(codes), **columns}, geometry=shapes, crs=SYSTEM_WITH_NO_CODE)


def located(name, folder):
    """A table as GeoParquet, with each unit somewhere in its area's strip."""
    table = pd.read_csv(FORMATS / f"{name}.csv")
    within = np.random.default_rng(1).uniform(100, 900, (2, len(table)))
    east = 1000 * (1 + table["area"].map("ABCDEF".index)) + within[0]
    points = gpd.GeoDataFrame(table, geometry=shapely.points(east, 1000 + within[1]), crs=SYSTEM_WITH_NO_CODE)
    points.to_parquet(folder / f"{name}.parquet")
    return folder / f"{name}.parquet"


@pytest.fixture
def points(tmp_path):
    return {"sample": located("sample", tmp_path), "population": located("frame", tmp_path)}


@pytest.fixture
def nested(tmp_path):
    levels = pd.concat([strips("WE", LEVEL=1), strips("ABCDEF", LEVEL=2)])
    levels.to_file(tmp_path / "nested.gpkg")
    return tmp_path / "nested.gpkg"


def test_the_layer_that_holds_the_codes_is_found_unasked(app, tmp_path):
    strips("WE").to_file(tmp_path / "two.gpkg", layer="provinces")
    strips("ABCDEF").to_file(tmp_path / "two.gpkg", layer="districts")
    app.give(sample=FORMATS / "sample.csv", population=FORMATS / "frame.csv", areas=tmp_path / "two.gpkg")
    assert_means(app, MEANS)
    assert any("'districts'" in note for note in app.work.study.notes)


def test_edits_in_an_uploaded_wal_file_are_applied(app, tmp_path):
    strips("ABCDEX").to_file(tmp_path / "areas.gpkg", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(tmp_path / "areas.gpkg", isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode=WAL")
        database.execute("UPDATE areas SET code = 'F' WHERE code = 'X'")
        app.give(sample=FORMATS / "sample.csv", areas=[tmp_path / "areas.gpkg", tmp_path / "areas.gpkg-wal"])
    assert "6 of 6" in app.press("Use these data").text


def test_row_numbers_are_not_guessed_for_the_polygons_key(app, tmp_path):
    strips([6, 5, 4, 3, 2, 1]).to_file(tmp_path / "areas.gpkg")
    sample = pd.read_csv(FORMATS / "sample.csv")
    sample.assign(area=sample["area"].map("_ABCDEF".index)).to_csv(tmp_path / "sample.csv", index=False)
    app.give(sample=tmp_path / "sample.csv", areas=tmp_path / "areas.gpkg").press("Use these data")
    assert app.work.study.polygons.centroid.x.is_monotonic_decreasing


def test_nested_levels_are_asked_for_and_no_definition_of_a_system_is_shown(app, points, nested):
    app.give(**points, areas=nested).set("Area code", []).set("Formula", "inc ~ age")
    assert app.widget("Coordinate system").value == ""
    assert "“Polygon layer” to LEVEL=1 or LEVEL=2" in refusal(app)
    assert in_view(app, "Polygon layer")
    assert_means(app.set("Polygon layer", "LEVEL=2"), MEANS)
    for page in ("Data", "Fit", "Maps", "Export"):
        shown = app.go(page).text + " ".join(code.value for code in app.test.code)
        assert "$schema" not in shown
        assert "PROJCRS" not in shown


def test_other_boundaries_take_a_level_and_several_key_columns(app, points, nested):
    app.give(**points).set("Formula", "inc ~ age").press("Use these data")
    app.give(other=nested).go("Fit").set("Model", "eblup").press("Fit to the other boundaries")
    assert "“Polygon layer”" in app.errors[0]
    app.set("Polygon layer", "nesting=outer").set("Code in the boundaries", ["LEVEL", "code"])
    (result,) = app.press("Fit to the other boundaries").work.fits.values()
    assert result.estimates[["area", "N"]].to_numpy().tolist() == [["1-E", 60], ["1-W", 60]]


def test_a_flag_is_shown_with_its_reason(app, monkeypatch):
    folder = CASES / "direct-one-unit"
    reason = "direct from fewer than 3 units"
    app.give(sample=folder / "sample.csv", population=folder / "frame.csv", areas=FORMATS / "areas.topojson")
    result = fit(app, "direct")
    assert shown_table(app)["reason"].tolist() == [reason, "", "", "", "", ""]
    assert reason.capitalize() in app.text
    assert f"Suppress] :small[**{reason}**" in app.view(area="A").go("Maps").text
    monkeypatch.setattr(map_view, "workspace", lambda: app.work)
    tips = map_view.tooltip_details(result, View())
    assert f"Suppress: {reason}" in tips[0]
    assert "Publish\n" in tips[1]


def test_a_fit_with_no_column_of_reasons_is_explained_by_its_cv(app):
    study = engine.load_study(
        FORMATS / "sample.csv", population=FORMATS / "frame.csv", formula="inc ~ age", area="area"
    )
    result = engine.fit(study, "eblup", cv_limits=(0.03, 0.5))
    del result.estimates["mean_reason"]
    app.work.use(study, "Old project")
    app.work.keep(result)
    assert shown_table(app.go("Fit"))["reason"].tolist() == ["", "CV above 3%", "", "", "", ""]
