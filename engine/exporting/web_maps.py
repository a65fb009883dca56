"""The report's folium maps, with Leaflet inlined and no basemap, so that they need no network."""

from __future__ import annotations

import html
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import folium
from markupsafe import Markup

from engine.cartography.contours import Contours
from engine.cartography.legend import legend_html
from engine.cartography.painting import Painting
from engine.cartography.palettes import TEXTURES, css
from engine.cartography.shapes import Shapes

_LABEL = """(feature, place) => L.marker(place, {interactive: false, keyboard: false, icon: L.divIcon(
    {html: `<span>${feature.properties.text}</span>`, className: "level", iconSize: [80, 14]})})"""
_RANDOM_NAME = re.compile(r"\b(map|geo_json)_[0-9a-f]{32}")


@dataclass(frozen=True)
class Panel:
    name: str
    """The id of the element that the map is drawn in."""
    legend: Markup


class WebMaps:
    """Several maps of the same shapes, drawn by one script."""

    def __init__(self, drawn: Shapes) -> None:
        self._drawn = drawn
        self._figure = folium.Figure()
        self._names: dict[str, str] = {}

    @property
    def aspect(self) -> float:
        """Width over height, within what suits a page."""
        west, south, east, north = self._drawn.bounds
        width = (east - west) * math.cos(math.radians((south + north) / 2))
        return round(min(2.0, max(0.85, width / ((north - south) or 1.0))), 2)

    def areas(self, painting: Painting, details: Sequence[str] = ()) -> Panel:
        """``details`` adds a line to the tooltip of each area."""
        drawn = self._drawn
        web_map = self._new_map()
        lines = [*details, *[""] * (len(drawn.codes) - len(details))]
        tips = [
            f"<b>{_escaped(name)}</b><br>{_escaped(text)}<br><small>{_escaped(line)}</small>"
            for name, text, line in zip(drawn.names, painting.texts, lines, strict=True)
        ]
        border = round(min(0.9, 8 / math.sqrt(len(tips))), 2)
        path_style = {"color": "#fff", "weight": border, "fillOpacity": 1}
        folium.GeoJson(
            _polygons(*drawn.rings, [css(fill) for fill in painting.fills.tolist()], tips),
            style_function=lambda feature: {**path_style, "fillColor": feature["properties"]["fill"]},
            highlight_function=lambda _: {"color": "#111", "weight": 2},
            tooltip=folium.GeoJsonTooltip(["tip"], labels=False),
            smooth_factor=0,
        ).add_to(web_map)
        for name, where in painting.textures.items():
            _lines(web_map, drawn.hatching(name, where), css(TEXTURES[name].ink), TEXTURES[name].width)
        return Panel(self._stable(web_map.get_name()), Markup(legend_html(painting.legend)))

    def contours(self, contours: Contours) -> Panel:
        drawn = self._drawn
        web_map = self._new_map()
        bands = contours.bands
        rings = drawn.polygon_rings([band.geometry for band in bands])
        folium.GeoJson(
            _polygons(*rings, [css(band.fill) for band in bands], [""] * len(bands)),
            style_function=lambda band: {"stroke": False, "fillOpacity": 1, "fillColor": band["properties"]["fill"]},
            smooth_factor=0,
            interactive=False,
        ).add_to(web_map)
        _lines(web_map, [ring for polygon in drawn.rings[1] for ring in polygon], "#ffffff55", 0.6)
        _lines(web_map, drawn.line_paths([line.geometry for line in contours.lines])[1], "#222222b0", 0.7)
        places = [
            ({"type": "Point", "coordinates": drawn.to_screen(xy)[0].tolist()}, text) for *xy, text in contours.labels
        ]
        if places:
            features = [
                {"type": "Feature", "geometry": at, "properties": {"text": _escaped(text)}} for at, text in places
            ]
            labels = {"type": "FeatureCollection", "features": features}
            folium.GeoJson(labels, point_to_layer=folium.JsCode(_LABEL)).add_to(web_map)
        return Panel(self._stable(web_map.get_name()), Markup(legend_html(contours.legend)))

    def script(self) -> Markup:
        self._figure.render()
        return Markup(self._stable(self._figure.script.render()))

    def _new_map(self) -> folium.Map:
        west, south, east, north = self._drawn.bounds
        settings: dict[str, Any] = {"zoomSnap": 0, "scrollWheelZoom": False, "attributionControl": False}
        web_map = folium.Map(tiles=None, zoom_control="topright", **settings)
        web_map.fit_bounds([[south, west], [north, east]], padding=(6, 6))
        self._figure.add_child(web_map)
        return web_map

    def _stable(self, text: str) -> str:
        """folium names its objects at random. Numbering them makes the same fit give the same file."""
        names = self._names
        return _RANDOM_NAME.sub(lambda found: names.setdefault(found[0], f"{found[1]}_{len(names)}"), text)


def leaflet() -> tuple[Markup, Markup]:
    """Leaflet's style sheet and script, with its copyright notice and with no reference to another file."""
    from xstatic.pkg.leaflet import BASE_DIR

    style, script = (Path(BASE_DIR, name).read_text("utf-8") for name in ("leaflet.css", "leaflet.js"))
    style = re.sub(r"/\*.*?\*/|[\w-]+:\s*url\([^)]*\);", "", style, flags=re.DOTALL)
    script = re.sub(r'//# sourceMappingURL=\S+| href="https://leafletjs.com"|https://(?=leafletjs)', "", script)
    return Markup(style), Markup(script)


def _escaped(text: str) -> str:
    """Make text safe in HTML, in the template that folium makes of its output, and from the renaming of objects."""
    return html.escape(text).translate({ord(mark): f"&#{ord(mark)};" for mark in "{}_"})


def _polygons(owner: Any, rings: list[Any], fills: list[str], tips: list[str]) -> dict[str, Any]:
    parts: dict[int, list[Any]] = {}
    for shape, polygon in zip(owner.tolist(), rings, strict=True):
        parts.setdefault(shape, []).append(polygon)
    features = [
        {
            "type": "Feature",
            "id": str(shape),
            "properties": {"fill": fills[shape], "tip": tips[shape]},
            "geometry": {"type": "MultiPolygon", "coordinates": polygons},
        }
        for shape, polygons in parts.items()
    ]
    return {"type": "FeatureCollection", "features": features}


def _lines(web_map: folium.Map, paths: list[Any], colour: str, width: float) -> None:
    if paths:
        data = {"type": "Feature", "properties": {}, "geometry": {"type": "MultiLineString", "coordinates": paths}}
        path_style = {"color": colour, "weight": width}
        folium.GeoJson(data, style_function=lambda _: path_style, smooth_factor=0, interactive=False).add_to(web_map)
