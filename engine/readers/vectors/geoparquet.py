"""GeoParquet, with shapes as well-known binary or as GeoArrow's nested lists."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import shapely

from engine.errors import InputError
from engine.readers import limits
from engine.readers.sources import File
from engine.readers.vectors.layer import Layer, check_count
from engine.readers.vectors.wkb import from_wkb
from engine.spatial.projection import LON_LAT

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes

SIGNATURE = b"PAR1"


def read_geoparquet(file: File) -> Layer:
    import pyarrow.parquet as pq

    with pq.ParquetFile(pa.BufferReader(file.read())) as parquet:
        metadata = parquet.metadata
        if b"geo" not in (metadata.metadata or {}):
            raise InputError(f"{file.name} is Parquet, but describes no column of shapes. Export it as GeoParquet.")
        check_count(file.name, "polygon", metadata.num_rows)
        unpacked = sum(metadata.row_group(i).total_byte_size for i in range(metadata.num_row_groups))
        limits.check_unpacked(file.name, "bytes of polygons", file.size, unpacked)
        limits.check_memory(file.name, 4 * unpacked)
        table = parquet.read(use_threads=False)
    geo = json.loads(metadata.metadata[b"geo"])
    description = geo["columns"][geo["primary_column"]]
    shapes = decode_shapes(table[geo["primary_column"]].combine_chunks(), description["encoding"])
    plain = [
        field.name
        for field in table.schema
        if field.name not in geo["columns"] and not field.name.startswith("__index") and not field.type.num_fields
    ]
    fields = pd.DataFrame({name: pd.arrays.ArrowExtensionArray(table[name]) for name in plain}, range(len(shapes)))
    return Layer(file.name, fields, shapes, stated_system(description))


def decode_shapes(column: pa.Array, encoding: str) -> Shapes:
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if encoding == "WKB":
        return from_wkb(column.to_numpy(zero_copy_only=False))
    values = column
    offsets: list[Any] = []
    while not pa.types.is_struct(values.type):
        offsets.insert(0, values.offsets.to_numpy())
        values = values.values
    xy = np.column_stack([values.field(axis).to_numpy(zero_copy_only=False) for axis in "xy"])
    shapes = shapely.from_ragged_array(shapely.GeometryType[encoding.upper()], xy, tuple(offsets) or None)
    shapes[column.is_null().to_numpy(zero_copy_only=False)] = None
    return shapes


def stated_system(description: dict[str, Any]) -> str | None:
    """A column with no entry is in longitude and latitude. A null entry means that its system is unknown."""
    crs = description.get("crs", LON_LAT)
    return json.dumps(crs) if isinstance(crs, dict) else crs
