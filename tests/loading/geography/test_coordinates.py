import geopandas as gpd
import numpy as np
import pytest
import shapely
from pyproj import Geod
from scipy.spatial.distance import pdist

from engine.spatial.neighbours import contiguity
from tests.loading.simulated_survey import (
    CRS,
    SOUTH,
    WEST,
    assert_clean,
    assert_noted,
    frame,
    in_degrees,
    load,
    polygons,
    refused,
    sample,
)

FEET = "+proj=utm +zone=32 +ellps=GRS80 +units=ft"


def swapped(table):
    return table.assign(x=table["y"], y=table["x"])


def assert_true_distances(study, degrees):
    """Against distances on the ellipsoid."""
    a, b = np.triu_indices(len(degrees), 1)
    x, y = degrees["x"].to_numpy(), degrees["y"].to_numpy()
    np.testing.assert_allclose(
        pdist(study.sample.coords), Geod(ellps="WGS84").inv(x[a], y[a], x[b], y[b])[2], rtol=1e-4
    )
    assert study.length_unit == "metres"
    if study.polygons is not None:
        assert shapely.intersects_xy(study.polygons.to_numpy()[study.frame.area], *study.frame.coords.T).all()


def test_longitude_and_latitude_are_projected_round_the_data():
    study = load(in_degrees(sample()), population=in_degrees(frame()), areas=polygons(), crs="EPSG:4326")
    assert_true_distances(study, in_degrees(sample()))
    assert np.abs(study.frame.coords).max() < 3000
    assert study.polygons.crs == study.crs


@pytest.mark.parametrize("form", ["crossing", "cut", "0 to 360"])
def test_a_region_across_the_antimeridian_stays_whole(form):
    def moved(xy):
        return np.c_[179.98 + (xy[:, 0] - WEST - 500) * 1.1e-5, -17 + (xy[:, 1] - SOUTH) * 1e-5]

    def wrapped(xy):
        return xy if form == "0 to 360" else np.c_[(xy[:, 0] + 180) % 360 - 180, xy[:, 1]]

    shapes = shapely.transform(polygons().geometry.to_numpy(), moved)
    if form == "cut":
        west, east = (shapely.intersection(shapes, shapely.box(x, -90, x + 90, 90)) for x in (90, 180))
        shapes = shapely.union(west, shapely.transform(east, lambda xy: xy - (360, 0)))
    else:
        shapes = shapely.transform(shapes, wrapped)
    survey, units = sample(), frame()
    for table in (survey, units):
        table[["x", "y"]] = wrapped(moved(table[["x", "y"]].to_numpy()))
    layer = gpd.GeoDataFrame(polygons()[["area"]], geometry=shapes, crs=4326)
    study = load(survey, population=units, areas=layer, crs=4326)
    assert_true_distances(study, survey)
    assert study.polygons.area.between(1.2e6, 1.4e6).all()
    assert contiguity(study.polygons, "rook").sum() == 34


def test_a_system_in_feet_is_kept_with_its_unit():
    survey, units = (table.assign(x=table["x"] / 0.3048, y=table["y"] / 0.3048) for table in (sample(), frame()))
    study = load(survey, population=units, areas=polygons(), crs=FEET)
    assert study.length_unit == "feet"
    np.testing.assert_array_equal(study.sample.coords, survey[["x", "y"]])
    np.testing.assert_allclose(study.polygons.area, (1000 / 0.3048) ** 2)
    refused("nowhere near", "seem to be in feet", survey=survey, population=units, areas=polygons())


def test_swapped_axes_are_put_right_by_the_polygons():
    assert_clean(load(swapped(sample()), areas=polygons()), "x and y were swapped in all 50 rows")
    study = load(in_degrees(sample()), population=swapped(in_degrees(frame())), areas=polygons(), crs=4326)
    assert_true_distances(study, in_degrees(sample()))
    assert_noted(study, "longitude and latitude were swapped in all 240 rows")


def test_swapped_axes_are_put_right_by_their_names_or_their_range():
    survey, units = (in_degrees(table).rename(columns={"x": "lon", "y": "lat"}) for table in (sample(), frame()))
    assert_true_distances(load(survey, population=units, coords=("lat", "lon"), crs=4326), in_degrees(sample()))
    survey, units = (in_degrees(table).assign(x=lambda t: t["x"] - 130) for table in (sample(), frame()))
    assert_true_distances(load(swapped(survey), population=swapped(units), crs=4326), survey)
    layer = polygons().to_crs(4326)
    layer["geometry"] = layer.affine_transform([0, 1, 1, 0, 0, -130])
    assert_true_distances(load(survey, population=units, areas=layer, crs=4326), survey)


def test_a_swap_that_could_be_in_either_table_is_refused():
    refused("swapped in either", survey=swapped(in_degrees(sample())), population=in_degrees(frame()), crs=4326)


