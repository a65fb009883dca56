"""The choice of a simulation, and its scores."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd
import streamlit as st

from engine.checking import unmet_requirement
from engine.errors import counted
from engine.indicators.names import INDICATORS, indicator_label
from engine.models.options import OPTIONS
from engine.models.table import MODELS
from engine.simulation import DESIGNS
from engine.simulation.monte_carlo import STUDY_MODELS
from pages.components.state.workspace import Workspace
from pages.components.widgets import charts, downloads, option_inputs, screen, tables, text, view_controls

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.simulation.result import Simulation

_QUICK_REPLICATES = 50
_MEANINGS = {
    "Bias": "How far a model's figures lie from the truth on average. Zero is best.",
    "RMSE": "How far they typically lie from it, bias and noise together. Lower is better.",
    "Estimated / true RMSE": "Whether a model knows its own error. One is best; under one, it understates it.",
    "Coverage": "How often its 95% intervals hold the truth. 95% is best.",
}


def short_label(variant: str) -> str:
    """``mq:predictor=plugin`` as ``MQ, predictor=plugin``."""
    model, *settings = variant.split(":")
    return ", ".join([MODELS[model].acronym, *settings]) if model in MODELS else variant


def choose(work: Workspace) -> tuple[str | Study | None, dict[str, Any]]:
    """The design or study to sample from, if there is one, and the keywords for ``engine.simulate``."""
    design: str | Study
    if view_controls.tabs("population", ["A paper's design", "My data"]) == "My data":
        if work.study is None or work.study.frame is None:
            st.info("Load data first, with a population that lists every unit. The Data page has examples too.")
            return None, {}
        design, name, advice = work.study, "study", ""
        usual = [model for model in STUDY_MODELS if unmet_requirement(work.study, model) is None]
        st.caption(
            "Samples are drawn again and again from your population, which holds the true outcome."
            if work.study.frame.truth is not None
            else "Your population lacks the outcome, so each unit takes that of a sampled unit nearby (nearest-"
            "neighbour donors). Samples are then drawn from it again and again."
        )
    else:
        design = name = view_controls.choice("Design", "design", {name: one.title for name, one in DESIGNS.items()})
        usual, advice = list(DESIGNS[name].models), f" The full design has {DESIGNS[name].replicates:,}."
        st.caption(text.plain(DESIGNS[name].description))
    models = st.multiselect(
        "Models", list(dict.fromkeys([*usual, *MODELS])), usual, short_label, accept_new_options=True, select_all=False,
        help=text.plain("To give a model options of its own, type them after it: mq:predictor=plugin"),
        key=f"simulate_models_{name}", persist_state="session", wrap=True,
    )  # fmt: skip
    options: dict[str, Any] = {"models": models}
    left, right = st.columns(2)
    options["replicates"] = _count(
        left, "replicates", "Samples (replicates)", 2, "More gives steadier scores." + advice, _QUICK_REPLICATES
    )
    options["per_area"] = _count(right, "per_area", "Units per area", 1, "One sample size for every area.")
    with st.expander("Advanced options"):
        options |= _advanced()
    return design, {key: value for key, value in options.items() if value is not None}


def _count(place: Any, name: str, label: str, least: int, hint: str, usual: int | None = None) -> int | None:
    return place.number_input(
        label,
        least,
        100_000,
        usual,
        1,
        key=f"simulate_{name}",
        help=hint,
        placeholder="As it is",
        persist_state="session",
    )


def _advanced() -> dict[str, Any]:
    left, right = st.columns(2, vertical_alignment="bottom")
    options: dict[str, Any] = {
        "skip_every": _count(left, "skip_every", "Leave out one area in", 2, "5 leaves every fifth area unsampled."),
        "at_least": _count(right, "at_least", "Least units per area", 1, "Raises the samples that are smaller."),
    }
    figures = OPTIONS["indicators"]
    chosen = st.multiselect(
        figures.label, list(INDICATORS), ["mean"], indicator_label, select_all=False,
        key="simulate_indicators", persist_state="session",
    )  # fmt: skip
    names = ["mse", "seed"] + ["threshold"] * any(name.startswith("poverty") for name in chosen)
    shared = option_inputs.in_pairs(
        [OPTIONS[name] for name in names], lambda one: option_inputs.widget(one, "simulate")
    )
    return options | shared | {"indicators": chosen or None}


def guide() -> None:
    text.heading("What you will see", "Each model is scored in every area, over all the samples.")
    st.markdown("\n".join(f"- **{name}.** {meaning}" for name, meaning in _MEANINGS.items()))


def results(simulation: Simulation) -> None:
    with st.container(horizontal=True, vertical_alignment="bottom", wrap=False):
        text.heading(simulation.title, f"{counted(simulation.replicates, 'replicate')}. Scores are means across areas.")
        scored = {name: indicator_label(name) for name in simulation.summary["indicator"].unique()}
        indicator = (
            view_controls.choice("Figure", "scored", scored, width=170) if len(scored) > 1 else next(iter(scored))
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
    tables.show(_labelled(summary), headings, shares=("median_relative_rmse", "coverage"), hints=hints)
    _true_against_estimated(_labelled(simulation.areas[simulation.areas["indicator"] == indicator]))
    with st.container(horizontal=True):
        downloads.table_button("Summary (CSV)", "simulation-summary", simulation.summary)
        downloads.table_button("Every area (CSV)", "simulation-areas", simulation.areas)


def _labelled(scores: pd.DataFrame) -> pd.DataFrame:
    return scores.assign(model=scores["model"].map(short_label), group=charts.sampled_groups(scores["sampled"]))


def _true_against_estimated(areas: pd.DataFrame) -> None:
    text.heading(
        "Does each model know its own error?", "One dot for each area. Under the dashed line, the model understates it."
    )
    panels = list(areas.groupby("model", sort=False))
    across = max(2, min(len(panels), screen.width(0.67) // 220))
    top = float(areas[["rmse", "estimated_rmse"]].max().max())
    cells = [cell for _ in range(0, len(panels), across) for cell in st.columns(across)]
    for cell, (model, rows) in zip(cells, panels, strict=False):
        with cell, st.container(gap=None):
            st.markdown(f"**{text.plain(model)}**")
            groups = rows["group"] if areas["group"].nunique() > 1 else None
            titles = "True RMSE", "Estimated RMSE"
            chart = charts.scatter(
                rows["rmse"], rows["estimated_rmse"], titles, names=rows["area"], groups=groups, top=top
            )
            charts.show(chart, 260, f"True against estimated RMSE of {model}")
