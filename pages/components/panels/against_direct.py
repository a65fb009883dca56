"""A model against the survey alone: whether the two agree, and how much precision the model gains."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
import streamlit as st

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


def agreement(fit: Fit, height: int) -> None:
    test, table = _test_and_gains(fit)
    left, right = st.columns([0.55, 0.45], gap="medium")
    with left:
        text.heading("Survey means against model means", "Dots should scatter evenly about the dashed line.")
        dots = charts.scatter(table["model"], table["direct"], ("Model", "Survey alone (direct)"), names=table["name"])
        charts.show(dots, height, "Direct means against model means")
    with right:
        differ = test["p"] < _SIGNIFICANCE_LEVEL
        text.heading("They differ by more than chance" if differ else "No sign that they disagree", _BROWN_HINT)
        text.facts(
            {
                "Brown's test": f"χ² = {formatting.number(test['statistic'])} on {test['df']:,} df, "
                + formatting.p_value(test["p"]),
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
        _, table = _test_and_gains(work.fits[name])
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
            tables.show(table, headings, height=screen.height(350 + 30 * len(rows), 200))
        text.heading("Error of each area's mean", "Under the dashed line, the model is the more precise.")
        titles = "RMSE of the survey alone", f"RMSE of {name}"
        dots = charts.scatter(table["direct_rmse"], table["model_rmse"], titles, names=table["name"])
        charts.show(dots, screen.height(270), "Model errors against direct errors")


def _gain_summary(summary: pd.DataFrame) -> None:
    text.heading(
        "Gain in precision over the survey alone",
        "For means in sampled areas, by each fit's own estimate of its error. A gain of 2 halves the error, as four "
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
