"""A map on a page: its files, its optional street map, and what it tells of clicks and moves."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any

import streamlit as st

from engine.cartography.encoding import compact_json
from engine.cartography.scene import Bounds, Scene, script
from pages.components.state import map_files, view_settings
from pages.components.state.workspace import workspace

if TYPE_CHECKING:
    from engine.data.study import Study

COMPONENT = "areawise_map"
_STREETS = {
    "tiles": "https://basemaps.cartocdn.com/light_all/{z}/{x}/{y}@2x.png",
    "credit": "© OpenStreetMap contributors © CARTO",
}


class Map(Scene):
    """Add layers from the bottom up, then ``show`` it.

    A ``small`` map is one of several, and shows its zoom buttons only under the pointer. By default, areas have
    ``names`` as the user has set for all maps.
    """

    def __init__(
        self, study: Study, key: str, basemap: bool = False, *, small: bool = False, names: bool | None = None
    ) -> None:
        self.key = key
        self.basemap = basemap and study.crs is not None
        self.small = small
        super().__init__(study, self._served, view_settings.stored("names", True) if names is None else names)

    def _served(self, name: str, version: Hashable, make: Callable[[], Any]) -> str:
        """A file is written only when its version is new."""
        content = workspace().cached((name, self.study, version), lambda: compact_json(make()).encode())
        return map_files.address(f"{self.key}.{name}", content)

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

        data = self.data(alt, bounds) | {
            "height": height,
            "small": self.small,
            "streets": _STREETS if self.basemap else None,
            "picks": on_pick is not None,
            "tellsView": on_move is not None,
            "wheel": on_pick is not None or on_move is not None,
        }
        component = st.components.v2.component(COMPONENT, js=script("dashboard.js"), isolate_styles=False)
        component(key=self.key, data=data, height=height, on_picked_change=picked, on_moved_change=moved)
