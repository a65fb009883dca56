"""Maps to explore, drawn by pydeck.

Shapes go to the browser once, as files that it keeps. A map itself is a few kilobytes that name those files and give
each area a colour, so restyling costs about the same for any number of polygons.

To keep the files small their fields have one letter: ``i`` is an area's row, ``p`` a position, path or polygon, ``c`` a
colour and ``t`` a text.
"""

from __future__ import annotations

import json
import math
import zlib
from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

import numpy as np
import pydeck as pdk
import streamlit as st

from engine.cartography.painting import TEXTURES
from engine.cartography.shapes import shapes
from pages.components.state import map_files
from pages.components.state.workspace import workspace
from pages.components.widgets.deck_encoding import colour_lookup, compact_json, framing, on_white

if TYPE_CHECKING:
    from engine.cartography.contours import Band, Contours
    from engine.cartography.legend import Legend
    from engine.cartography.painting import Painting
    from engine.data.study import Study


# Given no style, pydeck asks a tile server for one. An empty style keeps the map offline.
_NO_BASEMAP = "data:application/json," + quote('{"version":8,"sources":{},"layers":[]}')
_BASEMAP = "https://basemaps.cartocdn.com/gl/positron-gl-style/style.json"
_TOOLTIP = {
    "html": "<b>{name}</b><div style='font-size:1.15em'>{value}</div><div style='opacity:.8'>{detail}</div>",
    "style": {
        "background": "#1c2730",
        "color": "#fff",
        "borderRadius": "6px",
        "fontSize": "13px",
        "padding": "7px 10px",
        "margin": "10px",
        "maxWidth": "280px",
        "whiteSpace": "pre-line",
    },
}
_PIXELS = "'pixels'"
_INK = [28, 39, 48]
_MOST_POINTS = 20_000


def _dot_radius(count: int) -> float:
    if count < 200:
        return 3.2
    return 2.2 if count < 2000 else 1.2


def _band_properties(band: Band, legend: Legend) -> dict[str, Any]:
    """A contour band's colour and tooltip."""
    assert legend.classes is not None
    label = legend.classes.labels[bisect_right(legend.classes.breaks, band.low)]
    detail = "" if band.support == "good" else "Little of the sample is near, so this is unsure"
    return {"c": [int(part) for part in band.fill], "name": legend.title, "value": label, "detail": detail}


