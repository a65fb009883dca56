"""Shapes and colours in the compact form that the browser's map (``assets/map``) reads. Nothing here draws."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from engine.cartography.palettes import TEXTURES, css, is_dark
from engine.cartography.shapes import Shapes, label_places, single_parts

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from engine.arrays import Flags, Floats, Ints

_STEPS = 2**21
"""Across the longer side of a map: two metres, for a country 4,000 km wide."""
_EARTH_RADIUS = 6_371_009.0


def compact_json(value: Any) -> str:
    return json.dumps(value, separators=(",", ":"))


def _mercator(degrees: ArrayLike) -> Floats:
    """Return longitudes and latitudes on Mercator's projection of a sphere with radius 1."""
    longitude, latitude = np.reshape(degrees, (-1, 2)).T
    return np.column_stack([np.radians(longitude), np.arcsinh(np.tan(np.radians(np.clip(latitude, -85, 85))))])


@dataclass(frozen=True)
class Grid:
    """Whole steps east and south from the north-west corner of a study's shapes, in Web Mercator."""

    shapes: Shapes
    west: float
    north: float
    step: float

    @classmethod
    def of(cls, shapes: Shapes) -> Grid:
        (west, south), (east, north) = _mercator(shapes.bounds).tolist()
        return cls(shapes, west, north, (max(east - west, north - south) or 1e-4) / _STEPS)

    def described(self, length_unit: str) -> dict[str, Any]:
        """What the browser needs for a street map and a scale bar. A plane's longer side lies on one degree."""
        side = float(np.ptp(np.reshape(self.shapes.extent, (2, 2)), axis=0).max()) or 1.0
        radius, unit = (_EARTH_RADIUS, "metres") if self.shapes.on_earth else (math.degrees(side), length_unit)
        corner = {"west": self.west, "north": self.north, "step": self.step}
        return {**corner, "box": self.box(self.shapes.bounds), "radius": radius, "unit": unit}

    def box(self, bounds: Sequence[float]) -> list[int]:
        """Return the left, top, right and bottom of (west, south, east, north) in degrees."""
        (left, bottom), (right, top) = self._of_degrees(bounds).tolist()
        return [left, top, right, bottom]

    def places(self, points: ArrayLike) -> Ints:
        """Return points of the study's own system on the grid."""
        return self._of_degrees(self.shapes.to_screen(points))

    def _of_degrees(self, degrees: ArrayLike) -> Ints:
        return np.rint((_mercator(degrees) - [self.west, self.north]) / [self.step, -self.step]).astype(np.int64)

    def polygons(self, geometries: Sequence[Any]) -> dict[str, Any]:
        """Holes wind against their outer rings, which is how a canvas tells them apart."""
        parts, owner = single_parts(geometries, shapely.GeometryType.POLYGON)
        rings, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
        return self._paths(rings, owner[part], len(geometries))

    def lines(self, geometries: Sequence[Any]) -> dict[str, Any]:
        return self._paths(*single_parts(geometries, shapely.GeometryType.LINESTRING), len(geometries))

    def points(self, points: ArrayLike) -> dict[str, Any]:
        xy = np.reshape(points, (-1, 2))
        return self._paths(shapely.points(xy), np.arange(len(xy)), len(xy))

    def areas(self) -> dict[str, Any]:
        """Return the polygons with their names, the place for each name, and the side of a square as large as each."""
        anchors, sides = label_places(self.shapes.geometries)
        found = sides > 0
        places = np.zeros(anchors.shape, np.int64)
        steps = np.zeros(len(sides), np.int64)
        places[found] = self.places(anchors[found])
        # The length of a short way north tells how the grid stretches the ground there.
        northwards = self.places(anchors[found] + np.outer(sides[found], [0, 0.25])) - places[found]
        steps[found] = 4 * np.hypot(*northwards.T)
        labels = {"names": self.shapes.names, "anchors": places.ravel().tolist(), "sides": steps.tolist()}
        return self.polygons(list(self.shapes.geometries)) | labels

    def _paths(self, paths: Any, owner: Ints, count: int) -> dict[str, Any]:
        """Each point is written as the step from the one before, which takes few digits."""
        steps = np.diff(self.places(shapely.get_coordinates(paths)), axis=0, prepend=0)
        return {
            "steps": steps.ravel().tolist(),
            "pathEnds": np.cumsum(shapely.get_num_coordinates(paths)).tolist(),
            "shapeEnds": np.cumsum(np.bincount(owner, minlength=count)).tolist(),
        }


def on_white(fills: ArrayLike) -> np.ndarray:
    """Translucent colours as they look on a white page. A dark texture needs that under it on a dark page too."""
    colours = np.asarray(fills, float)
    blended = 255 + (colours - 255) * colours[..., 3:] / 255
    blended[..., 3] = 255
    return blended.round().astype(np.uint8)


def styles(fills: ArrayLike, textures: Mapping[str, Flags]) -> dict[str, Any]:
    """Return each distinct fill with its textures, and a text whose letters, from "0" on, give each shape's style."""
    colours = np.array(fills, np.uint8).reshape(-1, 4)
    code = np.zeros(len(colours), np.int64)
    for where in textures.values():
        colours[where] = np.where(colours[where, 3:] > 0, on_white(colours[where]), 0)
        code = 2 * code + where
    _, first, index = np.unique(code << 32 | colours.view(np.uint32).ravel(), return_index=True, return_inverse=True)
    distinct = [
        {
            "fill": css(colours[shape]),
            "dark": bool(is_dark(on_white(colours[shape]))),
            "textures": [_texture(name) for name, where in textures.items() if where[shape]],
        }
        for shape in first
    ]
    return {"styles": distinct, "index": (index + ord("0")).astype("<u2").tobytes().decode("utf-16-le")}


def _texture(name: str) -> dict[str, Any]:
    texture = TEXTURES[name]
    return {"pattern": texture.pattern, "ink": css(texture.ink), "width": texture.width}
