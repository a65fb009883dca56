"""The model and options that the Fit page's form starts on."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import streamlit as st

from engine.models.options import OPTIONS
from engine.selection.choices import MODEL_CHOICES
from pages.components.state.workspace import Workspace, result_for

_DEFAULT_MODELS = ("mqgwr", "eblup", "fh", "direct")


def preset(work: Workspace, model: str, options: Mapping[str, Any]) -> None:
    """Make the form show this model and these options, in place of those of the last preset."""
    for name in work.preset_options:
        st.session_state[f"fit_{name}"] = OPTIONS[name].default
    for name, value in {"model": model, **options}.items():
        st.session_state[f"fit_{name}"] = value
    work.preset_options = tuple(options)
    work.form_is_preset = True


def start_on_advice(work: Workspace) -> None:
    """Preset the form once for new data or new advice. After that, the user's choices stand."""
    study = work.study
    if work.form_is_preset or study is None:
        return
    checks = result_for(work.checks, study)
    if checks is not None:
        preset(work, checks.advised, checks.results.get("advised_options") or {})
        return
    wanted = (st.session_state.get("fit_model", _DEFAULT_MODELS[0]), *_DEFAULT_MODELS)
    preset(work, next(name for name in wanted if MODEL_CHOICES[name].unmet_requirement(study) is None), {})
