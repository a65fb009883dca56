"""Joining a browser session to its work, after a reload, a lost connection or a restart of the server."""

from __future__ import annotations

import streamlit as st

from engine.errors import InputError
from pages.components.state import access, forms
from pages.components.state.keeper import keeper
from pages.components.state.workspace import Workspace
from pages.components.widgets import screen, tab_memory, text


def own_workspace() -> Workspace:
    """Return the session's workspace. A session that has none asks its tab for the key, and draws nothing till then."""
    work = st.session_state.get("workspace")
    if work is not None:
        keeper().seen(work)
        if not work.is_closed:
            forms.remember(work)
            return work
        st.session_state.clear()
    screen.measure()  # the same trip to the browser spares drawing the page a second time at its true size
    held_key = tab_memory.ask()
    if held_key is None:
        st.stop()
    with text.errors_shown(), st.spinner("Opening your work"):
        work = _find_or_begin(st.session_state.get("wanted_key", held_key))
        forms.fill_in(work)
        st.session_state["workspace"] = work
    if "workspace" not in st.session_state:
        st.stop()
    st.rerun()


def turn_to(key: str) -> None:
    """Leave the open work as it is, and from the next run show the work with this key. An empty key begins new work."""
    st.session_state.clear()
    st.session_state["wanted_key"] = key


def _find_or_begin(key: str) -> Workspace:
    private = access.is_private()
    try:
        work = keeper().find(key, private=private)
        notice = _why_gone(private) if key else ""
    except InputError as error:
        work = None
        notice = f"Your saved work could not be opened. {error}"
    if work is None:
        work = keeper().new(private=private)
        work.notice = notice
    return work


def _why_gone(private: bool) -> str:
    rules = keeper().rules
    if private and rules.folder is not None:
        return "This tab's earlier work is gone. It was forgotten, or it closed before any data were loaded."
    return (
        "This tab's earlier work is gone. The server keeps work until it is restarted, or until no tab has shown the "
        f"work for {rules.expire_hours:g} h. To keep work for longer, save a project on the Export page."
    )
