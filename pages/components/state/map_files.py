"""JSON files that the server holds for one session's maps, as it holds a download."""

from __future__ import annotations

import streamlit as st
from streamlit import runtime


def address(name: str, content: bytes) -> str:
    """Where the browser can fetch this content. The address is a hash of it, so a new one means new content."""
    st.session_state.setdefault("served", {})[name] = content
    return "." + runtime.get_instance().media_file_mgr.add(
        content, "application/json", name, is_for_static_download=True
    )


def renew(page: str) -> None:
    """Claim the page's files again as a run starts. Unclaimed ones may be deleted while the browser fetches them."""
    if st.session_state.get("served_for") != page:
        st.session_state.update(served_for=page, served={})
    for name, content in list(st.session_state["served"].items()):
        address(name, content)
