"""The container of a project: a zip of one JSON file and flat Parquet tables. Nothing in it is trusted."""

from __future__ import annotations

import io
import json
import math
import zipfile
from collections.abc import Mapping
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from engine.errors import InputError
from engine.readers.limits import check_memory

Kind = TypeVar("Kind")

MANIFEST = "project.json"
MOST_MANIFEST_BYTES = 32 * 1024**2
MOST_BYTES = 16 * 1024**3
"""Of all tables together, once they are unpacked."""
MOST_MEMBERS = 10_000
_TYPES = (pa.float64(), pa.int64(), pa.bool_(), pa.string())
_NUMBER = "$number"


class Damaged(Exception):
    """The file breaks a rule of the format, which the message gives."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Damaged(otherwise)


def entry(record: Any, key: str, kind: type[Kind]) -> Kind:
    require(isinstance(record, dict) and type(record.get(key)) is kind, f"its entry {key} is missing or wrong")
    return record[key]


def texts(record: Any, key: str) -> tuple[str, ...]:
    values = entry(record, key, list)
    require(all(isinstance(value, str) for value in values), f"its entry {key} is not a list of texts")
    return tuple(values)


class Writer:
    """The same contents give the same bytes."""

    def __init__(self) -> None:
        self._buffer = io.BytesIO()
        self._zip = zipfile.ZipFile(self._buffer, "w")

    def table(self, name: str, columns: Mapping[str, Any] | pd.DataFrame | None) -> str | None:
        """Store a table, and return its name for the manifest."""
        if columns is None:
            return None
        names = [str(key) for key, _ in columns.items()]
        arrays = [_plain(values) for _, values in columns.items()]
        sink = pa.BufferOutputStream()
        pq.write_table(pa.Table.from_arrays(arrays, names), sink, compression="zstd", store_schema=False)
        self._zip.writestr(zipfile.ZipInfo(f"{name}.parquet"), memoryview(sink.getvalue()))
        return f"{name}.parquet"

    def close(self, manifest: Mapping[str, Any]) -> bytes:
        text = json.dumps(_encoded(manifest), indent=1, allow_nan=False)
        if len(text) > MOST_MANIFEST_BYTES:
            raise InputError("The project's settings are too large to save. Remove some fits and save again.")
        self._zip.writestr(zipfile.ZipInfo(MANIFEST), text, zipfile.ZIP_DEFLATED)
        self._zip.close()
        return self._buffer.getvalue()


class Reader:
    def __init__(self, stream: IO[bytes], name: str) -> None:
        self._zip = zipfile.ZipFile(stream)
        self._name = name
        self._unpacked = 0
        self._read: set[str] = set()
        require(len(self._zip.infolist()) <= MOST_MEMBERS, f"it holds more than {MOST_MEMBERS:,} files")

    def manifest(self) -> Any:
        return json.loads(self._bytes(MANIFEST, MOST_MANIFEST_BYTES), object_hook=_decoded)

    def table(self, record: Any, key: str) -> pd.DataFrame:
        """Return the table that an entry of the manifest names. Its size is counted before it is unpacked."""
        name = entry(record, key, str)
        data = self._bytes(name, MOST_BYTES)
        header = pq.ParquetFile(pa.BufferReader(data))
        schema = header.schema_arrow
        rows = header.metadata.num_rows
        plain = all(kind in _TYPES for kind in schema.types) and len(set(schema.names)) == len(schema)
        require(plain, f"{name} has a column that is repeated or not plain")
        self._count_unpacked(8 * max(rows, 0) * max(len(schema), 1))
        words = [field.name for field in schema if field.type == pa.string()]
        file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=words)
        table = pa.Table.from_arrays([self._column(file, field, rows) for field in schema], schema.names)
        table.validate(full=True)
        return table.to_pandas()

    def optional(self, record: Any, key: str) -> pd.DataFrame | None:
        return None if record.get(key) is None else self.table(record, key)

    def _column(self, file: pq.ParquetFile, field: pa.Field, rows: int) -> pa.ChunkedArray:
        """Count a column as it is read. Asking pyarrow for a damaged row group's sizes would abort the process."""
        chunks = []
        left = rows
        for batch in file.iter_batches(columns=[field.name], use_threads=False):
            chunk = batch.column(field.name)
            left -= len(chunk)
            require(left >= 0, "a table miscounts its rows")
            if field.type == pa.string():
                lengths = pc.binary_length(chunk.dictionary).take(chunk.indices)
                self._count_unpacked(pc.sum(lengths).as_py() or 0)
            chunks.append(chunk.cast(field.type))
        require(left == 0, "a table miscounts its rows")
        return pa.chunked_array(chunks, field.type)

    def _bytes(self, name: str, most: int) -> bytes:
        require(name in self._zip.NameToInfo, f"it lacks {name}")
        require(name not in self._read, f"it uses {name} twice")
        self._read.add(name)
        member = self._zip.getinfo(name)
        require(member.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED), f"{name} is packed in an odd way")
        if member.file_size > most:
            raise InputError(f"{self._name} is too large: its {name} is over the limit of {most:,} bytes.")
        self._count_unpacked(member.file_size)
        with self._zip.open(member) as stream:
            return stream.read(member.file_size + 1)

    def _count_unpacked(self, size: int) -> None:
        self._unpacked += size
        if self._unpacked > MOST_BYTES:
            raise InputError(f"{self._name} is too large: it unpacks to more than the limit of {MOST_BYTES:,} bytes.")
        check_memory(self._name, 3 * size)


def _plain(values: Any) -> pa.Array:
    """Return a column as one of the four types that the format allows."""
    array = pa.array(values)
    if pa.types.is_integer(array.type):
        return array.cast(pa.int64())
    if pa.types.is_floating(array.type):
        return array.cast(pa.float64())
    return array if pa.types.is_boolean(array.type) else array.cast(pa.string())


def _encoded(value: Any) -> Any:
    """JSON has no infinity and no NaN, so they are written as ``{"$number": "inf"}``."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _encoded(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encoded(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {_NUMBER: str(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"A project cannot hold a {type(value).__name__}. Use texts, numbers, lists and dicts.")


def _decoded(record: dict[str, Any]) -> Any:
    tagged = len(record) == 1 and record.get(_NUMBER) in ("inf", "-inf", "nan")
    return float(record[_NUMBER]) if tagged else record
