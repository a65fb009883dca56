"""The controls for files that can be read in more than one way, such as a workbook with several sheets."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import streamlit as st

from engine.readers.read_options import READ_OPTIONS
from pages.components.state.jobs import explain
from pages.components.state.workspace import Workspace
from pages.components.widgets import option_inputs

_COLUMN_ROLES = ("count", "size", "event", "exposure", "label", "unit")
"""These reading options are set in the form of roles."""
_OPTIONS = tuple(option for option in READ_OPTIONS if option.name not in _COLUMN_ROLES)
_EXAMPLES = {
    "missing": "Such as -999 or income=-9,-8",
    "rename": "Such as Homes=N,zip=area",
    "layer": "A name, LEVEL=2 or nesting=inner",
}


def chosen(prefix: str, names: Collection[str] | None = None) -> dict[str, Any]:
    """Return the reading options that differ from their defaults. They are needed before their controls are drawn."""
    changed = {}
    for option in _OPTIONS:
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


def show_needed(work: Workspace, prefix: str, named: set[str]) -> list[str]:
    """Draw the controls that an error has asked for or names, or that are in force. Return the names of the others."""
    needed = work.requested_options | named | set(chosen(prefix))
    show(prefix, needed)
    return [option.name for option in _OPTIONS if option.name not in needed]


def show(prefix: str, names: Collection[str]) -> None:
    options = [option for option in _OPTIONS if option.name in names]
    option_inputs.in_pairs(options, lambda option: option_inputs.widget(option, prefix, _EXAMPLES.get(option.name, "")))
