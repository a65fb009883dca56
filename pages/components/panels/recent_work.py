"""The start page's offer of the open work and of work saved on this computer, and what is said of how work is kept."""

from __future__ import annotations

from dataclasses import replace
from datetime import datetime
from html import escape

import streamlit as st

from pages.components import shell
from pages.components.state import access
from pages.components.state.keeper import keeper
from pages.components.state.keeping_rules import DAYS_ON_DISK
from pages.components.state.saved_work import Summary, summary_of
from pages.components.state.workspace import Workspace
from pages.components.widgets import resuming, text

_MOST_IN_VIEW = 2
_ROW_PIXELS = 48


def offer(work: Workspace) -> int:
    """Show the work that can be carried on, if there is any, and return the pixels of height that this takes."""
    offered = _offered(work)
    if not offered:
        return 0
    shown, older = offered[:_MOST_IN_VIEW], offered[_MOST_IN_VIEW:]
    with st.container(key="recent", border=True, gap="xsmall"):
        for summary in shown:
            _row(work, summary)
        if older:
            with st.expander(f"Earlier work ({len(older)})"):
                for summary in older:
                    _row(work, summary)
        st.caption(text.plain(how_it_is_kept(work)))
    return _ROW_PIXELS * (len(shown) + bool(older)) + 66


def how_it_is_kept(work: Workspace) -> str:
    rules = keeper().rules
    if keeper().is_saved(work):
        return (
            f"Work is saved as you go, with its unit-level data, in {rules.folder}. Only your account can read it, "
            f"and it is deleted after {DAYS_ON_DISK} days without use."
        )
    return (
        "Work is held in the server's memory alone. It ends when the server stops, or when no tab has shown it for "
        f"{rules.expire_hours:g} h."
    )


def _offered(work: Workspace) -> list[Summary]:
    saved = {summary.key: summary for summary in keeper().recent(private=access.is_private())}
    own = saved.pop(work.key, None)
    if work.is_empty():
        return list(saved.values())
    return [replace(summary_of(work), saved_at=own.saved_at if own else None), *saved.values()]


def _row(work: Workspace, summary: Summary) -> None:
    is_open = summary.key == work.key
    details = [summary.contents]
    if is_open:
        details.append("open in this tab")
    elif summary.saved_at is not None:
        details.append(f"saved {datetime.fromtimestamp(summary.saved_at):%d %b, %H:%M}")
    with st.container(key=f"recent_{summary.key}", horizontal=True, vertical_alignment="center"):
        about = escape(" · ".join(filter(None, details)))
        st.html(f'<div class="aw-recent"><b>{escape(summary.title)}</b> {about}</div>')
        if st.button("Continue", key=f"continue_{summary.key}"):
            if not is_open:
                resuming.turn_to(summary.key)
            st.switch_page(shell.PAGES.get(summary.page, shell.PAGES["Data"]))
        with st.popover("Forget", key=f"ask_to_delete_{summary.key}"):
            st.write("This deletes Areawise's copy of the data, and the fits. Your own files stay.")
            if st.button("Delete this work", key=f"delete_{summary.key}", type="primary"):
                _forget(summary.key, is_open)


def _forget(key: str, is_open: bool) -> None:
    with text.errors_shown():
        keeper().forget(key, private=access.is_private())
        if is_open:
            resuming.turn_to("")
        st.rerun()
