"""Coordinate systems: naming them, choosing a metric one, and moving points and shapes between them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from engine.arrays import Floats
from engine.spatial.external_files import names_a_file

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from pyproj import CRS

    Shapes = NDArray[Any]

LON_LAT = "EPSG:4326"
_UNITS = {
    "metre": "metres",
    "meter": "metres",
    "kilometre": "kilometres",
    "foot": "feet",
    "US survey foot": "US survey feet",
}


def system(name: object) -> CRS | None:
    """Return the geographic or projected system of that name, or None. One that names a file is not accepted."""
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    if names_a_file(name):
        return None
    try:
        crs = CRS.from_user_input(name)
    except (CRSError, ValueError, TypeError):
        return None
    return crs if crs.is_geographic or crs.is_projected else None


def title(crs: CRS) -> str:
    """Return what a message calls the system: its code, or else its name."""
    if len(crs.srs) < 20:
        return crs.srs
    return "an unnamed system" if crs.name == "unknown" else crs.name


def length_unit(crs: CRS | None) -> str:
    if crs is None:
        return "units"
    unit = crs.axis_info[0].unit_name
    return _UNITS.get(unit, unit)


def like_degrees(xy: Floats) -> bool:
    """Return whether most points could be longitude and latitude, in either order."""
    size = np.abs(xy)
    return bool(np.mean((size.max(axis=1) <= 360) & (size.min(axis=1) <= 90)) > 0.5)


def central_longitude(longitudes: Floats) -> float:
    """Return the middle of the shortest arc that holds all the longitudes, which may cross the antimeridian."""
    hundredths = np.rint(longitudes % 360 * 100).astype(np.int32) % 36_000
    distinct = np.flatnonzero(np.bincount(hundredths)) / 100
    gaps = np.diff(distinct, append=distinct[0] + 360)
    widest = int(gaps.argmax())
    return float((distinct[widest] + gaps[widest] / 2) % 360 - 180)


def local_system(lon_lat: Floats) -> CRS:
    """Return Lambert's azimuthal equal-area projection, in metres, centred on the points."""
    from pyproj import CRS

    longitude = central_longitude(lon_lat[:, 0])
    latitude = (lon_lat[:, 1].min() + lon_lat[:, 1].max()) / 2
    return CRS(f"+proj=laea +lat_0={latitude:.2f} +lon_0={longitude:.2f} +datum=WGS84 +units=m +no_defs +type=crs")


def move_points(xy: Floats, source: CRS | None, target: CRS | None) -> Floats:
    """Return (k, 2) points, east first, in another system. A point that has no place there is NaN."""
    if source is None or target is None or source == target:
        return xy
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        transformer = Transformer.from_crs(source, target, always_xy=True)
    except ProjError:
        return np.full(xy.shape, np.nan)
    moved = np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))
    moved[~np.isfinite(moved).all(axis=1)] = np.nan
    return moved


def move_shapes(shapes: Shapes, source: CRS | None, target: CRS | None) -> Shapes:
    if source is None or target is None or source == target:
        return shapes
    import shapely

    noded = _noded(shapes, widest=180 if source.is_geographic else np.inf)
    return shapely.transform(noded, lambda xy: move_points(xy, source, target))


def _noded(shapes: Shapes, widest: float) -> Shapes:
    """Return the shapes, the coarse ones with a vertex wherever a neighbour has one on their border.

    A long straight edge bends under projection. Without the vertex, the two sides would part. A shape wider
    than ``widest`` crosses the antimeridian, so its edges are not where they seem.
    """
    import shapely

    west, _, east, _ = shapely.bounds(shapes).T
    coarse = np.flatnonzero((shapely.get_num_coordinates(shapes) <= 200) & (east - west <= widest))
    if not 0 < len(coarse) <= 20_000:
        return shapes
    corners, owner = shapely.get_coordinates(shapes[coarse], return_index=True)
    points = shapely.points(corners)
    reach = 1e-9 * np.ptp(corners, axis=0).max()
    borders = shapely.boundary(shapes[coarse])
    shape, corner = shapely.STRtree(points).query(borders, "dwithin", distance=reach)
    location = np.unique(corners, axis=0, return_inverse=True)[1].ravel()
    # Each pair of a shape and a location is written as one number.
    own_vertices = owner * len(corners) + location
    foreign = ~np.isin(shape * len(corners) + location[corner], own_vertices)
    shapes = shapes.copy()
    for i in np.unique(shape[foreign]):
        marks = shapely.multipoints(points[corner[foreign & (shape == i)]])
        shapes[coarse[i]] = shapely.snap(shapes[coarse[i]], marks, reach)
    return shapes
