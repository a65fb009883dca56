"""A sequence of views, to step through in a meeting or to hand over as a file."""

import streamlit as st

from pages.components import shell
from engine.cartography.view import View
from engine.errors import InputError, counted
from engine.exporting.presentation.content import Content, Shown, content_of, show
from engine.exporting.presentation.html_file import presentation_html
from engine.results.fit import Fit
from pages.components.panels import view_editor, view_list
from pages.components.state.jobs import explain
from pages.components.widgets import downloads, fit_choice, player, screen, text

work = shell.begin("Present")
shell.need_fits(work)


def remembered(fit: Fit, view: View) -> Content:
    return work.cached(("presented", fit, view), lambda: content_of(fit, view))


def pdf() -> bytes:
    from engine.exporting.presentation.pdf import presentation_pdf  # matplotlib is slow to load

    return presentation_pdf(ready)


views = view_list.sequence()
slide = views.current
listed, stage = st.columns([0.19, 0.81], gap="medium")

shown: list[Shown | str] = []
with listed, st.spinner("Preparing the views"):
    for one in views.slides:
        try:
            shown.append(show(one, work.fits, remembered))
        except Exception as failure:
            shown.append(explain(failure))
ready = [one for one in shown if isinstance(one, Shown)]
current = shown[views.place]

with stage, st.container(gap="xsmall"):
    with st.container(gap="xsmall"):
        try:
            name = slide.find_fit(work.fits)
        except InputError as problem:
            view_editor.repair(slide, str(problem))
        else:
            view_editor.settings(slide, name, current.content.headline if isinstance(current, Shown) else "")
            fit_choice.mark_stale(work, work.fits[name].study)
        if views.unreadable:
            text.cautions([f"Left out: {counted(views.unreadable, 'saved view')} that could not be read."])
    player.draw(view_list.sequence, views, shown, screen.height(140, least=440))

with listed, st.container(gap="xsmall"):
    view_list.show(views, shown)
    st.caption("A view keeps the zoom and the area that you choose on its map.")
    text.heading("Hand it over", "Neither file holds unit-level data or a suppressed figure.")
    faulty = len(shown) - len(ready)
    why_not = f"First mend or remove the {counted(faulty, 'marked view')}." if faulty else None
    stem = downloads.file_stem(work.title, "presentation")
    with st.container(horizontal=True, gap="xxsmall"):
        downloads.button("HTML", stem, ".html", lambda: presentation_html(ready).encode(), why_not=why_not)
        downloads.button("PDF", stem, ".pdf", pdf, why_not=why_not)
    if why_not:
        st.caption(why_not)
