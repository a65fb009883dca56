"""Reading with GDAL, which follows the paths and addresses that some formats hold.

It is therefore given only a copy, under a fixed name, of a file whose format has been checked.
"""

from __future__ import annotations

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
import shapely

from engine.errors import InputError
from engine.readers.vectors.layer import Layer, check_count
from engine.spatial.external_files import names_a_file


def check_system(name: str, definition: str) -> None:
    """Refuse a coordinate system that GDAL would parse on opening the file, if that could open another."""
    if names_a_file(definition):
        raise InputError(
            f"{name} has a coordinate system that names a grid or another file, which is never opened. Export the "
            "layer in a system with an EPSG code."
        )


def list_copy(path: Path) -> list[tuple[str, str | None]]:
    """Return each table's name and its type of geometry, if it has one."""
    import pyogrio

    with warnings.catch_warnings(action="ignore"):
        return [(table, geometry_type) for table, geometry_type in pyogrio.list_layers(path)]


def read_copy(path: Path, name: str, kind: str, primary_key: str = "", **options: Any) -> Layer:
    """Return a layer, with its feature ids as a last column if ``primary_key`` names one."""
    import pyogrio.raw

    with warnings.catch_warnings(action="ignore"):
        about, ids, geometries, columns = pyogrio.raw.read(path, datetime_as_string=True, return_fids=True, **options)
    check_count(name, kind, len(geometries))
    fields = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)), index=range(len(geometries)))
    layer = Layer(name, fields, shapely.from_wkb(geometries, on_invalid="fix"), about["crs"])
    if not primary_key or primary_key in fields:
        return layer
    counts_rows = ids.max(initial=0) <= 2 * len(ids)
    return replace(layer, fields=fields.assign(**{primary_key: ids}), row_number=primary_key if counts_rows else None)


def read_table(path: Path, name: str, kind: str, table: str) -> Layer:
    """Return a table of a database, with its primary key."""
    import pyogrio

    with warnings.catch_warnings(action="ignore"):
        about = pyogrio.read_info(path, layer=table)
    check_count(name, kind, about["features"])
    return read_copy(path, name, kind, about["fid_column"], layer=table)
