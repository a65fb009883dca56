"""The controls of one view of a presentation."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import streamlit as st

from engine.cartography.layers import coefficient_words, measures
from engine.cartography.view import SCHEMES
from engine.cartography.wording import figure_format
from engine.errors import InputError
from engine.exporting.combined import outcome_key
from engine.exporting.presentation.content import has_map
from engine.exporting.presentation.slides import LONGEST_HEADLINE, Slide
from engine.models.registry import MODELS
from engine.results.levels import mappable_terms
from pages.components.panels.view_list import doing
from pages.components.state.sequence import Sequence
from pages.components.state.workspace import workspace
from pages.components.widgets import fit_choice, map_settings, text

if TYPE_CHECKING:
    from engine.results.fit import Fit


def repair(slide: Slide, problem: str) -> None:
    """Say that a view's figures are gone, and let the user give others to it and to the views that shared them."""
    labels = fit_choice.fit_labels(workspace())
    key = f"repair_{slide.key}_{slide.fit in labels}"

    def use(views: Sequence) -> None:
        for other in list(views.slides):
            if (other.fit, other.outcome) == (slide.fit, slide.outcome) and not _has_fit(other, views.work.fits):
                _refit(views, other, st.session_state[key])

    words, choice, button = st.columns([0.66, 0.2, 0.14], gap="xsmall", vertical_alignment="center")
    words.warning(text.plain(f"{problem} Choose a fit for every view that has lost it, then check their headlines."))
    first = list(labels).index(slide.fit) if slide.fit in labels else len(labels) - 1
    choice.selectbox("Fit", list(labels), first, labels.__getitem__, key=key, label_visibility="collapsed")
    button.button("Use this fit", type="primary", on_click=doing(use), width="stretch")


def _has_fit(slide: Slide, fits: Mapping[str, Fit]) -> bool:
    with suppress(InputError):
        return bool(slide.find_fit(fits))
    return False


def settings(slide: Slide, name: str, headline: str) -> None:
    """The controls of the open view, whose figures are those of the fit with this name."""
    work = workspace()
    fit = work.fits[name]
    view = slide.view
    with st.container(horizontal=True, vertical_alignment="bottom", gap="xsmall"):
        _select("Fit", slide, name, fit_choice.fit_labels(work), _refit, width=150)
        _select("Figure", slide, view.figure(fit), map_settings.indicators(fit), _refigure, width=140)
        if has_map(fit.study):
            _select("Map of", slide, view.measure, _maps(fit), _remeasure, width=210)
        if view.measure == "exceedance":
            style = figure_format(fit, view.figure(fit), view.unit)
            above = None if view.above is None else float(f"{view.above * style.factor:.10g}")
            bound = _bind("above", slide, above, _setter("above", style.factor))
            label = style.titled("Value to exceed")
            st.number_input(label, value=above, format="%.10g", step=1.0, placeholder="Median", width=170, **bound)
        bound = _bind("headline", slide, slide.headline, _reword)
        st.text_input("Headline", slide.headline, max_chars=LONGEST_HEADLINE, placeholder=headline, **bound)
        with st.popover("Style", icon=":material/palette:"):
            _style(slide, fit)


def _style(slide: Slide, fit: Fit) -> None:
    view = slide.view
    is_surface = view.surface_term is not None
    if has_map(fit.study):
        left, right = st.columns(2)
        with left:
            _select("Colours", slide, view.palette or "", map_settings.PALETTE_CHOICES, _setter("palette"))
        with right:
            count = view.count or (8 if is_surface else 5)
            is_fixed = view.breaks is not None
            _select("Number of classes", slide, count, map_settings.CLASS_COUNTS, _setter("count"), disabled=is_fixed)
        schemes = {name: label for name, label in SCHEMES.items() if name != "custom" or view.breaks}
        hint = "For limits of your own, set them on the Maps page and press Add from Maps."
        _select("Classes", slide, view.scheme, schemes, _rescheme, help=hint, disabled=is_surface)
        for label, field in (("Dot the figures that need caution", "reliability"), ("Name the areas", "names")):
            value = getattr(view, field)
            st.toggle(label, value, **_bind(field, slide, value, _setter(field)))
    hint = "It changes in every view of this outcome, and on the other pages."
    for label, field, example, most in (
        ("Unit of the outcome", "unit", fit.study.outcome_unit or "$, kg/ha", 20),
        ("Source of the data", "credit", "", 300),
    ):
        value = getattr(view, field)
        bound = _bind(field, slide, value, _setter_for_study(field, fit))
        st.text_input(label, value, max_chars=most, placeholder=example, help=hint, **bound)


