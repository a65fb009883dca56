"""How the intercept and the slopes vary over the map."""

import streamlit as st

from pages.components import shell
from engine.models.registry import MODELS
from pages.components.panels import fit_messages, surfaces
from pages.components.widgets import fit_choice, text

work = shell.begin("Surfaces")
shell.need_fits(work)

left, right = st.columns([0.26, 0.74], gap="large")
with left:
    name, fit = fit_choice.choose_fit(work)
with right:
    fit_choice.mark_stale(work, fit.study)

if not MODELS[fit.model].offers.local_coefficients and (fit.area_coefficients is None or fit.study.polygons is None):
    local = [model for model in MODELS.values() if model.offers.local_coefficients]
    acronyms = ", ".join(model.acronym for model in local)
    message = f"{MODELS[fit.model].acronym} has no coefficients that vary over the map."
    with right:
        if any(model.unmet_requirement(fit.study) is None for model in local):
            shell.stop_and_point_to(f"{message} Fit one of {acronyms} first.", "Fit", "Go to Fit")
        message += (
            f" The models that do ({acronyms}) need a sample of units with locations, and their population. Load "
            "those on the Data page, or see this fit's coefficients under Model on the Fit page."
        )
        shell.stop_and_point_to(message, "Data", "Go to Data")

with left:
    choice = surfaces.controls(work, name)
    fit_messages.what_varies(fit)
with right, text.errors_shown(), st.container(gap="xsmall"):
    surfaces.draw(fit, choice)
