"""Which areas touch."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Ints
from engine.errors import InputError

if TYPE_CHECKING:
    from geopandas import GeoSeries
    from scipy.sparse import csr_array
    from shapely import Geometry

    from engine.spatial.projection import Shapes

_GAP = 1e-5
"""Borders closer than this share of the smaller area's width touch: rounding and projection part them that far."""

_SHORTEST_BORDER = 20
"""Rook neighbours share a border of at least this many gaps. A common corner gives less."""

_pairs: dict[int, dict[str, tuple[Ints, Ints]]] = {}
"""The pairs of neighbours under each rule, for as long as their polygons exist."""


def contiguity(polygons: GeoSeries | None, rule: str = "rook") -> csr_array:
    """Return the symmetric 0/1 matrix of neighbours, in the order of the polygons.

    Rook neighbours share a stretch of border, queen neighbours a border or a point, with or without common
    vertices. An island, and an area with no polygon, has an empty row.
    """
    from scipy.sparse import csr_array

    if rule not in ("rook", "queen"):
        raise InputError(f"'{rule}' is not a kind of contiguity. Choose rook or queen.")
    if polygons is None:
        raise InputError(
            "Neighbours are found from the areas' polygons, and this study has none. Add them with --areas."
        )
    key = id(polygons)
    if key not in _pairs:
        _pairs[key] = {}
        weakref.finalize(polygons, _pairs.pop, key, None)
    if rule not in _pairs[key]:
        _pairs[key][rule] = _touching(polygons.to_numpy(), rule)
    a, b = _pairs[key][rule]
    return csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), shape=(len(polygons), len(polygons)))


def _touching(shapes: Shapes, rule: str) -> tuple[Ints, Ints]:
    """Return each pair of neighbours once, the smaller area first."""
    import shapely

    # Preparing a shape changes it, so threads that share a study each work on copies.
    shapes = shapely.from_wkb(shapely.to_wkb(shapes))
    gaps = _GAP * np.sqrt(np.nan_to_num(shapely.area(shapes)))
    a, b = shapely.STRtree(shapes).query(shapes, "dwithin", distance=gaps)
    first = (gaps[a] < gaps[b]) | ((gaps[a] == gaps[b]) & (a < b))
    a, b = a[first], b[first]
    if rule == "queen":
        return a, b
    gap = gaps[a]
    shared = shapely.length(shapely.intersection(shapes[a], shapes[b])) > _SHORTEST_BORDER * gap
    boxes = shapely.bounds(shapes)
    overlap = np.minimum(boxes[a, 2:], boxes[b, 2:]) - np.maximum(boxes[a, :2], boxes[b, :2])
    is_corner = overlap.max(axis=1) <= gap
    for i in np.flatnonzero(~shared & ~is_corner):
        shared[i] = _length_alongside(shapes[a[i]], shapes[b[i]], gap[i]) > _SHORTEST_BORDER * gap[i]
    return a[shared], b[shared]


def _length_alongside(shape: Geometry, other: Geometry, gap: float) -> float:
    """Return the length of a shape's border that lies within the gap of another's."""
    import shapely

    box = shapely.bounds(shape) + gap * np.array([-2, -2, 2, 2])
    nearby_border = shapely.clip_by_rect(other.boundary, *box)
    return shapely.intersection(shape.boundary, nearby_border.buffer(gap, quad_segs=2)).length
