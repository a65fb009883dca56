"""GeoJSON, read without GDAL, which would follow the addresses that such a file can hold."""

from __future__ import annotations

import json
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import shapely.geometry

from engine.errors import InputError
from engine.readers import limits
from engine.readers.encodings import code_page, decoded
from engine.readers.read_options import ReadOptions
from engine.readers.sources import File
from engine.spatial.projection import LON_LAT

if TYPE_CHECKING:
    from engine.spatial.projection import Shapes


def read_geojson(file: File, read_options: ReadOptions) -> tuple[pd.DataFrame, Shapes, str | None]:
    limits.check_memory(file.name, 12 * file.size)
    data = file.read()
    limits.check(file.name, "vertices", data.count(b"]") // 2)
    text = decoded(data, json.detect_encoding(data))
    if text is None:
        words = b"\n".join(re.findall(rb'[^"]{0,40}[\x80-\xff][^"]{0,40}', data[: 16 * 1024**2]))
        text = data.decode(code_page(file.name, words, read_options))
    document = json.loads(text)
    if document.get("type") not in ("FeatureCollection", "Feature"):
        raise InputError(f"{file.name} is JSON, but not GeoJSON features. Export it as GeoJSON.")
    features = document.get("features", [document])
    shapes = np.empty(len(features), dtype=object)
    shapes[:] = [_shape(feature.get("geometry")) for feature in features]
    fields = pd.DataFrame([_fields(feature) for feature in features], index=range(len(features)), dtype=object)
    return fields, shapes, _declared(document.get("crs"))


def _fields(feature: dict[str, Any]) -> dict[str, Any]:
    fields = feature.get("properties") or {}
    if "id" in feature and "id" not in fields:
        fields["id"] = feature["id"]
    return {name: value for name, value in fields.items() if not isinstance(value, list | dict)}


def _shape(geometry: dict[str, Any] | None) -> shapely.Geometry | None:
    if not geometry:
        return None
    if geometry["type"] in ("Polygon", "MultiPolygon"):
        parts = [geometry["coordinates"]] if geometry["type"] == "Polygon" else geometry["coordinates"]
        rings = [
            [[point[:3] for point in ring] for ring in part if len(ring) > 2]
            for part in parts
            if part and len(part[0]) > 2
        ]
        polygons = [shapely.Polygon(part[0], part[1:]) for part in rings]
        return polygons[0] if len(polygons) == 1 else shapely.MultiPolygon(polygons)
    return shapely.geometry.shape(geometry)


def _declared(crs: Any) -> str | None:
    """The standard's longitude and latitude, unless the file names an EPSG code. A link is never followed."""
    if crs is None or "CRS84" in str(crs):
        return LON_LAT
    code = re.search(r"EPSG(?::[\d.]*)?:(\d+)\b|'code': (\d+)", str(crs), re.IGNORECASE)
    return f"EPSG:{code[1] or code[2]}" if code else None
