"""What the user has typed into forms. Streamlit forgets it at a reload, so the workspace holds a copy."""

from __future__ import annotations

import streamlit as st

from pages.components.state.workspace import Workspace

_KEYS = ("read_", "path_", "by_path", "other_", "suggest_", "diagnose_", "fit_", "simulate_", "basemap")
"""How the keys of forms' controls start. No button or uploader may have such a key, as its value cannot be set."""


def remember(work: Workspace) -> None:
    for key in list(st.session_state):
        if str(key).startswith(_KEYS):
            work.forms[str(key)] = st.session_state[key]


def fill_in(work: Workspace) -> None:
    st.session_state.update(dict(work.forms))
