"""GeoParquet as a table of points. Unlike other layers, it is still read one column at a time."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import replace

import pyarrow as pa

from engine.errors import InputError
from engine.readers.points import point_coordinates
from engine.readers.read_options import ReadOptions
from engine.readers.sources import reading
from engine.readers.table import POINT, Table, clean_name
from engine.readers.vectors.geoparquet import decode_shapes, stated_system


def with_locations(table: Table, geo_metadata: Sequence[bytes]) -> Table:
    """Replace a table's columns of shapes by the locations of the primary one. Each part gives its ``geo`` metadata."""
    geos = [json.loads(text) for text in geo_metadata]
    primary = geos[0]["primary_column"]
    if clean_name(primary) not in table.columns:
        # The shapes were dropped by a program that copied the metadata.
        return table
    descriptions = [geo["columns"][primary] for geo in geos]
    forms = {(description["encoding"], stated_system(description)) for description in descriptions}
    if len(forms) > 1:
        raise InputError(
            f"{table.name}: its files differ in the coordinate system or the encoding of their shapes. "
            "Export the table again."
        )
    encoding, crs = forms.pop()
    shapes_position = table.columns.index(clean_name(primary))
    replaced = {*map(clean_name, geos[0]["columns"]), *POINT}
    kept = [position for position, name in enumerate(table.columns) if name not in replaced]

    def locations(chunks: Sequence[pa.Array], read_options: ReadOptions) -> list[pa.ChunkedArray]:
        with reading(table.name, "GeoParquet"):
            batches = [point_coordinates(table.name, decode_shapes(chunk, encoding), read_options) for chunk in chunks]
        return [pa.chunked_array([batch[axis] for batch in batches], pa.float64()) for axis in range(2)]

    def head(position: int) -> pa.Array:
        if position < len(kept):
            return table.head(kept[position])
        # Notes wait until the locations are used.
        return locations([table.head(shapes_position)], ReadOptions())[position - len(kept)].combine_chunks()

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        attributes = [position for position in positions if position < len(kept)]
        columns = dict(zip(attributes, table.read([kept[position] for position in attributes]), strict=True))
        if len(attributes) < len(positions):
            shapes = table.read([shapes_position])[0]
            columns.update(enumerate(locations(shapes.chunks, table.read_options), len(kept)))
        return [columns[position] for position in positions]

    names = [*(table.columns[position] for position in kept), *POINT]
    return replace(table, columns=names, head=head, read=read, crs=crs)
