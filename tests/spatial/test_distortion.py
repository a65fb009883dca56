import numpy as np
import pytest
from pyproj import CRS

from engine.spatial.distortion import scale_factors
from engine.spatial.projection import move_points


def factors_at(longitude, latitude, code):
    crs = CRS(code)
    return scale_factors(move_points(np.array([[longitude, latitude]]), CRS(4326), crs), crs)


def test_web_mercator_has_the_scale_of_its_formula():
    """Its x is a times longitude, and a parallel has radius a cos(lat) / sqrt(1 - e^2 sin(lat)^2)."""
    east_west = np.sqrt(1 - 0.00669438 * 0.75) / 0.5
    assert factors_at(10.0, 60.0, 3857)[0, 0] == pytest.approx(east_west, rel=1e-6)


@pytest.mark.parametrize(
    ("longitude", "latitude", "code", "scale"),
    [
        (9.0, 48.0, 25832, 0.9996),
        (9.0, 48.0, "+proj=utm +zone=32 +ellps=GRS80 +units=ft", 0.9996),
        (2.33722917, 46.8, 27572, 0.99987742),  # angles in grads, from Paris
        (29.0, -26.0, 2053, 1),  # axes to the west and the south
    ],
)
def test_a_grid_has_its_defining_scale_at_its_centre(longitude, latitude, code, scale):
    np.testing.assert_allclose(factors_at(longitude, latitude, code), scale, rtol=1e-6)
