"""Finding the polygon that each unit lies in."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from engine.arrays import Flags, Floats, Ints
from engine.errors import InputError, counted
from engine.readers.codes import Coded
from engine.readers.read_options import ReadOptions, ambiguous, named

if TYPE_CHECKING:
    from engine.loading.geography.polygons import AreaPolygons
    from engine.spatial.projection import Shapes

_SHARE_JUST_OUTSIDE = 0.05
"""Up to this share of units may lie just outside, as they do along a simplified coast."""
_JUST_OUTSIDE = 0.1
"""Just outside is within this share of the nearest polygon's width."""
_BLOCK = 100_000


def place(name: str, xy: Floats, polygons: AreaPolygons, read_options: ReadOptions) -> tuple[Coded, Flags]:
    """Return each unit's area, which is missing where its location is, and which units to keep."""
    area, in_several = _containing(xy, polygons.shapes)
    if in_several.any():
        read_options.note(
            f"{name}: {counted(int(in_several.sum()), 'unit')} on a border, or where polygons overlap, went to the "
            "area whose code sorts first.",
            code="units_on_borders",
            areas=_codes(polygons, area[in_several]),
        )
    outside = (area < 0) & ~np.isnan(xy[:, 0])
    keep = np.ones(len(xy), dtype=bool)
    if outside.all():
        raise InputError(
            f"No unit of {name} lies in a polygon of {polygons.name}. Check the coordinates and {named('crs')}."
        )
    if outside.any() and read_options.outside == "drop":
        read_options.note(
            f"{name}: dropped {counted(int(outside.sum()), 'unit')} outside every polygon of {polygons.name}.",
            code="outside_units_dropped",
        )
        keep = ~outside
    elif outside.any():
        area[outside] = _place_outside(name, xy[outside], len(xy), polygons, read_options)
    return Coded(polygons.codes, area).trimmed(), keep


def _codes(polygons: AreaPolygons, positions: Ints) -> list[str]:
    return [polygons.codes[j] for j in np.unique(positions)]


def _place_outside(name: str, xy: Floats, total: int, polygons: AreaPolygons, read_options: ReadOptions) -> Ints:
    """Return the nearest polygon of units that lie in none, if the user chose that or they are few and near."""
    question = ambiguous(
        f"{name} has {len(xy):,} of {total:,} units outside every polygon of {polygons.name}.",
        "outside",
        "to nearest to give them to the nearest polygon, or to drop to leave them out",
    )
    undecided = read_options.outside == "refuse"
    if undecided and len(xy) > max(_SHARE_JUST_OUTSIDE * total, 1):
        raise question
    nearest, distance = _nearest(xy, polygons.shapes)
    if undecided and (distance > _tolerance(polygons.shapes[nearest])).any():
        raise question
    read_options.note(
        f"{name}: {counted(len(xy), 'unit')} outside every polygon went to the nearest one, at a distance of at most "
        f"{distance.max():.4g}.",
        code="outside_units_moved",
        areas=_codes(polygons, nearest),
    )
    return nearest


def _tolerance(shapes: Shapes) -> Floats:
    return _JUST_OUTSIDE * np.sqrt(shapely.area(shapes))


def _containing(xy: Floats, shapes: Shapes) -> tuple[Ints, Flags]:
    """Return the first polygon that holds each point, or -1, and which points lie in several."""
    order = np.argsort(xy[:, 0])
    x = xy[order, 0]
    y = xy[order, 1]
    first = np.full(len(xy), -1, dtype=np.int32)
    in_several = np.zeros(len(xy), dtype=bool)
    parts, owners = shapely.get_parts(shapes, return_index=True)
    shapely.prepare(parts)
    for part, owner, (west, south, east, north) in zip(parts, owners, shapely.bounds(parts), strict=True):
        strip = slice(np.searchsorted(x, west), np.searchsorted(x, east, "right"))
        in_box = strip.start + np.flatnonzero((y[strip] >= south) & (y[strip] <= north))
        inside = order[in_box[shapely.intersects_xy(part, x[in_box], y[in_box])]]
        taken = first[inside] >= 0
        in_several[inside[taken & (first[inside] != owner)]] = True
        first[inside[~taken]] = owner
    return first, in_several


def _nearest(xy: Floats, shapes: Shapes) -> tuple[Ints, Floats]:
    tree = shapely.STRtree(shapes)
    nearest = np.empty(len(xy), dtype=np.int32)
    distance = np.empty(len(xy))
    for start in range(0, len(xy), _BLOCK):
        block = slice(start, start + _BLOCK)
        pairs, distance[block] = tree.query_nearest(shapely.points(xy[block]), return_distance=True, all_matches=False)
        nearest[block] = pairs[1]
    return nearest, distance


def share_in_own_polygon(xy: Floats, area: Ints, shapes: Shapes) -> float:
    """Return the share of units, judged on up to 2,000, that lie in or just outside their own area's polygon."""
    some = slice(None, None, len(xy) // 2000 + 1)
    own = shapes[area[some]]
    known = ~shapely.is_missing(own) & ~np.isnan(xy[some, 0])
    if not known.any():
        return 1.0
    distance = shapely.distance(own[known], shapely.points(xy[some][known]))
    return float(np.mean(distance <= _tolerance(own[known])))
