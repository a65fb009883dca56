"""Which areas touch."""

from __future__ import annotations

import weakref
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Flags, Floats, Ints
from engine.cancelling import stop_if_cancelled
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

_VERTICES_AT_ONCE = 10_000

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
    tree = shapely.STRtree(shapes)
    pairs = []
    parts = np.cumsum(shapely.get_num_coordinates(shapes)) // _VERTICES_AT_ONCE
    for some in np.split(np.arange(len(shapes)), np.flatnonzero(np.diff(parts)) + 1):
        stop_if_cancelled()
        a, b = tree.query(shapes[some], "dwithin", distance=gaps[some])
        a = some[a]
        is_kept = (gaps[a] < gaps[b]) | ((gaps[a] == gaps[b]) & (a < b))
        if rule == "rook":
            is_kept[is_kept] = _share_border(shapes[a[is_kept]], shapes[b[is_kept]], gaps[a[is_kept]])
        pairs.append(np.array([a[is_kept], b[is_kept]]))
    a, b = np.hstack(pairs)
    return a, b


def _share_border(first: Shapes, second: Shapes, gaps: Floats) -> Flags:
    """Mark the pairs of touching shapes that have more than a corner in common."""
    import shapely

    one, other = shapely.bounds(first), shapely.bounds(second)
    overlap = np.minimum(one[:, 2:], other[:, 2:]) - np.maximum(one[:, :2], other[:, :2])
    is_open = overlap.max(axis=1) > gaps
    shared = np.zeros(len(gaps), bool)
    lengths = shapely.length(shapely.intersection(first[is_open], second[is_open]))
    shared[is_open] = lengths > _SHORTEST_BORDER * gaps[is_open]
    for i in np.flatnonzero(is_open & ~shared):
        shared[i] = _length_alongside(first[i], second[i], gaps[i]) > _SHORTEST_BORDER * gaps[i]
    return shared


def _length_alongside(shape: Geometry, other: Geometry, gap: float) -> float:
    """Return the length of a shape's border that lies within the gap of another's."""
    import shapely

    box = shapely.bounds(shape) + gap * np.array([-2, -2, 2, 2])
    nearby_border = shapely.clip_by_rect(other.boundary, *box)
    return shapely.intersection(shape.boundary, nearby_border.buffer(gap, quad_segs=2)).length
