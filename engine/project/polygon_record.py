"""Polygons in a project, as one row a vertex. Well-known binary is avoided: a deeply nested value crashes its parser.

shapely and geopandas are slow to load, and are imported only for a study that has polygons.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from engine.project.archive import require
from engine.project.columns import COORDINATES, matrix_columns, read_floats, read_integers

if TYPE_CHECKING:
    import geopandas as gpd


def vertex_columns(polygons: gpd.GeoSeries | None) -> dict[str, Any] | None:
    if polygons is None:
        return None
    import shapely

    parts, shape = shapely.get_parts(np.array(polygons), return_index=True)
    keep = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    rings, part = shapely.get_rings(parts[keep], return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    return {"shape": shape[keep][part][ring], "part": part[ring], "ring": ring, **matrix_columns(points, COORDINATES)}


def read_polygons(table: pd.DataFrame | None, index: pd.Index, crs: str | None) -> gpd.GeoSeries | None:
    if table is None:
        return None
    import geopandas as gpd
    import shapely

    shapes = np.full(len(index), None, dtype=object)
    if len(table):
        shape, part, ring = (read_integers(table, name) for name in ("shape", "part", "ring"))
        new_shape, new_part, new_ring = (np.diff(numbers, prepend=-1) for numbers in (shape, part, ring))
        nested = (np.sign(new_shape) <= new_part) & (new_part <= new_ring) & (new_ring <= 1)
        in_range = shape.min() >= 0 and shape.max() < len(index)
        require(in_range and (new_shape >= 0).all() and nested.all(), "its polygons are out of order")
        points = np.column_stack([read_floats(table, name) for name in COORDINATES])
        rings = shapely.linearrings(points, indices=ring)
        parts = shapely.polygons(rings, indices=part[new_ring == 1])
        owner = shape[new_part == 1]
        shapely.multipolygons(parts, indices=owner, out=shapes)
        single = np.bincount(owner)[owner] == 1
        shapes[owner[single]] = parts[single]
    return gpd.GeoSeries(shapes, index=index, crs=crs)
