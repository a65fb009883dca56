"""Feather files, which are Arrow's own format."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.dataset

from engine.readers import limits
from engine.readers.read_options import ReadOptions
from engine.readers.sources import File, reading
from engine.readers.table import HEAD, Table

_BYTES_PER_CELL = 20


def open_feather(file: File, read_options: ReadOptions) -> Table:
    """Open a Feather file as a table. The format itself keeps categories of any type."""
    limits.check_memory(file.name, file.size)
    with reading(file.name, "Feather"):
        fragment = pyarrow.dataset.IpcFileFormat().make_fragment(pa.py_buffer(file.read()))
        names = fragment.physical_schema.names
        rows = fragment.count_rows()
    limits.check(file.name, "rows", rows)

    def head(position: int) -> pa.Array:
        # A compressed file is unpacked by batches, and one batch may hold all the rows.
        limits.check_memory(file.name, rows * _BYTES_PER_CELL)
        with reading(file.name, "Feather"):
            return fragment.head(HEAD, columns=[names[position]], use_threads=False).column(0).combine_chunks()

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(file.name, rows * len(positions) * _BYTES_PER_CELL)
        with reading(file.name, "Feather"):
            return fragment.to_table(columns=[names[position] for position in positions], use_threads=False).columns

    return Table(name=file.name, columns=names, head=head, read=read, read_options=read_options)
