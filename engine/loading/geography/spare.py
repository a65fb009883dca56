"""Polygons that hold no unit. They are drawn as empty, and must not hide the areas that have estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import geopandas as gpd
import numpy as np
import shapely

from engine.arrays import Ints
from engine.errors import counted, listing
from engine.messages import marked_areas
from engine.readers.read_options import ReadOptions
from engine.spatial.overlaps import cut_out, nested_pairs, overlapping_pairs

if TYPE_CHECKING:
    from engine.loading.geography.polygons import AreaPolygons


def spare_polygons(
    polygons: AreaPolygons, used: Ints, crs: str | None, read_options: ReadOptions
) -> gpd.GeoSeries | None:
    """Return the polygons other than those at the ``used`` positions, by code, with no part on top of a used one."""
    is_used = np.isin(np.arange(len(polygons.codes)), used)
    is_spare = ~is_used & ~shapely.is_missing(polygons.shapes)
    if not is_spare.any():
        return None
    shapes = np.where(is_spare, polygons.shapes, np.array([None]))
    outer, inner = nested_pairs(polygons.shapes)
    shapes[outer[is_used[inner]]] = None
    shapes[inner[is_used[outer]]] = None
    used_shapes = polygons.shapes[is_used]
    overlapping, overlapped = overlapping_pairs(shapes, used_shapes)
    shapes = cut_out(shapes, overlapping, used_shapes[overlapped])

    kept = ~shapely.is_missing(shapes)
    clipped = kept & np.isin(np.arange(len(shapes)), overlapping)
    outcomes = {
        "spare_polygons_dropped": (is_spare & ~kept, "left out, for lying around or inside areas that have units"),
        "spare_polygons_clipped": (clipped, "clipped at the borders of areas that have units"),
        "polygons_without_units": (kept, "not estimated"),
    }
    for code, (marked, outcome) in outcomes.items():
        areas = marked_areas(polygons.codes, marked)
        if areas:
            read_options.note(
                f"{polygons.name}: {counted(len(areas), 'polygon')} with no unit, {outcome}: {listing(areas)}.",
                code=code,
                areas=areas,
            )
    if not kept.any():
        return None
    return gpd.GeoSeries(shapes[kept], index=list(marked_areas(polygons.codes, kept)), crs=crs)
