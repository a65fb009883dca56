"""Small simulated files of the kinds that statistical offices have, each with its right result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

import engine
from engine.loading.preview import guess_roles, table_preview

CASES = Path(__file__).parents[1] / "data" / "cases"
MEANS = [1901.9, 1641.6, 2089.6, 1940.9, 1936.5, 1883.9]


def load(case, sample="sample.csv", **arguments):
    for name in {"population", "area_means"} & set(arguments):
        arguments[name] = CASES / case / arguments[name]
    return engine.load_study(CASES / case / sample, **{"formula": "inc ~ age", "area": "area"} | arguments)


def refusal(*arguments, **keywords):
    with pytest.raises(engine.InputError) as caught:
        load(*arguments, **keywords)
    return str(caught.value)


def assert_estimates(study, model="eblup", **expected):
    """The estimates equal figures that are given to one decimal place."""
    indicators = "mean,total" if "total" in expected else "mean"
    estimates = engine.fit(study, model, threads=1, indicators=indicators).estimates
    for column, values in expected.items():
        np.testing.assert_allclose(estimates[column], values, rtol=0, atol=0.051)


def note(study, code):
    (message,) = [message for message in study.messages if message.code == code]
    return message


@pytest.mark.parametrize(
    "arguments",
    [
        {"area_means": "two_headers.csv", "rename": "GEO_ID=area,T1_001E=N,T2_001E=age"},
        {
            "sample": "same_names.csv",
            "area_means": "two_headers.csv",
            "rename": "T1_001E=N",
            "area": "GEO_ID",
            "formula": "inc ~ T2_001E",
        },
        {"area_means": "prefixed.csv"},
    ],
)
def test_a_census_download_equals_the_plain_table(arguments):
    study = load("census-download", **arguments)
    assert study.areas == ("99001", "99003", "99005", "99007", "99009", "99011")
    assert study.notes
    assert_estimates(study, mean=MEANS)


@pytest.mark.parametrize("crs", ["EPSG:4326", None])
def test_degrees_minutes_and_seconds_are_read(crs):
    study = load("dms-coordinates", coords="lon,lat", crs=crs)
    degrees = pyproj.Transformer.from_crs(study.crs, 4326, always_xy=True).transform(*study.sample.coords[0])
    np.testing.assert_allclose(degrees, [30 + 1 / 60 + 54 / 3600, -(9 + 51 / 60 + 23.5 / 3600)], rtol=0, atol=1e-7)


def test_areas_that_a_frame_of_unsampled_units_lacks_are_named():
    arguments = {"population": "frame.csv", "frame_excludes_sample": True}
    assert (
        "4 areas that frame.csv lacks: C, D, E, F"
        in note(load("frame-covers-some-areas", **arguments), "areas_not_in_frame").text
    )
    dropped = load("frame-covers-some-areas", **arguments, unmatched="drop")
    assert (dropped.areas, list(dropped.sizes)) == (("A", "B"), [20, 20])
    enumerated = load("frame-covers-some-areas", **arguments, unmatched="enumerated")
    assert note(enumerated, "areas_fully_enumerated").areas == ("C", "D", "E", "F")
    assert_estimates(enumerated, N=[20, 20, 6, 6, 6, 6], mean=[1901.9, 1641.6, 2039.3, 1804.5, 1911.3, 1853.7])


@pytest.mark.parametrize("model", ["eblup", "mq", "direct"])
def test_areas_that_the_frame_lacks_inform_the_fit_and_get_no_figures(model):
    study = load("frame-covers-some-areas", population="frame.csv", frame_excludes_sample=True)
    assert study.uncovered_areas == ("C", "D", "E", "F")
    fit = engine.fit(study, model, threads=1, indicators="mean,total,median")
    whole = engine.fit(load("other-formats", population="frame.csv"), model, threads=1).estimates
    np.testing.assert_allclose(fit.estimates["mean"][:2], whole["mean"][:2])
    lacking = fit.estimates[2:]
    assert lacking.filter(regex="^(N|(mean|total|median)(_rmse|_cv|_lower|_upper)?)$").isna().all(axis=None)
    assert fit.distribution[2:].drop(columns="area").isna().all(axis=None)
    assert set(lacking["total_flag"]) == {"suppress"} and set(lacking["mean_reason"]) == {"not in the frame"}
    if model == "eblup":
        assert_estimates(study, mean=[*MEANS[:2], *[np.nan] * 4], mean_rmse=[47.8, 58.8, *[np.nan] * 4])
        with pytest.raises(engine.InputError, match="frame lacks C, D, E, F"):
            engine.fit(study, model, benchmark="all")


def test_a_misspelt_area_is_not_withheld_unasked():
    arguments = {"sample": "sample.dta", "population": "frame.dta", "frame_excludes_sample": True}
    assert "nearest code to 'Oak town' is 'Oak'" in refusal("stata-labels-disagree", **arguments)
    assert load("stata-labels-disagree", **arguments, unmatched="withhold").uncovered_areas == ("Oak town",)


def test_a_table_of_cells_is_refused_until_its_count_is_declared():
    arguments = {"formula": "inc ~ sex + band"}
    assert "count (--count) to N" in refusal("frame-of-cells", population="cells.csv", **arguments)
    assert "--count" in refusal("frame-of-cells", area_means="cells.csv", **arguments)
    assert list(load("frame-of-cells", population="cells.csv", count="none", **arguments).sizes[:2]) == [9, 10]


def test_a_table_of_cells_gives_the_estimates_of_its_people():
    study = load("frame-of-cells", population="cells.csv", count="N", formula="inc ~ sex + band")
    assert len(study.frame.X) == 58
    assert_estimates(
        study,
        N=[100] * 6,
        mean=[2047.6, 2031.5, 2245.3, 2341.7, 2168.9, 2497.8],
        total=[204760.7, 203145.7, 224529.9, 234170.9, 216891.4, 249779.7],
    )


def test_households_give_figures_for_persons():
    study = load("household-size", population="frame.csv", formula="inc ~ age + members", size="members")
    assert list(np.bincount(study.frame.area, study.frame.persons)) == [76, 99, 59, 55, 67, 72]
    assert list(study.sizes) == [20] * 6
    survey = pd.read_csv(CASES / "household-size" / "sample.csv")
    np.testing.assert_array_equal(study.sample.persons, survey["members"])
    totals = survey.assign(inc=survey["inc"] * survey["members"]).groupby("area").sum()
    assert_estimates(study, "direct", mean=totals["inc"] / totals["members"])


HOUSEHOLDS = {"population": "frame.csv", "formula": "inc ~ age + members", "weights": "person_weight"}


def test_weights_of_persons_do_not_count_the_size_twice():
    assert "weights_of (--weights-of) to persons" in refusal("household-size", **HOUSEHOLDS, size="members")
    assert "--weights-of" in refusal("household-size", weights="person_weight", size="members")
    assert "size (--size)" in note(load("household-size", **HOUSEHOLDS), "weights_exceed_frame").text
    assert load("household-size", **HOUSEHOLDS, size="members", weights_of="units").sample.weights[0] == 13.33
    study = load("household-size", **HOUSEHOLDS, size="members", weights_of="persons")
    survey = pd.read_csv(CASES / "household-size" / "sample.csv")
    poor = survey["person_weight"].where(survey["inc"] < 1800, 0)
    rates = poor.groupby(survey["area"]).sum() / survey.groupby("area")["person_weight"].sum()
    direct = engine.fit(study, "direct", indicators="mean,poverty_rate", threshold=1800)
    np.testing.assert_allclose(direct.estimates["poverty_rate"], rates)


@pytest.mark.parametrize("model", ["eblup", "mq"])
def test_the_poverty_of_persons_is_nearer_its_truth_than_that_of_households(model):
    def rates(**arguments):
        study = load("household-size", **HOUSEHOLDS | arguments)
        return engine.fit(study, model, threads=1, indicators="mean,poverty_rate", threshold=1800).estimates

    truth = np.array([0.605, 0.838, 0.254, 0.509, 0.418, 0.750])
    persons = rates(size="members", weights_of="persons")
    households = rates(weights=None)
    assert np.abs(persons["poverty_rate"] - truth).mean() < np.abs(households["poverty_rate"] - truth).mean()
    assert (np.abs(persons["poverty_rate"] - truth) < 2 * persons["poverty_rate_rmse"]).all()


@pytest.mark.parametrize(
    ("sample", "outcome", "codes", "means"),
    [
        ("sample.dta", "inc", "-9,-8", [1906.2, 1635.5, 2072.1, 1938.2, 1917.1, 1883.0]),
        ("heights.dta", "haz", "9996,9998", [-151.0, -239.5, -96.1, -140.5, -147.7, -158.8]),
    ],
)
def test_values_labelled_as_non_answers_are_named(sample, outcome, codes, means):
    arguments = {"sample": sample, "population": "frame.csv", "formula": f"{outcome} ~ age"}
    assert f"to {outcome}={codes} " in refusal("labelled-missing-codes", **arguments)
    first, second = codes.split(",")
    assert f"holds {second} ('" in refusal("labelled-missing-codes", **arguments, missing=first)
    for missing in (codes, f"{outcome}={codes}"):
        assert_estimates(load("labelled-missing-codes", **arguments, missing=missing), mean=means)


def test_incomes_with_zeros_are_told_of_the_shift():
    assert "log(inc + c)" in refusal("log-with-zeros", population="frame.csv", formula="log(inc) ~ age")


def test_a_shifted_logarithm_gives_the_estimates_of_a_shifted_column():
    study = load("log-with-zeros", population="frame.csv", formula="log(inc + 500) ~ age")
    folder = CASES / "log-with-zeros"
    survey = pd.read_csv(folder / "sample.csv").eval("inc = inc + 500")
    shifted = engine.load_study(survey, population=folder / "frame.csv", formula="log(inc) ~ age", area="area")
    expected = engine.fit(shifted, "eblup", threads=1).estimates
    assert_estimates(study, mean=expected["mean"] - 500, mean_rmse=expected["mean_rmse"])


def test_naming_one_missing_code_does_not_hide_another():
    assert "'inc' holds -999" in refusal("missing-flag-side-effects", population="frame.csv", missing=9999)
    for missing in ("-999,9999", "9999,inc=-999", {"inc": [-999], "age": 9999}):
        study = load("missing-flag-side-effects", population="frame.csv", missing=missing)
        assert_estimates(study, mean=[1901.9, 1645.9, 2069.8, 1940.7, 1938.7, 1885.7])


@pytest.mark.parametrize("missing", ["99", "inc=99"])
def test_a_missing_code_does_not_delete_the_area_with_that_code(missing):
    study = load("missing-flag-side-effects", "numbered.csv", missing=missing)
    assert study.areas[3] == "99"
    assert_estimates(study, "direct", n=[5, 6, 6, 6, 6, 6], mean=[1970.4, 1775.0, 2175.8, 1976.8, 1872.8, 1706.5])


def test_areas_that_two_files_number_differently_are_joined_by_label():
    message = refusal("stata-labels-disagree", "sample.dta", population="frame.dta")
    assert message.startswith("In frame.dta, the nearest code to 'Oak town' is 'Oak'")
    study = load("stata-labels-disagree", "sample_respelt.dta", population="frame.dta")
    assert study.areas == ("Ash", "Birch", "Cedar", "Elm", "Fir", "Oak")
    assert_estimates(study, n=[6, 0, 6, 6, 6, 6], mean=[1909.0, 1781.3, 2094.8, 1944.7, 1940.6, 1888.1])


def test_categories_that_two_files_number_differently_are_joined_by_label():
    arguments = {"sample": "cat_sample.dta", "formula": "inc ~ age + place"}
    assert "urban area" in refusal("stata-labels-disagree", population="cat_frame.dta", **arguments)
    study = load("stata-labels-disagree", population="cat_frame_respelt.dta", **arguments)
    assert_estimates(study, mean=[1962.7, 1826.2, 2349.6, 2297.8, 2350.5, 2387.1])


@pytest.mark.parametrize("area", ["state,county", ["state", "county"]])
def test_two_columns_name_an_area(area):
    study = load("two-column-area", population="frame.csv", area=area)
    assert study.areas == ("1-1", "1-3", "1-5", "2-1", "2-3", "2-5")
    assert study.source["area"] == area
    assert_estimates(study, mean=MEANS)


def test_a_county_number_that_restarts_in_each_state_is_refused():
    for tables in ({"population": "frame.csv"}, {}):
        message = refusal("two-column-area", area="county", **tables)
        assert message.index("area (--area) to state,county") < message.index("--areas-cross-borders")
    assert len(load("two-column-area", population="frame.csv", area="county", areas_cross_borders=True).areas) == 3


@pytest.mark.parametrize(
    ("case", "sample", "frame", "area", "covariates"),
    [
        ("two-column-area", "sample.csv", "frame.csv", ["state", "county"], ["age"]),
        ("two-column-area", "sample.csv", None, ["state", "county"], ["age"]),
        ("census-download", "sample.csv", "two_headers.csv", "area", []),
        ("census-download", "same_names.csv", "two_headers.csv", "GEO_ID", ["T2_001E"]),
        ("census-download", "sample.csv", "prefixed.csv", "area", ["age"]),
        ("frame-of-cells", "sample.csv", "cells.csv", "area", ["band", "sex"]),
        ("stata-labels-disagree", "cat_sample.dta", "cat_frame_respelt.dta", "area", ["age", "place"]),
    ],
)
def test_roles_are_guessed(case, sample, frame, area, covariates):
    other = frame and table_preview(CASES / case / frame, role="frame")
    roles = guess_roles(table_preview(CASES / case / sample), other, None)
    assert (roles["outcome"], roles["area"], sorted(roles["covariates"])) == ("inc", area, covariates)
