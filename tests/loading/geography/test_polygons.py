import json

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from engine import InputError
from engine.readers.sources import Upload
from engine.spatial.neighbours import contiguity
from tests.loading.simulated_survey import (
    CODES,
    CRS,
    NAMES,
    SOUTH,
    WEST,
    assert_clean,
    assert_noted,
    frame,
    load,
    polygons,
    refused,
    sample,
    shapefile,
    zipped,
)


@pytest.fixture(scope="module")
def parts(tmp_path_factory):
    return shapefile(polygons(), tmp_path_factory.mktemp("areas"))


def assert_town(study, *notes):
    assert_clean(study, *notes)
    assert (shapely.hausdorff_distance(study.polygons.to_numpy(), polygons().geometry.to_numpy()) < 0.01).all()
    assert study.names == tuple(NAMES)
    assert [contiguity(study.polygons, rule).sum() for rule in ("rook", "queen")] == [34, 58]


def without(parts, *suffixes):
    return {name: data for name, data in parts.items() if not name.endswith(suffixes)}


def with_shape(row, shape):
    layer = polygons()
    layer.loc[row, "geometry"] = shape
    return layer


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
@pytest.mark.parametrize("crs", [CRS, "EPSG:4326", "EPSG:3857"])
@pytest.mark.slow
def test_each_format_loads_from_any_system(suffix, crs, tmp_path):
    polygons().to_crs(crs).to_file(tmp_path / f"areas.{suffix}")
    assert_town(load(areas=tmp_path / f"areas.{suffix}"))


def test_a_shapefile_may_lie_in_a_folder_of_a_zip_among_clutter(parts):
    files = {f"export/2024/{name.upper()}": data for name, data in parts.items()}
    files |= {"__MACOSX/export/2024/._AREAS.SHP": b"junk", "export/.DS_Store": b"junk", "export/about.json": b"{}"}
    assert_town(load(areas=zipped(files)))


def test_loose_parts_load_together(parts):
    assert_town(load(areas=[Upload(name, data) for name, data in parts.items()]))


def test_absent_and_mismatched_parts_are_named(parts, tmp_path):
    refused(".shx and .dbf and .prj", areas=Upload("areas.shp", parts["areas.shp"]))
    refused("its .dbf must come", areas=zipped(without(parts, ".dbf")))
    refused(".shp part is missing", areas=zipped(without(parts, ".shp")))
    refused("areas.dbf is cut short", areas=zipped(parts | {"areas.dbf": parts["areas.dbf"][:8]}))
    refused("areas.shp is cut short", areas=zipped(parts | {"areas.shp": parts["areas.shp"][:-200]}))
    refused(
        "12 shapes", "5 rows", areas=zipped(parts | {"areas.dbf": shapefile(polygons()[:5], tmp_path)["areas.dbf"]})
    )


@pytest.mark.slow
def test_one_of_several_layers_is_chosen(parts, tmp_path):
    centres = polygons().assign(geometry=polygons().centroid)
    assert_town(load(areas=zipped(parts | shapefile(centres, tmp_path, "centres"))), "only polygon layer, 'areas'")
    both = zipped(parts | shapefile(polygons()[:3], tmp_path, "south"))
    refused("--layer", "areas, south", areas=both, area=None)
    assert_town(load(areas=both, layer="areas"))
    polygons()[:3].to_file(tmp_path / "all.gpkg", layer="south")
    polygons().to_file(tmp_path / "all.gpkg", layer="town")
    refused("--layer", "south, town", areas=tmp_path / "all.gpkg", area=None)
    assert_town(load(areas=tmp_path / "all.gpkg", layer="town"))
    refused("holds no polygons", areas=centres)


@pytest.mark.slow
def test_without_a_prj_the_system_is_inferred_from_the_units_or_asked_for(parts, tmp_path):
    bare = zipped(without(parts, ".prj"))
    assert_town(load(areas=bare), "EPSG:25832 was assumed")
    refused(".prj", "--crs", areas=bare, crs=None)
    refused(".prj", "x from 690000 to 694000", "UTM", "--areas-crs", areas=bare, coords=None, crs=None)
    degrees = zipped(without(shapefile(polygons().to_crs(4326), tmp_path), ".prj"))
    assert_town(load(areas=degrees), "EPSG:4326 was assumed")
    refused("EPSG:4326 if these are longitude and latitude", areas=degrees, coords=None, crs=None)
    other = polygons().to_crs(3857).set_crs(None, allow_override=True)
    refused("--areas-crs", areas=other)
    assert_town(load(areas=other, areas_crs="EPSG:3857"))


@pytest.mark.parametrize(
    ("encoding", "declared"),
    [("utf-8", None), ("utf-8", "1252"), ("cp1252", None), ("cp1252", "UTF-8"), ("cp850", "850"), ("cp1252", "junk")],
)
def test_names_survive_a_wrong_or_missing_cpg(encoding, declared, tmp_path):
    files = without(shapefile(polygons(), tmp_path, encoding=encoding), ".cpg")
    assert_town(load(areas=zipped(files | ({"areas.cpg": declared} if declared else {}))))