@dataclass
class Map:
    """One map of a study. Add layers from the bottom up, then ``show`` it."""

    study: Study
    key: str
    basemap: bool = False
    small: bool = False
    """One of several. It has finer textures, and no zoom buttons, which need a second graphics context."""

    def __post_init__(self) -> None:
        self.shapes = shapes(self.study)
        self.basemap = self.basemap and self.shapes.on_earth
        self.layers: list[pdk.Layer] = []

    def _file(self, name: str, version: Hashable, make: Callable[[], str]) -> str:
        """The address of a JSON file, which is written only when its version is new."""
        content = workspace().cached((name, self.study, version), lambda: make().encode())
        return map_files.address(f"{self.key}.{name}", content)

    def _rings(self) -> list[tuple[int, str]]:
        def write() -> list[tuple[int, str]]:
            return [(int(owner), compact_json(rings)) for owner, rings in zip(*self.shapes.rings, strict=True)]

        return workspace().cached(("rings", self.study), write)

    def _areas(self, name: str, **keywords: Any) -> None:
        def write() -> str:
            return "[" + ",".join(f'{{"i":{owner},"p":{rings}}}' for owner, rings in self._rings()) + "]"

        data = self._file("areas", None, write)
        self.layers.append(
            pdk.Layer("PolygonLayer", data, id=name, get_polygon="p", line_width_units=_PIXELS, **keywords)
        )

    def _paths(self, name: str, data: Any, colour: Any, width: float) -> None:
        self.layers.append(
            pdk.Layer(
                "PathLayer",
                data,
                id=name,
                get_path="p",
                get_color=colour,
                get_width=width,
                width_units=_PIXELS,
                cap_rounded=True,
                joint_rounded=True,
            )
        )

    def paint(self, painting: Painting) -> Map:
        fills = painting.fills.copy()
        for mask in painting.textures.values():
            fills[mask] = on_white(fills[mask])
        lookup = colour_lookup(fills)
        self._areas(
            "fills",
            get_fill_color=lookup,
            update_triggers={"getFillColor": zlib.crc32(lookup.encode())},
            opacity=0.6 if self.basemap else 1,
            get_line_color=[110, 120, 130, 170],
            get_line_width=0.7 if len(self.shapes.codes) < 600 else 0.25,
        )
        for name, mask in painting.textures.items():
            if mask.any():
                self._hatch(name, mask)
        return self

    def _hatch(self, name: str, mask: np.ndarray) -> None:
        def write() -> str:
            return compact_json([{"p": path} for path in self.shapes.hatching(name, mask)])

        width = TEXTURES[name].width * (0.6 if self.small else 1)
        self._paths(name, self._file(name, mask.tobytes(), write), list(TEXTURES[name].ink), width)

    def contours(self, drawn: Contours, version: Hashable) -> Map:
        def bands() -> str:
            owners, rings = self.shapes.polygon_rings([band.geometry for band in drawn.bands])
            properties = [_band_properties(band, drawn.legend) for band in drawn.bands]
            return compact_json([{"p": ring, **properties[owner]} for owner, ring in zip(owners, rings, strict=True)])

        def lines() -> str:
            _, paths = self.shapes.line_paths([line.geometry for line in drawn.lines])
            return compact_json([{"p": path} for path in paths])

        def labels() -> str:
            places = self.shapes.to_screen(np.array([label[:2] for label in drawn.labels]).reshape(-1, 2)).tolist()
            return compact_json(
                [{"p": place, "t": label[2]} for place, label in zip(places, drawn.labels, strict=True)]
            )

        self._areas("ground", get_fill_color=[240, 242, 244], stroked=False, opacity=0 if self.basemap else 1)
        self.layers.append(
            pdk.Layer(
                "PolygonLayer",
                self._file("bands", version, bands),
                id="bands",
                get_polygon="p",
                get_fill_color="c",
                stroked=False,
                pickable=True,
                opacity=0.6 if self.basemap else 1,
            )
        )
        self._areas("borders", filled=False, get_line_color=[255, 255, 255, 120], get_line_width=0.6)
        self._paths("lines", self._file("lines", version, lines), [*_INK, 170], 0.9)
        self.layers.append(
            pdk.Layer(
                "TextLayer",
                self._file("labels", version, labels),
                id="labels",
                get_position="p",
                get_text="t",
                get_size=12,
                get_color=_INK,
                background=True,
                get_background_color=[255, 255, 255, 215],
                background_padding=[3, 1],
                character_set="'auto'",
                font_family="'sans-serif'",
            )
        )
        return self

    def sample(self) -> Map:
        """A dot for each sampled unit; for a very large sample, for every few."""
        coords = self.study.sample.coords
        if coords is not None:
            shown = coords[:: math.ceil(len(coords) / _MOST_POINTS)]
            radius = _dot_radius(len(shown))
            data = self._file(
                "sample", None, lambda: compact_json([{"p": p} for p in self.shapes.to_screen(shown).tolist()])
            )
            self.layers.append(
                pdk.Layer(
                    "ScatterplotLayer",
                    data,
                    id="sample",
                    get_position="p",
                    radius_units=_PIXELS,
                    get_radius=radius,
                    get_fill_color=[*_INK, 230],
                    stroked=True,
                    get_line_color=[255, 255, 255, 220],
                    line_width_units=_PIXELS,
                    get_line_width=0.6,
                )
            )
        return self

    def outline(self, area: int | None) -> Map:
        if area is not None:
            paths = [{"p": ring} for owner, rings in self._rings() if owner == area for ring in json.loads(rings)]
            self._paths("halo", paths, [255, 255, 255], 5.5)
            self._paths("chosen", paths, [214, 69, 30], 2.5)
        return self

    def tooltips(self, values: Sequence[str], details: Sequence[str] = ()) -> Map:
        """An unseen layer on top, which answers the pointer. Streamlit escapes what it puts in the tooltip."""

        def write() -> str:
            tips = []
            for i, (name, value) in enumerate(zip(self.shapes.names, values, strict=True)):
                detail = details[i] if i < len(details) else ""
                tip = compact_json({"i": i, "name": name, "value": value, "detail": detail})
                tips.append(tip.removesuffix("}"))  # left open for the rings, which are JSON already
            return "[" + ",".join(f'{tips[owner]},"p":{rings}}}' for owner, rings in self._rings()) + "]"

        # Streamlit dims a map while it has a selection, and drops the selection when its layer goes. So this layer
        # takes a new name after each click, and the colours stay true to the legend.
        name = f"pointer-{st.session_state.get('map_clicks', 0)}"
        self.layers.append(
            pdk.Layer(
                "SolidPolygonLayer",
                self._file("tips", (tuple(values), tuple(details)), write),
                id=name,
                get_polygon="p",
                get_fill_color=[0, 0, 0, 0],
                pickable=True,
                auto_highlight=True,
                highlight_color=[255, 255, 255, 80],
            )
        )
        return self

    def show(self, width: int, height: int, alt: str, *, on_pick: Callable[[int], None] | None = None) -> None:
        def picked() -> None:
            for objects in st.session_state[self.key].selection.objects.values():
                if on_pick is not None and objects:
                    st.session_state["map_clicks"] = st.session_state.get("map_clicks", 0) + 1
                    on_pick(int(objects[0]["i"]))

        style = _BASEMAP if self.basemap else _NO_BASEMAP
        background = {"map_provider": None} if self.small else {"map_provider": "maplibre", "map_style": style}
        deck = pdk.Deck(
            self.layers,
            views=[pdk.View("MapView", controller={"scrollZoom": on_pick is not None, "dragRotate": False})],
            initial_view_state=framing(self.shapes.bounds, width, height),
            tooltip=_TOOLTIP,
            **background,
        )
        st.pydeck_chart(deck, height=height, key=self.key, on_select=picked if on_pick else "ignore", alt=alt)
