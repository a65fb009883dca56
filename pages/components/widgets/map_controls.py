"""The controls that choose what a map shows and how it is styled."""

from __future__ import annotations

from typing import TYPE_CHECKING

import streamlit as st

from engine.cartography.layers import measures
from engine.cartography.view import SCHEMES
from engine.cartography.wording import figure_format
from pages.components.widgets import map_settings, text, view_controls

if TYPE_CHECKING:
    from engine.results.fit import Fit


def figure_controls(fit: Fit) -> None:
    indicator = view_controls.selectbox("Figure", "indicator", map_settings.indicators(fit), width=160)
    if fit.study.polygons is None:
        return
    measure = view_controls.selectbox("Map of", "measure", measures(fit), width=230)
    if measure == "exceedance":
        label = figure_format(fit, indicator).titled("Value to exceed")
        default = map_settings.default_threshold(fit, indicator)
        view_controls.number_input(label, map_settings.setting_of(fit, f"above:{indicator}"), default, width=170)


def style_controls(fit: Fit) -> None:
    view = map_settings.current_view(fit)
    with st.popover("Style", icon=":material/palette:"):
        left, right = st.columns(2)
        with left:
            scheme = view_controls.selectbox("Classes", "scheme", SCHEMES)
            view_controls.selectbox(
                "Colours", "palette", map_settings.PALETTE_CHOICES, help="Every palette is safe for colour blindness."
            )
        with right:
            if scheme == "custom":
                typed = view_controls.text_input(
                    "Class limits",
                    map_settings.setting_of(fit, f"breaks:{view.indicator}:{view.measure}"),
                    placeholder="10, 20, 50",
                )
            else:
                view_controls.selectbox("Number of classes", "count", map_settings.CLASS_COUNTS, 5)
            example = fit.study.outcome_unit or "$, kg/ha"
            view_controls.text_input(
                "Unit of the outcome", map_settings.setting_of(fit, "unit"), placeholder=example, max_chars=20
            )
        if scheme == "custom" and typed:
            with text.errors_shown():
                map_settings.typed_breaks(fit, view.figure(fit), view.measure)
        names_switch()
        basemap_switch(fit)


def names_switch() -> None:
    view_controls.toggle("Area names", "names", True, help="Names show where there is room, and more as you zoom in.")


def basemap_switch(fit: Fit) -> None:
    """Kept out of the saved view: a project from someone else must not turn on requests to another server."""
    st.toggle(
        "Street map behind (needs the internet)",
        key="basemap",
        persist_state="session",
        disabled=fit.study.crs is None,
        help="Your browser fetches tiles from CARTO, which learns the region in view and none of your data. "
        "Plain x, y data have no place on Earth, and so no street map.",
    )
