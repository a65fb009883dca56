"""Maps for print, in a local north-up projection whatever the study's own system."""

from __future__ import annotations

import io
import math
import threading
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import shapely
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from engine.cartography.encoding import on_white
from engine.cartography.findings import findings, headline, source_line
from engine.cartography.page import COLUMN, GREY, INK, Page, font, shortened, text_width
from engine.cartography.painting import Painting
from engine.cartography.palettes import TEXTURES, css, is_dark
from engine.cartography.print_names import name_areas
from engine.cartography.shapes import Geometries, Shapes, shapes, single_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from engine.arrays import Floats
    from engine.cartography.contours import Contours
    from engine.cartography.layers import Layer
    from engine.cartography.view import View
    from engine.data.study import Study
    from engine.results.fit import Fit

_TALLEST = 500.0
_SCALE_ROOM = 24.0
_TAG_SIZE = 7.5
_MOST_BORDERED = 5000
"""With more shapes than this, their borders would hide their colours."""
_SAVING = threading.Lock()
"""matplotlib's settings are global."""


def map_figure(
    study: Study, drawing: Painting | Contours, *, title: str = "", subtitle: str = "", source: str = ""
) -> Figure:
    """Set the title, legend, map, scale bar and source line, on a page 19 cm wide and as tall as the map needs."""
    drawn = shapes(study).north_up
    legend = drawing.legend
    page = Page()
    west, south, east, north = drawn.extent
    if not isinstance(drawing, Painting):
        drawing = _projected_contours(drawing, shapes(study))
        if not drawn.region.area:
            west, south, east, north = shapely.total_bounds([band.geometry for band in drawing.bands])
    per_point = 1.01 * max((east - west) / COLUMN, (north - south) / _TALLEST) or 1.0
    height = 1.01 * (north - south) / per_point + _SCALE_ROOM

    page.paragraph(title or legend.title, 17, bold=True, after=3)
    page.paragraph(subtitle, 10, colour=GREY)
    page.y += 12
    if title and (not title.startswith(legend.title) or not legend.caption):
        page.paragraph(legend.title, 9, bold=True)
    page.paragraph(legend.caption, 9, colour=GREY, after=4)
    page.legend(legend)
    top = page.y + 8
    page.y = top + height + 6
    if source:
        page.rule()
        page.paragraph(source, 7.5, colour=GREY)

    axes = page.close(top, height)
    left = (west + east - COLUMN * per_point) / 2
    foot = south - _SCALE_ROOM * per_point
    axes.set(xlim=(left, left + COLUMN * per_point), ylim=(foot, foot + height * per_point))
    if isinstance(drawing, Painting):
        _areas(axes, drawn, drawing)
    else:
        _contours(axes, drawn, drawing)
    length_unit = "metres" if drawn.on_earth else study.length_unit
    _scale_bar(axes, length_unit, (left + per_point, foot + 3 * per_point), per_point)
    return page.figure


def fit_figure(fit: Fit, view: View) -> Figure:
    """Draw the map that a view chooses. A map of estimates has its first finding under the title."""
    drawing = view.drawing(fit)
    indicator = view.figure(fit)
    title = view.title
    subtitle = ""
    if view.measure == "estimate":
        title = title or headline(fit, indicator)
        subtitle = findings(fit, indicator, unit=view.unit)[0]
    elif not isinstance(drawing, Painting):
        subtitle = f"Estimated at each place, with the most weight on the nearest sampled units. {drawing.finding}"
    figure = map_figure(fit.study, drawing, title=title, subtitle=subtitle, source=source_line(fit, view.credit))
    axes = figure.axes[-1]
    tagged = _name_extremes(axes, view.layer(fit)) if view.measure == "estimate" else []
    drawn = shapes(fit.study).north_up
    if view.names and isinstance(drawing, Painting):
        name_areas(axes, drawn, is_dark(on_white(drawing.fills)), skipped=tagged)
    elif view.names:
        name_areas(axes, drawn, None, gap=22)
    return figure


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """Return a PNG at 300 dots an inch, or a vector PDF with its fonts embedded."""
    buffer = io.BytesIO()
    blank = dict.fromkeys(("Creator", "Producer", "CreationDate") if suffix == ".pdf" else ("Software",))
    with _SAVING, matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(buffer, format=suffix[1:], dpi=300, metadata=blank)
    return buffer.getvalue()


