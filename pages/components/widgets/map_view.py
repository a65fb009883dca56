"""A fit's map, with its heading, legend and tooltips."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import streamlit as st

from engine.cartography.classes import Classes, classify
from engine.cartography.encoding import on_white
from engine.cartography.layers import Layer, flag_reasons
from engine.cartography.legend import Key, Legend, legend_html
from engine.cartography.painting import Painting, paint
from engine.cartography.palettes import MISSING
from engine.cartography.scene import Bounds
from engine.cartography.view import View
from engine.cartography.wording import figure_format, figure_name
from engine.errors import counted
from pages.components.state.workspace import workspace
from pages.components.widgets import formatting, map_settings, text
from pages.components.widgets.canvas_map import Map

if TYPE_CHECKING:
    from engine.results.fit import Fit


FLAG_LABELS = {"publish": "Publish", "caution": "Use with caution", "suppress": "Suppress"}


def flag_with_reason(flag: str, reason: str) -> str:
    return f"{FLAG_LABELS[flag]}: {reason}" if reason else FLAG_LABELS[flag]


def classes_of(layers: list[Layer], view: View) -> Classes:
    with st.spinner("Finding the classes"):
        return classify(layers, view.scheme, view.count or 5, breaks=view.breaks, palette=view.palette)


def painted(layer: Layer, classes: Classes, reliability: bool) -> Painting:
    """Writing out a whole country's figures takes a while, and a click on the map must not wait for it."""
    key = ("painting", layer, classes, reliability)
    return workspace().cached(key, lambda: paint(layer, classes, reliability=reliability))


def wants_basemap() -> bool:
    return bool(st.session_state.get("basemap"))


def legend(shown: Legend, reworded: Mapping[str, str] | None = None) -> None:
    """Draw the key alone, with any labels reworded. The title stands above it as a heading."""
    reworded = reworded or {}
    keys = []
    for key in shown.keys:
        shows_page = key.fill == MISSING and not key.texture  # the map lays every other faint fill on white
        fill = key.fill if shows_page else tuple(on_white(key.fill).tolist())
        keys.append(Key(reworded.get(key.label, key.label), fill, key.texture))
    st.html(legend_html(replace(shown, title="", caption="", keys=tuple(keys))))


def tooltip_details(fit: Fit, view: View) -> tuple[str, ...]:
    """What a tooltip says of each area under the mapped value. A withheld figure is not given away."""

    def write() -> tuple[str, ...]:
        name = view.figure(fit)
        table = fit.estimates
        style = figure_format(fit, name, view.unit)
        columns = [table[name + part].tolist() for part in ("", "_lower", "_upper", "_cv", "_flag")]
        reasons = flag_reasons(fit, name)
        tips = []
        for value, lower, upper, cv, flag, reason, n in zip(
            *columns, reasons, fit.study.respondents.tolist(), strict=True
        ):
            lines = []
            withheld = view.withhold and flag == "suppress"
            if np.isfinite(value) and not withheld:
                if view.measure != "estimate":
                    lines.append(f"{figure_name(fit, name)} {style(value)}")
                if np.isfinite(lower):
                    lines.append(f"95% interval {style.bare(lower)} to {style(upper)}")
            if np.isfinite(cv):
                lines.append(f"CV {formatting.percent(cv)}")
            lines.append(flag_with_reason(flag, reason))
            lines.append(formatting.sampled_units(n))
            tips.append("\n".join(lines))
        return tuple(tips)

    return workspace().cached(("details", fit, view.indicator, view.measure, view.unit, view.withhold), write)


def draw(
    fit: Fit,
    view: View,
    key: str,
    height: int,
    *,
    titled: bool = True,
    chosen: int | None = None,
    on_pick: Callable[[int], None] | None = None,
    bounds: Bounds | None = None,
    on_move: Callable[[Bounds | None], None] | None = None,
) -> None:
    """The heading, the legend and the map. ``Map.show`` explains ``on_pick``, ``bounds`` and ``on_move``."""
    shown = map_settings.layer_of(fit, view)
    painting = painted(shown, classes_of([shown], view), view.reliability)
    if titled:
        hidden = int((shown.status == "suppressed").sum())
        caption = shown.caption
        if hidden:
            caption += f". Release, above, can show the {counted(hidden, 'suppressed figure')}."
        text.heading(shown.title, caption.removeprefix(". "))
    legend(painting.legend)
    with st.spinner("Loading the map"):
        chart = Map(fit.study, key, wants_basemap(), names=view.names).paint(painting).outline(chosen)
        chart.tooltips(painting.texts, tooltip_details(fit, view))
    chart.show(height, f"Map: {shown.title}", on_pick=on_pick, bounds=bounds, on_move=on_move)
