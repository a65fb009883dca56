"""Turning the workspace into a project, and a project into the workspace.

This is the one place that says what is saved. **Save project** and the saving of work as it goes both call it.
"""

from __future__ import annotations

import json
from typing import Any

import pandas as pd

from engine.project.project import Project
from pages.components.state.workspace import JobResult, Workspace, result_for

_COMPARISON_TYPES = {"model": str, "unit_rmse": float, "area_rmse": float, "score": float, "note": "str"}


def as_project(work: Workspace) -> Project:
    """Return the open data, every fit, and the diagnostics and comparison unless they are stale."""
    study = work.study  # a page may change the workspace while it is saved, so each part is read once
    fits = dict(work.fits)
    assert study is not None
    checks = result_for(work.checks, study)
    comparison = result_for(work.comparison, study)
    records = None
    if comparison is not None:
        records = json.loads(comparison.to_json(orient="records", double_precision=15))
    session = {
        "title": work.title,
        "rezoned": [name for name, fit in fits.items() if fit.study in work.rezoned],
        "comparison": records,
    }
    return Project(study, fits, checks, {**work.view, "session": session})


def restore(work: Workspace, project: Project, file_name: str) -> None:
    """Take a project as the open work. Its view is from a file, so any part that makes no sense is left out."""
    view = dict(project.view)
    session = view.pop("session", None)
    if not isinstance(session, dict):
        session = {}

    title = session.get("title")
    work.use(project.study, title if isinstance(title, str) and title else file_name)
    work.fits = dict(project.fits)
    work.fits_version += 1
    rezoned = session.get("rezoned")
    if isinstance(rezoned, list):
        work.rezoned.update(fit.study for name, fit in work.fits.items() if name in rezoned)
    work.checks = None if project.checks is None else JobResult(project.study, project.checks)
    comparison = _comparison(session.get("comparison"))
    work.comparison = None if comparison is None else JobResult(project.study, comparison)
    work.view = view | {"source": "Saved project"}


def _comparison(records: Any) -> pd.DataFrame | None:
    try:
        return pd.DataFrame(records).astype(_COMPARISON_TYPES) if records else None
    except (KeyError, TypeError, ValueError):
        return None
