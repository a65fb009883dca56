"""TopoJSON, whose shapes are put together from shared arcs. Each of its objects is a layer."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from engine.arrays import Floats
from engine.readers import limits
from engine.readers.vectors.geojson import attributes, declared_system, shape
from engine.readers.vectors.layer import Layer, StoredLayer, kind_of, layer_of


def topojson_layers(name: str, topology: dict[str, Any]) -> list[StoredLayer]:
    layers = []
    for title, item in topology["objects"].items():
        features = item["geometries"] if item.get("type") == "GeometryCollection" else [item]
        kinds = {kind_of(feature["type"]) for feature in features if feature.get("type")}
        kind = kinds.pop() if len(kinds) == 1 else None
        layers.append(StoredLayer(title, kind, partial(_read, name, topology, features)))
    return layers


def _read(name: str, topology: dict[str, Any], features: list[dict[str, Any]]) -> Layer:
    arcs = _Arcs(name, topology)
    shapes = [shape(arcs.geometry(feature)) for feature in features]
    return layer_of(name, [attributes(feature) for feature in features], shapes, declared_system(topology))


class _Arcs:
    """The arcs of a topology in true coordinates, from which its geometries are written as GeoJSON."""

    def __init__(self, name: str, topology: dict[str, Any]) -> None:
        self.name = name
        self.transform = topology.get("transform")
        self.arcs = [self._decoded(arc) for arc in topology.get("arcs", [])]
        self.vertices = 0

    def _decoded(self, positions: list[list[float]]) -> Floats:
        """With a transform, each position is a whole number of steps from the one before."""
        xy = np.array([position[:2] for position in positions], dtype=float).reshape(-1, 2)
        if not self.transform:
            return xy
        return xy.cumsum(axis=0) * self.transform["scale"] + self.transform["translate"]

    def _ring(self, numbers: list[int]) -> list[list[float]]:
        """Arc ~i is arc i backwards, and each arc starts where the one before it ends."""
        arcs = [self.arcs[i] if i >= 0 else self.arcs[~i][::-1] for i in numbers]
        # An arc may be used any number of times, so the file's size does not bound this count.
        self.vertices += sum(map(len, arcs))
        limits.check(self.name, "vertices", self.vertices)
        limits.check_memory(self.name, 150 * self.vertices)
        if not arcs:
            return []
        return np.concatenate([arcs[0], *(arc[1:] for arc in arcs[1:])]).tolist()

    def geometry(self, item: dict[str, Any]) -> dict[str, Any] | None:
        """Return the polygons or the point of an item as GeoJSON, and None for anything else."""
        if item.get("type") == "Point":
            return {"type": "Point", "coordinates": self._decoded([item["coordinates"]])[0].tolist()}
        polygons = self._polygons(item)
        return {"type": "MultiPolygon", "coordinates": polygons} if polygons else None

    def _polygons(self, item: dict[str, Any]) -> list[Any]:
        if item.get("type") == "GeometryCollection":
            return [polygon for member in item["geometries"] for polygon in self._polygons(member)]
        if item.get("type") not in ("Polygon", "MultiPolygon"):
            return []
        polygons = [item["arcs"]] if item["type"] == "Polygon" else item["arcs"]
        return [[self._ring(ring) for ring in polygon] for polygon in polygons]
