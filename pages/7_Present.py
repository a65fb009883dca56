"""One clean view for a meeting."""

from html import escape

import streamlit as st

from pages.components import shell
from engine.cartography.findings import findings, headline, source_line
from pages.components.widgets import fit_choice, map_controls, map_settings, map_view, screen, text, view_controls

work = shell.begin("Present")
shell.need_fits(work)

top, settings = st.columns([0.88, 0.12])
with settings, st.container(key="wording", horizontal_alignment="right"), st.popover("Edit", icon=":material/edit:"):
    with st.container(horizontal=True):
        _, fit = fit_choice.choose_fit(work, width=190)
        map_controls.figure_controls(fit)
    view_controls.text_input(
        "Title", map_settings.setting_of(fit, "title"), placeholder="Written for you unless given", max_chars=140
    )
    view_controls.text_input("Source of the data", "credit", max_chars=300)
    view_controls.text_input(
        "Unit of the outcome", map_settings.setting_of(fit, "unit"), placeholder="$, kg/ha", max_chars=20
    )
    st.caption("Classes and colours follow the Maps page.")

view = map_settings.current_view(fit)
indicator = view.figure(fit)
shown = map_settings.layer_of(fit, view)
with top:
    if view.title:
        text.heading(view.title, f"{shown.title}. {shown.caption}", "large")
    elif view.measure == "estimate":
        text.heading(headline(fit, indicator), shown.caption, "large")
    else:
        text.heading(shown.title, shown.caption, "large")
    fit_choice.mark_stale(work, fit.study)

words = st.container()
if fit.study.polygons is not None:
    picture, words = st.columns([0.68, 0.32], gap="large")
    with picture, text.errors_shown(), st.container(gap="xsmall"):
        map_view.draw(fit, view, "present", screen.height(270), titled=False)
sentences = "".join(f"<p>{escape(sentence)}</p>" for sentence in findings(fit, indicator, unit=view.unit))
words.html(f'<div class="aw-findings">{sentences}</div>')
st.caption(text.plain(source_line(fit, view.credit)))
