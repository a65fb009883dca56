"""A picture of the start page, for the seconds in which a new server imports the engine and fits the example.

Nothing slow may be imported at the top of this module. ``python -m tests.dashboard.take_pictures`` remakes the picture.
"""

from __future__ import annotations

import gc
import sys
import threading
from contextlib import suppress
from importlib import import_module

import streamlit as st

from pages.components.widgets import page_style, screen, tab_memory

_SECONDS_A_TURN = 0.0002
"""How long the loading thread may keep the interpreter from the thread that serves the browser its files."""

_ready = threading.Event()
_preparing = threading.Lock()


def prepare() -> None:
    """Import the pages' modules and fit the example, or wait for the thread that is doing so.

    Two threads that enter one package by different modules can deadlock. So this enters by ``shell``, as every page
    does with its first import, and whichever comes second waits for the other.
    """
    with _preparing:
        if _ready.is_set():
            return
        usual_turn = sys.getswitchinterval()
        sys.setswitchinterval(_SECONDS_A_TURN)
        gc.disable()  # imports make many objects, and no garbage
        try:
            import_module("pages.components.shell")
            from pages.components.state import keeper, startup

            keeper.keeper()
            startup.begin()
            with suppress(Exception):  # the start page says what went wrong
                startup.example_fit()
                import_module("pages.components.panels.start_page").VIEW.painting(startup.example_fit())
        finally:
            gc.enable()
            sys.setswitchinterval(usual_turn)
            _ready.set()


def show_until_ready() -> None:
    """Return at once if the start page can be drawn. Otherwise show its picture, and run again when it can."""
    if _ready.is_set() or "workspace" in st.session_state:
        return
    page_style.configure("Areawise")
    page_style.add_style_sheet()
    title, lead = page_style.WELCOME
    welcome = f'<div class="aw-heading large"><h3>{title}</h3><p>{lead}</p></div>'
    st.empty()  # the place of the jobs' tray, which the style sheet fixes to the foot of the window
    st.html(f'<div class="aw-opening"><b>Areawise</b>{welcome}{page_style.asset("opening.html")}</div>')
    screen.measure()
    if tab_memory.ask() is None:  # the start page needs both answers, and the wait is the time to fetch them
        st.stop()
    prepare()
    st.rerun()
