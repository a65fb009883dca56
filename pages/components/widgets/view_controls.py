"""Widgets whose value lives in ``Workspace.view``: pages share it, and a saved project restores it.

A stored value that does not suit the widget, such as an indicator that this fit lacks, gives way to the default.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import streamlit as st

from pages.components.state.workspace import workspace


def stored(name: str, default: Any, suits: Callable[[Any], bool] | None = None) -> Any:
    value = workspace().view.get(name, default)
    return value if (suits(value) if suits else type(value) is type(default)) else default


def stored_choice(name: str, choices: Mapping[Any, str], default: Any = None) -> Any:
    keys = list(choices)
    return stored(name, default if default in keys else keys[0], lambda value: value in keys)


def stored_number(name: str, default: float) -> float:
    return float(stored(name, default, lambda value: type(value) in (int, float) and math.isfinite(value)))


def bound(name: str, value: Any, place: str = "view") -> dict[str, Any]:
    """The keywords that make a widget show this value, and store the next in one of the workspace's dicts."""
    key = f"{place}_{name}"
    if st.session_state.get(key, value) != value:
        st.session_state[key] = value

    def store() -> None:
        getattr(workspace(), place)[name] = st.session_state[key]

    return {"key": key, "on_change": store}


def choice(label: str, name: str, choices: Mapping[Any, str], default: Any = None, **look: Any) -> Any:
    value, keys = stored_choice(name, choices, default), list(choices)
    st.selectbox(label, keys, keys.index(value), format_func=choices.__getitem__, **bound(name, value), **look)
    return value


def switch(label: str, name: str, default: bool = False, **look: Any) -> bool:
    value = stored(name, default)
    st.toggle(label, value, **bound(name, value), **look)
    return value


def words(label: str, name: str, **look: Any) -> str:
    value = stored(name, "")
    st.text_input(label, value, **bound(name, value), **look)
    return value


def amount(label: str, name: str, default: float, **look: Any) -> float:
    value = stored_number(name, default)
    st.number_input(label, value=value, format="%.10g", step=1.0, **bound(name, value), **look)
    return value


def tabs(name: str, labels: list[str]) -> str:
    """A row of tabs of which only the open one is computed."""
    value = stored(name, labels[0], lambda value: value in labels)
    st.segmented_control(
        "Show", labels, default=value, required=True, label_visibility="collapsed", **bound(name, value)
    )
    return value
