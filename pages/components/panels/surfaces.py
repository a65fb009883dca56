"""Local coefficients as contours or by area. The sliders redraw a surface, and leave the area estimates alone."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import streamlit as st

from engine.cartography.contours import Contours, contours, surface
from engine.cartography.layers import coefficient_words
from engine.cartography.view import View
from engine.models.registry import MODELS
from engine.results.levels import mappable_terms
from pages.components.state import view_settings
from pages.components.state.workspace import Workspace, workspace
from pages.components.widgets import (
    downloads,
    formatting,
    map_controls,
    map_settings,
    map_view,
    screen,
    text,
    view_controls,
)
from pages.components.widgets.canvas_map import Map

if TYPE_CHECKING:
    from engine.results.fit import Fit

_BANDWIDTH_FACTORS = (0.25, 0.35, 0.5, 0.7, 0.85, 1.0, 1.2, 1.4, 2.0, 2.8, 4.0)
_QUANTILES = tuple(round(0.05 * step, 2) for step in range(1, 20))


@dataclass(frozen=True)
class SurfaceChoice:
    """Which coefficient to map, and in which form."""

    term: str
    by_area: bool
    q: float = 0.5
    bandwidth: float | None = None
    """None for the fit's own."""


def controls(work: Workspace, name: str) -> SurfaceChoice:
    fit = work.fits[name]
    model = MODELS[fit.model]
    terms = mappable_terms(fit.study)
    labels = {term: coefficient_words(fit.study, term)[0] for term in terms}
    if len(terms) > 1:  # the level comes first, and the intercept, which is seldom wanted, last
        labels["Intercept"] = labels.pop("Intercept") + " (covariates at zero)"
    first_slope = fit.study.terms[min(1, len(fit.study.terms) - 1)]
    term = view_controls.selectbox("Coefficient", "term", labels, first_slope)
    forms = []
    if model.offers.local_coefficients:
        forms.append("Contours")
    if fit.area_coefficients is not None and fit.study.polygons is not None:
        forms.append("By area")
    if view_controls.tabs("surface_form", forms) == "By area":
        at_theta = ", at the area's own quantile θ" if model.offers.quantile_orders else ""
        st.caption(f"The coefficient that each area's estimate used{at_theta}, averaged over its units.")
        return SurfaceChoice(term, by_area=True)
    bandwidth = _bandwidth(fit) if "bandwidth" in model.options else None
    q = 0.5
    if model.offers.quantile_orders:
        q = view_settings.stored("q", 0.5, lambda value: value in _QUANTILES)
        hint = "0.5 describes a typical unit. 0.9 describes one that lies high for its covariates, and 0.1 one low."
        st.select_slider("Quantile (q)", _QUANTILES, q, help=hint, **view_controls.bind("q", q))
    if "bandwidth" in model.options:
        st.caption("The sliders redraw this surface only. The area estimates stay as they were fitted.")
    view_controls.toggle("Show the sampled units", "surface_sample")
    map_controls.names_switch()
    map_controls.basemap_switch(fit)
    with st.container(horizontal=True, gap="xsmall"):
        downloads.contour_buttons(name, fit, q, bandwidth)
    return SurfaceChoice(term, by_area=False, q=q, bandwidth=bandwidth)


def _bandwidth(fit: Fit) -> float | None:
    fitted = float(fit.parameters["bandwidth"])
    adaptive = fit.options["adaptive"]
    values = {factor: fitted * factor for factor in _BANDWIDTH_FACTORS}
    if adaptive:
        counts = {factor: float(round(value)) for factor, value in values.items()}
        least = len(fit.study.terms) + 2
        most = len(fit.study.sample.y)
        distinct = {count: factor for factor, count in counts.items() if least <= count <= most}
        distinct[fitted] = 1.0
        values = {factor: count for count, factor in sorted(distinct.items())}
    factor = view_settings.stored("reach", 1.0, lambda value: value in list(values))
    unit = "neighbours" if adaptive else text.plain(fit.study.length_unit)
    st.select_slider(
        f"Reach (bandwidth), in {unit}",
        list(values),
        factor,
        format_func=lambda step: formatting.number(values[step]) + (" (fitted)" if step == 1 else ""),
        help="A short reach shows local detail, and more noise. A long one tends to a single regression.",
        **view_controls.bind("reach", factor),
    )
    return None if factor == 1 else values[factor]


def draw(fit: Fit, choice: SurfaceChoice) -> None:
    height = screen.height(190)
    unit = view_settings.stored(map_settings.setting_of(fit, "unit"), "")
    if choice.by_area:
        names = view_settings.stored("names", True)
        map_view.draw(fit, View(measure=f"coefficient:{choice.term}", unit=unit, names=names), "surface", height)
        return
    work = workspace()
    version = (fit, choice, unit)

    def trace() -> Contours:
        key = ("surface", fit, choice.q, choice.bandwidth)
        grid = work.cached(key, lambda: surface(fit, q=choice.q, bandwidth=choice.bandwidth))
        return contours(grid, choice.term, unit=unit)

    with st.spinner("Tracing the contours"):
        drawn = work.cached(("contours", version), trace)
    at_q = f", at q = {choice.q:g}" if MODELS[fit.model].offers.quantile_orders else ""
    text.heading(drawn.legend.title + at_q, f"{drawn.legend.caption}. {drawn.finding}")
    map_view.legend(drawn.legend)
    chart = Map(fit.study, "surface", map_view.wants_basemap()).contours(drawn, version)
    if view_settings.stored("surface_sample", False):
        chart.sample()
    chart.show(height, f"Contour map: {drawn.legend.title}")
