"""Maps to explore, which the component in ``assets/map`` draws on a 2D canvas.

Shapes and tooltips go to the browser once, as files that it keeps. A map itself names those files and gives each area
one letter for its colour, so restyling sends no shape again.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import streamlit as st

from engine.cartography.shapes import shapes
from pages.components.state import map_files, view_settings
from pages.components.state.workspace import workspace
from pages.components.widgets.map_encoding import Grid, compact_json, on_white, styles
from pages.components.widgets.page_style import asset

if TYPE_CHECKING:
    from engine.cartography.contours import Contours
    from engine.cartography.painting import Painting
    from engine.data.study import Study

Bounds = tuple[float, float, float, float]
"""West, south, east and north, in the degrees of ``Shapes.to_screen``."""

COMPONENT = "areawise_map"
_SCRIPTS = ("geometry.js", "layers.js", "gestures.js", "map.js")
_STREETS = {
    "tiles": "https://basemaps.cartocdn.com/light_all/{z}/{x}/{y}@2x.png",
    "credit": "© OpenStreetMap contributors © CARTO",
}
_MOST_POINTS = 20_000
_UNSURE = "Little of the sample is near, so this is unsure"


def _script() -> str:
    return "\n".join(asset(f"map/{name}") for name in _SCRIPTS)


@dataclass
class Map:
    """One map of a study. Add layers from the bottom up, then ``show`` it."""

    study: Study
    key: str
    basemap: bool = False
    small: bool = False
    """One of several. Its zoom buttons show only under the pointer."""
    names: bool | None = None
    """Whether areas are named. By default, as the user has set for all maps."""

    def __post_init__(self) -> None:
        self._grid = Grid.of(shapes(self.study))
        self._areas = self._file("areas", None, self._grid.areas)
        self._layers: list[dict[str, Any]] = []
        self._tips: dict[str, str] | None = None
        self._naming: dict[str, Any] = {"gap": 12}
        if self.names is None:
            self.names = view_settings.stored("names", True)

    def _file(self, name: str, version: Hashable, make: Callable[[], Any]) -> str:
        """The address of a JSON file, which is written only when its version is new."""
        content = workspace().cached((name, self.study, version), lambda: compact_json(make()).encode())
        return map_files.address(f"{self.key}.{name}", content)

    def _add(self, kind: str, file: str, **settings: Any) -> None:
        self._layers.append({"kind": kind, "file": file, **settings})

    def paint(self, painting: Painting) -> Map:
        coloured = styles(painting.fills, painting.textures)
        self._add("fills", self._areas, seamless=True, **coloured)
        self._add("lines", self._areas, colour="#6e7882aa", width=0.7, borders=True)
        self._naming |= coloured
        return self

    def contours(self, drawn: Contours, version: Hashable) -> Map:
        grid = self._grid
        classes = drawn.legend.classes
        assert classes is not None

        def tips() -> dict[str, Any]:
            return {
                "title": drawn.legend.title,
                "values": [classes.labels[bisect_right(classes.breaks, band.low)] for band in drawn.bands],
                "details": ["" if band.support == "good" else _UNSURE for band in drawn.bands],
            }

        def levels() -> dict[str, Any]:
            return grid.points([label[:2] for label in drawn.labels]) | {"texts": [label[2] for label in drawn.labels]}

        bands = self._file("bands", version, lambda: grid.polygons([band.geometry for band in drawn.bands]))
        lines = self._file("lines", version, lambda: grid.lines([line.geometry for line in drawn.lines]))
        self._add("fills", bands, seamless=True, **styles(on_white([band.fill for band in drawn.bands]), {}))
        self._add("lines", self._areas, colour="#ffffff78", width=0.6, borders=True)
        self._add("lines", lines, colour="#1c2730aa", width=0.9)
        self._add("levels", self._file("levels", version, levels))
        self._tips = {"file": bands, "texts": self._file("band_tips", version, tips)}
        self._naming["gap"] = 36
        return self

    def sample(self) -> Map:
        """A dot for each sampled unit; for a very large sample, for every few."""
        coords = self.study.sample.coords
        if coords is not None:
            shown = coords[:: math.ceil(len(coords) / _MOST_POINTS)]
            self._add("dots", self._file("sample", None, lambda: self._grid.points(shown)))
        return self

    def outline(self, area: int | None) -> Map:
        if area is not None:
            self._add("chosen", self._areas, chosen=area, named=self.names)
            self._naming["chosen"] = area
        return self

    def tooltips(self, values: Sequence[str], details: Sequence[str] = ()) -> Map:
        """What the pointer shows under each shape's name. The browser sets it as plain text."""
        texts = {"values": tuple(values), "details": tuple(details)}
        self._tips = {"file": self._areas, "texts": self._file("tips", tuple(texts.values()), lambda: texts)}
        return self

    def show(
        self,
        height: int,
        alt: str,
        *,
        on_pick: Callable[[int], None] | None = None,
        bounds: Bounds | None = None,
        on_move: Callable[[Bounds | None], None] | None = None,
    ) -> None:
        """Draw the map as wide as its container. It goes to ``bounds`` whenever they change; None is the whole region.

        ``on_pick`` is given the row of a clicked shape. ``on_move`` is given the bounds in view after the user has
        moved the map, or None after a return to the whole region. They may be handed back as ``bounds``.
        """

        def picked() -> None:
            event = st.session_state[self.key].get("picked")
            if on_pick is not None and event:
                on_pick(int(event["row"]))

        def moved() -> None:
            event = st.session_state[self.key].get("moved")
            if on_move is not None and event:
                on_move(tuple(event["bounds"]) if event["bounds"] else None)

        if self.names:
            self._add("names", self._areas, **self._naming)
        data = {
            "alt": alt,
            "height": height,
            "small": self.small,
            "grid": self._grid.described(self.study.length_unit),
            "start": None if bounds is None else self._grid.box(bounds),
            "streets": _STREETS if self.basemap and self._grid.shapes.on_earth else None,
            "layers": self._layers,
            "tips": self._tips,
            "picks": on_pick is not None,
            "tellsView": on_move is not None,
            "wheel": on_pick is not None or on_move is not None,
        }
        component = st.components.v2.component(COMPONENT, js=_script(), isolate_styles=False)
        component(key=self.key, data=data, height=height, on_picked_change=picked, on_moved_change=moved)
