import geopandas as gpd
import numpy as np
import pyproj
import pytest
import shapely

from engine.cartography.shapes import label_places, shapes, simplified
from tests.cartography.chosen_figures import squares, study_of_areas


def wavy(count, across, step):
    """A gap-free tiling with detailed borders."""
    dense = shapely.segmentize(squares(count, across, 1024.0), step)
    return shapely.transform(dense, lambda xy: xy + 60 * np.sin(xy[:, ::-1] / 90))


def assert_tiled(polygons):
    whole = shapely.union_all(polygons)
    assert whole.geom_type == "Polygon" and not whole.interiors
    assert shapely.area(polygons).sum() == pytest.approx(whole.area, rel=1e-9)


@pytest.mark.slow
def test_3000_detailed_polygons_are_simplified_with_no_gap_or_overlap():
    detailed = wavy(3000, 60, 64)
    study = study_of_areas(3000, polygons=detailed)
    drawn = shapes(study).geometries
    assert shapely.count_coordinates(drawn) <= 16 * 3000 < shapely.count_coordinates(detailed) / 4
    assert_tiled(drawn)
    assert shapely.contains(drawn, shapely.centroid(detailed)).all()
    assert shapely.equals_exact(np.array(study.polygons), detailed).all()
    assert shapes(study) is shapes(study)


@pytest.mark.slow
def test_very_many_polygons_keep_their_forms(monkeypatch):
    """One far island makes the map so wide that a tolerance set by its width would flatten every area."""
    monkeypatch.setattr("engine.cartography.shapes.MOST_VERTICES", 400)
    detailed = [*wavy(400, 20, 64), shapely.box(4e6, 0, 4.001e6, 1000)]
    drawn = simplified(detailed)
    assert shapely.count_coordinates(drawn) <= 16 * len(detailed)
    assert (shapely.area(shapely.symmetric_difference(drawn, detailed)) < 0.2 * shapely.area(detailed)).all()


def test_borders_with_no_shared_vertices_leave_no_gap():
    bricks = [shapely.box(x + y % 2 / 3, y, x + 1 + y % 2 / 3, y + 1) for x in range(6) for y in range(6)]
    detailed = [shapely.segmentize(brick, 0.02 + k / 2000) for k, brick in enumerate(bricks)]
    drawn = simplified(detailed, most=600)
    assert shapely.count_coordinates(drawn) <= 600
    assert_tiled(drawn)


def test_absent_and_coincident_shapes_keep_their_places():
    circle = shapely.Point(0, 0).buffer(1, 200)
    drawn = simplified([None, circle, circle, shapely.Polygon()], most=400)
    assert drawn[0] is None and drawn[3] is None
    assert shapely.area(drawn[1:3]) == pytest.approx([np.pi] * 2, rel=0.05)


def test_a_plane_is_drawn_undistorted_and_off_the_earth():
    drawn = shapes(study_of_areas(10))
    assert not drawn.on_earth
    assert drawn.bounds == pytest.approx((-0.5, -0.2, 0.5, 0.2))


def test_shapes_across_the_antimeridian_stay_together():
    x, y = pyproj.Transformer.from_crs(4326, 3460, always_xy=True).transform(180, -17)
    polygons = shapely.transform(squares(5, side=20_000), lambda xy: xy + [x - 50_000, y])
    west, south, east, _ = shapes(study_of_areas(5, polygons=polygons, crs="EPSG:3460")).bounds
    assert 0.9 < east - west < 1 and south == pytest.approx(-17, abs=0.01)


@pytest.mark.parametrize("texture", ["hatch", "cross", "dots"])
def test_a_texture_marks_every_chosen_shape_and_no_other(texture):
    polygons = [*squares(3), shapely.box(3000, 0, 3000.5, 0.5), None]
    strokes = shapes(study_of_areas(5, polygons=polygons)).strokes(texture, np.array([1, 0, 0, 1, 1], bool))
    hits = [int(shapely.intersects_xy(polygon, strokes.mean(axis=1)).sum()) for polygon in polygons[:4]]
    assert hits[0] > 20 and hits[1] == hits[2] == 0 and hits[3] >= 1
    assert sum(hits) == len(strokes)


@pytest.mark.parametrize("step", [1024, 1], ids=["as they are", "simplified"])
def test_spare_polygons_lie_under_the_areas_and_take_none_of_their_ground(step):
    areas = shapely.segmentize(squares(3), step)
    spare = {"parent": shapely.box(0, 0, 5000, 1000), "child": shapely.box(100, 100, 400, 400), "none": None}
    drawn = shapes(study_of_areas(3, polygons=areas, spare_polygons=gpd.GeoSeries(spare)))
    assert shapely.area(drawn.geometries[:4]) == pytest.approx([1e6, 1e6, 1e6, 2e6])
    assert drawn.geometries[3].bounds == (3000, 0, 5000, 1000) and drawn.geometries[4] is None
    assert drawn.painting_order.tolist() == [3, 4, 5, 0, 1, 2]


def test_a_name_goes_where_its_area_is_widest():
    dumbbell = shapely.box(0, 0, 4, 4) | shapely.box(4, 1.8, 6, 2.2) | shapely.box(6, 0.2, 9.6, 3.8)
    places, sides = label_places(np.array([dumbbell | shapely.box(20, 0, 21, 1), None, shapely.box(0, 0, 8, 2)]))
    np.testing.assert_allclose(places, [[2, 2], [np.nan, np.nan], [4, 1]], atol=0.3)
    assert sides == pytest.approx([dumbbell.area**0.5, 0, 4])
