"""Test the models where the truth is known."""

import streamlit as st

from pages.components import shell
from pages.components.panels import simulation_form, simulation_scores
from pages.components.state import actions
from pages.components.widgets import fit_choice, text

work = shell.begin("Simulate")
shell.intro("Simulate", "Draw many samples where the truth is known, and see how close each model comes.")
left, right = st.columns([0.32, 0.68], gap="large")

with left:
    design, options = simulation_form.choose(work)
    ready = design is not None and "simulate" not in work.jobs
    if st.button("Run the simulation", type="primary", width="stretch", disabled=not ready):
        assert design is not None
        actions.simulate(design, **options)
        st.rerun()

with right, text.errors_shown():
    shell.show_failure(work, "simulate")
    if work.simulation is None:
        simulation_scores.guide()
    else:
        fit_choice.mark_stale(work, work.simulation.study, "This simulation")
        simulation_scores.show(work.simulation.value, work.simulation.study)