def _areas(axes: Axes, drawn: Shapes, painting: Painting) -> None:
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


def _projected_contours(contours: Contours, drawn: Shapes) -> Contours:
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


def _contours(axes: Axes, drawn: Shapes, contours: Contours) -> None:
    fills = [css(band.fill) for band in contours.bands]
    axes.add_collection(PathCollection([_outline(b.geometry) for b in contours.bands], facecolors=fills, linewidths=0))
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


def _name_extremes(axes: Axes, layer: Layer) -> list[int]:
    """Tag the highest and the lowest area, and return their rows. The tags lean apart, and stay on the page."""
    drawn = shapes(layer.study).north_up
    values = layer.values
    if len(np.unique(values[~np.isnan(values)])) < 2:
        return []
    rows = [int(row) for row in (np.nanargmax(values), np.nanargmin(values)) if drawn.geometries[row] is not None]
    points = shapely.get_coordinates(shapely.point_on_surface(drawn.geometries[rows]))
    for row, point in zip(rows, points, strict=True):
        name = shortened(drawn.names[row], _TAG_SIZE, COLUMN / 4)
        text = shortened(f"{name}: {layer.format.brief(values[row])}", _TAG_SIZE, COLUMN / 2)
        _tag(axes, point, text, northernmost=point[1] >= points[:, 1].max())
    return rows


def _tag(axes: Axes, point: Any, text: str, *, northernmost: bool) -> None:
    across, up = axes.transLimits.transform(point)
    above = up < 0.08 or (northernmost and up < 0.92)
    half_width = text_width(text, _TAG_SIZE) / 2
    centre = min(max(across * COLUMN, half_width), COLUMN - half_width)
    note = axes.annotate(
        text,
        point,
        (centre - across * COLUMN, 15 if above else -15),
        textcoords="offset points",
        ha="center",
        va="center",
        fontproperties=font(_TAG_SIZE),
        parse_math=False,
        bbox={"boxstyle": "round,pad=0.3", "facecolor": "#fffffff0", "edgecolor": "#b5b5b5", "linewidth": 0.3},
        arrowprops={"arrowstyle": "-", "linewidth": 0.5, "color": INK, "shrinkA": 0, "shrinkB": 0},
        zorder=6,
    )
    if note.arrow_patch:
        note.arrow_patch.set_path_effects([withStroke(linewidth=1.3, foreground="white")])
    axes.plot(*point, "o", markersize=2.8, color="white", markeredgecolor=INK, markeredgewidth=0.5, zorder=7)


def _edge(axes: Axes, drawn: Shapes) -> None:
    """Outline the region's coasts and borders. Slivers between ill-fitting neighbours are not outlined."""
    parts, _ = single_parts([drawn.region], shapely.GeometryType.POLYGON)
    rings = shapely.get_rings(parts)
    wide = shapely.area(shapely.polygons(rings)) > shapely.length(rings) * (drawn.extent[2] - drawn.extent[0]) / 4000
    _lines(axes, [shapely.get_coordinates(ring) for ring in rings[wide]], colors="#8a8a8a", linewidths=0.35, zorder=4)


def _lines(axes: Axes, paths: Sequence[Any], **line_style: Any) -> None:
    axes.add_collection(LineCollection(paths, **{"zorder": 2, "snap": False, **line_style}))


def _outline(geometry: shapely.Geometry | None) -> Path:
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


def _scale_bar(axes: Axes, length_unit: str, corner: tuple[float, float], per_point: float) -> None:
    room = 90 * per_point
    power = 10.0 ** math.floor(math.log10(room))
    length = max(factor * power for factor in (1, 2, 5) if factor * power <= room)
    metric = length_unit.startswith("met") or length_unit == "m"
    label = f"{length / 1000:,g} km" if metric and length >= 1000 else f"{length:,g} {length_unit}"
    x, y = corner
    tick = 3 * per_point
    axes.plot([x, x, x + length, x + length], [y + tick, y, y, y + tick], color=GREY, linewidth=0.6)
    axes.text(x + length + 1.5 * tick, y, label, fontproperties=font(7.5), color=GREY, parse_math=False)
