"""Shapefiles and GeoPackages. GDAL sees only a file whose format is already checked, so it opens nothing else."""

from __future__ import annotations

import re
import sqlite3
import struct
import tempfile
import warnings
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely

from engine.errors import InputError, listing
from engine.readers import limits
from engine.readers.codes import folded, match
from engine.readers.encodings import code_page, decoded
from engine.readers.geojson import read_geojson
from engine.readers.read_options import ReadOptions, ambiguous
from engine.readers.sources import ZIP, File, as_file, members, reading

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes

_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_WHOLE = (".gpkg", ".geojson", ".json")
_SHAPE_KINDS = {1: "point", 8: "point", 3: "line", 5: "polygon"}
_INDEX = r"""CREATE VIRTUAL TABLE ("[^"]*"|'[^']*'|\w+) USING rtree ?\([\w, ]*\)"""
_FORMATS = "a shapefile (zipped, or with all its parts), a GeoPackage or GeoJSON"


@dataclass(frozen=True)
class Layer:
    name: str
    fields: pd.DataFrame
    shapes: Shapes
    crs: str | None


def read_layer(source: object, read_options: ReadOptions, *, kind: str, chooser: str, name: str) -> Layer:
    """One layer, of polygons or of points where there is a choice. The setting ``chooser`` can name it."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, name)
    given = source if isinstance(source, list | tuple) else [source]
    files = [part if isinstance(part, File) else as_file(part) for part in given]
    if not files:
        raise InputError(f"{name}: no file was given. Give {_FORMATS}.")
    name = next((file.name for file in files if file.suffix == ".shp"), files[0].name)
    with reading(name, _FORMATS), tempfile.TemporaryDirectory(prefix="areawise-") as folder:
        files = [part for file in files for part in _unpacked(file)]
        main = _main_file(name, files, kind, chooser, read_options)
        limits.check(name, "bytes of polygons", main.size)
        start = main.read(100)
        if start.startswith(b"\x00\x00\x27\x0a"):
            fields, shapes, crs = _shapefile(main, files, Path(folder), read_options)
        elif start.startswith(b"SQLite format 3\x00"):
            fields, shapes, crs = _geopackage(main, Path(folder), kind, chooser, read_options)
        elif start.lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{"):
            fields, shapes, crs = read_geojson(main, read_options)
        else:
            raise InputError(f"{main.name} is not {_FORMATS}. Convert it to one of these.")
    return Layer(name, fields, shapes, crs)


def _from_frame(frame: Any, name: str) -> Layer:
    if getattr(frame, "active_geometry_name", None) not in frame.columns:
        raise InputError(f"{name} must be a GeoDataFrame with a geometry column, or {_FORMATS}.")
    fields = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    keep_index = any(level is not None and level not in fields.columns for level in fields.index.names)
    shapes = shapely.from_wkb(shapely.to_wkb(frame.geometry.to_numpy()))
    return Layer(name, fields.reset_index(drop=not keep_index), shapes, frame.crs.srs if frame.crs else None)


def _unpacked(file: File) -> list[File]:
    """A zip's members, a shapefile on disk with its other parts, or the file itself."""
    if file.read(4).startswith(ZIP):
        return members(file, "bytes of polygons")
    if file.path and file.suffix in _PARTS:
        parts = (p for p in file.path.parent.iterdir() if p.stem == file.path.stem and p.suffix.lower() in _PARTS)
        return [as_file(part) for part in sorted(parts) if part.stat().st_size]
    return [file]


def _stem(file: File) -> str:
    return str(PurePosixPath(file.name).with_suffix(""))


def _main_file(name: str, files: Sequence[File], kind: str, chooser: str, read_options: ReadOptions) -> File:
    mains = {file.name: file for file in files if file.suffix in (".shp", *_WHOLE)}
    mains = {key: file for key, file in mains.items() if file.suffix != ".json"} or mains
    if not mains:
        if any(file.suffix in _PARTS for file in files):
            raise InputError(
                f"{name}: the shapefile's .shp part is missing. Give its .shp, .shx, .dbf and .prj together."
            )
        if len(files) != 1:
            raise InputError(f"{name} holds no shapefile, GeoPackage or GeoJSON. Give one of these.")
        return files[0]
    if len(mains) == 1:
        return next(iter(mains.values()))
    short = [PurePosixPath(key).stem for key in mains]
    by_name = dict(zip(short if len(set(short)) == len(short) else mains, mains.values(), strict=True))
    kinds = {
        key: _SHAPE_KINDS.get(int.from_bytes(file.read(36)[32:], "little") % 10) if file.suffix == ".shp" else kind
        for key, file in by_name.items()
    }
    return by_name[_choose(name, kinds, kind, chooser, read_options)]


def _choose(name: str, kinds: dict[str, str | None], kind: str, chooser: str, read_options: ReadOptions) -> str:
    if len(kinds) == 1:
        return next(iter(kinds))
    suitable = [layer for layer, its in kinds.items() if its == kind] or list(kinds)
    if wanted := getattr(read_options, chooser):
        if found := match([wanted], list(kinds), (folded, lambda text: PurePosixPath(text).stem)):
            return found[wanted]
        raise ambiguous(f"{name} has no layer '{wanted}'.", chooser, f"to one of {listing(suitable, 20)}")
    if len(suitable) > 1:
        raise ambiguous(f"{name} holds {len(suitable)} layers.", chooser, f"to one of {listing(suitable, 20)}")
    read_options.note(f"{name} holds {len(kinds)} layers. Its only {kind} layer, '{suitable[0]}', was read.")
    return suitable[0]


