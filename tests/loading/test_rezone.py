from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely

from engine import InputError
from engine.loading.rezone import rezone
from tests.loading.simulated_survey import CRS, SOUTH, WEST, assert_noted, frame, load, polygons, sample


def strips():
    """Three strips that cut through the town's areas."""
    shapes = [shapely.box(WEST + x, SOUTH, WEST + x + 1500, SOUTH + 3000) for x in (0, 1500, 3000)]
    return gpd.GeoDataFrame({"code": ["a", "b", "c"], "name": ["West", "Middle", "East"]}, geometry=shapes, crs=CRS)


def test_units_move_to_the_polygons_that_hold_them():
    study = rezone(load(areas=polygons(), unit_id="id"), strips().to_crs(4326))
    assert (study.areas, study.names, study.crs) == (("a", "b", "c"), ("West", "Middle", "East"), CRS)
    np.testing.assert_array_equal(study.frame.area, (frame()["x"] - WEST) // 1500)
    np.testing.assert_array_equal(study.sample.area, (sample()["x"] - WEST) // 1500)
    np.testing.assert_array_equal(study.sizes, np.bincount(study.frame.area))
    np.testing.assert_allclose(study.centroids[:, 0], WEST + np.array([750, 2250, 3750]))
    assert study.source["rezoned"]


def test_polygons_that_cover_part_of_the_region_need_a_choice():
    whole = load(unit_id="id")
    with pytest.raises(InputError, match="--outside"):
        rezone(whole, strips()[1:])
    study = rezone(whole, strips()[1:], outside="drop")
    np.testing.assert_array_equal(study.frame.truth, frame()["income"][frame()["x"] > WEST + 1500])
    np.testing.assert_array_equal(study.frame.truth[study.sample.frame_row], study.sample.y)
    assert_noted(study, "outside every polygon")


@pytest.mark.parametrize("changes", [{"coords": None}, {"population": None}])
def test_units_need_locations_of_their_own(changes):
    with pytest.raises(InputError, match="own locations"):
        rezone(load(areas=polygons(), **changes), strips())


def test_counts_and_persons_go_with_their_rows():
    whole = load()
    counts = np.arange(240) % 7 + 1.0
    persons = np.arange(240) % 5 + 1.0
    cells = replace(
        whole,
        frame=replace(whole.frame, counts=counts, persons=persons),
        sample=replace(whole.sample, persons=persons[:200:4]),
    )
    study = rezone(cells, strips()[1:], outside="drop")
    strip = ((frame()["x"] - WEST) // 1500).to_numpy()
    np.testing.assert_array_equal(study.sizes, [counts[strip == 1].sum(), counts[strip == 2].sum()])
    np.testing.assert_array_equal(study.frame.counts, counts[strip > 0])
    np.testing.assert_array_equal(study.frame.persons, persons[strip > 0])
    np.testing.assert_array_equal(study.sample.persons, persons[:200:4][strip[:200:4] > 0])


def test_earlier_messages_are_marked_once_and_name_no_former_area():
    first = load(areas=polygons()[:11])
    (original,) = (message for message in first.messages if message.code == "areas_without_polygon")
    assert original.areas == ("01012",)
    twice = rezone(rezone(first, strips()), polygons())
    (carried,) = (message for message in twice.messages if message.code == "first_loading_areas_without_polygon")
    assert carried.text == f"On first loading: {original.text}"
    assert carried.areas == ()
