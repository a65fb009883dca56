"""Opening a table in any of the formats that are read. The format is told from the content."""

from __future__ import annotations

import io
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd
import pyarrow as pa

from engine.errors import InputError, listing
from engine.readers import limits
from engine.readers.delimited import open_delimited
from engine.readers.read_options import ReadOptions
from engine.readers.sources import ZIP, File, as_file, members, reading
from engine.readers.table import HEAD, POINT, Table, clean_name, from_frame

if TYPE_CHECKING:
    from engine.readers.vectors import Layer

_BATCH = 500_000
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_TABLES = (".csv", ".tsv", ".txt", ".parquet", ".dta", ".sav", ".zsav", ".sas7bdat", ".xpt")
_LAYERS = (".shp", ".gpkg", ".geojson", ".json")


def open_table(
    source: object, read_options: ReadOptions, *, role: str = "sample", wanted: Collection[str] = ()
) -> Table:
    """``role`` is what messages call a data frame. ``wanted`` names help to find the header and the sheet."""
    chooser = "sheet" if role == "sample" else "frame_sheet"
    if isinstance(source, pd.DataFrame) and getattr(source, "active_geometry_name", None) not in source.columns:
        table = from_frame(f"The {role}", source, read_options)
    elif isinstance(source, pd.DataFrame | list | tuple):
        table = _points(source, chooser, read_options, f"The {role}")
    else:
        file = as_file(source)
        with reading(file.name, "a table"):
            table = _open_file(file, chooser, wanted, read_options)
    table.claimed = wanted
    if role != "sample":
        table.renamed = read_options.renamed()
    return table


def _open_file(file: File, chooser: str, wanted: Collection[str], read_options: ReadOptions) -> Table:
    start = file.read(64)
    if start.startswith(b"PAR1"):
        return _parquet(file, read_options)
    inside = members(file, "bytes") if start.startswith(ZIP) else []
    if any(member.name.lower() in ("content.xml", "xl/workbook.bin") for member in inside):
        raise InputError(f"{file.name} is a kind of workbook that is not read. Save it as .xlsx or CSV.")
    if start.startswith(_OLD_EXCEL) or any(member.name.startswith("xl/") for member in inside):
        from engine.readers.workbooks import open_sheet

        return open_sheet(file, inside, chooser, wanted, read_options)
    if any(part.suffix in _LAYERS for part in (file, *inside)) or start.startswith(b"SQLite"):
        return _points(file, chooser, read_options, file.name)
    if start.startswith(ZIP):
        tables = [member for member in inside if member.suffix in _TABLES]
        tables = [member for member in tables if member.suffix != ".txt"] or tables
        if len(tables) != 1 or tables[0].read(4).startswith(ZIP):
            held = listing(member.name for member in inside) or "nothing"
            raise InputError(f"{file.name} must hold exactly one table, but holds {held}. Unpack the one you need.")
        return _open_file(tables[0], chooser, wanted, read_options)
    if start.startswith((b"<stata_dta>", b"$FL2", b"$FL3", b"HEADER RECORD*")) or file.suffix in (".dta", ".sas7bdat"):
        from engine.readers.labelled import open_package

        return open_package(file, read_options)
    return open_delimited(file, wanted, read_options)


def _parquet(file: File, read_options: ReadOptions) -> Table:
    import pyarrow.parquet as pq

    data = None if file.path else file.read()

    def opened() -> pq.ParquetFile:
        return pq.ParquetFile(file.path or io.BytesIO(data or b""), pre_buffer=False, buffer_size=1024**2)

    with reading(file.name, "Parquet"), opened() as parquet:
        schema, rows = parquet.schema_arrow, parquet.metadata.num_rows
    limits.check(file.name, "rows", rows)

    def column(i: int, batch: int, most: int) -> pa.ChunkedArray:
        chunks, count, size = [], 0, 0
        with reading(file.name, "Parquet"), opened() as parquet:
            for part in parquet.iter_batches(batch, columns=[schema.names[i]], use_threads=False):
                chunks.append(part.column(0))
                count, size = count + part.num_rows, size + part.nbytes
                limits.check_memory(file.name, size // 2)
                if count >= most:
                    break
            return pa.chunked_array(chunks, None if chunks else schema.types[i])

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(file.name, rows * len(positions) * 20)
        return [column(i, _BATCH, rows) for i in positions]

    return Table(
        name=file.name,
        columns=schema.names,
        head=lambda i: column(i, HEAD, HEAD).combine_chunks(),
        read=read,
        read_options=read_options,
    )


def _points(source: object, chooser: str, read_options: ReadOptions, name: str) -> Table:
    """A point layer's attributes, with its locations as two more columns."""
    import shapely

    from engine.readers.vectors import read_layer

    layer: Layer = read_layer(source, read_options, kind="point", chooser=chooser, name=name)
    fields = layer.fields.loc[:, [clean_name(column) not in POINT for column in layer.fields.columns]]
    if (shapely.get_dimensions(layer.shapes) > 0).any():
        read_options.note(
            f"{layer.name} holds shapes that are not points. Each unit's location is its shape's centroid."
        )
    points = shapely.centroid(layer.shapes)
    points[shapely.is_empty(points)] = None
    fields = fields.assign(**{POINT[0]: shapely.get_x(points), POINT[1]: shapely.get_y(points)})
    clipped = max((len(str(column)) for column in layer.fields.columns), default=0) == 10
    return replace(from_frame(layer.name, fields, read_options), crs=layer.crs, clipped=clipped)