def _read(path: Path, name: str, kind: str, **options: Any) -> tuple[pd.DataFrame, Shapes, str | None]:
    import pyogrio.raw

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        about, _, geometries, columns = pyogrio.raw.read(path, datetime_as_string=True, **options)
    limits.check(name, "polygons" if kind == "polygon" else "rows", len(geometries))
    fields = pd.DataFrame(dict(zip(about["fields"], columns, strict=True)), index=range(len(geometries)))
    return fields, shapely.from_wkb(geometries, on_invalid="fix"), about["crs"]


def _shapefile(
    main: File, files: Sequence[File], folder: Path, read_options: ReadOptions
) -> tuple[pd.DataFrame, Shapes, str | None]:
    parts = {file.suffix: file for file in files if _stem(file).lower() == _stem(main).lower()} | {".shp": main}
    if absent := [suffix for suffix in (".shx", ".dbf") if suffix not in parts]:
        absent += [".prj"] * (".prj" not in parts)
        raise InputError(
            f"{main.name} is only part of a shapefile: its {' and '.join(absent)} must come with it. "
            "Give all the parts together, or a zip of them."
        )
    limits.check(main.name, "vertices", main.size // 32)
    records = (parts[".shx"].size - 100) // 8
    rows, heading, width = struct.unpack("<4xIHH", parts[".dbf"].read(12).ljust(12))
    for part, size in ((main, 2 * int.from_bytes(main.read(28)[24:], "big")), (parts[".dbf"], heading + rows * width)):
        if part.size < size:
            raise InputError(f"{part.name} is cut short. Copy or export the shapefile again.")
    if records != rows:
        raise InputError(
            f"{main.name} has {records:,} shapes, but its .dbf has {rows:,} rows: the parts do not belong together. "
            "Export the shapefile again."
        )
    for suffix in (".shp", ".shx", ".dbf"):
        parts[suffix].copy(folder / f"layer{suffix}")
    kind = _SHAPE_KINDS.get(int.from_bytes(main.read(36)[32:], "little") % 10, "polygon")
    limits.check(main.name, "polygons" if kind == "polygon" else "rows", records)
    # Latin-1 keeps every byte, so that the true encoding can be judged afterwards.
    fields, shapes, _ = _read(folder / "layer.shp", main.name, kind, encoding="ISO-8859-1")
    declared = parts[".cpg"].read(40).decode("latin-1").strip() if ".cpg" in parts else None
    crs = parts[".prj"].read(100_000).decode("latin-1").strip("\xef\xbb\xbf\x00 \r\n") if ".prj" in parts else None
    return _recoded(main.name, fields, declared, read_options), shapes, crs or None


def _recoded(name: str, fields: pd.DataFrame, declared: str | None, read_options: ReadOptions) -> pd.DataFrame:
    texts = [column for column in fields if fields[column].dtype.kind == "O"]
    words = {*fields.columns, *(word for column in texts for word in fields[column].dropna().unique())}
    odd = sorted(word for word in words if isinstance(word, str) and not word.isascii())
    if not odd:
        return fields
    raw = [word.encode("latin-1") for word in odd]
    page = re.sub(r"^(?:ansi |oem )?(\d{3,4})$", r"cp\1", re.sub(r"^8859-?", "iso8859-", (declared or "").lower()))
    # A field of fixed width may cut the last letter of a long value in two.
    if np.mean([decoded(word, "utf-8") is not None for word in raw]) >= 0.8:
        encoding = "utf-8"
    else:
        encoding = code_page(name, b"\n".join(raw), read_options, page or None)
    if page and raw[0].decode(encoding, "ignore") != decoded(raw[0], page):
        read_options.note(f"{name}: its .cpg says {declared}, but its text was read as {encoding}.")
    spelt = {word: data.decode(encoding, "ignore") for word, data in zip(odd, raw, strict=True)}
    for column in texts:
        fields[column] = fields[column].map(lambda word: spelt.get(word, word))
    return fields.rename(columns=spelt)


def _geopackage(
    file: File, folder: Path, kind: str, chooser: str, read_options: ReadOptions
) -> tuple[pd.DataFrame, Shapes, str | None]:
    path = file.copy(folder / "layer.gpkg")
    with closing(sqlite3.connect(path)) as database:
        schema = database.execute("SELECT type, name, coalesce(sql, '') FROM sqlite_master").fetchall()
        # A view is a program, and a virtual table other than the spatial index can name another file.
        for sort, table, sql in schema:
            plain = sort != "table" or re.match(r"CREATE TABLE\s", sql, re.I) or re.fullmatch(_INDEX, sql, re.I)
            if sort == "view" or not plain:
                raise InputError(
                    f"{file.name} holds a view or virtual table, '{table}'. Export the layer to a file of its own."
                )
        layers = database.execute("SELECT table_name, geometry_type_name FROM gpkg_geometry_columns").fetchall()
    if not layers:
        raise InputError(f"{file.name} holds no layer of shapes. Give {_FORMATS}.")
    kinds = {name: next((k for k in ("point", "line") if k in its.lower()), "polygon") for name, its in layers}
    layer = _choose(file.name, dict(kinds), kind, chooser, read_options)
    return _read(path, file.name, kinds[layer], layer=layer)
