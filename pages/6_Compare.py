"""Fits side by side, and which model predicts best."""

import streamlit as st

from pages.components import shell
from pages.components.panels import against_direct, fit_comparison
from pages.components.state import actions
from pages.components.state.workspace import result_for
from pages.components.widgets import downloads, fit_choice, tables, text, view_controls

work = shell.begin("Compare")
study = shell.need_study(work)

with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
    shell.intro("Compare", "Every fit is kept, to set beside the others and the survey alone.")
    tab = view_controls.tabs("comparison", ["Side by side", "Difference", "Gain in precision", "Cross-validation"])

if tab != "Cross-validation":
    shell.need_fits(work)
    with text.errors_shown():
        if tab == "Side by side":
            fit_comparison.side_by_side(work)
        elif tab == "Difference":
            fit_comparison.difference_of_two(work)
        else:
            against_direct.gains(work)
    st.stop()

method = "Each model is refitted with part of the sample held back, and scored on that part."
if study.is_area_level:
    method = "Each model is scored on its own errors, and on how well it predicts each area from the others."
settings = "The models have their default settings. Diagnose also tries other scales, so its errors can differ."
text.heading("Which model predicts best?", f"{method} Lower is better. {'' if study.is_area_level else settings}")
shell.show_failure(work, "compare")
if work.comparison is not None:
    scored = work.comparison.study
    if scored is not None and scored is not study and not work.is_stale(scored):
        text.cautions([f"This table is for another outcome ({scored.formula})."])
    fit_choice.mark_stale(work, work.comparison.study, "This table")
    tables.comparison(work.comparison.value, work.comparison.study)
scores = result_for(work.comparison, study)
with st.container(horizontal=True):
    if scores is None:
        st.button(
            "Test all models", type="primary", on_click=actions.compare, args=(study,), disabled="compare" in work.jobs
        )
    else:
        shell.fit_button(study, scores["model"].iloc[0], "Fit the best model")
        downloads.table_button("CSV", "cross-validation", scores)
