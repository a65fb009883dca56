"""What is sent to the browser's map, read back as the browser reads it."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from engine.cartography.encoding import Grid, styles
from engine.cartography.palettes import css
from engine.cartography.shapes import shapes
from tests.cartography.chosen_figures import squares, study_of_areas


def unpacked(packed):
    points = np.cumsum(np.reshape(packed["steps"], (-1, 2)), axis=0)
    paths = [points[start:end] for start, end in pairwise([0, *packed["pathEnds"]])]
    return [paths[start:end] for start, end in pairwise([0, *packed["shapeEnds"]])]


@pytest.mark.parametrize("colours", [1, 11, 140])
def test_the_letters_give_each_shape_its_own_fill_and_textures(colours):
    random = np.random.default_rng(colours)
    fills = random.integers(0, 256, (colours, 4), np.uint8)[random.permutation(np.arange(500) % colours)]
    fills[:, 3] = 255
    textures = {"hatch": random.random(500) < 0.3, "dots": random.random(500) < 0.3}
    sent = styles(fills, textures)
    chosen = [sent["styles"][ord(letter) - ord("0")] for letter in sent["index"]]
    assert [style["fill"] for style in chosen] == [css(fill) for fill in fills]
    for name, where in textures.items():
        assert [name in [one["pattern"] for one in style["textures"]] for style in chosen] == where.tolist()


def test_shapes_keep_their_rows_parts_and_holes():
    holed = shapely.box(0, 0, 3, 3) - shapely.box(1, 1, 2, 2)
    packed = Grid.of(shapes(study_of_areas(3, polygons=[holed | shapely.box(5, 0, 6, 1), None, holed]))).areas()
    first, second, third = unpacked(packed)
    assert (len(first), len(second), len(third)) == (3, 0, 2)
    assert shapely.is_ccw(shapely.LinearRing(third[0])) != shapely.is_ccw(shapely.LinearRing(third[1]))
    assert shapely.Polygon(third[0], third[1:]).contains(shapely.Point(packed["anchors"][4:]))
    assert packed["sides"] == pytest.approx(np.array([8**0.5, 0, 8**0.5]) * 2**21 / 6, rel=1e-3)


def test_the_grid_is_web_mercator():
    polygons = shapely.transform(squares(4, side=20_000), lambda xy: xy + [500_000, 6_600_000])
    grid = Grid.of(shapes(study_of_areas(4, polygons=polygons, crs="EPSG:32633")))
    corners = shapely.get_coordinates(polygons)
    expected = np.column_stack(Transformer.from_crs(32633, 3857, always_xy=True).transform(*corners.T))
    metres = 6_378_137 * ([grid.west, grid.north] + grid.places(corners) * [grid.step, -grid.step])
    np.testing.assert_allclose(metres, expected, atol=0.3, rtol=0)
