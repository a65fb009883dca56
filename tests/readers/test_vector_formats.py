import json
import sqlite3
import struct
from contextlib import closing
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import shapely

import engine
from engine.readers.read_options import ReadOptions
from engine.readers.sources import Upload
from engine.readers.vectors import POLYGON_SUFFIXES, read_layer
from tests.loading.simulated_survey import CODES, NAMES, frame, load, polygons, refused, sample, shapefile, zipped

CASE = Path(__file__).parents[1] / "data" / "cases" / "other-formats"
WITH_HOLE = shapely.Polygon(shapely.box(0, 0, 4, 4).exterior, [shapely.box(1, 1, 2, 2).exterior])
WITH_ISLAND = shapely.MultiPolygon([WITH_HOLE, shapely.box(6, 0, 7, 1)])


def read(source):
    return read_layer(source, ReadOptions(), kind="polygon", chooser="layer", name="polygons")


def codes_of(study):
    return {message.code for message in study.messages}


def folder_contents(folder):
    return {f"{folder.name}/{path.name}": path.read_bytes() for path in folder.iterdir()}


def case_study(name):
    files = {"population": CASE / "frame.csv", "areas": CASE / name}
    return engine.load_study(CASE / "sample.csv", **files, formula="inc ~ age", area="area")


@pytest.mark.parametrize("name", ["areas.topojson", "areas.kml", "areas.gdb.zip", "areas.parquet"])
def test_the_same_squares_come_from_every_format(name):
    study = case_study(name)
    corners = [(30 + 0.2 * (j % 3), -10 + 0.2 * (j // 3)) for j in range(6)]
    expected = [(x, y, x + 0.2, y + 0.2) for x, y in corners]
    assert study.areas == tuple("ABCDEF")
    np.testing.assert_allclose(study.polygons.to_crs(4326).bounds, expected, rtol=0, atol=1e-6)
    assert name.endswith(POLYGON_SUFFIXES)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["areas.topojson", "areas.kml", "areas.gdb.zip", "areas.parquet"])
def test_every_format_gives_the_estimates_of_the_study_without_polygons(name):
    estimates = engine.fit(case_study(name), model="eblup", threads=1).estimates
    np.testing.assert_allclose(estimates["mean"], [1901.9, 1641.6, 2089.6, 1940.9, 1936.5, 1883.9], rtol=0, atol=0.05)
    np.testing.assert_allclose(estimates["mean_rmse"], [47.8, 58.8, 40.4, 50.4, 46.3, 54.2], rtol=0, atol=0.05)


def test_topojson_arcs_are_scaled_shared_and_reversed():
    arcs = [[[1, 0], [0, 1]], [[1, 1], [-1, 0], [0, -1], [1, 0]], [[1, 0], [1, 0], [0, 1], [-1, 0]]]
    squares = [
        {"type": "Polygon", "arcs": [[0, 1]], "id": "west"},
        {"type": "MultiPolygon", "arcs": [[[2, -1]]], "id": "east"},
        {"type": None, "id": "nowhere"},
    ]
    topology = {
        "type": "Topology",
        "transform": {"scale": [2, 3], "translate": [10, 50]},
        "arcs": arcs,
        "objects": {
            "borders": {"type": "MultiLineString", "arcs": [[0]]},
            "areas": {"type": "GeometryCollection", "geometries": squares},
        },
    }
    layer = read(Upload("a.json", json.dumps(topology).encode()))
    assert list(layer.fields["id"]) == ["west", "east", "nowhere"]
    assert shapely.equals(layer.shapes[:2], [shapely.box(10, 50, 12, 53), shapely.box(12, 50, 14, 53)]).all()
    assert layer.shapes[2] is None


def kml(body, doctype=""):
    return f'<?xml version="1.0"?>{doctype}<kml xmlns="http://earth.google.com/kml/2.1">{body}</kml>'.encode()


def kml_ring(side, ring):
    positions = "\n".join(f"{x}, {y},0" for x, y in ring.coords)
    return f"<{side}BoundaryIs><LinearRing><coordinates>{positions}</coordinates></LinearRing></{side}BoundaryIs>"


def placemark(name):
    parts = "".join(
        f"<Polygon>{kml_ring('outer', part.exterior)}{''.join(kml_ring('inner', r) for r in part.interiors)}</Polygon>"
        for part in WITH_ISLAND.geoms
    )
    label = "<Point><coordinates>3,3</coordinates></Point>"
    data = '<ExtendedData><Data name="code"><value>007</value></Data></ExtendedData>'
    return f"<Placemark><name>{name}</name>{data}<MultiGeometry>{label}{parts}</MultiGeometry></Placemark>"


def test_kmz_gives_holes_islands_and_attributes():
    document = kml(f"<Document><Folder><name>South</name>{placemark('Málaga')}</Folder></Document>")
    layer = read(zipped({"doc.kml": document, "files/icon.png": b"picture"}, "a.kmz"))
    assert layer.fields.to_dict("records") == [{"code": "007", "name": "Málaga", "folder": "South"}]
    assert layer.shapes[0].equals(WITH_ISLAND)


def test_kml_follows_no_link_and_no_entity(tmp_path):
    private = tmp_path / "private.kml"
    private.write_bytes(kml(placemark("private")))
    link = f"<NetworkLink><Link><href>{private}</href></Link></NetworkLink>"
    refused("links are never followed", areas=Upload("a.kml", kml(link)))
    read_options = ReadOptions()
    mixed = Upload("a.kml", kml(f"<Document>{link}{placemark('own')}</Document>"))
    assert list(read_layer(mixed, read_options, kind="polygon", chooser="layer", name="").fields["name"]) == ["own"]
    assert [message.code for message in read_options.messages] == ["links_not_followed"]
    doctype = f'<!DOCTYPE kml [<!ENTITY secret SYSTEM "{private.as_uri()}">]>'
    refused("DOCTYPE", areas=Upload("a.kml", kml(placemark("&secret;"), doctype)))


@pytest.mark.parametrize("encoding", ["WKB", "geoarrow"])
def test_geoparquet_gives_holes_islands_long_codes_and_its_system(encoding, tmp_path):
    codes = pd.array([2**60 + 1, None, 3], dtype="Int64")
    shapes = [WITH_ISLAND, None, shapely.MultiPolygon([shapely.box(8, 8, 9, 9)])]
    layer = gpd.GeoDataFrame({"code": codes}, geometry=shapes, crs=25832)
    layer.to_parquet(tmp_path / "a.parquet", geometry_encoding=encoding, write_covering_bbox=True)
    found = read(tmp_path / "a.parquet")
    assert list(found.fields) == ["code"] and found.fields["code"][0] == 2**60 + 1
    assert list(found.shapes) == shapes
    assert json.loads(found.crs)["id"]["code"] == 25832


def test_parquet_without_shapes_or_with_endless_nesting_is_refused(tmp_path):
    path = tmp_path / "a.parquet"
    frame().to_parquet(path)
    refused("GeoParquet", "no column of shapes", areas=path)
    nested = (b"\x01" + struct.pack("<II", 7, 1)) * 200_000 + WITH_HOLE.wkb
    geo = {"primary_column": "shape", "columns": {"shape": {"encoding": "WKB"}}}
    pq.write_table(pa.table({"shape": [nested]}, metadata={"geo": json.dumps(geo)}), path)
    refused("a.parquet cannot be read", areas=path)


@pytest.fixture
def geodatabase(tmp_path):
    polygons().to_file(tmp_path / "town.gdb", driver="OpenFileGDB", layer="wards")
    return folder_contents(tmp_path / "town.gdb")


def test_a_zipped_geodatabase_opens_nothing_but_its_tables(geodatabase, tmp_path):
    polygons().assign(name="private").to_file(tmp_path / "private.gpkg")
    source = f"<SrcDataSource>{tmp_path / 'private.gpkg'}</SrcDataSource>"
    virtual = f"<OGRVRTDataSource><OGRVRTLayer name='private'>{source}</OGRVRTLayer></OGRVRTDataSource>"
    assert load(areas=zipped(geodatabase | {"town.gdb/layer.vrt": virtual})).names == tuple(NAMES)
    refused("cannot be read", areas=zipped({"town.gdb/a00000001.gdbtable": virtual}))
    refused("is not a shapefile", areas=zipped({"a.vrt": virtual}))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le"])
def test_a_geodatabase_whose_system_names_a_file_is_refused(geodatabase, encoding):
    plain, with_grid = (word.encode(encoding) for word in ("False_North", "PROJ4_GRIDS"))
    ending = "ing".encode(encoding)
    changed = {
        name: data.replace(plain + ending, with_grid + '","'.encode(encoding)) for name, data in geodatabase.items()
    }
    assert changed != geodatabase
    refused("names a grid", areas=zipped(changed))


@pytest.mark.slow
def test_a_system_with_a_grid_file_is_never_used(tmp_path):
    grid = tmp_path / "shift.gsb"
    grid.write_bytes(b"")
    wkt = polygons().crs.to_wkt("WKT1_GDAL").replace('AUTHORITY["EPSG","6258"]', f'EXTENSION["PROJ4_GRIDS","{grid}"]')
    assert "PROJ4_GRIDS" in wkt
    refused("names a file", "--crs", crs=wkt)
    refused("names a file", "--areas-crs", areas=polygons(), areas_crs=wkt)
    parts = shapefile(polygons(), tmp_path) | {"areas.prj": wkt}
    refused("names a file", "--areas-crs", areas=zipped(parts), coords=None, crs=None)
    polygons().to_file(tmp_path / "a.gpkg")
    with closing(sqlite3.connect(tmp_path / "a.gpkg")) as database, database:
        database.execute("UPDATE gpkg_spatial_ref_sys SET definition = ? WHERE srs_id = 25832", [wkt])
    refused("names a grid", areas=tmp_path / "a.gpkg")


def test_a_geopackages_primary_key_can_be_the_key(tmp_path):
    layer = polygons().assign(ward=[int(code) for code in CODES]).drop(columns="area")
    layer[::-1].to_file(tmp_path / "a.gpkg", FID="ward")
    for area_key in ("ward", None):
        assert load(areas=tmp_path / "a.gpkg", area_key=area_key).names == tuple(NAMES)


def test_a_primary_key_that_counts_rows_is_used_only_when_named(tmp_path):
    numbers = dict(zip(CODES, map(str, range(1, 13)), strict=True))
    tables = {"survey": sample().replace(numbers), "population": frame().replace(numbers), "coords": None}
    polygons().replace(numbers).rename(columns={"area": "ward"})[::-1].to_file(tmp_path / "coded.gpkg")
    assert load(**tables, areas=tmp_path / "coded.gpkg").names == tuple(NAMES)
    polygons().drop(columns="area").to_file(tmp_path / "bare.gpkg")
    refused("--area-key", "fid (1, 2)", **tables, areas=tmp_path / "bare.gpkg")
    assert load(**tables, areas=tmp_path / "bare.gpkg", area_key="fid").names == tuple(NAMES)


@pytest.fixture
def being_edited(tmp_path):
    """A GeoPackage that is still open, with a saved change of name that only its log holds."""
    path = tmp_path / "a.gpkg"
    polygons().to_file(path, SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        with database:
            database.execute("UPDATE a SET name = 'Renamed' WHERE area = ?", [CODES[0]])
        yield {file.name: file.read_bytes() for file in (path, tmp_path / "a.gpkg-wal")}


@pytest.mark.slow
def test_edits_in_a_write_ahead_log_are_read_and_the_files_left_alone(being_edited, tmp_path):
    uploads = [Upload(name, data) for name, data in being_edited.items()]
    for source in (tmp_path / "a.gpkg", uploads, uploads[::-1], zipped(being_edited)):
        study = load(areas=source)
        assert study.names[0] == "Renamed"
        assert "write_ahead_log_applied" in codes_of(study)
    assert {name: (tmp_path / name).read_bytes() for name in being_edited} == being_edited


def test_an_absent_or_damaged_log_is_reported(being_edited):
    main = Upload("a.gpkg", being_edited["a.gpkg"])
    assert "write_ahead_log_absent" in codes_of(load(areas=main))
    assert "write_ahead_log_unusable" in codes_of(load(areas=[main, Upload("a.gpkg-wal", b"x" * 9000)]))
    assert load(areas=[main, Upload("a.gpkg-wal", b"")]).names == tuple(NAMES)
    refused("has not finished", areas=[main, Upload("a.gpkg-journal", b"\xd9\xd5\x05\xf9 \xa1c\xd7")])


@pytest.mark.parametrize(("encoding", "driver", "name"), [("cp1250", 0xC8, "Plzeň"), ("cp850", 0x02, "Genève")])
def test_the_code_page_in_a_dbf_header_is_honoured(encoding, driver, name, tmp_path):
    parts = shapefile(polygons().assign(name=name), tmp_path, encoding=encoding)
    del parts["areas.cpg"]
    parts["areas.dbf"] = parts["areas.dbf"][:29] + bytes([driver]) + parts["areas.dbf"][30:]
    assert set(read(zipped(parts)).fields["name"]) == {name}
