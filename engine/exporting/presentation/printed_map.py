"""A view's map on a printed page: what its zoom holds, with the chosen area, names and a scale bar."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from matplotlib.collections import PathCollection
from matplotlib.patches import Rectangle
from matplotlib.path import Path

from engine.arrays import Flags, Ints
from engine.cartography.encoding import on_white
from engine.cartography.page import font, shortened, text_width
from engine.cartography.painting import Painting
from engine.cartography.palettes import TEXTURES, css, is_dark
from engine.cartography.print_names import name_areas
from engine.cartography.print_shapes import draw_areas, draw_contours, draw_scale_bar, outline_of, projected_contours
from engine.cartography.shapes import Shapes, shapes, single_parts
from engine.exporting.presentation.content import Shown
from engine.exporting.presentation.slides import Zoom

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CHOSEN = "#d6451e"
_NAME_SIZE = 7.5
_MOST_BORDERED = 3000
_HATCHES = {"hatch": "////", "cross": "xxxx", "dots": "..."}


def draw_map(axes: Axes, shown: Shown, size: tuple[float, float]) -> None:
    """Fill axes that are ``size`` points wide and tall."""
    study = shown.content.study
    drawing = shown.content.drawing
    assert drawing is not None
    whole = shapes(study).north_up
    corners = np.reshape(whole.extent if shown.zoom is None else _printed(shapes(study), shown.zoom), (2, 2))
    per_point = float((np.ptp(corners, axis=0) / size).max() * (1.06 if shown.zoom is None else 1)) or 1.0
    (west, south), (east, north) = corners.mean(axis=0) + np.outer([-0.5, 0.5], size) * per_point
    axes.set(xlim=(west, east), ylim=(south, north))
    rows, drawn = _within(whole, shapely.box(west, south, east, north), 6 * per_point)
    dark = None
    if not isinstance(drawing, Painting):
        contours = projected_contours(drawing, shapes(study))
        labels = [(x, y, text) for x, y, text in contours.labels if west < x < east and south < y < north]
        draw_contours(axes, drawn, replace(contours, labels=labels))
    elif len(rows):
        textures = {name: where[rows] for name, where in drawing.textures.items()}
        paint = draw_areas if len(rows) <= _MOST_BORDERED else _many_areas
        paint(axes, drawn, replace(drawing, fills=drawing.fills[rows], textures=textures))
        dark = is_dark(on_white(drawing.fills[rows]))
    if shown.row is not None and shown.row in rows and whole.geometries[shown.row] is not None:
        _mark_chosen(axes, drawn, int(np.searchsorted(rows, shown.row)), per_point)
    length_unit = "metres" if whole.on_earth else study.length_unit
    draw_scale_bar(axes, length_unit, (west + 10 * per_point, south + 10 * per_point), per_point)
    label = axes.texts[-1]
    width = label.get_position()[0] - west + text_width(label.get_text(), 7.5) * per_point
    corner = west + 5 * per_point, south + 5 * per_point
    axes.add_patch(Rectangle(corner, width, 15 * per_point, facecolor="#ffffffd9", linewidth=0, zorder=8))
    for part in (axes.lines[-1], label):
        part.set_zorder(9)
    if shown.content.names_areas:
        chosen = np.flatnonzero(rows == shown.row).tolist()
        name_areas(axes, drawn, dark, size=_NAME_SIZE, gap=22 if dark is None else 7, skipped=chosen)


def _printed(drawn: Shapes, zoom: Zoom) -> tuple[float, ...]:
    """Return the bounds in print of a zoom on the screen."""
    if drawn.crs is None:
        low, high = np.reshape(drawn.extent, (2, 2))
        return tuple((np.reshape(zoom, (2, 2)) * ((high - low).max() or 1.0) + (low + high) / 2).ravel())
    import pyproj

    west, south, east, north = zoom
    left, bottom, right, top = drawn.bounds
    held = shapely.box(max(west, left), max(south, bottom), min(east, right), min(north, top))
    edge = shapely.get_coordinates(shapely.segmentize(held, held.length / 40 or 1.0))
    x, y = pyproj.Transformer.from_crs(4326, drawn.north_up.crs, always_xy=True).transform(*edge.T.tolist())
    return min(x), min(y), max(x), max(y)


def _within(whole: Shapes, window: shapely.Polygon, margin: float) -> tuple[Ints, Shapes]:
    """Return the rows in a window, and their shapes cut off a little beyond it, so that textures keep their grain."""
    if window.contains(shapely.box(*whole.extent)):
        return np.arange(len(whole.codes)), whole
    reach = window.buffer(margin, join_style="mitre")
    rows = np.sort(shapely.STRtree(whole.geometries).query(reach))
    geometries = whole.geometries[rows]
    is_cut = ~shapely.contains(reach, shapely.envelope(geometries))
    geometries[is_cut] = shapely.intersection(shapely.make_valid(geometries[is_cut]), reach)
    is_left = shapely.area(geometries) > 0
    rows = rows[is_left]
    return rows, Shapes(
        codes=tuple(whole.codes[row] for row in rows),
        names=tuple(whole.names[row] for row in rows),
        area_count=int((rows < whole.area_count).sum()),
        geometries=geometries[is_left],
        crs=whole.crs,
        extent=reach.bounds,
    )


def _many_areas(axes: Axes, drawn: Shapes, painting: Painting) -> None:
    """Draw one path for each colour and texture, with no borders. It is several times as fast as a path an area."""

    def add(where: Flags, **style: Any) -> None:
        parts, _ = single_parts(drawn.geometries[where], shapely.GeometryType.POLYGON)
        points, ring = shapely.get_coordinates(shapely.get_rings(shapely.orient_polygons(parts)), return_index=True)
        codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
        axes.add_collection(PathCollection([Path(points, codes)], linewidths=0, **style), autolim=False)

    colours, index = np.unique(painting.fills, axis=0, return_inverse=True)
    for place, colour in enumerate(colours):
        add(index.ravel() == place, facecolors=css(colour))
    for name, where in painting.textures.items():
        texture = TEXTURES[name]
        hatching = {"hatch": _HATCHES[texture.pattern], "hatch_linewidth": 0.4}
        add(where, facecolors="none", edgecolors=css(texture.ink), **hatching)


def _mark_chosen(axes: Axes, drawn: Shapes, place: int, per_point: float) -> None:
    """Outline the chosen area, or ring it if it is too small to see, and set its name above it."""
    shape = drawn.geometries[place]
    west, south, east, north = shape.bounds
    if max(east - west, north - south) < 6 * per_point:
        shape = shape.centroid.buffer(6 * per_point)
    for colour, width in (("white", 3.6), (CHOSEN, 1.7)):
        outline = PathCollection([outline_of(shape)], facecolors="none", edgecolors=colour, linewidths=width)
        axes.add_collection(outline).set(zorder=5, joinstyle="round")
    name = shortened(drawn.names[place], 8.5, 160)
    half = (text_width(name, 8.5, True) / 2 + 6) * per_point
    left, right = axes.get_xlim()
    x = min(max((west + east) / 2, left + half), right - half)
    y = min(shape.bounds[3] + 10 * per_point, axes.get_ylim()[1] - 10 * per_point)
    box = {"boxstyle": "square,pad=0.3", "facecolor": "#b93a17", "linewidth": 0}
    style: dict[str, Any] = {"ha": "center", "va": "center", "parse_math": False, "bbox": box, "zorder": 7}
    axes.text(x, y, name, fontproperties=font(8.5, True), color="white", **style)
