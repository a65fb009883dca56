"""Words and numbers on a page. Whatever came from a user's files passes through here, and stays text."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape
from typing import Any

import streamlit as st

from engine.errors import InputError
from engine.models.options import OPTIONS
from engine.models.table import MODELS
from engine.readers.read_options import READ_OPTIONS
from pages.components.state.jobs import explain

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
_SHORTCODE = re.compile(r":(?=[\w/+-]+[:\[]|//)|@|(?<=www)\.")
_JOINER = "\u2060"
_SETTING = re.compile(r"(\w+) \(--[\w-]+\)")
_CONTROLS = {option.name: option.label for option in (*READ_OPTIONS, *OPTIONS.values())} | {
    "area": "Area code",
    "area_key": "Code in the boundaries",
    "areas": "Boundaries",
    "coords": "East and North",
    "crs": "Coordinate system",
    "population": "Population (frame)",
    "unit_id": "Unit id",
    "weights": "Weights",
}


def plain(text: object) -> str:
    """Markdown that shows the text as it is. Icons and links are found after unescaping, so a joiner breaks them."""
    broken = _SHORTCODE.sub(lambda found: _JOINER + found[0] + _JOINER, " ".join(str(text).split()))
    return _PUNCTUATION.sub(r"\\\g<0>", broken)


def bullets(lines: Iterable[object]) -> str:
    return "\n".join(f"- {plain(line)}" for line in lines)


def number(value: Any) -> str:
    """About four significant figures, with thousands separators; a dash for no value."""
    if value is None or not math.isfinite(value):
        return "–"
    if value == 0 or not 1e-4 <= abs(value) < 1e15:
        return f"{value:.3g}"
    shown = f"{value:,.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"
    return shown.rstrip("0").rstrip(".") if "." in shown else shown


def percent(value: Any) -> str:
    return "–" if value is None or not math.isfinite(value) else f"{value:.1%}"


def p_value(p: float | None) -> str:
    if p is None or not math.isfinite(p):
        return "no p-value"
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def model_label(name: str) -> str:
    return f"{MODELS[name].label} ({MODELS[name].acronym})" if name in MODELS else name


def on_the_page(message: str) -> str:
    """The engine names a setting as ``sheet (--sheet)``. Here it goes by the label of its control."""
    return _SETTING.sub(lambda found: f"“{_CONTROLS[found[1]]}”" if found[1] in _CONTROLS else found[0], message)


def error(message: str) -> None:
    st.error(plain(on_the_page(message)), icon=":material/error:")


def cautions(lines: Iterable[str]) -> None:
    if shown := [on_the_page(line) for line in lines]:
        st.warning(plain(shown[0]) if len(shown) == 1 else bullets(shown))


@contextmanager
def guarded() -> Iterator[None]:
    """Show a failure as one message, and let the rest of the page draw."""
    try:
        yield
    except Exception as failure:
        error(explain(failure))


def heading(title: str, note: str = "", kind: str = "") -> None:
    """The title of a map or chart, and a line on how to read it."""
    st.html(f'<div class="aw-heading {kind}"><h3>{escape(title)}</h3><p>{escape(note)}</p></div>')


def figures(cards: Iterable[tuple[str, str, str]]) -> None:
    """A row of cards, each with a label, a figure and a note."""
    cells = "".join(
        f"<div><span>{escape(label)}</span><b>{escape(value)}</b><small>{escape(note)}</small></div>"
        for label, value, note in cards
    )
    st.html(f'<div class="aw-figures">{cells}</div>')


def facts(rows: Mapping[str, str]) -> None:
    cells = "".join(f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in rows.items())
    st.html(f'<dl class="aw-facts">{cells}</dl>')


def numbers_in(text: str, label: str) -> tuple[float, ...]:
    """The numbers in a list such as ``0.25, 0.5 0.75``."""
    if re.search(r"(?<![\d.])[1-9]\d{0,2},\d{3}(?![\d.])", text):
        raise InputError(f"{label}: leave out thousands separators, and put a space after each comma.")
    try:
        return tuple(float(part) for part in re.split(r"[,;\s]+", text) if part)
    except ValueError:
        raise InputError(f"{label}: {text!r} is not a list of numbers. Write them as in 10, 20, 35.5.") from None
