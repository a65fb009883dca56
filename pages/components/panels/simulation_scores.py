"""A simulation's scores, and what each one means."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
import streamlit as st

from engine.cartography.numbers import NumberFormat
from engine.cartography.wording import short_name, style_for
from engine.errors import counted
from engine.indicators.names import POVERTY_MEASURES, indicator_label
from pages.components.widgets import charts, downloads, formatting, screen, tables, text, view_controls

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.simulation.result import Simulation


_MEANINGS = {
    "Bias": "How far a model's figures lie from the truth on average. Zero is best.",
    "RMSE": "How far they typically lie from it, bias and noise together. Lower is better.",
    "Estimated / true RMSE": "Whether a model knows its own error. One is best; under one, it understates it.",
    "Coverage": "How often its 95% intervals hold the truth. 95% is best.",
}


def guide() -> None:
    text.heading("What you will see", "Each model is scored in every area, over all the samples.")
    st.markdown("\n".join(f"- **{name}.** {meaning}" for name, meaning in _MEANINGS.items()))


def show(simulation: Simulation, study: Study | None) -> None:
    """``study`` is the one that was sampled from, and None for a built-in design."""
    with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
        text.heading(simulation.title, f"{counted(simulation.replicates, 'replicate')}. Scores are means across areas.")
        scored = {
            name: short_name(study, name) if study else indicator_label(name)
            for name in simulation.summary["indicator"].unique()
        }
        indicator = (
            view_controls.selectbox("Figure", "scored", scored, width=170) if len(scored) > 1 else next(iter(scored))
        )
    text.cautions(simulation.warnings)
    summary = simulation.summary[simulation.summary["indicator"] == indicator]
    headings = {
        "model": "Model",
        "group": "Areas",
        "bias": "Bias",
        "rmse": "RMSE",
        "median_relative_rmse": "Relative RMSE",
        "rmse_ratio": "Estimated / true RMSE",
        "coverage": "Coverage",
        "width": "Interval width",
    }
    hints = {name: _MEANINGS[label] for name, label in headings.items() if label in _MEANINGS}
    hints["median_relative_rmse"] = "RMSE as a share of the true figure, in the middle area."
    style = style_for(study, indicator) if study else NumberFormat(percent=indicator in POVERTY_MEASURES)
    styles = tables.error_styles(style, summary, ["bias", "rmse", "width"])
    tables.show(_labelled(summary), headings, shares=("median_relative_rmse", "coverage"), styles=styles, hints=hints)
    areas = _labelled(simulation.areas[simulation.areas["indicator"] == indicator])
    _true_against_estimated(areas, style.of_differences)
    with st.container(horizontal=True):
        downloads.table_button("Summary (CSV)", "simulation-summary", simulation.summary)
        downloads.table_button("Every area (CSV)", "simulation-areas", simulation.areas)


def _labelled(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.assign(
        model=scores["model"].map(formatting.variant_label), group=charts.sampled_groups(scores["sampled"])
    )


def _true_against_estimated(areas: pd.DataFrame, style: NumberFormat) -> None:
    areas = areas.assign(rmse=style.factor * areas["rmse"], estimated_rmse=style.factor * areas["estimated_rmse"])
    text.heading(
        "Does each model know its own error?", "One dot for each area. Under the dashed line, the model understates it."
    )
    by_model = list(areas.groupby("model", sort=False))
    across = max(2, min(len(by_model), screen.width(0.67) // 220))
    top = float(areas[["rmse", "estimated_rmse"]].max().max())
    for cell, (model, rows) in zip(screen.grid(len(by_model), across), by_model, strict=True):
        with cell, st.container(gap=None):
            st.markdown(f"**{text.plain(model)}**")
            groups = rows["group"] if areas["group"].nunique() > 1 else None
            titles = style.titled("True RMSE"), style.titled("Estimated RMSE")
            chart = charts.scatter(
                rows["rmse"], rows["estimated_rmse"], titles, names=rows["area"], groups=groups, top=top
            )
            charts.show(chart, 260, f"True against estimated RMSE of {model}")
