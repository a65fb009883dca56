import numpy as np
import pandas as pd
import pytest

import engine
from engine.loading.formula import write_formula
from engine.loading.preview import guess_roles, polygon_preview, table_preview

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "tables", "outcome", "areas", "linked"),
    [
        ("amhara_soil", "sample population", "som", 77, False),
        ("austria_eusilc", "sample population", "eqIncome", 94, False),
        ("bonanza_forest", "units units", "canopy_height", 117, True),
        ("california_housing", "units units", "house_value", 58, True),
        ("iowa_corn_soy", "sample area_means", "corn_ha", 12, False),
        ("king_county_houses", "sample units", "price", 70, True),
        ("new_england_lakes", "sample population", "anc", 19, False),
        ("us_lakes_anc", "units units", "anc", 48, True),
    ],
)
def test_each_data_set_loads_with_guessed_roles(shared, name, tables, outcome, areas, linked):
    folder = shared / "data" / name
    first, second = (folder / f"{table}.csv" for table in tables.split())
    roles = guess_roles(
        table_preview(first), table_preview(second, role="frame"), polygon_preview(folder / "areas.zip")
    )
    assert roles["outcome"] == outcome
    formula = write_formula(roles.pop("outcome"), roles.pop("covariates"), categories=roles.pop("categories"))
    other = {"area_means" if second.stem == "area_means" else "population": second}
    study = engine.load_study(first, **other, areas=folder / "areas.zip", formula=formula, **roles | {"unit_id": "id"})
    expected = pd.read_csv(first, dtype={"area": str})
    np.testing.assert_allclose(study.sample.y, expected[outcome], rtol=1e-14)
    assert [study.areas[j] for j in study.sample.area] == list(expected["area"])
    assert len(study.areas) == study.polygons.notna().sum() == areas
    assert (study.sample.frame_row is not None) == linked
    assert [message.text for message in study.messages if message.code.startswith("undeclared")] == []


def test_a_sample_of_one_unit_an_area_loads_alone(shared):
    folder = shared / "reference" / "georgia"
    files = {"sample": folder / "georgia.csv", "areas": folder / "georgia_shapefile.zip"}
    study = engine.load_study(**files, formula="PctBach ~ PctRural", area="AreaKey", coords="X,Y", crs="planar")
    assert list(study.sample_sizes) == [1] * 159
    np.testing.assert_array_equal(study.sample.coords, pd.read_csv(files["sample"])[["X", "Y"]])


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (
            ["design/apiclus2.csv", "design/apipop.csv"],
            {"outcome": "api00", "area": "county", "cluster": "dnum", "weights": "weight", "unit_id": "snum"},
        ),
        (
            ["fay_herriot/milk.csv"],
            {"outcome": "direct", "area": "area", "variance": "variance", "sample_size": "n"}
            | {"categories": ["major_area"]},
        ),
        (["fay_herriot/austria.csv"], {"outcome": "Mean", "area": "area", "variance": "Var_Mean", "sample_size": "n"}),
    ],
)
def test_designs_and_direct_estimates_load_with_guessed_roles(shared, tables, expected):
    sample, population = [*(shared / "reference" / name for name in tables), None][:2]
    roles = guess_roles(table_preview(sample), population and table_preview(population, role="frame"), None)
    assert {name: value for name, value in roles.items() if value and name != "covariates"} == expected
    formula = write_formula(roles.pop("outcome"), roles.pop("covariates"), categories=roles.pop("categories"))
    study = engine.load_study(sample, population=population, formula=formula, **roles)
    np.testing.assert_array_equal(study.sample.y, pd.read_csv(sample)[expected["outcome"]])
    assert study.notes == ()
