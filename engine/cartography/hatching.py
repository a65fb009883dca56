"""Textures as plain line segments, for print, where they stay sharp at any size."""

import numpy as np
import shapely
from numpy.typing import NDArray

from engine.arrays import Floats, Ints

_ACROSS = 105
"""Marks across the longer side of the map."""
_MOST_MISSED = 3000


def marks(geometries: NDArray[np.object_], extent: tuple[float, ...], pattern: str) -> Floats:
    """Return the (s, 2, 2) marks that lie in the shapes. Unless they are very many, even the smallest gets one."""
    west, south, east, north = extent
    gap = (max(east - west, north - south) or 1.0) / _ACROSS
    valid = shapely.make_valid(geometries[shapely.area(geometries) > 0])
    if pattern == "dots":
        return _dots(valid, extent, gap)
    slopes = (1,) if pattern == "hatch" else (1, -1)
    return np.concatenate([_lines(valid, extent, gap * 1.2, slope) for slope in slopes])


def _lines(geometries: NDArray[np.object_], extent: tuple[float, ...], gap: float, slope: int) -> Floats:
    west, south, east, north = extent
    height = north - south
    step = np.array([slope * height, height])
    feet = np.arange(west - height, east + height, gap)
    starts = np.column_stack([feet, np.full(len(feet), south)])
    lines = shapely.linestrings(np.stack([starts, starts + step], axis=1))
    # A slanting line's box holds most of the map. Sheared upright, each is a thin one, and the search is quick.
    sheared = shapely.transform(geometries, lambda xy: xy - np.outer(xy[:, 1] - south, [slope, 0]))
    line, owner = shapely.STRtree(sheared).query(shapely.box(feet, south, feet, north))
    crosses = shapely.intersects(lines[line], geometries[owner])
    line, owner = line[crosses], owner[crosses]
    missed, inside = _missed(geometries, owner)
    cutters = np.append(lines[line], shapely.linestrings(np.stack([inside - step, inside + step], axis=1)))
    owner = np.append(owner, missed)
    parts = shapely.get_parts(shapely.intersection(cutters, geometries[owner]))
    keep = shapely.length(parts) > 0
    ends = [shapely.get_coordinates(shapely.get_point(parts[keep], end)) for end in (0, -1)]
    return np.stack(ends, axis=1)


def _dots(geometries: NDArray[np.object_], extent: tuple[float, ...], gap: float) -> Floats:
    west, south, east, north = extent
    x, y = np.meshgrid(np.arange(west + gap / 3, east, gap * 1.2), np.arange(south + gap / 3, north, gap))
    x[1::2] += gap * 0.6
    points = np.column_stack([x.ravel(), y.ravel()])
    owner, point = shapely.STRtree(shapely.points(points)).query(geometries, predicate="contains")
    _, inside = _missed(geometries, owner)
    points = np.concatenate([points[point], inside])
    return np.stack([points - [gap / 40, 0], points + [gap / 40, 0]], axis=1)


def _missed(geometries: NDArray[np.object_], marked: Ints) -> tuple[Ints, Floats]:
    """Return the shapes with no mark yet, and a point inside each. So many marks of their own would be a smear."""
    rest = np.setdiff1d(np.arange(len(geometries)), marked)
    rest = rest if len(rest) <= _MOST_MISSED else rest[:0]
    inside, found = shapely.get_coordinates(shapely.point_on_surface(geometries[rest]), return_index=True)
    return rest[found], inside
