"""The bars and Cancel buttons of running jobs, kept fresh by a fragment that polls. Polls also keep work alive."""

from __future__ import annotations

import streamlit as st

from pages.components.state import internals, startup
from pages.components.state.keeper import keeper
from pages.components.state.workspace import Workspace
from pages.components.widgets import text

_COMPILING = "Preparing the fast routines, which is slow only on the first run"


def watch(work: Workspace, script: str) -> None:
    """Show the jobs on the page that ``script`` draws. This must be the page's first element."""
    poll_seconds = 60.0
    if work.jobs:
        poll_seconds = 0.5
    elif not startup.kernels_ready.is_set():
        poll_seconds = 2
    st.session_state["drawn_page"] = internals.page_asked_for(), script, _situation(work)
    st.session_state["whole_page_runs"] = True
    st.fragment(_bars, run_every=poll_seconds)()


def _situation(work: Workspace) -> tuple[object, ...]:
    """What the page was drawn for. Another tab or the keeper may change it, and then the page is drawn again."""
    is_waiting = bool(work.jobs) or not startup.kernels_ready.is_set()
    return tuple(work.jobs), is_waiting, work.is_closed, work.save_failure


def _bars() -> None:
    if "drawn_page" not in st.session_state:  # the session has turned to other work
        st.rerun()
    is_poll = not st.session_state.pop("whole_page_runs", False)
    work = st.session_state["workspace"]
    keeper().seen(work)
    page, script, situation = st.session_state["drawn_page"]
    if page != internals.page_asked_for():
        # A poll sent just before a page change names the page that was left, and Streamlit then blanks the window.
        # This fragment is first on every page, so that it can still run, and draw the right page.
        st.switch_page(script)
    if is_poll and (work.has_news() or situation != _situation(work)):
        st.rerun()
    tray = st.container(key="jobs", gap="xsmall")
    for kind, (job, _) in list(work.jobs.items()):
        with tray.container(key=f"job_{kind}", horizontal=True, vertical_alignment="center"):
            st.progress(job.share, text.plain(f"{job.label}: {job.time_left.after(job.step)}"))
            st.button("Cancel", key=f"cancel_{kind}", on_click=work.cancel, args=(kind,), icon=":material/close:")
    if not startup.kernels_ready.is_set():
        tray.html(f'<div class="aw-warming" role="status">{_COMPILING}</div>')
