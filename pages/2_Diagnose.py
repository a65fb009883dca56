"""Give the verdict on which model to fit, and the checks that explain it."""

import streamlit as st

from pages.components import shell
from pages.components.panels import diagnostics
from pages.components.state import actions
from pages.components.widgets import fit_choice, text, view_controls

work = shell.begin("Diagnose")
study = shell.need_study(work)
if actions.diagnose_once(study):
    st.rerun()
panels = {} if work.checks is None else diagnostics.panels_for(work.checks.value, work.checks.study or study)

with st.container(horizontal=True, vertical_alignment="center"):
    shell.intro("Diagnose", "What the survey says about which model to fit.")
    tab = view_controls.tabs("checks", list(panels)) if panels else None
    diagnostics.run_controls(work, study)
shell.show_failure(work, "diagnose")

if work.checks is None or tab is None:
    diagnostics.guide(study)
    st.stop()

checks = work.checks.value
checked_study = work.checks.study or study
fit_choice.mark_stale(work, checked_study, "These checks")
with st.container(key="verdict", border=True, horizontal=True, vertical_alignment="center", gap="medium"):
    text.heading("Verdict", " ".join(checks.verdict[:2]), "verdict")
    if checked_study is study:
        shell.fit_button(study, checks.advised, "Fit the advised model", checks.advised_options)

with st.container(), text.errors_shown():
    panels[tab](checks, checked_study)

if findings := checks.verdict[2:]:
    text.heading("What the checks found", " ".join(findings), "verdict")
text.cautions(checks.warnings)
if shortcuts := checks.results.get("shortcuts"):
    with st.expander(f"Shortcuts taken for speed ({len(shortcuts)})"):
        st.markdown(text.bullets(map(text.with_control_labels, shortcuts)))
