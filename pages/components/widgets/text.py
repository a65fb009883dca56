"""Words on a page. Whatever came from a user's files passes through here, and stays text."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from html import escape

import streamlit as st

from engine.loading.design_options import AREA_LEVEL_OPTIONS, DESIGN_OPTIONS
from engine.models.options import OPTIONS
from engine.readers.read_options import READ_OPTIONS
from pages.components.state.jobs import explain
from pages.components.widgets.sampling_options import SAMPLING_OPTIONS

_PUNCTUATION = re.compile(r"[!-/:-@\[-`{-~]")
_SHORTCODE = re.compile(r":(?=[\w/+-]+[:\[]|//)|@|(?<=www)\.")
_LONG_FIGURE = 12
_JOINER = "\u2060"
_SETTING = re.compile(r"(\w+) \(--[\w-]+\)")
_OPTIONS = (*READ_OPTIONS, *DESIGN_OPTIONS, *AREA_LEVEL_OPTIONS, *OPTIONS.values(), *SAMPLING_OPTIONS)
_CONTROLS = {option.name: option.label for option in _OPTIONS} | {
    "area": "Area code",
    "area_key": "Code in the boundaries",
    "areas": "Boundaries",
    "area_means": "A population row is",
    "coords": "East and North",
    "crs": "Coordinate system",
    "at_least": "Least units per area",
    "per_area": "Units per area",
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


def with_control_labels(message: str) -> str:
    """The engine names a setting as ``sheet (--sheet)``. Here it goes by the label of its control."""

    def relabel(found: re.Match[str]) -> str:
        label = _CONTROLS.get(found[1])
        return found[0] if label is None else f"“{label}”"

    return _SETTING.sub(relabel, message)


def named_settings(message: str | None) -> set[str]:
    """Return the settings that ``with_control_labels`` names, so that their controls can be brought into view."""
    return set(_SETTING.findall(message or ""))


def error(message: str) -> None:
    st.error(plain(with_control_labels(message)), icon=":material/error:")


def cautions(lines: Iterable[str]) -> None:
    """Show the lines, if there are any, in one warning box."""
    shown = [with_control_labels(line) for line in lines]
    if shown:
        st.warning(plain(shown[0]) if len(shown) == 1 else bullets(shown))


def notes(lines: Iterable[str]) -> None:
    """Show the lines, if there are any, in small print."""
    shown = " ".join(map(with_control_labels, lines))
    if shown:
        st.caption(plain(shown))


@contextmanager
def errors_shown() -> Iterator[None]:
    """Show a failure as one message, and let the rest of the page draw."""
    try:
        yield
    except Exception as failure:
        error(explain(failure))


def heading(title: str, note: str = "", kind: str = "") -> None:
    """The title of a map or chart, and a line on how to read it."""
    st.html(f'<div class="aw-heading {kind}"><h3>{escape(title)}</h3><p>{escape(note)}</p></div>')


def cards(contents: Iterable[tuple[str, str, str]]) -> None:
    """A row of cards, each with a label, a figure and a note."""
    cells = "".join(
        f"<div><span>{escape(label)}</span><b{' data-long' * (len(value) > _LONG_FIGURE)}>{escape(value)}</b>"
        f"<small>{escape(note)}</small></div>"
        for label, value, note in contents
    )
    st.html(f'<div class="aw-figures">{cells}</div>')


def facts(rows: Mapping[str, str]) -> None:
    cells = "".join(f"<dt>{escape(name)}</dt><dd>{escape(value)}</dd>" for name, value in rows.items())
    st.html(f'<dl class="aw-facts">{cells}</dl>')
