"""One clean view for a meeting."""

from html import escape

import streamlit as st

from engine.cartography.findings import findings, headline, source_line
from pages.components import shell
from pages.components.widgets import map_view, screen, text, view_controls

work = shell.begin("Present")
shell.need_fits(work)

top, settings = st.columns([0.88, 0.12])
with settings, st.container(key="wording", horizontal_alignment="right"), st.popover("Edit", icon=":material/edit:"):
    with st.container(horizontal=True):
        _, fit = shell.choose_fit(work, width=190)
        map_view.figure_controls(fit)
    view_controls.words("Title", "title", placeholder="Written for you unless given", max_chars=140)
    view_controls.words("Source of the data", "credit", max_chars=300)
    view_controls.words("Unit of the outcome", "unit", placeholder="$, kg/ha", max_chars=20)
    st.caption("Classes and colours follow the Maps page.")

view = map_view.current(fit)
indicator, shown = view.figure(fit), map_view.layer_of(fit, view)
with top:
    title = view.title or (headline(fit, indicator) if view.measure == "estimate" else shown.title)
    lead = f"{shown.title}. {shown.caption}" if view.title else shown.caption
    text.heading(title, lead, "large")
    shell.mark_stale(work, fit.study)

words = st.container()
if fit.study.polygons is not None:
    picture, words = st.columns([0.68, 0.32], gap="large")
    with picture, text.guarded(), st.container(gap="xsmall"):
        size = screen.width(0.67), screen.height(270)
        map_view.draw(fit, view, "present", size, titled=False)
sentences = "".join(f"<p>{escape(sentence)}</p>" for sentence in findings(fit, indicator, unit=view.unit))
words.html(f'<div class="aw-findings">{sentences}</div>')
st.caption(text.plain(source_line(fit, view.credit)))
