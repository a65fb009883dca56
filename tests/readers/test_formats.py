import io

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyproj
import pyreadstat
import pytest
import xlwt

from engine.readers.sources import Upload
from tests.loading.simulated_survey import (
    CODES,
    CRS,
    assert_clean,
    assert_noted,
    frame,
    load,
    refused,
    sample,
    shapefile,
    zipped,
)
from tests.readers.opened_tables import opened, stored


def points(table):
    return gpd.GeoDataFrame(table.drop(columns=["x", "y"]), geometry=gpd.points_from_xy(table.x, table.y), crs=CRS)


def workbook(sheets, **options):
    buffer = io.BytesIO()
    with pd.ExcelWriter(buffer, engine="xlsxwriter") as writer:
        for name, table in sheets.items():
            table.to_excel(writer, sheet_name=name, index=False, **options)
    return Upload("book.xlsx", buffer.getvalue())


def write_xls(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for i, row in enumerate([list(table.columns), *table.astype(object).to_numpy()]):
        for j, cell in enumerate(row):
            sheet.write(i, j, cell)
    book.save(path)


def write_dbf(table, path):
    points(table).assign(x=table["x"], y=table["y"]).to_file(path.with_suffix(".shp"))


def write_rds(table, path):
    import rdata

    rdata.write_rds(path, table.astype({"area": object, "kind": "category"}))


WRITERS = {
    "xls": write_xls,
    "dbf": write_dbf,
    "rds": write_rds,
    "feather": lambda table, path: table.to_feather(path),
    "csv.bz2": lambda table, path: table.to_csv(path, index=False),
    "csv.xz": lambda table, path: table.to_csv(path, index=False),
    "sas7bdat": lambda table, path: pyreadstat.write_sas7bdat(table, str(path)),
    "compressed.sas7bdat": lambda table, path: pyreadstat.write_sas7bdat(table, str(path), row_compress=True),
    "version5.xpt": lambda table, path: pyreadstat.write_xport(table, str(path), file_format_version=5),
    "xlsx": lambda table, path: table.to_excel(path, index=False),
    "parquet": lambda table, path: table.astype({"kind": "category"}).to_parquet(path, row_group_size=17),
    "dta": lambda table, path: table.to_stata(path, version=118),
    "old.dta": lambda table, path: table.to_stata(path, version=114),
    "dta.gz": lambda table, path: table.to_stata(path, version=118),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "zsav": lambda table, path: pyreadstat.write_sav(table, str(path), compress=True),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "geoparquet": lambda table, path: points(table).to_parquet(path, row_group_size=17),
    "geoarrow.parquet": lambda table, path: points(table).to_parquet(path, geometry_encoding="geoarrow"),
    "gpkg": lambda table, path: points(table).to_file(path),
    "shp": lambda table, path: points(table).to_file(path),
    "geojson": lambda table, path: points(table).to_file(path),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_each_format_gives_the_same_study_from_a_path_or_an_upload(suffix, tmp_path):
    first, second = tmp_path / f"sample.{suffix}", tmp_path / f"frame.{suffix}"
    WRITERS[suffix](sample(), first)
    WRITERS[suffix](frame(), second)
    uploaded = second if suffix == "shp" else Upload(second.name, second.read_bytes())
    study = load(first, population=uploaded, unit_id="id")
    assert_clean(study)
    assert study.areas == tuple(CODES)
    assert study.sample.frame_row is not None


@pytest.mark.parametrize(
    "suffix", ["xlsx", "xls", "parquet", "feather", "dta", "sav", "sas7bdat", "dbf", "rds", "gpkg", "geojson"]
)
def test_half_a_file_is_refused(suffix, tmp_path):
    path = tmp_path / f"sample.{suffix}"
    WRITERS[suffix](sample(), path)
    refused(path.name, survey=Upload(path.name, path.read_bytes()[: path.stat().st_size // 2]))


def test_a_sheet_is_chosen_by_its_columns_or_by_name():
    cover = pd.DataFrame({"About": ["Author", "Year"], "Value": ["Town hall", 2024]})
    assert_clean(load(workbook({"Cover": cover, "Data": sample()})), "'Data' was read")
    book = workbook({"Survey": sample(), "Census": frame()})
    refused("--sheet", "Survey, Census", survey=book)
    refused("no sheet 'Other'", survey=book, sheet="Other")
    assert_clean(load(book, population=book, sheet="survey", frame_sheet="Census"))


def test_a_sheet_may_start_anywhere_and_mix_numbers_with_text():
    survey = sample().astype({"rate": object, "area": object})
    survey.loc[0, "rate"] = f" {survey.loc[0, 'rate']}"
    survey["area"] = survey["area"].map(int)
    assert_clean(load(workbook({"Data": survey}, startrow=4, startcol=2)))


def test_a_point_layer_brings_its_own_system_and_short_column_names(tmp_path):
    survey, units = (table.rename(columns={"size": "size_of_the_home"}) for table in (sample(), frame()))
    with pytest.warns(Warning):
        file = zipped(shapefile(points(survey).to_crs(4326), tmp_path))
    study = load(file, population=units, formula="income ~ size_of_the_home + rate + kind")
    assert_clean(study, "'size_of_th' was taken for 'size_of_the_home'")
    alone = load(points(sample()), population=points(frame()), coords=None, crs=None)
    assert_clean(alone)
    assert alone.crs == CRS


def test_geoparquet_brings_its_system_and_keeps_its_categories(tmp_path):
    units = points(frame().assign(grade=pd.Categorical([1, 2] * 120)))
    units.iloc[:100].to_parquet(tmp_path / "a.parquet")
    units.iloc[100:].to_parquet(tmp_path / "b.parquet")
    study = load(points(sample()), population=tmp_path, coords=None, crs=None)
    assert_clean(study)
    assert pyproj.CRS(study.crs) == CRS
    table = opened(tmp_path)
    assert table.columns[-3:] == ["grade", "geometry_x", "geometry_y"]
    assert pa.types.is_dictionary(stored(table, "grade").type)
    assert table.head(len(table.columns) - 1).to_pylist() == list(frame()["y"])
    units.iloc[100:].to_crs(4326).to_parquet(tmp_path / "b.parquet")
    refused("differ in the coordinate system", population=tmp_path)


def test_a_zip_may_hold_a_layer_of_points_or_a_table_with_its_description(tmp_path):
    points(sample()).to_file(
        tmp_path / "sample.gdb", driver="OpenFileGDB", TARGET_ARCGIS_VERSION="ARCGIS_PRO_3_2_OR_LATER"
    )
    parts = {f"sample.gdb/{path.name}": path.read_bytes() for path in (tmp_path / "sample.gdb").iterdir()}
    np.testing.assert_allclose(load(zipped(parts)).sample.coords, sample()[["x", "y"]], rtol=0, atol=1e-3)
    text = sample().to_csv(index=False)
    assert_clean(load(zipped({"t.csv": text, "about.json": "{}", "map.kml": "", "t.rds": ""})), "and not t.rds")


def labelled(table, path):
    """A Stata file in which the area and the category are numbered from the values present, with labels."""
    table.astype({"area": "category", "kind": "category"}).to_stata(path, version=118)
    return path


def test_value_labels_are_matched_where_the_numbers_behind_them_differ(tmp_path):
    survey = sample()[sample()["area"] != CODES[0]]
    study = load(labelled(survey, tmp_path / "sample.dta"), population=labelled(frame(), tmp_path / "frame.dta"))
    assert [study.areas[j] for j in study.sample.area] == list(survey["area"])
    assert study.terms[3:] == ("kind[owner]", "kind[tenant]")
    assert_noted(study, "has value labels")


def test_value_labels_meet_text_in_the_other_table(tmp_path):
    assert_clean(load(labelled(sample(), tmp_path / "sample.dta")))
    assert_clean(load(population=labelled(frame(), tmp_path / "frame.dta")))


def test_missing_values_that_spss_declares_are_missing(tmp_path):
    survey = sample().assign(size=lambda table: table["size"].mask(table.index < 2, 777))
    pyreadstat.write_sav(survey, str(tmp_path / "sample.sav"), missing_ranges={"size": [777]})
    assert_noted(load(tmp_path / "sample.sav"), "dropped 2 of 50 rows")


def test_data_frames_of_any_types_load_and_are_left_unchanged():
    survey = sample().astype({"size": "Int32", "rate": object, "kind": "category"}).set_index("area")
    units = frame().astype(str).assign(other=[[1]] * 240)
    before = survey.copy()
    study = load(survey, population=units)
    assert_clean(study)
    assert not np.shares_memory(study.sample.y, survey["income"].to_numpy())
    pd.testing.assert_frame_equal(survey, before)


def test_true_and_false_are_one_and_nought():
    survey = sample().assign(big=sample()["size"] > 2000)
    units = frame().assign(big=np.where(frame()["size"] > 2000, "TRUE", "FALSE"))
    study = load(survey, population=units, formula="income ~ big")
    np.testing.assert_array_equal(study.frame.X[:, 1], frame()["size"] > 2000)
    np.testing.assert_array_equal(study.sample.X[:, 1], survey["big"])
