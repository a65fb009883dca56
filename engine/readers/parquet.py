"""Parquet files, which are read one column at a time, in batches."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.parquet as pq

from engine.readers import limits
from engine.readers.read_options import ReadOptions
from engine.readers.sources import CHUNK, File, reading
from engine.readers.table import HEAD, Table

_BATCH_ROWS = 500_000
_BYTES_PER_CELL = 20


def open_parquet(file: File, read_options: ReadOptions) -> Table:
    """Open a Parquet file as a table."""
    data = None if file.path else file.read()

    def opened() -> pq.ParquetFile:
        return pq.ParquetFile(file.path or pa.BufferReader(data), pre_buffer=False, buffer_size=CHUNK)

    with reading(file.name, "Parquet"), opened() as parquet:
        schema = parquet.schema_arrow
        rows = parquet.metadata.num_rows
    limits.check(file.name, "rows", rows)

    def column(position: int, wanted_rows: int) -> pa.ChunkedArray:
        chunks = []
        rows_read = 0
        bytes_read = 0
        batch_rows = max(1, min(wanted_rows, _BATCH_ROWS))
        with reading(file.name, "Parquet"), opened() as parquet:
            for batch in parquet.iter_batches(batch_rows, columns=[schema.names[position]], use_threads=False):
                chunks.append(batch.column(0))
                rows_read += batch.num_rows
                bytes_read += batch.nbytes
                limits.check_memory(file.name, bytes_read // 2)
                if rows_read >= wanted_rows:
                    break
            return pa.chunked_array(chunks, None if chunks else schema.types[position])

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(file.name, rows * len(positions) * _BYTES_PER_CELL)
        return [column(position, rows) for position in positions]

    return Table(
        name=file.name,
        columns=schema.names,
        head=lambda position: column(position, HEAD).combine_chunks(),
        read=read,
        read_options=read_options,
    )
