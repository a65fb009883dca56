"""Layers of shapes, with one module for each format. The format is told from the content."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd
import shapely

from engine.errors import InputError, listing
from engine.readers import limits
from engine.readers.codes import folded, match
from engine.readers.read_options import ReadOptions, ambiguous
from engine.readers.sources import ZIP, File, Upload, as_file, members, reading
from engine.readers.vectors import geodatabase, geopackage, geoparquet, kml, shapefile, topojson
from engine.readers.vectors.geojson import geojson_layer, read_json
from engine.readers.vectors.layer import Layer, StoredLayer

__all__ = ["POLYGON_SUFFIXES", "Layer", "read_layer"]

_PREFERRED_SUFFIXES = (
    (".shp", ".gpkg", ".geojson"),
    (".gdbtable", ".topojson", ".kml", ".geoparquet"),
    (".json",),
    (".parquet",),
)
"""Among several files, those of a later group are taken only if there are none of an earlier one."""
_SQLITE_SUFFIXES = (".gpkg-wal", ".gpkg-shm", ".gpkg-journal")

POLYGON_SUFFIXES = (
    *shapefile.PARTS,
    ".gpkg",
    ".gpkg-wal",
    ".geojson",
    ".topojson",
    ".json",
    ".kml",
    ".kmz",
    ".parquet",
    ".geoparquet",
    ".zip",
    ".gz",
)
"""The usual endings, in lower case, of the files that are read as polygons, and of the parts that come with them."""

LayerMatcher = Callable[[Mapping[str, StoredLayer]], str | None]
"""Gives the name of the one layer that suits a study, or None."""

_FORMATS = (
    "a shapefile (zipped, or with all its parts), a GeoPackage, GeoJSON, TopoJSON, KML, GeoParquet or a zipped file "
    "geodatabase"
)
_BEFORE_TEXT = b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n"


def read_layer(
    source: object,
    read_options: ReadOptions,
    *,
    kind: str,
    chooser: str,
    name: str,
    matcher: LayerMatcher | None = None,
) -> Layer:
    """Return one layer of a file, of several files that belong together, or of a GeoDataFrame.

    Where there are several, the setting named ``chooser`` can name one. Otherwise it is the only one of that
    ``kind``, polygon or point, or the one that ``matcher`` finds. ``name`` is what messages call a
    GeoDataFrame.
    """
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, name)
    given = source if isinstance(source, list | tuple) else [source]
    files = [part if isinstance(part, File) else as_file(part) for part in given if not _is_empty_log(part)]
    if not files:
        raise InputError(f"{name}: no file was given. Give {_FORMATS}.")
    name = next((file.name for file in files if file.suffix in (".shp", ".gpkg")), files[0].name)
    with reading(name, _FORMATS), tempfile.TemporaryDirectory(prefix="areawise-") as folder:
        files = [part for file in files for part in _unpacked(file)]
        layers = _stored_layers(name, files, Path(folder), read_options)
        return replace(_chosen(name, layers, kind, chooser, matcher, read_options), name=name)


def _is_empty_log(part: object) -> bool:
    return isinstance(part, Upload) and not part.data and part.name.lower().endswith(_SQLITE_SUFFIXES)


def _from_frame(frame: Any, name: str) -> Layer:
    if getattr(frame, "active_geometry_name", None) not in frame.columns:
        raise InputError(f"{name} must be a GeoDataFrame with a geometry column, or {_FORMATS}.")
    fields = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    keep_index = any(level is not None and level not in fields.columns for level in fields.index.names)
    shapes = shapely.from_wkb(shapely.to_wkb(frame.geometry.to_numpy()))
    return Layer(name, fields.reset_index(drop=not keep_index), shapes, frame.crs.srs if frame.crs else None)


def _unpacked(file: File) -> list[File]:
    """Return a zip's members, or the file with those parts of it that lie beside it on disk."""
    if file.read(4).startswith(ZIP):
        return members(file, "bytes of polygons")
    if file.path and file.suffix in shapefile.PARTS:
        namesakes = sorted(path for path in file.path.parent.iterdir() if path.stem == file.path.stem)
        return [as_file(path) for path in namesakes if path.suffix.lower() in shapefile.PARTS and path.stat().st_size]
    if file.path and file.read(16) == geopackage.SIGNATURE:
        endings = (geopackage.LOG, geopackage.JOURNAL)
        logs = {file.name + ending: Path(f"{file.path.resolve()}{ending}") for ending in endings}
        present = {name: path for name, path in logs.items() if path.is_file() and path.stat().st_size}
        return [file, *(replace(as_file(path), name=name) for name, path in present.items())]
    return [file]


