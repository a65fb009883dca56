import pytest

from engine.loading.rezone import rezone
from tests.loading.simulated_survey import CODES, NAMES, frame, load, polygons, refused, sample, shapefile, zipped

ROW = {code: j // 4 + 1 for j, code in enumerate(CODES)}
COLUMN = {code: j % 4 + 1 for j, code in enumerate(CODES)}


def in_two_columns(table, row="row", column="column", spelling="{}"):
    parts = {row: table["area"].map(ROW), column: table["area"].map(COLUMN)}
    return table.drop(columns="area").assign(**{name: part.map(spelling.format) for name, part in parts.items()})


def two_column_tables():
    return {"survey": in_two_columns(sample()), "population": in_two_columns(frame()), "area": ["row", "column"]}


@pytest.mark.parametrize("area_key", ["R,C", "R, C", ["R", "C"]])
@pytest.mark.parametrize("spelling", ["{}", "{:03}"])
def test_a_key_may_be_several_columns_padded_in_any_way(area_key, spelling):
    layer = in_two_columns(polygons(), "R", "C", spelling)[::-1]
    assert load(**two_column_tables(), areas=layer, area_key=area_key).names == tuple(NAMES)


def test_the_areas_own_columns_are_the_key_where_the_polygons_have_them():
    assert load(**two_column_tables(), areas=in_two_columns(polygons())[::-1]).names == tuple(NAMES)
    refused("--area-key", **two_column_tables(), areas=in_two_columns(polygons(), "R", "C"))


def test_other_boundaries_may_be_named_by_several_columns():
    study = rezone(load(), in_two_columns(polygons()), area_key="row,column")
    assert study.areas == tuple(f"{ROW[code]}-{COLUMN[code]}" for code in CODES)
    assert list(study.attributes["row"]) == [str(row) for row in ROW.values()]


def test_a_column_with_a_comma_in_its_name_wins():
    layer = in_two_columns(polygons()).assign(**{"row,column": CODES})
    assert load(areas=layer, area_key="row,column").names == tuple(NAMES)


@pytest.mark.filterwarnings("ignore:Column names longer", "ignore:Normalized/laundered")
def test_a_key_whose_name_a_shapefile_clipped_is_found(tmp_path):
    layer = polygons().rename(columns={"area": "municipality_code"}).assign(former=CODES[::-1])
    assert load(areas=zipped(shapefile(layer, tmp_path)), area_key="municipality_code").names == tuple(NAMES)


def test_polygons_may_carry_a_common_prefix():
    study = load(areas=polygons().assign(area=[f"0500000US{code}" for code in CODES])[::-1])
    assert study.names == tuple(NAMES)
    assert any("0500000US" in note for note in study.notes)


def test_the_tables_may_carry_the_prefix_and_a_plain_column_comes_first():
    prefixed = {code: f"DE-{code}" for code in CODES}
    assert load(sample().replace(prefixed), population=frame().replace(prefixed), areas=polygons()).names == tuple(
        NAMES
    )
    layer = polygons().rename(columns={"area": "new"}).assign(old=list(prefixed.values())[::-1])
    assert load(areas=layer).names == tuple(NAMES)
