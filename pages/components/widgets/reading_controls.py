"""The controls for files that can be read in more than one way, such as a workbook with several sheets."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import streamlit as st

from engine.readers.read_options import READ_OPTIONS
from pages.components.state.jobs import explain
from pages.components.state.workspace import Workspace
from pages.components.widgets import option_inputs


def chosen(prefix: str, names: Collection[str] | None = None) -> dict[str, Any]:
    """Return the reading options that differ from their defaults. They are needed before their controls are drawn."""
    changed = {}
    for option in READ_OPTIONS:
        if names is not None and option.name not in names:
            continue
        value = st.session_state.get(f"{prefix}_{option.name}")
        if isinstance(value, str):
            value = value.strip()
        if value not in (None, "", option.default):
            changed[option.name] = value
    return changed


def record_failure(work: Workspace, failure: Exception) -> str:
    """Return the message for a failure, and bring into view the control that would mend it."""
    work.requested_options.add(getattr(failure, "setting", ""))
    return explain(failure)


def show_needed(work: Workspace, prefix: str) -> list[str]:
    """Draw the controls that an error has asked for or that are in force, and return the names of the others."""
    needed = work.requested_options | set(chosen(prefix))
    show(prefix, needed)
    return [option.name for option in READ_OPTIONS if option.name not in needed]


def show(prefix: str, names: Collection[str]) -> None:
    option_inputs.widgets([option for option in READ_OPTIONS if option.name in names], prefix)
