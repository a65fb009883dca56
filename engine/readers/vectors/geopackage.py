"""GeoPackages."""

from __future__ import annotations

import re
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path

from engine.errors import InputError
from engine.readers.sources import File
from engine.readers.vectors.gdal import read_copy
from engine.readers.vectors.layer import StoredLayer, kind_of

SIGNATURE = b"SQLite format 3\x00"
_PLAIN_TABLE = re.compile(r"CREATE TABLE\s", re.IGNORECASE)
_SPATIAL_INDEX = re.compile(r"""CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+) USING rtree ?\([\w, ]*\)""", re.IGNORECASE)


def geopackage_layers(file: File, folder: Path) -> list[StoredLayer]:
    path = file.copy(folder / "layer.gpkg")
    with closing(sqlite3.connect(path)) as database:
        _check_schema(file.name, database)
        tables = database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns").fetchall()
    layers = []
    for table, geometry_type in tables:
        kind = kind_of(geometry_type)
        layers.append(StoredLayer(table, kind, partial(read_copy, path, file.name, kind, layer=table)))
    return layers


def _check_schema(name: str, database: sqlite3.Connection) -> None:
    """A view is a program, and a virtual table other than the spatial index can name another file."""
    for entry_type, table, sql in database.execute("SELECT type, name, coalesce(sql, '') FROM sqlite_master"):
        virtual = entry_type == "table" and not (_PLAIN_TABLE.match(sql) or _SPATIAL_INDEX.fullmatch(sql))
        if virtual or entry_type == "view":
            raise InputError(f"{name} holds a view or virtual table, '{table}'. Export the layer to a file of its own.")
