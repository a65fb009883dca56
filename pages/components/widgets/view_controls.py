"""Controls whose value lives in the workspace, so that pages share it and a saved project restores it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import streamlit as st

from pages.components.state.view_settings import stored, stored_choice, stored_number
from pages.components.state.workspace import workspace


def bind(name: str, value: Any, place: str = "view") -> dict[str, Any]:
    """Return the keywords that make a widget show this value, and store the next in one of the workspace's dicts."""
    key = f"{place}_{name}"
    if st.session_state.get(key, value) != value:
        st.session_state[key] = value

    def store() -> None:
        getattr(workspace(), place)[name] = st.session_state[key]

    return {"key": key, "on_change": store}


def selectbox(label: str, name: str, choices: Mapping[Any, str], default: Any = None, **keywords: Any) -> Any:
    value = stored_choice(name, choices, default)
    keys = list(choices)
    st.selectbox(label, keys, keys.index(value), format_func=choices.__getitem__, **bind(name, value), **keywords)
    return value


def toggle(label: str, name: str, default: bool = False, **keywords: Any) -> bool:
    value = stored(name, default)
    st.toggle(label, value, **bind(name, value), **keywords)
    return value


def text_input(label: str, name: str, **keywords: Any) -> str:
    value = stored(name, "")
    st.text_input(label, value, **bind(name, value), **keywords)
    return value


def number_input(label: str, name: str, default: float, **keywords: Any) -> float:
    value = stored_number(name, default)
    st.number_input(label, value=value, format="%.10g", step=1.0, **bind(name, value), **keywords)
    return value


def tabs(name: str, labels: list[str]) -> str:
    """A row of tabs of which only the open one is computed."""
    value = stored(name, labels[0], lambda value: value in labels)
    st.segmented_control(
        "Show", labels, default=value, required=True, label_visibility="collapsed", **bind(name, value)
    )
    return value
