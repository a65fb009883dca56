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

    from engine.spatial.projection import Shapes

_GAP = 1e-5
"""Borders closer than this share of the smaller area's width touch: rounding and projection part them that far."""

_pairs: dict[int, dict[str, tuple[Ints, Ints]]] = {}


def contiguity(polygons: GeoSeries | None, rule: str = "rook") -> csr_array:
    """The symmetric 0/1 matrix of neighbours, in the order of the polygons.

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
    return csr_array((np.ones(2 * len(a)), (np.r_[a, b], np.r_[b, a])), shape=(len(polygons),) * 2)


def _touching(shapes: Shapes, rule: str) -> tuple[Ints, Ints]:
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
    shared = shapely.length(shapely.intersection(shapes[a], shapes[b])) > 20 * gap
    for i in np.flatnonzero(~shared):
        near = shapely.clip_by_rect(
            shapes[b[i]].boundary, *(shapely.bounds(shapes[a[i]]) + gap[i] * np.array([-2, -2, 2, 2]))
        )
        shared[i] = shapely.intersection(shapes[a[i]].boundary, near.buffer(gap[i], quad_segs=2)).length > 20 * gap[i]
    return a[shared], b[shared]
