"""JSON files that the server holds for one session's maps, as it holds a download."""

from __future__ import annotations

import streamlit as st

from pages.components.state import internals


def address(name: str, content: bytes) -> str:
    """Return where the browser can fetch this content. The address is a hash of it, so new content has a new one."""
    st.session_state.setdefault("map_files", {})[name] = content
    return internals.json_address(name, content)


def renew(page: str) -> None:
    """Claim the page's files again as a run starts. Unclaimed ones may be deleted while the browser fetches them."""
    if st.session_state.get("map_files_page") != page:
        st.session_state["map_files_page"] = page
        st.session_state["map_files"] = {}
    for name, content in list(st.session_state["map_files"].items()):
        address(name, content)
