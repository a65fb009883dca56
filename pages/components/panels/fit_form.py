"""The choice of a model and its options, built from the engine's own lists of both."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import streamlit as st

from engine.checking import unmet_requirement
from engine.indicators.names import INDICATORS, indicator_label
from engine.models.options import OPTIONS
from engine.models.table import MODELS
from engine.options import Option
from pages.components.state import actions
from pages.components.state.workspace import Workspace, about
from pages.components.widgets import option_inputs, text

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit

_PREFERRED = ("mqgwr", "eblup", "direct")


def choose_model(work: Workspace, study: Study) -> tuple[str, str | None]:
    """The model, and the reason why it cannot be fitted, if there is one."""
    obstacles = {name: unmet_requirement(study, name) for name in MODELS}
    checks = about(work.checks, study)
    advised = checks.advised if checks else None
    usual = advised or next((name for name in _PREFERRED if obstacles[name] is None), "direct")
    names = list(MODELS)
    model = st.selectbox(
        "Model", names, names.index(usual), format_func=text.model_label, key="fit_model", persist_state="session"
    )
    advice = f" Diagnose advises {'this model' if model == advised else MODELS[advised].acronym}." if advised else ""
    st.caption(text.plain(MODELS[model].summary + advice))
    return model, obstacles[model]


def main_options(study: Study, model: str) -> dict[str, Any]:
    """What was chosen, with None for each default. Lists are still text: pass the result to ``for_engine``."""
    options = [OPTIONS[name] for name in MODELS[model].options]
    values: dict[str, Any] = {"indicators": _indicators(study)}
    poverty = any(name.startswith("poverty") for name in values["indicators"] or ())
    for option in options:
        if not option.advanced and option.name != "indicators" and (option.name != "threshold" or poverty):
            values[option.name] = _widget(option, study)
    return values


def advanced_options(study: Study, model: str) -> dict[str, Any]:
    options = [OPTIONS[name] for name in MODELS[model].options]
    with st.expander("Advanced options"):
        bootstrap = st.session_state.get("fit_mse") == "bootstrap"
        folded = [
            option
            for option in options
            if option.advanced and option.name != "cv_limits" and (option.name != "replicates" or bootstrap)
        ]
        values = option_inputs.in_pairs(folded, lambda option: _widget(option, study))
        return values | {"cv_limits": release_limits("fit", OPTIONS["cv_limits"].default)}


def changes(values: dict[str, Any]) -> str:
    """Which of the folded options differ from their defaults. They last from fit to fit, out of sight."""
    changed = [OPTIONS[name].label for name, value in values.items() if value not in (None, OPTIONS[name].default)]
    return f"Changed from the default: {'; '.join(changed)}." if changed else ""


def for_engine(values: dict[str, Any]) -> dict[str, Any]:
    return {name: option_inputs.parsed(OPTIONS[name], value) for name, value in values.items() if value is not None}


def release_limits(prefix: str, limits: Sequence[float]) -> tuple[float, float]:
    """The CVs above which a figure is marked caution and suppress, asked for in per cent."""
    hint = "The CV is a figure's error (RMSE) as a share of the figure itself."
    caution, suppress = (
        column.number_input(
            f"{flag} above a CV of (%)", 0.0, None, round(100.0 * limit, 8), 0.5, "%g",
            key=f"{prefix}_{flag}", help=hint, persist_state="session",
        )
        for column, flag, limit in zip(st.columns(2), ("Caution", "Suppress"), limits, strict=True)
    )  # fmt: skip
    return round(caution / 100, 10), round(suppress / 100, 10)


def change_limits(work: Workspace, name: str) -> Fit:
    """Flag a kept fit by other limits. The kept fit itself changes, so that maps and downloads agree."""
    fit = work.fits[name]
    limits = release_limits(f"limits_{work.edition}_{name}", fit.options["cv_limits"])
    if limits != tuple(round(limit, 10) for limit in fit.options["cv_limits"]):
        with text.guarded():
            work.fits[name] = fit.with_limits(*limits)
    return work.fits[name]


def _indicators(study: Study) -> Any:
    option = OPTIONS["indicators"]
    common = option_inputs.look(option, "fit")
    common["key"] += "_frame" if study.frame is not None else ""
    common["help"] = "For another percentile, type q and its number, as in q5 or q97.5."
    return st.multiselect(
        option.label, list(INDICATORS), actions.usual_indicators(study), accept_new_options=True, select_all=False,
        format_func=lambda name: indicator_label(name) if name in INDICATORS else name, **common,
    ) or None  # fmt: skip


def _widget(option: Option, study: Study) -> Any:
    """Most options get the plain widget. A few have choices or units that depend on the data."""
    common = option_inputs.look(option, "fit")
    choices: dict[str, str]
    if option.name == "benchmark":
        regions = [] if study.attributes is None else list(study.attributes.columns)
        choices = {"": "No", "all": "Of the whole region"} | {name: f"Of each {name}" for name in regions}
    elif option.name == "spline":
        surface = {"coordinates": "A surface over the map"} if study.sample.coords is not None else {}
        choices = {"": "Automatic"} | surface | {term: f"A curve in {term}" for term in study.terms[1:]}
    elif option.name == "threshold":
        hint = f"In units of {study.outcome}"
        return st.number_input(option.label, value=None, step=1.0, format="%.10g", placeholder=hint, **common)
    elif option.name == "bandwidth":
        unit = "neighbours" if st.session_state.get("fit_adaptive") else study.length_unit
        return st.number_input(
            f"{option.label}, in {text.plain(unit)}", value=None, step=1.0, format="%.10g",
            placeholder="Chosen by cross-validation", **common,
        )  # fmt: skip
    else:
        return option_inputs.widget(option, "fit")
    return st.selectbox(option.label, list(choices), format_func=choices.__getitem__, **common) or None


def guide() -> None:
    """Every model in a line, for the time before the first fit."""
    text.heading("The models", "Not sure? Diagnose advises one, and Choose for me tests them all.")
    rows = (f"| **{model.label}** | {model.acronym} | {model.summary} |" for model in MODELS.values())
    st.markdown("\n".join(["| Model | Known as | What it does |", "|---|---|---|", *rows]))
