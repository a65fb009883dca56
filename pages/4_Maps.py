"""Explore a fit's figures and their errors, area by area."""

from functools import partial

import streamlit as st

from pages.components import shell
from pages.components.panels import area_details, fit_messages
from pages.components.widgets import (
    downloads,
    fit_choice,
    map_controls,
    map_settings,
    map_view,
    release_limits,
    screen,
    text,
    view_controls,
)

work = shell.begin("Maps")
shell.need_fits(work)

with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
    name, fit = fit_choice.choose_fit(work, width=180)
    map_controls.figure_controls(fit)
    has_map = fit.study.polygons is not None
    if has_map:
        map_controls.style_controls(fit)
    with st.popover("Release", icon=":material/verified:"):
        fit = release_limits.change(work, name)
        view_controls.toggle("Hide suppressed figures on maps", "withhold", True)
    view = map_settings.current_view(fit)
    downloads.estimates_button(work, name, ".csv", "CSV")
    warnings = [message.text for message in fit_messages.bearing_on_publishing(fit)]
    if warnings:
        with st.popover(f"Notes ({len(warnings)})", icon=":material/warning:"):
            st.markdown(text.bullets(map(text.with_control_labels, warnings)))
    if has_map:
        view_controls.toggle("Show reliability", "reliability", help="Dots mark the figures to use with caution.")
with st.container():
    fit_choice.mark_stale(work, fit.study)

if not has_map:
    st.info("There is no map, because the data have no boundaries. Add them on the Data page.", icon=":material/info:")
    area_details.show(fit, view, screen.height(290))
    st.stop()

left, right = st.columns([0.6, 0.4], gap="medium")
with left, text.errors_shown(), st.container(gap="xsmall"):
    chosen = area_details.chosen_area(fit)
    map_view.draw(
        fit,
        view,
        "map",
        screen.height(280 if view.reliability else 255),
        chosen=chosen,
        on_pick=partial(area_details.pick, fit),
    )
with right, text.errors_shown():
    area_details.show(fit, view, screen.height(210))
