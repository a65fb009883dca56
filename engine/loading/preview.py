"""A first look at files, before the user has said which column is which."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa

from engine.errors import InputError
from engine.loading.number_text import is_text
from engine.loading.roles import guess_roles
from engine.loading.values import Column
from engine.readers.formats import open_table
from engine.readers.read_options import ReadOptions
from engine.readers.table import Table

if TYPE_CHECKING:
    import geopandas as gpd

__all__ = ["guess_roles", "polygon_preview", "table_preview"]


def table_preview(source: object, *, role: str = "sample", **given: Any) -> pd.DataFrame:
    """Return up to 1,000 first rows: numbers as numbers, and as text both codes with leading zeros and all else.

    With ``role="frame"``, for a frame or area means, ``frame_sheet`` chooses the sheet and ``rename`` applies.
    A point layer's system is in ``attrs["crs"]``, and its locations in ``geometry_x`` and ``geometry_y``.
    """
    table = open_table(source, ReadOptions.of(given), role=role)
    ours = {theirs: name for name, theirs in (table.renamed or {}).items()}
    columns = {ours.get(name, name): _typed(table, i) for i, name in enumerate(table.columns) if name}
    preview = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
    if preview.empty:
        raise InputError(f"{table.name} has no rows below its header. Export it again.")
    preview.attrs["crs"] = table.crs
    return preview


def _typed(table: Table, position: int) -> pd.Series | None:
    column = Column(table, table.columns[position], pa.chunked_array([table.head(position)]))
    try:
        codes = column.labelled() or column.codes()
    except InputError:
        return None
    text = pd.Series(codes.texts(), dtype="str")
    if column.labelled() or (is_text(column.values) and text.str.fullmatch(r"0\d+|\d{16,}").any()):
        return text
    try:
        numbers = column.numbers()
    except InputError:
        return text
    whole = (numbers == np.rint(numbers)).all() and (np.abs(numbers) < 2**53).all()
    return pd.Series(numbers.astype(np.int64) if whole else numbers)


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
