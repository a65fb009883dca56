"""Valid polygons that lie inside, or on top of, one another."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import shapely

from engine.arrays import Ints

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes

_INSIDE = 0.9
"""A polygon lies inside another when this share of it does, as levels are often generalised apart."""
_SLIVER = 1e-6
"""An overlap below this share of the smaller polygon comes from rounding."""


def nested_pairs(shapes: Shapes) -> tuple[Ints, Ints]:
    """Return the outer and the inner polygon of each nested pair. Of two equal shapes, the first is the outer."""
    area = np.nan_to_num(shapely.area(shapes))
    rank = np.argsort(np.argsort(-area, kind="stable"))
    outer, inner = shapely.STRtree(shapely.point_on_surface(shapes)).query(shapes, "contains")
    larger = rank[outer] < rank[inner]
    outer = outer[larger]
    inner = inner[larger]
    shapely.prepare(shapes[outer])
    nested = shapely.covers(shapes[outer], shapes[inner])
    shapely.destroy_prepared(shapes[outer])
    doubtful = ~nested
    shared = shapely.area(shapely.intersection(shapes[outer[doubtful]], shapes[inner[doubtful]]))
    nested[doubtful] = shared >= _INSIDE * area[inner[doubtful]]
    return outer[nested], inner[nested]


def overlapping_pairs(shapes: Shapes, others: Shapes) -> tuple[Ints, Ints]:
    """Return the positions in ``shapes`` and in ``others`` of the pairs that share more than a border."""
    own, other = shapely.STRtree(others).query(shapes, "intersects")
    shared = shapely.area(shapely.intersection(shapes[own], others[other]))
    smaller = np.minimum(shapely.area(shapes[own]), shapely.area(others[other]))
    overlap = shared > _SLIVER * smaller
    return own[overlap], other[overlap]


def cut_out(shapes: Shapes, rows: Ints, pieces: Shapes) -> Shapes:
    """Return the shapes with each piece cut out of the shape in its row. One of which only slivers remain is None."""
    shapes = shapes.copy()
    for row in np.unique(rows):
        rest = shapely.difference(shapes[row], shapely.union_all(pieces[rows == row]))
        shapes[row] = rest if rest.area > 0.01 * shapes[row].area else None
    return shapes
