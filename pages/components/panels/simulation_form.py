"""The choice of a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import streamlit as st

from engine.indicators.names import INDICATORS, indicator_label
from engine.models.options import OPTIONS
from engine.selection.choices import MODEL_CHOICES
from engine.simulation import DESIGNS
from engine.simulation.monte_carlo import STUDY_MODELS
from pages.components.state.workspace import Workspace
from pages.components.widgets import formatting, option_inputs, text, view_controls
from pages.components.widgets.sampling_options import SAMPLING_OPTIONS

if TYPE_CHECKING:
    from engine.data.study import Study


_QUICK_REPLICATES = 50


def choose(work: Workspace) -> tuple[str | Study | None, dict[str, Any]]:
    """The design or study to sample from, if there is one, and the keywords for ``engine.simulate``."""
    design: str | Study
    if view_controls.tabs("population", ["A built-in design", "My data"]) == "My data":
        if work.study is not None and work.study.is_area_level:
            st.info(
                "A simulation draws samples of units, and a table of direct estimates has none. Choose a built-in "
                "design, or load a population that lists every unit."
            )
            return None, {}
        if work.study is None or work.study.frame is None:
            st.info("Load data first, with a population that lists every unit. The Data page has examples too.")
            return None, {}
        design = work.study
        name = "study"
        advice = ""
        default = [model for model in STUDY_MODELS if MODEL_CHOICES[model].unmet_requirement(work.study) is None]
        st.caption(
            "Samples are drawn again and again from your population, which holds the true outcome."
            if work.study.frame.truth is not None
            else "Your population lacks the outcome, so each unit takes that of a sampled unit nearby (nearest-"
            "neighbour donors). Samples are then drawn from it again and again."
        )
    else:
        titles = {name: built_in.title for name, built_in in DESIGNS.items()}
        name = view_controls.selectbox("Design", "design", titles)
        design = name
        default = list(DESIGNS[name].models)
        advice = f" The full design has {DESIGNS[name].replicates:,}."
        st.caption(text.plain(DESIGNS[name].description))
    models = st.multiselect(
        "Models",
        list(dict.fromkeys([*default, *MODEL_CHOICES])),
        default,
        formatting.variant_label,
        accept_new_options=True,
        select_all=False,
        help=text.plain(
            "To give a model options of its own, type them after it: mq:predictor=plugin. To see what ignoring the "
            "design costs, add eblup:ignore=clusters or eblup:ignore=weights."
        ),
        key=f"simulate_models_{name}",
        persist_state="session",
        wrap=True,
    )
    options: dict[str, Any] = {"models": models}
    left, right = st.columns(2)
    options["replicates"] = _count(
        left, "replicates", "Samples (replicates)", 2, "More gives steadier scores." + advice, _QUICK_REPLICATES
    )
    options["per_area"] = _count(right, "per_area", "Units per area", 1, "One sample size for every area.")
    with st.expander("Clusters and weights"):
        options |= option_inputs.in_pairs(
            SAMPLING_OPTIONS, lambda option: option_inputs.widget(option, "simulate", "As it is")
        )
    with st.expander("Advanced options"):
        options |= _advanced()
    return design, {key: value for key, value in options.items() if value is not None}


def _count(place: Any, name: str, label: str, least: int, hint: str, default: int | None = None) -> int | None:
    return place.number_input(
        label,
        min_value=least,
        max_value=100_000,
        value=default,
        step=1,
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
    rotate = st.checkbox(
        "Leave out other areas in each sample",
        help="Every area is then scored both with a sample and without.",
        disabled=options["skip_every"] is None,
        key="simulate_rotate",
        persist_state="session",
    )
    if rotate and options["skip_every"] is not None:
        options["rotate"] = True
    figures = OPTIONS["indicators"]
    chosen = st.multiselect(
        figures.label,
        list(INDICATORS),
        ["mean"],
        indicator_label,
        select_all=False,
        key="simulate_indicators",
        persist_state="session",
    )
    if any(name.startswith("poverty") for name in chosen):
        options["threshold"] = option_inputs.poverty_line(OPTIONS["threshold"], "simulate")
    shared = option_inputs.widgets([OPTIONS["mse"], OPTIONS["seed"]], "simulate")
    return options | shared | {"indicators": chosen or None}
