"""The town's twelve wards, in one file with the three rows of four that they make up."""

import geopandas as gpd
import pandas as pd
import pytest
import shapely

from engine import InputError
from engine.loading.rezone import rezone
from tests.loading.simulated_survey import CODES, CRS, SOUTH, WEST, assert_clean, frame, load, polygons, refused, sample

ROWS = ["R1", "R2", "R3"]
ROW_OF_WARD = {code: ROWS[j // 4] for j, code in enumerate(CODES)}
NUMBERS = {code: str(j + 1) for codes in (CODES, ROWS) for j, code in enumerate(codes)}


def rows():
    shapes = [shapely.box(WEST, SOUTH + y, WEST + 4000, SOUTH + y + 1000) for y in (0, 1000, 2000)]
    return gpd.GeoDataFrame({"area": ROWS}, geometry=shapes, crs=CRS)


def both_levels():
    return pd.concat([rows().assign(level=1), polygons().assign(level=2)], ignore_index=True)


def recoded(*changes):
    tables = {"survey": sample(), "population": frame()}
    for change in changes:
        tables = {name: table.replace({"area": change}) for name, table in tables.items()}
    return tables


def assert_shapes(study, layer):
    assert list(shapely.equals(study.polygons.to_numpy(), layer.geometry.to_numpy())) == [True] * len(layer)


def areas_noted(study, code):
    return next(message.areas for message in study.messages if message.code == code)


def test_the_layer_that_holds_the_codes_is_read(tmp_path):
    path = tmp_path / "town.gpkg"
    polygons().assign(row=ROW_OF_WARD.values()).to_file(path, layer="wards")
    rows().to_file(path, layer="rows")
    assert_clean(load(areas=path), "matches the area codes, 'wards'")
    by_row = load(**recoded(ROW_OF_WARD), areas=path)
    assert any("matches the area codes, 'rows'" in note for note in by_row.notes)
    assert_shapes(by_row, rows())
    refused("--layer", "wards, rows", areas=path, area=None)


def test_layers_that_both_hold_the_codes_are_the_users_choice(tmp_path):
    path = tmp_path / "town.gpkg"
    polygons().replace(NUMBERS).to_file(path, layer="wards")
    rows().replace(NUMBERS).to_file(path, layer="rows")
    refused("--layer", "wards, rows", **recoded(ROW_OF_WARD, NUMBERS), areas=path)
    assert_shapes(load(**recoded(NUMBERS), areas=path), polygons())


def test_polygons_of_other_levels_are_left_out():
    study = load(areas=both_levels())
    assert_shapes(study, polygons())
    assert study.spare_polygons is None
    assert areas_noted(study, "spare_polygons_dropped") == tuple(ROWS)
    by_row = load(**recoded(ROW_OF_WARD), areas=both_levels())
    assert_shapes(by_row, rows())
    assert areas_noted(by_row, "spare_polygons_dropped") == tuple(CODES)


def test_an_empty_polygon_is_clipped_where_it_overlaps_and_kept_whole_where_it_only_touches():
    lake = shapely.box(WEST - 700, SOUTH, WEST + 300, SOUTH + 1000)
    forest = shapely.box(WEST, SOUTH - 500, WEST + 4000, SOUTH)
    extra = gpd.GeoDataFrame({"area": ["lake", "forest"]}, geometry=[lake, forest], crs=CRS)
    study = load(areas=pd.concat([polygons(), extra]))
    assert study.spare_polygons["lake"].equals(shapely.box(WEST - 700, SOUTH, WEST, SOUTH + 1000))
    assert study.spare_polygons["forest"].equals(forest)
    assert areas_noted(study, "spare_polygons_clipped") == ("lake",)


def test_levels_that_reuse_codes_are_never_joined():
    layer = both_levels().replace({"area": NUMBERS})
    assert_shapes(load(**recoded(NUMBERS), areas=layer), polygons())
    by_row = recoded(ROW_OF_WARD, NUMBERS)
    refused("--layer", "level=1 or level=2", **by_row, areas=layer)
    assert_shapes(load(**by_row, areas=layer, layer="level=1"), rows())
    refused("nesting=inner", **recoded(NUMBERS), areas=layer.drop(columns="level"))


@pytest.mark.parametrize(
    ("choice", "expected"),
    [("level=1", rows), ("nesting=outer", rows), ("level=2", polygons), ("nesting=inner", polygons)],
)
def test_placing_by_location_needs_a_level(choice, expected):
    refused("nested levels", "'01001' inside 'R1'", choice, areas=both_levels(), area=None)
    assert_shapes(load(areas=both_levels(), area=None, layer=choice), expected())
    assert_shapes(rezone(load(), both_levels(), layer=choice), expected())


def test_a_level_can_be_chosen_within_a_layer(tmp_path):
    path = tmp_path / "town.gpkg"
    both_levels().to_file(path, layer="all")
    rows().to_file(path, layer="rows")
    with pytest.raises(InputError, match="all,level=2"):
        rezone(load(), path, layer="all")
    assert_shapes(rezone(load(), path, layer="all,level=2"), polygons())
    refused("no polygon with level=3", "level=1, level=2", areas=path, layer="all,level=3")


def test_an_enclave_is_cut_out_of_the_polygon_around_it():
    layer = pd.concat([rows(), polygons()[1:2]])
    study = load(areas=layer, area=None, layer="nesting=inner")
    assert dict(zip(study.areas, study.sizes, strict=True)) == {CODES[1]: 20, "R1": 60, "R2": 80, "R3": 80}
