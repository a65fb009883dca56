"""Saving the workspace as a project, and opening one."""

from __future__ import annotations

import json
from typing import Any

import pandas as pd
import streamlit as st

from engine.project.project import Project, open_project, project_bytes
from pages.components import shell
from pages.components.state.workspace import Outcome, Workspace, about
from pages.components.widgets import downloads, text, uploads

_COMPARISON = {"model": str, "unit_rmse": float, "area_rmse": float, "score": float, "note": "str"}


def as_project(work: Workspace) -> Project:
    """The open data, every fit, and the diagnostics and comparison unless they are stale."""
    assert work.study is not None
    checks, compared = about(work.checks, work.study), about(work.comparison, work.study)
    session = {
        "title": work.title,
        "rezoned": [name for name, fit in work.fits.items() if fit.study in work.rezoned],
        "comparison": None if compared is None else json.loads(compared.to_json(orient="records", double_precision=15)),
    }
    return Project(work.study, dict(work.fits), checks, {**work.view, "session": session})


def restore(work: Workspace, project: Project, file_name: str) -> None:
    """Take a project as the open work. Its view is from a file, so any part that makes no sense is left out."""
    view = dict(project.view)
    session = view.pop("session", None)
    session = session if isinstance(session, dict) else {}
    title, rezoned = session.get("title"), session.get("rezoned")
    work.use(project.study, title if isinstance(title, str) and title else file_name)
    work.fits, work.edition = dict(project.fits), work.edition + 1
    work.rezoned.update(fit.study for name, fit in work.fits.items() if isinstance(rezoned, list) and name in rezoned)
    work.checks = None if project.checks is None else Outcome(project.study, project.checks)
    compared = _comparison(session.get("comparison"))
    work.comparison = None if compared is None else Outcome(project.study, compared)
    work.view = view | {"source": "Saved project"}


def _comparison(records: Any) -> pd.DataFrame | None:
    try:
        return pd.DataFrame(records).astype(_COMPARISON) if records else None
    except (KeyError, TypeError, ValueError):
        return None


def save_button(work: Workspace) -> None:
    text.heading(
        "Project", "The data, every fit and your settings, to reopen on the Data page. It holds the survey itself."
    )
    downloads.button("Save project", downloads.stem(work.title), ".areawise", lambda: project_bytes(as_project(work)))


def opener(work: Workspace) -> None:
    hint = "A .areawise file, saved on the Export page or by the command line."
    source = uploads.ask(work, "project", "Project file", hint, path=bool(st.session_state.get("by_path")))
    shell.failure(work, "project")
    with st.container(horizontal=True, vertical_alignment="center"):
        if st.button("Open the project", type="primary", disabled=source is None or "project" in work.jobs):
            name = uploads.file_name(source)

            def deliver(work: Workspace, project: Project) -> str:
                restore(work, project, name)
                return f"{name} is open."

            work.start("project", "Opening the project", lambda **_: open_project(source), deliver)
            st.rerun()
        st.space("stretch")
        uploads.by_path()
    if work.fits:
        st.caption("It takes the place of the open data and fits. To keep those, save them on the Export page first.")
