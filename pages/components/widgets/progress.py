"""The bars and Cancel buttons of running jobs, kept fresh by a fragment that polls."""

from __future__ import annotations

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from pages.components.state import startup
from pages.components.state.workspace import Workspace, workspace
from pages.components.widgets import text

READING = ("load", "project")
"""The kinds of job that the Data page starts. Every other kind is named after its page."""
_WARMING = "Preparing the fast routines, which is slow only on the first run"


def watch(work: Workspace, script: str) -> None:
    """Show the jobs on the page that ``script`` draws. This must be the page's first element."""
    compiling = not startup.warm.is_set()
    st.session_state["drawn"] = _page_asked_for(), script
    st.fragment(_bars, run_every=0.5 if work.jobs else 2 if compiling else None)()


def _page_asked_for() -> str:
    context = get_script_run_ctx()
    return context.page_script_hash if context else ""


def _bars() -> None:
    work, (page, script) = workspace(), st.session_state["drawn"]
    if page != _page_asked_for():
        # A poll sent just before a page change names the page that was left, and Streamlit then blanks the window.
        # This fragment is first on every page, polling or not, so that it can still run, and draw the right page.
        st.switch_page(script)
    context, warm = get_script_run_ctx(), startup.warm.is_set()
    if context and context.fragment_ids_this_run and (work.has_news() or (warm and not work.jobs)):
        st.rerun()
    tray = st.container(key="jobs", gap="xsmall")
    for kind, (job, _) in list(work.jobs.items()):
        with tray.container(key=f"job_{kind}", horizontal=True, vertical_alignment="center"):
            st.progress(job.share, text.plain(f"{job.label}: {job.step}"))
            st.button("Cancel", key=f"cancel_{kind}", on_click=work.cancel, args=(kind,), icon=":material/close:")
    if not warm:
        tray.html(f'<div class="aw-warming" role="status">{_WARMING}</div>')
