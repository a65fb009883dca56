"""Choosing among the kept fits, and marking results that came from earlier data."""

from __future__ import annotations

from typing import TYPE_CHECKING

import streamlit as st

from engine.exporting.combined import outcome_key
from pages.components.state.workspace import Workspace
from pages.components.widgets import text, view_controls

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit


def fit_labels(work: Workspace) -> dict[str, str]:
    """Return each fit's name, with its outcome where the open survey has several fitted."""
    current = work.current_fits()
    outcomes = {outcome_key(study) for study in (work.study, *(fit.study for fit in current.values())) if study}
    labels = {name: f"{name} (stale)" if work.is_stale(fit.study) else name for name, fit in work.fits.items()}
    if len(outcomes) > 1:
        labels |= {name: f"{outcome_key(fit.study)}: {name}" for name, fit in current.items()}
    return labels


def choose_fit(work: Workspace, **keywords: object) -> tuple[str, Fit]:
    name = view_controls.selectbox("Fit", "fit", fit_labels(work), list(work.fits)[-1], **keywords)
    return name, work.fits[name]


def mark_stale(work: Workspace, study: Study | None, subject: str = "This fit") -> None:
    if study is not None and work.is_stale(study):
        message = f"{subject} came from earlier data ({study.formula}). Run it again for the data now loaded."
        st.warning(f"**Stale.** {text.plain(message)}", icon=":material/history:")
