"""GeoPackages."""

from __future__ import annotations

import re
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from functools import partial
from pathlib import Path

from engine.errors import InputError
from engine.readers.read_options import ReadOptions
from engine.readers.sources import File
from engine.readers.vectors.gdal import check_system, read_table
from engine.readers.vectors.layer import StoredLayer, kind_of

SIGNATURE = b"SQLite format 3\x00"
LOG = "-wal"
"""What ends the name of the write-ahead log, in which SQLite keeps edits until the last program closes the file."""
JOURNAL = "-journal"
_LOG_HEADER_SIZE = 32
_UNFINISHED_JOURNAL = b"\xd9\xd5\x05\xf9"
_PLAIN_TABLE = re.compile(r"CREATE TABLE\s", re.IGNORECASE)
_SPATIAL_INDEX = re.compile(r"""CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+) USING rtree ?\([\w, ]*\)""", re.IGNORECASE)


def geopackage_layers(file: File, files: Sequence[File], folder: Path, read_options: ReadOptions) -> list[StoredLayer]:
    """Return the layers of a copy of the file, to which its write-ahead log among ``files`` is applied."""
    beside = {other.name.lower(): other for other in files}
    journal = beside.get(file.name.lower() + JOURNAL)
    if journal and journal.read(4) == _UNFINISHED_JOURNAL:
        raise InputError(
            f"{journal.name} shows that writing to {file.name} has not finished. Open the GeoPackage in the program "
            "that wrote it, and close it."
        )
    path = file.copy(folder / "layer.gpkg")
    _apply_log(file, beside.get(file.name.lower() + LOG), path, read_options)
    with closing(sqlite3.connect(path)) as database:
        _check_schema(file.name, database)
        _check_systems(file.name, database)
        tables = database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns").fetchall()
    layers = []
    for table, geometry_type in tables:
        kind = kind_of(geometry_type)
        layers.append(StoredLayer(table, kind, partial(read_table, path, file.name, kind, table)))
    return layers


def _apply_log(file: File, log: File | None, copy: Path, read_options: ReadOptions) -> None:
    if log is None:
        uses_log = file.read(19)[18:] == b"\x02"
        if uses_log and file.path is None:
            read_options.note(
                f"{file.name} may keep its latest edits in {file.name}{LOG}, which did not come with it. If there is "
                "such a file, give both, or close the program that has the GeoPackage open.",
                code="write_ahead_log_absent",
            )
        return
    if log.size <= _LOG_HEADER_SIZE:
        return
    log.copy(copy.with_name(copy.name + LOG))
    with closing(sqlite3.connect(copy)) as database:
        _, _, pages = database.execute("PRAGMA wal_checkpoint").fetchone()
    if pages > 0:
        read_options.note(f"{file.name} was read with the edits in {log.name}.", code="write_ahead_log_applied")
    else:
        read_options.note(
            f"{log.name} is damaged or holds no saved edit, so {file.name} was read without it. Check that the shapes "
            "are up to date.",
            code="write_ahead_log_unusable",
        )


def _check_systems(name: str, database: sqlite3.Connection) -> None:
    cursor = database.execute("SELECT * FROM gpkg_spatial_ref_sys")
    columns = [column[0].lower() for column in cursor.description]
    for row in cursor:
        for column, value in zip(columns, row, strict=True):
            if column.startswith(("definition", "organization")):
                check_system(name, value.decode("latin-1") if isinstance(value, bytes) else str(value))


def _check_schema(name: str, database: sqlite3.Connection) -> None:
    """A view is a program, and a virtual table other than the spatial index can name another file."""
    for entry_type, table, sql in database.execute("SELECT type, name, coalesce(sql, '') FROM sqlite_master"):
        virtual = entry_type == "table" and not (_PLAIN_TABLE.match(sql) or _SPATIAL_INDEX.fullmatch(sql))
        if virtual or entry_type == "view":
            raise InputError(f"{name} holds a view or virtual table, '{table}'. Export the layer to a file of its own.")
