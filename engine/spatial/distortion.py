"""How far distances in a projected system are from those on the ground."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Floats
from engine.spatial.projection import move_points

if TYPE_CHECKING:
    from pyproj import CRS

_STEP_METRES = 100


def scale_factors(xy: Floats, crs: CRS) -> Floats:
    """Return the ratio of projected to geodesic length for a short step from each point, in eight directions.

    The result has a row for each direction, and is NaN where a point has no place on the ellipsoid.
    """
    geodetic = crs.geodetic_crs
    ellipsoid = crs.get_geod()
    if geodetic is None or ellipsoid is None:
        return np.full((8, len(xy)), np.nan)
    to_degrees = np.degrees(geodetic.axis_info[0].unit_conversion_factor)
    step = _STEP_METRES / crs.axis_info[0].unit_conversion_factor
    angles = np.arange(8) * np.pi / 8
    offsets = step * np.column_stack([np.cos(angles), np.sin(angles)])
    starts = np.tile(xy, (len(offsets), 1))
    ends = starts + np.repeat(offsets, len(xy), axis=0)
    lon_lat = to_degrees * move_points(np.concatenate([starts, ends]), crs, geodetic)
    first, last = np.split(lon_lat, 2)
    metres = ellipsoid.inv(first[:, 0], first[:, 1], last[:, 0], last[:, 1])[2]
    return (_STEP_METRES / np.where(metres > 0, metres, np.nan)).reshape(len(offsets), len(xy))
