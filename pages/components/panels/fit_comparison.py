"""Several fits on one legend, and the difference between two."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import pandas as pd
import streamlit as st

from engine.cartography.classes import classify
from engine.cartography.layers import difference, measures
from engine.cartography.legend import Key
from engine.cartography.painting import paint
from engine.cartography.view import View
from engine.cartography.wording import figure_format, figure_name
from engine.exporting.combined import outcome_key
from engine.models.registry import MODELS
from pages.components.state import actions, view_settings
from pages.components.state.workspace import Workspace
from pages.components.widgets import (
    charts,
    fit_choice,
    formatting,
    map_settings,
    map_view,
    screen,
    tables,
    text,
    view_controls,
)
from pages.components.widgets.canvas_map import Map

if TYPE_CHECKING:
    from engine.results.fit import Fit

_MOST_MAPS = 6
"""A browser draws only so many maps at once."""
_SURVEY = "Survey alone"
_MEASURES = ("estimate", "rmse", "cv", "width")


def _candidates(work: Workspace) -> tuple[dict[str, Fit], dict[str, str], list[str]]:
    """The kept fits and the direct estimates, their labels, and those to show unless the user chooses."""
    fresh = [name for name, fit in work.fits.items() if not work.is_stale(fit.study)] or list(work.fits)
    outcome = outcome_key(work.fits[fresh[-1]].study)
    fresh = [name for name in fresh if outcome_key(work.fits[name].study) == outcome]
    fits = dict(work.fits)
    labels = fit_choice.fit_labels(work)
    if all(MODELS[fits[name].model].offers.borrowed_strength for name in fresh):
        last = fits[fresh[-1]]
        fits[_SURVEY] = actions.direct_fit_for(last)
        labels[_SURVEY] = f"{_SURVEY} (stale)" if work.is_stale(last.study) else _SURVEY
        fresh.insert(0, _SURVEY)
    return fits, labels, fresh


def _shared_indicator(fits: list[Fit]) -> str:
    shared = {
        name: label
        for name, label in map_settings.indicators(fits[0]).items()
        if all(name in fit.indicators for fit in fits)
    }
    return view_controls.selectbox("Figure", "indicator", shared, width=170) if shared else ""


def _why_not_comparable(fits: list[Fit], indicator: str) -> str:
    """Why these fits do not measure the same thing, if they do not."""
    if not indicator:
        return "These fits have no figure in common. Choose others, or fit them with the same figures."
    if len({outcome_key(fit.study) for fit in fits}) > 1:
        return "These fits have different outcomes, so they share no scale. Choose others."
    if indicator.startswith("poverty") and len({fit.options["threshold"] for fit in fits}) > 1:
        return "These fits have different poverty lines, so their figures measure different things. Choose others."
    return ""


def side_by_side(work: Workspace) -> None:
    fits, labels, default = _candidates(work)
    names = view_settings.stored("compared", default[-_MOST_MAPS:])
    names = [name for name in labels if name in names][:_MOST_MAPS] or default[-_MOST_MAPS:]
    chosen = [fits[name] for name in names]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.multiselect(
            "Fits",
            list(fits),
            names,
            format_func=labels.__getitem__,
            max_selections=_MOST_MAPS,
            select_all=False,
            **view_controls.bind("compared", names),
        )
        indicator = _shared_indicator(chosen)
        kinds = {name: label for name, label in measures(chosen[0]).items() if name in _MEASURES}
        measure = view_controls.selectbox("Map of", "compared_measure", kinds, width=240)
    reason = _why_not_comparable(chosen, indicator)
    if reason:
        st.info(reason)
        return
    if any(fit.study.polygons is None for fit in chosen):
        st.info("Maps need boundaries, so the fits are shown as a table. Add boundaries on the Data page.")
        _one_table(chosen, [labels[name] for name in names], indicator, measure)
    else:
        _maps_on_one_legend(chosen, [labels[name] for name in names], indicator, measure)


def _one_table(fits: list[Fit], labels: list[str], indicator: str, measure: str) -> None:
    view = View(indicator, measure=measure, withhold=False)
    layers = [map_settings.layer_of(fit, view) for fit in fits]
    columns = {
        label: pd.Series(layer.values[: len(fit.study.areas)], index=tables.area_labels(fit))
        for label, fit, layer in zip(labels, fits, layers, strict=True)
    }
    table = pd.concat(columns, axis=1).reset_index(names="area")
    styles = dict.fromkeys(labels, layers[0].format)
    headings = {"area": "Area"} | {label: label for label in labels}
    text.heading(layers[0].title, "Suppressed figures are shown too.")
    tables.show(table, headings, styles=styles, height=screen.height(340), width=200 * len(headings))


def shared_keys(keys: list[Key]) -> tuple[Key, ...]:
    """Return each key of several maps once. Where the maps' reasons for caution differ, the dots' key gives none."""
    if len({key.label for key in keys if key.texture == "dots"}) > 1:
        keys = [replace(key, label=map_view.FLAG_LABELS["caution"]) if key.texture == "dots" else key for key in keys]
    return tuple({key.label: key for key in keys}.values())


def _maps_on_one_legend(fits: list[Fit], labels: list[str], indicator: str, measure: str) -> None:
    style = map_settings.current_view(fits[-1])
    view = replace(style, indicator=indicator, measure=measure, above=None, withhold=False)
    if style.scheme == "custom" and (style.indicator, style.measure) != (indicator, measure):
        view = replace(view, scheme="auto", breaks=None)
    layers = [map_settings.layer_of(fit, view) for fit in fits]
    classes = map_view.classes_of(layers, view)
    paintings = [map_view.painted(layer, classes, view.reliability) for layer in layers]
    keys = [key for painting in paintings for key in painting.legend.keys]
    with st.container(gap="xsmall"):
        text.heading(
            layers[0].title,
            f"{layers[0].caption}. All maps share one legend, and show suppressed figures too.".removeprefix(". "),
        )
        map_view.legend(replace(paintings[-1].legend, classes=classes, keys=shared_keys(keys)))
    across = max(2, len(fits)) if len(fits) <= 4 else 3
    width = screen.width(1 / across)
    height = screen.height(360, 300) if len(fits) <= across else screen.height(440, 520) // 2
    height = min(height, width)
    cells = screen.grid(len(fits), across)
    for place, (label, fit, painting) in enumerate(zip(labels, fits, paintings, strict=True)):
        with cells[place], st.container(gap="xsmall"):
            typical = formatting.percent(fit.estimates[f"{indicator}_cv"].median())
            st.markdown(f"**{text.plain(label)}** :gray[· typical CV {typical}]")
            with st.spinner("Loading the map"):
                chart = Map(fit.study, f"small{place}", small=True).paint(painting)
                chart.tooltips(painting.texts, map_view.tooltip_details(fit, view))
            chart.show(height, f"Map of {label}")


def difference_of_two(work: Workspace) -> None:
    fits, labels, default = _candidates(work)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        names = [
            view_controls.selectbox("This fit", "compared_first", labels, default[-1], width=240),
            view_controls.selectbox(
                "Minus this one", "compared_second", labels, default[max(0, len(default) - 2)], width=240
            ),
        ]
        first, second = (fits[name] for name in names)
        indicator = _shared_indicator([first, second])
    reason = _why_not_comparable([first, second], indicator)
    either_rezoned = first.study in work.rezoned or second.study in work.rezoned
    if either_rezoned and first.study.areas != second.study.areas:
        reason = "These fits are for different boundaries, so their areas do not pair up. See them side by side."
    if reason or first is second:
        st.info(reason or "Choose two different fits.")
        return
    style = map_settings.current_view(first)
    view = View(indicator, unit=style.unit, withhold=False)
    shown = difference(map_settings.layer_of(first, view), map_settings.layer_of(second, view))
    left, right = st.columns([0.58, 0.42], gap="medium")
    with left, st.container(gap="xsmall"):
        text.heading(shown.title, f"{names[0]} minus {names[1]}. {shown.caption}")
        if first.study.polygons is None:
            st.info("A map needs boundaries. Add them on the Data page.")
        else:
            painting = paint(shown, classify(shown, "auto", 6))
            map_view.legend(painting.legend)
            chart = Map(first.study, "difference").paint(painting).tooltips(painting.texts)
            chart.show(screen.height(310), f"Map: {shown.title}")
    with right:
        text.heading(figure_name(first, indicator), "One dot for each area. On the dashed line, the two fits agree.")
        other = second.estimates.set_index("area")[indicator].reindex(first.estimates["area"])
        groups = charts.sampled_groups(first.estimates["sampled"])
        numbers = figure_format(first, indicator, style.unit)
        titles = numbers.titled(names[1]), numbers.titled(names[0])
        across, up = numbers.factor * other, numbers.factor * first.estimates[indicator]
        dots = charts.scatter(across, up, titles, names=tables.area_labels(first), groups=groups)
        charts.show(dots, screen.height(270), "One fit against the other")
