import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.readers.codes import match
from tests.loading.simulated_survey import (
    CODES,
    NAMES,
    assert_clean,
    assert_noted,
    csv,
    frame,
    load,
    polygons,
    refused,
    sample,
)


def unsampled():
    return frame()[~frame()["id"].isin(sample()["id"])]


@pytest.mark.parametrize(
    "spell", [int, float, "{} ".format, "0{}".format, '="{}"'.format, lambda code: f"{int(code):,}"]
)
def test_a_number_may_be_written_differently_in_each_file(spell):
    def respelt(table):
        return table.assign(area=table["area"].map(spell))

    assert load(csv(respelt(sample()))).areas == tuple(CODES)
    assert_clean(load(csv(respelt(sample()))))
    assert_clean(load(population=csv(respelt(frame()))))
    assert load(areas=respelt(polygons())).polygons.geom_equals(polygons().geometry).all()


@pytest.mark.parametrize(
    "spell", [str.upper, lambda name: unicodedata.normalize("NFD", name), lambda n: n.replace(" ", "\xa0 ")]
)
def test_a_name_may_differ_in_case_spacing_and_unicode_form(spell):
    names = dict(zip(CODES, NAMES, strict=True))
    survey = sample().replace(names)
    study = load(survey.assign(area=survey["area"].map(spell)), population=frame().replace(names))
    assert [study.areas[j] for j in study.sample.area] == list(survey["area"])
    assert study.notes


def test_areas_are_in_natural_order():
    names = dict(zip(CODES, [f"A{j}" for j in range(12, 0, -1)], strict=True))
    assert load(sample().replace(names), population=frame().replace(names)).areas == tuple(
        f"A{j + 1}" for j in range(12)
    )


@pytest.mark.parametrize("pair", [("01", "1"), ("a", "A"), ("1.1", "1.10"), ("7", "7.0")])
def test_codes_that_differ_within_a_file_stay_apart(pair):
    names = dict(zip(CODES[:2], pair, strict=True))
    study = load(csv(sample().replace(names)), population=csv(frame().replace(names)), areas=polygons().replace(names))
    assert [study.areas[j] for j in study.frame.area] == list(frame().replace(names)["area"])
    assert study.polygons[study.areas.index(pair[1])].equals(polygons().geometry[1])


def test_a_code_that_could_be_either_of_two_is_refused():
    units = frame().replace({CODES[0]: "01", CODES[1]: "001"})
    refused("'1' and '0", "not one to one", survey=sample().replace({CODES[0]: "1"}), population=units)


def test_look_alike_codes_merge_only_on_request():
    survey = sample()
    survey.loc[0, "area"] = "1001"
    refused("'1001' and '01001'", "--merge-codes", survey=survey)
    assert_clean(load(survey, merge_codes=True), "merged look-alike codes in 1 area")


CODE = st.text("01aA .é", min_size=1, max_size=3)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.lists(CODE, unique=True, max_size=8), st.lists(CODE, unique=True, max_size=8))
def test_matching_is_one_to_one_and_keeps_exact_matches(ours, theirs):
    found = match(ours, theirs)
    assert len(set(found.values())) == len(found)
    assert set(found.values()) <= set(theirs)
    assert all(found[code] == code for code in set(ours) & set(theirs))


def test_the_area_column_may_have_another_name():
    units = frame().rename(columns={"area": "district"})
    study = load(population=units, areas=polygons().rename(columns={"area": "GEOID"}))
    assert_clean(study, "'district' was taken for the area", "'GEOID' was taken for the key")
    assert study.names == tuple(NAMES)
    twice = units.assign(birthplace=units["district"].to_numpy()[::-1])
    refused("no column 'area'", "--rename", population=twice)
    assert_clean(load(population=twice, rename="district=area"))


def test_two_keys_that_disagree_must_be_settled():
    layer = polygons().rename(columns={"area": "new"}).assign(old=CODES[::-1])
    refused("new, old", "--area-key", areas=layer)
    assert load(areas=layer, area_key="new").polygons.geom_equals(polygons().geometry).all()


