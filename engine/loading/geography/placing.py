"""Finding the polygon that each unit lies in."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from engine.arrays import Flags, Floats, Ints
from engine.errors import InputError, counted
from engine.loading.geography.polygons import AreaPolygons
from engine.readers.codes import Coded
from engine.readers.read_options import ReadOptions, ambiguous, named

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes

_STRAYS = 0.05
"""Up to this share of units may lie just outside, as they do along a simplified coast."""
_NEAR = 0.1
"""Just outside is within this share of the nearest polygon's width."""


def place(name: str, xy: Floats, zones: AreaPolygons, read_options: ReadOptions) -> tuple[Coded, Flags]:
    """Each unit's area, missing where its location is, and which units to keep."""
    index, doubles = _containing(xy, zones.shapes)
    if doubles:
        read_options.note(
            f"{name}: {counted(doubles, 'unit')} on a border, or where polygons overlap, went to the area whose code "
            "sorts first."
        )
    outside = (index < 0) & ~np.isnan(xy[:, 0])
    count, keep = int(outside.sum()), np.ones(len(xy), dtype=bool)
    if count == len(xy):
        raise InputError(
            f"No unit of {name} lies in a polygon of {zones.name}. Check the coordinates and {named('crs')}."
        )
    if count and read_options.outside == "drop":
        read_options.note(f"{name}: dropped {counted(count, 'unit')} outside every polygon of {zones.name}.")
        keep = ~outside
    elif count:
        cause = f"{name} has {count:,} of {len(xy):,} units outside every polygon of {zones.name}."
        choice = ambiguous(
            cause, "outside", "to nearest to give them to the nearest polygon, or to drop to leave them out"
        )
        if read_options.outside == "refuse" and count > max(_STRAYS * len(xy), 1):
            raise choice
        nearest, distance = _nearest(xy[outside], zones.shapes)
        if read_options.outside == "refuse" and (distance > _NEAR * np.sqrt(shapely.area(zones.shapes[nearest]))).any():
            raise choice
        index[outside] = nearest
        read_options.note(
            f"{name}: {counted(count, 'unit')} outside every polygon went to the nearest one, at a distance of at most "
            f"{distance.max():.4g}."
        )
    return Coded(zones.codes, index).trimmed(), keep


def _containing(xy: Floats, shapes: Shapes) -> tuple[Ints, int]:
    """The first polygon that holds each point, or -1, and how many points lie in several."""
    order = np.argsort(xy[:, 0])
    x, y = xy[order, 0], xy[order, 1]
    index, again = np.full(len(xy), -1, dtype=np.int32), np.zeros(len(xy), dtype=bool)
    parts, owners = shapely.get_parts(shapes, return_index=True)
    shapely.prepare(parts)
    for part, owner, (west, south, east, north) in zip(parts, owners, shapely.bounds(parts), strict=True):
        start, stop = np.searchsorted(x, west), np.searchsorted(x, east, "right")
        near = start + np.flatnonzero((y[start:stop] >= south) & (y[start:stop] <= north))
        inside = order[near[shapely.intersects_xy(part, x[near], y[near])]]
        again[inside[(index[inside] >= 0) & (index[inside] != owner)]] = True
        index[inside[index[inside] < 0]] = owner
    return index, int(again.sum())


def _nearest(xy: Floats, shapes: Shapes) -> tuple[Ints, Floats]:
    tree, nearest, distance = shapely.STRtree(shapes), np.empty(len(xy), dtype=np.int32), np.empty(len(xy))
    for start in range(0, len(xy), 100_000):
        block = slice(start, start + 100_000)
        pairs, distance[block] = tree.query_nearest(shapely.points(xy[block]), return_distance=True, all_matches=False)
        nearest[block] = pairs[1]
    return nearest, distance


def share_at_home(xy: Floats, area: Ints, shapes: Shapes) -> float:
    """The share of units, judged on a few thousand, that lie in or just outside their own area's polygon."""
    some = slice(None, None, len(xy) // 2000 + 1)
    homes, points = shapes[area[some]], shapely.points(xy[some])
    known = ~shapely.is_missing(homes)
    homes, points = homes[known], points[known]
    return float(np.mean(shapely.distance(homes, points) <= _NEAR * np.sqrt(shapely.area(homes)))) if len(homes) else 1
