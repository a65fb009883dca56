"""A box that finds an area by its name. A browser's list stalls on many thousands, so those are searched here."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import streamlit as st

from engine.errors import counted
from pages.components.widgets import text

MOST_LISTED = 1000
_MOST_OFFERED = 6


def matches(labels: Mapping[str, str], words: str) -> list[str]:
    """Return the codes of the areas with this very name or code or, if there is none, whose name holds the words."""
    wanted = words.strip().casefold()
    found = [code for code, label in labels.items() if wanted in label.casefold() or wanted == code.casefold()]
    exact = [code for code in found if wanted in (code.casefold(), labels[code].casefold())]
    return exact or sorted(found, key=lambda code: len(labels[code]))


def box(labels: Mapping[str, str], chosen: str | None, choose: Callable[[str | None], None], hint: str) -> None:
    """Show the chosen area's label, and call ``choose`` with the code of the next. ``labels`` are by code."""
    look: dict[str, Any] = {"icon": ":material/search:", "placeholder": hint, "label_visibility": "collapsed"}
    state = st.session_state
    if len(labels) <= MOST_LISTED:
        state["area_list"] = chosen
        st.selectbox(
            "Find an area",
            list(labels),
            None,
            format_func=labels.__getitem__,
            filter_mode="contains",
            key="area_list",
            on_change=lambda: choose(state["area_list"]),
            **look,
        )
        return

    def search() -> None:
        found = matches(labels, state["area_words"]) if state["area_words"].strip() else []
        choose(found[0] if len(found) == 1 else None)
        state["area_shown"] = found[0] if len(found) == 1 else None

    if chosen is not None or state.get("area_shown") is not None:
        state["area_words"] = "" if chosen is None else labels[chosen]
    state["area_shown"] = chosen
    st.text_input("Find an area", key="area_words", on_change=search, **look)


def offer_matches(labels: Mapping[str, str], chosen: str | None, choose: Callable[[str | None], None]) -> int:
    """Offer the areas that an unfinished search may mean, and return the pixels of height that this takes."""
    words = st.session_state.get("area_words", "").strip()
    if len(labels) <= MOST_LISTED or chosen is not None or not words:
        return 0
    found = matches(labels, words)
    with st.container(horizontal=True, gap="xxsmall", vertical_alignment="center"):
        for place, code in enumerate(found[:_MOST_OFFERED]):
            st.button(text.plain(labels[code]), f"area_match_{place}", on_click=choose, args=(code,))
        if len(found) > _MOST_OFFERED:
            st.caption(f"and {counted(len(found) - _MOST_OFFERED, 'other')}. Type more of the name.", width="content")
        elif not found:
            st.caption("No area has that in its name.")
    return 50