def test_a_swap_within_a_square_plane_shows_against_the_frame():
    survey, units = (table.assign(x=table["x"] - WEST, y=table["y"] - SOUTH) for table in (sample(), frame()))
    study = load(swapped(survey), population=units, crs="planar")
    np.testing.assert_array_equal(study.sample.coords, survey[["x", "y"]])


def test_a_system_that_the_numbers_contradict_is_refused():
    refused("look like degrees, not metres", "EPSG:4326", survey=in_degrees(sample()), population=in_degrees(frame()))
    refused("not degrees", crs="EPSG:4326")
    refused("nowhere near", "--areas-crs", areas=polygons(), crs="EPSG:25833")
    refused("nowhere near", survey=in_degrees(sample()), crs="planar")
    refused("not a known", crs="EPSG:1")


def test_a_system_is_never_assumed_in_silence():
    fitted = load(areas=polygons(), crs=None)
    assert_clean(fitted, "EPSG:25832 was assumed")
    assert fitted.crs == CRS
    plain = load(crs=None)
    assert_clean(plain, "plain x and y")
    assert plain.crs is None
    survey, units = in_degrees(sample()), in_degrees(frame())
    assert_noted(load(survey, population=units, areas=polygons(), crs=None), "EPSG:4326 was assumed")
    refused("may or may not be degrees", survey=survey, population=units, crs=None)
    refused("do not fit", areas=polygons().to_crs(3857), crs=None)


def test_plain_coordinates_take_polygons_that_are_drawn_in_another_plane():
    study = load(areas=polygons().to_crs(4326), crs="planar")
    assert_clean(study, "stretched")
    assert study.polygons.centroid.distance(polygons().centroid.set_crs(None, allow_override=True)).max() < 100
    assert contiguity(study.polygons, "rook").sum() == 34


def test_placeholders_and_slips_among_locations_are_reported():
    survey = sample()
    survey.loc[2, ["x", "y"]] = 0
    survey.loc[5, "x"] *= 10
    assert_noted(load(survey), "(0, 0) in 1 row", "1 row with no location kept", "1 location very far")
    survey = in_degrees(sample())
    survey.loc[2, "y"] = 481.0
    refused("out of range", "data row 3", survey=survey, population=None, crs=4326)


def test_units_without_coordinates_sit_at_their_areas_centroid():
    centres = shapely.get_coordinates(polygons().centroid)
    neither = load(areas=polygons(), coords=None, crs=None)
    np.testing.assert_allclose(neither.centroids, centres)
    np.testing.assert_allclose(neither.sample.coords, centres[neither.sample.area])
    assert neither.frame.coords is None and neither.crs == CRS
    sample_only = load(population=frame().drop(columns=["x", "y"]), areas=polygons())
    np.testing.assert_array_equal(sample_only.sample.coords, sample()[["x", "y"]])
    assert sample_only.frame.coords is None
    assert_noted(sample_only, "240 units sit at their area's centroid")


def test_without_polygons_centroids_come_from_the_units():
    bare = sample().drop(columns=["x", "y"])
    np.testing.assert_allclose(load(bare).centroids, frame().groupby("area")[["x", "y"]].mean())
    assert_clean(load(bare, unit_id="id"), "in the frame were used")
    unplaced = load(population=frame().drop(columns=["x", "y"]))
    assert unplaced.centroids is None
    assert_noted(unplaced, "neither a polygon nor coordinates")
    assert load(coords=None).sample.coords is None


def test_coordinates_that_are_named_must_exist():
    refused("no column 'east'", coords=("east", "north"))
    refused("no column 'y'", population=frame().drop(columns="y"))
    refused("not a pair", coords="x")


def test_a_system_that_distorts_distances_is_used_with_a_caution():
    def in_web_mercator(table):
        points = gpd.GeoSeries.from_xy(table["x"], table["y"], crs=CRS).to_crs(3857)
        return table.assign(x=points.x, y=points.y)

    def cautions(study):
        return [message.text for message in study.messages if message.code == "distances_distorted"]

    study = load(in_web_mercator(sample()), population=in_web_mercator(frame()), crs=3857)
    assert "measures 1.49 to 1.50 km" in cautions(study)[0]  # 1 / cos(48.1 degrees)
    np.testing.assert_array_equal(study.sample.coords, in_web_mercator(sample())[["x", "y"]])
    assert cautions(load(areas=polygons().to_crs(3857), coords=None, crs=None))
    assert not cautions(load(areas=polygons().to_crs(3857)))


def test_the_centroid_of_cells_is_that_of_their_units():
    cells = frame().assign(units=np.arange(240) % 7 + 1)
    expanded = cells.loc[cells.index.repeat(cells["units"])]
    study = load(population=cells, count="units")
    np.testing.assert_allclose(study.centroids, expanded.groupby("area")[["x", "y"]].mean(), rtol=1e-12)
