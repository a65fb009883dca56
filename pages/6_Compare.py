"""Fits side by side, and which model predicts best."""

import streamlit as st

from pages.components import shell
from pages.components.panels import against_direct, fit_comparison
from pages.components.state import actions
from pages.components.widgets import downloads, tables, text, view_controls

work = shell.begin("Compare")
study = shell.need_study(work)

with st.container(horizontal=True, vertical_alignment="center", horizontal_alignment="distribute"):
    shell.intro("Compare", "Every fit is kept, to set beside the others and the survey alone.")
    tab = view_controls.tabs("comparison", ["Side by side", "Difference", "Gain in precision", "Cross-validation"])

if tab != "Cross-validation":
    shell.need_fits(work)
    views = {"Side by side": fit_comparison.side_by_side, "Difference": fit_comparison.two_fits}
    with text.guarded():
        views.get(tab, against_direct.gains)(work)
    st.stop()

text.heading(
    "Which model predicts best?",
    "Each model is refitted with part of the sample held back, and scored on that part. Lower is better.",
)
shell.failure(work, "compare")
if work.comparison is not None:
    shell.mark_stale(work, work.comparison.study, "This table")
    tables.comparison(work.comparison.value)
done = work.comparison is not None and work.comparison.study is study
with st.container(horizontal=True):
    if work.comparison is None or not done:
        st.button(
            "Test all models", type="primary", on_click=actions.compare, args=(study,), disabled="compare" in work.jobs
        )
    else:
        shell.fit_button(study, work.comparison.value["model"].iloc[0], "Fit the best model")
        downloads.table_button("CSV", "cross-validation", work.comparison.value)
