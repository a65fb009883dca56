"""A map as the script in ``assets/map`` draws it on a 2D canvas, in the dashboard and in the report.

Shapes and tooltips are files, which the browser unpacks once. The map itself names those files and gives each area one
letter for its colour, so restyling sends no shape again.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from engine.cartography.encoding import Grid, on_white, styles
from engine.cartography.shapes import shapes
from engine.home import dashboard_folder

if TYPE_CHECKING:
    from engine.cartography.contours import Contours
    from engine.cartography.painting import Painting
    from engine.data.study import Study

Bounds = tuple[float, float, float, float]
"""West, south, east and north, in the degrees of ``Shapes.to_screen``."""
Filing = Callable[[str, Hashable, Callable[[], Any]], str]
"""Given a file's name, its version and a way to make its content, returns an address for it as JSON."""

_MOST_POINTS = 20_000
_UNSURE = "Little of the sample is near, so this is unsure"


@cache
def _source(name: str) -> str:
    return (dashboard_folder() / "assets" / "map" / name).read_text(encoding="utf-8")


def script(*entry: str) -> str:
    """Return the map's module, ending in any file that puts it on a page."""
    return "\n".join(map(_source, ("geometry.js", "layers.js", "gestures.js", "map.js", *entry)))


def style_sheet() -> str:
    return _source("map.css")


class Scene:
    """One map of a study. Add layers from the bottom up, then take its ``data``."""

    def __init__(self, study: Study, file: Filing, names: bool) -> None:
        self.study = study
        self.names = names
        self._file = file
        self._grid = Grid.of(shapes(study))
        self._areas = file("areas", None, self._grid.areas)
        self._layers: list[dict[str, Any]] = []
        self._tips: dict[str, str] | None = None
        self._naming: dict[str, Any] = {"gap": 12}

    def _add(self, kind: str, file: str, **settings: Any) -> None:
        self._layers.append({"kind": kind, "file": file, **settings})

    def paint(self, painting: Painting) -> Self:
        self._add("fills", self._areas, seamless=True, **styles(painting.fills, painting.textures))
        self._add("lines", self._areas, colour="#46525ca0", onDark="#c8d2dc80", width=0.7, borders=True)
        return self

    def contours(self, drawn: Contours, version: Hashable) -> Self:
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
        if marked := drawn.differing:
            textures = dict(zip(marked, np.eye(len(marked), dtype=bool), strict=True))
            parts = self._file("dotted", version, lambda: grid.polygons(list(marked.values())))
            self._add("fills", parts, **styles(np.zeros((len(marked), 4)), textures))
        self._add("lines", self._areas, colour="#ffffff78", width=0.6, borders=True)
        self._add("lines", lines, colour="#1c2730aa", width=0.9)
        self._add("levels", self._file("levels", version, levels))
        self._tips = {"file": bands, "texts": self._file("band_tips", version, tips)}
        self._naming["gap"] = 36
        return self

    def sample(self) -> Self:
        """A dot for each sampled unit; for a very large sample, for every few."""
        coords = self.study.sample.coords
        if coords is not None:
            shown = coords[:: math.ceil(len(coords) / _MOST_POINTS)]
            self._add("dots", self._file("sample", None, lambda: self._grid.points(shown)))
            self._naming["gap"] = 36
        return self

    def outline(self, area: int | None) -> Self:
        if area is not None:
            self._add("chosen", self._areas, chosen=area, named=self.names)
            self._naming["chosen"] = area
        return self

    def tooltips(self, values: Sequence[str], details: Sequence[str] = ()) -> Self:
        """What the pointer shows under each shape's name. The browser sets it as plain text."""
        texts = {"values": tuple(values), "details": tuple(details)}
        self._tips = {"file": self._areas, "texts": self._file("tips", tuple(texts.values()), lambda: texts)}
        return self

    def data(self, alt: str, bounds: Bounds | None = None) -> dict[str, Any]:
        """Return what the script needs. The map starts at ``bounds``, by default on the whole region."""
        names = [{"kind": "names", "file": self._areas, **self._naming}] if self.names else []
        return {
            "alt": alt,
            "grid": self._grid.described(self.study.length_unit),
            "start": None if bounds is None else self._grid.box(bounds),
            "layers": self._layers + names,
            "tips": self._tips,
        }
