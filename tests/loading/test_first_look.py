import numpy as np
import pandas as pd
import pytest

from engine.examples import EXAMPLES
from engine.loading.formula import write_formula
from engine.loading.preview import guess_roles, polygon_preview, table_preview
from engine.spatial.neighbours import contiguity
from tests.loading.simulated_survey import CODES, CRS, csv, frame, in_degrees, load, polygons, sample


def test_a_preview_has_typed_columns_and_keeps_leading_zeros():
    preview = table_preview(csv(sample(), "cp1252", lambda text: "Survey\n" + text, sep=";", decimal=","))
    pd.testing.assert_frame_equal(preview, sample())
    assert len(table_preview(csv(pd.concat([frame()] * 9)))) == 1000


def test_a_polygon_preview_has_a_system_only_where_it_is_plausible():
    assert list(polygon_preview(polygons())["area"]) == CODES
    assert polygon_preview(polygons()).crs == CRS
    assert polygon_preview(polygons().set_crs(4326, allow_override=True)).crs is None


def test_guessed_roles_load_the_study():
    survey = sample().assign(weight=np.linspace(3, 5, 50), log_income=np.log(sample()["income"]))
    layer = polygons().rename(columns={"area": "code"})
    roles = guess_roles(survey, frame().assign(log_income=np.log(frame()["income"])), layer)
    assert roles == {
        "outcome": "income",
        "covariates": ["size"],
        "area": "area",
        "coords": ("x", "y"),
        "crs": CRS,
        "unit_id": "id",
        "weights": "weight",
        "categories": [],
        **dict.fromkeys(("count", "cluster", "strata", "replicate_weights")),
        **dict.fromkeys(("variance", "standard_error", "sample_size")),
    }
    formula = write_formula(roles.pop("outcome"), roles.pop("covariates"), categories=roles.pop("categories"))
    (note,) = load(survey, areas=layer, formula=formula, **roles).notes
    assert "'code' was taken for the key" in note


def test_degrees_and_false_ids_are_recognised():
    survey, units = (
        in_degrees(table).rename(columns={"x": "Longitude", "y": "Latitude"}) for table in (sample(), frame())
    )
    roles = guess_roles(survey.assign(id=np.arange(50) + 900), units, polygons())
    assert (roles["coords"], roles["crs"], roles["unit_id"]) == (("Longitude", "Latitude"), "EPSG:4326", None)


def test_x_and_y_can_be_the_models_own_columns(grid):
    tables = table_preview(grid / "sample.csv"), table_preview(grid / "population.csv", role="frame")
    roles = guess_roles(*tables, polygon_preview(grid / "areas.geojson"))
    assert [roles[key] for key in ("outcome", "covariates", "coords", "crs")] == ["y", ["x"], ("lon", "lat"), "planar"]


def test_a_yes_or_no_that_only_the_survey_has_is_the_outcome():
    survey = sample().assign(income=np.where(sample()["income"] < 17000, "yes", "no")).rename(columns={"income": "q7"})
    roles = guess_roles(survey, frame().drop(columns="income"), None)
    assert (roles["outcome"], roles["covariates"][0]) == ("q7", "size")


def test_a_table_without_numbers_has_no_guesses():
    roles = guess_roles(pd.DataFrame({"words": ["a", "b"]}), None, None)
    assert not any(roles.values())


@pytest.mark.slow
@pytest.mark.parametrize(("name", "areas", "unsampled"), [("simulated", 100, 20), ("berlin", 40, 8)])
def test_an_example_loads_alike_each_time_with_unsampled_areas(name, areas, unsampled):
    study, again = EXAMPLES[name].load(), EXAMPLES[name].load()
    assert (len(study.areas), (study.sample_sizes == 0).sum(), study.notes) == (areas, unsampled, ())
    np.testing.assert_array_equal(study.sample.y, again.sample.y)
    np.testing.assert_array_equal(study.frame.truth[study.sample.frame_row], study.sample.y)
    assert contiguity(study.polygons, "rook").sum(axis=1).min() > 0


def test_a_geoparquet_system_keeps_its_code(tmp_path):
    polygons().to_parquet(tmp_path / "areas.parquet")
    assert load(areas=tmp_path / "areas.parquet", coords=None, crs=None).crs == CRS
