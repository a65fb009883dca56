"""A widget for any ``Option``. What the user leaves alone comes back as None, which means the default."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import streamlit as st

from engine.options import Option
from pages.components.widgets import formatting, text

_CHOICE_WORDS = {
    "family": {
        "auto": "Automatic",
        "gaussian": "An amount (gaussian)",
        "binomial": "A yes or no (binomial)",
        "poisson": "A count (poisson)",
    },
    "transform": {
        "none": "As in the formula (none)",
        "auto": "The one that fits best (auto)",
        "log": "Logarithm (log)",
        "log-shift": "Shifted logarithm (log-shift)",
        "box-cox": "A power (box-cox)",
        "arcsin": "Arcsine, for area-level shares (arcsin)",
    },
    "weights_of": {"auto": "Units, unless they look otherwise (auto)", "units": "Units", "persons": "Persons"},
    "unmatched": {
        "refuse": "Stop and tell me (refuse)",
        "drop": "Leave their units out (drop)",
        "enumerated": "All their units are sampled (enumerated)",
        "withhold": "Withhold their figures (withhold)",
    },
}
"""Plain words for choices, with the name that messages use."""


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
        words = {choice: choice for choice in option.choices} | _CHOICE_WORDS.get(option.name, {})
        value = st.selectbox(label, option.choices, index, words.__getitem__, placeholder="Not chosen", **keywords)
    elif option.kind == "integer":
        low = None if option.low is None else int(option.low)
        high = None if option.high is None else int(option.high)
        value = st.number_input(label, low, high, default, step=1, placeholder=placeholder, **keywords)
    elif option.kind == "number":
        value = st.number_input(label, value=default, step=0.1, format="%g", placeholder=placeholder, **keywords)
    else:
        value = st.text_input(label, placeholder=placeholder, **keywords).strip() or None
    return None if value == default else value


def poverty_line(option: Option, prefix: str, unit: str = "") -> float | str | None:
    """Return an amount, or a share of the median such as ``"60%"``."""
    left, right = st.columns(2, vertical_alignment="bottom")
    keywords = widget_keywords(option, prefix)
    key = keywords.pop("key")
    kinds = ("An amount", "% of the median")
    if right.selectbox("Given as", kinds, key=f"{key}_kind", persist_state="session") == kinds[0]:
        hint = f"In {unit}" if unit else "In the outcome's units"
        return left.number_input(
            option.label, value=None, step=1.0, format="%.10g", placeholder=hint, key=key, **keywords
        )
    share = left.number_input(option.label, value=60.0, step=5.0, format="%g", key=f"{key}_share", **keywords)
    return f"{share:g}%"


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
