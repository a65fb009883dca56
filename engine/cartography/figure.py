"""Maps for print, in a local north-up projection whatever the study's own system."""

from __future__ import annotations

import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import matplotlib
import numpy as np
import shapely
from matplotlib.patheffects import withStroke

from engine.cartography.encoding import on_white
from engine.cartography.findings import findings, headline, source_line
from engine.cartography.page import COLUMN, GREY, INK, Page, font, shortened, text_width
from engine.cartography.painting import Painting
from engine.cartography.palettes import is_dark
from engine.cartography.print_names import name_areas
from engine.cartography.print_shapes import draw_areas, draw_contours, draw_scale_bar, projected_contours
from engine.cartography.shapes import shapes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from engine.cartography.contours import Contours
    from engine.cartography.layers import Layer
    from engine.cartography.view import View
    from engine.data.study import Study
    from engine.results.fit import Fit

_TALLEST = 500.0
_SCALE_ROOM = 24.0
_TAG_SIZE = 7.5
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
        drawing = projected_contours(drawing, shapes(study))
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
        draw_areas(axes, drawn, drawing)
    else:
        draw_contours(axes, drawn, drawing)
    length_unit = "metres" if drawn.on_earth else study.length_unit
    draw_scale_bar(axes, length_unit, (left + per_point, foot + 3 * per_point), per_point)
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


@contextmanager
def embedding_fonts() -> Iterator[None]:
    with _SAVING, matplotlib.rc_context({"pdf.fonttype": 42}):
        yield


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """Return a PNG at 300 dots an inch, or a vector PDF with its fonts embedded."""
    buffer = io.BytesIO()
    blank = dict.fromkeys(("Creator", "Producer", "CreationDate") if suffix == ".pdf" else ("Software",))
    with embedding_fonts():
        figure.savefig(buffer, format=suffix[1:], dpi=300, metadata=blank)
    return buffer.getvalue()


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
