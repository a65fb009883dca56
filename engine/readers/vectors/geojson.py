"""GeoJSON, read without GDAL, which would follow the addresses that such a file can hold."""

from __future__ import annotations

import json
import re
from typing import Any

import shapely.geometry

from engine.errors import InputError
from engine.readers import limits
from engine.readers.encodings import code_page, decoded
from engine.readers.read_options import ReadOptions
from engine.readers.sources import File
from engine.readers.vectors.layer import Layer, layer_of
from engine.spatial.projection import LON_LAT


def read_json(file: File, read_options: ReadOptions) -> dict[str, Any]:
    limits.check_memory(file.name, 12 * file.size)
    data = file.read()
    limits.check(file.name, "vertices", data.count(b"]") // 2)
    text = decoded(data, json.detect_encoding(data))
    if text is None:
        words = b"\n".join(re.findall(rb'[^"]{0,40}[\x80-\xff][^"]{0,40}', data[: 16 * 1024**2]))
        text = data.decode(code_page(file.name, words, read_options))
    return json.loads(text)


def geojson_layer(name: str, document: dict[str, Any]) -> Layer:
    if document.get("type") not in ("FeatureCollection", "Feature"):
        raise InputError(f"{name} is JSON, but not GeoJSON features or TopoJSON. Export it as GeoJSON.")
    features = document.get("features", [document])
    records = [attributes(feature) for feature in features]
    shapes = [shape(feature.get("geometry")) for feature in features]
    return layer_of(name, records, shapes, declared_system(document))


def attributes(feature: dict[str, Any]) -> dict[str, Any]:
    """Return a feature's id and its properties, other than nested ones."""
    fields = feature.get("properties") or {}
    if "id" in feature and "id" not in fields:
        fields["id"] = feature["id"]
    return {name: value for name, value in fields.items() if not isinstance(value, list | dict)}


def shape(geometry: dict[str, Any] | None) -> shapely.Geometry | None:
    """Return the shape of a geometry. Open rings are closed, and those of fewer than three points left out."""
    if not geometry:
        return None
    if geometry["type"] not in ("Polygon", "MultiPolygon"):
        return shapely.geometry.shape(geometry)
    parts = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
    polygons = []
    for part in parts:
        if part and len(part[0]) > 2:
            shell, *holes = ([point[:3] for point in ring] for ring in part if len(ring) > 2)
            polygons.append(shapely.Polygon(shell, holes))
    return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)


def declared_system(document: dict[str, Any]) -> str | None:
    """Return the standard's longitude and latitude, unless the file names an EPSG code. A link is never followed."""
    crs = document.get("crs")
    if crs is None or "CRS84" in str(crs):
        return LON_LAT
    code = re.search(r"EPSG(?::[\d.]*)?:(\d+)\b|'code': (\d+)", str(crs), re.IGNORECASE)
    return f"EPSG:{code[1] or code[2]}" if code else None