def _maps(fit: Fit) -> dict[str, str]:
    found = measures(fit)
    if MODELS[fit.model].offers.local_coefficients:
        terms = mappable_terms(fit.study)
        found |= {f"surface:{term}": f"{coefficient_words(fit.study, term)[0]}, contours" for term in terms}
    return found


Change = Callable[[Sequence, Slide, Any], None]
"""What a control's new value does to a view."""


def _bind(name: str, slide: Slide, value: Any, change: Change) -> dict[str, Any]:
    """Return the keywords that make a widget show this value, and apply the next to its own view."""
    key = f"slide_{name}_{slide.key}"
    if st.session_state.get(key, value) != value:
        st.session_state[key] = value

    def apply(views: Sequence) -> None:
        for latest in views.slides:
            if latest.key == slide.key:
                change(views, latest, st.session_state[key])

    return {"key": key, "on_change": doing(apply)}


def _select(label: str, slide: Slide, value: Any, choices: Mapping[Any, str], change: Change, **keywords: Any) -> None:
    choices = {value: str(value)} | dict(choices) if value not in choices else choices
    keys = list(choices)
    st.selectbox(label, keys, keys.index(value), choices.__getitem__, **_bind(label, slide, value, change), **keywords)


def _restyle(views: Sequence, slide: Slide, **changes: Any) -> None:
    views.change(slide.key, view=replace(slide.view, **changes))


def _setter(field: str, factor: int | None = None) -> Change:
    """Return the change that sets one field of the view. A number is typed as ``factor`` times what is stored."""

    def change(views: Sequence, slide: Slide, value: Any) -> None:
        value = None if value == "" else value
        _restyle(views, slide, **{field: value if value is None or factor is None else value / factor})

    return change


def _setter_for_study(field: str, fit: Fit) -> Change:
    def change(views: Sequence, edited: Slide, value: str) -> None:
        names = [name for name, other in views.work.fits.items() if other.study is fit.study]
        for slide in list(views.slides):
            if slide is edited or slide.fit in names:
                _restyle(views, slide, **{field: value})
        if not views.work.is_stale(fit.study):
            views.work.view[map_settings.setting_of(fit, field) if field == "unit" else field] = value

    return change


def _reword(views: Sequence, slide: Slide, headline: str) -> None:
    views.change(slide.key, headline=headline)


def _rescheme(views: Sequence, slide: Slide, scheme: str) -> None:
    _restyle(views, slide, scheme=scheme, breaks=None)


def _remeasure(views: Sequence, slide: Slide, measure: str) -> None:
    """Class limits of one's own suit one measure alone, and contours have their own number of bands."""
    scheme = "auto" if slide.view.breaks else slide.view.scheme
    _restyle(views, slide, measure=measure, scheme=scheme, breaks=None, count=None)


def _refigure(views: Sequence, slide: Slide, indicator: str) -> None:
    _refit(views, slide, slide.find_fit(views.work.fits), indicator)


def _refit(views: Sequence, slide: Slide, name: str, indicator: str | None = None) -> None:
    """Give a view other figures. It keeps the settings that suit them."""
    fit = views.work.fits[name]
    view = slide.view
    indicator = indicator or (view.indicator if view.indicator in fit.indicators else None)
    fits = views.work.fits
    if not (_has_fit(slide, fits) and fits[slide.find_fit(fits)].study is fit.study):
        usual = map_settings.current_view(fit)
        view = replace(view, unit=usual.unit, credit=usual.credit)
    if outcome_key(fit.study) != slide.outcome or indicator != view.indicator:
        view = replace(view, above=None, breaks=None, scheme="auto" if view.breaks else view.scheme)
    if view.measure not in _maps(fit) or not has_map(fit.study):
        view = replace(view, measure="estimate", breaks=None, scheme="auto")
    new = Slide.of(name, fit, replace(view, indicator=indicator))
    views.change(slide.key, fit=name, fingerprint=new.fingerprint, outcome=new.outcome, view=new.view)
