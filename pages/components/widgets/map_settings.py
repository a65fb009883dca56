"""The map that the user's settings describe for one fit. Nothing here draws, or fits a model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.cartography.classes import classify
from engine.cartography.layers import Layer, measures
from engine.cartography.palettes import PALETTES
from engine.cartography.view import MOST_CLASSES, SCHEMES, View
from engine.cartography.wording import figure_format, main_indicator, short_name
from engine.errors import InputError
from engine.exporting.combined import outcome_key
from pages.components.state import view_settings
from pages.components.state.workspace import workspace
from pages.components.widgets import formatting

if TYPE_CHECKING:
    from engine.results.fit import Fit


CLASS_COUNTS = {count: str(count) for count in range(2, MOST_CLASSES + 1)}
PALETTE_CHOICES = {"": "Suited to the figure"} | {name: palette.label for name, palette in PALETTES.items()}


def indicators(fit: Fit) -> dict[str, str]:
    """The fit's figures with their names, the leading one first."""
    return {name: short_name(fit.study, name) for name in (main_indicator(fit.study), *fit.indicators)}


def setting_of(fit: Fit, name: str) -> str:
    """Return where a typed setting is stored. A unit, a title or a limit of one outcome must not style another."""
    study = workspace().study
    outcome = outcome_key(fit.study)
    return name if study is None or outcome == outcome_key(study) else f"{name}:{outcome}"


def current_view(fit: Fit) -> View:
    """The view that the user has set, as far as it suits this fit."""
    indicator = view_settings.stored_choice("indicator", indicators(fit))
    measure = "estimate" if fit.study.polygons is None else view_settings.stored_choice("measure", measures(fit))
    scheme = view_settings.stored_choice("scheme", SCHEMES)
    breaks = None
    if scheme == "custom":
        try:
            breaks = typed_breaks(fit, indicator, measure)
        except InputError:
            scheme = "auto"  # the Style controls say what is wrong with the limits
    above = None
    if measure == "exceedance":
        typed = view_settings.stored_number(setting_of(fit, f"above:{indicator}"), default_threshold(fit, indicator))
        above = typed / display_factor(fit, indicator)
    return View(
        indicator=indicator,
        measure=measure,
        scheme=scheme,
        count=view_settings.stored_choice("count", CLASS_COUNTS, 5),
        breaks=breaks,
        palette=view_settings.stored_choice("palette", PALETTE_CHOICES) or None,
        reliability=view_settings.stored("reliability", False),
        names=view_settings.stored("names", True),
        above=above,
        unit=view_settings.stored(setting_of(fit, "unit"), ""),
        withhold=view_settings.stored("withhold", True),
        title=view_settings.stored(setting_of(fit, "title"), ""),
        credit="" if workspace().is_stale(fit.study) else view_settings.stored("credit", ""),
    )


def display_factor(fit: Fit, indicator: str) -> int:
    """Shares are read and typed in per cent, and rates per so many."""
    return figure_format(fit, indicator).factor


def default_threshold(fit: Fit, indicator: str) -> float:
    """The value to exceed until the user types one: the median of the areas' figures, rounded as they are."""
    middle = float(fit.estimates[indicator].median()) * display_factor(fit, indicator)
    return float(round(middle, figure_format(fit, indicator).decimals)) if np.isfinite(middle) else 0.0


def typed_breaks(fit: Fit, indicator: str, measure: str) -> tuple[float, ...]:
    shown = layer_of(fit, View(indicator, measure))
    typed = formatting.numbers_in(
        view_settings.stored(setting_of(fit, f"breaks:{indicator}:{measure}"), ""), "Class limits"
    )
    breaks = tuple(limit / shown.format.factor for limit in typed)
    return classify(shown, "custom", breaks=breaks).breaks


def layer_of(fit: Fit, view: View) -> Layer:
    key = ("layer", fit, view.indicator, view.measure, view.above, view.unit, view.withhold)
    return workspace().cached(key, lambda: view.layer(fit))
