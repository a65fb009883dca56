"""Textures as plain line segments, so that Leaflet and matplotlib draw the same marks."""

import numpy as np
import shapely
from numpy.typing import NDArray

from engine.arrays import Floats, Ints

_ACROSS = 105
"""Marks across the longer side of the map."""


def marks(geometries: NDArray[np.object_], extent: tuple[float, ...], pattern: str) -> tuple[Ints, Floats]:
    """Return the shape that each mark lies in, and the (s, 2, 2) marks. Even the smallest shape gets one."""
    west, south, east, north = extent
    gap = (max(east - west, north - south) or 1.0) / _ACROSS
    valid = shapely.make_valid(geometries)
    if pattern == "dots":
        return _dots(valid, extent, gap)
    pieces = [_lines(valid, extent, gap * 1.2, slope) for slope in ((1,) if pattern == "hatch" else (1, -1))]
    return np.concatenate([owner for owner, _ in pieces]), np.concatenate([segments for _, segments in pieces])


def _lines(geometries: NDArray[np.object_], extent: tuple[float, ...], gap: float, slope: int) -> tuple[Ints, Floats]:
    west, south, east, north = extent
    height = north - south
    step = np.array([slope * height, height])
    feet = np.arange(west - height, east + height, gap)
    starts = np.column_stack([feet, np.full(len(feet), south)])
    lines = shapely.linestrings(np.stack([starts, starts + step], axis=1))
    line, owner = shapely.STRtree(geometries).query(lines, predicate="intersects")
    missed, inside = _missed(geometries, owner)
    cutters = np.append(lines[line], shapely.linestrings(np.stack([inside - step, inside + step], axis=1)))
    owner = np.append(owner, missed)
    parts, cut = shapely.get_parts(shapely.intersection(cutters, geometries[owner]), return_index=True)
    keep = shapely.length(parts) > 0
    ends = [shapely.get_coordinates(shapely.get_point(parts[keep], end)) for end in (0, -1)]
    return owner[cut[keep]], np.stack(ends, axis=1)


def _dots(geometries: NDArray[np.object_], extent: tuple[float, ...], gap: float) -> tuple[Ints, Floats]:
    west, south, east, north = extent
    x, y = np.meshgrid(np.arange(west + gap / 3, east, gap * 1.2), np.arange(south + gap / 3, north, gap))
    x[1::2] += gap * 0.6
    points = np.column_stack([x.ravel(), y.ravel()])
    owner, point = shapely.STRtree(shapely.points(points)).query(geometries, predicate="contains")
    missed, inside = _missed(geometries, owner)
    points = np.concatenate([points[point], inside])
    return np.append(owner, missed), np.stack([points - [gap / 40, 0], points + [gap / 40, 0]], axis=1)


def _missed(geometries: NDArray[np.object_], marked: Ints) -> tuple[Ints, Floats]:
    """Return the shapes with no mark yet, and a point inside each."""
    rest = np.setdiff1d(np.arange(len(geometries)), marked)
    inside, found = shapely.get_coordinates(shapely.point_on_surface(geometries[rest]), return_index=True)
    return rest[found], inside
