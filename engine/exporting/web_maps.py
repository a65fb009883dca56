"""The report's maps. They are drawn by the dashboard's script, from files inside the page, and need no network."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from markupsafe import Markup

from engine.cartography.encoding import compact_json
from engine.cartography.legend import legend_html
from engine.cartography.scene import Scene, script, style_sheet
from engine.cartography.shapes import shapes

if TYPE_CHECKING:
    from engine.cartography.contours import Contours
    from engine.cartography.legend import Legend
    from engine.cartography.painting import Painting
    from engine.data.study import Study


@dataclass(frozen=True)
class Panel:
    scene: str
    """The map, as JSON."""
    legend: Markup
    finding: str = ""


class WebMaps:
    """Several maps of one study, which share the file of its shapes."""

    def __init__(self, study: Study, names: bool) -> None:
        self._study = study
        self._names = names
        self._addresses: dict[Hashable, str] = {}
        self.files: dict[str, Markup] = {}
        """JSON by its address, which is the id of the element that holds it."""
        self.style = Markup(style_sheet())
        self.script = Markup(script("report.js"))

    @property
    def aspect(self) -> float:
        """Width over height, within what suits a page."""
        west, south, east, north = shapes(self._study).bounds
        width = (east - west) * math.cos(math.radians((south + north) / 2))
        return round(min(2.0, max(0.85, width / ((north - south) or 1.0))), 2)

    def areas(self, painting: Painting, details: Sequence[str] = ()) -> Panel:
        """``details`` adds a line to the tooltip of each area."""
        return _panel(self._scene().paint(painting).tooltips(painting.texts, details), painting.legend)

    def contours(self, contours: Contours) -> Panel:
        return _panel(self._scene().contours(contours, len(self.files)), contours.legend, contours.finding)

    def _scene(self) -> Scene:
        return Scene(self._study, self._file, self._names)

    def _file(self, name: str, version: Hashable, make: Callable[[], Any]) -> str:
        address = self._addresses.setdefault((name, version), f"map-file-{len(self.files)}")
        if address not in self.files:
            self.files[address] = Markup(compact_json(make()).replace("<", "\\u003c"))  # no text can end the element
        return address


def _panel(scene: Scene, legend: Legend, finding: str = "") -> Panel:
    data = scene.data(f"Map: {legend.title}") | {"small": True}
    return Panel(compact_json(data), Markup(legend_html(legend)), finding)
