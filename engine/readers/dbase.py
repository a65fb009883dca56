"""Stand-alone dBASE tables. Their records are sliced here, as GDAL rounds codes that are stored in wide fields."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from engine.errors import InputError, counted, listing
from engine.readers import limits
from engine.readers.encodings import TextDecoder, cpg_encoding, dbf_encoding
from engine.readers.read_options import ReadOptions
from engine.readers.sources import CHUNK, File, companions, reading
from engine.readers.table import CLIPPED_LENGTH, HEAD, Table

_BLOCK = 32
"""The size of the file's header, and of each field's description after it."""
_END_OF_FIELDS = 0x0D
_DELETED = ord("*")
_READABLE_TYPES = "CNFLD"
"""Character, numeric, floating, logical and date. The others are binary, or point into a memo file."""
_BYTES_PER_CELL = 24


@dataclass(frozen=True)
class _Field:
    name: bytes
    type: str
    start: int
    width: int


def open_dbase(file: File, bundle: Sequence[File], read_options: ReadOptions) -> Table:
    """Open a .dbf file as a table. Its .cpg is sought in ``bundle``, or else beside it on disk."""
    with reading(file.name, "a dBASE table"):
        rows, header_size, record_size = struct.unpack("<4xIHH", file.read(12))
        header = file.read(header_size)
        all_fields = _fields(header, record_size)
    limits.check(file.name, "rows", rows)
    if file.size < header_size + rows * record_size:
        raise InputError(f"{file.name} is cut short. Copy or export it again.")
    cpg = [part for part in companions(file, ".cpg", bundle, read_options) if part.stem == file.stem]
    declared = cpg_encoding(cpg[0].read(40)) if cpg else None
    decoder = TextDecoder(file.name, read_options, declared or dbf_encoding(header))
    fields = [field for field in all_fields if field.type in _READABLE_TYPES]

    def read_cells(some_fields: Sequence[_Field], count: int) -> list[pa.ChunkedArray]:
        columns: list[list[pa.Array]] = [[] for _ in some_fields]
        batch_rows = 4 * CHUNK // record_size
        with file.open() as stream:
            stream.read(header_size)
            for first in range(0, count, batch_rows):
                data = stream.read(min(batch_rows, count - first) * record_size)
                records = np.frombuffer(data, np.uint8).reshape(-1, record_size)
                records = records[records[:, 0] != _DELETED]
                for chunks, field in zip(columns, some_fields, strict=True):
                    chunks.append(_cells(records, field))
        return [pa.chunked_array(chunks, pa.large_binary()) for chunks in columns]

    def read(positions: Sequence[int]) -> list[pa.ChunkedArray]:
        limits.check_memory(file.name, rows * len(positions) * _BYTES_PER_CELL)
        chosen = [fields[position] for position in positions]
        with reading(file.name, "a dBASE table"):
            columns = read_cells(chosen, rows)
            deleted = rows - len(columns[0])
            if deleted:
                read_options.note(
                    f"{file.name}: skipped {counted(deleted, 'row')} marked as deleted.", code="deleted_rows_skipped"
                )
            return [_typed(cells, field, decoder) for cells, field in zip(columns, chosen, strict=True)]

    first_cells = read_cells(fields, min(rows, HEAD))
    first_words = [word for cells in first_cells for word in cells.unique().to_pylist()]
    decoder.learn([*(field.name for field in fields), *first_words])
    unread = [decoder.text(field.name) for field in all_fields if field.type not in _READABLE_TYPES]
    if unread:
        read_options.note(
            f"{file.name}: left out {counted(len(unread), 'memo or binary column')}: {listing(unread)}.",
            code="columns_left_out",
        )
    return Table(
        name=file.name,
        columns=[decoder.text(field.name) for field in fields],
        head=lambda position: _typed(first_cells[position], fields[position], decoder).combine_chunks(),
        read=read,
        read_options=read_options,
        clipped=any(len(field.name) == CLIPPED_LENGTH for field in fields),
    )


def _fields(header: bytes, record_size: int) -> list[_Field]:
    fields = []
    start = 1  # Each record opens with the mark of deletion.
    for offset in range(_BLOCK, len(header) - _BLOCK + 1, _BLOCK):
        if header[offset] == _END_OF_FIELDS:
            break
        name, letter, width = struct.unpack_from("<11sc4xB", header, offset)
        fields.append(_Field(name.split(b"\x00")[0], letter.decode("ascii"), start, width))
        start += width
    if not fields or start != record_size:
        raise ValueError("The fields do not fill a record.")
    return fields


def _cells(records: np.ndarray, field: _Field) -> pa.Array:
    """Return one field of some records, without its padding."""
    block = np.ascontiguousarray(records[:, field.start : field.start + field.width])
    cells = np.strings.strip(block.view(f"S{field.width}").ravel())
    return pa.array(cells.tolist(), pa.large_binary())


def _typed(cells: pa.ChunkedArray, field: _Field, decoder: TextDecoder) -> pa.ChunkedArray:
    text = decoder.column(cells)
    if field.type == "L":
        letters = pc.utf8_upper(text)
        known = pc.is_in(letters, pa.array(list("TYFN")))
        return pc.if_else(known, pc.is_in(letters, pa.array(list("TY"))), None)
    if field.type in "NF":
        return _numbers(text)
    return text


def _numbers(text: pa.ChunkedArray) -> pa.ChunkedArray:
    """Return whole numbers exactly, and others as doubles. Blanks and asterisks are missing."""
    text = pc.if_else(pc.match_substring_regex(text, r"^\**$"), None, text)
    whole = pc.replace_substring_regex(text, r"\.0*$", "")
    for spelling, kind in ((whole, pa.int64()), (whole, pa.decimal128(38, 0)), (text, pa.float64())):
        with suppress(pa.ArrowInvalid):
            return spelling.cast(kind)
    return text
