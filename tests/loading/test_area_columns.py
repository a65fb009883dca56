import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.readers.codes import extra_prefix, joined_codes
from tests.loading.simulated_survey import (
    CODES,
    assert_clean,
    assert_noted,
    csv,
    frame,
    load,
    polygons,
    refused,
    sample,
)

JOINED = tuple(f"{j // 4 + 1}-{j % 4 + 1}" for j in range(12))


def nested(table, larger="state", smaller="county"):
    """The table with its areas numbered from 1 within each of three larger places."""
    j = table["area"].map(CODES.index)
    return table.drop(columns="area").assign(**{larger: j // 4 + 1, smaller: j % 4 + 1})


PART = st.text("1-()", min_size=1, max_size=3)


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.lists(st.tuples(PART, PART), unique=True, min_size=1, max_size=12))
def test_different_rows_never_share_a_joined_code(rows):
    rows = list({*rows, ("1-1", "2"), ("1", "1-2")})
    assert len(set(joined_codes(list(zip(*rows, strict=True))))) == len(rows)


def test_several_columns_name_the_areas_of_tables_and_polygons():
    survey = csv(nested(sample()).assign(county=lambda table: table["county"].map("{:03}".format)))
    layer = nested(polygons(), "STATEFP", "COUNTYFP")
    study = load(
        survey, population=nested(frame()), areas=layer, area="state, county", area_key=["STATEFP", "COUNTYFP"]
    )
    assert study.areas == JOINED
    assert_clean(study)
    assert study.polygons.geom_equals(polygons().geometry).all()


def test_area_means_are_keyed_by_several_columns():
    means = nested(pd.DataFrame({"area": CODES, "N": np.arange(20, 32)}))[::-1]
    arguments = {"area_means": means, "formula": "income ~ 1"}
    by_code = load(nested(sample()), area=("state", "county"), **arguments)
    by_location = load(area=None, areas=nested(polygons()), area_key="state,county", **arguments)
    for study in (by_code, by_location):
        assert (study.areas, list(study.sizes)) == (JOINED, list(range(20, 32)))


def test_a_column_with_that_very_name_wins():
    survey, units = (nested(table).assign(**{"state,county": table["area"]}) for table in (sample(), frame()))
    assert load(survey, population=units, area="state,county").areas == tuple(CODES)


def test_a_row_that_lacks_one_part_has_no_area():
    survey = nested(sample()).assign(state=lambda table: table["state"].mask(table.index == 0))
    assert_noted(load(survey, population=nested(frame()), area="state,county"), "the area in 1")


def test_several_columns_make_an_id():
    survey, units = (table.assign(home=table["id"] // 11, member=table["id"] % 11) for table in (sample(), frame()))
    study = load(survey.astype({"home": float}), population=csv(units), unit_id="home,member")
    np.testing.assert_array_equal(study.sample.frame_row, np.arange(0, 200, 4))


@pytest.mark.parametrize("names", [("STATEFP", "COUNTYFP"), ("region", "district"), ("province_id", "area")])
def test_a_numbering_that_restarts_is_refused(names):
    survey, units = (nested(table, *names) for table in (sample(), frame()))
    assert refused(f"to {','.join(names)}", survey=survey, population=units, area=names[1]).setting == "area"


def test_a_state_in_the_formula_does_not_excuse_its_counties():
    survey, units = (nested(table) for table in (sample(), frame()))
    refused("to state,county", survey=survey, population=units, area="county", formula="income ~ C(state)")


def test_one_name_for_two_counties_is_refused_but_a_slip_or_a_crossing_zone_is_not():
    survey, units = (table.assign(state=nested(table)["state"], county=table["area"]) for table in (sample(), frame()))
    twice = {"county": {CODES[11]: CODES[0]}}
    refused(f"places: {CODES[0]}.", survey=survey, population=units.replace(twice), area="county")
    assert_clean(load(survey, population=units.assign(state=units["state"].mask(units.index == 0, 2)), area="county"))
    crossing = units.assign(state=(units["x"] + units["y"]) // 1500)
    assert_clean(load(survey, population=crossing))


@pytest.mark.parametrize("prefix", ["0500000US", "DE", "County ", "06"])
def test_codes_that_differ_by_a_common_prefix_are_matched(prefix):
    def prefixed(table):
        return table.assign(area=prefix + table["area"])

    for tables in ({"survey": prefixed(sample())}, {"population": prefixed(frame())}):
        for layer in (polygons(), prefixed(polygons())):
            study = load(**tables, areas=layer)
            assert study.areas == tuple(CODES)
            assert_clean(study, f"starts with '{prefix}'")
            assert study.polygons.geom_equals(polygons().geometry).all()


def test_a_prefix_is_not_cut_from_a_short_number():
    assert extra_prefix(["101", "102", "103"], ["1", "2", "3"]) is None
    assert extra_prefix(["A1", "A2", "A3"], ["B1", "B2", "B3"]) is None
