import numpy as np
import pandas as pd
import pytest

import engine
from engine.loading.formula import write_formula
from engine.loading.preview import guess_roles
from tests.loading.clustered_survey import codes
from tests.loading.simulated_survey import CODES, NAMES, polygons


def estimates():
    """Simulated direct estimates. The third area has none."""
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"area": CODES, "lights": rng.uniform(1, 9, 12), "zone": [1, 2] * 6, "N": np.arange(50, 62)})
    table = table.assign(direct=5 + table["lights"] + rng.normal(size=12), var=np.arange(12) / 10, n=np.arange(2, 14))
    table.loc[2, ["direct", "var", "n"]] = np.nan
    return table


def load(table=None, **changes):
    arguments = {"formula": "direct ~ lights + C(zone)", "area": "area", "variance": "var"} | changes
    return engine.load_study(estimates() if table is None else table, **arguments)


def assert_estimates(study):
    table = estimates()
    X = np.c_[np.ones(12), table["lights"], table["zone"] == 2]
    area = study.sample.area
    assert study.is_area_level and study.areas == tuple(CODES)
    assert sorted(area) == [0, 1, *range(3, 12)]
    np.testing.assert_array_equal(study.means, X)
    np.testing.assert_array_equal(study.sample.X, X[area])
    np.testing.assert_array_equal(study.sample.y, table["direct"][area])
    np.testing.assert_allclose(study.sample.variances, table["var"][area])


def test_one_table_makes_a_study_in_any_order():
    study = load(estimates()[::-1], areas=polygons(), sample_size="n", count="N", region="zone")
    assert_estimates(study)
    np.testing.assert_array_equal(study.sample.respondents, study.sample.area + 2)
    np.testing.assert_array_equal(study.sizes, estimates()["N"])
    np.testing.assert_array_equal(study.sample.coords, study.centroids[study.sample.area])
    assert study.names == tuple(NAMES)
    assert list(study.attributes["zone"]) == ["1", "2"] * 6
    assert [(message.code, message.areas) for message in study.messages] == [("areas_without_estimate", (CODES[2],))]


def test_standard_errors_are_squared_and_sizes_are_not_guessed():
    study = load(estimates().assign(se=np.sqrt(estimates()["var"])), variance=None, standard_error="se")
    assert_estimates(study)
    assert study.sizes is None and study.sample.respondents is None


@pytest.mark.parametrize("with_sizes", [False, True])
def test_covariates_may_come_in_a_second_table(with_sizes):
    means = estimates()[["area", "lights", "zone", *["N"] * with_sizes]][::-1].rename(columns={"lights": "lights_mean"})
    table = estimates().dropna()[["area", "direct", "var"]].astype({"area": int})
    study = load(table, area_means=means, formula="log(direct) ~ lights + C(zone)")
    assert_estimates(study)
    assert study.log_outcome
    assert (None if study.sizes is None else list(study.sizes)) == (list(range(50, 62)) if with_sizes else None)
    assert_estimates(load(estimates().drop(columns="lights"), area_means=means.drop(columns="zone")))


def test_unsampled_areas_keep_their_own_coordinates():
    table = estimates().assign(east=np.arange(12.0), north=np.arange(12.0) ** 2)
    study = load(table[::-1], coords="east,north", crs="planar")
    np.testing.assert_array_equal(study.centroids, table[["east", "north"]])


@pytest.mark.parametrize(
    ("column", "row", "value", "words"),
    [
        ("area", 4, CODES[0], "repeats 01001"),
        ("area", 4, None, "data row 5 has no area"),
        ("var", 4, -0.1, "negative in 1 area: 01005"),
        ("var", 4, np.nan, "no variance in 1 area: 01005"),
        ("n", 4, 2.5, "not a whole number"),
        ("N", 4, 3, "more sampled units"),
        ("lights", 2, np.nan, "'lights' is missing for 1 area: 01003"),
        ("zone", 2, 3, "no sampled unit has"),
    ],
)
def test_faulty_rows_are_refused(column, row, value, words):
    table = estimates()
    table.loc[row, column] = value
    with pytest.raises(engine.InputError, match=words):
        load(table, sample_size="n", count="N")


def test_a_negative_standard_error_is_not_squared_away():
    with pytest.raises(engine.InputError, match="standard error is negative"):
        load(estimates().assign(se=-0.5), variance=None, standard_error="se")


def test_areas_without_covariates_can_be_left_out():
    study = load(estimates().assign(lights=lambda table: table["lights"].mask(table.index == 0)), frame_missing="drop")
    assert study.areas == tuple(CODES[1:])
    np.testing.assert_array_equal(study.sample.y, estimates()["direct"][1:].dropna())


@pytest.mark.parametrize("keyword", ["weights", "cluster", "strata", "unit_id", "size", "population", "standard_error"])
def test_keywords_of_units_are_refused(keyword):
    with pytest.raises(engine.InputError, match=keyword):
        load(**{keyword: "n"})


def test_the_keyword_is_hinted_at_and_guessed():
    assert "undeclared_variance" in codes(load(variance=None))
    roles = guess_roles(estimates(), None, None)
    formula = write_formula(roles.pop("outcome"), roles.pop("covariates"), categories=roles.pop("categories"))
    assert (roles["sample_size"], roles["count"]) == ("n", "N")
    assert_estimates(engine.load_study(estimates(), formula=formula, **roles))
    apart = guess_roles(estimates()[["area", "direct", "var"]], estimates()[["area", "lights", "N"]], None)
    assert (apart["outcome"], apart["covariates"]) == ("direct", ["lights"])


def test_a_sample_size_that_is_the_same_in_every_sampled_area_is_guessed():
    table = estimates()
    equal = table.assign(n=table["n"].clip(8, 8))
    assert guess_roles(equal, None, None)["sample_size"] == "n"
    assert guess_roles(table.assign(n=np.nan), None, None)["sample_size"] is None


def test_the_summary_speaks_of_direct_estimates():
    study = engine.load_study(estimates(), formula="direct ~ lights", area="area", variance="var", count="N")
    for summary in (repr(study), study._repr_html_()):
        assert f"{len(study.sample.y)} direct estimates" in summary and "area means" not in summary
