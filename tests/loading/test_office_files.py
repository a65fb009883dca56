"""Small simulated files of the kinds that statistical offices have, each with its right result."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest

import engine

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
    assert "4 areas that frame.csv lacks: C, D, E, F" in refusal("frame-covers-some-areas", **arguments)
    dropped = load("frame-covers-some-areas", **arguments, unmatched="drop")
    assert (dropped.areas, list(dropped.sizes)) == (("A", "B"), [20, 20])
    enumerated = load("frame-covers-some-areas", **arguments, unmatched="enumerated")
    assert note(enumerated, "areas_fully_enumerated").areas == ("C", "D", "E", "F")
    assert_estimates(enumerated, N=[20, 20, 6, 6, 6, 6], mean=[1901.9, 1641.6, 2039.3, 1804.5, 1911.3, 1853.7])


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
    assert "Oak town" in refusal("stata-labels-disagree", "sample.dta", population="frame.dta")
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
        assert "area (--area) to state,county" in refusal("two-column-area", area="county", **tables)
    assert len(load("two-column-area", population="frame.csv", area="county", areas_cross_borders=True).areas) == 3
