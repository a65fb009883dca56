import pytest

from engine.loading.rezone import rezone
from tests.loading.simulated_survey import CODES, NAMES, load, polygons, shapefile, zipped

ROW = {code: j // 4 + 1 for j, code in enumerate(CODES)}
COLUMN = {code: j % 4 + 1 for j, code in enumerate(CODES)}


def in_two_columns(table, row="row", column="column", spelling="{}"):
    parts = {row: table["area"].map(ROW), column: table["area"].map(COLUMN)}
    return table.drop(columns="area").assign(**{name: part.map(spelling.format) for name, part in parts.items()})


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
