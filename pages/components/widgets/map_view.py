"""The choices that make a map from a fit, and the map itself. Nothing here fits a model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import streamlit as st

from engine.cartography.classes import Classes, classify
from engine.cartography.layers import Layer, figure_format, measures
from engine.cartography.legend import Key, Legend, legend_html
from engine.cartography.painting import paint
from engine.cartography.palettes import PALETTES
from engine.cartography.view import MOST_CLASSES, SCHEMES, View
from engine.errors import InputError, counted
from engine.indicators.names import indicator_label
from pages.components.state.workspace import workspace
from pages.components.widgets import text, view_controls
from pages.components.widgets.deck import Map, on_white

if TYPE_CHECKING:
    from engine.results.fit import Fit

FLAGS = {"publish": "Publish", "caution": "Use with caution", "suppress": "Suppress"}
_COUNTS = {count: str(count) for count in range(2, MOST_CLASSES + 1)}
_PALETTES = {"": "Suited to the figure"} | {name: palette.label for name, palette in PALETTES.items()}


def indicators(fit: Fit) -> dict[str, str]:
    return {name: indicator_label(name) for name in fit.indicators}


def current(fit: Fit) -> View:
    """The view that the user has set, as far as it suits this fit."""
    indicator = view_controls.stored_choice("indicator", indicators(fit))
    measure = view_controls.stored_choice("measure", measures(fit))
    scheme, breaks = view_controls.stored_choice("scheme", SCHEMES), None
    if scheme == "custom":
        try:
            breaks = _breaks(fit, indicator, measure)
        except InputError:
            scheme = "auto"  # style_controls says what is wrong with the limits
    above = None
    if measure == "exceedance":
        above = view_controls.stored_number(f"above:{indicator}", _middle(fit, indicator)) / _shown_as(fit, indicator)
    return View(
        indicator=indicator,
        measure=measure,
        scheme=scheme,
        count=view_controls.stored_choice("count", _COUNTS, 5),
        breaks=breaks,
        palette=view_controls.stored_choice("palette", _PALETTES) or None,
        reliability=view_controls.stored("reliability", False),
        above=above,
        unit=view_controls.stored("unit", ""),
        withhold=view_controls.stored("withhold", True),
        title=view_controls.stored("title", ""),
        credit="" if workspace().is_stale(fit.study) else view_controls.stored("credit", ""),
    )


def _shown_as(fit: Fit, indicator: str) -> int:
    """Shares are read and typed in per cent."""
    return 100 if figure_format(fit, indicator).percent else 1


def _middle(fit: Fit, indicator: str) -> float:
    middle = float(fit.estimates[indicator].median()) * _shown_as(fit, indicator)
    return float(round(middle, figure_format(fit, indicator).decimals)) if np.isfinite(middle) else 0.0


def _breaks(fit: Fit, indicator: str, measure: str) -> tuple[float, ...]:
    shown = layer_of(fit, View(indicator, measure))
    typed = text.numbers_in(view_controls.stored(f"breaks:{indicator}:{measure}", ""), "Class limits")
    breaks = tuple(limit / 100 if shown.format.percent else limit for limit in typed)
    return classify(shown, "custom", breaks=breaks).breaks


def layer_of(fit: Fit, view: View) -> Layer:
    key = ("layer", fit, view.indicator, view.measure, view.above, view.unit, view.withhold)
    return workspace().memo(key, lambda: view.layer(fit))


def classes_of(layers: list[Layer], view: View) -> Classes:
    with st.spinner("Finding the classes"):
        return classify(layers, view.scheme, view.count or 5, breaks=view.breaks, palette=view.palette)


def figure_controls(fit: Fit) -> None:
    indicator = view_controls.choice("Figure", "indicator", indicators(fit), width=160)
    if view_controls.choice("Map of", "measure", measures(fit), width=230) == "exceedance":
        label = "Value to exceed" + (" (%)" if _shown_as(fit, indicator) == 100 else "")
        view_controls.amount(label, f"above:{indicator}", _middle(fit, indicator), width=130)


def style_controls(fit: Fit) -> None:
    view = current(fit)
    with st.popover("Style", icon=":material/palette:"):
        left, right = st.columns(2)
        with left:
            scheme = view_controls.choice("Classes", "scheme", SCHEMES)
            view_controls.choice("Colours", "palette", _PALETTES, help="Every palette is safe for colour blindness.")
        with right:
            if scheme == "custom":
                typed = view_controls.words(
                    "Class limits", f"breaks:{view.indicator}:{view.measure}", placeholder="10, 20, 50"
                )
            else:
                view_controls.choice("Number of classes", "count", _COUNTS, 5)
            view_controls.words("Unit of the outcome", "unit", placeholder="$, kg/ha", max_chars=20)
        if scheme == "custom" and typed:
            with text.guarded():
                _breaks(fit, view.figure(fit), view.measure)
        basemap_switch(fit)


def basemap_switch(fit: Fit) -> None:
    """Kept out of the saved view: a project from someone else must not turn on requests to another server."""
    st.toggle(
        "Street map behind (needs the internet)",
        key="basemap",
        persist_state="session",
        disabled=fit.study.crs is None,
        help="Your browser fetches tiles from CARTO, which learns the region in view and none of your data. "
        "Plain x, y data have no place on Earth, and so no street map.",
    )


def wants_basemap() -> bool:
    return bool(st.session_state.get("basemap"))


def legend(shown: Legend, reworded: Mapping[str, str] | None = None) -> None:
    """The key alone; the title stands above it as a heading."""
    keys = tuple(
        Key(
            (reworded or {}).get(key.label, key.label),
            tuple(on_white(key.fill).tolist()) if key.texture else key.fill,
            key.texture,
        )
        for key in shown.keys
    )
    st.html(legend_html(replace(shown, title="", caption="", keys=keys)))


def details(fit: Fit, view: View) -> tuple[str, ...]:
    """What a tooltip says of each area under the mapped value. A withheld figure is not given away."""

    def write() -> tuple[str, ...]:
        name, table = view.figure(fit), fit.estimates
        style = figure_format(fit, name, view.unit)
        columns = [table[name + part].tolist() for part in ("", "_lower", "_upper", "_cv", "_flag")]
        tips = []
        for value, lower, upper, cv, flag, n in zip(*columns, table["n"].tolist(), strict=True):
            lines = []
            if np.isfinite(value) and not (view.withhold and flag == "suppress"):
                lines += [f"{indicator_label(name)} {style(value)}"] * (view.measure != "estimate")
                lines += [f"95% interval {style(lower)} to {style(upper)}"] * bool(np.isfinite(lower))
            lines += [f"CV {text.percent(cv)}: {FLAGS[flag].lower()}"] * bool(np.isfinite(cv))
            tips.append("\n".join([*lines, f"{n:,} sampled" if n else "No sample"]))
        return tuple(tips)

    return workspace().memo(("details", fit, view.indicator, view.measure, view.unit, view.withhold), write)


def draw(
    fit: Fit,
    view: View,
    key: str,
    size: tuple[int, int],
    *,
    titled: bool = True,
    chosen: int | None = None,
    on_pick: Callable[[int], None] | None = None,
) -> None:
    """The heading, the legend and the map."""
    shown = layer_of(fit, view)
    painting = paint(shown, classes_of([shown], view), reliability=view.reliability)
    if titled:
        hidden = int((shown.status == "suppressed").sum())
        way = f". Release, above, can show the {counted(hidden, 'suppressed figure')}." if hidden else ""
        text.heading(shown.title, (shown.caption + way).removeprefix(". "))
    legend(painting.legend)
    chart = Map(fit.study, key, wants_basemap()).paint(painting).outline(chosen)
    chart.tooltips(painting.texts, details(fit, view)).show(*size, f"Map: {shown.title}", on_pick=on_pick)
