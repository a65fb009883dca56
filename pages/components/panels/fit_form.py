"""The choice of a model and its options, built from the engine's own lists of both."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import streamlit as st

from engine.cartography.wording import short_name
from engine.indicators.names import INDICATORS, distributional
from engine.models.options import OPTIONS
from engine.selection.choices import MODEL_CHOICES
from pages.components.state import actions, fit_presets
from pages.components.state.workspace import Workspace, result_for, workspace
from pages.components.widgets import formatting, option_inputs, release_limits, text

if TYPE_CHECKING:
    from engine.data.study import Study

_REGIONS_HINT = (
    "Makes means, totals and poverty rates add up to each region's figure: the survey's, or your own if you type it. "
    "Any column of the boundaries can give the regions. For a column of the population, set Region column under How "
    "the files are read, on the Data page."
)


def choose_model(work: Workspace, study: Study) -> tuple[str, str | None]:
    """The model, and the reason why it cannot be fitted, if there is one."""
    fit_presets.start_on_advice(work)
    checks = result_for(work.checks, study)
    advised = checks.advised if checks else None
    model = st.selectbox(
        "Model", list(MODEL_CHOICES), format_func=formatting.model_label, key="fit_model", persist_state="session"
    )
    caption = MODEL_CHOICES[model].summary
    if advised == model:
        caption += " Diagnose advises this model."
    elif advised:
        caption += f" Diagnose advises {MODEL_CHOICES[advised].acronym}."
    st.caption(text.plain(caption))
    return model, MODEL_CHOICES[model].unmet_requirement(study)


def main_options(study: Study, model: str) -> dict[str, Any]:
    """What was chosen, with None for each default. Lists are still text: pass the result to ``for_engine``."""
    options = [OPTIONS[name] for name in MODEL_CHOICES[model].options]
    values: dict[str, Any] = {"indicators": _indicators(study, model)}
    poverty = any(name.startswith("poverty") for name in values["indicators"] or ())
    for option in options:
        if option.advanced or option.name == "indicators":
            continue
        if option.name != "threshold" or poverty:
            values[option.name] = _widget(option.name, model, study)
    return values


def advanced_options(study: Study, model: str) -> dict[str, Any]:
    options = [OPTIONS[name] for name in MODEL_CHOICES[model].options]
    with st.expander("Advanced options"):
        left_out = {"cv_limits"}
        if st.session_state.get("fit_mse") != "bootstrap":
            left_out.add("replicates")
        folded = [option for option in options if option.advanced and option.name not in left_out]
        values = option_inputs.in_pairs(folded, lambda option: _widget(option.name, model, study))
        return values | {"cv_limits": release_limits.ask("fit", OPTIONS["cv_limits"].default)}


def describe_changes(model: str, values: dict[str, Any]) -> str:
    """Which of the folded options differ from their defaults. They last from fit to fit, out of sight."""
    options = (fit_presets.model_option(model, name)[0] for name in values)
    changed = [option.label for option in options if values[option.name] not in (None, option.default)]
    return f"Changed from the default: {'; '.join(changed)}." if changed else ""


def for_engine(values: dict[str, Any]) -> dict[str, Any]:
    return {
        name: option_inputs.parse_typed_list(OPTIONS[name], value)
        for name, value in values.items()
        if value is not None
    }


def _indicators(study: Study, model: str) -> list[str] | None:
    option = OPTIONS["indicators"]
    default = actions.default_indicators(study, model)
    offered = list(INDICATORS)
    hints = ["For another percentile, type q and its number, as in q5 or q97.5."]
    why_not = MODEL_CHOICES[model].why_no_distributions(study)
    if study.event is not None:
        why_not = "for a yes or no."
    if st.session_state.get("fit_family") in ("binomial", "poisson"):
        default = ["mean"]
    if study.sample.exposure is None:
        offered.remove("rate")
    else:
        default = [*default, "rate"]
    if why_not is not None:
        offered = [name for name in offered if not distributional([name])]
        hints = [f"Percentiles, poverty measures and the Gini cannot be had {why_not}"]
    if study.sizes is None:
        offered.remove("total")
        hints.append(
            "A total needs each area's number of units. Give the population, or a Count column, on the Data page."
        )
    keywords = option_inputs.widget_keywords(option, "fit")
    # A widget with other choices or defaults is another widget.
    keywords["key"] += f"_{len(offered)}_{len(default)}_{study.family.name}"
    keywords["help"] = text.plain(" ".join(hints))
    chosen = st.multiselect(
        option.label,
        offered,
        default,
        accept_new_options=why_not is None,
        select_all=False,
        format_func=lambda name: short_name(study, name) if name in INDICATORS else name,
        **keywords,
    )
    return chosen or None


def _widget(name: str, model: str, study: Study) -> Any:
    """Most options get the plain widget. A few have choices or units that depend on the data."""
    option, prefix = fit_presets.model_option(model, name)
    keywords = option_inputs.widget_keywords(option, prefix)
    choices: dict[str, str]
    if option.name == "benchmark":
        regions = [] if study.attributes is None else list(study.attributes.columns)
        choices = {"": "No", "all": "Of the whole region"} | {name: f"Of each {name}" for name in regions}
        keywords["help"] = _REGIONS_HINT
    elif option.name == "benchmark_values":
        # The figures are those of one survey's outcome. They must not be imposed on the next one that is loaded.
        keywords["key"] += f"_{workspace().title}_{study.outcome}"
        return st.text_input(option.label, placeholder=_example_figures(study), **keywords).strip() or None
    elif option.name == "spline":
        surface = {"coordinates": "A surface over the map"} if study.sample.coords is not None else {}
        choices = {"": "Automatic"} | surface | {term: f"A curve in {term}" for term in study.terms[1:]}
    elif option.name == "threshold":
        # An amount is that of one outcome, and must not be taken for the next one's.
        return option_inputs.poverty_line(option, f"fit_{study.outcome}", study.outcome_unit or "")
    elif option.name == "bandwidth":
        unit = "neighbours" if st.session_state.get("fit_adaptive") else study.length_unit
        return st.number_input(
            f"{option.label}, in {text.plain(unit)}",
            value=None,
            step=1.0,
            format="%.10g",
            placeholder="Chosen by cross-validation",
            **keywords,
        )
    else:
        return option_inputs.widget(option, prefix)
    return st.selectbox(option.label, list(choices), format_func=choices.__getitem__, **keywords) or None


def _example_figures(study: Study) -> str:
    """Return how to type a regional figure, with the name of one of the chosen regions."""
    column = st.session_state.get("fit_benchmark")
    if study.attributes is None or column not in study.attributes:
        return "Such as all=1200"
    return f"Such as {study.attributes[column].iloc[0]}=1200"


def guide() -> None:
    """Every model in a line, for the time before the first fit."""
    text.heading("The models", "Not sure? Choose for me tests them all, and fits the one that Diagnose advises.")
    rows = (f"| **{model.label}** | {model.acronym} | {model.summary} |" for model in MODEL_CHOICES.values())
    st.markdown("\n".join(["| Model | Known as | What it does |", "|---|---|---|", *rows]))
