"""Esri file geodatabases, which come as a zip of their folder."""

from __future__ import annotations

import html
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path, PurePosixPath

from engine.readers import limits
from engine.readers.sources import File
from engine.readers.vectors.gdal import check_system, list_copy, read_table
from engine.readers.vectors.layer import StoredLayer, kind_of

CATALOGUE = "a00000001.gdbtable"
_TABLE_OR_ROW_INDEX = re.compile(r"a[0-9a-f]{8}\.gdbtabl[ex]")


def is_catalogue(file: File) -> bool:
    return PurePosixPath(file.name).name.lower() == CATALOGUE


def geodatabase_layers(name: str, catalogue: File, files: Sequence[File], folder: Path) -> list[StoredLayer]:
    """Return the feature classes. Only tables are copied, so GDAL can take the folder for nothing else."""
    path = folder / "layer.gdb"
    path.mkdir()
    for file in files:
        member = PurePosixPath(file.name)
        if member.parent == PurePosixPath(catalogue.name).parent and _TABLE_OR_ROW_INDEX.fullmatch(member.name.lower()):
            if file.suffix == ".gdbtable":
                _check_systems(name, file)
            file.copy(path / member.name.lower())
    return [
        StoredLayer(table, kind_of(geometry_type), partial(read_table, path, name, kind_of(geometry_type), table))
        for table, geometry_type in list_copy(path)
        if geometry_type
    ]


def _check_systems(name: str, table: File) -> None:
    """A table states its system among its field definitions, in UTF-16. The table of items repeats it in XML."""
    limits.check_memory(name, table.size)
    data = table.read()
    start = int.from_bytes(data[32:40], "little")
    length = int.from_bytes(data[start : start + 4], "little")
    check_system(name, data[start + 4 : start + 4 + length].replace(b"\x00", b"").decode("latin-1"))
    for element in re.finditer(rb"<WKT\b(.*?)(?:</WKT|\Z)", data, re.IGNORECASE | re.DOTALL):
        check_system(name, html.unescape(element[1].decode("latin-1")))
