"""The controls that save a project and open one."""

from __future__ import annotations

from typing import Any

import streamlit as st

from pages.components import shell
from engine.project.project import Project, open_project, project_bytes
from pages.components.panels.recent_work import how_it_is_kept
from pages.components.state.actions import ready_to_draw
from pages.components.state.keeper import keeper
from pages.components.state.saving import as_project, restore
from pages.components.state.workspace import Workspace
from pages.components.widgets import downloads, text, uploads


def save_button(work: Workspace) -> None:
    text.heading(
        "Project", "The data, every fit and your settings, to reopen on the Data page. It holds the survey itself."
    )
    downloads.button(
        "Save project", downloads.file_stem(work.title), ".areawise", lambda: project_bytes(as_project(work))
    )
    st.caption(text.plain(how_it_is_kept(work)))


def _opened(source: Any) -> Project:
    project = open_project(source)
    ready_to_draw(project.study)
    return project


def open_form(work: Workspace) -> None:
    hint = "A .areawise file, saved on the Export page or by the command line."
    source = uploads.ask(work, "project", "Project file", hint, by_path=uploads.wants_paths())
    shell.show_failure(work, "project")
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button("Open the project", type="primary", disabled=source is None or "project" in work.jobs):
            name = uploads.file_name(source)

            def deliver(work: Workspace, project: Project) -> str:
                keeper().set_aside(work)
                restore(work, project, name)
                return f"{name} is open."

            work.start("project", "Opening the project", lambda **_: _opened(source), deliver)
            st.rerun()
        st.space("stretch")
        uploads.paths_switch()
    if work.fits and keeper().is_saved(work):
        st.caption("It takes the place of the open data and fits, which the start page will still offer.")
    elif work.fits:
        st.caption("It takes the place of the open data and fits. To keep those, save them on the Export page first.")
