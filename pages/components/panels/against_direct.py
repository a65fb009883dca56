"""A model against the survey alone: whether the two agree, and how much precision the model gains."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
import streamlit as st

from engine.cartography.wording import figure_format, main_indicator, short_name
from engine.diagnostics.agreement import against_direct, gain_table
from engine.errors import InputError
from engine.models.registry import MODELS
from pages.components.state.workspace import Workspace, workspace
from pages.components.widgets import charts, fit_choice, formatting, screen, tables, text, view_controls

if TYPE_CHECKING:
    from engine.results.fit import Fit

_SIGNIFICANCE_LEVEL = 0.05
_BROWN_HINT = (
    "Brown's test asks whether model and survey differ by more than their errors allow. A small p is a warning."
)


def _test_and_gains(fit: Fit) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the test of agreement with the direct estimates, and each area's gain in precision."""

    def measure() -> tuple[dict[str, Any], pd.DataFrame]:
        table = gain_table(fit)
        names = dict(zip(fit.study.areas, tables.area_labels(fit), strict=True))
        return against_direct(fit), table.assign(name=table["area"].map(names))

    return workspace().cached(("against direct", fit), measure)


def _figure(fit: Fit) -> str:
    """Return what is compared: the mean, the share or the rate."""
    return short_name(fit.study, main_indicator(fit.study)).lower()


def agreement(fit: Fit, height: int) -> None:
    test, table = _test_and_gains(fit)
    left, right = st.columns([0.55, 0.45], gap="medium")
    with left:
        figures = f"{_figure(fit)}s"
        style = figure_format(fit, main_indicator(fit.study))
        text.heading(f"Survey {figures} against model {figures}", "Dots should scatter evenly about the dashed line.")
        titles = style.titled("Model"), style.titled("Survey alone")
        dots = charts.scatter(
            style.factor * table["model"], style.factor * table["direct"], titles, names=table["name"]
        )
        charts.show(dots, height, f"Direct {figures} against model {figures}")
    with right:
        differ = test["p"] < _SIGNIFICANCE_LEVEL
        text.heading("They differ by more than chance" if differ else "They agree within their errors", _BROWN_HINT)
        text.facts(
            {
                "Brown's test": formatting.p_value(test["p"]),
                "Its χ²": f"{formatting.number(test['statistic'])} on {test['df']:,} df",
                "Slope (1 is ideal)": formatting.number(test["slope"]),
                "Its standard error": formatting.number(test["slope_se"]),
                "Test that the line is ideal": formatting.p_value(test["identity_p"]),
                "Survey's error / model's": _times(test["gain"]),
                "Areas where the model gains": formatting.percent(test["improved"]),
            }
        )


def _times(gain: float | None) -> str:
    return "–" if gain is None else f"{gain:.2f} times"


def gains(work: Workspace) -> None:
    labels = {
        name: label
        for name, label in fit_choice.fit_labels(work).items()
        if MODELS[work.fits[name].model].offers.borrowed_strength
    }
    if not labels:
        st.info("Fit a model first. Only the survey's own estimates have been made so far.")
        return
    rows = []
    for name, label in labels.items():
        try:
            test, table = _test_and_gains(work.fits[name])
        except InputError as failure:
            text.cautions([f"{name}: {failure}"])
            continue
        cvs = {column: table[column].median() for column in ("direct_cv", "model_cv")}
        rows.append({"name": name, "fit": label, **test, **cvs, "brown": formatting.p_value(test["p"])})
    if not rows:
        return
    left, right = st.columns([0.56, 0.44], gap="large")
    with left:
        _gain_summary(pd.DataFrame(rows))
    with right:
        choices = {row["name"]: row["fit"] for row in rows}
        name = view_controls.selectbox("Fit", "fit", choices, rows[-1]["name"], width=240)
        fit = work.fits[name]
        _, table = _test_and_gains(fit)
        style = figure_format(fit, main_indicator(fit.study))
        errors = style.of_differences
        with left:
            text.heading(f"{name}, area by area")
            headings = {
                "name": "Area",
                "n": "Sampled",
                "direct": "Survey alone",
                "direct_rmse": "Its RMSE",
                "model": "Model",
                "model_rmse": "Model's RMSE",
                "gain": "Gain",
            }
            styles = {"direct": style, "model": style}
            styles |= tables.error_styles(style, table, ["direct_rmse", "model_rmse"])
            tables.show(table, headings, styles=styles, height=screen.height(350 + 30 * len(rows), 200))
        text.heading(f"Error of each area's {_figure(fit)}", "Under the dashed line, the model is the more precise.")
        titles = errors.titled("RMSE of the survey alone"), errors.titled(f"RMSE of {name}")
        across, up = errors.factor * table["direct_rmse"], errors.factor * table["model_rmse"]
        dots = charts.scatter(across, up, titles, names=table["name"])
        charts.show(dots, screen.height(270), "Model errors against direct errors")


def _gain_summary(summary: pd.DataFrame) -> None:
    text.heading(
        "Gain in precision over the survey alone",
        "In sampled areas, by each fit's own estimate of its error. A gain of 2 halves the error, as four "
        "times the sample would. Cross-validation is the better guide to which model is right.",
    )
    headings = {
        "fit": "Fit",
        "gain": "Typical gain",
        "improved": "Areas improved",
        "direct_cv": "Survey's CV",
        "model_cv": "Model's CV",
        "brown": "Brown's test",
    }
    hints = {"gain": "The survey's RMSE over the model's, in the middle area.", "brown": _BROWN_HINT}
    tables.show(summary, headings, shares=("improved", "direct_cv", "model_cv"), hints=hints)
