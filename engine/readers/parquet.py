"""Parquet: one file, or the parts of a partitioned table. It is read one column at a time, in batches."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from engine.errors import InputError, counted, listing
from engine.readers import limits
from engine.readers.read_options import ReadOptions
from engine.readers.sources import CHUNK, File, reading
from engine.readers.table import HEAD, Table

_BATCH_ROWS = 500_000
_BYTES_PER_CELL = 20
_MISSING_PARTITION = "__HIVE_DEFAULT_PARTITION__"


@dataclass(frozen=True, kw_only=True)
class _Part:
    """One Parquet file of a table."""

    file: File
    data: bytes | None
    """Its bytes, unless it is a plain file on disk."""
    schema: pa.Schema
    rows: int
    partition: dict[str, str | None]
    """The columns that its folders name, as in ``area=007``, with their values as text."""

    @property
    def names(self) -> list[str]:
        return [*self.schema.names, *self.partition]

    def type(self, name: str) -> pa.DataType:
        return pa.string() if name in self.partition else self.schema.types[self.schema.names.index(name)]

    def batches(self, name: str, batch_rows: int) -> Iterator[pa.Array]:
        if name in self.partition:
            for first in range(0, self.rows, batch_rows):
                yield pa.repeat(pa.scalar(self.partition[name], pa.string()), min(batch_rows, self.rows - first))
            return
        with reading(self.file.name, "Parquet"), _opened(self.file, self.data) as parquet:
            for batch in parquet.iter_batches(batch_rows, columns=[name], use_threads=False):
                yield batch.column(0)


def open_parquet(name: str, files: Sequence[File], read_options: ReadOptions) -> Table:
    """Open Parquet files that have the same columns as one table, with the rows in the order of the files."""
    limits.check_memory(name, sum(file.size for file in files if not file.path))
    parts = [_part(file) for file in files]
    _check_alike(name, parts)
    names = parts[0].names
    rows = sum(part.rows for part in parts)
    limits.check(name, "rows", rows)
    categorical = _pandas_categoricals(parts[0].schema)
    if len(parts) > 1:
        read_options.note(
            f"{name}: read {counted(len(parts), 'Parquet file')} as one table: "
            f"{listing((file.name for file in files), 3)}.",
            code="parquet_parts_joined",
        )

    def column(position: int, wanted_rows: int) -> pa.ChunkedArray:
        with reading(name, "Parquet"):
            values = _read_column(name, parts, names[position], wanted_rows)
            if names[position] in categorical and not pa.types.is_nested(values.type):
                return values.dictionary_encode()
            return values

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(name, rows * len(positions) * _BYTES_PER_CELL)
        return [column(position, rows) for position in positions]

    table = Table(
        name=name,
        columns=names,
        head=lambda position: column(position, HEAD)[:HEAD].combine_chunks(),
        read=read,
        read_options=read_options,
    )
    geo_metadata = [(part.schema.metadata or {}).get(b"geo", b"") for part in parts]
    if all(geo_metadata):
        from engine.readers.parquet_points import with_locations

        return with_locations(table, geo_metadata)
    return table


def _opened(file: File, data: bytes | None) -> pq.ParquetFile:
    return pq.ParquetFile(file.path or pa.BufferReader(data), pre_buffer=False, buffer_size=CHUNK)


def _part(file: File) -> _Part:
    data = None if file.path else file.read()
    with reading(file.name, "Parquet"), _opened(file, data) as parquet:
        schema = parquet.schema_arrow
        rows = parquet.metadata.num_rows
    partition = {}
    for folder in file.name.split("/")[:-1]:
        column, equals, value = map(unquote, folder.partition("="))
        if equals and column not in schema.names:
            partition[column] = None if value == _MISSING_PARTITION else value
    return _Part(file=file, data=data, schema=schema, rows=rows, partition=partition)


def _check_alike(name: str, parts: Sequence[_Part]) -> None:
    first = parts[0]
    for part in parts[1:]:
        unshared = set(first.names) ^ set(part.names)
        if unshared:
            raise InputError(
                f"{name} does not hold one table: {first.file.name} and {part.file.name} differ in the columns "
                f"{listing(sorted(unshared))}. Give one file, or only the parts of one table."
            )


def _pandas_categoricals(schema: pa.Schema) -> set[str]:
    """Name the columns that pandas wrote as categories. Parquet itself keeps that only for text."""
    columns = (schema.pandas_metadata or {}).get("columns", ())
    categoricals = [column for column in columns if column.get("pandas_type") == "categorical"]
    return {column.get("field_name") or column.get("name") for column in categoricals}


def _common_type(name: str, parts: Sequence[_Part], column: str) -> pa.DataType:
    """Return the type that holds a column's values in all the parts."""
    types = list(dict.fromkeys(part.type(column) for part in parts))
    if len(types) == 1:
        return types[0]
    value_types = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in types]
    schemas = [pa.schema([(column, kind)]) for kind in value_types]
    try:
        return pa.unify_schemas(schemas, promote_options="permissive").types[0]
    except pa.ArrowException:
        raise InputError(
            f"{name}: its files store column '{column}' in different types: {listing(map(str, value_types))}. "
            "Export the table again."
        ) from None


def _read_column(name: str, parts: Sequence[_Part], column: str, wanted_rows: int) -> pa.ChunkedArray:
    """Read at least the wanted first rows of a column, or all that there are."""
    kind = _common_type(name, parts, column)
    batch_rows = max(1, min(wanted_rows, _BATCH_ROWS))
    chunks = []
    rows_read = 0
    bytes_read = 0
    for batch in (batch for part in parts for batch in part.batches(column, batch_rows)):
        chunks.append(batch if batch.type == kind else batch.cast(kind))
        rows_read += len(batch)
        bytes_read += batch.nbytes
        limits.check_memory(name, bytes_read // 2)
        if rows_read >= wanted_rows:
            break
    return pa.chunked_array(chunks, kind)
