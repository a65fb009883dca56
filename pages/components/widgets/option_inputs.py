"""A widget for any ``Option``. What the user leaves alone comes back as None, which means the default."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from engine.options import Option
from pages.components.widgets import formatting, text


def widget_keywords(option: Option, prefix: str) -> dict[str, Any]:
    """Return the key and help of an option's widget, whose value lasts from page to page."""
    return {"key": f"{prefix}_{option.name}", "help": text.plain(option.help), "persist_state": "session"}


def widget(option: Option, prefix: str, example: str = "") -> Any:
    label = option.label
    default = option.default
    keywords = widget_keywords(option, prefix)
    placeholder = example or "Automatic"
    value: Any
    if option.kind == "flag":
        value = st.checkbox(label, bool(default), **keywords)
    elif option.kind == "choice":
        index = option.choices.index(default) if default in option.choices else None
        value = st.selectbox(label, option.choices, index, placeholder="Not chosen", **keywords)
    elif option.kind == "integer":
        low = None if option.low is None else int(option.low)
        high = None if option.high is None else int(option.high)
        value = st.number_input(label, low, high, default, step=1, placeholder=placeholder, **keywords)
    elif option.kind == "number":
        value = st.number_input(label, value=default, step=0.1, format="%g", placeholder=placeholder, **keywords)
    else:
        value = st.text_input(label, placeholder=placeholder, **keywords).strip() or None
    return None if value == default else value


def widgets(options: Sequence[Option], prefix: str) -> dict[str, Any]:
    """Draw the plain widget of each option, two to a row."""
    return in_pairs(options, lambda option: widget(option, prefix))


def parse_typed_list(option: Option, value: Any) -> Any:
    """The engine's form of a list that was typed as text."""
    if not isinstance(value, str):
        return value
    if option.kind == "numbers":
        return formatting.numbers_in(value, option.label)
    return [name.strip() for name in value.split(",")] if option.kind == "names" else value


def in_pairs(options: Sequence[Option], draw: Callable[[Option], Any]) -> dict[str, Any]:
    """Draw options two to a row, with the check boxes after them."""
    boxed = [option for option in options if option.kind != "flag"]
    values = {}
    for start in range(0, len(boxed), 2):
        for column, option in zip(st.columns(2, vertical_alignment="bottom"), boxed[start : start + 2], strict=False):
            with column:
                values[option.name] = draw(option)
    return values | {option.name: draw(option) for option in options if option.kind == "flag"}