def _main_files(name: str, files: Sequence[File]) -> list[File]:
    """Return the files that hold layers, without their parts and whatever else came with them."""
    files = [file for file in files if not file.name.lower().endswith((geopackage.LOG, geopackage.JOURNAL))]
    files = [file for file in files if file.suffix != ".gdbtable" or geodatabase.is_catalogue(file)]
    for suffixes in _PREFERRED_SUFFIXES:
        by_name = {file.name: file for file in files if file.suffix in suffixes}
        if by_name:
            return list(by_name.values())
    if any(file.suffix in shapefile.PARTS for file in files):
        raise InputError(f"{name}: the shapefile's .shp part is missing. Give its .shp, .shx, .dbf and .prj together.")
    if len(files) != 1:
        raise InputError(f"{name} holds no file of shapes. Give {_FORMATS}.")
    return list(files)


def _stem(main: File) -> str:
    path = PurePosixPath(main.name)
    return path.parent.stem if geodatabase.is_catalogue(main) else path.stem


def _stored_layers(name: str, files: Sequence[File], folder: Path, read_options: ReadOptions) -> list[StoredLayer]:
    """Return the layers of all the files. Among several files, each layer is called after its file."""
    mains = _main_files(name, files)
    stems = [_stem(main) for main in mains]
    labels = stems if len(set(stems)) == len(stems) else [main.name for main in mains]
    layers = []
    for label, main in zip(labels, mains, strict=True):
        own = _layers_in(name, main, files, Path(tempfile.mkdtemp(dir=folder)), read_options)
        if len(mains) > 1:
            own = [replace(layer, name=label if len(own) == 1 else f"{label}/{layer.name}") for layer in own]
        layers += own
    if not layers:
        raise InputError(f"{name} holds no layer of shapes. Give {_FORMATS}.")
    return layers


def _layers_in(
    name: str, main: File, files: Sequence[File], folder: Path, read_options: ReadOptions
) -> list[StoredLayer]:
    limits.check(main.name, "bytes of polygons", main.size)
    start = main.read(100)
    if start.startswith(shapefile.SIGNATURE):
        return shapefile.shapefile_layers(main, files, folder, read_options)
    if start.startswith(geopackage.SIGNATURE):
        return geopackage.geopackage_layers(main, files, folder, read_options)
    if geodatabase.is_catalogue(main):
        return geodatabase.geodatabase_layers(name, main, files, folder)
    if start.startswith(geoparquet.SIGNATURE):
        return [StoredLayer(main.name, None, partial(geoparquet.read_geoparquet, main))]
    if start.lstrip(_BEFORE_TEXT).startswith(b"{"):
        document = read_json(main, read_options)
        if document.get("type") == "Topology":
            return topojson.topojson_layers(main.name, document)
        return [StoredLayer(main.name, None, partial(geojson_layer, main.name, document))]
    if kml.is_kml(main):
        return [StoredLayer(main.name, None, partial(kml.read_kml, main, read_options))]
    raise InputError(f"{main.name} is not {_FORMATS}. Convert it to one of these.")


def _chosen(
    name: str,
    layers: Sequence[StoredLayer],
    kind: str,
    chooser: str,
    matcher: LayerMatcher | None,
    read_options: ReadOptions,
) -> Layer:
    if len(layers) == 1:
        return layers[0].read()
    by_name = {layer.name: layer for layer in layers}
    suitable = [layer.name for layer in layers if layer.kind in (kind, None)] or list(by_name)
    remedy = f"to one of {listing(suitable, 20)}"
    wanted = getattr(read_options, chooser)
    if wanted:
        found = match([wanted], list(by_name), (folded, lambda text: PurePosixPath(text).stem))
        if not found:
            raise ambiguous(f"{name} has no layer '{wanted}'.", chooser, remedy)
        return by_name[found[wanted]].read()
    if len(suitable) == 1:
        chosen: str | None = suitable[0]
        reason = f"Its only {kind} layer"
    else:
        chosen = matcher({layer: by_name[layer] for layer in suitable}) if matcher else None
        reason = "The one that matches the area codes"
    if chosen is None:
        raise ambiguous(f"{name} holds {len(suitable)} layers.", chooser, remedy)
    read_options.note(f"{name} holds {len(layers)} layers. {reason}, '{chosen}', was read.", code="layer_chosen")
    return by_name[chosen].read()
