"""What a fit found, and how well it holds up."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import streamlit as st

from pages.components import shell
from engine.cartography.layers import flag_reasons, is_flagged_by_cv, shared_reasons
from engine.cartography.wording import figure_name
from engine.errors import counted
from engine.exporting.method import parameter_meaning
from engine.models.options import OPTIONS
from engine.models.registry import MODELS
from pages.components.panels import against_direct, fit_messages
from pages.components.state.workspace import Workspace
from pages.components.widgets import (
    charts,
    fit_choice,
    formatting,
    map_settings,
    screen,
    tables,
    text,
    view_controls,
)
from pages.components.widgets.map_view import FLAG_LABELS

if TYPE_CHECKING:
    import pandas as pd

    from engine.results.fit import Fit


def show(work: Workspace) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom"):
        name, fit = fit_choice.choose_fit(work, width=220)
        indicator = view_controls.selectbox("Figure", "indicator", map_settings.indicators(fit), width=170)
        st.button("Remove", on_click=work.remove, args=(name,), icon=":material/delete:", type="tertiary")
        st.space("stretch")
        shell.next_page_button("Maps", "See the maps")
    fit_choice.mark_stale(work, fit.study)
    _summary(fit, indicator)
    fit_messages.show(work, name, fit)
    if fit.study in work.rezoned:
        st.info(text.bullets(map(text.with_control_labels, fit.study.notes)))
    tab = view_controls.tabs("report", _tabs(fit))
    height = screen.height(400, 280)
    with text.errors_shown():
        if tab == "Estimates":
            tables.estimates(fit, indicator, height)
        elif tab == "Against the survey":
            against_direct.agreement(fit, min(height - 40, 440))
        elif tab == "Residuals":
            _residuals(fit, min(height - 50, 440))
        elif tab == "Model":
            _model(fit)
        else:
            tables.comparison(fit.comparison, fit.study)


def _tabs(fit: Fit) -> list[str]:
    tabs = ["Estimates"]
    if MODELS[fit.model].offers.borrowed_strength:
        tabs.append("Against the survey")
    if fit.units is not None:
        tabs.append("Residuals")
    tabs.append("Model")
    if fit.comparison is not None:
        tabs.append("Why this model")
    return tabs


def _summary(fit: Fit, indicator: str) -> None:
    table = fit.estimates
    known = table[indicator].notna()
    caution_limit = f"{100 * fit.options['cv_limits'][0]:.4g}%"
    rule = f"CV up to {caution_limit}" if is_flagged_by_cv(fit, indicator) else "A small CV or a narrow interval"
    published = (table[f"{indicator}_flag"] == "publish").sum()
    unsampled = (known & ~table["sampled"]).sum()
    text.cards(
        [
            ("Areas estimated", f"{known.sum():,} of {len(table):,}", f"{unsampled:,} of them with no sample"),
            ("Typical error (CV)", formatting.percent(table[f"{indicator}_cv"].median()), figure_name(fit, indicator)),
            ("Publish", f"{published:,}", f"{rule}, and no other objection"),
            _flag_card(fit, indicator, "caution"),
            _flag_card(fit, indicator, "suppress"),
        ]
    )


def _flag_card(fit: Fit, indicator: str, flag: str) -> tuple[str, str, str]:
    """Return the number of areas with a flag other than publish, and why they have it."""
    reasons = flag_reasons(fit, indicator)[fit.estimates[f"{indicator}_flag"] == flag]
    why = shared_reasons(reasons) or "the table gives the reasons"
    note = why[0].upper() + why[1:] if len(reasons) else ""
    return FLAG_LABELS[flag], f"{len(reasons):,}", note


def _scale(fit: Fit) -> str:
    """Return a word for the scale of the coefficients, or none if that is the outcome's own."""
    if "link" in fit.parameters:
        return str(fit.parameters["link"])
    if fit.study.log_outcome:
        return "log"
    return "" if fit.parameters.get("transform", "none") == "none" else "transformed"


def _residuals(fit: Fit, height: int) -> None:
    from scipy.special import ndtri  # slow to import, and only this tab needs it

    assert fit.units is not None
    if fit.study.event is not None or "link" in fit.parameters:
        _binned_residuals(fit.units, height)
        return
    units = fit.units.sort_values("residual")
    left, right = st.columns(2, gap="medium")
    with left:
        text.heading("Residuals against fitted values", "A curve or a funnel suggests another scale or term.")
        scale = f" ({_scale(fit)} scale)" if _scale(fit) else ""
        titles = f"Fitted{scale}", f"Residual{scale}"
        chart = charts.scatter(units["fitted"], units["residual"], titles, names=units["area"], line=(0, 0))
        charts.show(chart, height, "Residuals against fitted values")
    with right:
        text.heading("Normal plot", f"{counted(len(units), 'residual')}. Ends that leave the line are heavy tails.")
        expected = ndtri((np.arange(len(units)) + 0.5) / len(units))
        charts.show(charts.normal_plot(expected, units["residual"], units["area"]), height, "Normal plot of residuals")


def _binned_residuals(units: pd.DataFrame, height: int) -> None:
    """The residuals of a yes or no, or of small counts, lie on a few lines. Means of groups show a misfit."""
    groups = units["fitted"].rank(method="first") * min(round(len(units) ** 0.5), 40) // (len(units) + 1)
    means = units.groupby(groups)[["fitted", "residual"]].mean()
    note = f"{counted(len(units), 'unit')} in {counted(len(means), 'group')}. A curve suggests another term."
    text.heading("Mean residuals against fitted values", note)
    chart = charts.scatter(means["fitted"], means["residual"], ("Fitted", "Mean residual"), line=(0, 0))
    charts.show(chart, height, "Mean residuals against fitted values")


def _model(fit: Fit) -> None:
    left, right = st.columns(2, gap="large")
    with left:
        fit_messages.what_varies(fit)
        if fit.coefficients is not None:
            scale = f", on the {_scale(fit)} scale" if _scale(fit) else ""
            text.heading("Coefficients", f"Of one regression for the whole region{scale}.")
            shown = fit.coefficients.assign(
                estimate=fit.coefficients["estimate"].map(formatting.number),
                se=fit.coefficients["se"].map(formatting.number),
            )
            tables.show(
                shown, {"term": "Term", "estimate": "Estimate", "se": "Standard error"}, worded=("estimate", "se")
            )
        if fit.parameters:
            text.heading("Found by the fit")
            text.facts({parameter_meaning(name): _as_text(value) for name, value in fit.parameters.items()})
        if fit.shortcuts:
            text.heading("Shortcuts taken for speed")
            st.markdown(text.bullets(fit.shortcuts))
    with right:
        text.heading("Settings", fit.study.formula)
        used = {name: value for name, value in fit.options.items() if value is not None}
        if fit.options["mse"] != "bootstrap":
            used.pop("replicates", None)
        text.facts({OPTIONS[name].label: _as_text(value) for name, value in used.items()})


def _as_text(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, dict):
        return "; ".join(f"{name} {_as_text(each)}" for name, each in value.items()) or "none"
    if isinstance(value, list | tuple):
        return ", ".join(map(_as_text, value)) if len(value) <= 12 else counted(len(value), "value")
    return value if isinstance(value, str) else formatting.number(value)