def test_polygons_that_claim_an_impossible_system_are_put_right():
    assert_town(load(areas=polygons().to_crs(4326).set_crs(CRS, allow_override=True)), "cannot be in EPSG:25832")
    projected = json.loads(polygons().to_json())
    del projected["crs"]
    assert_town(load(areas=Upload("a.geojson", json.dumps(projected).encode())), "cannot be in EPSG:4326")


def test_heights_are_dropped_and_empty_shapes_skipped(tmp_path):
    blanks = gpd.GeoDataFrame({"area": ["a", "b"], "name": "none"}, geometry=[None, shapely.Polygon()], crs=CRS)
    pd.concat([polygons().assign(geometry=polygons().force_3d(500)), blanks]).to_file(tmp_path / "a.gpkg")
    study = load(areas=tmp_path / "a.gpkg")
    assert_town(study, "Z or M values of 1", "skipped 2 shapes")
    assert not study.polygons.has_z.any()


def test_an_invalid_ring_is_mended():
    ring = [(0, 0), (1000, 0), (1000, 1000), (0, 1000), (0, 500), (-300, 500), (0, 500)]
    assert_town(load(areas=with_shape(0, shapely.Polygon(np.add(ring, (WEST, SOUTH))))), "mended 1 invalid polygon")


def test_an_open_ring_and_a_collection_load_from_geojson():
    document = json.loads(polygons().to_json())
    first, second = document["features"][:2]
    first["geometry"]["coordinates"][0].pop()
    point = {"type": "Point", "coordinates": [WEST, SOUTH]}
    second["geometry"] = {"type": "GeometryCollection", "geometries": [second["geometry"], point]}
    assert_town(load(areas=Upload("a.json", json.dumps(document).encode("utf-8-sig"))))


def test_several_polygons_of_one_code_are_joined():
    halves = [shapely.box(WEST + x, SOUTH, WEST + x + 500, SOUTH + 1000) for x in (0, 500)]
    layer = pd.concat([with_shape(0, halves[0]), with_shape(0, halves[1])[:1]])
    assert_town(load(areas=layer), "joined the several polygons of 1 area: 01001")


def bricks(crs):
    """A long strip under three bricks that put no vertex on it, a fourth at its corner, and an island."""
    boxes = [(0, 0, 3, 1), (0, 1, 1, 2), (1, 1, 2, 2), (2, 1, 3, 2), (3, -1, 4, 0), (6, 0, 7, 1)]
    layer = gpd.GeoDataFrame({"area": list("abcdef")}, geometry=[shapely.box(*box) for box in boxes], crs=crs)
    return layer.assign(geometry=layer.translate(10, 50))


@pytest.mark.parametrize("crs", ["planar", "EPSG:4326", "turned"])
def test_borders_without_shared_vertices_count_and_islands_have_no_neighbours(crs):
    layer = bricks(4326)
    if crs == "turned":
        layer, crs = layer.assign(geometry=layer.rotate(31, (0, 0))), "planar"
    survey = pd.DataFrame({"area": list("abcdef"), "income": range(6)})
    study = load(survey, population=None, areas=layer, formula="income ~ 1", coords=None, crs=crs)
    rook = {(0, 1), (0, 2), (0, 3), (1, 2), (2, 3)}
    for rule, pairs in (("rook", rook), ("queen", rook | {(0, 4)})):
        matrix = contiguity(study.polygons, rule).toarray()
        assert set(zip(*np.triu(matrix).nonzero(), strict=True)) == pairs
        np.testing.assert_array_equal(matrix, matrix.T)


def test_neighbours_match_those_of_spdep(grid):
    files = {"population": grid / "population.csv", "areas": grid / "areas.geojson"}
    study = load(grid / "sample.csv", **files, formula="y ~ x", coords=("lon", "lat"), crs="planar")
    links = pd.read_csv(grid / "autocorrelation" / "neighbours.csv", dtype=str)
    assert study.crs is None and study.polygons.crs is None
    for rule, expected in links.groupby("contiguity"):
        found = {
            (study.areas[a], study.areas[b]) for a, b in zip(*contiguity(study.polygons, rule).nonzero(), strict=True)
        }
        assert found == set(zip(expected["from"], expected["to"], strict=True))


def test_neighbours_need_polygons():
    with pytest.raises(InputError, match="--areas"):
        contiguity(load().polygons, "rook")


def test_units_are_placed_by_location_without_an_area_column():
    study = load(sample().drop(columns="area"), population=frame().drop(columns="area"), areas=polygons(), area=None)
    assert_town(study, "called by its column 'area'")
    assert study.areas == tuple(CODES)
    refused("no coordinates", "--area", areas=polygons(), area=None, coords=None)
    refused("areas are not known", area=None)


@pytest.mark.slow
def test_units_outside_every_polygon_are_the_users_choice_unless_they_are_few_and_near():
    units = frame()
    units.loc[1, "x"] = WEST - 20
    assert_noted(
        load(population=units, areas=polygons(), area=None), "1 unit outside every polygon went to the nearest"
    )
    options = {"areas": polygons()[:11], "area": None}
    refused("20 of 240 units outside", "--outside", **options)
    assert list(load(outside="drop", **options).sizes) == [20] * 11
    nearest = load(outside="nearest", **options).sizes
    assert nearest.sum() == 240 and nearest[7] + nearest[10] == 60
