"""Explore a fit's figures and their errors, area by area."""

from functools import partial

import streamlit as st

from pages.components import shell
from pages.components.panels import area_details, fit_form
from pages.components.widgets import downloads, map_view, screen, text, view_controls

work = shell.begin("Maps")
shell.need_fits(work)

with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
    name, fit = shell.choose_fit(work, width=180)
    map_view.figure_controls(fit)
    map_view.style_controls(fit)
    with st.popover("Release", icon=":material/verified:"):
        fit = fit_form.change_limits(work, name)
        view_controls.switch("Hide suppressed figures on maps", "withhold", True)
    view = map_view.current(fit)
    downloads.estimates_button(work, name, ".csv", "CSV")
    if fit.warnings:
        with st.popover(f"Notes ({len(fit.warnings)})", icon=":material/warning:"):
            st.markdown(text.bullets(fit.warnings))
    view_controls.switch("Show reliability", "reliability", help="Dots mark the figures to use with caution.")
with st.container():
    shell.mark_stale(work, fit.study)

if fit.study.polygons is None:
    st.info("There is no map, because the data have no boundaries. Add them on the Data page.", icon=":material/info:")
    area_details.panel(fit, view, screen.height(290))
    st.stop()

left, right = st.columns([0.6, 0.4], gap="medium")
with left, text.guarded(), st.container(gap="xsmall"):
    size = screen.width(0.6), screen.height(255)
    map_view.draw(fit, view, "map", size, chosen=area_details.chosen_area(fit), on_pick=partial(area_details.pick, fit))
with right, text.guarded():
    area_details.panel(fit, view, screen.height(210))
