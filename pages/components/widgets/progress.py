"""The bars and Cancel buttons of running jobs, kept fresh by a fragment that polls."""

from __future__ import annotations

import streamlit as st
from streamlit.runtime.scriptrunner import get_script_run_ctx

from pages.components.state import startup
from pages.components.state.workspace import Workspace, workspace
from pages.components.widgets import text

_COMPILING = "Preparing the fast routines, which is slow only on the first run"


def watch(work: Workspace, script: str) -> None:
    """Show the jobs on the page that ``script`` draws. This must be the page's first element."""
    poll_seconds = None
    if work.jobs:
        poll_seconds = 0.5
    elif not startup.kernels_ready.is_set():
        poll_seconds = 2
    st.session_state["drawn_page"] = _page_asked_for(), script
    st.fragment(_bars, run_every=poll_seconds)()


def _page_asked_for() -> str:
    context = get_script_run_ctx()
    return context.page_script_hash if context else ""


def _is_poll() -> bool:
    """Whether only the fragment is running, and not the whole page."""
    context = get_script_run_ctx()
    return bool(context and context.fragment_ids_this_run)


def _bars() -> None:
    work = workspace()
    page, script = st.session_state["drawn_page"]
    if page != _page_asked_for():
        # A poll sent just before a page change names the page that was left, and Streamlit then blanks the window.
        # This fragment is first on every page, polling or not, so that it can still run, and draw the right page.
        st.switch_page(script)
    kernels_ready = startup.kernels_ready.is_set()
    nothing_to_wait_for = kernels_ready and not work.jobs
    if _is_poll() and (work.has_news() or nothing_to_wait_for):
        st.rerun()
    tray = st.container(key="jobs", gap="xsmall")
    for kind, (job, _) in list(work.jobs.items()):
        with tray.container(key=f"job_{kind}", horizontal=True, vertical_alignment="center"):
            st.progress(job.share, text.plain(f"{job.label}: {job.time_left.after(job.step)}"))
            st.button("Cancel", key=f"cancel_{kind}", on_click=work.cancel, args=(kind,), icon=":material/close:")
    if not kernels_ready:
        tray.html(f'<div class="aw-warming" role="status">{_COMPILING}</div>')