def test_a_key_that_matches_by_chance_is_caught_by_location():
    layer = polygons().drop(columns="area").assign(OBJECTID=np.roll(CODES, 5))
    refused("0% of the units lie in the polygon of their own area", "'OBJECTID'", areas=layer)


def test_codes_that_match_nothing_are_shown():
    refused("do not match", "01001x", "01001", survey=sample().assign(area=sample()["area"] + "x"))
    refused("do not match", "name (Genève", areas=polygons().drop(columns="area"))
    refused("do not match", "'name' has Genève", areas=polygons(), area_key="name")


def test_sampled_areas_that_the_frame_lacks_are_refused_or_dropped():
    units = frame()[frame()["area"] != CODES[2]]
    refused("5 units in 1 area", CODES[2], "--unmatched", population=units)
    assert len(load(population=units, unmatched="drop").sample.y) == 45


def test_a_misspelt_code_is_shown_beside_the_nearest():
    survey, units = sample().replace({CODES[0]: "Zurich"}), frame().replace({CODES[0]: "Zürich"})
    refused("nearest code to 'Zurich' is 'Zürich'", survey=survey, population=units)


def test_more_sampled_units_than_the_frame_holds_are_refused():
    refused("01001 (5 sampled of 3)", population=frame()[17:])


def test_polygons_without_units_and_units_without_polygons_are_both_kept():
    layer = polygons().replace({CODES[11]: "lake"})
    study = load(areas=layer)
    assert_clean(study, "no polygon for 1 area: 01012", "1 polygon with no unit")
    assert study.polygons[11] is None
    assert list(study.spare_polygons.index) == ["lake"]
    np.testing.assert_allclose(study.centroids[11], frame()[["x", "y"]][220:].mean())


def test_a_frame_of_unsampled_units_is_caught_by_its_ids_weights_or_values():
    refused("No id", "--frame-excludes-sample", population=unsampled(), unit_id="id")
    refused("weights", "--frame-excludes-sample", survey=sample().assign(w=4.0), population=unsampled(), weights="w")
    assert_noted(load(population=unsampled()), "0 of the 50 sampled units", "--frame-excludes-sample")


def test_a_frame_of_unsampled_units_can_be_declared():
    survey = sample()
    survey.loc[0, "income"] = np.nan
    study = load(survey, population=unsampled(), unit_id="id", frame_excludes_sample=True)
    assert list(study.sizes) == [20] * 12
    np.testing.assert_array_equal(study.frame.X[study.sample.frame_row], study.sample.X)
    by_area = pd.Series(study.frame.X[:, 1]).groupby(study.frame.area).mean()
    np.testing.assert_allclose(by_area, frame().groupby("area")["size"].mean())
    refused("holds 50 ids", unit_id="id", frame_excludes_sample=True)


@pytest.mark.parametrize("spell", [int, float, "00{}".format, " {} ".format])
def test_ids_link_each_sampled_unit_to_its_row(spell):
    study = load(csv(sample().assign(id=sample()["id"].map(spell))), unit_id="id")
    np.testing.assert_array_equal(study.sample.frame_row, np.arange(0, 200, 4))


@pytest.mark.parametrize(
    ("ids", "fault"),
    [
        (np.arange(50) + 900, "the area differs for 45 units"),
        (np.arange(0, 200, 4) + 901, "'size' differs for 50 units"),
        (np.r_[1, np.arange(4, 200, 4) + 900], "1 id not in the frame"),
        (np.r_[904, np.arange(4, 200, 4) + 900], "1 id repeated"),
    ],
)
def test_a_link_that_does_not_hold_is_not_used(ids, fault):
    study = load(sample().assign(id=ids), unit_id="id")
    assert study.sample.frame_row is None
    assert_clean(study, fault)


def test_a_region_comes_from_the_polygons_or_the_frame():
    halves = dict(zip(CODES, ["south"] * 6 + ["north"] * 6, strict=True))
    units = frame().assign(half=frame()["area"].map(halves))
    assert list(load(population=units, region="half").attributes["half"]) == list(halves.values())
    assert list(load(areas=polygons().assign(half=halves.values())).attributes["half"]) == list(halves.values())
    refused("'kind' must give each area one region", region="kind")
    refused("No table or polygon layer has a column 'half'", region="half")
