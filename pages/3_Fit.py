"""Choose a model, fit it, and check the result."""

import streamlit as st

from pages.components import shell
from pages.components.panels import fit_form, fit_report, other_boundaries
from pages.components.state import actions
from pages.components.widgets import text

work = shell.begin("Fit")
shell.intro("Fit", "Choose a model and the figures you need. The defaults suit most surveys.")
study = shell.need_study(work)
left, right = st.columns([0.36, 0.64], gap="large")

with left:
    model, unmet_requirement = fit_form.choose_model(work, study)
    values = fit_form.main_options(study, model)
    action = st.container()
    advanced = fit_form.advanced_options(study, model)
    values |= advanced
    rezone = other_boundaries.choose(work, study)

with action:
    text.cautions([unmet_requirement] if unmet_requirement else [])
    label = "Fit the model" if rezone is None else "Fit to the other boundaries"
    ready = unmet_requirement is None and "fit" not in work.jobs
    if st.button(label, type="primary", width="stretch", disabled=not ready):
        with text.errors_shown():
            if rezone is None:
                actions.fit(study, model, fit_form.for_engine(values))
            else:
                actions.fit_other_boundaries(rezone, model, fit_form.for_engine(values))
            st.rerun()
    changes = fit_form.describe_changes(model, advanced)
    if changes:
        st.caption(changes)

with right:
    shell.show_failure(work, "fit")
    if work.fits:
        fit_report.show(work)
    else:
        fit_form.guide()
