"""The start page: what Areawise is for, recent work, and a finished map."""

from __future__ import annotations

import streamlit as st

from pages.components import shell
from engine.cartography.view import View
from engine.examples import EXAMPLES
from pages.components.panels import recent_work
from pages.components.state import actions, startup
from pages.components.widgets import map_view, page_style, screen, text

VIEW = View(count=6, unit="$")


def show() -> None:
    work = shell.begin("Areawise")
    example = EXAMPLES[startup.START_EXAMPLE]
    introduction, buttons = st.columns([0.7, 0.3], gap="large", vertical_alignment="center")
    with introduction:
        text.heading(*page_style.WELCOME, "large")
    with buttons, st.container(horizontal=True, horizontal_alignment="right"):
        if st.button("Try this example"):
            work.use(startup.example_fit().study, example.title, example.credit)
            actions.diagnose(startup.example_fit().study)
            st.switch_page(shell.PAGES["Diagnose"])
        shell.next_page_button("Data", "Start with your data")

    taken_pixels = 330 + recent_work.offer(work)
    with text.errors_shown(), st.container(gap="xsmall", key="example"):
        with st.spinner("Estimating the example"):
            fit = startup.example_fit()
        st.space("xsmall")
        note = f"Mean {fit.study.outcome} by county. Point at one for its interval. {example.credit}"
        text.heading(example.title, note)
        map_view.draw(fit, VIEW, "start", screen.height(taken_pixels), titled=False)
    startup.first_page_drawn.set()
