"""Areas, contours and the scale bar, drawn on a printed map's axes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from engine.cartography.page import GREY, INK, font
from engine.cartography.painting import Painting
from engine.cartography.palettes import TEXTURES, css
from engine.cartography.shapes import Geometries, Shapes, single_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from engine.arrays import Floats
    from engine.cartography.contours import Contours

_MOST_BORDERED = 5000
"""With more shapes than this, their borders would hide their colours."""


def draw_areas(axes: Axes, drawn: Shapes, painting: Painting) -> None:
    outlines = _outlines(drawn.geometries[drawn.painting_order])
    fills = painting.fills[drawn.painting_order] / 255
    is_bordered = len(outlines) <= _MOST_BORDERED
    seams = 0 if is_bordered else 0.1 * (fills[:, 3] == 1)  # an edge in the fill's own colour closes them
    axes.add_collection(PathCollection(outlines, facecolors=fills, edgecolors=fills, linewidths=seams, zorder=1))
    for name, where in painting.textures.items():
        _texture(axes, name, drawn.strokes(name, where))
    if is_bordered:
        width = min(0.6, 5 / math.sqrt(len(outlines)))
        axes.add_collection(PathCollection(outlines, facecolors="none", edgecolors="white", linewidths=width, zorder=3))
    _edge(axes, drawn)


def _texture(axes: Axes, name: str, strokes: Floats) -> None:
    texture = TEXTURES[name]
    _lines(axes, list(strokes), colors=css(texture.ink), linewidths=0.6 * texture.width, capstyle="round")


def projected_contours(contours: Contours, drawn: Shapes) -> Contours:
    """Return the contours in the projection of the printed shapes."""

    def projected(geometries: list[shapely.Geometry]) -> list[shapely.Geometry]:
        return list(drawn.projected(geometries, drawn.north_up.crs))

    bands = zip(contours.bands, projected([band.geometry for band in contours.bands]), strict=True)
    lines = zip(contours.lines, projected([line.geometry for line in contours.lines]), strict=True)
    places = projected([shapely.Point(x, y) for x, y, _ in contours.labels])
    differing = zip(contours.differing, projected(list(contours.differing.values())), strict=True)
    return replace(
        contours,
        differing=dict(differing),
        bands=[replace(band, geometry=geometry) for band, geometry in bands],
        lines=[replace(line, geometry=geometry) for line, geometry in lines],
        labels=[(place.x, place.y, text) for place, (_, _, text) in zip(places, contours.labels, strict=True)],
    )


def draw_contours(axes: Axes, drawn: Shapes, contours: Contours) -> None:
    fills = [css(band.fill) for band in contours.bands]
    axes.add_collection(
        PathCollection([outline_of(b.geometry) for b in contours.bands], facecolors=fills, linewidths=0)
    )
    for name, part in contours.differing.items():
        _texture(axes, name, drawn.strokes_in(name, part))
    if len(drawn.geometries) <= _MOST_BORDERED:
        outlines = _outlines(drawn.geometries)
        axes.add_collection(PathCollection(outlines, facecolors="none", edgecolors="#ffffff70", linewidths=0.35))
    paths = [shapely.get_coordinates(part) for part in shapely.get_parts([line.geometry for line in contours.lines])]
    _lines(axes, paths, colors="#222222b0", linewidths=0.45)
    _edge(axes, drawn)
    halo = [withStroke(linewidth=2, foreground="#ffffffe6")]
    for x, y, text in contours.labels:
        axes.text(x, y, text, fontproperties=font(7), color=INK, ha="center", va="center", path_effects=halo, zorder=5)


def _edge(axes: Axes, drawn: Shapes) -> None:
    """Outline the region's coasts and borders. Slivers between ill-fitting neighbours are not outlined."""
    parts, _ = single_parts([drawn.region], shapely.GeometryType.POLYGON)
    rings = shapely.get_rings(parts)
    wide = shapely.area(shapely.polygons(rings)) > shapely.length(rings) * (drawn.extent[2] - drawn.extent[0]) / 4000
    _lines(axes, [shapely.get_coordinates(ring) for ring in rings[wide]], colors="#8a8a8a", linewidths=0.35, zorder=4)


def _lines(axes: Axes, paths: Sequence[Any], **line_style: Any) -> None:
    axes.add_collection(LineCollection(paths, **{"zorder": 2, "snap": False, **line_style}))


def outline_of(geometry: shapely.Geometry | None) -> Path:
    return _outlines([geometry])[0]


def _outlines(geometries: Sequence[Any] | Geometries) -> list[Path]:
    parts, owner = single_parts(geometries, shapely.GeometryType.POLYGON)
    rings, part = shapely.get_rings(shapely.orient_polygons(parts), return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.full(len(points), Path.LINETO)
    codes[np.diff(ring, prepend=-1) > 0] = Path.MOVETO
    codes[np.diff(ring, append=len(rings)) > 0] = Path.CLOSEPOLY
    ends = np.searchsorted(owner[part[ring]], np.arange(len(geometries) + 1)).tolist()
    return [Path(points[start:end], codes[start:end]) for start, end in pairwise(ends)]


def draw_scale_bar(axes: Axes, length_unit: str, corner: tuple[float, float], per_point: float) -> None:
    room = 90 * per_point
    power = 10.0 ** math.floor(math.log10(room))
    length = max(factor * power for factor in (1, 2, 5) if factor * power <= room)
    metric = length_unit.startswith("met") or length_unit == "m"
    label = f"{length / 1000:,g} km" if metric and length >= 1000 else f"{length:,g} {length_unit}"
    x, y = corner
    tick = 3 * per_point
    axes.plot([x, x, x + length, x + length], [y + tick, y, y, y + tick], color=GREY, linewidth=0.6)
    axes.text(x + length + 1.5 * tick, y, label, fontproperties=font(7.5), color=GREY, parse_math=False)
