"""The controls that settle files which can be read in more than one way."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import streamlit as st

from engine.readers.read_options import READ_OPTIONS
from pages.components.state.jobs import explain
from pages.components.state.workspace import Workspace
from pages.components.widgets import option_inputs


def chosen(prefix: str, names: Collection[str] | None = None) -> dict[str, Any]:
    """The settlers that differ from their defaults. They are needed before their controls are drawn."""
    found = {}
    for option in READ_OPTIONS:
        value = st.session_state.get(f"{prefix}_{option.name}")
        value = value.strip() if isinstance(value, str) else value
        if value not in (None, "", option.default) and (names is None or option.name in names):
            found[option.name] = value
    return found


def note(work: Workspace, failure: Exception) -> str:
    """The message for a failure. The control that settles it comes out of the fold."""
    work.asked.add(getattr(failure, "setting", ""))
    return explain(failure)


def in_view(work: Workspace, prefix: str, names: Collection[str] | None = None) -> list[str]:
    """Draw the controls that an error has asked for or that are in force, and return the names of the others."""
    offered = [option for option in READ_OPTIONS if names is None or option.name in names]
    needed = [option for option in offered if option.name in work.asked or option.name in chosen(prefix)]
    option_inputs.in_pairs(needed, lambda option: option_inputs.widget(option, prefix))
    return [option.name for option in offered if option not in needed]


def folded(prefix: str, names: Collection[str]) -> None:
    options = [option for option in READ_OPTIONS if option.name in names]
    option_inputs.in_pairs(options, lambda option: option_inputs.widget(option, prefix))
