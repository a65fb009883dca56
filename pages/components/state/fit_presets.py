"""The model and options that the Fit page's form starts on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import streamlit as st

from engine.models.options import OPTIONS
from engine.options import Option
from engine.selection.choices import MODEL_CHOICES
from pages.components.state import forms
from pages.components.state.workspace import Workspace, result_for

_DEFAULT_MODELS = ("auto", "direct")


def model_option(model: str, name: str) -> tuple[Option, str]:
    """Return the option with this model's default, and its widget's prefix. Each default has a widget of its own."""
    defaults = MODEL_CHOICES[model].default_options
    if name not in defaults:
        return OPTIONS[name], "fit"
    return replace(OPTIONS[name], default=defaults[name]), f"fit_{defaults[name]}"


def preset(work: Workspace, model: str, options: Mapping[str, Any]) -> None:
    """Make the form show this model and these options, in place of those of the last preset.

    The figures to estimate are left as they are, since the advice serves those that the form starts on.
    """
    for choice, name in product(MODEL_CHOICES, work.preset_options):
        option, prefix = model_option(choice, name)
        st.session_state[f"{prefix}_{name}"] = option.default
    st.session_state["fit_model"] = model
    work.preset_options = tuple(name for name in options if name not in ("indicators", "threshold"))
    for name in work.preset_options:
        st.session_state[f"{model_option(model, name)[1]}_{name}"] = options[name]
    work.form_is_preset = True
    forms.remember(work)


def start_on_advice(work: Workspace) -> None:
    """Preset the form once for new data or new advice. After that, the user's choices stand."""
    study = work.study
    if work.form_is_preset or study is None:
        return
    checks = result_for(work.checks, study)
    if checks is not None:
        preset(work, checks.advised, checks.advised_options)
        return
    wanted = (st.session_state.get("fit_model", _DEFAULT_MODELS[0]), *_DEFAULT_MODELS)
    preset(work, next(name for name in wanted if MODEL_CHOICES[name].unmet_requirement(study) is None), {})
