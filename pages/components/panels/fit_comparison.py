"""Several fits on one legend, and the difference between two."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import streamlit as st

from engine.cartography.classes import classify
from engine.cartography.layers import difference, figure_name, measures
from engine.cartography.painting import paint
from engine.cartography.view import View
from pages.components import shell
from pages.components.state import actions
from pages.components.state.workspace import Workspace
from pages.components.widgets import charts, map_view, screen, tables, text, view_controls
from pages.components.widgets.deck import Map

if TYPE_CHECKING:
    from engine.results.fit import Fit

_MOST_MAPS = 6
"""A browser draws only so many maps at once."""
_SURVEY = "Survey alone"
_MEASURES = ("estimate", "rmse", "cv", "width")


def _candidates(work: Workspace) -> tuple[dict[str, Fit], dict[str, str], list[str]]:
    """The kept fits and the direct estimates, their labels, and those to show unless the user chooses."""
    fresh = [name for name, fit in work.fits.items() if not work.is_stale(fit.study)] or list(work.fits)
    fits, labels = dict(work.fits), shell.fit_labels(work)
    if all(fits[name].model != "direct" for name in fresh):
        last = fits[fresh[-1]]
        fits[_SURVEY] = actions.direct_beside(last)
        labels[_SURVEY] = _SURVEY + " (stale)" * work.is_stale(last.study)
        fresh.insert(0, _SURVEY)
    return fits, labels, fresh


def _shared_indicator(fits: list[Fit]) -> str:
    shared = {
        name: label
        for name, label in map_view.indicators(fits[0]).items()
        if all(name in fit.indicators for fit in fits)
    }
    return view_controls.choice("Figure", "indicator", shared, width=170) if shared else ""


def _unlike(fits: list[Fit], indicator: str) -> str:
    """Why these fits do not measure the same thing, if they do not."""
    if not indicator:
        return "These fits have no figure in common. Choose others, or fit them with the same figures."
    if len({fit.study.outcome for fit in fits}) > 1:
        return "These fits have different outcomes, so they share no scale. Choose others."
    if indicator.startswith("poverty") and len({fit.options["threshold"] for fit in fits}) > 1:
        return "These fits have different poverty lines, so their figures measure different things. Choose others."
    return ""


def side_by_side(work: Workspace) -> None:
    fits, labels, usual = _candidates(work)
    names = view_controls.stored("compared", usual[-_MOST_MAPS:])
    names = [name for name in labels if name in names][:_MOST_MAPS] or usual[-_MOST_MAPS:]
    chosen = [fits[name] for name in names]
    with st.container(horizontal=True, vertical_alignment="bottom"):
        st.multiselect(
            "Fits", list(fits), names, format_func=labels.__getitem__, max_selections=_MOST_MAPS, select_all=False,
            **view_controls.bound("compared", names),
        )  # fmt: skip
        indicator = _shared_indicator(chosen)
        kinds = {name: label for name, label in measures(chosen[0]).items() if name in _MEASURES}
        measure = view_controls.choice("Map of", "compared_measure", kinds, width=240)
    if unlike := _unlike(chosen, indicator):
        st.info(unlike)
        return
    if any(fit.study.polygons is None for fit in chosen):
        st.info("Maps need boundaries. Add them on the Data page. The other comparisons work without them.")
        return
    style = map_view.current(chosen[-1])
    view = replace(style, indicator=indicator, measure=measure, above=None, withhold=False)
    if style.scheme == "custom" and (style.indicator, style.measure) != (indicator, measure):
        view = replace(view, scheme="auto", breaks=None)
    layers = [map_view.layer_of(fit, view) for fit in chosen]
    classes = map_view.classes_of(layers, view)
    paintings = [paint(layer, classes, reliability=view.reliability) for layer in layers]
    keys = {key.label: key for painting in paintings for key in painting.legend.keys}
    with st.container(gap="xsmall"):
        text.heading(
            layers[0].title,
            f"{layers[0].caption}. All maps share one legend, and show suppressed figures too.".removeprefix(". "),
        )
        map_view.legend(replace(paintings[-1].legend, classes=classes, keys=tuple(keys.values())))
    across = max(2, len(names) if len(names) <= 4 else 3)
    size = screen.width(1 / across), screen.height(360, 300) if len(names) <= across else screen.height(440, 520) // 2
    size = size[0], min(size[1], size[0])
    cells = [cell for _ in range(math.ceil(len(names) / across)) for cell in st.columns(across)]
    for place, (name, fit, painting) in enumerate(zip(names, chosen, paintings, strict=True)):
        with cells[place], st.container(gap="xsmall"):
            typical = text.percent(fit.estimates[f"{indicator}_cv"].median())
            st.markdown(f"**{text.plain(labels[name])}** :gray[· typical CV {typical}]")
            chart = Map(fit.study, f"small{place}", small=True).paint(painting)
            chart.tooltips(painting.texts, map_view.details(fit, view)).show(*size, f"Map of {labels[name]}")


def two_fits(work: Workspace) -> None:
    fits, labels, usual = _candidates(work)
    with st.container(horizontal=True, vertical_alignment="bottom"):
        names = [
            view_controls.choice("This fit", "compared_first", labels, usual[-1], width=240),
            view_controls.choice("Minus this one", "compared_second", labels, usual[max(0, len(usual) - 2)], width=240),
        ]
        first, second = (fits[name] for name in names)
        indicator = _shared_indicator([first, second])
    unlike = _unlike([first, second], indicator)
    if first.study.areas != second.study.areas and (first.study in work.rezoned or second.study in work.rezoned):
        unlike = "These fits are for different boundaries, so their areas do not pair up. See them side by side."
    if unlike or first is second:
        st.info(unlike or "Choose two different fits.")
        return
    style = map_view.current(first)
    view = View(indicator, unit=style.unit, withhold=False)
    shown = difference(map_view.layer_of(first, view), map_view.layer_of(second, view))
    left, right = st.columns([0.58, 0.42], gap="medium")
    with left, st.container(gap="xsmall"):
        text.heading(shown.title, f"{names[0]} minus {names[1]}. {shown.caption}")
        if first.study.polygons is None:
            st.info("A map needs boundaries. Add them on the Data page.")
        else:
            painting = paint(shown, classify(shown, "auto", 6))
            map_view.legend(painting.legend)
            chart = Map(first.study, "difference").paint(painting).tooltips(painting.texts)
            chart.show(screen.width(0.58), screen.height(310), f"Map: {shown.title}")
    with right:
        text.heading(figure_name(first, indicator), "One dot for each area. On the dashed line, the two fits agree.")
        other = second.estimates.set_index("area")[indicator].reindex(first.estimates["area"])
        groups = charts.sampled_groups(first.estimates["sampled"])
        titles = names[1], names[0]
        dots = charts.scatter(other, first.estimates[indicator], titles, names=tables.area_labels(first), groups=groups)
        charts.show(dots, screen.height(270), "One fit against the other")
