"""A first look at files, before the user has said which column is which."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from engine.errors import InputError
from engine.loading.first_rows import first_rows
from engine.loading.roles import guess_roles
from engine.readers.formats import open_table
from engine.readers.read_options import ReadOptions

if TYPE_CHECKING:
    import geopandas as gpd

__all__ = ["guess_roles", "polygon_preview", "table_preview"]


def table_preview(source: object, *, role: str = "sample", **given: Any) -> pd.DataFrame:
    """Return up to 1,000 first rows: numbers as numbers, and as text both codes with leading zeros and all else.

    With ``role="frame"``, for a frame or area means, ``frame_sheet`` chooses the sheet and ``rename`` applies.
    A point layer's system is in ``attrs["crs"]``, and its locations in ``geometry_x`` and ``geometry_y``.
    """
    table = open_table(source, ReadOptions.of(given), role=role)
    preview = first_rows(table)
    if preview.empty:
        raise InputError(f"{table.name} has no rows below its header. Export it again.")
    preview.attrs["crs"] = table.crs
    return preview


def polygon_preview(source: object, **given: Any) -> gpd.GeoDataFrame:
    """Return the valid polygons with their columns. ``crs`` is None unless the file states one that can be right."""
    import geopandas as gpd

    from engine.loading.geography.keys import key_columns
    from engine.loading.geography.polygons import mended, read_polygons
    from engine.loading.geography.systems import polygon_extent

    read_options = ReadOptions.of(given)
    layer = read_polygons(source, read_options)
    columns = key_columns(layer, read_options)[1]
    fields = {name: coded.texts() for name, coded in columns.items()}
    fields.pop("geometry", None)
    return gpd.GeoDataFrame(fields, geometry=mended(layer, read_options), crs=polygon_extent(layer, read_options).crs)
